"""A part's side of the finishing step.

It first removes what imbalance it can on its own. A node's *level* is then the number of borders
between it and a node that can help, and what remains is passed on over links that lead a level
down. The two ends of a link therefore never change its flow at once.
"""

from dataclasses import replace

import numpy as np

from dapd_ray.solver.parts.part import Parcel
from dapd_ray.solver.parts.point import PartPoint
from dapd_ray.solver.repair.balancing import Aim, Repair
from dapd_ray.solver.repair.commodities import allotted_limits
from dapd_ray.solver.repair.rerouting import spread_levels
from dapd_ray.support.numerics.arrays import Bools, Floats


class PartRepair:
    def __init__(self, point: PartPoint) -> None:
        self._point = point
        self._part = point.part
        lanes = point.part.lanes
        reduced = lanes.marginal_cost(point.own_flows) - point.gain
        self._terms = np.array([*allotted_limits(lanes, point.own_flows), reduced])

    def terms(self) -> Parcel:
        """The limits and the reduced cost of each cut lane, for the part that it starts in."""
        part = self._part
        return part.packed(np.pad(self._terms[:, part.inner :], ((0, 0), (0, part.entry.border))))

    def begin(self, terms: Parcel) -> None:
        part = self._part
        point = self._point
        links = len(self._part.link_nodes)
        theirs = part.unpacked(terms, (3,))[:, links - part.entry.border :]
        minimum, capacity, reduced_costs = np.hstack([self._terms, theirs])
        self._repair = repair = Repair(part.problem_within(minimum, capacity), point.flows)
        prices = np.pad(point.prices[: part.entry.nodes], (0, links))
        repair.settle(prices, part.entry.nodes)
        self._guide = repair.guide(reduced_costs, prices)

    def mend_inside(self, aim: Aim, moved: Parcel | None) -> bool:
        """Take on the flows that others changed, and mend what can be. Returns whether all is."""
        part = self._part
        repair = self._repair
        if moved is not None:
            new = part.unpacked(moved)
            links = np.flatnonzero(~np.isnan(new))
            rise = new[links] - repair.flows[part.inner + links]
            repair.flows[part.inner + links] = new[links]
            np.add.at(repair.inflow, repair.problem.target[part.inner + links], rise)
            np.add.at(repair.inflow, repair.problem.source[part.inner + links], -rise)
        return self._reach(aim, np.zeros(len(part.link_nodes), bool))

    def levels(self, aim: Aim, theirs: Parcel | None) -> tuple[Parcel, bool]:
        """The levels at its ends of the links, and whether a node in need has one."""
        part = self._part
        repair = self._repair
        nodes = self._part.entry.nodes
        self._far = (
            np.full(len(part.link_nodes), np.inf) if theirs is None else part.unpacked(theirs)
        )
        spare = aim.sign * (repair.inflow - self._bound(aim))
        givers = (spare > self._guide.negligible) & (-aim.sign * self._guide.prices <= aim.dearest)
        seeds = np.r_[np.where(givers[:nodes], 0.0, np.inf), self._far + 1]
        order = np.flatnonzero(np.isfinite(seeds))
        order = order[np.argsort(seeds[order], kind="stable")]
        graph = repair.problem.adjacency
        found = spread_levels(
            graph,
            repair.plan,
            aim.sign,
            self._guide.reduced_costs,
            aim.dearest,
            order,
            seeds[order],
        )
        self._near = found[part.link_nodes]
        return part.packed(self._near), bool(
            np.isfinite(found[spare < -self._guide.negligible]).any()
        )

    def move_border(self, aim: Aim) -> Parcel:
        """Returns the links' new flows, or NaN for those that it left alone."""
        on_links = self._repair.flows[self._part.inner :]
        before = on_links.copy()
        downhill = self._far < self._near
        for level in np.unique(self._far[downhill]):
            if self._reach(aim, downhill & (self._far <= level)):
                break
        return self._part.packed(np.where(on_links != before, on_links, np.nan))

    def point(self) -> PartPoint:
        return replace(self._point, flows=self._repair.flows)

    def _bound(self, aim: Aim) -> Floats:
        """A link's far end neither needs nor gives anything, until it is opened."""
        nodes = self._part.entry.nodes
        return np.r_[self._repair.bound(aim.sign)[:nodes], self._repair.inflow[nodes:]]

    def _reach(self, aim: Aim, opened: Bools) -> bool:
        bound = self._bound(aim)
        bound[self._part.entry.nodes + np.flatnonzero(opened)] = -aim.sign * np.inf
        return self._repair.reach(aim, bound, self._guide)
