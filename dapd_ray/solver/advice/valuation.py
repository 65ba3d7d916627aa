"""Marginal values on the lowered problem: exact where that is cheap, and otherwise estimated."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dapd_ray.algorithms.block import Point
from dapd_ray.algorithms.dapd_dr.pivoting import Pivoting
from dapd_ray.problem.components import components_of
from dapd_ray.problem.graph import net_inflow
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.scales import Scales
from dapd_ray.solver.advice.margins import Margins, Rounding
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, sum_by

# Up to so many lanes, pivots and searches take a fraction of a second.
MOST_LANES = 100_000
# As shares of the flows and the prices in question: what pivots leave, and what agents do.
_ROUNDING = 1e-11
_AGENTS_ERROR = 1e-5


class Estimates:
    """Going by the agents' prices as they are, which at a tie are any that fit."""

    is_exact = False

    def __init__(self, problem: Problem, point: Point, scales: Scales) -> None:
        self._problem = problem
        self._flows, self._prices = point
        self._scales = scales

    @property
    def prices(self) -> Floats:
        return self._prices

    @property
    def can_get_more(self) -> Bools:
        return np.ones(len(self._prices), bool)

    def is_full(self, lanes: Ints) -> Bools:
        return self._problem.lanes.is_full(self._flows)[lanes]

    def is_used_up(self, nodes: Ints) -> Bools:
        lo = self._problem.min_inflow[nodes]
        spare = net_inflow(self._problem, self._flows)[nodes] - lo
        return np.isfinite(lo) & (spare <= 1e-6 * np.abs(lo))

    def lane_duals(self, lanes: Ints) -> Floats:
        """What these lanes' capacities are worth at the prices. No true saving is greater."""
        return self._lane_duals[lanes]

    def supply_duals(self, nodes: Ints) -> Floats:
        return np.where(self.is_used_up(nodes), self._prices[nodes].clip(min=0), 0.0)

    def lane_savings(self, lanes: Ints) -> Floats:
        return self.lane_duals(lanes)

    def supply_savings(self, nodes: Ints) -> Floats:
        """Where all supply is used up, its prices may all be too high by the same amount."""
        problem = self._problem
        lo = problem.min_inflow
        is_open = problem.capacity > 0
        count, part = components_of(problem.source, problem.target, is_open, problem.node_count)
        suppliers = np.r_[np.flatnonzero((lo < 0) & (lo < problem.max_inflow)), nodes]
        floor = np.full(count, np.inf)
        np.minimum.at(floor, part[suppliers], self._prices[suppliers].clip(min=0))
        return (self.supply_duals(nodes) - floor[part[nodes]]).clip(min=0)

    @cached_property
    def _gain(self) -> Floats:
        return self._prices[self._problem.target] - self._prices[self._problem.source]

    @cached_property
    def _lane_duals(self) -> Floats:
        return self._problem.lanes.capacity_values(
            self._flows, self._gain, self._scales.implied_capacity
        )


class OneSidedEstimates(Estimates):
    """With ties settled by searching the plan, as if its marginal costs and tolls were fixed."""

    @property
    def prices(self) -> Floats:
        return self._margins.prices

    @property
    def can_get_more(self) -> Bools:
        return self._margins.can_get_more

    def lane_savings(self, lanes: Ints) -> Floats:
        problem = self._problem
        if problem.sharing:
            return self.lane_duals(lanes)
        cost = problem.lanes.marginal_cost(self._flows)[lanes]
        savings = self._margins.savings(problem.source[lanes], problem.target[lanes], cost)
        return np.where(self.is_full(lanes), savings, 0.0)

    def supply_savings(self, nodes: Ints) -> Floats:
        return self._margins.supply_savings(nodes)

    @cached_property
    def _margins(self) -> Margins:
        problem = self._problem
        scales = self._scales
        unit_costs = problem.lanes.marginal_cost(self._flows)
        if sharing := problem.sharing:
            tolls = problem.lanes.within(scales.implied_capacity).tolls(self._gain)
            unit_costs += tolls * sharing.volume
            problem = replace(problem, capacity=problem.lanes.own_limit())
        return Margins(problem, unit_costs, self._flows, self._prices, self._rounding)

    @property
    def _rounding(self) -> Rounding:
        return _rounding(self._problem, self._flows, self._prices, self._scales, _AGENTS_ERROR)


class ExactValues(OneSidedEstimates):
    """From an exact optimum of plain lanes with linear costs."""

    is_exact = True

    def saving_if_raised(self, lanes: Ints, steps: Floats, nodes: Ints) -> float:
        """If these lanes' capacities rose by these steps, and these supplies by 1, all at once."""
        problem = self._problem
        capacity = problem.capacity.copy()
        capacity[lanes] += steps
        lo = problem.min_inflow.copy()
        lo[nodes] -= 1
        raised = replace(problem, capacity=capacity, min_inflow=lo)
        flows, _ = _optimum(raised, (self._flows, self._prices), self._scales) or (
            self._flows,
            None,
        )
        return max(float((problem.cost * (self._flows - flows)).sum()), 0.0)

    @property
    def _rounding(self) -> Rounding:
        return _rounding(self._problem, self._flows, self._prices, self._scales, _ROUNDING)


def valuation_of(problem: Problem, point: Point, scales: Scales) -> Estimates:
    """The best that can be had cheaply for a plan that is optimal within the tolerance.

    That plan may miss the optimum by enough to misprice a small site, so the exact values come from
    a copy that is pivoted to the end. The plan itself stays as the agents made it.
    """
    if problem.lane_count > MOST_LANES:
        return Estimates(problem, point, scales)
    if (
        problem.lanes.linear
        and not problem.sharing
        and (optimum := _optimum(problem, point, scales))
    ):
        return ExactValues(problem, optimum, scales)
    return OneSidedEstimates(problem, point, scales)


def _optimum(problem: Problem, start: Point, scales: Scales) -> Point | None:
    pivoting = Pivoting(
        lanes=problem.lanes,
        target=problem.target,
        source=problem.source,
        bounds=(problem.min_inflow, problem.max_inflow),
        start=start,
        flow_scale=scales.flow,
        price_scale=scales.price,
    )
    while not pivoting.has_ended:
        pivoting.step()
    return pivoting.optimum


def _rounding(
    problem: Problem, flows: Floats, prices: Floats, scales: Scales, share: float
) -> Rounding:
    volume = sum_by(
        np.r_[problem.source, problem.target], np.tile(np.abs(flows), 2), problem.node_count
    )
    at_nodes = share * volume + _ROUNDING * scales.flow
    return Rounding(
        on_lanes=np.minimum(at_nodes[problem.source], at_nodes[problem.target]),
        at_nodes=at_nodes,
        price=_ROUNDING * scales.price + 1e-14 * float(np.abs(prices).max()),
    )
