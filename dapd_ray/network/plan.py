"""A point of the lowered problem, lifted back to the user's network."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from dapd_ray.network.helpers import Role
from dapd_ray.network.labels import blank_where, lane_capacity, lane_labels, node_labels
from dapd_ray.network.lowering import Lowering, cost_components
from dapd_ray.network.network import Network, stated_amounts
from dapd_ray.problem.components import components_of
from dapd_ray.problem.graph import net_inflow
from dapd_ray.support.numerics.arrays import Floats

FULL = 1 - 1e-6


@dataclass(frozen=True)
class Plan:
    """Holds the problem's point; the rest is worked out when it is asked for."""

    lowering: Lowering
    lowered_flows: Floats
    lowered_prices: Floats
    implied_capacity: Floats
    # Whether demand may have been left unmet by design.
    allows_shortage: bool
    # What each node of the problem gets too much, or too little, if the flows do not add up.
    imbalance: Floats | None = None

    @property
    def network(self) -> Network:
        return self.lowering.network

    def flows(self) -> Floats:
        return self.lowering.lane_flows(self.lowered_flows)

    def prices(self) -> Floats:
        return self.lowered_prices[self.lowering.demand_nodes()]

    def shortage(self) -> Floats:
        """The demand that each node goes without, by design or because the run stopped short."""
        lowering = self.lowering
        shortage = lowering.node_totals(self.lowered_flows, Role.SHORTAGE)
        problem = lowering.problem
        if self.allows_shortage:
            at = lowering.demand_nodes()
            missing = (problem.min_inflow - net_inflow(problem, self.lowered_flows))[at]
            shortage += np.where(missing > 1e-9 * np.abs(problem.min_inflow[at]), missing, 0.0)
        elif self.imbalance is not None:
            missing = -self.imbalance[lowering.demand_nodes()]
            shortage += missing.clip(0, stated_amounts(self.network).demand)
        return shortage

    def amounts(self, role: Role) -> Floats:
        """Each node's throughput, production, stock or backorders."""
        return self.lowering.node_totals(self.lowered_flows, role)

    def late(self) -> float:
        """The demand that is met after its period. What has waited longest is served first."""
        if not self.network._periods:
            return 0.0
        due = (stated_amounts(self.network).demand - self.shortage()).clip(min=0)
        return float(np.minimum(self.amounts(Role.BACKORDER), due).sum())

    def supply_value(self) -> Floats:
        """What one more unit of each node's supply would save."""
        lowering = self.lowering
        supply = stated_amounts(self.network).supply
        problem = lowering.problem
        at = np.arange(len(supply))
        makes = lowering.role == Role.PRODUCTION
        at[lowering.owner[makes]] = problem.source[self.network.lane_count :][makes]
        spare = (net_inflow(problem, self.lowered_flows) - problem.min_inflow)[at]
        is_used_up = (supply > 0) & np.isfinite(supply) & (spare <= (1 - FULL) * supply)
        # An exact balance cannot be raised alone.
        is_used_up &= (problem.min_inflow < problem.max_inflow)[at]
        # Where all supply is used up, its prices may all be too high by the same amount.
        count, part = components_of(
            problem.source, problem.target, problem.capacity > 0, problem.node_count
        )
        prices = self.lowered_prices.clip(min=0)
        floor = np.full(count, np.inf)
        supplies = np.r_[
            np.flatnonzero((problem.min_inflow < 0) & (problem.min_inflow < problem.max_inflow)),
            at[is_used_up],
        ]
        np.minimum.at(floor, part[supplies], prices[supplies])
        return np.where(is_used_up, (prices - floor[part])[at], 0.0)

    def costs(self) -> dict[str, float]:
        lanes = self.lowering.problem.lanes
        return cost_components(self.lowering.roles(), lanes.costs(self.lowered_flows))

    def site_limit_value(self, role: Role) -> Floats:
        """What one more unit of each node's throughput or storage would save."""
        problem = self.lowering.problem
        flows = self.lowered_flows
        prices = self.lowered_prices
        value = (prices[problem.target] - prices[problem.source] - problem.cost).clip(min=0)
        sharing = problem.sharing
        load, limit = (
            (sharing.load(flows), sharing.capacity) if sharing else (flows, problem.capacity)
        )
        return self.lowering.node_totals(np.where(load >= FULL * limit, value, 0.0), role)

    def capacity_value(self) -> Floats:
        """What one more unit of each lane's capacity would save, going by the prices."""
        problem = self.lowering.problem
        network = self.network
        flows = self.lowered_flows
        lanes = problem.lanes
        count = network.lane_count
        gain = self.lowered_prices[problem.target] - self.lowered_prices[problem.source]
        if sharing := lanes.sharing:
            value = replace(lanes, capacity=2 * self.implied_capacity).tolls(gain)
            return np.where(sharing.spare(flows) <= (1 - FULL) * sharing.capacity, value, 0.0)[
                :count
            ]
        value = (gain - lanes.marginal_cost(flows))[:count]
        if tariffs := network._tariffs:
            reached = np.flatnonzero(tariffs.above <= network.capacity[tariffs.lane])
            value[tariffs.lane[reached]] = gain[tariffs.lane[reached]] - tariffs.rate[reached]
        return np.where(self.flows() >= FULL * network.capacity, value.clip(min=0), 0.0)

    def flow_table(self) -> pa.Table:
        network = self.network
        columns = {
            "flow": self.flows() + 0.0,
            "unit_cost": network.cost,
            "capacity": blank_where(lane_capacity(network), np.inf),
            "capacity_value": self.capacity_value(),
        }
        if self.imbalance is not None:
            # This file is often passed on alone.
            columns["shippable"] = np.zeros(network.lane_count, bool)
        return pa.table(lane_labels(network) | columns)

    def price_table(self) -> pa.Table:
        inflow = net_inflow(self.network, self.flows())
        columns = {"price": self.prices() + 0.0, "net_inflow": inflow, "shortage": self.shortage()}
        if self.imbalance is not None:
            columns["imbalance"] = self.lowering.on_user_nodes(self.imbalance)
        return pa.table(node_labels(self.network) | columns)

    def stock_table(self) -> pa.Table | None:
        """A row for each node that may hold stock or be late, in each period."""
        if not self.network._periods:
            return None
        amounts = {"stock": self.amounts(Role.STOCK), "backorders": self.amounts(Role.BACKORDER)}
        role = self.lowering.role
        owner = self.lowering.owner
        rows = np.unique(owner[(role == Role.STOCK) | (role == Role.DELIVERY)])
        return pa.table(node_labels(self.network) | amounts).take(rows)
