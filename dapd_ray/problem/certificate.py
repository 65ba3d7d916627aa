"""The certificate: a pure function of network, flows and prices that bounds the error.

For any prices λ, however stale, the optimum is at least

    Σ_lanes min over x of [cost(x) − gain·x]  +  Σ_nodes min over h of λ·h

A column's gain is Σ a·λ over its ports, which for a plain lane is λ_target − λ_source.

Every quantity is a sum, so actors can work out their own parts of it.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dapd_ray.problem.lanes import Lanes
from dapd_ray.problem.matrix import Matrix
from dapd_ray.problem.pricing import Bounds, Mender, PriceRange, bounded_gains
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.scales import Scales
from dapd_ray.support.numerics.arrays import Floats, Ints, clip, kernel


class Sums(NamedTuple):
    cost: float = 0.0
    bound: float = 0.0
    squared_imbalance: float = 0.0

    @staticmethod
    def total(*parts: "Sums") -> "Sums":
        return Sums(*(sum(column) for column in zip(*parts, strict=True)))


@dataclass(frozen=True)
class Certificate:
    cost: float
    lower_bound: float
    gap: float
    violation: float
    # The violation before it is divided by the demand.
    imbalance: float

    @staticmethod
    def of(sums: Sums, demand: float) -> "Certificate":
        imbalance = math.sqrt(sums.squared_imbalance)
        gap = abs(sums.cost - sums.bound) / (abs(sums.cost) or abs(sums.bound) or 1.0)
        # Prices that prove nothing yet are no sign of divergence.
        gap = 1.0 if sums.bound == -math.inf else gap
        return Certificate(sums.cost, sums.bound, gap, imbalance / demand, imbalance)

    @property
    def error(self) -> float:
        """The larger of gap and violation; infinite if either is not a number."""
        return (
            max(self.gap, self.violation) if math.isfinite(self.gap + self.violation) else math.inf
        )


def certify(
    problem: Problem, flows: Floats, prices: Floats, scales: Scales | None = None
) -> Certificate:
    scales = scales or Scales.of(problem)
    columns, rows = priced(problem, flows, prices, scales.implied_capacity)
    # Agents keep to their lanes' limits by construction, but other solvers need not.
    excess = Sums(squared_imbalance=problem.lanes.squared_excess(flows))
    return Certificate.of(Sums.total(columns.sums(), rows.sums(), excess), scales.demand)


class PricedLanes(NamedTuple):
    """Lanes with their implied capacities, at a point."""

    lanes: Lanes
    target: Ints
    flows: Floats
    gain: Floats

    def sums(self) -> Sums:
        bound = self.lanes.least_net_cost(self.gain)
        if math.isnan(bound) and np.isfinite(self.gain).all():
            bound = -math.inf
        return Sums(self.lanes.total_cost(self.flows), bound)

    def bound_terms(self) -> Floats:
        """Each lane's term of the lower bound: −∞ if it gains without a limit."""
        with np.errstate(invalid="ignore"):
            terms = self.lanes.least_net_costs(self.gain)
        return np.where(np.isnan(terms), -np.inf, terms)


class PricedNodes(NamedTuple):
    min_inflow: Floats
    max_inflow: Floats
    inflow: Floats
    prices: Floats

    def sums(self) -> Sums:
        return Sums(0.0, *_node_sums(*self))

    def bound_terms(self) -> Floats:
        """Each node's term of the lower bound."""
        prices = self.prices
        limit = np.where(prices > 0, self.min_inflow, np.where(prices < 0, self.max_inflow, 0.0))
        return prices * limit


class Piece(NamedTuple):
    """Some of a problem's columns with their implied capacities, and the rows that they enter."""

    matrix: Matrix
    lanes: Lanes
    bounds: Bounds
    # Whether the whole problem does. All implied capacities are then close enough for any prices.
    conserves: bool

    def mender(self, flows: Floats) -> Mender:
        return Mender(self.matrix, self.lanes, self.bounds, flows)

    def priced(self, flows: Floats, prices: Floats) -> tuple[PricedLanes, PricedNodes]:
        lanes, gain = (
            (self.lanes, self.matrix.gains(prices))
            if self.conserves
            else bounded_gains(self.matrix, self.lanes, prices)
        )
        nodes = PricedNodes(*self.bounds, self.matrix.inflow(flows), prices)
        return PricedLanes(lanes, self.matrix.target, flows, gain), nodes


def priced(
    problem: Problem, flows: Floats, prices: Floats, capacity: Floats
) -> tuple[PricedLanes, PricedNodes]:
    """A whole problem with these implied capacities, at the prices that its bound uses."""
    bounds = problem.min_inflow, problem.max_inflow
    lanes = replace(problem.lanes, capacity=capacity)
    whole = Piece(problem.matrix, lanes, bounds, problem.conserves)
    prices = usable_prices(prices, *bounds)
    if not problem.conserves:
        whole.mender(flows).mend(prices, PriceRange.of(bounds))
    return whole.priced(flows, prices)


@kernel
def usable_prices(prices: Floats, lo: Floats, hi: Floats) -> Floats:
    """Prices with zero for any whose sign would make the bound −∞."""
    usable = prices.astype(np.float64)
    for i in range(len(prices)):
        if (prices[i] > 0 and lo[i] == -np.inf) or (prices[i] < 0 and hi[i] == np.inf):
            usable[i] = 0.0
    return usable


@kernel
def _node_sums(lo: Floats, hi: Floats, inflow: Floats, prices: Floats) -> tuple[float, float]:
    bound = squared = 0.0
    for i in range(len(prices)):
        if prices[i] != 0:
            bound += prices[i] * (lo[i] if prices[i] > 0 else hi[i])
        squared += (inflow[i] - clip(inflow[i], lo[i], hi[i])) ** 2
    return bound, squared
