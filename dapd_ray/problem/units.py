"""Other units for a problem's columns and rows. All are powers of two, so nothing is rounded."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from dapd_ray.problem.disturbance import Movable
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.scales import Hints, Scales
from dapd_ray.support.numerics.arrays import Floats


@dataclass(frozen=True)
class Units:
    """How many of its own units each column's new unit holds, and each row's.

    A plain column that has the unit of both its rows stays plain. Without any, nothing changes.
    """

    of_columns: Floats | None = None
    of_rows: Floats | None = None
    # About what a new unit of any row is worth, where that is known.
    price: float | None = None

    def __bool__(self) -> bool:
        return self.of_columns is not None

    def problem(self, problem: Problem) -> Problem:
        unit, of_rows = self.of_columns, self.of_rows
        if unit is None or of_rows is None:
            return problem
        own = problem.coefficients
        ends = np.array([problem.target, problem.source])
        at_ends = own.at_ends(problem.lane_count) * unit / of_rows[ends]
        is_general = (at_ends[0] != 1) | (at_ends[1] != -1)
        is_general[own.general] = True
        general = np.flatnonzero(is_general).astype(np.int32)
        curves = problem.curves
        sharing = problem.sharing
        return replace(
            problem,
            cost=problem.cost * unit,
            quadratic=problem.quadratic * unit**2,
            minimum=problem.minimum / unit,
            capacity=problem.capacity / unit,
            min_inflow=problem.min_inflow / of_rows,
            max_inflow=problem.max_inflow / of_rows,
            curves=curves and replace(curves, congestion=curves.congestion * unit**curves.power),
            sharing=sharing and replace(sharing, volume=sharing.volume * unit),
            coefficients=replace(
                own,
                general=general,
                at_target=at_ends[0, general],
                at_source=at_ends[1, general],
                value=own.value * unit[own.lane] / of_rows[own.node],
            ),
            units_digest=hashlib.sha256(np.r_[unit, of_rows].astype("<f8").data).digest(),
        )

    @property
    def inverse(self) -> "Units":
        if self.of_columns is None or self.of_rows is None:
            return self
        return Units(1 / self.of_columns, 1 / self.of_rows)

    def flows(self, flows: Floats) -> Floats:
        return flows if self.of_columns is None else flows / self.of_columns

    def amounts(self, at_rows: Floats) -> Floats:
        return at_rows if self.of_rows is None else at_rows / self.of_rows

    def prices(self, prices: Floats) -> Floats:
        return self.inverse.amounts(prices)

    def point(self, point: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        return self.flows(point[0]), self.prices(point[1])

    def hints(self, hints: Hints | None) -> Hints | None:
        return hints and Hints(self.flows(hints.most), self.flows(hints.usual))

    def scales(self, scales: Scales) -> Scales:
        """Only what they say of each column."""
        capacity = self.flows(scales.implied_capacity)
        return replace(scales, implied_capacity=capacity, span=self.flows(scales.span))

    def movable(self, movable: Movable) -> Movable:
        demand = self.amounts(movable.demand)
        return replace(movable, demand=demand, limit=self.amounts(movable.limit))


def power_of_two(sizes: Floats) -> Floats:
    """The nearest, or 1 where there is no size."""
    return np.exp2(np.log2(sizes, where=sizes > 0, out=np.zeros(len(sizes))).round())
