"""Turns limits and costs at nodes, and tariffs, into plain lanes; and flows back again.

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
from dapd_ray.network.model import Network
from dapd_ray.network.terms import Curves, Sites, Tariffs


class Role(IntEnum):
    LANE = 0
    THROUGHPUT = 1
    PRODUCTION = 2
    SHORTAGE = 3


@dataclass(frozen=True)
class Unfolding:
    network: Network
    plain: Network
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

    def unfolded_point(self, flows: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """A point of the plain network that matches the user's flows and prices."""
        network, plain, count = self.network, self.plain, self.network.lane_count
        if plain is network:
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
        all_flows = np.r_[flows, helper].clip(plain.minimum, plain.capacity)
        all_prices = np.r_[prices, np.zeros(len(self.node_owner))]
        outlets = count + np.flatnonzero(self.role == Role.THROUGHPUT)
        all_prices[plain.target[outlets]] = prices[plain.source[outlets]] + plain.cost[outlets]
        return all_flows, all_prices

    def _sum(self, values: Floats, role: Role, count: int) -> Floats:
        chosen = self.role == role
        return sum_by(self.owner[chosen], values[self.network.lane_count :][chosen], count)


def unfold(network: Network) -> Unfolding:
    nothing = np.empty(0, np.int32)
    unfolding = Unfolding(network, network, nothing, nothing, nothing)
    if network._tariffs:
        unfolding = _unfold_tariffs(unfolding, network._tariffs)
    if network._sites:
        unfolding = _unfold_sites(unfolding, network._sites)
    return unfolding


def _unfold_tariffs(unfolding: Unfolding, tariffs: Tariffs) -> Unfolding:
    network, lane, start = unfolding.plain, tariffs.lane, tariffs.above
    end = np.where(np.r_[lane[1:] == lane[:-1], False], np.roll(start, -1), np.inf)
    first_break = np.full(network.lane_count, np.inf)
    np.minimum.at(first_break, lane, start)
    low, high = (
        (limit[lane].clip(start, end) - start) for limit in (network.minimum, network.capacity)
    )
    shortened = replace(
        network,
        minimum=np.minimum(network.minimum, first_break),
        capacity=np.minimum(network.capacity, first_break),
        _tariffs=None,
    )
    ends = network.source[lane], network.target[lane]
    return _with_lanes(
        replace(unfolding, plain=shortened), Role.LANE, lane, ends, tariffs.rate, high, low
    )


def _unfold_sites(unfolding: Unfolding, sites: Sites) -> Unfolding:
    passing = np.flatnonzero(np.isfinite(sites.throughput) | (sites.handling_cost != 0))
    making = np.flatnonzero((sites.production_cost != 0) & (sites.supply > 0))
    excused = np.flatnonzero(np.isfinite(sites.shortage_penalty) & (sites.demand > 0))
    network, owners = unfolding.plain, np.r_[passing, making, excused].astype(np.int32)
    helpers = network.node_count + np.arange(len(owners))
    outlets, plants, excuses = np.split(helpers, np.cumsum([len(passing), len(making)]))
    leaves_from = np.arange(network.node_count)
    leaves_from[passing] = outlets
    lo = np.r_[
        network.min_inflow, np.zeros(len(passing)), -sites.supply[making], -sites.demand[excused]
    ]
    lo[making] = sites.demand[making]
    if products := network._commodities:
        products = replace(
            products,
            of_node=np.r_[products.of_node, products.of_node[owners]],
            site_of_node=np.r_[products.site_of_node, products.site_of_node[owners]],
        )
    widened = replace(
        network,
        source=leaves_from[network.source],
        min_inflow=lo,
        max_inflow=np.r_[network.max_inflow, np.zeros(len(owners))],
        _names=None,
        _positions=None,
        _sites=None,
        _commodities=products,
    )
    unfolding = replace(unfolding, plain=widened, node_owner=owners)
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
        unfolding = _with_lanes(
            unfolding, role, nodes, ends, cost[nodes], capacity[nodes], np.zeros(len(nodes))
        )
    return unfolding


def _with_lanes(
    unfolding: Unfolding,
    role: Role,
    owner: Ints,
    ends: tuple[Array, Array],
    cost: Floats,
    capacity: Floats,
    minimum: Floats,
) -> Unfolding:
    network, count = unfolding.plain, len(owner)
    if curves := network._curves:
        flat = Curves.none(count)
        curves = Curves(
            np.r_[curves.congestion, flat.congestion],
            np.r_[curves.power, flat.power],
            np.r_[curves.function, flat.function],
            curves.functions,
        )
    if products := network._commodities:
        groups = len(products.group_capacity) + np.arange(count, dtype=np.int32)
        products = replace(
            products,
            group_of_lane=np.r_[products.group_of_lane, groups],
            group_capacity=np.r_[products.group_capacity, np.full(count, np.inf)],
            group_minimum=np.pad(products.group_minimum, (0, count)),
        )
    plain = replace(
        network,
        source=np.r_[network.source, ends[0]],
        target=np.r_[network.target, ends[1]],
        cost=np.r_[network.cost, cost],
        quadratic=np.pad(network.quadratic, (0, count)),
        minimum=np.r_[network.minimum, minimum],
        capacity=np.r_[network.capacity, capacity],
        _curves=curves,
        _commodities=products,
    )
    return replace(
        unfolding,
        plain=plain,
        role=np.r_[unfolding.role, np.full(count, role)].astype(np.int32),
        owner=np.r_[unfolding.owner, owner].astype(np.int32),
    )
