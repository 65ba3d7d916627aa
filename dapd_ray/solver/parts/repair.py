"""A part's side of the finishing step.

It first removes what imbalance it can on its own. A node's *level* is then the number of borders
between it and a node that can help, and what remains is passed on over links that lead a level
down. The two ends of a link therefore never change its flow at once.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dapd_ray.problem.problem import Problem
from dapd_ray.solver.parts.part import Parcel
from dapd_ray.solver.parts.point import PartPoint
from dapd_ray.solver.repair.balancing import ROUNDING, Repair, wanted_inflow
from dapd_ray.solver.repair.commodities import allotted_limits
from dapd_ray.solver.repair.rerouting import augment, settle_along_trees, spread_levels
from dapd_ray.support.numerics.arrays import Floats


class Aim(NamedTuple):
    """To meet the lower (+1) or upper (−1) bounds, by moves that cost at most so much a unit."""

    sign: float
    dearest: float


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
        minimum, capacity, self._reduced = np.hstack([self._terms, theirs])
        lo, hi = part.bounds
        nothing = np.zeros(len(minimum))
        problem = Problem(*part.ends, nothing, nothing, minimum, capacity, lo, hi)
        self._repair = repair = Repair(problem, point.flows)
        self._prices = np.pad(point.prices[: part.entry.nodes], (0, links))
        wanted, slack = wanted_inflow(self._prices, lo, hi, repair.inflow)
        slack[part.entry.nodes :] = False
        settle_along_trees(problem.adjacency, repair.plan, wanted, slack)
        self._negligible = ROUNDING * repair.volume()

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
        return self._augment(aim, np.zeros(len(part.link_nodes), bool))

    def levels(self, aim: Aim, theirs: Parcel | None) -> tuple[Parcel, bool]:
        """The levels at its ends of the links, and whether a node in need has one."""
        part = self._part
        repair = self._repair
        nodes = self._part.entry.nodes
        self._far = (
            np.full(len(part.link_nodes), np.inf) if theirs is None else part.unpacked(theirs)
        )
        spare = aim.sign * (repair.inflow - self._bound(aim))
        givers = (spare > self._negligible) & (-aim.sign * self._prices <= aim.dearest)
        seeds = np.r_[np.where(givers[:nodes], 0.0, np.inf), self._far + 1]
        order = np.flatnonzero(np.isfinite(seeds))
        order = order[np.argsort(seeds[order], kind="stable")]
        graph = repair.problem.adjacency
        found = spread_levels(
            graph, repair.plan, aim.sign, self._reduced, aim.dearest, order, seeds[order]
        )
        self._near = found[part.link_nodes]
        return part.packed(self._near), bool(np.isfinite(found[spare < -self._negligible]).any())

    def pass_on(self, aim: Aim) -> Parcel:
        """Returns the links' new flows, or NaN for those that it left alone."""
        on_links = self._repair.flows[self._part.inner :]
        before = on_links.copy()
        downhill = self._far < self._near
        for level in np.unique(self._far[downhill]):
            if self._augment(aim, downhill & (self._far <= level)):
                break
        return self._part.packed(np.where(on_links != before, on_links, np.nan))

    def point(self) -> PartPoint:
        return replace(self._point, flows=self._repair.flows)

    def _bound(self, aim: Aim) -> Floats:
        """A link's far end neither needs nor gives anything, until it is opened."""
        problem = self._repair.problem
        nodes = self._part.entry.nodes
        own = problem.min_inflow if aim.sign > 0 else problem.max_inflow
        return np.r_[own[:nodes], self._repair.inflow[nodes:]]

    def _augment(self, aim: Aim, opened: np.ndarray) -> bool:
        repair = self._repair
        bound = self._bound(aim)
        bound[self._part.entry.nodes + np.flatnonzero(opened)] = -aim.sign * np.inf
        costs = self._reduced, self._prices, aim.dearest
        return not len(
            augment(
                repair.problem.adjacency, repair.plan, aim.sign, bound, self._negligible, *costs
            )
        )
