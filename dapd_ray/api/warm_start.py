"""An earlier plan as the starting point for a network that may have changed, matched by names."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
import pyarrow as pa

from dapd_ray.api.loading import load_result
from dapd_ray.api.result import Result
from dapd_ray.network.labels import lane_labels, limit_labels, node_labels, run_labels
from dapd_ray.network.lowering.starts import Beside
from dapd_ray.network.network import Network
from dapd_ray.runtime.state import WarmStart
from dapd_ray.solver.advice.tables import price_column
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Floats, sum_by
from dapd_ray.support.numerics.matching import matching_rows
from dapd_ray.support.storage.files import Folder, Location

_SPREADING_PASSES = 5


def warm_point(network: Network, earlier: Result | Location) -> tuple[WarmStart, str]:
    """The start, and a note that says how much was matched."""
    place = "the earlier result" if isinstance(earlier, Result) else str(Folder.at(earlier))
    earlier = earlier if isinstance(earlier, Result) else load_result(earlier)
    nodes = node_labels(network)
    (flows,) = matched(lane_labels(network), earlier.flow_table(), ["flow"], place)
    table = earlier.price_table()
    (prices,) = matched(nodes, table, [price_column(table)], place)
    found = [int(np.isfinite(values).sum()) for values in (flows, prices)]
    if not found[1]:
        raise InputError(
            f"{place} has no node{' and period' * bool(network.periods)} in common with "
            f"{network.name}"
        )
    note = (
        f"warm start: {found[0]:,} of {network.lane_count:,} lanes and {found[1]:,} of "
        f"{network.node_count:,} nodes are in {place}"
    )
    stocks = None
    if periods := network.periods:
        stocks = np.nan_to_num(
            matched(nodes, earlier.stock_table(), ["stock", "backorders"], place)
        )
        _carry_forward(network, flows, prices.reshape(len(periods), -1))
    flows = np.where(np.isfinite(flows), flows, 0.0)
    beside = Beside(stocks)
    with suppress(InputError):
        if network.production:
            (made,) = matched(run_labels(network), earlier.production_table(), ["made"], place)
            beside = beside._replace(made=np.nan_to_num(made))
        if network.resources:
            (worth,) = matched(limit_labels(network), earlier.limit_table(), ["worth"], place)
            beside = beside._replace(worth=np.nan_to_num(worth))
    return WarmStart(flows, _with_new_nodes_priced(network, prices), beside=beside), note


def matched(
    labels: dict[str, pa.Array], earlier: pa.Table, values: list[str], place: str
) -> Floats:
    """The earlier values of each row, or NaN."""
    if missing := {*labels, *values} - set(earlier.column_names):
        raise InputError(f"{place} has no column '{missing.pop()}' to match by")
    row = matching_rows(list(labels.values()), [earlier[key].combine_chunks() for key in labels])
    return np.array(
        [np.append(earlier[name].to_numpy().astype(float), np.nan)[row] for name in values]
    )


def _carry_forward(network: Network, flows: Floats, prices: Floats) -> None:
    """What the earlier plan lacks starts as it was a period before. `prices` has a row a period."""
    for before, now in pairwise(prices):
        np.copyto(now, before, where=np.isnan(now))
    step = prices.shape[1]
    period = network.source // step
    for wanted in np.unique(period[np.isnan(flows)]):
        new = np.flatnonzero(period == wanted)
        old = np.flatnonzero(period == wanted - 1)
        ends = (
            [pa.array(end[rows] % step) for end in (network.source, network.target)]
            for rows in (new, old)
        )
        flows[new] = np.where(
            np.isnan(flows[new]), np.append(flows[old], np.nan)[matching_rows(*ends)], flows[new]
        )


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
