"""The small problem of an edge agent whose commodities share one capacity and one minimum.

A *toll* on each unit of volume is raised until the commodities fit, or lowered below zero until
they fill the minimum.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dapd_ray.support.numerics.arrays import Floats, Ints, clip, kernel, most

_BISECTIONS = 60
# The costs, quadratic terms, minimums and capacities of the rows.
Rows = tuple[Floats, Floats, Floats, Floats]


@dataclass(frozen=True)
class Sharing:
    """One entry a row. The rows of a lane are adjacent, and all state its limits."""

    group: Ints
    volume: Floats
    minimum: Floats
    capacity: Floats

    def __getitem__(self, chosen: Ints | slice) -> "Sharing":
        return Sharing(
            self.group[chosen], self.volume[chosen], self.minimum[chosen], self.capacity[chosen]
        )

    def renumbered(self) -> "Sharing":
        """With the lanes numbered from 0, without gaps."""
        group = np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
        return Sharing(group.astype(self.group.dtype), self.volume, self.minimum, self.capacity)

    @cached_property
    def starts(self) -> Ints:
        """Where each lane's rows begin, and then where the last lane's end."""
        return np.flatnonzero(np.diff(self.group, prepend=-1, append=-1))

    @cached_property
    def tolls(self) -> Floats:
        """Each row's toll in the last `fit`."""
        return np.zeros(len(self.group))

    def take_tolls(self, chosen: Ints, part: "Sharing") -> None:
        """From the `fit` of these rows alone. A lane that has none of them has no toll."""
        self.tolls[:] = 0.0
        self.tolls[chosen[part.starts[:-1]]] = part.tolls[part.starts[:-1]]
        self.tolls[:] = np.repeat(
            np.add.reduceat(self.tolls, self.starts[:-1]), np.diff(self.starts)
        )

    def load(self, flows: Floats) -> Floats:
        """For each row, the volume on its whole lane."""
        load = np.add.reduceat(flows * self.volume, self.starts[:-1])
        return np.repeat(load, np.diff(self.starts))

    def spare(self, flows: Floats) -> Floats:
        """For each row, the volume that its lane has left. Negative if overloaded."""
        return self.capacity - self.load(flows)

    def removable(self, flows: Floats) -> Floats:
        """For each row, the volume that its lane could shed and still keep its minimum."""
        return np.where(self.minimum > 0, self.load(flows) - self.minimum, np.inf)

    def fit(self, rows: Rows, aim: Floats, step: Floats, flows: Floats) -> None:
        """Bring lanes within their limits, from flows that minimise cost(x) + (x − aim)²/step."""
        _fit(
            self.starts,
            self.volume,
            (self.minimum, self.capacity),
            rows,
            aim,
            step,
            flows,
            self.tolls,
        )

    def best_tolls(self, rows: Rows, gain: Floats) -> Floats:
        """For each row, the toll nearest to zero at which its lane's most profitable flows fit."""
        return _best_tolls(self.starts, self.volume, (self.minimum, self.capacity), rows, gain)

    def toll_income(self, tolls: Floats) -> Floats:
        """What each lane's toll earns on the limit that it stands for, at the lane's first row."""
        income = np.zeros(len(tolls))
        first = self.starts[:-1]
        limit = np.where(tolls[first] > 0, self.capacity[first], self.minimum[first])
        income[first] = tolls[first] * limit
        return income


