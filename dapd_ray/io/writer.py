"""A network as the plain tables."""

from typing import Literal

import numpy as np
import pyarrow as pa

from dapd_ray.io.making_tables import design_columns, making_tables, with_uses
from dapd_ray.io.outputs import Output
from dapd_ray.network.costs import stated_costs
from dapd_ray.network.labels import blank_where, lane_labels, node_labels, shared_minimum
from dapd_ray.network.network import Network
from dapd_ray.network.tables import stated_amounts
from dapd_ray.network.terms import SITE_TERMS, Commodities, SharedLimits, Tariffs
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools, Floats
from dapd_ray.support.storage.csv import write_csv
from dapd_ray.support.storage.files import Folder, Location
from dapd_ray.support.storage.outputs import staged, swap_in

_TABLES = ("nodes", "lanes", "commodities", "tariffs", "bom", "production", "limits")


def write_network(
    network: Network,
    folder: Location,
    file_format: Literal["csv", "parquet"] = "csv",
    *,
    overwrite: bool = False,
) -> None:
    """Write `nodes` and `lanes`, and such other plain tables as the network needs."""
    if file_format not in ("csv", "parquet"):
        raise InputError(f"the format must be csv or parquet, not {file_format!r}")
    write_tables(plain_tables(network), folder, file_format, overwrite)


def write_tables(
    tables: dict[str, pa.Table], folder: Location, file_format: str, overwrite: bool
) -> None:
    """They replace any earlier plain tables all at once."""
    out = Folder.at(folder).prepare()
    names = [f"{table}.{suffix}" for table in _TABLES for suffix in ("csv", "parquet")]
    existing = [name for name in names if out.has(name)]
    if existing and not overwrite:
        raise InputError(f"{out}: {existing[0]} exists already; pass --overwrite to replace it")
    marker = "lanes" if "lanes" in tables else "nodes"
    with Output(out, "network"), staged(out) as staging:
        for name, table in tables.items():
            write_table(staging, f"{name}.{file_format}", table)
        obsolete = set(existing) - {f"{name}.{file_format}" for name in tables}
        swap_in(staging, out, obsolete, marker=f"{marker}.{file_format}")


def write_table(folder: Folder, name: str, table: pa.Table) -> None:
    if name.endswith(".csv"):
        return write_csv(folder, name, table)
    from pyarrow import parquet

    with folder.writing(name) as stream:
        return parquet.write_table(table, stream)


def plain_tables(network: Network) -> dict[str, pa.Table]:
    curves = network.curves
    if curves and curves.functions:
        raise InputError(f"{network.name} has a Python function as a cost, which no table can hold")
    tables = {"nodes": pa.table(_node_columns(network)), "lanes": pa.table(_lane_columns(network))}
    if products := network.commodities:
        tables["lanes"] = _with_shared_rows(network, products, tables["lanes"])
        tables["commodities"] = pa.table({"commodity": products.names, "volume": products.volume})
        tables["nodes"] = _with_rows_for_all(network, tables["nodes"])
    if network.tariffs:
        tables["tariffs"] = _tariffs(network, network.tariffs)
    if not network.lane_count:
        del tables["lanes"]
    return tables | making_tables(network)


def _with_rows_for_all(network: Network, nodes: pa.Table) -> pa.Table:
    """A row without a commodity for each site and period whose commodities share a limit."""
    assert network.commodities
    shared = network.shared_limits or SharedLimits.none(network.node_count)
    limits = {"throughput": shared.throughput, "supply": shared.supply}
    if network.periods:
        limits["storage"] = network.periods.shared_storage
    limits = {name: values for name, values in limits.items() if not np.isnan(values).all()}
    if not limits:
        return nodes
    sharing = np.flatnonzero(~np.isnan([*limits.values()]).all(axis=0))
    labels = pa.table(node_labels(network) | {n: blank_where(v, np.nan) for n, v in limits.items()})
    rows = labels.drop_columns("commodity").take(sharing[:: len(network.commodities.names)])
    return pa.concat_tables([nodes, rows], promote_options="default")


def _tariffs(network: Network, tariffs: Tariffs) -> pa.Table:
    """A shared break is a row for all commodities, which those with other rates override."""
    rates = tariffs.rate + stated_costs(network).surcharge[tariffs.lane]
    table = pa.table(lane_labels(network, tariffs.lane) | {"above": tariffs.above, "rate": rates})
    if not ((products := network.commodities) and tariffs.shared_rows.any()):
        return table
    breaks = np.c_[products.group_of_lane[tariffs.lane], tariffs.above]
    _, first, same = np.unique(breaks, axis=0, return_index=True, return_inverse=True)
    for_all = table.take(first[tariffs.shared_rows[first]]).drop_columns("commodity")
    own = table.filter(~tariffs.shared_rows | (rates != rates[first][same]))
    return pa.concat_tables([own, for_all], promote_options="default")


