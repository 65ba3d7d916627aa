"""The small problem of an edge agent whose commodities share one capacity.

A *toll* μ ≥ 0 on each unit of volume is raised until the commodities fit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dapd_ray._arrays import Floats, Ints, kernel, most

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

    def fit(
        self, lanes: tuple[Floats, Floats, Floats], aim: Floats, give: Floats, flows: Floats
    ) -> None:
        """Correct the overloaded lanes among flows that minimise cost(x) + (x − aim)²/give.

        `lanes` holds the costs, quadratic terms and minimums.
        """
        _fit(self.starts, self.volume, self.capacity, lanes, aim, give, flows, self.tolls)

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
    lanes: tuple[Floats, Floats, Floats],
    aim: Floats,
    give: Floats,
    flows: Floats,
    tolls: Floats,
) -> None:
    # The load is convex and piecewise linear in the toll, so Newton's method ends exactly.
    cost, quadratic, minimum = lanes
    for lane in range(len(starts) - 1):
        rows, limit = (
            range(np.uint64(starts[lane]), np.uint64(starts[lane + 1])),
            capacity[starts[lane]],
        )
        toll = 0.0
        for _ in range(len(rows) + 1):
            excess, slope = -limit, 0.0
            for row in rows:
                excess += volume[row] * flows[row]
            if excess <= 1e-14 * limit:
                break
            for row in rows:
                softness = give[row] / (2 + quadratic[row] * give[row])
                slope += volume[row] ** 2 * softness * (flows[row] > minimum[row])
            if slope == 0:
                break
            toll += excess / slope
            for row in rows:
                pull = 2 * aim[row] - (cost[row] + toll * volume[row]) * give[row]
                flows[row] = most(pull / (2 + quadratic[row] * give[row]), minimum[row])
        for row in rows:
            tolls[row] = toll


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
