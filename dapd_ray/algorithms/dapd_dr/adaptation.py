"""Damping, caution and reweighting, compiled. `reference` has the same rules in plain numpy."""

from typing import Any, NamedTuple

import numpy as np

from dapd_ray.algorithms.dapd_dr.kernels import BOOST, CHUNK, DRIFT, FLOW, Ends, LaneData, LaneState
from dapd_ray.problem.matrix import Entries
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

# Prices grow without end on an infeasible network; ρ must not follow them to overflow.
_HIGHEST_PRICE = single(1e9)
_ZERO = single(0)
_ONE = single(1)
_TINY = single(1e-12)
_ROUNDING = single(1e-9)


class Weighing(NamedTuple):
    """What reweighting reads beside the state. Its arrays begin with the state's lane `offset`."""

    data: LaneData
    span: Floats
    price_scale: float
    offset: int = 0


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
    span = most(span, c.span_growth * abs(flow - clip(_ZERO, minimum, capacity)))
    moved = abs(flow - last_flow) + _TINY * span
    # A last drift that is only rounding has no direction.
    same_way = drift * last_drift > _ROUNDING * drift * drift
    steady = same_way & (abs(drift) > c.steady * abs(last_drift))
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


@kernel
def rescaled(w: Any, flow: Any, change: Any) -> Any:
    """Scaled about the flow, a message keeps the flow and the price that it stands for."""
    return flow + (w - flow) * change


@kernel
def reweight_columns(
    chosen: Ints,
    first: int,
    entries: Entries,
    prices: Floats,
    state: LaneState,
    weighing: Weighing,
    c: Any,
) -> None:
    """Reweight some of a run of lanes, each by the prices at its entries' rows."""
    start, port, row, coefficient = entries
    flows, step, recalled, w, anchor, last_price = state
    (cost, quadratic, minimum, capacity), span, price_scale, offset = weighing
    for e in chosen:
        ports = range(start[e - first], start[e - first + 1])
        earned = paid = level = drift = target_motion = other_motion = 0.0
        least_rise = np.inf if len(ports) > 1 else 0.0
        for place, p in enumerate(ports):
            price = prices[row[p]]
            rise = abs(coefficient[p]) * (price - last_price[port[p]])
            last_price[port[p]] = price
            if place == 0:
                earned = coefficient[p] * price
                target_motion = abs(rise)
            else:
                paid -= coefficient[p] * price
                other_motion += abs(rise)
            level = most(level, abs(coefficient[p] * price))
            drift += rise
            # A limit's price may stand still while its two ends hold a column in place.
            least_rise = least(least_rise, abs(rise)) if place < 2 else least_rise
        own = e - offset
        change, recalled[BOOST, e] = next_weight(
            (cost[own], quadratic[own], minimum[own], capacity[own]),
            span[own],
            price_scale,
            c,
            flows[e],
            step[e],
            Signs(earned, paid, level, drift, target_motion, other_motion, least_rise),
            (recalled[FLOW, e], recalled[DRIFT, e], recalled[BOOST, e]),
        )
        recalled[FLOW, e] = flows[e]
        recalled[DRIFT, e] = drift
        step[e] *= change
        for p in ports:
            w[port[p]] = rescaled(w[port[p]], flows[e], change)
            anchor[port[p]] = rescaled(anchor[port[p]], flows[e], change)


@inlined
def _signs_of_plain_lane(prices: tuple[float, float], last_prices: tuple[float, float]) -> Signs:
    at_target, at_source = prices
    target_rise = at_target - last_prices[0]
    source_rise = at_source - last_prices[1]
    return Signs(
        at_target,
        at_source,
        most(abs(at_target), abs(at_source)),
        target_rise + source_rise,
        abs(target_rise),
        abs(source_rise),
        least(abs(target_rise), abs(source_rise)),
    )


@kernel
def reweight_plain(
    ends: Ends, prices: Floats, state: LaneState, weighing: Weighing, c: Any, totals: Floats
) -> None:
    """Reweight the fused plain lanes, and sum their messages again, in loops that vectorise."""
    flows, step, recalled, w, anchor, last_price = state
    (cost, quadratic, minimum, capacity), span, price_scale, _ = weighing
    target, source = ends
    count = np.uintp(len(target))
    stride = np.uintp(len(flows))
    # Rows of one flat array, so that the compiler can see that they do not overlap.
    found = np.empty(5 * CHUNK, flows.dtype)
    at_target = np.uintp(0)
    at_source = np.uintp(CHUNK)
    drift = np.uintp(2 * CHUNK)
    boost = np.uintp(3 * CHUNK)
    change = np.uintp(4 * CHUNK)
    totals[:] = 0.0
    for start in range(np.uintp(0), count, np.uintp(CHUNK)):
        size = min(count - start, np.uintp(CHUNK))
        other = stride + start
        for k in range(size):
            found[at_target + k] = prices[target[start + k]]
            found[at_source + k] = prices[source[start + k]]
        for k in range(size):
            e = start + k
            signs = _signs_of_plain_lane(
                (found[at_target + k], found[at_source + k]), (last_price[e], last_price[other + k])
            )
            data = cost[e], quadratic[e], minimum[e], capacity[e]
            last = recalled[FLOW, e], recalled[DRIFT, e], recalled[BOOST, e]
            found[change + k], found[boost + k] = next_weight(
                data, span[e], price_scale, c, flows[e], step[e], signs, last
            )
            found[drift + k] = signs.drift
        for k in range(size):
            recalled[FLOW, start + k] = flows[start + k]
        for k in range(size):
            recalled[DRIFT, start + k] = found[drift + k]
        for k in range(size):
            recalled[BOOST, start + k] = found[boost + k]
        for k in range(size):
            step[start + k] *= found[change + k]
        for end in range(np.uintp(2)):
            ports = start + end * stride
            for k in range(size):
                last_price[ports + k] = found[end * np.uintp(CHUNK) + k]
            for k in range(size):
                w[ports + k] = rescaled(w[ports + k], flows[start + k], found[change + k])
            for k in range(size):
                anchor[ports + k] = rescaled(anchor[ports + k], flows[start + k], found[change + k])
        for k in range(size):
            e = start + k
            totals[0, target[e]] += w[e]
            totals[0, source[e]] -= w[other + k]
            totals[1, target[e]] += step[e]
            totals[1, source[e]] += step[e]
