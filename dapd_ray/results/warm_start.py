"""An earlier plan as the starting point for a network that may have changed, matched by names."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from dapd_ray._arrays import Floats, Ints, sum_by
from dapd_ray._csv import undefused
from dapd_ray._errors import InputError
from dapd_ray._files import Folder, Location, check_version
from dapd_ray.network.model import Network
from dapd_ray.network.writer import lane_labels, node_labels
from dapd_ray.results.result import FORMAT_VERSION, Result

_LABELS = ("source", "target", "node", "commodity")
_SPREADING_PASSES = 5


def warm_point(network: Network, earlier: Result | Location) -> tuple[Floats, Floats, str]:
    """Flows, prices, and a note that says how much was matched."""
    if isinstance(earlier, Result):
        place, lanes, nodes = "the earlier result", earlier.flow_table(), earlier.price_table()
    else:
        place, (lanes, nodes) = str(Folder.at(earlier)), _stored_tables(Folder.at(earlier))
    flows = _matched(lane_labels(network), lanes, "flow", place)
    prices = _matched(node_labels(network), nodes, "price", place)
    found = [int(np.isfinite(values).sum()) for values in (flows, prices)]
    if not found[1]:
        raise InputError(f"{place} has no node in common with {network.name}")
    note = (
        f"warm start: {found[0]:,} of {network.lane_count:,} lanes and {found[1]:,} of "
        f"{network.node_count:,} nodes are in {place}"
    )
    flows = np.where(np.isfinite(flows), flows, 0.0).clip(network.minimum, network.capacity)
    return flows, _with_new_nodes_priced(network, prices), note


def _stored_tables(folder: Folder) -> tuple[pa.Table, pa.Table]:
    name = "summary.json"
    try:
        summary = json.loads(folder.read(name).to_pybytes())
        check_version(summary["format_version"], FORMAT_VERSION, f"{folder}/{name}")
        types = dict.fromkeys(_LABELS, pa.string()) | dict.fromkeys(("flow", "price"), pa.float64())
        tables = []
        for name in ("flows.csv", "prices.csv"):
            table = csv.read_csv(
                pa.BufferReader(folder.read(name)),
                parse_options=csv.ParseOptions(newlines_in_values=True),
                convert_options=csv.ConvertOptions(column_types=types),
            )
            columns = {key: table[key].combine_chunks() for key in table.column_names}
            tables.append(
                pa.table({k: undefused(v) if k in _LABELS else v for k, v in columns.items()})
            )
    except InputError:
        raise
    except (pa.ArrowException, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{folder}/{name}: this is not a result of dapd ({error})") from None
    return tables[0], tables[1]


def _matched(labels: dict[str, pa.Array], earlier: pa.Table, value: str, place: str) -> Floats:
    """The earlier value of each row, or NaN. Parallel lanes are matched in their order."""
    if missing := {*labels, value} - set(earlier.column_names):
        raise InputError(f"{place} has no column '{missing.pop()}' to match by")
    old = [earlier[key].combine_chunks() for key in labels]
    values = earlier[value].to_numpy().astype(np.float64)
    if all(new.equals(before) for new, before in zip(labels.values(), old, strict=True)):
        return np.asarray(values)
    keys = [pc.binary_join_element_wise(*columns, "\x00") for columns in (labels.values(), old)]
    codes = pa.concat_arrays(keys).dictionary_encode().indices.to_numpy().astype(np.int64)
    wanted, offered = (_numbered(part) for part in np.split(codes, [len(keys[0])]))
    row = pc.index_in(wanted, pa.array(offered)).fill_null(-1).to_numpy()
    return np.asarray(np.append(values, np.nan)[row])


def _numbered(codes: Ints) -> Ints:
    """Each code joined with the count of its earlier repeats."""
    order = np.argsort(codes, kind="stable")
    repeats = np.empty_like(codes)
    repeats[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return (codes << 31) + repeats


def _with_new_nodes_priced(network: Network, prices: Floats) -> Floats:
    """A new node starts at the mean of what its neighbours' prices and its lanes' costs suggest."""
    ends = np.r_[network.target, network.source]
    for _ in range(_SPREADING_PASSES):
        if np.isfinite(prices).all():
            break
        offers = np.r_[prices[network.source] + network.cost, prices[network.target] - network.cost]
        known = np.isfinite(offers)
        total = sum_by(ends[known], offers[known], network.node_count)
        count = np.bincount(ends[known], minlength=network.node_count)
        prices = np.where(np.isfinite(prices) | (count == 0), prices, total / count.clip(min=1))
    return np.where(np.isfinite(prices), prices, 0.0)
