"""Why a network has no plan: who is short, by how much, and behind which lanes or suppliers."""

from dataclasses import dataclass, replace

import numpy as np

from dapd_ray.problem.problem import Problem
from dapd_ray.solver.repair.balancing import Repair, has_whole_plan
from dapd_ray.support.numerics.arrays import Bools, Floats


@dataclass(frozen=True)
class Bottleneck:
    """A plan that serves as much as any can, and the cut which proves that none serves more."""

    problem: Problem
    flows: Floats
    inflow: Floats
    # Nodes among which no more can be brought in, and from which no more can be sent out.
    starved: Bools
    flooded: Bools
    # False if even serving nobody breaks a rule: the lanes' minimums cannot all be kept.
    relaxable: bool

    @property
    def shortage(self) -> Floats:
        return np.where(self.starved, self.problem.min_inflow - self.inflow, 0.0).clip(min=0)

    @property
    def surplus(self) -> Floats:
        return np.where(self.flooded, self.inflow - self.problem.max_inflow, 0.0).clip(min=0)

    @property
    def full_lanes(self) -> Bools:
        return self._entering(self.starved) | self._entering(~self.flooded)

    @property
    def forced_lanes(self) -> Bools:
        """Lanes whose minimum takes goods from the starved, or brings them to the flooded."""
        crossing = self._entering(~self.starved) | self._entering(self.flooded)
        return crossing & (self.problem.minimum != 0)

    @property
    def empty_suppliers(self) -> Bools:
        return self.starved & (self.problem.min_inflow < 0)

    def best_service(self) -> Problem:
        """The network whose plans are exactly those that serve as much as possible.

        All of them fill the same cut, and differ only in who behind it goes short.
        """
        problem = self.problem
        lo = self.problem.min_inflow
        hi = self.problem.max_inflow
        emptied = self._entering(~self.starved) | self._entering(self.flooded)
        return replace(
            problem,
            minimum=np.where(self.full_lanes, problem.capacity, problem.minimum),
            capacity=np.where(emptied, problem.minimum, problem.capacity),
            min_inflow=np.where(self.starved, lo.clip(max=0), np.where(self.flooded, hi, lo)),
            max_inflow=np.where(self.flooded, hi.clip(min=0), np.where(self.starved, lo, hi)),
        )

    def _entering(self, nodes: Bools) -> Bools:
        return nodes[self.problem.target] & ~nodes[self.problem.source]


def find_bottleneck(problem: Problem, flows: Floats | None = None) -> Bottleneck | None:
    """Decide by a maximum flow whether any plan exists. Starting near one only saves time."""
    flows = np.zeros(problem.lane_count) if flows is None else flows
    repair = Repair(problem, flows, has_whole_plan(problem))
    lo = problem.min_inflow
    hi = problem.max_inflow
    # First move every shortage to a retailer and every surplus back to a supplier.
    unmovable = len(repair.enforce(1.0, lo.clip(max=0))) + len(repair.enforce(-1.0, hi.clip(min=0)))
    starved, flooded = np.zeros((2, problem.node_count), bool)
    starved[repair.enforce(1.0, lo)] = True
    flooded[repair.enforce(-1.0, hi)] = True
    if not (starved.any() or flooded.any()):
        return None
    return Bottleneck(problem, repair.flows, repair.inflow, starved, flooded, not unmovable)
