"""The agents' problem in a design run, in which a candidate may be partly open.

It holds only a *core* of the columns, with their ties. After each round, the columns that would
gain at the agents' prices join it. The bound counts every column, so it is true in every round.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from dapd_ray.problem.certificate import Certificate
from dapd_ray.runtime.engine import Engine, Stop, Workload
from dapd_ray.runtime.monitoring import Observation
from dapd_ray.solver.design.bound import Relaxed, bound_of
from dapd_ray.solver.design.core import Core, choice_sizes
from dapd_ray.solver.design.model import Model
from dapd_ray.solver.whole import engine_for
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, sum_by
from dapd_ray.support.numerics.compiling import working_clock
from dapd_ray.support.numerics.matching import repeats
from dapd_ray.support.settings import Settings

# A model with no more simple columns than this is held whole.
_HELD_WHOLE = 12_000
# For each row: how many of its cheapest columns the first core has, and how many join in a round.
_FIRST = 30
_JOINING = 12
_MOST_ROUNDS = 8
# A model that is held whole has one round, which is this many times as long.
_WHOLE_ROUND = 3
_TICKS_A_CHECK = 100
_TICKS_A_ROUND = 4000
# The bound need not be closer to the relaxation's optimum than this.
_CLOSE_ENOUGH = 5e-4
# A core that lacks much of the bound is solved only to a share of that lack, or to this.
_ROUGHLY = 0.01
_SHARE_OF_LACK = 0.2
# Within this error, a round also ends once its bound has stopped rising.
_NEAR = 5e-3
# Its ties give nearly every column further ports, and prices that a large boost would drive off.
_PARAMETERS = {"port_weight": 0.5, "most_boost": 4.0}
_WHOLE_PARAMETERS = _PARAMETERS | {"port_weight": 0.2}
# The prices of futures have further to go.
_FUTURES_PARAMETERS = {"port_weight": 0.5}


def cheapest_by_row(model: Model, cost: Floats, among: Bools, count: int) -> Ints:
    """So many of these columns for each row that they lead to."""
    columns = np.flatnonzero(among)
    columns = columns[np.argsort(cost[columns], kind="stable")]
    return columns[repeats(model.problem.target[columns]) < count]


class Relaxation:
    def __init__(self, model: Model, settings: Settings, in_use: Bools, has_futures: bool) -> None:
        """The columns that are `in_use` can carry a plan between them."""
        problem = model.problem
        self.model = model
        # Thousands of ticks are needed, and tiers would pay for an exchange in each.
        layout = "regions" if settings.layout == "auto" else settings.layout
        is_whole = model.is_simple.sum() <= _HELD_WHOLE
        usual = _WHOLE_PARAMETERS if is_whole else _PARAMETERS
        params = (_FUTURES_PARAMETERS if has_futures else usual) | settings.params
        self.settings = settings.but(layout=layout, params=params)
        self.point = Relaxed(
            flows=np.clip(0.0, problem.minimum, problem.capacity),
            prices=np.zeros(problem.node_count),
            tie_prices=np.zeros(len(model.ties.column)),
        )
        self.bound = bound_of(model, self.point)
        # That of the last round.
        self.core: Core
        self.engine: Engine | None = None
        self.latest: Observation | None = None
        # Of the first round's engine. Later ones are part of the search.
        self.startup_seconds = 0.0
        self._in_core = ~model.is_simple | in_use
        if is_whole:
            self._in_core[:] = True
            return
        column, candidate = model.ties
        rent = (model.choices.cost / choice_sizes(model))[candidate]
        cost = problem.cost + sum_by(column, rent, problem.lane_count)
        self._in_core[cheapest_by_row(model, cost, model.is_simple, _FIRST)] = True

    @property
    def openness(self) -> Floats:
        return self.point.flows[self.model.flow_count :]

    def checks(self, stop: Stop) -> Iterator[None]:
        """Runs the agents, and pauses whenever `bound` may have risen."""
        model = self.model
        for _ in range(_MOST_ROUNDS):
            is_whole = self._in_core.all()
            regret = yield from self._round(stop, _WHOLE_ROUND if is_whole else 1)
            seen = self.latest
            if stop() or is_whole or not seen or seen.tick >= self.settings.max_ticks:
                return
            if _error(seen.certificates["last"], self.bound.value) < 2 * _CLOSE_ENOUGH:
                return
            joining = cheapest_by_row(model, regret, ~self._in_core & (regret < 0), _JOINING)
            self._in_core[joining] = True

    def _round(self, stop: Stop, length: int) -> Generator[None, None, Floats]:
        """Returns each column's regret at the last check."""
        self.core = core = Core(self.model, self._in_core)
        seen = self.latest
        start = None
        if seen:
            start = replace(core.start_at(self.point), tick=seen.tick, traffic=seen.traffic)
        last_tick = min(
            (seen.tick if seen else 0) + length * _TICKS_A_ROUND, self.settings.max_ticks
        )
        regret = self.bound.regret
        bounds: list[float] = []
        begun = working_clock()
        self.engine = engine = engine_for(core.problem, self.settings, stop)
        if not seen:
            self.startup_seconds = working_clock() - begun
        try:
            engine.load(Workload(core.problem, core.scales, start))
            while not stop():
                self.latest = seen = engine.observe(_TICKS_A_CHECK, stop, last_tick)
                if not core.read(engine.point("last"), self.point):
                    break
                found = bound_of(self.model, self.point)
                regret = found.regret
                self.bound = max(self.bound, found, key=lambda bound: bound.value)
                yield
                now = seen.certificates["last"]
                lacking = (now.lower_bound - found.value) / (abs(now.cost) or 1)
                if now.error <= np.clip(_SHARE_OF_LACK * lacking, _CLOSE_ENOUGH, _ROUGHLY):
                    break
                bounds.append(self.bound.value)
                if seen.tick >= last_tick or _has_settled(bounds, now):
                    break
        finally:
            engine.close()
        return regret


def _error(now: Certificate, bound: float) -> float:
    """The agents' own, but against a bound that counts every column."""
    return max(abs(now.cost - bound) / (abs(now.cost) or 1), now.violation)


def _has_settled(bounds: list[float], now: Certificate) -> bool:
    """Whether the bound is near the agents' cost, and the last third of the checks added little."""
    rise = bounds[-1] - bounds[len(bounds) * 2 // 3 - 1]
    is_near = _error(now, bounds[-1]) < _NEAR
    return len(bounds) > 2 and is_near and rise < _CLOSE_ENOUGH * abs(now.cost)
