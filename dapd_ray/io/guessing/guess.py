"""Works out a mapping, and gathers the questions that the tables leave open."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from dapd_ray.io.attributes import UNUSED
from dapd_ray.io.grids.grid import Grid
from dapd_ray.io.grids.numbers import parsed
from dapd_ray.io.guessing.blocks import drafts_of
from dapd_ray.io.guessing.claims import chosen_columns, claims_in
from dapd_ray.io.guessing.costs import settle_rival_costs
from dapd_ray.io.guessing.directions import settle_directions
from dapd_ray.io.guessing.draft import Draft, Inquiry
from dapd_ray.io.guessing.labels import doubt_rounded_ids, settle_labels
from dapd_ray.io.guessing.lanes import describe_lanes, find_lanes
from dapd_ray.io.guessing.lead_times import read_durations
from dapd_ray.io.guessing.leftovers import ask_about_leftovers, withhold_answers_that_drop
from dapd_ray.io.guessing.lists import find_lists
from dapd_ray.io.guessing.lookalikes import doubt_lookalikes
from dapd_ray.io.guessing.making import find_lone_site, find_making, needs_no_lanes
from dapd_ray.io.guessing.matrices import find_matrices, refuse_headless
from dapd_ray.io.guessing.notation import settle_decimals, settle_missing_lanes, settle_stand_ins
from dapd_ray.io.guessing.sites import settle_balances, settle_capacities_and_costs
from dapd_ray.io.guessing.switches import ask_about_lengths, ask_about_lists_of_lanes
from dapd_ray.io.guessing.tiers import order_tiers, settle_shared_names
from dapd_ray.io.guessing.timing import settle_periods
from dapd_ray.io.guessing.units import read_rows_of_units, settle_units
from dapd_ray.io.guessing.vocabulary import COMPONENTS, meaning
from dapd_ray.io.mapping import Mapping, TableMap
from dapd_ray.io.text import Reading
from dapd_ray.support.errors import InputError

_LONG = 50_000


def guess_mapping(grids: list[Grid], place: str, reading: Reading) -> Mapping:
    inquiry = _opened(grids, place, reading)
    _warm_up(inquiry)
    find_making(inquiry)
    find_lanes(inquiry)
    for draft in inquiry.of("lanes", "tariffs"):
        describe_lanes(inquiry, draft)
    find_matrices(inquiry)
    if inquiry.of("lanes", "matrix") or reading.options.connect:
        find_lists(inquiry)
    else:
        _read_without_lanes(inquiry)
    if reading.options.connect:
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
    ask_about_leftovers(inquiry, has_periods=period is not None)
    withhold_answers_that_drop(inquiry)
    for draft in inquiry.drafts:
        entries = draft.mapped.columns
        draft.mapped.columns = {key: entries[key] for key in draft.sheet.keys if key in entries}
    inquiry.mapping.tables[:0] = [draft.mapped for draft in inquiry.drafts]
    return inquiry.mapping


def _read_without_lanes(inquiry: Inquiry) -> None:
    """Sites that make or hold their own goods need none. Any other tables lack their lanes."""
    complaint = _no_lanes(inquiry)
    is_timed = any("period" in claims_in(inquiry, draft, "nodes") for draft in inquiry.drafts)
    if is_timed or inquiry.of("production"):
        find_lone_site(inquiry)
        find_lists(inquiry)
        for series in inquiry.series("capacity", sites=True):
            series.entry.means = "capacity" if series.draft.columns("supply") else "supply"
    if not needs_no_lanes(inquiry):
        refuse_headless(inquiry)
        raise InputError(complaint)


def _warm_up(inquiry: Inquiry) -> None:
    """Arrow works without the GIL, so long columns are read side by side. Each keeps its result."""

    def read(draft: Draft, column: int) -> None:
        with suppress(InputError):
            parsed(draft.sheet, column) if draft.is_numeric(column) else draft.names(column)

    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        for draft in (draft for draft in inquiry.drafts if len(draft.sheet) > _LONG):
            for column, header in enumerate(draft.headers):
                if any(meaning(header, component) for component in COMPONENTS):
                    pool.submit(read, draft, column)


def _opened(grids: list[Grid], place: str, reading: Reading) -> Inquiry:
    drafts = [draft for grid in grids if not grid.hidden for draft in drafts_of(grid)]
    for draft in drafts:
        read_rows_of_units(draft)
    inquiry = Inquiry(place, reading, drafts, chosen_columns(reading.options))
    for grid in grids:
        if grid.hidden:
            reading.warnings.append(f"{grid.cells.place} is hidden, and is not used")
            inquiry.mapping.tables.append(TableMap(file=grid.file, sheet=grid.sheet, role="unused"))
    headers = {header.casefold() for draft in drafts for header in draft.headers}
    for header, means in inquiry.chosen.items():
        if header not in headers:
            raise InputError(f"--column {means}={header}: no table in {place} has such a column")
    for draft in drafts:
        for column, header in enumerate(draft.headers):
            if header and inquiry.is_set_aside(header):
                draft.put(column, UNUSED)
                reading.notes.append(f"{header}: ignored, as asked")
    return inquiry


def _no_lanes(inquiry: Inquiry) -> str:
    found = "".join(
        f" {draft.sheet.title}{draft.corner} has "
        f"{', '.join(repr(header[:30]) for header in draft.headers[:10])}."
        for draft in inquiry.drafts[:6]
    )
    return (
        f"{inquiry.place}: no table has lanes. One needs a header row with source, target and "
        "cost, "
        f"or a cost matrix whose sites other tables name.{found} To name the columns, pass "
        "--column "
        "source=HEADER and so on. To make lanes from coordinates, pass --connect"
    )
