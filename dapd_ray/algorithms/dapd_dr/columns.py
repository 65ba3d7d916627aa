"""The back end for lanes with any ports: fused general lanes, and all that read an inbox.

Each kernel is given the entries of a run of lanes, which begins with the lane `first`.
"""

import numpy as np

from dapd_ray.algorithms.dapd_dr.kernels import (
    BOOST,
    DRIFT,
    FLOW,
    LaneData,
    LaneState,
    Rates,
    relax,
)
from dapd_ray.problem.lanes import response
from dapd_ray.problem.matrix import Entries
from dapd_ray.support.numerics.arrays import Floats, Ints, inlined, kernel


@inlined
def _aim_and_step(total: float, ports: int, flow: float, step: float) -> tuple[float, float]:
    """From the sum of a lane's z. One without any port is held near its own flow."""
    if ports == 0:
        return np.float64(flow), 2.0 * step
    return total / ports, 2.0 * step / ports


@kernel
def aims(first: int, entries: Entries, prices: Floats, state: LaneState, asked: Floats) -> None:
    """Each fused lane's mean z (row 0), and the step of its own problem (row 1)."""
    start, port, row, coefficient = entries
    for k in range(len(start) - 1):
        e = first + k
        total = 0.0
        for p in range(start[k], start[k + 1]):
            total += state.w[port[p]] + 2 * state.step[e] * coefficient[p] * prices[row[p]]
        asked[0, e], asked[1, e] = _aim_and_step(
            total, start[k + 1] - start[k], state.flows[e], state.step[e]
        )


@kernel
def sweep(
    first: int,
    entries: Entries,
    solving: bool,
    lanes: LaneData,
    prices: Floats,
    rates: Rates,
    curvature_damping: float,
    state: LaneState,
    inflow: Floats,
) -> None:
    """The nodes' answers and the fused lanes' updates. It adds their next messages to `inflow`."""
    start, port, row, coefficient = entries
    cost, quadratic, minimum, capacity = lanes
    flows, step, _, w, anchor, _ = state
    for k in range(np.uint64(len(start) - 1)):
        e = np.uint64(first) + k
        ports = range(start[k], start[k + np.uint64(1)])
        twice = step[e] + step[e]
        if solving:
            total = 0.0
            for p in ports:
                total += w[port[p]] + twice * coefficient[p] * prices[row[p]]
            aim, own_step = _aim_and_step(total, len(ports), flows[e], step[e])
            flows[e] = response(cost[e], quadratic[e], minimum[e], capacity[e], aim, own_step)
        bend = curvature_damping * quadratic[e] * step[e]
        for p in ports:
            at = port[p]
            z = w[at] + twice * coefficient[p] * prices[row[p]]
            w[at], anchor[at] = relax(flows[e], z, rates, bend, w[at], anchor[at])
            inflow[row[p]] += coefficient[p] * w[at]


@kernel
def tally(first: int, entries: Entries, state: LaneState, totals: Floats) -> None:
    """Add a·w and a²·γ of the fused lanes to their nodes' totals."""
    start, port, row, coefficient = entries
    for k in range(len(start) - 1):
        for p in range(start[k], start[k + 1]):
            totals[0, row[p]] += coefficient[p] * state.w[port[p]]
            totals[1, row[p]] += coefficient[p] ** 2 * state.step[first + k]


@kernel
def read_inbox(
    first: int, entries: Entries, state: LaneState, inbox: Floats, sent_at: Ints
) -> tuple[Floats, Floats, Ints]:
    """Each entry's z; each lane's mean z and its problem's step; and its oldest and newest news."""
    start, port, _, coefficient = entries
    z = np.empty(len(port))
    asked = np.empty((2, len(start) - 1))
    news = np.empty((2, len(start) - 1), np.int32)
    for k in range(len(start) - 1):
        step = state.step[first + k]
        total = 0.0
        oldest = np.iinfo(np.int32).max
        newest = 0
        for p in range(start[k], start[k + 1]):
            at = port[p]
            z[p] = inbox[0, at] / abs(coefficient[p]) + coefficient[p] * inbox[1, at] * step
            total += z[p]
            oldest = min(oldest, sent_at[at])
            newest = max(newest, sent_at[at])
        asked[0, k], asked[1, k] = _aim_and_step(
            total, start[k + 1] - start[k], state.flows[first + k], step
        )
        news[0, k] = oldest
        news[1, k] = newest
    return z, asked, news


@kernel
def reflect(
    first: int,
    entries: Entries,
    z: Floats,
    rates: Floats,
    quadratic: Floats,
    curvature_damping: float,
    state: LaneState,
) -> None:
    """The next w of lanes that have read their inboxes, and whose flows are up to date."""
    start, port, _, _ = entries
    flows, step, _, w, anchor, _ = state
    for k in range(len(start) - 1):
        e = first + k
        own = (rates[0, k], rates[1, k], rates[2, k])
        bend = curvature_damping * quadratic[e] * step[e]
        for p in range(start[k], start[k + 1]):
            at = port[p]
            w[at], anchor[at] = relax(flows[e], z[p], own, bend, w[at], anchor[at])


@kernel
def quote(first: int, entries: Entries, state: LaneState, up: Floats) -> None:
    """Write the messages (|a|·w, a²·γ)."""
    start, port, _, coefficient = entries
    for k in range(len(start) - 1):
        for p in range(start[k], start[k + 1]):
            up[0, port[p]] = abs(coefficient[p]) * state.w[port[p]]
            up[1, port[p]] = coefficient[p] ** 2 * state.step[first + k]


@kernel
def wake(lanes: Ints, first: int, entries: Entries, state: LaneState, prices: Floats) -> None:
    """Give these lanes the messages that stand for their flows at their rows' prices."""
    start, port, row, coefficient = entries
    flows, step, recalled, w, anchor, last_price = state
    for e in lanes:
        for p in range(start[e - first], start[e - first + 1]):
            at = port[p]
            last_price[at] = prices[row[p]]
            w[at] = anchor[at] = flows[e] - coefficient[p] * last_price[at] * step[e]
        recalled[FLOW, e] = flows[e]
        recalled[DRIFT, e] = 0
        recalled[BOOST, e] = 1
