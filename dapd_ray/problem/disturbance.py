"""Data that moves during a run: noise in what agents read, and drift in what is true."""

from dataclasses import replace

import numpy as np

from dapd_ray.problem.problem import Problem
from dapd_ray.support.numerics.arrays import Floats, Ints
from dapd_ray.support.numerics.draws import stream, uniform
from dapd_ray.support.settings import Settings


class Disturbance:
    """Scales each datum by 1 + drift·sin(2πk/period + its own phase), and by 1 ± noise."""

    def __init__(self, settings: Settings, *, noisy: bool) -> None:
        self._settings = settings
        self._cost_noise = settings.cost_noise if noisy else 0.0
        self._demand_noise = settings.demand_noise if noisy else 0.0
        self.active = bool(settings.drifts or self._cost_noise or self._demand_noise)

    def cost(self, cost: Floats, lanes: Ints, tick: int) -> Floats:
        return cost * self._factor("cost", self._settings.cost_drift, self._cost_noise, lanes, tick)

    def capacity(self, capacity: Floats, minimum: Floats, lanes: Ints, tick: int) -> Floats:
        factor = self._factor("capacity", self._settings.capacity_drift, 0.0, lanes, tick)
        return np.maximum(capacity * factor, minimum)

    def min_inflow(self, lo: Floats, hi: Floats, nodes: Ints, tick: int) -> Floats:
        """Only retailers' demands move: exact balances would have to move in step."""
        factor = self._factor(
            "demand", self._settings.demand_drift, self._demand_noise, nodes, tick
        )
        return np.where((lo > 0) & (hi == np.inf), lo * factor, lo)

    def problem_at(self, problem: Problem, tick: int) -> Problem:
        lanes = np.arange(problem.lane_count, dtype=np.uint32)
        nodes = np.arange(problem.node_count, dtype=np.uint32)
        return replace(
            problem,
            cost=self.cost(problem.cost, lanes, tick),
            capacity=self.capacity(problem.capacity, problem.minimum, lanes, tick),
            min_inflow=self.min_inflow(problem.min_inflow, problem.max_inflow, nodes, tick),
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
