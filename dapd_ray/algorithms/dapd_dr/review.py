"""Which lanes rest, and which nodes settle, compiled. `reference_review` has the plain rules.

A lane's *regret* is what moving it off its limit would cost at the margin. Each node knows its
best offers: the least regret for a unit more, and for passing a unit more on. A lane at a limit
rests while its regret is above all of its nodes' best, and by more than its prices have lately
moved. A node with one lane left *settles*: that lane carries what the node lacks, and rests too,
and the node's price follows those of the lane's other nodes.

This is the back end for plain lanes, and `column_review` is that for general ones. Which limit a
lane is at cannot be predicted, so the loops select and never branch on it.
"""

from typing import Any, NamedTuple

import numpy as np

from dapd_ray.algorithms.dapd_dr.kernels import CHUNK, Ends, LaneData
from dapd_ray.support.numerics.arrays import Floats, Ints, kernel, least, most, single

# Rounding never reverses the order of two offers, so the best ones stay awake in any precision.
REGRET: Any = np.float32
_ONE = np.uintp(1)
_TWO = np.uintp(2)
_CHUNK = np.uintp(CHUNK)
_NO_OFFER = single(np.inf)


class Offers(NamedTuple):
    """What a review finds of each fused lane, and of each node."""

    regret: Floats
    # How far its gain has lately moved. This alone carries over from one review to the next.
    moved: Floats
    # Node i's best offers to get more (at 2i) and to pass on (2i + 1).
    best: Floats


class Left(NamedTuple):
    """At each node: the inflow over the lanes that rest, and how many are awake."""

    inflow: Floats
    degree: Ints


@kernel
def make_offers(
    ends: Ends, data: LaneData, flows: Floats, prices: Floats, rise: Floats, offers: Offers
) -> None:
    target, source = ends
    regret, moved, best = offers
    cost, quadratic, minimum, capacity = data
    count = np.uintp(len(target))
    gain = np.empty(CHUNK, prices.dtype)
    change = np.empty(CHUNK, REGRET)
    more = np.empty(CHUNK, REGRET)
    less = np.empty(CHUNK, REGRET)
    for start in range(np.uintp(0), count, _CHUNK):
        size = min(count - start, _CHUNK)
        for k in range(size):
            to = target[start + k]
            off = source[start + k]
            gain[k] = prices[to] - prices[off]
            change[k] = rise[to] - rise[off]
        for k in range(size):
            regret[start + k] = cost[start + k] + quadratic[start + k] * flows[start + k] - gain[k]
        for k in range(size):
            moved[start + k] = most(abs(change[k]), single(0.5) * moved[start + k])
        for k in range(size):
            e = start + k
            own = regret[start + k]
            more[k] = own if flows[e] < capacity[e] else _NO_OFFER
            less[k] = -own if flows[e] > minimum[e] else _NO_OFFER
        for k in range(size):
            to = _TWO * np.uintp(target[start + k])
            off = _TWO * np.uintp(source[start + k])
            up = more[k]
            down = less[k]
            best[to], best[to + _ONE] = least(best[to], up), least(best[to + _ONE], down)
            best[off], best[off + _ONE] = least(best[off], down), least(best[off + _ONE], up)


@kernel
def relax_best(best: Floats, prices: Floats, bounds: tuple[Floats, Floats]) -> None:
    """Any offer that gains is near the best. A supplier that values goods at 0 needs no outlet."""
    for node in range(len(prices)):
        is_content = (prices[node] == 0) & (bounds[0][node] < 0) & (bounds[1][node] >= 0)
        best[2 * node] = most(best[2 * node], single(0))
        best[2 * node + 1] = -_NO_OFFER if is_content else best[2 * node + 1]


@kernel
def awake_lanes(ends: Ends, data: LaneData, flows: Floats, offers: Offers, left: Left) -> Ints:
    target, source = ends
    regret, moved, best = offers
    inflow, degree = left
    _, _, minimum, capacity = data
    count = np.uintp(len(target))
    lanes = np.empty(len(target), np.uint32)
    awake = np.uintp(0)
    taker = np.empty(CHUNK, np.uint32)
    giver = np.empty(CHUNK, np.uint32)
    to_get = np.empty(CHUNK, REGRET)
    to_pass_on = np.empty(CHUNK, REGRET)
    stays = np.empty(CHUNK, np.uint32)
    is_held = np.empty(CHUNK, np.uint32)
    held = np.empty(CHUNK, np.uint32)
    for start in range(np.uintp(0), count, _CHUNK):
        size = min(count - start, _CHUNK)
        for k in range(size):
            # An empty lane would bring goods to its target, and a full one leave them at home.
            e = start + k
            used = flows[e] > minimum[e]
            to = target[e]
            off = source[e]
            taker[k] = off if used else to
            giver[k] = to if used else off
        for k in range(size):
            to_get[k] = best[_TWO * np.uintp(taker[k])]
            to_pass_on[k] = best[_TWO * np.uintp(giver[k]) + _ONE]
        for k in range(size):
            e = start + k
            room = flows[e] < capacity[e]
            used = flows[e] > minimum[e]
            own = -regret[e] if used else regret[e]
            near = (own <= to_get[k] + moved[e]) | (own <= to_pass_on[k])
            is_awake = (room & used) | ((room | used) & near)
            stays[k] = is_awake
            is_held[k] = (not is_awake) & (flows[e] != 0)
        first = awake
        holding = np.uintp(0)
        for k in range(size):
            lanes[awake] = held[holding] = start + k
            awake = awake + np.uintp(stays[k])
            holding = holding + np.uintp(is_held[k])
        for k in range(first, awake):
            degree[target[lanes[k]]] += 1
            degree[source[lanes[k]]] += 1
        for k in range(holding):
            inflow[target[held[k]]] += flows[held[k]]
            inflow[source[held[k]]] -= flows[held[k]]
    return lanes[:awake]


@kernel
def settle(
    lanes: Ints,
    ends: Ends,
    data: LaneData,
    flows: Floats,
    prices: Floats,
    bounds: tuple[Floats, Floats],
    left: Left,
) -> tuple[Ints, Ints]:
    """Parts the lanes into those that go on, and those on which their targets settle."""
    cost, quadratic, minimum, capacity = data
    target, source = ends
    inflow, degree = left
    lo, hi = bounds
    lanes = lanes.copy()
    settled = np.empty(len(lanes), lanes.dtype)
    count = 0
    # A node that has settled may leave its source with one lane too.
    for _ in range(2):
        awake = 0
        for e in lanes:
            to = target[e]
            off = source[e]
            if degree[to] == 1 and degree[off] > 1:
                flow = lo[to] - inflow[to]
                wants_no_more = lo[to] == hi[to] or prices[off] + cost[e] + quadratic[e] * flow >= 0
                if wants_no_more and minimum[e] <= flow <= capacity[e]:
                    settled[count] = e
                    flows[e] = flow
                    degree[to] = 0
                    count = count + 1
                    inflow[off] -= flow
                    degree[off] -= 1
                    continue
            lanes[awake] = e
            awake = awake + 1
        lanes = lanes[:awake]
    return lanes, settled[:count]


@kernel
def price_settled(lanes: Ints, ends: Ends, data: LaneData, flows: Floats, prices: Floats) -> None:
    """Each target takes the price at which its lane neither gains nor loses."""
    target, source = ends
    for e in lanes[::-1]:
        prices[target[e]] = prices[source[e]] + data[0][e] + data[1][e] * flows[e]
