"""The splitting's steps, compiled. `reference` has the same equations in plain numpy.

Lanes whose links all fare alike are *fused*: they read their nodes' prices in place, and add their
next messages to their nodes' sums, in one pass over memory. This file has the nodes, and the back
end for fused lanes that are plain. `columns` has that for all other lanes.
Indices are unsigned and each inner loop touches few arrays, or it would not be vectorised.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dapd_ray.problem.lanes import Lanes, response
from dapd_ray.problem.matrix import Entries
from dapd_ray.support.numerics.arrays import Floats, Ints, clip, kernel, most, single

# Lanes a pass: enough to vectorise, and so few that memory is fetched while others are worked on.
CHUNK = 64


class LaneState(NamedTuple):
    """Edge agents. A plain lane e has the ports e and len(flows) + e."""

    flows: Floats
    # γ.
    step: Floats
    # What each lane recalls from its last reweighting, in the rows below.
    recalled: Floats
    # For each port: w, its anchor, and the price at the last reweighting.
    w: Floats
    anchor: Floats
    last_price: Floats

    @staticmethod
    def of(flows: Floats, ports: int) -> "LaneState":
        step = np.zeros_like(flows)
        recalled = np.zeros((3, len(flows)), flows.dtype)
        return LaneState(flows, step, recalled, *np.zeros((3, ports), flows.dtype))


FLOW, DRIFT, BOOST = range(3)
# Costs, quadratic terms, minimums and capacities.
LaneData = tuple[Floats, ...]
# The node at each lane's target, and that at its source.
Ends = tuple[Ints, Ints]


@dataclass
class Working:
    """The fused lanes that are awake, plain ones first, and the nodes that any lanes end at."""

    ends: Ends
    general: Entries
    state: LaneState
    data: LaneData
    span: Floats
    # Their own problems, if `data` do not say all of those.
    model: Lanes | None
    # The node at each port of the block that is not fused.
    other_port_node: Ints
    # The node at each slot of the shared rows, and all the nodes at those ports and slots.
    slot_node: Ints
    other_nodes: Ints
    prices: Floats
    # Bounds on the inflow over these lanes.
    bounds: tuple[Floats, Floats]
    # Σ a·w and Σ a²·γ of the fused lanes at each node, and a column for nodes hosted elsewhere.
    totals: Floats

    @property
    def plain(self) -> int:
        return len(self.ends[0])

    @property
    def count(self) -> int:
        return self.plain + self.general.columns

    @property
    def ports(self) -> int:
        return 2 * self.plain + len(self.general.port)

    def near_flows(self) -> LaneData:
        """The data of simple lanes that behave like these near their flows."""
        if not self.model:
            return self.data
        own = slice(self.count)
        near = self.model.local_model(self.state.flows[own], self.span[own])
        return near.cost, near.quadratic, near.minimum, near.capacity


# θ, ε and η.
Rates = tuple[float, float, float]


@kernel
def relax(
    flow: float, z: float, rates: Rates, bend: float, w: float, anchor: float
) -> tuple[float, float]:
    """One port's next message and anchor. `bend` is how much the lane's curvature damps already."""
    relaxation, pull, follow = rates
    pull *= most(single(0), single(1) - bend)
    reflected = flow + flow - z
    lag = anchor - reflected
    return w + relaxation * (reflected + pull * lag - w), anchor - follow * lag


@kernel
def aims(ends: Ends, prices: Floats, state: LaneState, aim: Floats) -> None:
    """Each lane's mean z."""
    target, source = ends
    to_source = state.w[len(state.flows) :]
    for e in range(len(target)):
        gain = prices[target[e]] - prices[source[e]]
        aim[e] = 0.5 * (state.w[e] + to_source[e]) + gain * state.step[e]


