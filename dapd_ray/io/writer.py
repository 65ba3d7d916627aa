"""A network as the plain tables."""

from typing import Literal

import numpy as np
import pyarrow as pa

from dapd_ray.network.costs import stated_costs
from dapd_ray.network.labels import (
    blank_where,
    lane_labels,
    node_labels,
    period_of,
    shared_minimum,
)
from dapd_ray.network.network import Network, stated_amounts
from dapd_ray.network.terms import SITE_TERMS, Commodities
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools, Floats
from dapd_ray.support.storage.csv import write_csv
from dapd_ray.support.storage.files import Folder, Location
from dapd_ray.support.storage.outputs import Output, staged, swap_in

_TABLES = ("nodes", "lanes", "commodities", "tariffs")


def write_network(
    network: Network,
    folder: Location,
    file_format: Literal["csv", "parquet"] = "csv",
    *,
    overwrite: bool = False,
) -> None:
    """Write `nodes` and `lanes`, and `commodities` or `tariffs` if the network has them."""
    if file_format not in ("csv", "parquet"):
        raise InputError(f"the format must be csv or parquet, not {file_format!r}")
    tables = plain_tables(network)
    out = Folder.at(folder).prepare()
    names = [f"{table}.{suffix}" for table in _TABLES for suffix in ("csv", "parquet")]
    existing = [name for name in names if out.has(name)]
    if existing and not overwrite:
        raise InputError(f"{out}: {existing[0]} exists already; pass --overwrite to replace it")
    with Output(out, "network"), staged(out) as staging:
        for name, table in tables.items():
            write_table(staging, f"{name}.{file_format}", table)
        obsolete = set(existing) - {f"{name}.{file_format}" for name in tables}
        swap_in(staging, out, obsolete, marker=f"lanes.{file_format}")


def write_table(folder: Folder, name: str, table: pa.Table) -> None:
    if name.endswith(".csv"):
        return write_csv(folder, name, table)
    from pyarrow import parquet

    with folder.writing(name) as stream:
        return parquet.write_table(table, stream)


def plain_tables(network: Network) -> dict[str, pa.Table]:
    curves = network._curves
    if curves and curves.functions:
        raise InputError(f"{network.name} has a Python function as a cost, which no table can hold")
    tables = {"nodes": pa.table(_node_columns(network)), "lanes": pa.table(_lane_columns(network))}
    if products := network._commodities:
        tables["lanes"] = _with_shared_rows(network, products, tables["lanes"])
        tables["commodities"] = pa.table({"commodity": products.names, "volume": products.volume})
    if (periods := network._periods) and periods.shares_storage.any():
        shared = np.flatnonzero(periods.shares_storage)[:: len(tables["commodities"])]
        labels = pa.table(node_labels(network)).drop_columns("commodity")
        rows = labels.append_column("storage", pa.array(periods.shared_storage)).take(shared)
        tables["nodes"] = pa.concat_tables([tables["nodes"], rows], promote_options="default")
    if tariffs := network._tariffs:
        rates = tariffs.rate + stated_costs(network).surcharge[tariffs.lane]
        breaks = {"above": tariffs.above, "rate": rates}
        tables["tariffs"] = pa.table(lane_labels(network, tariffs.lane) | breaks)
    return tables


def _lane_columns(network: Network) -> dict[str, pa.Array]:
    columns = lane_labels(network) | {"cost": pa.array(stated_costs(network).total)}
    capacity = network.capacity
    if products := network._commodities:
        own = capacity * products.volume[products.of_node[network.target]]
        shared = products.group_capacity[products.group_of_lane]
        capacity = np.where(_has_own_limits(network, products)[products.group_of_lane], own, shared)
    columns |= _unless_default(
        capacity=(capacity, np.inf),
        minimum=(network.minimum, 0.0),
        quadratic=(network.quadratic, 0.0),
        shared_minimum=(shared_minimum(network), 0.0),
    )
    if network._periods:
        lead = period_of(network, network.target) - period_of(network, network.source)
        columns |= _unless_default(lead_time=(lead.astype(float), 0.0))
    if curves := network._curves:
        columns |= {"congestion": pa.array(curves.congestion), "power": pa.array(curves.power)}
    if products and not network.capacity.all():
        # A commodity that is barred keeps its row, by which parallel lanes are told apart.
        columns["active"] = pa.array(np.where(network.capacity > 0, "yes", "no"))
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
    columns["supply"] = blank_where(np.where(usual, said.supply, 0.0), 0.0)
    columns["demand"] = blank_where(np.where(usual, said.demand, 0.0), 0.0)
    if not usual.all():
        columns |= {"min_inflow": pa.array(lo, mask=usual), "max_inflow": pa.array(hi, mask=usual)}
    if sites := network._sites:
        terms = {name: (getattr(sites, name), nothing) for name, nothing in SITE_TERMS.items()}
        columns |= _unless_default(**terms)
    if periods := network._periods:
        columns["holding_cost"] = pa.array(periods.holding_cost, mask=~periods.holds_stock)
        columns |= _unless_default(
            storage=(periods.storage, np.inf),
            initial_stock=(periods.initial_stock, 0.0),
            backorder_cost=(periods.backorder_cost, np.inf),
        )
    if network._positions is not None:
        axes = ("longitude", "latitude") if network._on_globe else ("x", "y")
        columns |= {
            axis: blank_where(at, np.nan)
            for axis, at in zip(axes, network._positions.T, strict=True)
        }
    return columns


def _unless_default(**columns: tuple[Floats, float]) -> dict[str, pa.Array]:
    return {
        name: blank_where(values, default)
        for name, (values, default) in columns.items()
        if (values != default).any()
    }
