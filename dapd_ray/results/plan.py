"""A point of the agents' network, in the terms of the user's."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from dapd_ray._arrays import Floats
from dapd_ray.network.lanes import Lanes
from dapd_ray.network.model import Network, net_inflow
from dapd_ray.network.unfolding import Role, Unfolding
from dapd_ray.network.writer import blank_where, lane_capacity, lane_labels, node_labels

_FULL = 1 - 1e-6


@dataclass(frozen=True)
class Plan:
    """Holds the agents' own point; the rest is worked out when it is asked for."""

    unfolding: Unfolding
    plain_flows: Floats
    plain_prices: Floats
    implied_capacity: Floats
    # Whether demand may have been left unmet by design.
    allows_shortage: bool

    @property
    def network(self) -> Network:
        return self.unfolding.network

    def flows(self) -> Floats:
        return self.unfolding.lane_flows(self.plain_flows)

    def prices(self) -> Floats:
        return self.plain_prices[: self.network.node_count]

    def shortage(self) -> Floats:
        shortage = self.unfolding.node_totals(self.plain_flows, Role.SHORTAGE)
        if self.allows_shortage:
            plain, count = self.unfolding.plain, self.network.node_count
            missing = (plain.min_inflow - net_inflow(plain, self.plain_flows))[:count]
            shortage += np.where(missing > 1e-9 * np.abs(plain.min_inflow[:count]), missing, 0.0)
        return shortage

    def capacity_value(self) -> Floats:
        """What one more unit of each lane's capacity would save, going by the prices."""
        plain, network, flows = self.unfolding.plain, self.network, self.plain_flows
        lanes, count = Lanes.of(plain), network.lane_count
        gain = self.plain_prices[plain.target] - self.plain_prices[plain.source]
        if sharing := lanes.sharing:
            value = replace(lanes, capacity=2 * self.implied_capacity).tolls(gain)
            return np.where(sharing.spare(flows) <= (1 - _FULL) * sharing.capacity, value, 0.0)[
                :count
            ]
        value = (gain - lanes.marginal_cost(flows))[:count]
        if tariffs := network._tariffs:
            reached = np.flatnonzero(tariffs.above <= network.capacity[tariffs.lane])
            value[tariffs.lane[reached]] = gain[tariffs.lane[reached]] - tariffs.rate[reached]
        return np.where(self.flows() >= _FULL * network.capacity, value.clip(min=0), 0.0)

    def flow_table(self) -> pa.Table:
        network = self.network
        return pa.table(
            lane_labels(network)
            | {
                "flow": self.flows() + 0.0,
                "unit_cost": network.cost,
                "capacity": blank_where(lane_capacity(network), np.inf),
                "capacity_value": self.capacity_value(),
            }
        )

    def price_table(self) -> pa.Table:
        inflow = net_inflow(self.network, self.flows())
        columns = {"price": self.prices() + 0.0, "net_inflow": inflow, "shortage": self.shortage()}
        return pa.table(node_labels(self.network) | columns)
