"""Which columns rest, and which rows settle: the rules for lanes, with sums over all the ports.

A column at a limit rests while its regret is above what its prices have lately moved, unless it is
the best offer that one of its rows has. A row with one column left settles on it.
"""

from typing import NamedTuple

import numpy as np

from dapd_ray.algorithms.dapd_dr.ports.kernels import Columns
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, kernel, least, most


class Regrets(NamedTuple):
    """Each column's marginal cost less its gain, and how far that has lately moved."""

    last: Floats
    moved: Floats


class Choice(NamedTuple):
    awake: Ints
    # The columns on which their targets have settled.
    settled: Ints
    # At each row, over the columns that are not awake.
    inflow: Floats


def chosen_columns(
    columns: Columns,
    prices: Floats,
    bounds: tuple[Floats, Floats],
    is_on_border: Bools,
    regrets: Regrets,
    margin: float,
) -> Choice:
    """Of as many columns as there are regrets. It sets the flows of those that rows settle on."""
    best = _offers(columns, prices, bounds, regrets)
    awake, inflow, degree = _near_the_best(columns, regrets, best, margin, len(prices))
    # No row that hears from elsewhere is left with one column.
    degree += 2 * is_on_border
    return Choice(*_settle(awake, columns, prices, bounds, inflow, degree), inflow)


@kernel
def _offers(
    columns: Columns, prices: Floats, bounds: tuple[Floats, Floats], regrets: Regrets
) -> Floats:
    """Row i's least regret for a unit more (at 2i) and for a unit less (at 2i + 1)."""
    start, _, row, coefficient = columns.entries
    cost, quadratic, minimum, capacity, _ = columns.data
    flows = columns.state.flows
    best = np.full(2 * len(prices), np.inf)
    for e in range(len(regrets.last)):
        regret = cost[e] + quadratic[e] * flows[e]
        for p in range(start[e], start[e + 1]):
            regret -= coefficient[p] * prices[row[p]]
        regrets.moved[e] = most(abs(regret - regrets.last[e]), 0.5 * regrets.moved[e])
        regrets.last[e] = regret
        more = regret if flows[e] < capacity[e] else np.inf
        less = -regret if flows[e] > minimum[e] else np.inf
        for p in range(start[e], start[e + 1]):
            up = 2 * row[p] + (coefficient[p] < 0)
            best[up] = least(best[up], more / abs(coefficient[p]))
            best[up ^ 1] = least(best[up ^ 1], less / abs(coefficient[p]))
    lo, hi = bounds
    for node in range(len(prices)):
        # A supplier or a limit with a price of zero needs no outlet.
        if prices[node] == 0 and lo[node] < 0 <= hi[node]:
            best[2 * node + 1] = -np.inf
    return best


@kernel
def _near_the_best(
    columns: Columns, regrets: Regrets, best: Floats, margin: float, nodes: int
) -> tuple[Ints, Floats, Ints]:
    start, _, row, coefficient = columns.entries
    flows = columns.state.flows
    awake = np.empty(len(regrets.last), np.uint32)
    count = 0
    inflow = np.zeros(nodes)
    degree = np.zeros(nodes, np.int32)
    for e in range(len(regrets.last)):
        has_room = flows[e] < columns.data.capacity[e]
        is_used = flows[e] > columns.data.minimum[e]
        own = -regrets.last[e] if is_used else regrets.last[e]
        is_near = own <= margin * regrets.moved[e]
        for p in range(start[e], start[e + 1]):
            offer = best[2 * row[p] + ((coefficient[p] < 0) != is_used)]
            is_near |= own / abs(coefficient[p]) <= offer
        stays = (has_room and is_used) or ((has_room or is_used) and is_near)
        awake[count] = e
        count += stays
        if stays or flows[e] != 0:
            for p in range(start[e], start[e + 1]):
                degree[row[p]] += stays
                inflow[row[p]] += 0.0 if stays else coefficient[p] * flows[e]
    return awake[:count], inflow, degree


@kernel
def _settle(
    lanes: Ints,
    columns: Columns,
    prices: Floats,
    bounds: tuple[Floats, Floats],
    inflow: Floats,
    degree: Ints,
) -> tuple[Ints, Ints]:
    """Only a column's target settles on it, and only if its other rows keep a column."""
    start, _, row, coefficient = columns.entries
    cost, quadratic, minimum, capacity, _ = columns.data
    lo, hi = bounds
    awake = np.empty_like(lanes)
    settled = np.empty_like(lanes)
    staying = 0
    leaving = 0
    for e in lanes:
        first = start[e]
        fits = first < start[e + 1] and degree[row[first]] == 1 and coefficient[first] > 0
        if fits:
            node = row[first]
            flow = (lo[node] - inflow[node]) / coefficient[first]
            asked = cost[e] + quadratic[e] * flow
            for p in range(first + 1, start[e + 1]):
                fits &= degree[row[p]] > 1
                asked -= coefficient[p] * prices[row[p]]
            fits &= minimum[e] <= flow <= capacity[e] and (lo[node] == hi[node] or asked >= 0)
        if not fits:
            awake[staying] = e
            staying += 1
            continue
        columns.state.flows[e] = flow
        settled[leaving] = e
        leaving += 1
        for p in range(first, start[e + 1]):
            degree[row[p]] -= 1
            inflow[row[p]] += coefficient[p] * flow
    return awake[:staying], settled[:leaving]


@kernel
def price_settled_rows(settled: Ints, columns: Columns, prices: Floats) -> None:
    """Each takes the price at which its column neither gains nor loses."""
    start, _, row, coefficient = columns.entries
    for e in settled:
        asked = columns.data.cost[e] + columns.data.quadratic[e] * columns.state.flows[e]
        for p in range(start[e] + 1, start[e + 1]):
            asked -= coefficient[p] * prices[row[p]]
        prices[row[start[e]]] = asked / coefficient[start[e]]