@kernel
def _fit(
    starts: Ints,
    volume: Floats,
    limits: tuple[Floats, Floats],
    data: Rows,
    aim: Floats,
    step: Floats,
    flows: Floats,
    tolls: Floats,
) -> None:
    # Unless a row has a limit of its own, the load is convex and piecewise linear in the toll, so
    # Newton's method ends exactly if it starts from too much load.
    cost, quadratic, minimum, capacity = data

    def softness(row: Any) -> float:
        return float(step[row] / (2 + quadratic[row] * step[row]) * (capacity[row] > minimum[row]))

    def wanted(row: Any, toll: float) -> float:
        return float((2 * aim[row] / step[row] - cost[row] - toll * volume[row]) * softness(row))

    for lane in range(len(starts) - 1):
        rows = range(np.uint64(starts[lane]), np.uint64(starts[lane + 1]))
        least_load = limits[0][starts[lane]]
        limit = limits[1][starts[lane]]
        toll = 0.0
        has_own_limits = False
        for row in rows:
            has_own_limits |= minimum[row] < capacity[row] < np.inf
        if has_own_limits:
            own = slice(starts[lane], starts[lane + 1])
            own_rows = cost[own], quadratic[own], minimum[own], capacity[own]
            tolls[own] = _fit_by_bisection(
                volume[own], least_load, limit, own_rows, aim[own], step[own], flows[own]
            )
            continue
        for attempt in range(len(rows) + 2):
            load = slope = 0.0
            for row in rows:
                load += volume[row] * flows[row]
            too_little = attempt == 0 and least_load > 0 and load < least_load
            if too_little:
                # As if no row had a minimum, which can only overshoot.
                limit = least_load
                load = 0.0
                for row in rows:
                    load += volume[row] * wanted(row, 0.0)
            elif load - limit <= 1e-14 * limit:
                break
            for row in rows:
                slope += (
                    volume[row] ** 2 * softness(row) * (too_little or flows[row] > minimum[row])
                )
            if slope == 0:
                break
            toll += (load - limit) / slope
            for row in rows:
                flows[row] = most(wanted(row, toll), minimum[row])
        for row in rows:
            tolls[row] = toll


@kernel
def _fit_by_bisection(
    volume: Floats,
    least_load: float,
    most_load: float,
    data: Rows,
    aim: Floats,
    step: Floats,
    flows: Floats,
) -> float:
    """The same for one lane whose rows may have any limits. Returns its toll."""
    cost, quadratic, minimum, capacity = data
    load = (volume * flows).sum()
    wanted = clip(load, least_load, most_load)
    if wanted == load:
        return 0.0
    softness = step / (2 + quadratic * step)
    bid = 2 * aim / step - cost
    highest = np.minimum(capacity, minimum + wanted / volume)

    def flow_at(row: int, toll: float) -> float:
        return clip((bid[row] - toll * volume[row]) * softness[row], minimum[row], highest[row])

    def load_at(toll: float) -> float:
        total = 0.0
        for row in range(len(flows)):
            total += volume[row] * flow_at(row, toll)
        return total

    low = ((bid - highest / softness) / volume).min()
    high = ((bid - minimum / softness) / volume).max()
    for _ in range(_BISECTIONS):
        middle = 0.5 * (low + high)
        if load_at(middle) >= wanted:
            low = middle
        else:
            high = middle
    # Between the flows at both ends, so that the load is met to rounding.
    spread = load_at(low) - load_at(high)
    share = clip((wanted - load_at(high)) / spread, 0.0, 1.0) if spread > 0 else 0.0
    for row in range(len(flows)):
        flows[row] = flow_at(row, high) + share * (flow_at(row, low) - flow_at(row, high))
    return high


@kernel
def _best_tolls(
    starts: Ints, volume: Floats, limits: tuple[Floats, Floats], data: Rows, gain: Floats
) -> Floats:
    cost, quadratic, minimum, limit = data
    tolls = np.zeros(len(gain))
    bidders = np.empty(len(gain), np.int64)
    for lane in range(len(starts) - 1):
        first = starts[lane]
        stop = starts[lane + 1]
        least_load = limits[0][first]
        wanted = limits[1][first]
        fixed = 0.0
        count = 0
        low = 0.0
        high = 0.0
        deepest = 0.0
        for row in range(first, stop):
            fixed += volume[row] * minimum[row]
            bid = (gain[row] - cost[row]) / volume[row]
            if bid > 0 or least_load > 0:
                bidders[count] = row
                high = max(high, bid)
                deepest = min(deepest, bid - quadratic[row] * limit[row] / volume[row])
                count += 1
        for attempt in range(_BISECTIONS):
            toll = 0.5 * (low + high) if attempt else 0.0
            load = fixed
            for row in bidders[:count]:
                net = gain[row] - cost[row] - toll * volume[row]
                if net > 0:
                    best = min(max(net / abs(quadratic[row]), minimum[row]), limit[row])
                    load += volume[row] * (best - minimum[row])
            if attempt == 0 and load < least_load:
                wanted = least_load
                low = deepest
            low, high = (toll, high) if load >= wanted else (low, toll)
            if low == high:
                break
        tolls[first:stop] = high
    return tolls
