"""The report's tables about a plan. Each has a bounded number of rows."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dapd_ray.network.helpers import Role
from dapd_ray.network.labels import (
    lane_capacity,
    lane_labels,
    node_label,
    one_row_for_each_lane,
    sites_of,
)
from dapd_ray.network.network import Network, stated_amounts
from dapd_ray.network.plan import Plan
from dapd_ray.support.numerics.arrays import Floats, Ints, sum_by

MOST_FLOWS = 2000
_ROWS = 12


@dataclass(frozen=True)
class Limit:
    kind: str
    place: str
    # Its mean over the periods in which it binds.
    size: float
    periods: int
    saving: float


@dataclass(frozen=True)
class FlowList:
    headers: list[str]
    # How many of the columns are names.
    names: int
    rows: list[tuple[object, ...]]
    caption: str


def largest(chosen: Ints, key: Floats, count: int = _ROWS) -> Ints:
    if len(chosen) > count:
        chosen = np.sort(chosen[np.argpartition(-key[chosen], count)[:count]])
    return chosen[np.argsort(-key[chosen], kind="stable")]


def node_rows(network: Network, chosen: Ints, *columns: Floats) -> list[tuple[object, ...]]:
    """Those with the most in the last column, each in the period in which it has most."""
    if periods := network._periods:
        most = np.full(periods.nodes_each, -np.inf)
        np.maximum.at(most, own := chosen % periods.nodes_each, columns[-1][chosen])
        chosen = chosen[columns[-1][chosen] == most[own]]
        chosen = chosen[np.unique(chosen % periods.nodes_each, return_index=True)[1]]
    return [
        (node_label(network, i), *(column[i] for column in columns))
        for i in largest(chosen, columns[-1])
    ]


def limits_worth_raising(plan: Plan, lane_value: Floats) -> list[Limit]:
    """A limit that binds in several periods is listed once, with the sum of its savings."""
    network = plan.network
    periods = plan.network._periods
    products = plan.network._commodities
    site, first_node = sites_of(network)
    names = network.node_names
    each = periods.nodes_each if periods else network.node_count
    limits = []

    def add(kind: str, rows: Ints, keys: Ints, sizes: Floats, values: Floats) -> None:
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        counts = np.bincount(group)
        savings = sum_by(group, values[rows], len(first))
        size = sum_by(group, sizes[rows], len(first)) / counts
        for g in largest(np.arange(len(first)), savings):
            row = rows[first[g]]
            ends = [network.source[row], network.target[row]] if kind == "lane" else [row]
            place = " → ".join(names[node].as_py() for node in ends)
            if kind == "supply" and products:
                place += f" ({products.names[products.of_node[row]].as_py()})"
            limits.append(Limit(kind, place, size[g], counts[g], savings[g]))

    if len(lanes := one_row_for_each_lane(network, np.flatnonzero(lane_value > 0))):
        ends = (
            site[network.source[lanes]].astype(np.int64) * len(first_node)
            + site[network.target[lanes]]
        )
        add("lane", lanes, ends if periods else lanes, lane_capacity(network), lane_value)
    at_sites = [("supply", stated_amounts(network).supply, plan.supply_value())]
    if network._sites:
        at_sites.append(
            ("throughput", network._sites.throughput, plan.site_limit_value(Role.THROUGHPUT))
        )
    if periods:
        at_sites.append(("storage", periods.storage, plan.site_limit_value(Role.STOCK)))
    for kind, sizes, values in at_sites:
        if len(nodes := np.flatnonzero(values > 0)):
            add(kind, nodes, nodes % each, sizes, values)
    limits.sort(key=lambda limit: -limit.saving)
    return [limit for limit in limits[:_ROWS] if limit.saving > 1e-6 * limits[0].saving]


def flow_list(network: Network, flows: Floats) -> FlowList:
    used = np.flatnonzero(flows)
    flow = flows[used]
    capacity = lane_capacity(network)[used]
    cost = network.cost[used]
    caption = f"{len(used):,} of the {network.lane_count:,} rows of flows.csv carry goods."
    if is_summed := bool(network._periods and len(used) > MOST_FLOWS):
        each = network._periods.nodes_each  # type: ignore[union-attr]
        keys = (network.source[used] % each).astype(np.int64) * each + network.target[used] % each
        _, first, lane = np.unique(keys, return_index=True, return_inverse=True)
        total, weight = (sum_by(lane, values, len(first)) for values in (flow, np.abs(flow)))
        used = used[first]
        cost = sum_by(lane, np.abs(flow) * cost, len(first)) / weight
        flow = total
        caption += " Here each lane is summed over the periods."
    shown = largest(np.arange(len(used)), np.abs(flow), MOST_FLOWS)
    if len(shown) < len(used):
        caption += f" Only the {MOST_FLOWS:,} largest are listed and searched."
    elif network._periods:
        shown = np.sort(shown)
    labels = {
        name: column
        for name, column in lane_labels(network, used[shown]).items()
        if not (is_summed and name == "period")
    }
    numbers = {"flow": flow[shown], "unit cost": cost[shown]} | (
        {} if is_summed else {"capacity": capacity[shown]}
    )
    columns = [pa.array(column).to_pylist() for column in (labels | numbers).values()]
    headers = [
        {"source": "From", "target": "To"}.get(name, name.capitalize()) for name in labels | numbers
    ]
    return FlowList(headers, len(labels), list(zip(*columns, strict=True)), caption)
