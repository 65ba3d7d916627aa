"""Prices at which no column without a real limit would gain.

The bound counts what each column would gain at its limit. Where that limit is far off or infinite,
the least error in the prices would ruin it. Any prices give a true bound, so they are mended first.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dapd_ray.problem.lanes import Lanes
from dapd_ray.problem.matrix import Entries, Matrix
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, kernel

_MOST_PASSES = 200
# A gain of this share of a column's prices is rounding.
_ROUNDING = 2e-14
# A limit is far off if it leaves this many times the room that passes the column's target.
_FAR = 2.0
# Columns are watched if they are within this many times the largest gain of gaining too.
_NEAR = 2.0
_MOST_SEARCHES = 6

Bounds = tuple[Floats, Floats]


class PriceRange(NamedTuple):
    lowest: Floats
    highest: Floats

    @staticmethod
    def of(bounds: Bounds) -> "PriceRange":
        """The signs at which a row's term of the bound is finite."""
        lo, hi = bounds
        return PriceRange(
            lowest=np.where(hi == np.inf, 0.0, -np.inf),
            highest=np.where(lo == -np.inf, 0.0, np.inf),
        )

    def hold(self, rows: Ints, prices: Floats) -> None:
        self.lowest[rows] = self.highest[rows] = prices


class Mender:
    """Such a column's target gets cheaper, or else what it draws on gets dearer.

    It mends for the linear columns whose gain would cost the bound more than a change of price
    does. A price that has risen does not fall again, which `allowed` is changed to say.
    """

    def __init__(
        self,
        matrix: Matrix,
        lanes: Lanes,
        bounds: Bounds,
        flows: Floats,
        is_exempt: Bools | None = None,
    ) -> None:
        """The lanes have their implied capacities."""
        self._matrix = matrix
        self._lanes = lanes
        self._flows = flows
        self._reach = _FAR * np.maximum(matrix.volume(flows), np.abs(np.clip(0.0, *bounds)))
        self._is_mended = lanes.is_linear() if is_exempt is None else lanes.is_linear() & ~is_exempt
        self._watched: Ints = np.empty(0, np.int64)
        self._entries = matrix.entries(self._watched)

    def mend(self, prices: Floats, allowed: PriceRange) -> None:
        """In place, for all the columns."""
        prices.clip(allowed.lowest, allowed.highest, out=prices)
        self.mend_watched(prices, allowed)
        for _ in range(_MOST_SEARCHES):
            profit = self._matrix.gains(prices) - self._lanes.cost
            gaining = self._far_among(profit > 0)
            is_watched = np.zeros(len(profit), bool)
            is_watched[self._watched] = True
            if is_watched[gaining].all():
                return
            self._watched = self._far_among(is_watched | (profit > -_NEAR * profit[gaining].max()))
            self._entries = self._matrix.entries(self._watched)
            self.mend_watched(prices, allowed)

    def mend_watched(self, prices: Floats, allowed: PriceRange) -> None:
        """Only for those that were near to gaining, which is much quicker."""
        _mend(self._watched, self._entries, self._matrix.target, self._lanes.cost, allowed, prices)

    def _far_among(self, is_chosen: Bools) -> Ints:
        lanes = np.flatnonzero(is_chosen & self._is_mended)
        room = self._lanes.capacity[lanes] - self._flows[lanes]
        return lanes[room > self._reach[self._matrix.target[lanes]]]


def bounded_gains(matrix: Matrix, lanes: Lanes, prices: Floats) -> tuple[Lanes, Floats]:
    """The columns as the bound sees them, and what a unit of each gains at mended prices."""
    gain = matrix.gains(prices)
    endless = np.flatnonzero((lanes.capacity == np.inf) & (gain > lanes.cost))
    if len(endless):
        start, _, row, coefficient = matrix.entries(endless)
        column = np.repeat(np.arange(len(endless)), np.diff(start))
        terms = np.bincount(column, np.abs(coefficient * prices[row]), len(endless))
        is_rounding = gain[endless] - lanes.cost[endless] <= 2 * _ROUNDING * terms
        gain[endless[is_rounding]] = lanes.cost[endless[is_rounding]]
    if lanes.curves:
        # A rising cost ends the gain, however far off the limit is.
        rise = (gain - lanes.marginal_cost(lanes.minimum)).clip(min=0)
        reach = np.where(rise > 0, lanes.saturation(rise), 0.0)
        lanes = replace(lanes, capacity=np.minimum(lanes.capacity, lanes.minimum + 2 * reach))
    return lanes, gain


@kernel
def _mend(
    lanes: Ints, entries: Entries, target: Ints, cost: Floats, allowed: PriceRange, prices: Floats
) -> None:
    start, _, row, value = entries
    lowest, highest = allowed
    for number in range(_MOST_PASSES):
        changed = False
        for turn in range(len(lanes)):
            k = len(lanes) - 1 - turn if number % 2 else turn
            ports = range(start[k], start[k + 1])
            excess = -cost[lanes[k]]
            terms = 0.0
            for entry in ports:
                excess += value[entry] * prices[row[entry]]
                terms += abs(value[entry] * prices[row[entry]])
            if not excess > _ROUNDING * terms:
                continue
            # Each pass over the ports moves the prices one way: the target's down, and others up.
            for sign in (1.0, -1.0):
                for entry in ports:
                    node = row[entry]
                    if not excess > 0 or (sign > 0 and node != target[lanes[k]]):
                        continue
                    # A column may enter a row twice.
                    net = 0.0
                    for other in ports:
                        net += value[other] * (row[other] == node)
                    limit = lowest[node] if sign > 0 else highest[node]
                    room = (prices[node] - limit) * net
                    if sign * net > 0 and room > 0:
                        prices[node] = prices[node] - excess / net if excess < room else limit
                        lowest[node] = lowest[node] if sign > 0 else prices[node]
                        excess -= room
                        changed = True
        if not changed:
            return
