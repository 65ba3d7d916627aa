"""The splitting's steps for a column with k ports, each with a coefficient a.

    edge agent:   z = y/a + a·λ·γ at each port, from the last (y, λ) received there
                  x = argmin cost(x) + k·(x − mean z)²/(2γ)   within its limits
                  r = 2x − z;   w and its anchor follow r as a lane's do;   send (a·w, a²·γ)
    node agent:   h = Σ a·w;   λ = (clip(h, lo, hi) − h) / Σ a²·γ;   send (y = a·w + λ·a²·γ, λ)

The messages carry the coefficients, so nodes and mirrors are the same as for plain lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from dapd_ray.algorithms.dapd_dr.adaptation import Signs, next_weight, rescaled
from dapd_ray.algorithms.dapd_dr.kernels import Rates, relax
from dapd_ray.problem.lanes import response
from dapd_ray.support.numerics.arrays import Floats, Ints, clip, kernel, least, most


class Entries(NamedTuple):
    """Column e has the entries from `start[e]` to `start[e + 1]`, its target's first."""

    start: Ints
    port: Ints
    row: Ints
    coefficient: Floats


class ColumnData(NamedTuple):
    cost: Floats
    quadratic: Floats
    minimum: Floats
    capacity: Floats
    span: Floats


class ColumnState(NamedTuple):
    """One entry a column. The last three are from its last reweighting."""

    flows: Floats
    step: Floats
    last_flow: Floats
    drift: Floats
    boost: Floats


class PortState(NamedTuple):
    """One entry a port: the message a·w, its anchor, and the price at the last reweighting."""

    sent: Floats
    anchor: Floats
    last_price: Floats


class Columns(NamedTuple):
    entries: Entries
    data: ColumnData
    state: ColumnState
    ports: PortState


@kernel
def sweep(
    count: int,
    columns: Columns,
    prices: Floats,
    rates: Rates,
    curvature_damping: float,
    inflow: Floats,
) -> None:
    """The nodes' answers, the first columns' updates and the nodes' next sums, in one pass."""
    start, port, row, coefficient = columns.entries
    cost, quadratic, minimum, capacity, _ = columns.data
    flows = columns.state.flows
    step = columns.state.step
    sent, anchor, _ = columns.ports
    inflow[:] = 0.0
    for e in range(count):
        total = 0.0
        for p in range(start[e], start[e + 1]):
            total += sent[port[p]] / coefficient[p] + 2 * step[e] * coefficient[p] * prices[row[p]]
        share = 1 / max(start[e + 1] - start[e], 1)
        flow = response(
            cost[e], quadratic[e], minimum[e], capacity[e], total * share, 2 * share * step[e]
        )
        flows[e] = flow
        bend = curvature_damping * quadratic[e] * step[e]
        for p in range(start[e], start[e + 1]):
            a = coefficient[p]
            at = port[p]
            z = sent[at] + 2 * step[e] * a * a * prices[row[p]]
            sent[at], anchor[at] = relax(a * flow, z, rates, bend, sent[at], anchor[at])
            inflow[row[p]] += sent[at]


@kernel
def tally(count: int, columns: Columns, totals: Floats) -> None:
    """Σ a·w and Σ a²·γ of the first columns, at each row."""
    start, port, row, coefficient = columns.entries
    totals[:] = 0.0
    for e in range(count):
        for p in range(start[e], start[e + 1]):
            totals[0, row[p]] += columns.ports.sent[port[p]]
            totals[1, row[p]] += coefficient[p] ** 2 * columns.state.step[e]


@kernel
def read_inbox(first: int, columns: Columns, inbox: Floats, sent_at: Ints) -> tuple[Floats, Ints]:
    """For the columns from `first` on: their aims and steps, and their oldest and newest news."""
    start, port, _, coefficient = columns.entries
    step = columns.state.step
    asked = np.zeros((2, len(step) - first))
    news = np.zeros((2, len(step) - first), np.int32)
    for e in range(first, len(step)):
        total = 0.0
        oldest = np.iinfo(np.int32).max
        newest = 0
        for p in range(start[e], start[e + 1]):
            a = coefficient[p]
            total += inbox[0, port[p]] / a + a * inbox[1, port[p]] * step[e]
            oldest = min(oldest, sent_at[port[p]])
            newest = max(newest, sent_at[port[p]])
        share = 1 / max(start[e + 1] - start[e], 1)
        asked[0, e - first] = total * share
        asked[1, e - first] = 2 * share * step[e]
        news[0, e - first] = oldest
        news[1, e - first] = newest
    return asked, news