def _lane_columns(network: Network) -> dict[str, pa.Array]:
    columns = lane_labels(network) | {"cost": pa.array(stated_costs(network).total)}
    capacity = network.capacity
    if products := network.commodities:
        own = capacity * products.volume[products.of_node[network.target]]
        shared = products.group_capacity[products.group_of_lane]
        capacity = np.where(_has_own_limits(network, products)[products.group_of_lane], own, shared)
    columns |= _unless_default(
        capacity=(capacity, np.inf),
        minimum=(network.minimum, 0.0),
        quadratic=(network.quadratic, 0.0),
        shared_minimum=(shared_minimum(network), 0.0),
    )
    if network.periods:
        lead = network.axes.period_of(network.target) - network.axes.period_of(network.source)
        columns |= _unless_default(lead_time=(lead.astype(float), 0.0))
    if curves := network.curves:
        columns |= {"congestion": pa.array(curves.congestion), "power": pa.array(curves.power)}
    if products and not network.capacity.all():
        # A commodity that is barred keeps its row, by which parallel lanes are told apart.
        columns["active"] = pa.array(np.where(network.capacity > 0, "yes", "no"))
    if network.yields is not None:
        columns["yield"] = pa.array(network.yields)
    if network.openings:
        columns |= design_columns(network.openings.lanes)
    if network.resources:
        columns = with_uses(columns, network, network.resources.on_lanes)
    return columns


def _has_own_limits(network: Network, products: Commodities) -> Bools:
    is_limited = np.isfinite(network.capacity) & (network.capacity > 0)
    return np.bincount(products.group_of_lane, is_limited) > 0


def _with_shared_rows(network: Network, products: Commodities, lanes: pa.Table) -> pa.Table:
    """A lane whose commodities have limits of their own gets a row for its shared capacity."""
    groups = np.flatnonzero(_has_own_limits(network, products))
    if not len(groups):
        return lanes
    first_rows = np.searchsorted(products.group_of_lane, groups)
    labels = pa.table(lane_labels(network, first_rows)).drop_columns("commodity")
    rows = labels.append_column("capacity", pa.array(products.group_capacity[groups]))
    both = pa.concat_tables([lanes, rows], promote_options="default")
    return both.take(np.argsort(np.r_[np.arange(len(lanes)), first_rows - 0.5]))


def _node_columns(network: Network) -> dict[str, pa.Array]:
    lo = network.min_inflow
    hi = network.max_inflow
    said = stated_amounts(network)
    usual = hi == np.where(said.demand > 0, np.inf, 0.0)
    columns = node_labels(network)
    columns["supply"] = pa.array(said.supply + 0.0, mask=~(usual & _states_supply(network)))
    columns["demand"] = blank_where(np.where(usual, said.demand, 0.0), 0.0)
    if not usual.all():
        columns |= {"min_inflow": pa.array(lo, mask=usual), "max_inflow": pa.array(hi, mask=usual)}
    if sites := network.sites:
        terms = {name: (getattr(sites, name), nothing) for name, nothing in SITE_TERMS.items()}
        columns |= _unless_default(**terms)
    if periods := network.periods:
        columns["holding_cost"] = pa.array(periods.holding_cost, mask=~periods.holds_stock)
        columns |= _unless_default(
            storage=(periods.storage, np.inf),
            initial_stock=(periods.initial_stock, 0.0),
            backorder_cost=(periods.backorder_cost, np.inf),
            receipts=(periods.receipts, 0.0),
            min_stock=(periods.min_stock, 0.0),
            spoilage=(periods.spoilage, 0.0),
        )
    if network.openings:
        columns |= design_columns(network.openings.sites)
    if network.resources and network.resources.on_supplies is not None:
        columns = with_uses(columns, network, network.resources.on_supplies)
    if network.positions is not None:
        axes = ("longitude", "latitude") if network.on_globe else ("x", "y")
        columns |= {
            axis: blank_where(at, np.nan)
            for axis, at in zip(axes, network.positions.T, strict=True)
        }
    return columns


def _states_supply(network: Network) -> Bools:
    """A 0 bars a commodity from a shared supply, and shows that a component's lack is meant."""
    is_stated = stated_amounts(network).supply != 0
    if network.shared_limits:
        is_stated |= ~np.isnan(network.shared_limits.supply)
    if network.production:
        is_stated[network.production.effects().node] = True
    return is_stated


def _unless_default(**columns: tuple[Floats, float]) -> dict[str, pa.Array]:
    return {
        name: blank_where(values, default)
        for name, (values, default) in columns.items()
        if (values != default).any()
    }
