"""Prices at which no column without a real limit would gain.

The bound counts what each column would gain at its limit. Where that limit is far off or infinite,
the least error in the prices would ruin it. Any prices give a true bound, so they are mended first.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dapd_ray.problem.lanes import Lanes
from dapd_ray.problem.problem import Problem
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, kernel, unsigned

_MOST_PASSES = 200
# A gain of this share of a column's prices is rounding.
_ROUNDING = 2e-14
# A limit is far off if it leaves this many times the room that passes the column's target.
_FAR = 2.0


class PriceRange(NamedTuple):
    lowest: Floats
    highest: Floats

    @staticmethod
    def of(problem: Problem) -> "PriceRange":
        """The signs at which a row's term of the bound is finite."""
        return PriceRange(
            lowest=np.where(problem.max_inflow == np.inf, 0.0, -np.inf),
            highest=np.where(problem.min_inflow == -np.inf, 0.0, np.inf),
        )


def far_from_limits(problem: Problem, capacity: Floats, flows: Floats) -> Bools:
    """The linear columns whose gain would cost the bound more than a change of price does."""
    is_linear = replace(problem.lanes, capacity=np.full(len(flows), np.inf)).endless()
    if curves := problem.curves:
        is_linear &= curves.function < 0
    return is_linear & (capacity - flows > _FAR * problem.volume(flows)[problem.target])


def mended_prices(problem: Problem, is_far: Bools, prices: Floats, allowed: PriceRange) -> Floats:
    """Such a column's target gets cheaper, or else what it draws on gets dearer.

    A price that has risen does not fall again, which `allowed` is changed to say.
    """
    matrix = problem.matrix
    mended = prices.clip(allowed.lowest, allowed.highest)
    lanes = np.flatnonzero(is_far)
    entries = matrix.indptr, unsigned(matrix.indices), matrix.data
    _mend(lanes, *entries, unsigned(problem.target), problem.cost, allowed, mended)
    return mended


def bounded_gains(problem: Problem, capacity: Floats, prices: Floats) -> tuple[Lanes, Floats]:
    """The columns as the bound sees them, and what a unit of each gains at these prices."""
    gain = problem.gains(prices)
    lanes = replace(problem.lanes, capacity=capacity)
    endless = np.flatnonzero((capacity == np.inf) & (gain > problem.cost))
    if len(endless):
        terms = abs(problem.matrix[:, endless]).T @ np.abs(prices)
        is_rounding = (gain - problem.cost)[endless] <= 2 * _ROUNDING * terms
        gain[endless[is_rounding]] = problem.cost[endless[is_rounding]]
    if lanes.curves:
        # A rising cost ends the gain, however far off the limit is.
        rise = (gain - lanes.marginal_cost(lanes.minimum)).clip(min=0)
        reach = np.where(rise > 0, lanes.saturation(rise), 0.0)
        lanes = replace(lanes, capacity=np.minimum(capacity, lanes.minimum + 2 * reach))
    return lanes, gain


@kernel
def _mend(
    lanes: Ints,
    start: Ints,
    row: Ints,
    value: Floats,
    target: Ints,
    cost: Floats,
    allowed: PriceRange,
    prices: Floats,
) -> None:
    lowest, highest = allowed
    for number in range(_MOST_PASSES):
        changed = False
        for e in lanes[::-1] if number % 2 else lanes:
            excess = -cost[e]
            terms = 0.0
            for entry in range(start[e], start[e + 1]):
                excess += value[entry] * prices[row[entry]]
                terms += abs(value[entry] * prices[row[entry]])
            if not excess > _ROUNDING * terms:
                continue
            for entry in range(start[e], start[e + 1]):
                node = row[entry]
                if node == target[e] and value[entry] > 0 and prices[node] > lowest[node]:
                    lower = max(prices[node] - excess / value[entry], lowest[node])
                    excess = 0.0 if lower > lowest[node] else excess
                    excess -= (lower == lowest[node]) * (prices[node] - lower) * value[entry]
                    prices[node] = lower
                    changed = True
            for entry in range(start[e], start[e + 1]):
                node = row[entry]
                if excess > 0 and value[entry] < 0 and prices[node] < highest[node]:
                    higher = min(prices[node] - excess / value[entry], highest[node])
                    excess = 0.0 if higher < highest[node] else excess
                    excess += (higher == highest[node]) * (higher - prices[node]) * value[entry]
                    prices[node] = lowest[node] = higher
                    changed = True
        if not changed:
            return