@kernel
def send(first: int, columns: Columns, inbox: Floats, rates: Floats, damping: float) -> None:
    """The next messages of the columns from `first` on, whose flows are up to date."""
    start, port, _, coefficient = columns.entries
    flows = columns.state.flows
    step = columns.state.step
    sent, anchor, _ = columns.ports
    for e in range(first, len(flows)):
        own = (rates[0, e - first], rates[1, e - first], rates[2, e - first])
        bend = damping * columns.data.quadratic[e] * step[e]
        for p in range(start[e], start[e + 1]):
            a = coefficient[p]
            at = port[p]
            z = inbox[0, at] + a * a * inbox[1, at] * step[e]
            sent[at], anchor[at] = relax(a * flows[e], z, own, bend, sent[at], anchor[at])


@kernel
def quote_steps(chosen: Ints, columns: Columns, quoted: Floats) -> None:
    """The second number of these columns' messages."""
    start, port, _, coefficient = columns.entries
    for e in chosen:
        for p in range(start[e], start[e + 1]):
            quoted[port[p]] = coefficient[p] ** 2 * columns.state.step[e]


@kernel
def reweight(chosen: Ints, columns: Columns, heard: Floats, price_scale: float, c: Any) -> None:
    """By the rule for lanes, with sums over all the ports. `heard` has each port's price."""
    start, port, _, coefficient = columns.entries
    cost, quadratic, minimum, capacity, span = columns.data
    flows, step, last_flow, drift, boost = columns.state
    sent, anchor, last_price = columns.ports
    for e in chosen:
        earned = paid = level = rise = target_motion = other_motion = 0.0
        least_rise = np.inf if start[e + 1] - start[e] > 1 else 0.0
        for p in range(start[e], start[e + 1]):
            price = heard[port[p]]
            own = abs(coefficient[p]) * (price - last_price[port[p]])
            last_price[port[p]] = price
            if p == start[e]:
                earned = coefficient[p] * price
                target_motion = abs(own)
            else:
                paid -= coefficient[p] * price
                other_motion += abs(own)
            level = most(level, abs(coefficient[p] * price))
            rise += own
            # A limit's price may stand still while its two ends hold a column in place.
            least_rise = least(least_rise, abs(own)) if p - start[e] < 2 else least_rise
        change, boost[e] = next_weight(
            (cost[e], quadratic[e], minimum[e], capacity[e]),
            most(span[e], c.span_growth * abs(flows[e] - clip(0.0, minimum[e], capacity[e]))),
            price_scale,
            c,
            flows[e],
            step[e],
            Signs(earned, paid, level, rise, target_motion, other_motion, least_rise),
            (last_flow[e], drift[e], boost[e]),
        )
        last_flow[e] = flows[e]
        drift[e] = rise
        step[e] *= change
        for p in range(start[e], start[e + 1]):
            sent[port[p]] = rescaled(sent[port[p]], coefficient[p] * flows[e], change)
            anchor[port[p]] = rescaled(anchor[port[p]], coefficient[p] * flows[e], change)


@kernel
def wake(chosen: Ints, columns: Columns, prices: Floats, at: Ints) -> None:
    """Give these columns the messages that stand for their flows, at each entry's price."""
    start, port, _, coefficient = columns.entries
    flows, step, last_flow, drift, _ = columns.state
    sent, anchor, last_price = columns.ports
    for e in chosen:
        last_flow[e] = flows[e]
        drift[e] = 0.0
        for p in range(start[e], start[e + 1]):
            a = coefficient[p]
            last_price[port[p]] = prices[at[p]]
            sent[port[p]] = anchor[port[p]] = a * (flows[e] - a * prices[at[p]] * step[e])
