"""The driver: starts the agents, checks on them, and says when they have a plan."""

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from dapd_ray.algorithms.block import Point
from dapd_ray.network.helpers import Role
from dapd_ray.network.network import Network
from dapd_ray.problem.certificate import Certificate
from dapd_ray.problem.problem import Problem
from dapd_ray.runtime.change import same_graph
from dapd_ray.runtime.engine import Engine, Stop, Workload
from dapd_ray.runtime.faults.traffic import Traffic
from dapd_ray.runtime.monitoring import Observation
from dapd_ray.runtime.sim import SimEngine
from dapd_ray.runtime.state import Start, State, WarmStart
from dapd_ray.solver import verdict
from dapd_ray.solver.checkpoint import Checkpointer
from dapd_ray.solver.finishing import Certified, finished, problem_at, unfinished
from dapd_ray.solver.presolve import Presolve
from dapd_ray.solver.solution import Solution
from dapd_ray.solver.termination import Termination
from dapd_ray.support.settings import Settings

Row = dict[str, float]
Watcher = Callable[[Row], None]
# Further measurements of the judged point, from the tick, the true problem and that point.
Probe = Callable[[int, Problem, Point], Row]


@dataclass(frozen=True)
class Hooks:
    stop: Stop = lambda: False
    watchers: Sequence[Watcher] = ()
    probe: Probe | None = None
    checkpointer: Checkpointer | None = None


