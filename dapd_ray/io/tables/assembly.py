"""Builds the network from recognised tables."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray._arrays import Bools, Floats, Ints
from dapd_ray._errors import InputError
from dapd_ray.io.tables.columns import Table
from dapd_ray.io.tables.lane_rows import LaneRows, join_lanes, matching_lanes
from dapd_ray.io.tables.node_values import Listed, NodeValues
from dapd_ray.io.tables.products import Products
from dapd_ray.io.tables.recognition import Tables
from dapd_ray.io.tables.sheet import mask
from dapd_ray.io.text import Reading
from dapd_ray.model.checks import refuse
from dapd_ray.model.convex import set_curves, set_tariffs
from dapd_ray.model.network import Network, check_inflow_bounds, checked, inflow_bounds
from dapd_ray.model.terms import Amounts, Curves, Sites, Tariffs

_RETAILER_SUFFIX = " (retailer)"


def assemble(tables: Tables, name: str, reading: Reading) -> Network:
    rows = join_lanes(tables.lanes)
    listed_names, target_names = _with_shared_names_settled(tables.nodes, rows, reading)
    coded = pa.concat_arrays([*listed_names, rows.source, target_names]).dictionary_encode()
    sites = coded.dictionary
    ends = np.cumsum([*map(len, listed_names), len(rows.source)])
    *listed_sites, source, target = np.split(coded.indices.to_numpy(), ends)

    products = Products(tables, rows, source, target, len(sites))
    source, target = products.ends()
    node_count = len(sites) * products.count
    listed = [products.listed(*pair) for pair in zip(tables.nodes, listed_sites, strict=True)]
    reached = (np.bincount(end, minlength=node_count) > 0 for end in (target, source))
    nodes = NodeValues(listed, *reached)
    values = {role: products.per_lane(column) for role, column in rows.values.items()}

    def locate(lane: int) -> str:
        return rows.locate(products.row_of(lane))

    lo, hi, bounded = _inflow_bounds(nodes)
    stated = Amounts.of_bounds(lo, bounded)
    supply, demand = (
        np.where(bounded, getattr(stated, key), nodes.values[key]) for key in ("supply", "demand")
    )
    network = Network(
        source,
        target,
        values["cost"],
        values["quadratic"],
        values["minimum"],
        values["capacity"],
        lo,
        hi,
        _amounts=Amounts.unless_implied(supply, demand, bounded),
        name=name,
        _names=sites if products.count == 1 else sites.take(products.site_of_node()),
        _positions=_positions(listed, node_count, products.count),
        _sites=Sites(**{key: nodes.values[key] for key in Sites.__annotations__}).checked(
            nodes.locate
        ),
    )
    network = products.sharing_capacity(checked(network, locate), locate, nodes.locate)
    if values["congestion"].any():
        missing = (values["congestion"] != 0) & np.isnan(values["power"])
        refuse(missing, locate, lambda _: "congestion is given, but no power")
        power = np.nan_to_num(values["power"], nan=2.0)
        curves = replace(Curves.none(len(power)), congestion=values["congestion"], power=power)
        network = set_curves(network, curves, locate)
    if len(tables.tariffs) > 1:
        raise InputError(f"{tables.tariffs[1].sheet.place}: there is a table of tariffs already")
    for table in tables.tariffs:
        if "cost" not in table:
            raise InputError(f"{table.sheet.place}: a tariff needs a rate beside each break")
        breaks = (table.numbers("above", None), table.numbers("cost", None))
        network = set_tariffs(
            network, Tariffs(matching_lanes(rows, table), *breaks), table.sheet.locate
        )
    return network


def _inflow_bounds(nodes: NodeValues) -> tuple[Floats, Floats, Bools]:
    """The bounds, and whether the table gave them as such."""
    values = nodes.values
    lo, hi = inflow_bounds(values["supply"], values["demand"], nodes.locate)
    stated = ~np.isnan(values["min_inflow"]), ~np.isnan(values["max_inflow"])
    refuse(
        (stated[0] | stated[1]) & (~(stated[0] & stated[1]) | (lo != 0) | (hi != 0)),
        nodes.locate,
        lambda _: "give both min_inflow and max_inflow, and then no supply or demand",
    )
    lo, hi = (
        np.where(stated[0], values["min_inflow"], lo),
        np.where(stated[1], values["max_inflow"], hi),
    )
    check_inflow_bounds(lo, hi, nodes.locate)
    return lo, hi, stated[0]


def _with_shared_names_settled(
    tables: list[Table], rows: LaneRows, reading: Reading
) -> tuple[list[pa.Array], pa.Array]:
    """Plant 1 and customer 1 may be two sites; merged, the one would serve the other for free."""
    names = [table.names("node") for table in tables]
    sides = [_only_side(table) for table in tables]

    def on(side: str) -> pa.Array:
        lists = [listed for listed, own in zip(names, sides, strict=True) if own == side]
        return pa.concat_arrays([pa.array([], pa.string()), *lists])

    shared = on("supply").filter(pc.is_in(on("supply"), on("demand")))
    choice = reading.options.shared_names
    if not len(shared) or choice == "same":
        return names, rows.target
    if choice is None:
        table = tables[sides.index("demand")]
        raise InputError(
            f"{table.sheet.place}: {shared[0].as_py()!r} is among both the suppliers and the "
            "retailers. Pass --shared-names same if that is one site, or --shared-names separate"
        )

    def renamed(listed: pa.Array) -> pa.Array:
        longer = pc.binary_join_element_wise(listed, _RETAILER_SUFFIX, "")
        return pc.if_else(pc.is_in(listed, shared), longer, listed)

    reading.notes.append(f"retailers named like a supplier have '{_RETAILER_SUFFIX.strip()}' added")
    names = [renamed(n) if side == "demand" else n for n, side in zip(names, sides, strict=True)]
    return names, renamed(rows.target)


def _only_side(table: Table) -> str | None:
    """'supply' or 'demand', if the table gives every row that and no row the other."""
    sides = {
        "demand" if role == "demand" else "supply"
        for role in table.roles.keys() & {"supply", "capacity", "demand"}
    }
    if len(sides) != 1 or "commodity" in table:
        return None
    role = next(role for role in ("demand", "supply", "capacity") if role in table)
    cells = table.sheet.text(table.roles[role])
    nothing = mask(pc.match_substring_regex(cells, r"^(0*[.,]?0*|-.*)$"))
    return None if nothing.any() else sides.pop()


def _positions(listed: list[Listed], nodes: int, commodities: int) -> Floats | None:
    """Coordinates only serve the picture, so unreadable ones cost a warning and not the run."""
    positions = np.full((nodes // commodities, 2), np.nan)
    for entry in listed:
        table = entry.table
        if "x" in table and "y" in table:
            try:
                given = np.stack([table.numbers(axis, np.nan) for axis in "xy"], axis=1)
            except InputError as error:
                table.reading.warnings.append(f"the coordinates are not used: {error}")
                return None
            rows: Ints = np.flatnonzero(np.isfinite(given).all(axis=1))
            positions[entry.nodes[rows] // commodities] = given[rows]
    return None if np.isnan(positions).all() else np.repeat(positions, commodities, axis=0)
