"""The small problem of an edge agent whose commodities share one capacity.

A *toll* μ ≥ 0 on each unit of volume is raised until the commodities fit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dapd_ray._arrays import Floats, Ints, kernel

_BISECTIONS = 45


@dataclass(frozen=True)
class Sharing:
    """One entry a row. The rows of a lane are adjacent, and have no finite limit of their own."""

    group: Ints
    volume: Floats
    capacity: Floats

    def __getitem__(self, chosen: Ints | slice) -> "Sharing":
        return Sharing(self.group[chosen], self.volume[chosen], self.capacity[chosen])

    @cached_property
    def starts(self) -> Ints:
        """Where each lane's rows begin, and then where the last lane's end."""
        return np.flatnonzero(np.diff(self.group, prepend=-1, append=-1))

    @cached_property
    def tolls(self) -> Floats:
        """Each row's toll in the last `fit`."""
        return np.zeros(len(self.group))

    def spare(self, flows: Floats) -> Floats:
        """For each row, the volume that its lane has left. Negative if overloaded."""
        load = np.add.reduceat(flows * self.volume, self.starts[:-1])
        return self.capacity - np.repeat(load, np.diff(self.starts))

    def fit(self, wanted: Floats, softness: Floats, minimum: Floats, flows: Floats) -> None:
        """On overloaded lanes, set flows to max(wanted − μ·volume·softness, minimum)."""
        _fit(self.starts, self.volume, self.capacity, wanted, softness, minimum, flows, self.tolls)

    def best_tolls(
        self, profit: Floats, quadratic: Floats, minimum: Floats, limit: Floats
    ) -> Floats:
        """For each row, the least toll at which its lane's most profitable flows fit."""
        return _best_tolls(
            self.starts, self.volume, self.capacity, profit, quadratic, minimum, limit
        )

    def toll_income(self, tolls: Floats) -> float:
        first = self.starts[:-1][tolls[self.starts[:-1]] > 0]
        return float((tolls[first] * self.capacity[first]).sum())


@kernel
def _fit(
    starts: Ints,
    volume: Floats,
    capacity: Floats,
    wanted: Floats,
    softness: Floats,
    minimum: Floats,
    flows: Floats,
    tolls: Floats,
) -> None:
    # The load is convex and piecewise linear in the toll, so Newton's method ends exactly.
    for lane in range(len(starts) - 1):
        first, stop = starts[lane], starts[lane + 1]
        toll = 0.0
        for _ in range(stop - first + 1):
            excess, slope = -capacity[first], 0.0
            for row in range(first, stop):
                excess += volume[row] * flows[row]
                slope += volume[row] ** 2 * softness[row] * (flows[row] > minimum[row])
            if excess <= 1e-14 * capacity[first] or slope == 0:
                break
            toll += excess / slope
            for row in range(first, stop):
                flows[row] = max(wanted[row] - toll * volume[row] * softness[row], minimum[row])
        tolls[first:stop] = toll


@kernel
def _best_tolls(
    starts: Ints,
    volume: Floats,
    capacity: Floats,
    profit: Floats,
    quadratic: Floats,
    minimum: Floats,
    limit: Floats,
) -> Floats:
    tolls, bidders = np.zeros(len(profit)), np.empty(len(profit), np.int64)
    for lane in range(len(starts) - 1):
        first, stop = starts[lane], starts[lane + 1]
        room, count, low, high = capacity[first], 0, 0.0, 0.0
        for row in range(first, stop):
            room -= volume[row] * minimum[row]
            if profit[row] > 0:
                bidders[count], high = row, max(high, profit[row] / volume[row])
                count += 1
        for step in range(_BISECTIONS):
            toll, load = 0.5 * (low + high) if step else 0.0, 0.0
            for row in bidders[:count]:
                net = profit[row] - toll * volume[row]
                if net > 0:
                    best = min(max(net / abs(quadratic[row]), minimum[row]), limit[row])
                    load += volume[row] * (best - minimum[row])
            low, high = (toll, high) if load > room else (low, toll)
            if high == 0:
                break
        tolls[first:stop] = high
    return tolls
