"""The splitting's steps, compiled. `reference` has the same equations in plain numpy.

Lanes whose links all fare alike are *fused*: they read their nodes' prices in place, and add their
next messages to their nodes' sums, in one pass over memory. The others go through inboxes.
Indices are unsigned and each inner loop touches few arrays, or it would not be vectorised.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dapd_ray.problem.lanes import response
from dapd_ray.support.numerics.arrays import Floats, Ints, clip, kernel, most, single

# Lanes a pass: enough to vectorise, and so few that memory is fetched while others are worked on.
CHUNK = 64


class LaneState(NamedTuple):
    """A block's edge agents. Row 0 of `up` holds the messages w, and row 1 their steps γ."""

    flows: Floats
    up: Floats
    anchor: Floats


# Costs, quadratic terms, minimums and capacities.
LaneData = tuple[Floats, ...]


class Heard(NamedTuple):
    """The prices that fused lanes know, with the messages and steps that those prices answer."""

    prices: Floats
    w: Floats
    step: Floats


@dataclass
class Working:
    """The fused lanes that are awake, and the nodes that they and the other lanes end at."""

    count: int
    state: LaneState
    data: LaneData
    span: Floats
    recalled: Floats
    # The node at each port of these lanes, and at each port of the block that is not fused.
    port_node: Ints
    other_port_node: Ints
    # The node at each slot of the shared rows, and all the nodes at those ports and slots.
    slot_node: Ints
    other_nodes: Ints
    prices: Floats
    # Bounds on the inflow over these lanes.
    bounds: tuple[Floats, Floats]
    # Σ σw and Σ γ of the fused lanes at each node, and a column for nodes hosted elsewhere.
    totals: Floats

    @property
    def ends(self) -> tuple[Ints, Ints]:
        return self.port_node[: self.count], self.port_node[len(self.state.flows) :][: self.count]

    @property
    def heard(self) -> Heard:
        return Heard(self.prices, self.state.up[0], self.state.up[1])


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
def aim_by_prices(fused: int, port_node: Ints, heard: Heard, step: Floats, aim: Floats) -> None:
    count = np.uint64(len(aim))
    for e in range(np.uint64(fused)):
        gain = heard.prices[port_node[e]] - heard.prices[port_node[count + e]]
        aim[e] = 0.5 * (heard.w[e] + heard.w[count + e] + gain * (heard.step[e] + step[e]))


@kernel
def aim_by_inbox(first: int, inbox: Floats, up: Floats, aim: Floats) -> None:
    count = np.uint64(len(aim))
    step = up[1]
    for e in range(np.uint64(first), count):
        gain = inbox[1, e] - inbox[1, count + e]
        aim[e] = 0.5 * (inbox[0, e] + inbox[0, count + e] + gain * step[e])


@kernel
def send(
    first: int,
    inbox: Floats,
    rates: Floats,
    quadratic: Floats,
    curvature_damping: float,
    state: LaneState,
) -> None:
    """The next messages of the lanes from `first` on, whose flows are up to date."""
    count = len(state.flows)
    up = state.up
    flows = state.flows[first:]
    step = up[1][first:count]
    quadratic = quadratic[first:]
    for end, sign in ((0, 1.0), (1, -1.0)):
        ports = slice(end * count + first, (end + 1) * count)
        y = inbox[0][ports]
        price = inbox[1][ports]
        w = up[0][ports]
        anchor = state.anchor[end][first:]
        for e in range(len(flows)):
            z = y[e] + sign * price[e] * step[e]
            own = (rates[0, e], rates[1, e], rates[2, e])
            bend = curvature_damping * quadratic[e] * step[e]
            w[e], anchor[e] = relax(flows[e], z, own, bend, w[e], anchor[e])


@kernel
def sweep(
    fused: int,
    solving: bool,
    lanes: LaneData,
    masks: tuple[np.uint64, ...],
    port_node: Ints,
    heard: Heard,
    rates: Rates,
    curvature_damping: float,
    state: LaneState,
    inflow: Floats,
) -> None:
    """The node's answer, the lane's update and the node's next sum, for the fused lanes."""
    cost, quadratic, minimum, capacity = lanes
    flows, up, anchor = state
    target = port_node
    source = port_node[len(flows) :]
    to_target = up[0]
    to_source = up[0][len(flows) :]
    step = up[1]
    at_target = anchor[0]
    at_source = anchor[1]
    prices = heard.prices
    old_target = heard.w
    old_source = heard.w[len(flows) :]
    old_step = heard.step
    inflow[:] = 0.0
    from_target = np.empty(CHUNK, flows.dtype)
    from_source = np.empty(CHUNK, flows.dtype)
    bend = np.empty(CHUNK, flows.dtype)
    for start in range(np.uint64(0), np.uint64(fused), np.uint64(CHUNK)):
        size = min(np.uint64(fused) - start, np.uint64(CHUNK))
        curved = start & masks[0]
        floored = start & masks[1]
        for k in range(size):
            from_target[k] = prices[target[start + k]]
            from_source[k] = prices[source[start + k]]
        for k in range(size):
            e = start + k
            both = old_step[start + k] + step[start + k]
            from_target[k] = old_target[e] + from_target[k] * both
            from_source[k] = old_source[e] - from_source[k] * both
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
def tally(inbox: Floats, port_node: Ints, port_sign: Ints, ranges: Ints, totals: Floats) -> None:
    """Add σw and γ, from these ranges of ports, to their nodes' totals."""
    for start, stop in ranges:
        node = port_node[start:stop]
        sign = port_sign[start:stop]
        w = inbox[0][start:stop]
        step = inbox[1][start:stop]
        for port in range(len(node)):
            totals[0, node[port]] += sign[port] * w[port]
            totals[1, node[port]] += step[port]


@kernel
def tally_fused(fused: int, port_node: Ints, state: LaneState, totals: Floats) -> None:
    count = np.uint64(len(state.flows))
    up = state.up
    totals[:] = 0.0
    for e in range(np.uint64(fused)):
        target = port_node[e]
        source = port_node[count + e]
        totals[0, target] += up[0, e]
        totals[0, source] -= up[0, count + e]
        totals[1, target] += up[1, e]
        totals[1, source] += up[1, e]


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
