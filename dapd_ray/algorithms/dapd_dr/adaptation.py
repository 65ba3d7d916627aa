"""Damping, caution and reweighting, compiled. `reference` has the same rules in plain numpy."""

from typing import Any, NamedTuple

import numpy as np

from dapd_ray.algorithms.dapd_dr.kernels import CHUNK, LaneData, LaneState, Working
from dapd_ray.problem.lanes import Lanes
from dapd_ray.support.numerics.arrays import (
    Floats,
    Ints,
    clip,
    inlined,
    kernel,
    least,
    most,
    single,
)

# The rows of a lane's clocks, in round trips, and of what it has seen of its links, in ticks.
AGE, UNTIL_REWEIGHTING, STALENESS, LAST_NEWS, SILENCE, USUAL_SILENCE = range(6)
# The rows of what it recalls from its last reweighting.
FLOW, TARGET_PRICE, SOURCE_PRICE, DRIFT, BOOST = range(5)

# Prices grow without end on an infeasible network; ρ must not follow them to overflow.
_HIGHEST_PRICE = single(1e9)
_ZERO = single(0)
_ONE = single(1)
_TINY = single(1e-12)


class Weighing(NamedTuple):
    """What reweighting reads beside the state. `data` begins with the first lane concerned."""

    data: LaneData
    span: Floats
    price_scale: float
    recalled: Floats


def weighing(working: Working, lanes: Lanes, part: slice, price_scale: float) -> Weighing:
    data = tuple(values[part] for values in working.data)
    if not lanes.plain:
        model = lanes.local_model(working.state.flows[part], working.span[part])
        data = model.cost, model.quadratic, model.minimum, model.capacity
    return Weighing(data, working.span, working.span.dtype.type(price_scale), working.recalled)


@kernel
def advance_clocks(
    news: tuple[Ints, Ints], now: int, grace: int, clocks: Floats, c: Any, rates: Floats, due: Ints
) -> int:
    """Age the last lanes, as many as have news. Set their θ, ε and η, and list who is due."""
    at_target, at_source = news
    first = clocks.shape[1] - len(at_target)
    age = clocks[AGE][first:]
    until = clocks[UNTIL_REWEIGHTING][first:]
    staleness = clocks[STALENESS][first:]
    last_news = clocks[LAST_NEWS][first:]
    silence = clocks[SILENCE][first:]
    usual_silence = clocks[USUAL_SILENCE][first:]
    relaxation = rates[0]
    pull = rates[1]
    follow = rates[2]
    for e in range(len(age)):
        newest = least(least(at_target[e], at_source[e]), now)
        silence[e] = silence[e] + 1 if newest == last_news[e] else 0.0
        last_news[e] = newest
    for e in range(len(age)):
        ages = most(now - at_target[e], 0), most(now - at_source[e], 0)
        seen = least(ages[0], ages[1]) if grace else 0.5 * (ages[0] + ages[1])
        telling = (grace == 0) | (silence[e] == 0)
        staleness[e] += telling * c.smoothing * (seen - staleness[e])
        usual_silence[e] += c.smoothing * (most(silence[e] - grace, 0.0) - usual_silence[e])
    for e in range(len(age)):
        quiet = usual_silence[e]
        relaxation[e] = c.relaxation * (1 + quiet) / (1 + quiet + c.caution * c.wariness * quiet**2)
    for e in range(len(age)):
        trips = 1 / (1 + 2 * staleness[e])
        pace = 1 / (age[e] + c.youth)
        pull[e] = c.damping * least(0.5, c.pull * pace)
        follow[e] = least(0.5, c.follow * pace) * trips
        age[e] = least(age[e] + trips, c.mature_age)
        until[e] -= trips * (2 - trips)
    count = 0
    for e in range(len(age)):
        if until[e] <= 0:
            until[e] = most(c.period, age[e] * c.period_share)
            due[count] = first + e
            count += 1
    return count


class Signs(NamedTuple):
    """What a column reads off its ports' prices, each taken times the size of its coefficient."""

    # What a unit earns at its target, and what it pays at its other ports.
    earned: float
    paid: float
    level: float
    # Since its last reweighting: the sum of their rises, the rises' sizes, and the least size.
    drift: float
    target_motion: float
    other_motion: float
    least_rise: float


@inlined
def next_weight(
    lane: tuple[float, ...],
    span: float,
    price_scale: float,
    c: Any,
    flow: float,
    step: float,
    signs: Signs,
    recalled: tuple[float, float, float],
) -> tuple[float, float]:
    """The factor on one column's step, and its boost. It recalls its flow, drift and boost."""
    cost, quadratic, minimum, capacity = lane
    last_flow, last_drift, last_boost = recalled
    drift = signs.drift
    moved = abs(flow - last_flow) + _TINY * span
    steady = (drift * last_drift > 0) & (abs(drift) > c.steady * abs(last_drift))
    creeping = steady & (abs(drift) * step > c.at_rest * moved)
    change = c.largest_change if creeping else _ONE / c.largest_change
    level = clip(signs.level, price_scale, _HIGHEST_PRICE * price_scale)
    distance = most(_ZERO, least(flow - minimum, capacity - flow))
    price_motion = signs.target_motion + signs.other_motion
    sliding = (distance > 0) & (price_motion * step * c.at_rest < moved)
    lowest = c.least_boost if sliding else last_boost * c.largest_change
    boost = clip(last_boost * change, least(lowest, _ONE), c.most_boost)
    base = c.weight * boost * level / span

    pressure = abs(cost + quadratic * flow - signs.earned + signs.paid) if distance == 0 else _ZERO
    motion = c.per_flow * moved * base + signs.target_motion + signs.other_motion
    firmness = (pressure + motion) / (c.per_flow * distance * base + motion)
    secant = signs.least_rise / moved
    wanted = most(
        most(base * clip(firmness, c.lightest, c.heaviest), c.weight * boost * quadratic),
        least(c.per_secant * secant, c.heaviest_by_secant * base),
    )
    return clip(_ONE / (wanted * step), _ONE / c.largest_change, c.largest_change), boost


