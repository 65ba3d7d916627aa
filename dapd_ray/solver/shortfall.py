"""By how much a plan fails, and where, if no maximum flow can tell that.

The driver lets every node miss its bounds at a cost of 1 a unit, takes away all other costs, and
runs the default method on that problem in its own process. Its optimum is the least shortfall, and
its prices are the proof. None of this reaches the run's own agents.
"""

import numpy as np

from dapd_ray.network.lowering.helpers import Helpers, Role
from dapd_ray.problem.infeasibility import proves_no_plan, without_costs
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.scales import Scales
from dapd_ray.runtime.engine import Stop, Workload
from dapd_ray.runtime.sim import SimEngine
from dapd_ray.solver.bottleneck import Shortfall
from dapd_ray.support.numerics.arrays import Floats, Ints, sum_by
from dapd_ray.support.settings import Settings

_TICKS_A_CHECK = 50
# The figures are given to four digits.
_TOLERANCE = 1e-5
_DIGITS = 4
# Commodities that miss by less than this share of the demand fit.
_FITS = 1e-10
# A limit is in the way if one more unit of it would serve this much more.
_IN_THE_WAY = 0.01
# Once there is a proof, the figures may take this many sweeps of a lane, within these ticks.
_LANE_SWEEPS = 400_000_000
_FEWEST_TICKS = 300
_MOST_TICKS = 20_000


class ShortfallSearch:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._lacking, self._spare = _allowances(problem)
        self._elastic = _elastic(problem, self._lacking, self._spare)
        self._scales = Scales.of(self._elastic)
        self._engine = SimEngine(self._elastic, Settings(engine="sim"))
        self._engine.load(Workload(self._elastic, self._scales))
        self._check(lambda: False)

    @property
    def has_proof(self) -> bool:
        flows, prices = self._engine.point("last")
        problem = self._problem
        return proves_no_plan(problem, prices[: problem.node_count], flows[: problem.lane_count])

    def advance(self, until: int, stop: Stop, negligible: float = 0.0) -> None:
        """Go on to this tick of its own, unless it has its answer before or misses by little."""
        negligible = max(negligible, _FITS * self._scales.demand)
        while self._tick < until and not (self._has_converged or stop()):
            if self._certificate.cost + self._certificate.imbalance <= negligible:
                return
            self._check(stop)

    def shortfall(self, stop: Stop) -> Shortfall:
        """For a problem that is proved to have no plan."""
        problem = self._problem
        affordable = _LANE_SWEEPS // problem.lane_count
        self.advance(self._tick + min(max(affordable, _FEWEST_TICKS), _MOST_TICKS), stop)
        flows, prices = self._engine.point("last")
        amounts = flows[problem.lane_count :]
        amounts = amounts.round(_DIGITS - 1 - int(np.floor(np.log10(amounts.max() or 1.0))))
        made_up, dumped = np.split(amounts, [np.count_nonzero(self._lacking)])
        prices = prices[: problem.node_count]
        gain = problem.gains(prices)
        implied_capacity = self._scales.implied_capacity[: problem.lane_count]
        lanes = without_costs(problem).lanes.within(implied_capacity)
        toll = lanes.tolls(gain) * (lanes.sharing.volume if lanes.sharing else 1.0)
        # A limit of many small units is in the way too, if a share of it would serve as much.
        size = np.where(np.isfinite(problem.min_inflow), -problem.min_inflow, 0.0).clip(min=0)
        least_worth = _IN_THE_WAY * self._certificate.cost
        is_dear = (prices > _IN_THE_WAY) | (prices * size > least_worth)
        has_own_limit = np.isfinite(problem.capacity) & (problem.capacity > 0)
        return Shortfall(
            shortage=self._at_nodes(self._lacking, made_up),
            surplus=self._at_nodes(self._spare, dumped),
            full_lanes=(toll > _IN_THE_WAY) | (has_own_limit & (gain - toll > _IN_THE_WAY)),
            forced_lanes=(toll < -_IN_THE_WAY)
            | ((problem.minimum > 0) & (gain - toll < -_IN_THE_WAY)),
            empty_suppliers=is_dear & (problem.min_inflow < 0),
            prices=np.where(is_dear | (prices < -_IN_THE_WAY), prices, 0.0),
            at_least=None if self._has_converged else max(self._certificate.lower_bound, 0.0),
        )

    def _check(self, stop: Stop) -> None:
        seen = self._engine.observe(_TICKS_A_CHECK, stop, Settings.max_ticks)
        self._tick = seen.tick
        self._certificate = seen.certificates["last"]

    @property
    def _has_converged(self) -> bool:
        now = self._certificate
        return now.gap <= _TOLERANCE and now.imbalance <= _TOLERANCE * now.lower_bound

    def _at_nodes(self, allowance: Floats, amounts: Floats) -> Floats:
        return sum_by(np.flatnonzero(allowance), amounts, self._problem.node_count)


def _allowances(problem: Problem) -> tuple[Floats, Floats]:
    """How much each node may lack, and how much it may have to spare, so that some flows fit."""
    if not (sharing := problem.sharing):
        least = problem.sparse_matrix * np.clip(0.0, problem.minimum, problem.capacity)
        return (
            problem.min_inflow.clip(min=0) - least.minimum(0).sum(axis=1),
            (-problem.max_inflow).clip(min=0) + least.maximum(0).sum(axis=1),
        )
    forced = problem.minimum + sharing.minimum / sharing.volume

    def forced_at(ends: Ints) -> Floats:
        return sum_by(ends, forced, problem.node_count)

    return (
        problem.min_inflow.clip(min=0) + forced_at(problem.source),
        (-problem.max_inflow).clip(min=0) + forced_at(problem.target),
    )


def _elastic(problem: Problem, lacking: Floats, spare: Floats) -> Problem:
    helpers = Helpers(without_costs(problem), problem.conserves)
    takers = np.flatnonzero(lacking)
    givers = np.flatnonzero(spare)
    helpers.add_sources(Role.SHORTAGE, takers, takers, lacking[takers], cost=1.0)
    sinks = helpers.add_nodes(givers, 0.0, spare[givers])
    helpers.add_lanes(Role.SHORTAGE, givers, (givers, sinks), cost=1.0)
    return helpers.joined()
