"""The rules of `review` for general lanes. An offer to a row counts for a unit of that row."""

import numpy as np

from dapd_ray.algorithms.dapd_dr.kernels import LaneData
from dapd_ray.algorithms.dapd_dr.review import Left, Offers
from dapd_ray.problem.matrix import Entries
from dapd_ray.support.numerics.arrays import Floats, Ints, inlined, kernel, least, most, single


@kernel
def make_offers(
    first: int,
    entries: Entries,
    data: LaneData,
    flows: Floats,
    prices: Floats,
    rise: Floats,
    offers: Offers,
) -> None:
    start, _, row, coefficient = entries
    cost, quadratic, minimum, capacity = data
    regret, moved, best = offers
    for k in range(len(start) - 1):
        e = first + k
        gain = change = 0.0
        for p in range(start[k], start[k + 1]):
            gain += coefficient[p] * prices[row[p]]
            change += coefficient[p] * rise[row[p]]
        regret[e] = cost[e] + quadratic[e] * flows[e] - gain
        moved[e] = most(abs(change), 0.5 * moved[e])
        more = regret[e] if flows[e] < capacity[e] else np.inf
        less = -regret[e] if flows[e] > minimum[e] else np.inf
        for p in range(start[k], start[k + 1]):
            up = 2 * row[p] + (coefficient[p] < 0)
            best[up] = least(best[up], single(more / abs(coefficient[p])))
            best[up ^ 1] = least(best[up ^ 1], single(less / abs(coefficient[p])))


@kernel
def awake_lanes(
    first: int, entries: Entries, data: LaneData, flows: Floats, offers: Offers, left: Left
) -> Ints:
    start, _, row, coefficient = entries
    _, _, minimum, capacity = data
    regret, moved, best = offers
    lanes = np.empty(len(start) - 1, np.uint32)
    count = 0
    for k in range(len(start) - 1):
        e = first + k
        room = flows[e] < capacity[e]
        used = flows[e] > minimum[e]
        own = np.float64(-regret[e] if used else regret[e])
        near = own <= moved[e]
        for p in range(start[k], start[k + 1]):
            takes = (coefficient[p] < 0) != used
            offer = (own if takes else own - moved[e]) / abs(coefficient[p])
            near |= single(offer) <= best[2 * row[p] + takes]
        stays = (room and used) or ((room or used) and near)
        lanes[count] = e
        count += stays
        if stays or flows[e] != 0:
            for p in range(start[k], start[k + 1]):
                left.degree[row[p]] += stays
                left.inflow[row[p]] += 0.0 if stays else coefficient[p] * flows[e]
    return lanes[:count]


@inlined
def _asked(
    e: int, first: int, entries: Entries, data: LaneData, flow: float, prices: Floats
) -> float:
    """What a unit of a lane costs, with what it takes at all its ports but the first."""
    start, _, row, coefficient = entries
    asked = np.float64(data[0][e] + data[1][e] * flow)
    for p in range(start[e - first] + 1, start[e - first + 1]):
        asked -= coefficient[p] * prices[row[p]]
    return asked


@kernel
def settle(
    lanes: Ints,
    first: int,
    entries: Entries,
    data: LaneData,
    flows: Floats,
    prices: Floats,
    bounds: tuple[Floats, Floats],
    left: Left,
) -> tuple[Ints, Ints]:
    start, _, row, coefficient = entries
    _, _, minimum, capacity = data
    inflow, degree = left
    lo, hi = bounds
    settles = np.zeros(len(lanes), np.bool_)
    for place, e in enumerate(lanes):
        head = start[e - first]
        stop = start[e - first + 1]
        if head == stop or degree[row[head]] != 1 or coefficient[head] < 0:
            continue
        node = row[head]
        flow = (lo[node] - inflow[node]) / coefficient[head]
        fits = minimum[e] <= flow <= capacity[e]
        fits &= lo[node] == hi[node] or _asked(e, first, entries, data, flow, prices) >= 0
        for p in range(head + 1, stop):
            fits &= degree[row[p]] > 1
        if fits:
            settles[place] = True
            flows[e] = flow
            for p in range(head, stop):
                degree[row[p]] -= 1
                inflow[row[p]] += coefficient[p] * flow
    return lanes[~settles], lanes[settles]


@kernel
def price_settled(
    lanes: Ints, first: int, entries: Entries, data: LaneData, flows: Floats, prices: Floats
) -> None:
    for e in lanes[::-1]:
        head = entries.start[e - first]
        asked = _asked(e, first, entries, data, flows[e], prices)
        prices[entries.row[head]] = asked / entries.coefficient[head]
