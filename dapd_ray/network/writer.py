"""A network as the plain tables."""

from typing import Literal

import numpy as np
import pyarrow as pa

from dapd_ray._arrays import Floats, Ints
from dapd_ray._csv import write_csv
from dapd_ray._errors import InputError
from dapd_ray._files import Folder, Location
from dapd_ray.network.model import Network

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
    tables, out = plain_tables(network), Folder.at(folder).prepare()
    names = [f"{table}.{suffix}" for table in _TABLES for suffix in ("csv", "parquet")]
    existing = [name for name in names if out.has(name)]
    if existing and not overwrite:
        raise InputError(f"{out}: {existing[0]} exists already; pass --overwrite to replace it")
    for name, table in tables.items():
        write_table(out, f"{name}.{file_format}", table)
    for name in set(existing) - {f"{name}.{file_format}" for name in tables}:
        out.remove(name)


def write_table(folder: Folder, name: str, table: pa.Table) -> None:
    if name.endswith(".csv"):
        return write_csv(folder, name, table)
    from pyarrow import parquet

    with folder.writing(name) as stream:
        return parquet.write_table(table, stream)


def lane_labels(network: Network, lanes: Ints | slice = slice(None)) -> dict[str, pa.Array]:
    """The columns that say which lane a row is about."""
    names = network.node_names
    source, target = network.source[lanes], network.target[lanes]
    labels = {"source": names.take(source), "target": names.take(target)}
    if products := network._commodities:
        labels["commodity"] = products.names.take(products.of_node[target])
    return labels


def node_labels(network: Network) -> dict[str, pa.Array]:
    labels = {"node": network.node_names}
    if products := network._commodities:
        labels["commodity"] = products.names.take(products.of_node)
    return labels


def lane_capacity(network: Network) -> Floats:
    """Each lane's capacity; with commodities, the one that its rows share."""
    products = network._commodities
    return products.group_capacity[products.group_of_lane] if products else network.capacity


def lane_minimum(network: Network) -> Floats:
    """Each lane's minimum; with commodities, the one that its rows share if that is larger."""
    return (
        np.maximum(network.minimum, _shared_minimum(network))
        if network._commodities
        else network.minimum
    )


def _shared_minimum(network: Network) -> Floats:
    products = network._commodities
    return products.group_minimum[products.group_of_lane] if products else np.zeros(0)


def blank_where(values: Floats, default: float) -> pa.Array:
    return pa.array(values + 0.0, mask=(values == default) | np.isnan(values))


def plain_tables(network: Network) -> dict[str, pa.Table]:
    curves = network._curves
    if curves and curves.functions:
        raise InputError(f"{network.name} has a Python function as a cost, which no table can hold")
    lanes = lane_labels(network) | {"cost": pa.array(network.cost)}
    lanes |= _unless_default(capacity=(lane_capacity(network), np.inf))
    lanes |= _unless_default(minimum=(network.minimum, 0.0), quadratic=(network.quadratic, 0.0))
    lanes |= _unless_default(shared_minimum=(_shared_minimum(network), 0.0))
    if curves:
        lanes |= {"congestion": pa.array(curves.congestion), "power": pa.array(curves.power)}
    tables = {"nodes": pa.table(_node_columns(network)), "lanes": pa.table(lanes)}
    if products := network._commodities:
        # A commodity that is barred from a lane has no row for it.
        tables["lanes"] = tables["lanes"].filter(network.capacity > 0)
        tables["commodities"] = pa.table({"commodity": products.names, "volume": products.volume})
    if tariffs := network._tariffs:
        breaks = {"above": tariffs.above, "rate": tariffs.rate}
        tables["tariffs"] = pa.table(lane_labels(network, tariffs.lane) | breaks)
    return tables


def _node_columns(network: Network) -> dict[str, pa.Array]:
    lo, hi, sites = network.min_inflow, network.max_inflow, network._sites
    if sites:
        supply, demand = sites.supply, sites.demand
        usual = (lo == demand - supply) & (hi == np.where(demand > 0, np.inf, 0.0))
    else:
        usual = ((lo <= 0) & (hi == 0)) | ((lo > 0) & (hi == np.inf))
        supply, demand = (np.where(usual, side, 0.0).clip(min=0) for side in (-lo, lo))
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
    if network._positions is not None:
        x, y = network._positions.T
        columns |= {"x": blank_where(x, np.nan), "y": blank_where(y, np.nan)}
    return columns


def _unless_default(**columns: tuple[Floats, float]) -> dict[str, pa.Array]:
    return {
        name: blank_where(values, default)
        for name, (values, default) in columns.items()
        if (values != default).any()
    }
