"""How a lane of `dapd-dr` adapts its weight ρ, from what it has seen since it last did so.

It moves ρ, by a factor of two at most, towards the largest of

    base · clip((|reduced cost| + motion) / (1.8·base·(distance to a limit) + motion), 0.18, 22)
    min(0.75 · (change in its prices) / (change in its flow), 7·base)
    per_quadratic · boost · quadratic

where base = stiffness · boost · max(mean cost, |its prices|) / span, and `motion` is how far its
flow and prices moved. `boost` grows while its prices creep one way with its flow at rest.

By the first term, a lane that is firmly at a limit turns stiff and drops out of its nodes' pricing,
and one that is firmly inside turns soft and passes prices on. The second stiffens a lane whose flow
its neighbours hold in place, such as a retailer's only open route: left soft, it would slow its
warehouse's price with a give that it does not have.
"""

from typing import NamedTuple

import numpy as np

from dapd_ray._arrays import Floats, Ints, clip, inlined, kernel, least, most, single
from dapd_ray.algorithms.splitting import CHUNK, LaneData

_PER_DISTANCE, _PER_FLOW_MOVED = single(1.8), single(1.6)
_SOFTEST, _STIFFEST = single(0.18), single(22)
_PER_SECANT, _STIFFEST_BY_SECANT, _FASTER_END = single(0.75), single(7), single(0.3)
_LARGEST_CHANGE = single(2)
_STEADY = single(0.7)
_BOOST_GROWTH, _BOOST_DECAY, _MOST_BOOST = single(2.2), single(0.7), single(1000)
# Prices grow without end on an infeasible network; ρ must not follow them to overflow.
_HIGHEST_PRICE = single(1e9)
_ZERO, _ONE, _TINY = single(0), single(1), single(1e-12)

# What a lane recalls from its last reweighing.
_FLOW, _TARGET_PRICE, _SOURCE_PRICE, _CREEP, _BOOST = range(5)


class Rule(NamedTuple):
    # ρ before the first reweighing, in units of mean cost over span.
    first: float
    stiffness: float
    per_quadratic: float
    # How far a lane's prices must outrun its flow for it to count as creeping.
    at_rest: float


class Agents(NamedTuple):
    """A block's edge agents. `data` begins with the first of those that may be reweighed."""

    data: LaneData
    span: Floats
    # The mean cost and then a `Rule`, in the precision of the arrays.
    knobs: tuple[float, ...]
    flows: Floats
    up: Floats
    anchor: Floats
    recalled: Floats


def nothing_recalled(lanes: int, real: type) -> Floats:
    recalled: Floats = np.zeros((5, lanes), real)
    recalled[_BOOST] = 1
    return recalled


def recall(recalled: Floats, flows: Floats, end_prices: Floats) -> None:
    recalled[_FLOW], recalled[_TARGET_PRICE : _SOURCE_PRICE + 1] = flows, end_prices


def forget(give: Floats, flows: Floats, up: Floats, anchor: Floats, recalled: Floats) -> None:
    """Go on from the same flows and prices, with these gives."""
    waves, gives = (row[: anchor.size].reshape(anchor.shape) for row in up)
    for values in (waves, anchor):
        values[:] = flows + (values - flows) * (give / gives)
    gives[:], recalled[_BOOST] = give, 1


@kernel
def first_give(knobs: tuple[float, ...], span: Floats, quadratic: Floats) -> Floats:
    price_scale, first, _, per_quadratic, _ = knobs
    give, price = np.empty_like(span), first * price_scale
    for e in range(len(span)):
        give[e] = span[e] / most(price, per_quadratic * quadratic[e] * span[e])
    return give


@inlined
def _decide(
    lane: tuple[float, ...],
    span: float,
    knobs: tuple[float, ...],
    flow: float,
    give: float,
    prices: tuple[float, float],
    recalled: tuple[float, ...],
) -> tuple[float, float, float]:
    """The factor on one lane's give, its creep and its boost."""
    (cost, quadratic, minimum, capacity), (at_target, at_source) = lane, prices
    price_scale, _, stiffness, per_quadratic, at_rest = knobs
    moved = abs(flow - recalled[_FLOW])
    target_rise = at_target - recalled[_TARGET_PRICE]
    source_rise = at_source - recalled[_SOURCE_PRICE]

    creep, last_creep = target_rise + source_rise, recalled[_CREEP]
    steady = (creep * last_creep > 0) & (abs(creep) > _STEADY * abs(last_creep))
    creeping = steady & (abs(creep) * give > at_rest * moved)
    boost = clip(
        recalled[_BOOST] * (_BOOST_GROWTH if creeping else _BOOST_DECAY), _ONE, _MOST_BOOST
    )

    level = clip(most(abs(at_target), abs(at_source)), price_scale, _HIGHEST_PRICE * price_scale)
    base = stiffness * boost * level / span
    distance = most(_ZERO, least(flow - minimum, capacity - flow))
    pressure = abs(cost + quadratic * flow - at_target + at_source) if distance == 0 else _ZERO
    slower, faster = (
        least(abs(target_rise), abs(source_rise)),
        most(abs(target_rise), abs(source_rise)),
    )
    motion = _PER_FLOW_MOVED * moved * base + slower + faster + _TINY * price_scale
    firmness = (pressure + motion) / (_PER_DISTANCE * distance * base + motion)
    secant = (slower + _FASTER_END * (faster - slower)) / (moved + _TINY * span)
    wanted = most(
        most(base * clip(firmness, _SOFTEST, _STIFFEST), per_quadratic * boost * quadratic),
        least(_PER_SECANT * secant, _STIFFEST_BY_SECANT * base),
    )
    return clip(_ONE / (wanted * give), _ONE / _LARGEST_CHANGE, _LARGEST_CHANGE), creep, boost


