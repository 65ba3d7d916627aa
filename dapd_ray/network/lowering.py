"""Lowers all that a user can say to lanes and nodes. `Plan` lifts the answer back.

The user's lanes and nodes keep their numbers, and helper lanes and nodes follow them:

    tariff       a parallel lane for each break, which also pays all that is added to the lane's
                 cost; convex rates make them fill in order
    throughput   the node's outbound lanes leave from a helper node, behind one helper lane, which
                 pays for handling, and for production at a site without a supply
    production   the supply sits at a helper node, behind a lane with the production cost
    shortage     a helper node can cover the demand, over a lane that costs the penalty
    stock        a lane to the same node in the next period, or to a helper node after the last
    backorders   the demand sits at a helper node, behind a delivery lane; a lane from the next
                 period's helper brings what is late, so that it cannot be shipped on
"""

from dataclasses import dataclass, replace

import numpy as np

from dapd_ray.network.costs import ProductionCosts, production_costs, tariff_rates
from dapd_ray.network.helpers import COMPONENTS, Helpers, Role
from dapd_ray.network.network import Network, stated_amounts
from dapd_ray.network.terms import Amounts, Periods, Sites, Tariffs
from dapd_ray.problem.graph import arrays_of
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.sharing import Sharing
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Array, Floats, Ints, sum_by


