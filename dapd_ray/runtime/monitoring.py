"""The certificate in parts: each block sums its inside, and the driver adds the borders.

With coefficients, the bound's prices are mended across the whole network. A block then reports its
point as if all of it were border.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import median_low

import numpy as np

from dapd_ray.algorithms.block import LocalProblem, Point
from dapd_ray.problem.certificate import (
    Certificate,
    PricedNodes,
    Sums,
    certify,
    lane_sums,
    usable_prices,
)
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.scales import Scales
from dapd_ray.runtime.assignment import Assignment, Members
from dapd_ray.runtime.faults.traffic import Pairs, Traffic
from dapd_ray.runtime.precision import snap_to_limits
from dapd_ray.support.numerics.arrays import Floats, sum_by


@dataclass(frozen=True)
class BlockSums:
    inside: Sums
    cut_flows: Floats
    border_prices: Floats
    border_inflow: Floats


@dataclass(frozen=True)
class Report:
    tick: int
    traffic: Traffic
    parts: dict[str, BlockSums]
    resting_lanes: int
    # What its thread has spent on compiling, if that is not the driver's.
    compile_seconds: float = 0.0
    pairs: Pairs = field(default_factory=dict)


@dataclass(frozen=True)
class Observation:
    tick: int
    traffic: Traffic
    certificates: dict[str, Certificate]
    # The share of the lanes that are not at rest.
    awake: float
    # What each actor knows of its traffic with the others.
    pairs: tuple[Pairs, ...] = ()


class BlockMonitor:
    """A block's side. It keeps the points that it reported, in case the driver wants one."""

    def __init__(self) -> None:
        self.latest: dict[str, Point] = {}
        self.kept: dict[str, Point] = {}

    def points(self, kept: bool) -> dict[str, Point]:
        return (kept and self.kept) or self.latest

    def note(self, local: LocalProblem, iterates: dict[str, Point], keep_previous: bool) -> None:
        if keep_previous:
            self.kept = self.latest
        self.latest = {
            name: (flows.copy(), usable_prices(prices, local.min_inflow, local.max_inflow))
            for name, (flows, prices) in iterates.items()
        }

    def border_prices(self, members: Members) -> Floats:
        """Of the first iterate: a method with mirrors has no other."""
        _, prices = next(iter(self.latest.values()))
        return prices[members.border].astype(float)

    def measure(self, assignment: Assignment, mirror_prices: Floats | None) -> dict[str, BlockSums]:
        parts = {}
        for name, (flows, prices) in self.latest.items():
            own = prices[: len(assignment.members.nodes)]
            agreed = prices if mirror_prices is None else np.r_[own.astype(float), mirror_prices]
            parts[name] = self._part(assignment, flows, agreed)
        return parts

    @staticmethod
    def _part(assignment: Assignment, flows: Floats, prices: Floats) -> BlockSums:
        local = assignment.local
        if local.ports:
            return BlockSums(Sums(), flows, prices, np.empty(0))
        inner = assignment.local.inner
        border = assignment.members.border
        lanes = replace(local.lanes, capacity=assignment.implied_capacity)[:inner]
        target = local.port_node[:inner]
        source = local.port_node[len(flows) : len(flows) + inner]
        inflow = np.zeros(len(prices))
        inside = lane_sums(lanes, target, source, flows[:inner], prices, inflow)
        border_inflow = inflow[border]
        # Only the driver knows a border node's whole inflow, so here it counts as balanced.
        inflow[border] = np.clip(0.0, local.min_inflow[border], local.max_inflow[border])
        nodes = PricedNodes(local.min_inflow, local.max_inflow, inflow, prices).sums()
        cut_flows = flows[inner:].astype(float)
        border_prices = prices[border].astype(float)
        return BlockSums(Sums.total(inside, nodes), cut_flows, border_prices, border_inflow)


class Border:
    """The driver's side: the cut lanes and the nodes at their ends, or the shared rows.

    A bound needs one price for each row. So regions first note their points, and then sum them at
    the owners' prices.
    """

    def __init__(self, problem: Problem, scales: Scales, members: Sequence[Members]) -> None:
        self._problem = problem
        self._scales = scales
        self._members = members
        lanes = np.concatenate([block.lanes[block.inner :] for block in members])
        listed = np.concatenate([block.nodes_and_mirrors[block.border] for block in members])
        # Which of the blocks' border nodes are no mirrors.
        self._is_owned = np.concatenate([block.border < len(block.nodes) for block in members])
        nodes = listed[self._is_owned]
        number = np.zeros(problem.node_count, np.uint32)
        number[nodes] = np.arange(len(nodes))
        self._rows = number[listed]
        self._mirrored = [number[block.mirrors] for block in members]
        self.has_mirrors = not (self._is_owned.all() or problem.coefficients)
        self._last_bound: float | None = None
        self._lanes = replace(problem.lanes, capacity=scales.implied_capacity)[lanes]
        self._ends = number[problem.target[lanes]], number[problem.source[lanes]]
        self._bounds = problem.min_inflow[nodes], problem.max_inflow[nodes]

    def mirror_prices(self, border_prices: Sequence[Floats]) -> list[Floats]:
        """For each block, what the owners have noted for the rows that it has mirrors of."""
        prices = np.concatenate(border_prices)[self._is_owned]
        return [prices[rows] for rows in self._mirrored]

    def observe(self, reports: Sequence[Report]) -> Observation:
        return Observation(
            median_low(report.tick for report in reports),
            Traffic.total(report.traffic for report in reports),
            {name: self._join([r.parts[name] for r in reports]) for name in reports[0].parts},
            1 - sum(report.resting_lanes for report in reports) / self._problem.lane_count,
            tuple(report.pairs for report in reports),
        )

    def assemble(self, points: Sequence[Point]) -> Point:
        flows = np.empty(self._problem.lane_count)
        prices = np.empty(self._problem.node_count)
        for block, (own_flows, own_prices) in zip(self._members, points, strict=True):
            flows[block.lanes] = own_flows
            prices[block.nodes] = own_prices[: len(block.nodes)]
        if any(own_flows.dtype == np.float32 for own_flows, _ in points):
            snap_to_limits(flows, self._problem.minimum, self._problem.capacity)
        return flows, prices

    def _join(self, parts: list[BlockSums]) -> Certificate:
        if self._problem.coefficients:
            point = self.assemble([(part.cut_flows, part.border_prices) for part in parts])
            return certify(self._problem, *point, self._scales)
        flows = np.concatenate([part.cut_flows for part in parts])
        used = np.concatenate([part.border_prices for part in parts])
        prices = used[self._is_owned]
        inflows = np.concatenate([part.border_inflow for part in parts])
        inflow = sum_by(self._rows, inflows, len(prices))
        cut = lane_sums(self._lanes, *self._ends, flows, prices, inflow)
        # The border nodes' terms of the bound are in their blocks' sums already.
        border = PricedNodes(*self._bounds, inflow, np.zeros(len(prices))).sums()
        sums = Sums.total(cut, border, *(part.inside for part in parts))
        # A stalled actor's last report has other prices. An earlier bound still holds.
        if np.array_equal(prices[self._rows], used, equal_nan=True):
            self._last_bound = sums.bound
        elif self._last_bound is None:
            self._last_bound = self._bound_without_prices()
        return Certificate.of(sums._replace(bound=self._last_bound), self._scales.demand)

    def _bound_without_prices(self) -> float:
        lanes = replace(self._problem.lanes, capacity=self._scales.implied_capacity)
        return lanes.least_net_cost(np.zeros(len(lanes)))