@kernel
def reweigh_chosen(first: int, chosen: Ints, agents: Agents, heard_prices: Floats) -> None:
    """Reweigh some of the lanes from `first` on, by the prices in their inboxes."""
    (cost, quadratic, minimum, capacity), span, knobs, flows, up, anchor, recalled = agents
    for lane in chosen:
        e, own, other = np.uintp(lane), np.uintp(lane - first), np.uintp(len(flows) + lane)
        flow, prices = flows[e], (heard_prices[e], heard_prices[other])
        change, creep, boost = _decide(
            (cost[own], quadratic[own], minimum[own], capacity[own]),
            span[e],
            knobs,
            flow,
            up[1, e],
            prices,
            (recalled[0, e], recalled[1, e], recalled[2, e], recalled[3, e], recalled[4, e]),
        )
        up[1, e] = up[1, other] = up[1, e] * change
        up[0, e] = _rescaled(up[0, e], flow, change)
        up[0, other] = _rescaled(up[0, other], flow, change)
        anchor[0, e] = _rescaled(anchor[0, e], flow, change)
        anchor[1, e] = _rescaled(anchor[1, e], flow, change)
        recalled[_FLOW, e], recalled[_CREEP, e], recalled[_BOOST, e] = flow, creep, boost
        recalled[_TARGET_PRICE, e], recalled[_SOURCE_PRICE, e] = prices


@kernel
def reweigh_fused(
    fused: int, agents: Agents, port_node: Ints, prices: Floats, totals: Floats
) -> None:
    """Reweigh the first lanes, and sum their messages again, in loops that vectorise."""
    (cost, quadratic, minimum, capacity), span, knobs, flows, up, anchor, recalled = agents
    count = np.uintp(len(flows))
    # Rows of one flat array, so that the compiler can see that they do not overlap.
    found = np.empty(5 * CHUNK, flows.dtype)
    at_target, at_source, creep = np.uintp(0), np.uintp(CHUNK), np.uintp(2 * CHUNK)
    boost, change = np.uintp(3 * CHUNK), np.uintp(4 * CHUNK)
    totals[:] = 0.0
    for start in range(np.uintp(0), np.uintp(fused), np.uintp(CHUNK)):
        size, other = min(np.uintp(fused) - start, np.uintp(CHUNK)), count + start
        for k in range(size):
            found[at_target + k] = prices[port_node[start + k]]
            found[at_source + k] = prices[port_node[other + k]]
        for k in range(size):
            e = start + k
            found[change + k], found[creep + k], found[boost + k] = _decide(
                (cost[e], quadratic[e], minimum[e], capacity[e]),
                span[e],
                knobs,
                flows[e],
                up[1, e],
                (found[at_target + k], found[at_source + k]),
                (recalled[0, e], recalled[1, e], recalled[2, e], recalled[3, e], recalled[4, e]),
            )
        for k in range(size):
            recalled[_FLOW, start + k] = flows[start + k]
        for row in range(np.uintp(4)):
            for k in range(size):
                recalled[np.uintp(_TARGET_PRICE) + row, start + k] = found[
                    row * np.uintp(CHUNK) + k
                ]
        for end in range(np.uintp(2)):
            ports = start + end * count
            for k in range(size):
                up[1, ports + k] *= found[change + k]
            for k in range(size):
                up[0, ports + k] = _rescaled(up[0, ports + k], flows[start + k], found[change + k])
            for k in range(size):
                e = start + k
                anchor[end, e] = _rescaled(anchor[end, e], flows[e], found[change + k])
        for k in range(size):
            target, source = port_node[start + k], port_node[other + k]
            totals[0, target] += up[0, start + k]
            totals[0, source] -= up[0, other + k]
            totals[1, target] += up[1, start + k]
            totals[1, source] += up[1, start + k]


@kernel
def _rescaled(wave: float, flow: float, change: float) -> float:
    """Scaled about the flow, a wave keeps the flow and the price that it stands for."""
    return flow + (wave - flow) * change
