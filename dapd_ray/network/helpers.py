"""The helper lanes and nodes that a lowering adds to a problem, gathered and joined to it once."""

from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np

from dapd_ray.problem.curves import Curves
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.sharing import Sharing
from dapd_ray.support.numerics.arrays import Array, Floats, Ints


class Role(IntEnum):
    """What a lane of the problem is for. Parts of split networks store these numbers."""

    LANE = 0
    THROUGHPUT = 1
    PRODUCTION = 2
    SHORTAGE = 3
    STOCK = 4
    BACKORDER = 5
    DELIVERY = 6
    # From a node to its mirror in another part.
    LINK = 7


# The components of a plan's cost, by their names in the summary.
COMPONENTS = {
    Role.LANE: "transport",
    Role.PRODUCTION: "production",
    Role.THROUGHPUT: "handling",
    Role.STOCK: "holding",
    Role.BACKORDER: "backorders",
    Role.SHORTAGE: "shortage",
}
_LANE_FIELDS = ("source", "target", "cost", "minimum", "capacity")


class Helpers:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._lanes: list[dict[str, Array]] = []
        self._nodes: list[tuple[Ints, Floats, Floats]] = []

    def add_nodes(self, owners: Ints, lo: Any, hi: Any) -> Ints:
        """One for each of these nodes of the user's. Returns their numbers."""
        first = self.problem.node_count + sum(len(added[0]) for added in self._nodes)
        self._nodes.append(
            (owners, np.broadcast_to(lo, len(owners)), np.broadcast_to(hi, len(owners)))
        )
        return first + np.arange(len(owners))

    def add_lanes(
        self,
        role: Role,
        owners: Ints,
        ends: tuple[Ints, Ints],
        *,
        cost: Any,
        capacity: Any = np.inf,
        minimum: Any = 0.0,
        volume: Any = 1.0,
        joins_last: Any = False,
        own_capacity: Any = np.inf,
    ) -> None:
        """With commodities, a lane that `joins_last` shares the capacity of the one before it.

        Its `own_capacity` then limits it alone.
        """
        columns = dict(zip(_LANE_FIELDS, (*ends, cost, minimum, capacity), strict=True))
        columns |= {"role": role, "owner": owners, "volume": volume, "joins_last": joins_last}
        columns["own_capacity"] = own_capacity
        self._lanes.append({key: np.broadcast_to(v, len(owners)) for key, v in columns.items()})

    def lane_column(self, name: str) -> Any:
        return np.concatenate([np.empty(0, np.int32), *(added[name] for added in self._lanes)])

    def node_owners(self) -> Ints:
        return np.concatenate([np.empty(0, np.int32), *(added[0] for added in self._nodes)])

    def joined(self) -> Problem:
        problem = self.problem
        count = len(self.lane_column("role"))
        if not count:
            return problem
        added = {name: self.lane_column(name) for name in _LANE_FIELDS}
        if curves := problem.curves:
            flat = Curves.none(count)
            parts = (
                np.r_[getattr(curves, n), getattr(flat, n)]
                for n in ("congestion", "power", "function")
            )
            curves = Curves(*parts, curves.functions)  # type: ignore[call-arg]
        if sharing := problem.sharing:
            groups = sharing.group[-1] + np.cumsum(
                1 - self.lane_column("joins_last"), dtype=np.int32
            )
            sharing = Sharing(
                np.r_[sharing.group, groups],
                np.r_[sharing.volume, self.lane_column("volume")],
                np.pad(sharing.minimum, (0, count)),
                np.r_[sharing.capacity, added["capacity"]],
            )
            added["capacity"] = self.lane_column("own_capacity")
        origin = np.r_[np.arange(problem.node_count), self.node_owners()]
        return replace(
            problem,
            **{name: np.r_[getattr(problem, name), values] for name, values in added.items()},
            quadratic=np.pad(problem.quadratic, (0, count)),
            min_inflow=np.concatenate([problem.min_inflow, *(node[1] for node in self._nodes)]),
            max_inflow=np.concatenate([problem.max_inflow, *(node[2] for node in self._nodes)]),
            curves=curves,
            sharing=sharing,
            layer=None if problem.layer is None else problem.layer[origin],
            site=None if problem.site is None else problem.site[origin],
        )
