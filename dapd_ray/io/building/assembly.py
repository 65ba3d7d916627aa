"""Builds the network that a mapping describes."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dapd_ray.io.attributes import LANE_ATTRIBUTES
from dapd_ray.io.building.accounts import Accounts
from dapd_ray.io.building.catalogue import Catalogue
from dapd_ray.io.building.geography import Globe
from dapd_ray.io.building.lanes import LaneRows, found_in, join_lanes, matching_lanes
from dapd_ray.io.building.nodes import NodeValues
from dapd_ray.io.building.products import sharing_limits, spread
from dapd_ray.io.building.switches import only_open, switched
from dapd_ray.io.building.tables import Rows, TableReader
from dapd_ray.io.grids.grid import Grid
from dapd_ray.io.grids.sheet import Sheet
from dapd_ray.io.mapping import Mapping, TableMap
from dapd_ray.io.text import Reading
from dapd_ray.network.checks import refuse
from dapd_ray.network.convex import set_curves, set_tariffs
from dapd_ray.network.network import Network, check_inflow_bounds, checked, inflow_bounds
from dapd_ray.network.terms import Amounts, Periods, Sites, Tags, Tariffs
from dapd_ray.problem.curves import Curves
from dapd_ray.support.errors import InputError, suggestion
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints
from dapd_ray.support.numerics.matching import repeats

_STOCK = ("holding_cost", "storage", "initial_stock")


def assemble(
    mapping: Mapping, grids: list[Grid], place: str, name: str, reading: Reading, accounts: Accounts
) -> Network:
    tables = _tables(mapping, grids, place, reading, accounts)
    by_role = {
        role: [table for table in tables if table.role == role]
        for role in ("nodes", "lanes", "tariffs")
    }
    if not by_role["nodes"]:
        raise InputError(
            f"{place}: there is no table of supplies and demands, with columns such as node, "
            "supply, demand"
        )
    others = [table for table in tables if table.role in ("commodities", "lanes")]
    catalogue = Catalogue(
        [*by_role["nodes"], *sorted(others, key=lambda table: "cost" not in table.values)],
        mapping.periods,
    )
    nodes = NodeValues(by_role["nodes"], catalogue, accounts)
    globe = Globe(nodes, catalogue, reading)
    if reading.options.connect:
        by_role["lanes"].append(made := globe.connected(by_role["nodes"], mapping.tiers))
        reading.notes.append(
            f"{len(made):,} lanes are made between the tiers: {reading.options.connect}"
        )
    if not by_role["lanes"]:
        raise InputError(f"{place}: the mapping has no table of lanes")
    if by_role["tariffs"] and any(
        np.any(t.values.get("two_way", 0) == 1) for t in by_role["lanes"]
    ):
        raise InputError(
            f"{by_role['tariffs'][0].sheet.place}: tariffs are for one way of a lane, so give each "
            "way a row in place of two_way"
        )
    rows = switched(join_lanes(by_role["lanes"], catalogue, reading, accounts), catalogue, accounts)
    rows, arrival = _departures(rows, catalogue, reading, accounts)
    rows.values["cost"] = _costs(rows, globe)
    periods, sites, kinds = catalogue.shape
    product = group = 0 * arrival
    if catalogue.products is not None:
        row, product, group = spread(rows, arrival, catalogue)
        rows = rows[row]
        arrival = arrival[row]
    source, target = (
        (when * sites + end) * kinds + product
        for when, end in ((rows.period.clip(min=0), rows.source), (arrival, rows.target))
    )
    if nodes.closed.any():
        kept = only_open(rows, nodes.closed[source] | nodes.closed[target], "a site", accounts)
        rows = rows[kept]
        source = source[kept]
        target = target[kept]
        group = np.unique(group[kept], return_inverse=True)[1].astype(np.int32)
    lo, hi, amounts = _inflow_bounds(nodes)
    positions = _positions(nodes, globe)
    site_of_node = np.tile(np.repeat(np.arange(sites), kinds), periods)
    network = Network(
        source,
        target,
        rows.values["cost"] + nodes["receiving_cost"][target],
        _filled(rows, "quadratic"),
        _filled(rows, "minimum"),
        _filled(rows, "capacity"),
        lo,
        hi,
        name=name,
        _amounts=amounts,
        _names=catalogue.sites if periods * kinds == 1 else catalogue.sites.take(site_of_node),
        _positions=None if positions is None else positions[site_of_node],
        _on_globe=positions is globe.degrees,
        _sites=_sites(nodes, rows, catalogue, site_of_node),
        _periods=_periods(nodes, catalogue, reading),
        _tags=Tags(nodes.tags(), rows.tags()),
    )
    network = checked(network, rows.locate)
    if catalogue.products is not None:
        network = sharing_limits(network, rows, group, catalogue, tables)
    else:
        refuse(
            _filled(rows, "shared_minimum") != 0,
            rows.locate,
            lambda _: "a shared minimum needs commodities",
        )
    for table in by_role["nodes"]:
        if "volume" in table.values and "commodity" not in table.labels:
            raise InputError(f"{table.sheet.place}: a volume needs a commodity beside it")
    return _with_convex_costs(network, rows, by_role["tariffs"], catalogue)


def _tables(
    mapping: Mapping, grids: list[Grid], place: str, reading: Reading, accounts: Accounts
) -> list[Rows]:
    tables: list[Rows] = []
    covered: dict[Grid, list[tuple[Sheet, int]]] = defaultdict(list)
    for mapped in mapping.tables:
        if mapped.role == "ignored":
            reading.notes.append(f"{mapped.sheet or mapped.file}: ignored, as asked")
            continue
        grid = _grid_of(mapped, grids, place)
        sheet = grid.block(mapped.cells, mapped.header_row, mapped.skip)
        if mapped.role == "unused":
            sheet = grid.block(mapped.cells, 0)
            reading.notes.append(
                f"{sheet.title}{f', {mapped.cells}' * bool(mapped.cells)}: not used"
            )
            accounts.leave(sheet, list(range(len(sheet.columns))), "the table is not used")
        else:
            tables += TableReader(mapped, sheet, reading, accounts).read()
        if mapped.skip:
            reading.notes.append(
                f"{sheet.title}: skipped as totals or remarks: "
                f"{', '.join(repr(text[:40]) for text in mapped.skip[:8])}"
            )
        covered[grid].append((sheet, mapped.header_row or grid.first_line(mapped.cells)))
    for grid in grids:
        if grid not in covered and len(grid.cells):
            reading.warnings.append(f"{grid.cells.place} is not in the mapping, and is not used")
        blocks = covered.get(grid, [])
        accounts.leave_outside(grid, [sheet for sheet, _ in blocks], [line for _, line in blocks])
    return tables


def _grid_of(mapped: TableMap, grids: list[Grid], place: str) -> Grid:
    in_file = [grid for grid in grids if grid.file == mapped.file]
    found = [grid for grid in in_file if mapped.sheet in (grid.sheet, None)]
    if len(found) == 1:
        return found[0]
    if not in_file:
        raise InputError(f"{place}: the mapping names '{mapped.file}', which is not there")
    sheets = suggestion(mapped.sheet or "", [grid.sheet or "" for grid in in_file])
    raise InputError(f"{place}: the mapping must name one sheet of {mapped.file}. {sheets}")


def _filled(rows: LaneRows, meaning: str) -> Floats:
    default = np.full(len(rows), LANE_ATTRIBUTES[meaning].default)
    return (
        np.where(np.isnan(rows.values[meaning]), default, rows.values[meaning])
        if meaning in rows.values
        else default
    )


def _departures(
    rows: LaneRows, catalogue: Catalogue, reading: Reading, accounts: Accounts
) -> tuple[LaneRows, Ints]:
    """The lanes that are offered, and the period in which each arrives."""
    if not catalogue.periods:
        if "lead_time" in rows.values:
            timed = replace(rows, values={"lead_time": rows.values.pop("lead_time")})
            timed[~np.isnan(timed.values["lead_time"])].leave(accounts, "a lead time needs periods")
        return rows, np.zeros(len(rows), int)
    lead = _filled(rows, "lead_time")
    refuse(
        (lead < 0) | (lead != np.floor(lead)),
        rows.locate,
        lambda e: f"lead time {lead[e]:g} is not a whole number of periods, 0 or more",
    )
    offered = rows.period + lead < len(catalogue.periods)
    if offered.all():
        return rows, rows.period + lead.astype(int)
    reading.notes.append(
        f"{int((~offered).sum()):,} departures would arrive after the last period, and are not "
        "offered"
    )
    rows[~offered & (found_in(rows.origin, rows.origin[offered]) < 0)].leave(
        accounts, "they would arrive after the last period"
    )
    if not offered.any():
        raise InputError(f"{rows.locate(0)}: every lead time reaches past the last period")
    return rows[offered], (rows.period + lead)[offered].astype(int)


def _costs(rows: LaneRows, globe: Globe) -> Floats:
    listed = rows.values.get("cost", np.full(len(rows), np.nan))
    by_distance = globe.distance_costs(rows)
    refuse(np.isnan(listed) & np.isnan(by_distance), rows.locate, lambda _: "cost is empty")
    extra = _filled(rows, "extra_cost")
    return (
        np.where(np.isnan(listed), 0.0, listed)
        + np.where(np.isnan(by_distance), 0.0, by_distance)
        + extra
    )


def _inflow_bounds(nodes: NodeValues) -> tuple[Floats, Floats, Amounts | None]:
    supply = nodes["supply"]
    demand = nodes["demand"]
    lo, hi = inflow_bounds(supply, demand, nodes.locate)
    bounded = nodes.given("min_inflow")
    capped = nodes.given("max_inflow")
    refuse(
        (bounded | capped) & (~(bounded & capped) | (lo != 0) | (hi != 0)),
        nodes.locate,
        lambda _: "give both min_inflow and max_inflow, and then no supply or demand",
    )
    lo = np.where(bounded, nodes["min_inflow"], lo)
    hi = np.where(bounded, nodes["max_inflow"], hi)
    check_inflow_bounds(lo, hi, nodes.locate)
    stated = Amounts.of_bounds(lo, bounded)
    return (
        lo,
        hi,
        Amounts.unless_implied(
            np.where(bounded, stated.supply, supply),
            np.where(bounded, stated.demand, demand),
            bounded,
        ),
    )


def _sites(
    nodes: NodeValues, rows: LaneRows, catalogue: Catalogue, site_of_node: Ints
) -> Sites | None:
    def sites_in(ends: Ints) -> Bools:
        return (np.bincount(ends, minlength=len(catalogue.sites)) > 0)[site_of_node]

    ships = sites_in(rows.source)
    fed = sites_in(rows.target)
    values = {key: nodes[key] for key in Sites.__annotations__}
    # A plant that is fed by lanes, and has no supply of its own, makes what leaves it.
    converts = ships & fed & (nodes.of_sites("supply") == 0)[site_of_node]
    values["handling_cost"] += converts * values["production_cost"]
    values["production_cost"] *= ~converts
    for meaning in ("handling_cost", "throughput"):
        nodes.leave(meaning, "no lane leaves those sites", ~ships & (nodes[meaning] != 0))
    nodes.leave("receiving_cost", "no lane reaches those sites", ~fed)
    idle = (
        (values["production_cost"] != 0)
        & (values["supply"] == 0)
        & (nodes.of_sites("supply") > 0)[site_of_node]
    )
    nodes.leave("production_cost", "there is no supply then", idle)
    values["production_cost"] *= ~idle
    if catalogue.shape[2] > 1:
        refuse(
            np.isfinite(values["throughput"]),
            nodes.locate,
            lambda _: "with several commodities, write a throughput limit as a lane",
        )
    return Sites(**values).checked(nodes.locate)


def _periods(nodes: NodeValues, catalogue: Catalogue, reading: Reading) -> Periods | None:
    if not catalogue.periods:
        for meaning in (*_STOCK, "backorder_cost"):
            nodes.leave(meaning, "there are no periods")
        return None
    count = len(catalogue.periods)
    labels = catalogue.periods
    reading.notes.append(
        f"{count:,} periods, in this order: "
        f"{', '.join(labels if count <= 8 else [*labels[:4], '…', *labels[-2:]])}"
    )
    initial = nodes["initial_stock"].reshape(count, -1)
    # A long table may repeat it in every period.
    later = ((initial != 0) & (initial != initial[0])).ravel()
    refuse(
        later,
        nodes.locate,
        lambda _: (
            f"initial stock is there at the start of the first period, {labels[0]!r}, and of no "
            "other"
        ),
    )
    initial[1:] = 0
    holds = (
        np.any([nodes.given(meaning) for meaning in _STOCK], axis=0).reshape(count, -1).any(axis=0)
    )
    return Periods(
        pa.array(labels, pa.string()),
        np.tile(holds, count),
        nodes["holding_cost"],
        nodes["storage"],
        nodes.shares_storage,
        initial.ravel(),
        nodes["backorder_cost"],
    ).checked(nodes.locate)


def _positions(nodes: NodeValues, globe: Globe) -> Floats | None:
    for meaning in ("x", "y", *("longitude", "latitude") * (not globe.is_used)):
        nodes.leave(meaning, "only for the map")
    flat = np.stack([nodes.of_sites("x"), nodes.of_sites("y")], axis=1)
    return next(
        (places for places in (globe.degrees, flat) if np.isfinite(places).all(axis=1).any()), None
    )


def _with_convex_costs(
    network: Network, rows: LaneRows, tariffs: list[Rows], catalogue: Catalogue
) -> Network:
    congestion = _filled(rows, "congestion")
    power = _filled(rows, "power")
    if congestion.any():
        refuse(
            (congestion != 0) & np.isnan(power),
            rows.locate,
            lambda _: "congestion is given, but no power",
        )
        curves = replace(
            Curves.none(len(power)), congestion=congestion, power=np.nan_to_num(power, nan=2.0)
        )
        network = set_curves(network, curves, rows.locate)
    if len(tariffs) > 1:
        raise InputError(f"{tariffs[1].sheet.place}: there is a table of tariffs already")
    return _with_tariffs(network, rows, tariffs[0], catalogue) if tariffs else network


def _with_tariffs(network: Network, rows: LaneRows, table: Rows, catalogue: Catalogue) -> Network:
    breaks = LaneRows.of([table], catalogue)
    refuse(np.isnan(breaks.values["above"]), breaks.locate, lambda _: "above is empty")
    refuse(np.isnan(breaks.values["cost"]), breaks.locate, lambda _: "cost is empty")
    keys, wanted = matching_lanes(rows, breaks, catalogue, bool((breaks.period >= 0).any()))
    order = np.argsort(keys, kind="stable")
    first = np.searchsorted(keys[order], wanted)
    last = np.searchsorted(keys[order], wanted, "right")
    refuse(
        (first == last) | (np.minimum(breaks.source, breaks.target) < 0),
        breaks.locate,
        lambda row: f"no lane with a cost runs {breaks.ends(row)}",
    )
    # A break without a period holds in each.
    row = np.repeat(np.arange(len(breaks)), last - first)
    each = breaks[row]
    tariffs = Tariffs(order[first[row] + repeats(row)], each.values["above"], each.values["cost"])
    return set_tariffs(network, tariffs, each.locate)
