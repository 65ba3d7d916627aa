"""A network as the plain tables."""

from typing import Literal

import numpy as np
import pyarrow as pa

from dapd_ray.network.labels import (
    blank_where,
    lane_capacity,
    lane_labels,
    node_labels,
    period_of,
    shared_minimum,
)
from dapd_ray.network.network import Network, stated_amounts
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Floats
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
    lanes = lane_labels(network) | {"cost": pa.array(network.cost)}
    lanes |= _unless_default(capacity=(lane_capacity(network), np.inf))
    lanes |= _unless_default(minimum=(network.minimum, 0.0), quadratic=(network.quadratic, 0.0))
    lanes |= _unless_default(shared_minimum=(shared_minimum(network), 0.0))
    if network._periods:
        lead = period_of(network, network.target) - period_of(network, network.source)
        lanes |= _unless_default(lead_time=(lead.astype(float), 0.0))
    if curves:
        lanes |= {"congestion": pa.array(curves.congestion), "power": pa.array(curves.power)}
    tables = {"nodes": pa.table(_node_columns(network)), "lanes": pa.table(lanes)}
    if products := network._commodities:
        # A commodity that is barred from a lane has no row for it.
        tables["lanes"] = tables["lanes"].filter(network.capacity > 0)
        tables["commodities"] = pa.table({"commodity": products.names, "volume": products.volume})
    if (periods := network._periods) and periods.shares_storage.any():
        shared = np.flatnonzero(periods.shares_storage)[:: len(tables["commodities"])]
        labels = pa.table(node_labels(network)).drop_columns("commodity")
        rows = labels.append_column("storage", pa.array(periods.storage)).take(shared)
        tables["nodes"] = pa.concat_tables([tables["nodes"], rows], promote_options="default")
    if tariffs := network._tariffs:
        breaks = {"above": tariffs.above, "rate": tariffs.rate}
        tables["tariffs"] = pa.table(lane_labels(network, tariffs.lane) | breaks)
    return tables


def _node_columns(network: Network) -> dict[str, pa.Array]:
    lo = network.min_inflow
    hi = network.max_inflow
    sites = network._sites
    said = stated_amounts(network)
    usual = hi == np.where(said.demand > 0, np.inf, 0.0)
    supply = np.where(usual, said.supply, 0.0)
    demand = np.where(usual, said.demand, 0.0)
    columns = node_labels(network)
    columns |= {"supply": blank_where(supply, 0.0), "demand": blank_where(demand, 0.0)}
    if not usual.all():
        columns |= {"min_inflow": pa.array(lo, mask=usual), "max_inflow": pa.array(hi, mask=usual)}
    if sites:
        columns |= _unless_default(
            throughput=(sites.throughput, np.inf),
            handling_cost=(sites.handling_cost, 0.0),
            production_cost=(sites.production_cost, 0.0),
            shortage_penalty=(sites.shortage_penalty, np.inf),
        )
    if periods := network._periods:
        columns["holding_cost"] = pa.array(periods.holding_cost, mask=~periods.holds_stock)
        columns |= _unless_default(
            storage=(np.where(periods.shares_storage, np.inf, periods.storage), np.inf),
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
