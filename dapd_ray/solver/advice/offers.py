"""Prices at the nodes through which a plan moves nothing. The agents' own mean little there."""

import numpy as np

from dapd_ray.network.lowering.helpers import Role
from dapd_ray.network.lowering.production import uses_of
from dapd_ray.network.plan import Plan
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, sum_by

_MOST_PASSES = 60
_DUST = 1e-9


def with_idle_nodes_priced(plan: Plan, prices: Floats) -> tuple[Floats, Bools]:
    """Each takes the cheapest offer of one more unit. Returns too which nodes have any offer.

    The lanes that the problem leaves out make offers as well.
    """
    lowering = plan.lowering
    network = plan.network
    problem = lowering.problem
    flows = plan.lowered_flows
    volume = problem.volume(flows)
    dust = _DUST * np.median(volume[volume > 0]) if volume.any() else 0.0
    is_idle = (volume <= dust) & (problem.min_inflow >= 0)
    is_idle &= ~lowering.is_limit
    offering = np.flatnonzero(is_idle[problem.target] & (flows < problem.lanes.own_limit()))
    drawn = problem.sparse_matrix[:, offering].tocoo()
    is_product = drawn.row == problem.target[offering][drawn.col]
    brought = sum_by(drawn.col[is_product], drawn.data[is_product], len(offering))
    cost = problem.lanes.marginal_cost(flows)[offering]
    row, column, value = (each[~is_product] for each in (drawn.row, drawn.col, drawn.data))

    left_out = np.setdiff1d(np.flatnonzero(network.capacity > 0), lowering.lanes, True)
    left_out = left_out[is_idle[network.target[left_out]]]
    outlets = lowering.helper_lanes(Role.THROUGHPUT)[network.source[left_out]]
    leaves_from = np.where(outlets < 0, network.source[left_out], problem.target[outlets])
    lane_cost = network.cost[left_out]
    if limits := network.resources:
        lane_cost = lane_cost + _tolls(plan, prices, left_out, limits.on_lanes[:, left_out])

    targets = np.r_[problem.target[offering], network.target[left_out]]
    arriving = np.r_[brought, network.arriving_share[left_out]]
    found = np.where(is_idle, np.inf, prices)
    for _ in range(_MOST_PASSES):
        # A by-product with no use is worth nothing, and a component with no offer bars the run.
        worth = np.where((value > 0) & np.isinf(found[row]), 0.0, found[row])
        asked = np.r_[
            cost - sum_by(column, value * worth, len(cost)), lane_cost + found[leaves_from]
        ]
        before = found.copy()
        np.minimum.at(found, targets[arriving > 0], asked[arriving > 0] / arriving[arriving > 0])
        if np.array_equal(before, found):
            break
    return np.where(np.isfinite(found), found, prices), np.isfinite(found)


def _tolls(plan: Plan, prices: Floats, lanes: Ints, amounts: Floats) -> Floats:
    """What a unit on each of these lanes pays for the resources that it uses."""
    network = plan.network
    lowering = plan.lowering
    assert network.resources
    uses = uses_of(network, network.resources, network.source[lanes], amounts)
    worth = (prices / lowering.node_unit)[lowering.limit_rows]
    return sum_by(uses.lane, uses.amount * worth[uses.limit], len(lanes))