@kernel
def sweep(
    ends: Ends,
    solving: bool,
    lanes: LaneData,
    masks: tuple[np.uint64, ...],
    prices: Floats,
    rates: Rates,
    curvature_damping: float,
    state: LaneState,
    inflow: Floats,
) -> None:
    """The node's answer, the lane's update and the node's next sum."""
    cost, quadratic, minimum, capacity = lanes
    flows, step, _, to_target, at_target, _ = state
    target, source = ends
    count = np.uint64(len(target))
    to_source = to_target[len(flows) :]
    at_source = at_target[len(flows) :]
    inflow[:] = 0.0
    from_target = np.empty(CHUNK, flows.dtype)
    from_source = np.empty(CHUNK, flows.dtype)
    bend = np.empty(CHUNK, flows.dtype)
    for start in range(np.uint64(0), count, np.uint64(CHUNK)):
        size = min(count - start, np.uint64(CHUNK))
        curved = start & masks[0]
        floored = start & masks[1]
        for k in range(size):
            from_target[k] = prices[target[start + k]]
            from_source[k] = prices[source[start + k]]
        for k in range(size):
            e = start + k
            twice = step[e] + step[e]
            from_target[k] = to_target[e] + from_target[k] * twice
            from_source[k] = to_source[e] - from_source[k] * twice
        for k in range(size):
            bend[k] = curvature_damping * quadratic[curved + k] * step[start + k]
        for k in range(size if solving else np.uint64(0)):
            e = start + k
            aim = single(0.5) * (from_target[k] + from_source[k])
            flows[e] = response(
                cost[e], quadratic[curved + k], minimum[floored + k], capacity[e], aim, step[e]
            )
        for k in range(size):
            e = start + k
            to_target[e], at_target[e] = relax(
                flows[e], from_target[k], rates, bend[k], to_target[e], at_target[e]
            )
        for k in range(size):
            e = start + k
            to_source[e], at_source[e] = relax(
                flows[e], from_source[k], rates, bend[k], to_source[e], at_source[e]
            )
        for k in range(size):
            e = start + k
            inflow[target[e]] += to_target[e]
            inflow[source[e]] -= to_source[e]


@kernel
def wake(lanes: Ints, ends: Ends, state: LaneState, prices: Floats) -> None:
    """Give these lanes the messages that stand for their flows at these prices."""
    flows, step, recalled, w, anchor, last_price = state
    for e in lanes:
        other = len(flows) + e
        last_price[e] = prices[ends[0][e]]
        last_price[other] = prices[ends[1][e]]
        w[e] = anchor[e] = flows[e] - last_price[e] * step[e]
        w[other] = anchor[other] = flows[e] + last_price[other] * step[e]
        recalled[FLOW, e] = flows[e]
        recalled[DRIFT, e] = 0
        recalled[BOOST, e] = 1


@kernel
def tally(inbox: Floats, port_node: Ints, port_sign: Ints, ranges: Ints, totals: Floats) -> None:
    """Add the messages from these ranges of ports to their nodes' totals."""
    for start, stop in ranges:
        node = port_node[start:stop]
        sign = port_sign[start:stop]
        w = inbox[0][start:stop]
        step = inbox[1][start:stop]
        for port in range(len(node)):
            totals[0, node[port]] += sign[port] * w[port]
            totals[1, node[port]] += step[port]


@kernel
def tally_fused(ends: Ends, state: LaneState, totals: Floats) -> None:
    """Set the totals to those of these lanes."""
    target, source = ends
    to_source = state.w[len(state.flows) :]
    totals[:] = 0.0
    for e in range(len(target)):
        totals[0, target[e]] += state.w[e]
        totals[0, source[e]] -= to_source[e]
        totals[1, target[e]] += state.step[e]
        totals[1, source[e]] += state.step[e]


@kernel
def price(totals: Floats, lo: Floats, hi: Floats, prices: Floats) -> None:
    inflow = totals[0]
    step = totals[1]
    for i in range(len(prices)):
        missing = clip(inflow[i], lo[i], hi[i]) - inflow[i]
        # A node that has heard from no lane yet keeps its price.
        new = missing / step[i]
        old = prices[i]
        prices[i] = new if step[i] > 0 else old


@kernel
def answer(
    inbox: Floats, port_node: Ints, port_sign: Ints, ranges: Ints, prices: Floats, down: Floats
) -> None:
    for start, stop in ranges:
        node = port_node[start:stop]
        sign = port_sign[start:stop]
        w = inbox[0][start:stop]
        step = inbox[1][start:stop]
        y = down[0][start:stop]
        told = down[1][start:stop]
        for port in range(len(node)):
            if node[port] < len(prices):
                told[port] = prices[node[port]]
                y[port] = w[port] + sign[port] * told[port] * step[port]
