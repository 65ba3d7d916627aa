"""Turns converged flows into a plan that adds up."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dapd_ray.problem.certificate import usable_prices
from dapd_ray.problem.coefficients import Coefficients
from dapd_ray.problem.graph import net_inflow, required_inflow
from dapd_ray.problem.problem import Problem
from dapd_ray.solver.repair.projection import unsatisfied_rows
from dapd_ray.solver.repair.rerouting import Residual, augment, settle_along_trees
from dapd_ray.solver.repair.rounding import whole_flows
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, clip, kernel, most, unsigned

# Shares of a node's own volume. A plan promises 1e-9.
ROUNDING = 1e-12
_ALLOWANCE = 4e-10
# A share of the lanes in use.
_FEW = 0.001
# Sums of whole numbers are exact up to here.
_LARGEST_WHOLE = 2.0**52
# Repairs use cheap moves first: reduced costs up to these shares of the unit of price.
PRICE_STEPS = (3e-3, 3e-2, 0.3, 3.0, 100.0)


class Aim(NamedTuple):
    """To meet the lower (+1) or upper (−1) bounds, by moves that cost at most so much a unit."""

    sign: float
    dearest: float


class Guide(NamedTuple):
    """What the agents' prices say that each move costs, and the errors that are worth none."""

    reduced_costs: Floats
    prices: Floats
    negligible: Floats


def reach_cheaply(reach: Callable[[Aim], bool], price_scale: float, steps: Sequence[float]) -> None:
    """Allow ever dearer moves until the lower bounds are reached, and then the upper."""
    for sign in (1.0, -1.0):
        for step in steps:
            if reach(Aim(sign, step * price_scale)):
                break


class Repair:
    """Flows on their way to satisfying every node, changed as little as possible."""

    def __init__(self, problem: Problem, flows: Floats, whole: bool = False) -> None:
        self.problem = problem
        self.whole = whole
        self.flows = np.maximum(np.rint(flows) if self.whole else flows, problem.minimum)
        np.minimum(self.flows, problem.capacity, out=self.flows)
        self.plan = Residual(
            problem.minimum, problem.capacity, self.flows, net_inflow(problem, self.flows)
        )

    @property
    def inflow(self) -> Floats:
        return self.plan.inflow

    def shift(self, change: Floats) -> None:
        self.flows += change
        self.inflow[:] += net_inflow(self.problem, change)

    def unsatisfied(self) -> Bools:
        lo = self.problem.min_inflow
        hi = self.problem.max_inflow
        allowed = self.volume()
        return np.abs(self.inflow - self.inflow.clip(lo, hi)) > 1.5 * _ALLOWANCE * allowed

    def follow_prices(self, prices: Floats, price_scale: float) -> None:
        """Remove what imbalance can be removed cheaply, going by the agents' prices."""
        problem = self.problem
        prices = usable_prices(prices, problem.min_inflow, problem.max_inflow)
        self.settle(prices, problem.node_count)
        reduced = problem.lanes.marginal_cost(self.flows)
        _subtract_gains(unsigned(problem.target), unsigned(problem.source), prices, reduced)
        guide = self.guide(reduced, prices)
        reach_cheaply(
            lambda aim: self.reach(aim, self.bound(aim.sign), guide), price_scale, PRICE_STEPS
        )

    def settle(self, prices: Floats, own_nodes: int) -> None:
        """Pass errors to those of the first `own_nodes` nodes whose price shows room to spare."""
        problem = self.problem
        wanted, slack = _wanted_inflow(prices, problem.min_inflow, problem.max_inflow, self.inflow)
        slack[own_nodes:] = False
        settle_along_trees(problem.adjacency, self.plan, wanted, slack)

    def guide(self, reduced_costs: Floats, prices: Floats) -> Guide:
        return Guide(reduced_costs, prices, ROUNDING * self.volume())

    def bound(self, sign: float) -> Floats:
        return self.problem.min_inflow if sign > 0 else self.problem.max_inflow

    def reach(self, aim: Aim, bound: Floats, guide: Guide) -> bool:
        """Bring the nodes to these bounds as far as the aim allows. Returns whether all are."""
        stuck = augment(
            self.problem.adjacency,
            self.plan,
            aim.sign,
            bound,
            guide.negligible,
            guide.reduced_costs,
            guide.prices,
            aim.dearest,
        )
        return not len(stuck)

    def enforce(self, sign: float, bound: Floats) -> Ints:
        """Meet the lower (sign +1) or upper (−1) bounds at any cost, as far as any plan can.

        Returns the nodes behind the bottleneck: none, if the bounds now hold.
        """
        volume = self.volume()
        free = (ROUNDING * volume, np.zeros(len(self.flows)), np.zeros(len(bound)), np.inf)
        stuck = augment(self.problem.adjacency, self.plan, sign, bound, *free)
        if len(stuck) and not self.whole:
            # Supplies and demands that match in decimals need not match in binary.
            lenient = bound - sign * _ALLOWANCE * volume
            trial = self.plan._replace(flows=self.flows.copy(), inflow=self.inflow.copy())
            if not len(augment(self.problem.adjacency, trial, sign, lenient, *free)):
                self.flows[:] = trial.flows
                self.inflow[:] = trial.inflow
                return stuck[:0]
        return stuck

    def satisfy_all(self) -> bool:
        lo = self.problem.min_inflow
        hi = self.problem.max_inflow
        if (self.inflow.clip(lo, hi) == self.inflow).all():
            return True
        return not (len(self.enforce(1.0, lo)) or len(self.enforce(-1.0, hi)))

    def volume(self) -> Floats:
        """The size against which each node's balance is judged; zero where sums are exact."""
        problem = self.problem
        if self.whole:
            return np.zeros(problem.node_count)
        ends = unsigned(problem.target), unsigned(problem.source)
        return _volume(*ends, self.flows, problem.min_inflow, problem.max_inflow)


