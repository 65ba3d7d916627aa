"""The size of each lane's flow in a plan over time.

Stock and backorders chain the periods, so by conservation alone any lane might carry the demand
of the whole horizon. That would be a poor unit for its steps, and a loose limit for the bound.
"""

import numpy as np
import pyarrow as pa

from dapd_ray.network.lowering.helpers import Role
from dapd_ray.network.lowering.lowered import Lowering
from dapd_ray.network.tables import stated_amounts
from dapd_ray.problem.scales import Hints
from dapd_ray.support.numerics.arrays import Floats, Ints, sum_by

_TIERS = 4
# A lane's usual flow is at most so many periods of its target's peak.
_PERIODS_AT_ONCE = 2.0


def hints_over_time(lowering: Lowering) -> Hints | None:
    network = lowering.network
    problem = lowering.problem
    if not (periods := network.periods) or not lowering.conserves:
        return None
    axes = network.axes
    said = stated_amounts(network)
    roles = lowering.roles()
    demand = axes.by_period(said.demand)
    target = lowering.user_nodes(problem.target)
    # No more can be late, or be delivered, than has been asked for so far.
    waits = (roles == Role.BACKORDER) | (roles == Role.DELIVERY)
    most = np.where(waits, demand.cumsum(axis=0).ravel()[target], np.inf)
    routes = pa.array(axes.route_of(network.source, network.target)).unique()
    starts, ends = np.divmod(routes.to_numpy(), axes.nodes_each)
    if _moves_only_what_it_must(lowering) and not said.bounded.any():
        # Then all that passes a site is for a demand beyond it, or is stock left over from before.
        passing = _gathered(demand.sum(axis=0), starts, ends) + _gathered(
            axes.by_period(periods.arriving).sum(axis=0), ends, starts
        )
        most = np.minimum(most, passing[axes.in_first_period(target)])
    usual = _PERIODS_AT_ONCE * _gathered(demand.max(axis=0), starts, ends)
    return Hints(most, np.where(usual > 0, usual, np.inf)[axes.in_first_period(target)])


def _moves_only_what_it_must(lowering: Lowering) -> bool:
    problem = lowering.problem
    products = lowering.network.commodities
    is_forced = problem.minimum.any()
    may_earn = (problem.cost < 0).any() or problem.curves is not None
    return not (is_forced or may_earn or (products and products.group_minimum.any()))


def _gathered(amounts: Floats, here: Ints, there: Ints) -> Floats:
    """For each site, no less than the total of the sites that these routes lead to, and its own."""
    totals = np.full(len(amounts), amounts.sum())
    for _ in range(_TIERS):
        totals = np.minimum(amounts + sum_by(here, totals[there], len(amounts)), amounts.sum())
    return totals
