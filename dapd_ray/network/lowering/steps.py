"""The lowering's steps, in their order."""

from dataclasses import replace

import numpy as np

from dapd_ray.network.lowering.helpers import Helpers
from dapd_ray.network.lowering.lane_costs import lower_congestion, lower_tariffs
from dapd_ray.network.lowering.lowered import Lowering
from dapd_ray.network.lowering.production import lower_limits, lower_runs
from dapd_ray.network.lowering.sites import add_outlets, lower_floors, lower_periods, lower_sites
from dapd_ray.network.lowering.usable import usable_lanes
from dapd_ray.network.network import Network
from dapd_ray.network.terms import Sites
from dapd_ray.problem.coefficients import Coefficients
from dapd_ray.problem.graph import arrays_of
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.sharing import Sharing
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints

# A smaller network of plain lanes keeps them all, and so has a price for goods at every site.
_MANY_LANES = 100_000


def lower(
    network: Network,
    formulation: str = "full",
    *,
    is_left_out: Bools | None = None,
    least_leaving: Floats | None = None,
) -> Lowering:
    """A design may leave out lanes that have no capacity, and ask a volume to leave each site."""
    has_floors = least_leaving is not None and bool(least_leaving.any())
    problem = _users_problem(network, has_floors or _needs_coefficients(network))
    sites = network._sites if network._sites and network._sites.needs_helpers else None
    if network._shared or not network.lane_count:
        sites = sites or Sites.none(network.node_count)
    if formulation == "paper":
        if sites or network._periods or network._production or problem.coefficients:
            raise InputError(
                "the paper's LP has no periods, no production or yields, and no limits or costs at "
                "nodes: use the full formulation"
            )
        # Retailers need their demand, and every other node is free.
        lo = np.where(network.min_inflow > 0, network.min_inflow, -np.inf)
        problem = replace(problem, min_inflow=lo, max_inflow=np.full(len(lo), np.inf))
    is_usable = np.ones(network.lane_count, bool) if is_left_out is None else ~is_left_out
    is_large = network.lane_count > _MANY_LANES and formulation != "paper"
    if network._commodities and (problem.coefficients or is_large):
        is_usable &= usable_lanes(network)
    if network._tariffs:
        is_usable[network._tariffs.lane] = True
    # A problem needs a column.
    is_usable[:1] |= not is_usable.any()
    lanes = np.flatnonzero(is_usable)
    problem = problem if is_usable.all() else problem.of_lanes(is_usable)

    helpers = Helpers(problem)
    demand_at: Ints = np.arange(network.node_count)
    if sites:
        outlets = add_outlets(helpers, network, sites)
    carried = np.r_[lanes, lower_tariffs(helpers, network, lanes)]
    lower_congestion(helpers, network, carried)
    if network._periods:
        demand_at = lower_periods(helpers, network, network._periods)
    if sites:
        lower_sites(helpers, network, sites, outlets, demand_at)
    runs = lower_runs(helpers, network)
    limit_rows = lower_limits(helpers, network, carried, runs)
    if has_floors and least_leaving is not None:
        lower_floors(helpers, network, carried, least_leaving)
    problem = helpers.joined()
    if not problem.lane_count:
        raise InputError(f"{network.name} has no lanes, and nothing to make, supply or hold")
    is_limit = np.zeros(problem.node_count, bool)
    for nodes in helpers.limit_nodes:
        is_limit[nodes] = True
    return Lowering(
        network=network,
        problem=problem,
        lanes=lanes,
        role=helpers.lane_column("role").astype(np.int32),
        owner=helpers.lane_column("owner").astype(np.int32),
        node_owner=helpers.node_owners(),
        node_unit=helpers.node_units(),
        is_limit=is_limit,
        limit_rows=limit_rows,
        shared_row=helpers.shared_row,
    )


def _users_problem(network: Network, has_coefficients: bool) -> Problem:
    problem = Problem(**arrays_of(network), name=network.name, curves=network._curves)
    if has_coefficients:
        coefficients = Coefficients.of_plain_lanes(network.lane_count)
        problem = replace(problem, coefficients=replace(coefficients, at_target=network._arriving))
    if not (products := network._commodities):
        return problem
    group = products.group_of_lane
    sharing = Sharing(
        group=group,
        volume=products.volume[products.of_node][network.target],
        minimum=products.group_minimum[group],
        capacity=products.group_capacity[group],
    )
    return replace(
        problem, curves=None, sharing=sharing, layer=products.of_node, site=products.site_of_node
    )


def _needs_coefficients(network: Network) -> bool:
    runs = network._production
    return bool(
        network._yields is not None
        or network._resources
        or (network._periods and network._periods.spoilage.any())
        or (runs and (len(runs.recipes.recipe) or runs.has_alternatives))
        or (network._commodities and (network._tariffs or network._curves))
    )
