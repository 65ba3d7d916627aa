"""One part's flows and prices at one moment, with the values that its neighbours had then."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dapd_ray.problem.certificate import Sums, node_sums
from dapd_ray.problem.components import components_of
from dapd_ray.problem.lanes import Lanes
from dapd_ray.problem.optimality import Judged, component_sums, judged
from dapd_ray.solver.parts.part import Parcel, Part
from dapd_ray.support.numerics.arrays import Floats, Ints, sum_by


@dataclass(frozen=True)
class Verdict:
    """A part's share of the test for `optimal`."""

    # Of the components that no other part has a say in.
    private: Judged
    # The sums of the others, and which of them each link belongs to; −1 if it is closed.
    shared: Floats
    links: Parcel


@dataclass(frozen=True, eq=False)
class PartPoint:
    part: Part
    # On its lanes and its border; at its nodes and its links' far ends, where those are sources.
    flows: Floats
    prices: Floats

    @staticmethod
    def border_values(part: Part, flows: Floats, prices: Floats) -> Parcel:
        """All that a check needs from a part: flows into it, and prices at which goods leave it."""
        return part.packed(np.r_[flows[part.inner :], prices[part["border.node"]]])

    @staticmethod
    def of(part: Part, flows: Floats, prices: Floats, parcel: Parcel) -> "PartPoint":
        far_prices, border_flows = np.split(part.unpacked(parcel), [len(flows) - part.inner])
        return PartPoint(
            part, np.r_[flows, border_flows], np.r_[prices, far_prices, 0 * border_flows]
        )

    @property
    def own_flows(self) -> Floats:
        return self.flows[: self.part.entry.lanes]

    @cached_property
    def gain(self) -> Floats:
        source, target = (end[: self.part.entry.lanes] for end in self.part.ends)
        return self.prices[target] - self.prices[source]

    @cached_property
    def inflow(self) -> Floats:
        leaving, arriving = (sum_by(end, self.flows, len(self.prices)) for end in self.part.ends)
        return (arriving - leaving)[: self.part.entry.nodes]

    @property
    def bounded_lanes(self) -> Lanes:
        return replace(self.part.lanes, capacity=self.part["lanes.implied_capacity"])

    def sums(self) -> Sums:
        lanes = self.bounded_lanes
        on_lanes = Sums(lanes.total_cost(self.own_flows), lanes.least_net_cost(self.gain))
        return Sums.total(on_lanes, node_sums(*self._nodes))

    def verdict(self) -> Verdict:
        part = self.part
        lanes = self.part.lanes
        nodes = self.part.entry.nodes
        source, target = (end[: len(lanes)] for end in part.ends)
        is_open = (lanes.minimum != 0) | (lanes.own_limit() != 0)
        # The commodities of a lane are judged together.
        rows = np.flatnonzero(np.diff(lanes.sharing.group) == 0) if lanes.sharing else source[:0]
        joined: tuple[Ints, Ints] = (
            np.r_[source[: part.inner], target[rows]],
            np.r_[target[: part.inner], target[rows + 1]],
        )
        found = components_of(
            *joined, np.r_[is_open[: part.inner], np.ones(len(rows), bool)], nodes
        )
        sums = component_sums(
            found, (self.bounded_lanes, target, self.own_flows, self.gain), self._nodes
        )
        shared, links = np.unique(found.of_node[part.link_nodes], return_inverse=True)
        links[np.flatnonzero(~is_open[part.inner :])] = -1
        private = judged(np.delete(sums, shared, axis=1), part.network.demand)
        return Verdict(private, sums[:, shared], part.packed(links))

    @property
    def _nodes(self) -> tuple[Floats, Floats, Floats, Floats]:
        part = self.part
        return (
            part["nodes.min_inflow"],
            part["nodes.max_inflow"],
            self.inflow,
            self.prices[: part.entry.nodes],
        )
