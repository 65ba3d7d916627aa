"""Convex costs beyond the quadratic."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dapd_ray.support.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class ConvexCost:
    """A convex cost of one's own. Both functions map an array of flows to an array."""

    value: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


@dataclass(frozen=True)
class Curves:
    """Further costs, one entry a lane: congestion·x^power, and a function of the user's own."""

    congestion: Floats
    power: Floats
    # A place in `functions`, or −1.
    function: Ints
    functions: tuple[ConvexCost, ...] = ()

    @staticmethod
    def none(lanes: int) -> "Curves":
        return Curves(np.zeros(lanes), np.full(lanes, 2.0), np.full(lanes, -1, np.int32))

    def __getitem__(self, chosen: Ints | slice) -> "Curves":
        return Curves(
            self.congestion[chosen], self.power[chosen], self.function[chosen], self.functions
        )

    def value(self, flows: Floats) -> Floats:
        values = self.congestion * flows.clip(min=0) ** self.power
        return self._add_own(values, flows, [own.value for own in self.functions])

    def slope(self, flows: Floats) -> Floats:
        slopes = self.congestion * self.power * flows.clip(min=0) ** (self.power - 1)
        return self._add_own(slopes, flows, [own.slope for own in self.functions])

    def _add_own(
        self, total: Floats, flows: Floats, functions: list[Callable[[Floats], Floats]]
    ) -> Floats:
        for number, function in enumerate(functions):
            if (lanes := self.function == number).any():
                total[lanes] += function(flows[lanes])
        return total
