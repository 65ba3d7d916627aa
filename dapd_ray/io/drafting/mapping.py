"""Works out a mapping, and gathers the questions that the tables leave open."""

from dapd_ray.io.attributes import UNUSED
from dapd_ray.io.drafting.blocks import drafts_of
from dapd_ray.io.drafting.claims import claims_in, leave_the_rest
from dapd_ray.io.drafting.costs import settle_rival_costs
from dapd_ray.io.drafting.directions import settle_directions
from dapd_ray.io.drafting.draft import Draft, Inquiry
from dapd_ray.io.drafting.labels import doubt_rounded_ids, settle_labels
from dapd_ray.io.drafting.lanes import describe_lanes, find_lanes
from dapd_ray.io.drafting.lead_times import read_durations
from dapd_ray.io.drafting.leftovers import ask_about_leftovers, ask_about_stand_ins
from dapd_ray.io.drafting.lists import find_lists
from dapd_ray.io.drafting.lookalikes import doubt_lookalikes
from dapd_ray.io.drafting.making import find_lone_site, find_making, needs_no_lanes
from dapd_ray.io.drafting.matrices import find_matrices
from dapd_ray.io.drafting.notation import settle_decimals, settle_missing_lanes, settle_stand_ins
from dapd_ray.io.drafting.sites import settle_balances, settle_capacities_and_costs
from dapd_ray.io.drafting.switches import ask_about_lengths, ask_about_lists_of_lanes
from dapd_ray.io.drafting.tiers import order_tiers, settle_shared_names
from dapd_ray.io.drafting.timing import settle_periods
from dapd_ray.io.drafting.units import read_rows_of_units, settle_units
from dapd_ray.io.exact import chosen_columns
from dapd_ray.io.grids.grid import Grid
from dapd_ray.io.mapping import Mapping, Question, TableMap
from dapd_ray.io.reading import Reading
from dapd_ray.support.errors import InputError


def draft_mapping(grids: list[Grid], place: str, reading: Reading) -> Mapping:
    inquiry = _opened(grids, place, reading)
    try:
        _settle(inquiry)
    except InputError as error:
        # The draft is still worth having, as far as it got.
        inquiry.mapping.fault = str(error)
    for draft in inquiry.drafts:
        entries = draft.mapped.columns
        draft.mapped.columns = {key: entries[key] for key in draft.sheet.keys if key in entries}
        if draft.mapped.role not in ("matrix", UNUSED):
            leave_the_rest(draft)
        _open_the_unsettled(inquiry, draft)
    ask_about_leftovers(inquiry)
    inquiry.mapping.tables[:0] = [draft.mapped for draft in inquiry.drafts]
    return inquiry.mapping


def _open_the_unsettled(inquiry: Inquiry, draft: Draft) -> None:
    for key, entry in (draft.mapped.columns | draft.mapped.rows).items():
        if entry.means in ("balance", "site_cost"):
            entry.means = UNUSED
            inquiry.ask(draft, key, f"{draft.place}: what does '{key}' mean?")


def _settle(inquiry: Inquiry) -> None:
    find_making(inquiry)
    find_lanes(inquiry)
    for draft in inquiry.of("lanes", "tariffs"):
        describe_lanes(inquiry, draft)
    find_matrices(inquiry)
    if inquiry.of("lanes", "matrix") or inquiry.reading.options.connect:
        find_lists(inquiry)
    else:
        _read_without_lanes(inquiry)
    if inquiry.reading.options.connect:
        order_tiers(inquiry)
    read_durations(inquiry)
    settle_decimals(inquiry)
    settle_labels(inquiry, "commodity")
    period = settle_periods(inquiry)
    settle_stand_ins(inquiry)
    doubt_lookalikes(inquiry)
    settle_directions(inquiry)
    settle_balances(inquiry)
    settle_shared_names(inquiry)
    settle_capacities_and_costs(inquiry)
    settle_rival_costs(inquiry)
    settle_missing_lanes(inquiry)
    ask_about_lengths(inquiry)
    ask_about_lists_of_lanes(inquiry)
    settle_units(inquiry, period)
    doubt_rounded_ids(inquiry)
    ask_about_stand_ins(inquiry)
    _ask_if_nothing_supplies(inquiry)


def _ask_if_nothing_supplies(inquiry: Inquiry) -> None:
    giving = ("supply", "net_supply", "net_demand", "amount", "min_inflow", "initial_stock")
    has_goods = inquiry.series(*giving, "receipts") or inquiry.of("production")
    if not (has_goods or any(draft.mapped.suppliers for draft in inquiry.drafts)):
        for series in inquiry.series("demand")[:1]:
            doubt = (
                "no table gives a supply for it. Add one, with `unlimited` where there is no end"
            )
            inquiry.ask(series.draft, series.key, f"{series.draft.place}: {doubt}")


def _read_without_lanes(inquiry: Inquiry) -> None:
    """Sites that make or hold their own goods need none. Any other tables are asked about."""
    is_timed = any("period" in claims_in(inquiry, draft, "nodes") for draft in inquiry.drafts)
    if is_timed or inquiry.of("production"):
        find_lone_site(inquiry)
    find_lists(inquiry)
    for series in inquiry.series("capacity", sites=True):
        series.entry.means = "capacity" if series.draft.columns("supply") else "supply"
    if not needs_no_lanes(inquiry):
        for draft in inquiry.of("unused") or inquiry.drafts:
            inquiry.ask(
                draft,
                "role",
                f"{inquiry.place}: no table has lanes. One needs source, target and cost, or a "
                "cost matrix whose sites other tables name. To make lanes from coordinates, pass "
                "--connect",
            )


def _opened(grids: list[Grid], place: str, reading: Reading) -> Inquiry:
    drafts = [draft for grid in grids if not grid.hidden for draft in drafts_of(grid)]
    for draft in drafts:
        read_rows_of_units(draft)
    inquiry = Inquiry(place, reading, drafts, chosen_columns(reading.options))
    for grid in grids:
        if grid.hidden:
            table = TableMap(file=grid.file, sheet=grid.sheet, role="unused")
            doubt = f"{grid.cells.place} is hidden. Unhide it, or pass --ignore '{grid.sheet}'"
            inquiry.mapping.tables.append(table)
            inquiry.mapping.questions.append(Question(doubt, table, "role", "value"))
    headers = {header.casefold() for draft in drafts for header in draft.headers}
    for header, means in inquiry.chosen.items():
        if header not in headers:
            raise InputError(f"--column {means}={header}: no table in {place} has such a column")
    for draft in drafts:
        for column, header in enumerate(draft.headers):
            if header and inquiry.reading.options.is_set_aside(header):
                draft.put(column, UNUSED)
                reading.notes.append(f"{header}: ignored, as asked")
    return inquiry
