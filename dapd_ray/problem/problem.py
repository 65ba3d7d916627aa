"""A network after lowering. This is all that the solver, the engines and the agents see of it."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dapd_ray.problem.adjacency import Adjacency, adjacency_of
from dapd_ray.problem.components import Components, components_of
from dapd_ray.problem.curves import Curves
from dapd_ray.problem.graph import FlowGraph
from dapd_ray.problem.lanes import Lanes
from dapd_ray.problem.sharing import Sharing
from dapd_ray.support.numerics.arrays import Bools, Ints


@dataclass(frozen=True, eq=False, repr=False)
class Problem(FlowGraph):
    name: str = "network"
    curves: Curves | None = None
    sharing: Sharing | None = None
    # Where lanes share limits, the graph has layers that no lane joins. These are each node's
    # layer, and the site that it has in common with nodes of the other layers.
    layer: Ints | None = None
    site: Ints | None = None

    @property
    def lanes(self) -> Lanes:
        return Lanes(
            self.cost, self.quadratic, self.minimum, self.capacity, self.curves, self.sharing
        )

    @property
    def free_nodes(self) -> Bools:
        return np.asarray((self.min_inflow == -np.inf) & (self.max_inflow == np.inf))

    @cached_property
    def digest(self) -> str:
        """A hash of the agents, their links and their order, but not of their costs and limits."""
        digest = hashlib.sha256(f"{self.lane_count} {self.node_count}".encode())
        groups = [self.sharing.group] if self.sharing else []
        for indices in (self.source, self.target, *groups):
            digest.update(indices.astype("<i4", copy=False).data)
        return digest.hexdigest()[:16]

    @cached_property
    def adjacency(self) -> Adjacency:
        return adjacency_of(self.source, self.target, self.node_count)

    @cached_property
    def components(self) -> Components:
        """A closed lane joins nothing, and the nodes of a site are always together."""
        is_open = (self.minimum != 0) | (self.lanes.own_limit() != 0)
        if (site := self.site) is None:
            return components_of(self.source, self.target, is_open, self.node_count)
        sites = components_of(site[self.source], site[self.target], is_open, int(site.max()) + 1)
        return sites._replace(of_node=sites.of_node[site])
