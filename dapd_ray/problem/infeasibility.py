"""The proof that a problem has no plan.

With every cost set to zero, any plan costs 0. Prices whose lower bound is above 0 therefore rule
out every plan. A cut is such a proof too, with a price of 1 behind it and of 0 elsewhere.
"""

from dataclasses import replace

import numpy as np

from dapd_ray.problem.bounds import implied_capacity
from dapd_ray.problem.certificate import PricedLanes, PricedNodes, priced
from dapd_ray.problem.problem import Problem
from dapd_ray.support.numerics.arrays import Floats

# The bound must be this share of its terms' sizes. Rounding reaches about a thousandth of that.
_BEYOND_ROUNDING = 1e-12
# As a share of the largest price.
_DUST = 1e-4


def without_costs(problem: Problem) -> Problem:
    nothing = np.zeros(problem.lane_count)
    return replace(problem, cost=nothing, quadratic=nothing, curves=None)


def proves_no_plan(problem: Problem, prices: Floats, flows: Floats | None = None) -> bool:
    """The bound comes from the problem's own data, so no error in the prices can make it false.

    `flows` only show which limits are far off.
    """
    largest = np.abs(prices).max()
    if not 0 < largest < np.inf:
        return False
    problem = without_costs(problem)
    flows = problem.minimum if flows is None else flows
    capacity = implied_capacity(problem)
    prices = prices / largest
    # Round a loop that loses or gains goods only 0 will do, and mending drives any dust off.
    attempts = prices, np.where(np.abs(prices) > _DUST, prices, 0.0)
    return any(is_proof(proof_sums(*priced(problem, flows, each, capacity))) for each in attempts)


def proof_sums(lanes: PricedLanes, nodes: PricedNodes) -> Floats:
    """The bound of columns without costs, and the size of its terms. Parts' sums add up."""
    on_lanes = lanes.bound_terms()
    at_nodes = nodes.bound_terms()
    gaining = lanes.gain > 0
    most_gained = lanes.gain[gaining] @ lanes.lanes.capacity[gaining]
    # A gain that is only rounding comes from prices that cancel, and those may be the largest.
    forced = lanes.lanes.minimum.clip(min=0).sum()
    forced += np.abs(np.clip(0.0, nodes.min_inflow, nodes.max_inflow)).sum()
    forced += sharing.minimum.sum() if (sharing := lanes.lanes.sharing) else 0.0
    size = np.abs(on_lanes).sum() + np.abs(at_nodes).sum() + most_gained
    size += forced * np.abs(nodes.prices).max(initial=0.0)
    return np.array([on_lanes.sum() + at_nodes.sum(), size])


def is_proof(sums: Floats) -> bool:
    bound, size = sums
    return bool(bound > _BEYOND_ROUNDING * size)