@dataclass(frozen=True)
class Lowering:
    network: Network
    problem: Problem
    # For each helper lane: what it is for, and the user's lane or node that it belongs to.
    role: Ints
    owner: Ints
    # The user's node behind each helper node.
    node_owner: Ints

    def lane_flows(self, flows: Floats) -> Floats:
        count = self.network.lane_count
        return flows[:count] + self._sum(flows, Role.LANE, count) if len(self.role) else flows

    def node_totals(self, values: Floats, role: Role) -> Floats:
        """For each of the user's nodes, the value on its helper lane of this role, or zero."""
        return self._sum(values, role, self.network.node_count)

    def user_nodes(self, nodes: Ints) -> Ints:
        return np.r_[np.arange(self.network.node_count), self.node_owner][nodes]

    def on_user_nodes(self, amounts: Floats) -> Floats:
        return sum_by(self.user_nodes(np.arange(len(amounts))), amounts, self.network.node_count)

    def demand_nodes(self) -> Ints:
        """For each of the user's nodes, the node of the problem at which its demand sits."""
        nodes = np.arange(self.network.node_count)
        chosen = self.role == Role.DELIVERY
        nodes[self.owner[chosen]] = self.problem.target[self.network.lane_count :][chosen]
        return nodes

    def roles(self) -> Ints:
        """Of every lane of the problem."""
        return np.pad(self.role, (self.network.lane_count, 0))

    def helper_lanes(self, role: Role) -> Ints:
        """For each of the user's nodes, its lane of this role, or −1."""
        lanes = np.full(self.network.node_count, -1)
        chosen = np.flatnonzero(self.role == role)
        lanes[self.owner[chosen]] = self.network.lane_count + chosen
        return lanes

    def last_stretches(self) -> Ints:
        """For each of the user's lanes, that of the problem which more capacity would widen."""
        network = self.network
        lanes = np.arange(network.lane_count)
        if tariffs := network._tariffs:
            reached = np.flatnonzero(tariffs.above <= network.capacity[tariffs.lane])
            lanes[tariffs.lane[reached]] = network.lane_count + reached
        return lanes

    def conversion_costs(self) -> Floats:
        """For each lane of the problem, the part of its cost that is production on what leaves."""
        network = self.network
        costs = np.zeros(self.problem.lane_count)
        if network._sites:
            outlets = np.flatnonzero(self.role == Role.THROUGHPUT)
            on_leaving = production_costs(network, network._sites).on_leaving
            costs[network.lane_count + outlets] = on_leaving[self.owner[outlets]]
        return costs

    def bounds_if_short(self) -> tuple[Floats, Floats]:
        """The nodes' bounds if no demand need be met and no exact supply need be shipped.

        Stock that is there already must still be held or shipped.
        """
        network = self.network
        said = stated_amounts(network)
        lo = self.problem.min_inflow.copy()
        hi = self.problem.max_inflow.copy()
        lo[self.demand_nodes()] -= said.demand
        hi[: network.node_count] -= np.where(said.bounded, network.max_inflow.clip(max=0), 0.0)
        return lo, hi

    def lowered_point(
        self, flows: Floats, prices: Floats, stocks: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """A point of the problem that matches the user's flows, prices, stock and backorders."""
        network = self.network
        problem = self.problem
        if not len(self.role):
            return flows, prices
        leaving = sum_by(network.source, flows, network.node_count)
        net = sum_by(network.target, flows, network.node_count) - leaving
        stock, late = np.zeros((2, network.node_count)) if stocks is None else stocks
        due = stated_amounts(network).demand
        if periods := network._periods:
            before = np.pad([stock, late], ((0, 0), (periods.nodes_each, 0)))[:, : len(due)]
            net = net + periods.initial_stock + before[0] - stock
            due = due + before[1] - late
        helper = np.zeros(len(self.role))
        if tariffs := network._tariffs:
            helper[: len(tariffs.lane)] = flows[tariffs.lane] - tariffs.above
        wanted = {Role.THROUGHPUT: leaving, Role.PRODUCTION: due - net, Role.SHORTAGE: due - net}
        for role, values in (
            wanted | {Role.STOCK: stock, Role.BACKORDER: late, Role.DELIVERY: due}
        ).items():
            helper[self.role == role] = values[self.owner[self.role == role]]
        all_flows = np.r_[flows, helper].clip(problem.minimum, problem.capacity)
        return all_flows, self._lowered_prices(all_flows, prices)

    def _lowered_prices(self, flows: Floats, prices: Floats) -> Floats:
        problem = self.problem
        roles = self.roles()
        source = problem.source
        target = problem.target
        cost = problem.lanes.marginal_cost(flows)
        lowered = np.r_[prices, np.zeros(len(self.node_owner))]
        for role in (Role.THROUGHPUT, Role.DELIVERY):
            lanes = np.flatnonzero(roles == role)
            lowered[target[lanes]] = lowered[source[lanes]] + cost[lanes]
        for role in (Role.PRODUCTION, Role.SHORTAGE):
            lanes = np.flatnonzero((roles == role) & (flows > 0))
            lowered[source[lanes]] = (lowered[target[lanes]] - cost[lanes]).clip(min=0)
        # Behind a full site, goods are worth what the lanes that carry them on say.
        used = np.flatnonzero((roles == Role.LANE) & (flows > 0) & (flows < problem.capacity))
        worth = sum_by(
            source[used], flows[used] * (lowered[target[used]] - cost[used]), len(lowered)
        )
        weight = sum_by(source[used], flows[used], len(lowered))
        full = target[(roles == Role.THROUGHPUT) & (flows >= problem.capacity)]
        full = full[weight[full] > 0]
        lowered[full] = worth[full] / weight[full]
        return lowered

    def _sum(self, values: Floats, role: Role, count: int) -> Floats:
        chosen = self.role == role
        return sum_by(self.owner[chosen], values[self.network.lane_count :][chosen], count)


def cost_components(
    roles: Ints, costs: Floats, conversion: Floats, flows: Floats
) -> dict[str, float]:
    """The cost of each component that these lanes have.

    `conversion` is the part of each lane's cost for a unit that is production on what leaves.
    """
    totals = sum_by(roles, costs, len(Role))
    present = np.bincount(roles, minlength=len(Role))
    if conversion.any():
        converting = (conversion * flows).sum()
        totals[Role.THROUGHPUT] -= converting
        totals[Role.PRODUCTION] += converting
        present[Role.PRODUCTION] += 1
    return {name: float(totals[role]) for role, name in COMPONENTS.items() if present[role]}


def lower(network: Network, formulation: str = "full") -> Lowering:
    problem = Problem(**arrays_of(network), name=network.name, curves=network._curves)
    sites = network._sites if network._sites and network._sites.needs_helpers else None
    if products := network._commodities:
        group = products.group_of_lane
        sharing = Sharing(
            group=group,
            volume=products.volume[products.of_node][network.target],
            minimum=products.group_minimum[group],
            capacity=products.group_capacity[group],
        )
        problem = replace(
            problem, sharing=sharing, layer=products.of_node, site=products.site_of_node
        )
    if formulation == "paper":
        if sites or network._periods:
            raise InputError(
                "the paper's LP has no periods, and no limits or costs at nodes: use the full "
                "formulation"
            )
        # Retailers need their demand, and every other node is free.
        lo = np.where(network.min_inflow > 0, network.min_inflow, -np.inf)
        problem = replace(problem, min_inflow=lo, max_inflow=np.full(len(lo), np.inf))
    helpers = Helpers(problem)
    demand_at: Ints = np.arange(network.node_count)
    if sites:
        production = production_costs(network, sites)
        outlets = _add_outlets(helpers, sites, production)
    if network._tariffs:
        _lower_tariffs(helpers, replace(network._tariffs, rate=tariff_rates(network)))
    if network._periods:
        demand_at = _lower_periods(helpers, network, network._periods)
    if sites:
        _lower_sites(helpers, sites, stated_amounts(network), production, outlets, demand_at)
    return Lowering(
        network=network,
        problem=helpers.joined(),
        role=helpers.lane_column("role").astype(np.int32),
        owner=helpers.lane_column("owner").astype(np.int32),
        node_owner=helpers.node_owners(),
    )


def _lower_tariffs(helpers: Helpers, tariffs: Tariffs) -> None:
    problem = helpers.problem
    lane = tariffs.lane
    start = tariffs.above
    end = np.where(np.r_[lane[1:] == lane[:-1], False], np.roll(start, -1), np.inf)
    first_break = np.full(problem.lane_count, np.inf)
    np.minimum.at(first_break, lane, start)
    low = problem.minimum[lane].clip(start, end) - start
    high = problem.capacity[lane].clip(start, end) - start
    helpers.problem = replace(
        problem,
        minimum=np.minimum(problem.minimum, first_break),
        capacity=np.minimum(problem.capacity, first_break),
    )
    ends = problem.source[lane], problem.target[lane]
    helpers.add_lanes(Role.LANE, lane, ends, cost=tariffs.rate, capacity=high, minimum=low)


def _add_outlets(helpers: Helpers, sites: Sites, production: ProductionCosts) -> tuple[Ints, Ints]:
    """The nodes that limit or charge what leaves them, and the helpers that it leaves from."""
    charges = sites.handling_cost + production.on_leaving != 0
    passing = np.flatnonzero(np.isfinite(sites.throughput) | charges)
    leaves_from = np.arange(helpers.problem.node_count, dtype=np.int32)
    leaves_from[passing] = outlets = helpers.add_nodes(passing, 0.0, 0.0)
    helpers.problem = replace(helpers.problem, source=leaves_from[helpers.problem.source])
    return passing, outlets


def _lower_sites(
    helpers: Helpers,
    sites: Sites,
    said: Amounts,
    production: ProductionCosts,
    outlets: tuple[Ints, Ints],
    demand_at: Ints,
) -> None:
    passing, _ = outlets
    making = np.flatnonzero((production.on_supply != 0) & (said.optional_supply > 0))
    excused = np.flatnonzero(np.isfinite(sites.shortage_penalty) & (said.demand > 0))
    plants = helpers.add_nodes(making, -said.supply[making], 0.0)
    excuses = helpers.add_nodes(excused, -said.demand[excused], 0.0)
    # Without its supply, a node needs all that it would take at most; or its demand, at least.
    lo = helpers.problem.min_inflow.copy()
    most = helpers.problem.max_inflow[making]
    lo[making] = np.where(np.isfinite(most), most, said.demand[making])
    helpers.problem = replace(helpers.problem, min_inflow=lo)
    helpers.add_lanes(
        Role.THROUGHPUT,
        passing,
        outlets,
        cost=(sites.handling_cost + production.on_leaving)[passing],
        capacity=sites.throughput[passing],
    )
    helpers.add_lanes(Role.PRODUCTION, making, (plants, making), cost=production.on_supply[making])
    helpers.add_lanes(
        Role.SHORTAGE,
        excused,
        (excuses, demand_at[excused]),
        cost=sites.shortage_penalty[excused],
        capacity=said.demand[excused],
    )


def _lower_periods(helpers: Helpers, network: Network, periods: Periods) -> Ints:
    """Returns the node at which each node's demand sits."""
    said = stated_amounts(network)
    step = periods.nodes_each
    count = network.node_count
    # A retailer that took more than its demand would make stock vanish.
    lo = network.min_inflow - periods.initial_stock
    hi = np.where(said.bounded, network.max_inflow, said.demand) - periods.initial_stock

    may_wait = np.isfinite(periods.backorder_cost)
    waiting = np.flatnonzero(np.tile(may_wait.reshape(-1, step).any(axis=0), len(periods)))
    demand = said.demand[waiting]
    demand_at = np.arange(count)
    demand_at[waiting] = helpers.add_nodes(waiting, demand, demand)
    lo[waiting] -= demand
    hi[waiting] -= demand
    helpers.problem = replace(helpers.problem, min_inflow=lo, max_inflow=hi)
    helpers.add_lanes(Role.DELIVERY, waiting, (waiting, demand_at[waiting]), cost=0.0)
    late = np.flatnonzero(may_wait[: count - step])
    ends = demand_at[late + step], demand_at[late]
    helpers.add_lanes(Role.BACKORDER, late, ends, cost=periods.backorder_cost[late])

    holding = np.flatnonzero(periods.holds_stock)
    onward = holding + step
    shared = periods.shares_storage[holding]
    onward[onward >= count] = helpers.add_nodes(holding[onward >= count], 0.0, np.inf)
    sharing: dict[str, Array] = {}
    if (products := network._commodities) and len(holding):
        site = products.site_of_node[holding]
        sharing["volume"] = np.where(shared, products.volume[products.of_node[holding]], 1.0)
        sharing["joins_last"] = shared & np.r_[False, (site[1:] == site[:-1]) & shared[:-1]]
        sharing["own_capacity"] = np.where(shared, periods.storage[holding], np.inf)
    helpers.add_lanes(
        Role.STOCK,
        holding,
        (holding, onward),
        cost=periods.holding_cost[holding],
        capacity=periods.room[holding],
        **sharing,
    )
    return demand_at
