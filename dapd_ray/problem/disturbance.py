"""Data that moves during a run: noise in what agents read, and drift in what is true."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dapd_ray.problem.lanes import Lanes
from dapd_ray.problem.problem import Problem
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints
from dapd_ray.support.numerics.draws import stream, uniform
from dapd_ray.support.settings import Settings


@dataclass(frozen=True)
class Movable:
    """Which of a problem's data are demands and capacities."""

    # The demand in each row's bounds, and the size of the limit in its lower one.
    demand: Floats
    limit: Floats
    # Whether a column's upper limit is a capacity, and not a supply or a demand.
    has_capacity: Bools

    def of(self, lanes: Ints, nodes: Ints, mirrors: int) -> "Movable":
        """For a block with these, and so many mirrors."""
        demand, limit = (
            np.pad(values[nodes], (0, mirrors)) for values in (self.demand, self.limit)
        )
        return Movable(demand, limit, self.has_capacity[lanes])


class Data(NamedTuple):
    """All that can move, in a problem or in a block."""

    cost: Floats
    capacity: Floats
    shared_capacity: Floats
    min_inflow: Floats
    max_inflow: Floats

    @staticmethod
    def of(lanes: Lanes, min_inflow: Floats, max_inflow: Floats) -> "Data":
        shared = lanes.sharing.capacity if lanes.sharing else np.empty(0)
        return Data(lanes.cost, lanes.capacity, shared, min_inflow, max_inflow)


class Disturbance:
    """Scales each datum by 1 + drift·sin(2πk/period + its own phase), and by 1 ± noise."""

    def __init__(self, settings: Settings, *, noisy: bool) -> None:
        self._settings = settings
        self._cost_noise = settings.cost_noise if noisy else 0.0
        self._demand_noise = settings.demand_noise if noisy else 0.0
        self.active = bool(settings.drifts or self._cost_noise or self._demand_noise)

    def moved(
        self, given: Data, lanes: Lanes, movable: Movable, ids: tuple[Ints, Ints], tick: int
    ) -> Data:
        """`ids` are the network's numbers of the lanes and of the nodes."""
        settings = self._settings
        lane_ids, node_ids = ids
        cost = given.cost * self._factor(
            "cost", settings.cost_drift, self._cost_noise, lane_ids, tick
        )
        demand = self._factor("demand", settings.demand_drift, self._demand_noise, node_ids, tick)
        lo, hi = (bound + (demand - 1) * movable.demand for bound in given[-2:])
        if not (drift := settings.capacity_drift):
            return given._replace(cost=cost, min_inflow=lo, max_inflow=hi)
        lo -= (self._factor("limit", drift, 0.0, node_ids, tick) - 1) * movable.limit
        own = np.where(
            movable.has_capacity, self._factor("capacity", drift, 0.0, lane_ids, tick), 1
        )
        shared = given.shared_capacity
        if sharing := lanes.sharing:
            least = np.maximum(sharing.minimum, sharing.load(lanes.minimum))
            of_lane = self._factor("shared", drift, 0.0, sharing.group.astype(np.uint32), tick)
            shared = np.maximum(shared * np.where(movable.has_capacity, of_lane, 1), least)
        capacity = np.maximum(given.capacity * own, lanes.minimum)
        return Data(cost, capacity, shared, np.minimum(lo, hi), hi)

    def problem_at(self, problem: Problem, movable: Movable, tick: int) -> Problem:
        lanes = np.arange(problem.lane_count, dtype=np.uint32)
        nodes = np.arange(problem.node_count, dtype=np.uint32)
        given = Data.of(problem.lanes, problem.min_inflow, problem.max_inflow)
        now = self.moved(given, problem.lanes, movable, (lanes, nodes), tick)
        return replace(
            problem,
            cost=now.cost,
            capacity=now.capacity,
            min_inflow=now.min_inflow,
            max_inflow=now.max_inflow,
            sharing=problem.sharing and replace(problem.sharing, capacity=now.shared_capacity),
        )

    def _factor(self, datum: str, drift: float, noise: float, ids: Ints, tick: int) -> Floats:
        seed = self._settings.seed
        factor = np.ones(len(ids))
        if drift:
            turns = tick / self._settings.drift_period + uniform(stream(seed, datum), ids, 0)
            factor += drift * np.sin(2 * np.pi * turns)
        if noise:
            factor *= 1 + noise * (2 * uniform(stream(seed, f"{datum} noise"), ids, tick) - 1)
        return factor
