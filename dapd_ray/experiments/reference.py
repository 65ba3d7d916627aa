"""A saddle point from a central solver. It only ever judges a run."""

import numpy as np
from scipy import optimize, sparse

from dapd_ray.algorithms.block import Point
from dapd_ray.problem.certificate import certify
from dapd_ray.problem.graph import net_inflow
from dapd_ray.problem.problem import Problem
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Floats

_ACCURACY = 1e-5


def saddle_point(problem: Problem, near: Point | None = None) -> Point:
    lanes = problem.lanes
    if not lanes.simple or not (lanes.linear or problem.quadratic.all()):
        raise InputError(
            "a reference optimum needs one commodity, with all costs linear or all quadratic"
        )
    point = _by_highs(problem) if lanes.linear else _by_dual_ascent(problem, near)
    if not certify(problem, *point).error < _ACCURACY:
        raise InputError(f"no reference optimum was found for {problem.name}; is it feasible?")
    return point


def _by_highs(problem: Problem) -> Point:
    """Each node's net inflow is a variable, so that the duals of the balances are the prices."""
    lanes = problem.lane_count
    nodes = problem.node_count
    rows = problem.rows()
    bounds = np.c_[np.r_[problem.minimum, rows.lo], np.r_[problem.capacity, rows.hi]]
    found = optimize.linprog(
        np.pad(problem.cost, (0, nodes)),
        A_eq=sparse.hstack([rows.coefficients, -sparse.eye_array(nodes)]),
        b_eq=np.zeros(nodes),
        bounds=bounds,
    )
    if not found.success:
        raise InputError(f"HiGHS found no optimum of {problem.name}: {found.message}")
    return found.x[:lanes], found.eqlin.marginals


def _by_dual_ascent(problem: Problem, near: Point | None) -> Point:
    """L-BFGS on the dual, which is smooth once each price is split by its sign."""
    lanes = problem.lanes
    count = problem.node_count
    limits = np.r_[problem.min_inflow, -problem.max_inflow]
    allowed = np.isfinite(limits)
    limits = np.where(allowed, limits, 0.0)
    give = 1 / problem.quadratic
    weight = np.bincount(problem.target, give, count) + np.bincount(problem.source, give, count)
    scale = np.tile(1 / np.sqrt(np.where(weight > 0, weight, 1.0)), 2)

    def point(parts: Floats) -> Point:
        prices = (parts * scale)[:count] - (parts * scale)[count:]
        return lanes.best_flows(prices[problem.target] - prices[problem.source]), prices

    def negated_dual(parts: Floats) -> tuple[float, Floats]:
        flows, prices = point(parts)
        inflow = net_inflow(problem, flows)
        value = lanes.total_cost(flows) - prices @ inflow + limits @ (parts * scale)
        return -float(value), (np.r_[inflow, -inflow] - limits) * scale

    start = np.r_[near[1], -near[1]].clip(min=0) / scale if near else np.zeros(2 * count)
    found = optimize.minimize(
        negated_dual,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(0, np.where(allowed, np.inf, 0)),
        options={"ftol": 0, "gtol": 0, "maxiter": 20_000, "maxfun": 40_000},
    )
    return point(found.x)
