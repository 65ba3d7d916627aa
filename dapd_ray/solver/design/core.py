"""Some of a model's columns with their ties, as a problem for the agents.

A choice's column counts the flow that it lets through, so that it is like a lane.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dapd_ray.algorithms.block import Point
from dapd_ray.problem.problem import Problem, Rows, problem_of
from dapd_ray.problem.scales import Scales
from dapd_ray.runtime.state import WarmStart
from dapd_ray.solver.design.bound import Relaxed
from dapd_ray.solver.design.model import Model
from dapd_ray.support.numerics.arrays import Bools, Floats, sum_by


def choice_sizes(model: Model) -> Floats:
    """About how much passes each candidate when it is open."""
    column, candidate = model.ties
    by_ties = sum_by(candidate, model.problem.capacity[column], len(model.choices))
    by_gates = model.problem.sparse_matrix[model.gate_rows][:, model.flow_count :].sum(axis=0)
    size = np.where(by_gates > 0, np.minimum(by_gates, by_ties), by_ties)
    filled = model.choices.filled
    vehicle = np.diff(filled.indptr) / np.maximum(filled.sum(axis=1), np.finfo(float).tiny)
    return np.where(size > 0, size, np.where(vehicle > 0, vehicle, 1.0))


class Core:
    def __init__(self, model: Model, is_held: Bools) -> None:
        """It holds every choice."""
        self._model = model
        self._size = choice_sizes(model)
        self._columns = np.flatnonzero(is_held)
        self._ties = np.flatnonzero(is_held[model.ties.column])
        self._unit = np.r_[np.ones(model.flow_count), self._size][self._columns]
        self._choices = slice(len(self._columns) - len(self._size), None)
        self.problem = self._problem()
        self.scales = self._scales()

    def start_at(self, point: Relaxed) -> WarmStart:
        prices = np.r_[point.prices, point.tie_prices[self._ties]]
        return WarmStart(point.flows[self._columns] * self._unit, prices)

    def read(self, own: Point, point: Relaxed) -> bool:
        """Writes the agents' point into the model's, unless it has overflowed."""
        flows, prices = own
        if not (np.isfinite(flows).all() and np.isfinite(prices).all()):
            return False
        point.flows[self._columns] = flows / self._unit
        point.prices[:], point.tie_prices[self._ties] = np.split(prices, [len(point.prices)])
        return True

    def with_choices(self, least: Floats, most: Floats, cost_factor: Floats) -> Problem:
        problem = self.problem
        flows = slice(self._choices.start)
        return replace(
            problem,
            cost=np.r_[problem.cost[flows], problem.cost[self._choices] * cost_factor],
            minimum=np.r_[problem.minimum[flows], least * self._size],
            capacity=np.r_[problem.capacity[flows], most * self._size],
        )

    def _problem(self) -> Problem:
        whole = self._model.problem
        unit = self._unit
        matrix = sparse.vstack([whole.sparse_matrix, self._model.tie_rows(self._ties)], "csc")
        rows = Rows(
            matrix[:, self._columns] @ sparse.diags_array(1 / unit),
            np.pad(whole.min_inflow, (0, len(self._ties))),
            np.pad(whole.max_inflow, (0, len(self._ties)), constant_values=np.inf),
        )
        lanes = whole.lanes[self._columns]
        lanes = replace(
            lanes,
            cost=lanes.cost / unit,
            minimum=lanes.minimum * unit,
            capacity=lanes.capacity * unit,
        )
        return problem_of(rows, lanes, whole.target[self._columns], whole.name)

    def _scales(self) -> Scales:
        """A candidate has many ports, and so each must weigh less than a lane's."""
        scales = Scales.of(self.problem)
        ports = np.diff(self.problem.sparse_matrix.indptr)[self._choices].clip(min=1)
        scales.span[self._choices] = self._size * np.sqrt(ports)
        return scales