class Driver:
    """A context manager, inside which the agents stay up between plans."""

    def __init__(
        self, network: Network, settings: Settings, hooks: Hooks, start: Start | None = None
    ) -> None:
        """A warm start is in terms of the user's network."""
        self.network = network
        self._settings = settings
        self._hooks = hooks
        self._start = start
        self._engine: Engine | None = None
        self._history: list[Row] = []
        self._latest: Observation | None = None
        self._first_tick = start.tick if start else 0
        self._seconds = dict.fromkeys(("startup", "solve", "finish"), 0.0)
        with self._timed("startup"):
            load_finishing_kernels()
        with self._timed("solve"):
            self._presolve = Presolve(network, settings)
        # What the agents hold, which lags behind while an edited network has no plan.
        self._lowering = self._presolve.lowering

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._engine:
            self._engine.close()

    @property
    def tick(self) -> int:
        return self._latest.tick if self._latest else self._first_tick

    def converge(self, time_limit: float | None = None, until: int | None = None) -> Solution:
        """Run to a certified plan or a limit; or, given `until`, to that tick whatever happens."""
        presolve = self._presolve
        outcome = None
        try:
            if not presolve.diagnosis:
                engine = self._engine or self._started()
                with self._timed("solve"), np.errstate(all="ignore"):
                    outcome = self._watch(
                        engine, Termination(self._settings, self._hooks.stop, time_limit, until)
                    )
                engine.hold()
                if outcome and self._hooks.checkpointer and until is None:
                    self._hooks.checkpointer.save_at_end(engine, outcome[0])
        except KeyboardInterrupt:
            if self._latest:
                raise
            outcome = "interrupted", "last", unfinished(presolve, self._first_point(), 0)
        if outcome:
            return self._solution(verdict.with_plan(*outcome, presolve, self._latest))
        assert presolve.diagnosis
        return self._solution(verdict.without_plan(presolve.diagnosis))

    def change(self, network: Network) -> None:
        """Go on with an edited network, which is lowered just as for a cold start."""
        with self._timed("solve"):
            presolve = Presolve(network, self._settings)
            if self._engine and not presolve.diagnosis:
                if same_graph(self._lowering.problem, presolve.problem):
                    self._engine.change(Workload(presolve.problem, presolve.scales))
                else:
                    self._dismiss(self._engine)
                self._lowering = presolve.lowering
            self.network, self._presolve, self._first_tick = network, presolve, self.tick

    def _dismiss(self, engine: Engine) -> None:
        """The change calls for other helper lanes, so new agents will start from this point."""
        if latest := self._latest:
            flows, prices = engine.point(next(iter(latest.certificates)))
            point = self._lowering.lane_flows(flows), prices[: self.network.node_count]
            stocks = [
                self._lowering.node_totals(flows, role) for role in (Role.STOCK, Role.BACKORDER)
            ]
            self._start = WarmStart(*point, latest.tick, latest.traffic, np.array(stocks))
        engine.close()
        self._engine = None

    def _first_point(self) -> Point:
        start = self._start
        network = self.network
        if isinstance(start, State):
            return start.memory["flow"][1].copy(), start.memory["price"][1].copy()
        start = start or WarmStart(np.zeros(network.lane_count), np.zeros(network.node_count))
        return self._presolve.lowering.lowered_point(
            start.flows.clip(network.minimum, network.capacity), start.prices, start.stocks
        )

    def _started(self) -> Engine:
        presolve = self._presolve
        start = self._start
        if self._hooks.stop():
            raise KeyboardInterrupt
        with self._timed("startup"):
            self._engine = _engine(presolve.problem, self._settings, self._hooks.stop)
        with self._timed("solve"):
            if isinstance(start, WarmStart):
                start = WarmStart(*self._first_point(), start.tick, start.traffic)
            self._lowering = presolve.lowering
            self._engine.load(Workload(presolve.problem, presolve.scales, start))
        return self._engine

    def _watch(self, engine: Engine, termination: Termination) -> tuple[str, str, Certified] | None:
        """The status, the iterate and the plan; or None once there is a diagnosis."""
        presolve = self._presolve
        best_iterate = "last"
        while not presolve.diagnosis:
            ticks = termination.ticks_to_next_check(
                self.tick - self._first_tick,
                presolve.problem.lane_count,
                self._latest.awake if self._latest else 1.0,
            )
            iterate, certificate = self._observe(engine, ticks, termination)
            termination.review(self.tick - self._first_tick, certificate)
            if termination.is_best:
                best_iterate = iterate
                engine.keep()
            if termination.may_finish:
                engine.hold()
                point = engine.point(iterate)
                begun = time.perf_counter()
                certified = finished(presolve, point)
                self._seconds["finish"] += (time.perf_counter() - begun) * self._settings.finish
                if certified:
                    return "optimal", iterate, certified
            elif termination.may_be_infeasible and not presolve.known_feasible:
                presolve.suspect(engine.point(iterate))
            status = termination.limit_reached(self.tick, certificate)
            if status and not presolve.diagnosis:
                engine.hold()
                return (
                    status,
                    best_iterate,
                    unfinished(presolve, engine.point(best_iterate, kept=True), self.tick),
                )
            if self._hooks.checkpointer:
                self._hooks.checkpointer.save_if_due(engine)
        return None

    def _observe(
        self, engine: Engine, ticks: int, termination: Termination
    ) -> tuple[str, Certificate]:
        before = self._latest.traffic if self._latest else Traffic()
        seen = engine.observe(ticks, termination.must_stop, termination.last_tick)
        if self._settings.drifts:
            judged = {
                name: unfinished(self._presolve, engine.point(name), seen.tick).certificate
                for name in seen.certificates
            }
            seen = replace(seen, certificates=judged)
        self._latest = seen
        iterate = min(seen.certificates, key=lambda name: seen.certificates[name].error)
        elapsed = self._seconds["solve"] + time.perf_counter() - self._begun
        row = history_row(seen, iterate, before, elapsed - self._seconds["finish"])
        if self._hooks.probe:
            row |= self._hooks.probe(
                seen.tick, problem_at(self._presolve, seen.tick), engine.point(iterate)
            )
        self._history.append(row)
        for watcher in self._hooks.watchers:
            watcher(row)
        return iterate, seen.certificates[iterate]

    def _solution(self, fields: verdict.Fields) -> Solution:
        if self._engine and self._latest:
            fields |= verdict.effort(self._engine, self._latest)
        fields |= {f"{phase}_seconds": spent for phase, spent in self._seconds.items()}
        return Solution(
            agents=self.network.agent_count,
            ticks=self.tick,
            network=self.network,
            settings=self._settings,
            _history=list(self._history),
            **fields,
        )

    @contextmanager
    def _timed(self, phase: str) -> Iterator[None]:
        self._begun = time.perf_counter()
        try:
            yield
        finally:
            self._seconds[phase] += time.perf_counter() - self._begun


def history_row(seen: Observation, iterate: str, before: Traffic, seconds: float) -> Row:
    traffic = seen.traffic
    return {
        "tick": seen.tick,
        "seconds": seconds,
        **asdict(seen.certificates[iterate]),
        "messages_sent": traffic.sent,
        "messages_dropped": traffic.dropped,
        "staleness": (traffic.total_age - before.total_age) / max(traffic.reads - before.reads, 1),
    }


def _engine(problem: Problem, settings: Settings, stop: Stop) -> Engine:
    if settings.engine == "sim":
        return SimEngine(problem, settings)
    from dapd_ray.runtime.ray.engine import RayEngine

    return RayEngine(problem, settings, stop)


@functools.cache
def load_finishing_kernels() -> None:
    """So that no solve's time includes compiling."""
    sample = Network.build([0, 0], [1, 1], 1.0, supply=[4, 0], demand=[0, 3])
    finished(Presolve(sample, Settings()), (np.array([1.25, 1.5]), np.ones(2)))
