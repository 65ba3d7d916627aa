"""An earlier plan as the starting point for a network that may have changed, matched by names."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray._arrays import Floats, Ints, sum_by
from dapd_ray._errors import InputError
from dapd_ray._files import Folder, Location
from dapd_ray.api.loading import load_result
from dapd_ray.api.result import Result
from dapd_ray.model.labels import lane_labels, node_labels
from dapd_ray.model.network import Network

_SPREADING_PASSES = 5


def warm_point(network: Network, earlier: Result | Location) -> tuple[Floats, Floats, str]:
    """Flows, prices, and a note that says how much was matched."""
    place = "the earlier result" if isinstance(earlier, Result) else str(Folder.at(earlier))
    earlier = earlier if isinstance(earlier, Result) else load_result(earlier)
    lanes, nodes = earlier.flow_table(), earlier.price_table()
    flows = _matched(lane_labels(network), lanes, "flow", place)
    prices = _matched(node_labels(network), nodes, "price", place)
    found = [int(np.isfinite(values).sum()) for values in (flows, prices)]
    if not found[1]:
        raise InputError(f"{place} has no node in common with {network.name}")
    note = (
        f"warm start: {found[0]:,} of {network.lane_count:,} lanes and {found[1]:,} of "
        f"{network.node_count:,} nodes are in {place}"
    )
    flows = np.where(np.isfinite(flows), flows, 0.0)
    return flows, _with_new_nodes_priced(network, prices), note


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
