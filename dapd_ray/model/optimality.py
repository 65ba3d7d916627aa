"""The test that a plan must pass to be called optimal.

The cost must be within the tolerance of the bound, relative to the cost: in the whole network, and
in each component on its own. An optimum of zero has no relative gap, so a cost and a bound that are
both zero to rounding pass as well.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dapd_ray._arrays import Bools, Floats
from dapd_ray.model.certificate import Certificate, certify, usable_prices
from dapd_ray.model.graph import net_inflow, required_inflow
from dapd_ray.model.problem import Problem
from dapd_ray.model.scales import Scales

# Rounding, as shares of the costs and earnings that cancel, and of the most that could be earned.
_OF_TURNOVER, _OF_EARNINGS = 1e-11, 1e-13


class Optimality(NamedTuple):
    certificate: Certificate
    # The largest gap or violation, of the whole or of any component.
    error: float
    # Whether the whole, or a component that has costs, passed as zero to rounding.
    used_floor: bool


def optimality(
    problem: Problem, flows: Floats, prices: Floats, scales: Scales, tolerance: float
) -> Optimality:
    whole, parts = certify(problem, flows, prices, scales), problem.components
    near_zero = abs(whole.cost) <= _OF_TURNOVER * _turnover(problem, flows)
    if not near_zero and (parts.number == 1 or whole.error > tolerance):
        return Optimality(whole, whole.error, False)
    lanes = replace(problem.lanes, capacity=scales.implied_capacity)
    lo, hi, at = problem.min_inflow, problem.max_inflow, problem.target

    def with_total(sums: Floats) -> Floats:
        return np.append(sums, sums.sum())

    def norms(values: Floats) -> Floats:
        return np.sqrt(parts.sums(slice(None), np.square(values)))

    prices, costs = usable_prices(prices, lo, hi), lanes.costs(flows)
    at_nodes = prices * np.where(prices > 0, lo, np.where(prices < 0, hi, 0.0))
    bound = parts.sums(at, lanes.least_net_costs(prices[at] - prices[problem.source]))
    # Prices of zero prove a bound too, and an exact one where no cost is negative.
    unpriced = parts.sums(at, lanes.least_net_costs(np.zeros(len(flows))))
    bound = with_total(np.maximum(bound + parts.sums(slice(None), at_nodes), unpriced))
    cost, turnover = (with_total(parts.sums(at, terms)) for terms in (costs, np.abs(costs)))
    gaps, floored = _gaps(cost, bound, turnover, with_total(np.abs(unpriced)))

    inflow, demand = net_inflow(problem, flows), norms(required_inflow(problem).clip(min=0))
    violations = norms(inflow - inflow.clip(lo, hi)) / np.where(demand > 0, demand, scales.demand)
    whole = replace(whole, lower_bound=float(bound[-1]), gap=float(gaps[-1]))
    error = max(whole.error, gaps.max(), violations.max())
    return Optimality(whole, float(error), bool(floored[-1] or (floored & (turnover > 0)).any()))


def _turnover(problem: Problem, flows: Floats) -> float:
    """Costs and earnings added up without their signs, or 0 where none can cancel."""
    can_cancel = problem.curves or min(problem.cost.min(), problem.minimum.min()) < 0
    return float(np.abs(problem.lanes.costs(flows)).sum()) if can_cancel else 0.0


def _gaps(cost: Floats, bound: Floats, turnover: Floats, earnings: Floats) -> tuple[Floats, Bools]:
    rounding = _OF_TURNOVER * turnover + _OF_EARNINGS * earnings
    floored = (np.abs(cost) <= _OF_TURNOVER * turnover) & (np.abs(bound) <= rounding)
    size = np.where(floored, turnover + earnings, np.abs(np.where(cost == 0, bound, cost)))
    return np.abs(cost - bound) / np.where(size > 0, size, 1.0), floored
