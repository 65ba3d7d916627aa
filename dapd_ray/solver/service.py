"""The least that a network must go short by, where no maximum flow can tell that.

As in `shortfall`, the driver runs the default method in its own process, on a problem in which only
what is missed has a cost. The run's own agents are told the total, and which limits it fills.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dapd_ray.algorithms.block import Point
from dapd_ray.network.lowering.lowered import Lowering
from dapd_ray.network.lowering.steps import lower
from dapd_ray.network.network import Network
from dapd_ray.problem.certificate import certify
from dapd_ray.problem.infeasibility import proves_no_plan, without_costs
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.scales import Scales
from dapd_ray.runtime.engine import Stop, Workload
from dapd_ray.runtime.sim import SimEngine
from dapd_ray.solver.repair.nearest import Peers
from dapd_ray.solver.repair.projection import projected_flows
from dapd_ray.support.numerics.arrays import Bools
from dapd_ray.support.settings import Settings

_FEWEST_TICKS = 100
_GROWTH = 0.2
# The total is sought to this share of the run's tolerance, since a unit of it may save much. Past
# so many ticks, the tolerance itself will do.
_SHARE_OF_TOLERANCE = 1e-3
_PATIENCE = 5000
# A price is clearly not zero from here, and from this many times the root of the gap.
_CLEAR_PRICE = 1e-4
_CLEAR_OVER_GAP = 3.0
_SLACK = 1e-6


class Service(NamedTuple):
    lowering: Lowering
    # Its problem, narrowed to the plans that serve as much as any can.
    problem: Problem
    # The nodes behind the bottleneck.
    starved: Bools


def best_service(network: Network, settings: Settings, stop: Stop) -> Service | None:
    """None if even serving nobody breaks a rule, or if the run must stop before that is known."""
    lowering = lower(network, settings.formulation, may_go_short=True)
    given = lowering.problem
    assert lowering.total_missed is not None
    is_total = np.arange(given.node_count) == lowering.total_missed
    missed = -given.gains(is_total.astype(float))
    least = replace(without_costs(given), cost=(missed > 0).astype(float))
    if not (found := _solved(least, settings.tol or Settings.tol, stop)):
        return None
    (flows, prices), gap = found
    # Every such plan keeps to the limits that have a price. The total covers any too low to tell.
    clear = max(_CLEAR_PRICE, _CLEAR_OVER_GAP * gap**0.5)
    regret = least.cost - given.gains(prices)
    inflow = given.inflow(flows)
    lo = np.where(is_total, -(1 + _SLACK) * (missed @ flows), given.min_inflow)
    narrowed = replace(
        given,
        minimum=np.where(regret < -clear, flows, given.minimum),
        capacity=np.where(regret > clear, flows, given.capacity),
        min_inflow=np.where(prices < -clear, np.minimum(inflow, given.max_inflow), lo),
        max_inflow=np.where(prices > clear, np.maximum(inflow, lo), given.max_inflow),
    )
    return Service(lowering, narrowed, prices > clear)


def _solved(problem: Problem, tolerance: float, stop: Stop) -> tuple[Point, float] | None:
    """Flows that add up, so that a plan with their total exists; with prices, and their gap."""
    scales = Scales.of(problem)
    engine = SimEngine(problem, Settings(engine="sim"))
    engine.load(Workload(problem, scales))
    tick = 0
    while tick < Settings.max_ticks and not stop():
        seen = engine.observe(max(int(_GROWTH * tick), _FEWEST_TICKS), stop, Settings.max_ticks)
        tick = seen.tick
        flows, prices = point = engine.point("last")
        wanted = tolerance * (_SHARE_OF_TOLERANCE if tick < _PATIENCE else 1.0)
        if seen.certificates["last"].error <= wanted:
            mended = projected_flows(problem, point, scales.span, scales.price, Peers(stop))
            gap = np.inf if mended is None else certify(problem, mended, prices, scales).gap
            if mended is not None and gap <= wanted:
                return (mended, prices), max(gap, seen.certificates["last"].error)
        elif proves_no_plan(problem, prices, flows):
            break
    return None