def balanced_flows(
    problem: Problem, flows: Floats, prices: Floats, price_scale: float
) -> Floats | None:
    """Nearby flows that satisfy every node, or None if no such plan was found."""
    repair = Repair(
        problem,
        without_dust(unsigned(problem.target), unsigned(problem.source), flows, problem.node_count),
    )
    repair.follow_prices(prices, price_scale)
    if not repair.satisfy_all():
        return None
    if has_whole_plan(problem):
        repair = Repair(problem, whole_flows(problem, repair.flows, repair.inflow), whole=True)
    return repair.flows if not repair.whole or repair.satisfy_all() else None


def balanced_around_general_columns(
    problem: Problem, flows: Floats, prices: Floats, price_scale: float
) -> Floats | None:
    """The same with those held, if they are so few that the plain lanes are likely to do."""
    general = problem.coefficients.general
    if np.count_nonzero(flows[general]) > _FEW * np.count_nonzero(flows):
        return None
    held = np.zeros(problem.lane_count)
    held[general] = flows[general]
    brought = problem.inflow(held)
    minimum = problem.minimum.copy()
    capacity = problem.capacity.copy()
    minimum[general] = capacity[general] = 0.0
    plain = replace(
        problem,
        minimum=minimum,
        capacity=capacity,
        min_inflow=problem.min_inflow - brought,
        max_inflow=problem.max_inflow - brought,
        coefficients=Coefficients.none(),
    )
    found = balanced_flows(plain, flows - held, prices, price_scale)
    return None if found is None or unsatisfied_rows(problem, found + held).any() else found + held


def imbalance_of(problem: Problem, flows: Floats) -> Floats | None:
    """What each node gets too much (+) or too little (−), or None if the flows add up."""
    if not problem.conserves:
        off = unsatisfied_rows(problem, flows)
        return off if off.any() else None
    repair = Repair(problem, flows)
    wrong = repair.unsatisfied()
    inflow = repair.inflow
    return (
        wrong * (inflow - inflow.clip(problem.min_inflow, problem.max_inflow))
        if wrong.any()
        else None
    )


def has_whole_plan(problem: Problem) -> bool:
    """Whether costs are linear and quantities whole, so that a whole-number optimum exists."""
    quantities = (problem.minimum, problem.capacity, problem.min_inflow, problem.max_inflow)
    if problem.sharing or not problem.lanes.linear or not all(map(_all_whole, quantities)):
        return False
    required = required_inflow(problem)
    return bool(np.abs(required).sum() + np.abs(problem.minimum).sum() < _LARGEST_WHOLE)


@kernel
def _all_whole(values: Floats) -> bool:
    for value in values:  # noqa: SIM110 (numba has no generators)
        if value != np.floor(value):
            return False
    return True


@kernel
def without_dust(target: Ints, source: Ints, flows: Floats, nodes: int) -> Floats:
    """Flows that only tend to zero would keep an optimum of zero from ever being reached."""
    largest = np.zeros(nodes)
    swept = np.empty(len(flows))
    for e in range(len(flows)):
        largest[target[e]] = most(largest[target[e]], abs(flows[e]))
    for e in range(len(flows)):
        is_dust = abs(flows[e]) < ROUNDING * most(largest[target[e]], largest[source[e]])
        swept[e] = 0.0 if is_dust else flows[e]
    return swept


@kernel
def _wanted_inflow(prices: Floats, lo: Floats, hi: Floats, inflow: Floats) -> tuple[Floats, Bools]:
    """The inflow that each node's price calls for, and whether any nearby one would do."""
    wanted = np.empty(len(lo))
    slack = np.empty(len(lo), np.bool_)
    for i, price in enumerate(prices):
        wanted[i] = lo[i] if price > 0 else hi[i] if price < 0 else clip(inflow[i], lo[i], hi[i])
        slack[i] = price == 0 and lo[i] < inflow[i] < hi[i]
    return wanted, slack


@kernel
def _subtract_gains(target: Ints, source: Ints, prices: Floats, costs: Floats) -> None:
    for e in range(len(costs)):
        costs[e] += prices[source[e]] - prices[target[e]]


@kernel
def _volume(target: Ints, source: Ints, flows: Floats, lo: Floats, hi: Floats) -> Floats:
    volume = np.zeros(len(lo))
    leaving = np.zeros(len(lo))
    for e in range(len(flows)):
        volume[target[e]] += abs(flows[e])
        leaving[source[e]] += abs(flows[e])
    for i in range(len(lo)):
        volume[i] = most(most(volume[i], leaving[i]), abs(clip(0.0, lo[i], hi[i])))
    return volume