@inlined
def _next_weight(
    lane: tuple[float, ...],
    span: float,
    price_scale: float,
    c: Any,
    flow: float,
    step: float,
    prices: tuple[float, float],
    recalled: tuple[float, ...],
) -> tuple[float, float, float]:
    """The factor on a plain lane's step, its prices' drift and its boost."""
    at_target, at_source = prices
    target_rise = at_target - recalled[TARGET_PRICE]
    source_rise = at_source - recalled[SOURCE_PRICE]
    signs = Signs(
        at_target,
        at_source,
        most(abs(at_target), abs(at_source)),
        target_rise + source_rise,
        abs(target_rise),
        abs(source_rise),
        least(abs(target_rise), abs(source_rise)),
    )
    last = recalled[FLOW], recalled[DRIFT], recalled[BOOST]
    change, boost = next_weight(lane, span, price_scale, c, flow, step, signs, last)
    return change, signs.drift, boost


@kernel
def rescaled(w: Any, flow: Any, change: Any) -> Any:
    """Scaled about the flow, a message keeps the flow and the price that it stands for."""
    return flow + (w - flow) * change


@kernel
def reweight_chosen(
    first: int, chosen: Ints, state: LaneState, weighing: Weighing, c: Any, heard_prices: Floats
) -> None:
    """Reweight some of the lanes from `first` on, by the prices in their inboxes."""
    flows, up, anchor = state
    (cost, quadratic, minimum, capacity), span, price_scale, recalled = weighing
    for lane in chosen:
        e = np.uintp(lane)
        own = np.uintp(lane - first)
        other = np.uintp(len(flows) + lane)
        flow = flows[e]
        prices = (heard_prices[e], heard_prices[other])
        data = cost[own], quadratic[own], minimum[own], capacity[own]
        last = recalled[0, e], recalled[1, e], recalled[2, e], recalled[3, e], recalled[4, e]
        change, drift, boost = _next_weight(
            data, span[e], price_scale, c, flow, up[1, e], prices, last
        )
        up[1, e] = up[1, other] = up[1, e] * change
        for end, port in enumerate((e, other)):
            up[0, port] = rescaled(up[0, port], flow, change)
            anchor[end, e] = rescaled(anchor[end, e], flow, change)
        recalled[FLOW, e] = flow
        recalled[DRIFT, e] = drift
        recalled[BOOST, e] = boost
        recalled[TARGET_PRICE, e], recalled[SOURCE_PRICE, e] = prices


@kernel
def reweight_fused(
    fused: int,
    state: LaneState,
    weighing: Weighing,
    c: Any,
    port_node: Ints,
    prices: Floats,
    totals: Floats,
) -> None:
    """Reweight the first lanes, and sum their messages again, in loops that vectorise."""
    flows, up, anchor = state
    (cost, quadratic, minimum, capacity), span, price_scale, recalled = weighing
    count = np.uintp(len(flows))
    # Rows of one flat array, so that the compiler can see that they do not overlap.
    found = np.empty(5 * CHUNK, flows.dtype)
    at_target = np.uintp(0)
    at_source = np.uintp(CHUNK)
    drift = np.uintp(2 * CHUNK)
    boost = np.uintp(3 * CHUNK)
    change = np.uintp(4 * CHUNK)
    totals[:] = 0.0
    for start in range(np.uintp(0), np.uintp(fused), np.uintp(CHUNK)):
        size = min(np.uintp(fused) - start, np.uintp(CHUNK))
        other = count + start
        for k in range(size):
            found[at_target + k] = prices[port_node[start + k]]
            found[at_source + k] = prices[port_node[other + k]]
        for k in range(size):
            e = start + k
            heard = (found[at_target + k], found[at_source + k])
            data = cost[e], quadratic[e], minimum[e], capacity[e]
            last = recalled[0, e], recalled[1, e], recalled[2, e], recalled[3, e], recalled[4, e]
            found[change + k], found[drift + k], found[boost + k] = _next_weight(
                data, span[e], price_scale, c, flows[e], up[1, e], heard, last
            )
        for k in range(size):
            recalled[FLOW, start + k] = flows[start + k]
        for row in range(np.uintp(4)):
            for k in range(size):
                recalled[np.uintp(TARGET_PRICE) + row, start + k] = found[row * np.uintp(CHUNK) + k]
        for end in range(np.uintp(2)):
            ports = start + end * count
            for k in range(size):
                up[1, ports + k] *= found[change + k]
            for k in range(size):
                up[0, ports + k] = rescaled(up[0, ports + k], flows[start + k], found[change + k])
            for k in range(size):
                e = start + k
                anchor[end, e] = rescaled(anchor[end, e], flows[e], found[change + k])
        for k in range(size):
            target = port_node[start + k]
            source = port_node[other + k]
            totals[0, target] += up[0, start + k]
            totals[0, source] -= up[0, other + k]
            totals[1, target] += up[1, start + k]
            totals[1, source] += up[1, start + k]
