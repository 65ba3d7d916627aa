"""The test that a plan must pass to be called optimal.

The cost must be within the tolerance of the bound, relative to the cost: in the whole network, and
in each component on its own. An optimum of zero has no relative gap, so a cost and a bound that are
both zero to rounding pass as well.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dapd_ray.problem.certificate import Certificate, PricedLanes, PricedNodes, certify, priced
from dapd_ray.problem.components import Components
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.scales import Scales
from dapd_ray.support.numerics.arrays import Bools, Floats

# Rounding, as shares of the costs and earnings that cancel, and of the most that could be earned.
_OF_TURNOVER = 1e-11
_OF_EARNINGS = 1e-13


class Optimality(NamedTuple):
    certificate: Certificate
    # The largest gap or violation, of the whole or of any component.
    error: float
    # Whether the whole, or a component that has costs, passed as zero to rounding.
    used_floor: bool


def optimality(
    problem: Problem, flows: Floats, prices: Floats, scales: Scales, tolerance: float
) -> Optimality:
    whole = certify(problem, flows, prices, scales)
    parts = problem.components
    near_zero = abs(whole.cost) <= _OF_TURNOVER * _turnover(problem, flows)
    if not near_zero and (parts.number == 1 or whole.error > tolerance):
        return Optimality(whole, whole.error, False)
    sums = component_sums(parts, *priced(problem, flows, prices, scales.implied_capacity))
    found = judged_whole([judged(sums, scales.demand)], scales.demand)
    whole = replace(whole, lower_bound=found.certificate.lower_bound, gap=found.certificate.gap)
    return Optimality(whole, max(whole.error, found.error), found.used_floor)


class Judged(NamedTuple):
    """Some components' sums added up, and the worst of their errors."""

    total: Floats
    error: float
    used_floor: bool


def component_sums(parts: Components, lanes: PricedLanes, nodes: PricedNodes) -> Floats:
    """Six sums for each component, in the order in which `judged` reads them."""
    model, at, flows, _ = lanes
    lo, hi, inflow, _ = nodes
    costs = model.costs(flows)
    unpriced = lanes._replace(gain=np.zeros(len(flows)))
    every_node = slice(len(lo))
    at_nodes = nodes.bound_terms()
    return np.array(
        [
            parts.sums(at, costs),
            parts.sums(at, np.abs(costs)),
            parts.sums(at, lanes.bound_terms()) + parts.sums(every_node, at_nodes),
            # Prices of zero prove a bound too, and an exact one where no cost is negative.
            parts.sums(at, unpriced.bound_terms()),
            parts.sums(every_node, np.square(inflow - inflow.clip(lo, hi))),
            parts.sums(every_node, np.square(lo.clip(min=0))),
        ]
    )


def judged(sums: Floats, demand: float) -> Judged:
    """`demand` is the size of the whole network's, which serves a component that has none."""
    cost, turnover, at_prices, unpriced, imbalance, needed = sums
    bound = np.maximum(at_prices, unpriced)
    earnings = np.where(np.isfinite(unpriced), np.abs(unpriced), 0.0)
    gaps, floored = _gaps(cost, bound, turnover, earnings)
    violations = np.sqrt(imbalance) / np.where(needed > 0, np.sqrt(needed), demand)
    total = np.array([cost, bound, turnover, earnings, imbalance]).sum(axis=1)
    error = float(np.max([gaps, violations], initial=0.0))
    return Judged(total, error, bool((floored & (turnover > 0)).any()))


def judged_whole(groups: Sequence[Judged], demand: float) -> Optimality:
    total = np.sum([group.total for group in groups], axis=0)
    (gap,), (floored,) = _gaps(*total[:4, None])
    imbalance = float(np.sqrt(total[4]))
    whole = Certificate(float(total[0]), float(total[1]), float(gap), imbalance / demand, imbalance)
    errors = [whole.error, *(group.error for group in groups)]
    used_floor = bool(floored) or any(group.used_floor for group in groups)
    return Optimality(whole, float(np.nan_to_num(errors, nan=np.inf).max()), used_floor)


def _turnover(problem: Problem, flows: Floats) -> float:
    """Costs and earnings added up without their signs, or 0 where none can cancel."""
    can_cancel = problem.curves or min(problem.cost.min(), problem.minimum.min()) < 0
    return float(np.abs(problem.lanes.costs(flows)).sum()) if can_cancel else 0.0


def _gaps(cost: Floats, bound: Floats, turnover: Floats, earnings: Floats) -> tuple[Floats, Bools]:
    rounding = _OF_TURNOVER * turnover + _OF_EARNINGS * earnings
    floored = (np.abs(cost) <= _OF_TURNOVER * turnover) & (np.abs(bound) <= rounding)
    size = np.where(floored, turnover + earnings, np.abs(np.where(cost == 0, bound, cost)))
    return np.abs(cost - bound) / np.where(size > 0, size, 1.0), floored
