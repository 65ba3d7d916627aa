"""How a network numbers its nodes: by period, then by site, and then by commodity."""

from typing import Any, NamedTuple

import numpy as np

from dapd_ray.support.numerics.arrays import Array, Bools, Ints


class Axes(NamedTuple):
    """The length of each axis. A method that is given no nodes answers for all of them."""

    periods: int
    sites: int
    commodities: int

    @property
    def nodes_each(self) -> int:
        """In one period."""
        return self.sites * self.commodities

    @property
    def first_nodes(self) -> Ints:
        """Each site's node for the first commodity in the first period."""
        return np.arange(0, self.nodes_each, self.commodities)

    def node_at(self, period: Ints | int, site: Ints, commodity: Ints | int = 0) -> Ints:
        place: Any = np.asarray(period, np.int64) * self.sites + site
        return np.asarray(place * self.commodities + commodity)

    def period_of(self, nodes: Ints | None = None) -> Ints:
        return self._chosen(nodes) // self.nodes_each

    def site_of(self, nodes: Ints | None = None) -> Ints:
        return self.in_first_period(nodes) // self.commodities

    def in_first_period(self, nodes: Ints | None = None) -> Ints:
        """The node of the same site and commodity there."""
        return self._chosen(nodes) % self.nodes_each

    def route_of(self, source: Ints, target: Ints) -> Ints:
        """A number that a lane has in common with those that differ only in their periods."""
        start = self.in_first_period(source).astype(np.int64)
        return start * self.nodes_each + self.in_first_period(target)

    def by_period(self, values: Array) -> Array:
        """The nodes' values, with a row for each period."""
        return values.reshape(self.periods, self.nodes_each)

    def with_all_commodities(self, is_chosen: Bools) -> Bools:
        """The nodes at whose site, in their period, every commodity is chosen."""
        return np.repeat(is_chosen.reshape(-1, self.commodities).all(axis=1), self.commodities)

    def _chosen(self, nodes: Ints | None) -> Ints:
        return np.arange(self.periods * self.nodes_each) if nodes is None else nodes
