"""A point of the lowered problem, lifted back to the user's network."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dapd_ray.network.helpers import Role
from dapd_ray.network.labels import node_labels
from dapd_ray.network.lowering import Lowering, cost_components
from dapd_ray.network.network import Network, stated_amounts
from dapd_ray.problem.graph import net_inflow
from dapd_ray.support.numerics.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Holds the problem's point; the rest is worked out when it is asked for."""

    lowering: Lowering
    lowered_flows: Floats
    lowered_prices: Floats
    # Whether demand may have been left unmet by design.
    allows_shortage: bool
    # What each node of the problem gets too much, or too little, if the flows do not add up.
    imbalance: Floats | None = None

    @property
    def network(self) -> Network:
        return self.lowering.network

    def flows(self) -> Floats:
        return self.lowering.lane_flows(self.lowered_flows)

    def agent_prices(self) -> Floats:
        """The agents' own prices at the user's nodes, which at a tie are any that fit."""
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

    def supplied_table(self) -> pa.Table:
        """A row for each node that has a supply, with how much of it the plan takes."""
        network = self.network
        said = stated_amounts(network)
        taken = said.demand - self.shortage() - net_inflow(network, self.flows())
        if periods := network._periods:
            kept = self.amounts(Role.STOCK) - self.amounts(Role.BACKORDER)
            taken += kept - periods.initial_stock
            taken[periods.nodes_each :] -= kept[: -periods.nodes_each]
        rows = np.flatnonzero(said.supply > 0)
        supplied = taken[rows].clip(0, said.supply[rows]) + 0.0
        return pa.table(node_labels(network)).take(rows).append_column("supplied", [supplied])

    def costs(self) -> dict[str, float]:
        lowering = self.lowering
        flows = self.lowered_flows
        costs = lowering.problem.lanes.costs(flows)
        return cost_components(lowering.roles(), costs, lowering.conversion_costs(), flows)

    def stock_table(self) -> pa.Table | None:
        """A row for each node that may hold stock or be late, in each period."""
        if not self.network._periods:
            return None
        amounts = {"stock": self.amounts(Role.STOCK), "backorders": self.amounts(Role.BACKORDER)}
        role = self.lowering.role
        owner = self.lowering.owner
        rows = np.unique(owner[(role == Role.STOCK) | (role == Role.DELIVERY)])
        return pa.table(node_labels(self.network) | amounts).take(rows)
