"""Lowers all that a user can say to lanes and nodes. `Plan` lifts the answer back.

The user's lanes and nodes keep their numbers, and helper lanes and nodes follow them:

    tariff       a parallel lane for each break; convex rates make them fill in order
    throughput   the node's outbound lanes leave from a helper node, behind one helper lane
    production   the supply sits at a helper node, behind a lane with the production cost
    shortage     a helper node can cover the demand, over a lane that costs the penalty
"""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from dapd_ray._arrays import Array, Floats, Ints, sum_by
from dapd_ray._errors import InputError
from dapd_ray.model.graph import arrays_of
from dapd_ray.model.network import Network
from dapd_ray.model.problem import Problem
from dapd_ray.model.sharing import Sharing
from dapd_ray.model.terms import Curves, Sites, Tariffs


class Role(IntEnum):
    LANE = 0
    THROUGHPUT = 1
    PRODUCTION = 2
    SHORTAGE = 3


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

    def lowered_point(self, flows: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """A point of the problem that matches the user's flows and prices."""
        network, problem, count = self.network, self.problem, self.network.lane_count
        if not len(self.role):
            return flows, prices
        leaving = sum_by(network.source, flows, network.node_count)
        net = sum_by(network.target, flows, network.node_count) - leaving
        helper = np.zeros(len(self.role))
        if tariffs := network._tariffs:
            helper[: len(tariffs.lane)] = flows[tariffs.lane] - tariffs.above
        if network._sites:
            missing = network._sites.demand - net
            for role, wanted in zip(list(Role)[1:], (leaving, missing, missing), strict=True):
                helper[self.role == role] = wanted[self.owner[self.role == role]]
        all_flows = np.r_[flows, helper].clip(problem.minimum, problem.capacity)
        all_prices = np.r_[prices, np.zeros(len(self.node_owner))]
        outlets = count + np.flatnonzero(self.role == Role.THROUGHPUT)
        all_prices[problem.target[outlets]] = (
            prices[problem.source[outlets]] + problem.cost[outlets]
        )
        return all_flows, all_prices

    def _sum(self, values: Floats, role: Role, count: int) -> Floats:
        chosen = self.role == role
        return sum_by(self.owner[chosen], values[self.network.lane_count :][chosen], count)


def lower(network: Network, formulation: str = "full") -> Lowering:
    problem, nothing = (
        Problem(**arrays_of(network), name=network.name, curves=network._curves),
        np.empty(0, np.int32),
    )
    if products := network._commodities:
        group, volume = products.group_of_lane, products.volume[products.of_node]
        limits = products.group_minimum[group], products.group_capacity[group]
        sharing = Sharing(group, volume[network.target], *limits)
        problem = replace(
            problem, sharing=sharing, layer=products.of_node, site=products.site_of_node
        )
    if formulation == "paper":
        if network._sites:
            raise InputError(
                "the paper's LP has no limits or costs at nodes: use the full formulation"
            )
        # Retailers need their demand, and every other node is free.
        lo = np.where(network.min_inflow > 0, network.min_inflow, -np.inf)
        problem = replace(problem, min_inflow=lo, max_inflow=np.full(len(lo), np.inf))
    lowering = Lowering(network, problem, nothing, nothing, nothing)
    if network._tariffs:
        lowering = _lower_tariffs(lowering, network._tariffs)
    if network._sites:
        lowering = _lower_sites(lowering, network._sites)
    return lowering


def _lower_tariffs(lowering: Lowering, tariffs: Tariffs) -> Lowering:
    problem, lane, start = lowering.problem, tariffs.lane, tariffs.above
    end = np.where(np.r_[lane[1:] == lane[:-1], False], np.roll(start, -1), np.inf)
    first_break = np.full(problem.lane_count, np.inf)
    np.minimum.at(first_break, lane, start)
    low, high = (
        (limit[lane].clip(start, end) - start) for limit in (problem.minimum, problem.capacity)
    )
    shortened = replace(
        problem,
        minimum=np.minimum(problem.minimum, first_break),
        capacity=np.minimum(problem.capacity, first_break),
    )
    ends = problem.source[lane], problem.target[lane]
    return _with_lanes(
        replace(lowering, problem=shortened), Role.LANE, lane, ends, tariffs.rate, high, low
    )


def _lower_sites(lowering: Lowering, sites: Sites) -> Lowering:
    passing = np.flatnonzero(np.isfinite(sites.throughput) | (sites.handling_cost != 0))
    making = np.flatnonzero((sites.production_cost != 0) & (sites.supply > 0))
    excused = np.flatnonzero(np.isfinite(sites.shortage_penalty) & (sites.demand > 0))
    problem, owners = lowering.problem, np.r_[passing, making, excused].astype(np.int32)
    helpers = problem.node_count + np.arange(len(owners))
    outlets, plants, excuses = np.split(helpers, np.cumsum([len(passing), len(making)]))
    leaves_from = np.arange(problem.node_count)
    leaves_from[passing] = outlets
    lo = np.r_[
        problem.min_inflow, np.zeros(len(passing)), -sites.supply[making], -sites.demand[excused]
    ]
    lo[making] = sites.demand[making]
    origin = np.r_[np.arange(problem.node_count), owners]
    widened = replace(
        problem,
        source=leaves_from[problem.source],
        min_inflow=lo,
        max_inflow=np.r_[problem.max_inflow, np.zeros(len(owners))],
        layer=None if problem.layer is None else problem.layer[origin],
        site=None if problem.site is None else problem.site[origin],
    )
    lowering = replace(lowering, problem=widened, node_owner=owners)
    for role, nodes, ends, cost, capacity in (
        (Role.THROUGHPUT, passing, (passing, outlets), sites.handling_cost, sites.throughput),
        (
            Role.PRODUCTION,
            making,
            (plants, making),
            sites.production_cost,
            np.full(len(lo), np.inf),
        ),
        (Role.SHORTAGE, excused, (excuses, excused), sites.shortage_penalty, sites.demand),
    ):
        lowering = _with_lanes(
            lowering, role, nodes, ends, cost[nodes], capacity[nodes], np.zeros(len(nodes))
        )
    return lowering


def _with_lanes(
    lowering: Lowering,
    role: Role,
    owner: Ints,
    ends: tuple[Array, Array],
    cost: Floats,
    capacity: Floats,
    minimum: Floats,
) -> Lowering:
    problem, count = lowering.problem, len(owner)
    if curves := problem.curves:
        flat = Curves.none(count)
        curves = Curves(
            np.r_[curves.congestion, flat.congestion],
            np.r_[curves.power, flat.power],
            np.r_[curves.function, flat.function],
            curves.functions,
        )
    if sharing := problem.sharing:
        sharing = Sharing(
            np.r_[sharing.group, sharing.group[-1] + 1 + np.arange(count, dtype=np.int32)],
            np.pad(sharing.volume, (0, count), constant_values=1.0),
            np.pad(sharing.minimum, (0, count)),
            np.r_[sharing.capacity, capacity],
        )
        capacity = np.full(count, np.inf)
    problem = replace(
        problem,
        source=np.r_[problem.source, ends[0]],
        target=np.r_[problem.target, ends[1]],
        cost=np.r_[problem.cost, cost],
        quadratic=np.pad(problem.quadratic, (0, count)),
        minimum=np.r_[problem.minimum, minimum],
        capacity=np.r_[problem.capacity, capacity],
        curves=curves,
        sharing=sharing,
    )
    return replace(
        lowering,
        problem=problem,
        role=np.r_[lowering.role, np.full(count, role)].astype(np.int32),
        owner=np.r_[lowering.owner, owner].astype(np.int32),
    )
