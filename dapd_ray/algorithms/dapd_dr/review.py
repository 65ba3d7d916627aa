"""Which lanes rest, and which nodes settle, compiled. `reference` has the rules in plain numpy.

A lane's *regret* is what moving it off its limit would cost at the margin. Each node knows its
best offers: the least regret at which it could get more, and at which it could pass more on. A lane
at a limit rests while its regret is above both of its nodes' best, and by more than their prices
have lately moved. A node with one lane left *settles*: that lane carries what the node lacks, and
rests too, and the node's price follows that of the lane's source.

Which limit a lane is at cannot be predicted, so the loops select and never branch on it.
"""

from typing import Any

import numpy as np

from dapd_ray.algorithms.dapd_dr.kernels import CHUNK, LaneData
from dapd_ray.support.numerics.arrays import Floats, Ints, kernel, least, most, single

# Rounding never reverses the order of two offers, so the best ones stay awake in any precision.
REGRET: Any = np.float32
_ONE = np.uintp(1)
_TWO = np.uintp(2)
_CHUNK = np.uintp(CHUNK)
_NO_OFFER = single(np.inf)


def awake_lanes(
    target: Ints,
    source: Ints,
    data: LaneData,
    flows: Floats,
    prices: Floats,
    bounds: tuple[Floats, Floats],
    rise: Floats,
    moved: Floats,
) -> tuple[Ints, Floats, Ints]:
    """The lanes that stay awake, the inflow over the others, and how many each node has awake."""
    regret, best = _offers(target, source, data, flows, prices, rise, moved)
    _relax_best(best, prices, bounds)
    return _near_the_best(target, source, data, flows, regret, best, moved)


@kernel
def _offers(
    target: Ints,
    source: Ints,
    data: LaneData,
    flows: Floats,
    prices: Floats,
    rise: Floats,
    moved: Floats,
) -> tuple[Floats, Floats]:
    """Each lane's regret, and node i's best offers to get more (at 2i) and to pass on (2i + 1)."""
    cost, quadratic, minimum, capacity = data
    count = np.uintp(len(target))
    regret = np.empty(len(target), REGRET)
    best = np.full(2 * len(prices), _NO_OFFER, REGRET)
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
    return regret, best


@kernel
def _relax_best(best: Floats, prices: Floats, bounds: tuple[Floats, Floats]) -> None:
    """Any offer that gains is near the best. A supplier that values goods at 0 needs no outlet."""
    for node in range(len(prices)):
        is_content = (prices[node] == 0) & (bounds[0][node] < 0) & (bounds[1][node] >= 0)
        best[2 * node] = most(best[2 * node], single(0))
        best[2 * node + 1] = -_NO_OFFER if is_content else best[2 * node + 1]


@kernel
def _near_the_best(
    target: Ints,
    source: Ints,
    data: LaneData,
    flows: Floats,
    regret: Floats,
    best: Floats,
    moved: Floats,
) -> tuple[Ints, Floats, Ints]:
    _, _, minimum, capacity = data
    count = np.uintp(len(target))
    nodes = len(best) // 2
    lanes = np.empty(len(target), np.uint32)
    awake = np.uintp(0)
    inflow = np.zeros(nodes)
    degree = np.zeros(nodes + 1, np.int32)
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
    return lanes[:awake], inflow, degree


@kernel
def settle(
    lanes: Ints,
    target: Ints,
    source: Ints,
    data: LaneData,
    flows: Floats,
    prices: Floats,
    bounds: tuple[Floats, Floats],
    inflow: Floats,
    degree: Ints,
) -> tuple[Ints, Ints]:
    """Parts the lanes into those that go on, and those on which their targets settle."""
    cost, quadratic, minimum, capacity = data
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
