"""From the agents' point to a plan with a certificate: finished, or as it stands."""

from dataclasses import dataclass

import numpy as np

from dapd_ray.algorithms.block import Point
from dapd_ray.network.plan import Plan
from dapd_ray.problem.certificate import Certificate, certify
from dapd_ray.problem.disturbance import Disturbance
from dapd_ray.problem.optimality import optimality
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.scales import Scales
from dapd_ray.solver.presolve import Presolve
from dapd_ray.solver.repair.balancing import balanced_flows, imbalance_of
from dapd_ray.solver.repair.commodities import balanced_commodities
from dapd_ray.support.numerics.arrays import Floats


@dataclass(frozen=True)
class Certified:
    plan: Plan
    certificate: Certificate
    flow_moved: float = 0.0
    zero_to_rounding: bool = False


def finished(presolve: Presolve, point: Point) -> Certified | None:
    """The plan that this point finishes into, if that is optimal. It may settle a diagnosis."""
    flows, prices = point
    settings = presolve.settings
    problem = presolve.problem
    scales = presolve.scales
    mended: Floats | None = flows
    if settings.finish or presolve.if_feasible:
        mended = (balanced_commodities if problem.sharing else balanced_flows)(
            problem, flows, prices, scales.price
        )
    if mended is None:
        presolve.suspect(point)
        return None
    presolve.diagnosis = presolve.if_feasible
    test = optimality(problem, mended, prices, scales, settings.tol)
    if presolve.diagnosis or test.error > settings.tol:
        return None
    plan = _plan(
        presolve,
        (mended, prices),
        scales,
        None if settings.finish else imbalance_of(problem, mended),
    )
    return Certified(plan, test.certificate, float(np.abs(mended - flows).sum()), test.used_floor)


def unfinished(presolve: Presolve, point: Point, tick: int) -> Certified:
    problem = problem_at(presolve, tick)
    scales = presolve.scales if problem is presolve.problem else Scales.of(problem)
    return Certified(
        _plan(presolve, point, scales, imbalance_of(problem, point[0])),
        certify(problem, *point, scales),
    )


def problem_at(presolve: Presolve, tick: int) -> Problem:
    """The true problem, which moves if its data drift."""
    drift = Disturbance(presolve.settings, noisy=False)
    return drift.problem_at(presolve.problem, tick) if drift.active else presolve.problem


def _plan(presolve: Presolve, point: Point, scales: Scales, imbalance: Floats | None) -> Plan:
    return Plan(
        presolve.lowering, *point, scales.implied_capacity, presolve.excuse is not None, imbalance
    )
