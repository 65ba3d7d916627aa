"""The driver: starts a team of agents, watches it, and says when it has a plan."""

import functools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from types import TracebackType
from typing import Any, Self

import numpy as np

from dapd_ray.algorithms.base import Point
from dapd_ray.engines.layout import block_count
from dapd_ray.engines.sim import SimTeam
from dapd_ray.engines.state import State
from dapd_ray.engines.survey import Observation
from dapd_ray.engines.team import Problem, Stop, Team, check_memory
from dapd_ray.engines.warm_up import sample_network
from dapd_ray.network.model import Network
from dapd_ray.results.certificate import Certificate
from dapd_ray.results.result import Result
from dapd_ray.settings import Settings
from dapd_ray.study.checkpoint import Checkpointer
from dapd_ray.study.judge import Finished, Judge, check_combination

Row = dict[str, float]
Watcher = Callable[[Row], None]
# Further measurements of the judged point, from the tick, the true network and that point.
Probe = Callable[[int, Network, Point], Row]

_DIVERGED = 1e12
# After a finishing step that missed the tolerance, the error must fall to this share of itself.
_RETRY_SHARE = 0.7
_FIRST_MILESTONE = 50
_FEWEST_TICKS, _MOST_TICKS = 5, 500
# Within this factor of the tolerance, looks may be closer still.
_NEAR, _LAST_TICKS = 3, 2
# From here a look's time matters more than a smooth curve. No run gains a digit in fewer ticks.
_MANY_LANES, _TICKS_PER_DIGIT = 200_000, 7


@dataclass(frozen=True)
class Hooks:
    stop: Stop = lambda: False
    watchers: Sequence[Watcher] = ()
    probe: Probe | None = None
    checkpointer: Checkpointer | None = None


def check_run(network: Network, settings: Settings) -> None:
    """Refuse what cannot run, before anything has been started or written."""
    check_memory(network, settings)
    check_combination(network, settings)
    if settings.engine == "ray":
        block_count(network, settings, cores=1)


class Driver:
    """A context manager, inside which the agents stay up between plans."""

    def __init__(
        self, network: Network, settings: Settings, hooks: Hooks, start: State | Point | None = None
    ) -> None:
        self.network, self._settings, self._hooks, self._start = network, settings, hooks, start
        self._team: Team | None = None
        self._history: list[Row] = []
        self._latest: Observation | None = None
        self._first_tick = start.tick if isinstance(start, State) else 0
        self._startup_seconds = self._solve_seconds = 0.0
        with self._timed(startup=True):
            _load_judges_kernels()
        with self._timed():
            self._judge = Judge(network, settings)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: TracebackType | None) -> None:
        if self._team:
            self._team.close()

    @property
    def tick(self) -> int:
        return self._latest.tick if self._latest else self._first_tick

    def converge(self, time_limit: float | None = None, until: int | None = None) -> Result:
        """Run to a certified plan or a limit; or, given `until`, to that tick whatever happens."""
        try:
            team = None if self._judge.diagnosis else self._started()
            with self._timed(), np.errstate(all="ignore"):
                outcome = team and self._watch(team, time_limit or self._settings.time_limit, until)
        except KeyboardInterrupt:
            if self._latest:
                raise
            return self._planned(
                "interrupted", "last", self._judge.as_it_is(self._first_point(), 0)
            )
        if diagnosis := self._judge.diagnosis:
            result = self._result(diagnosis.status, diagnosis.message)
            short = diagnosis.shortage
            total = 0.0 if short is None else float(short.sum())
            return replace(result, details=diagnosis.details, shortage=total, _shortages=short)
        assert team and outcome
        if self._hooks.checkpointer and until is None:
            self._hooks.checkpointer.save_at_end(team, outcome[0])
        return self._planned(*outcome)

    def change(self, network: Network) -> None:
        """Go on with new data for the same lanes and nodes."""
        with self._timed():
            judge = Judge(network, self._settings)
            if self._team and not judge.diagnosis:
                self._team.change(Problem(judge.plain, judge.scales))
            self.network, self._judge, self._first_tick = network, judge, self.tick

    def _first_point(self) -> Point:
        start, network = self._start, self.network
        if isinstance(start, State):
            return start.memory["flow"][1].copy(), start.memory["price"][1].copy()
        idle = np.clip(0.0, network.minimum, network.capacity), np.zeros(network.node_count)
        return self._judge.unfolding.unfolded_point(*(start or idle))

    def _started(self) -> Team:
        if self._team is None:
            judge, start = self._judge, self._start
            with self._timed(startup=True):
                self._team = _team(judge.plain, self._settings, self._hooks.stop)
            with self._timed():
                if start is not None and not isinstance(start, State):
                    start = self._first_point()
                self._team.load(Problem(judge.plain, judge.scales, start))
        return self._team

    def _watch(
        self, team: Team, time_limit: float | None, until: int | None
    ) -> tuple[str, str, Finished] | None:
        """The status, the iterate and the plan; or None once the judge has a diagnosis."""
        settings, judge, hooks = self._settings, self._judge, self._hooks
        deadline = time.monotonic() + (time_limit or math.inf)
        last_tick = min(until or settings.max_ticks, settings.max_ticks)
        # A moving network has no lasting optimum, and a run to a given tick does not look for one.
        target = -1.0 if settings.drifts or until or not settings.tol else settings.tol
        best, best_iterate, error = math.inf, "", math.inf
        milestone, then = _FIRST_MILESTONE, None

        def must_stop() -> bool:
            return hooks.stop() or time.monotonic() >= deadline

        while True:
            ticks = _spacing(self.tick - self._first_tick, error, settings.tol, judge.plain)
            iterate, certificate = self._observe(team, ticks, must_stop, last_tick)
            error = certificate.error
            if error < best or not best_iterate or (target < 0 and math.isfinite(error)):
                best, best_iterate = error, iterate
                team.keep()
            stalled = False
            if self.tick - self._first_tick >= milestone:
                # A run has stalled if its error failed to halve while it doubled in length.
                stalled = then is not None and error >= then.error / 2
                if then and judge.doubts_feasibility and certificate.violation > then.violation / 2:
                    judge.suspect(team.point(iterate))
                milestone, then = 2 * (self.tick - self._first_tick), certificate
            # Finishing can close a gap that the agents cannot, such as that of an optimum of zero.
            if error <= target or (
                target >= 0 and stalled and certificate.violation <= settings.tol
            ):
                team.hold()
                if finished := judge.accepted(team.point(iterate)):
                    return "optimal", iterate, finished
                target = min(target, error * _RETRY_SHARE)
            if judge.diagnosis:
                team.hold()
                return None
            if status := self._limit(certificate, last_tick, deadline):
                team.hold()
                return (
                    status,
                    best_iterate,
                    judge.as_it_is(team.point(best_iterate, kept=True), self.tick),
                )
            if hooks.checkpointer:
                hooks.checkpointer.save_if_due(team)

    def _limit(self, certificate: Certificate, last_tick: int, deadline: float) -> str | None:
        reached = {
            "interrupted": self._hooks.stop(),
            "diverged": not (
                math.isfinite(certificate.error) and certificate.violation < _DIVERGED
            ),
            "tick_limit": self.tick >= last_tick,
            "time_limit": time.monotonic() >= deadline,
        }
        return next((status for status, happened in reached.items() if happened), None)

    def _observe(
        self, team: Team, ticks: int, stop: Stop, last_tick: int
    ) -> tuple[str, Certificate]:
        before, seen = self._latest, team.observe(ticks, stop, last_tick)
        if self._settings.drifts:
            judged = {n: self._judge.as_it_is(team.point(n), seen.tick) for n in seen.certificates}
            seen = replace(seen, certificates={n: f.certificate for n, f in judged.items()})
        self._latest, traffic = seen, seen.traffic
        iterate = min(seen.certificates, key=lambda name: seen.certificates[name].error)
        reads = traffic.reads - (before.traffic.reads if before else 0)
        age = traffic.total_age - (before.traffic.total_age if before else 0)
        row = {
            "tick": seen.tick,
            "seconds": self._solve_seconds
            + time.perf_counter()
            - self._begun
            - self._judge.finish_seconds,
            **asdict(seen.certificates[iterate]),
            "messages_sent": traffic.sent,
            "messages_dropped": traffic.dropped,
            "staleness": age / max(reads, 1),
        }
        if self._hooks.probe:
            row |= self._hooks.probe(
                seen.tick, self._judge.network_at(seen.tick), team.point(iterate)
            )
        self._history.append(row)
        for watcher in self._hooks.watchers:
            watcher(row)
        return iterate, seen.certificates[iterate]

    def _planned(self, status: str, iterate: str, finished: Finished) -> Result:
        certificate, excuse = finished.certificate, self._judge.excuse
        message = _VERDICTS[status].format(gap=certificate.gap, ticks=self.tick)
        details: dict[str, Any] = dict(excuse.details) if excuse else {}
        details.pop("short", None)
        if self._latest and len(self._latest.certificates) > 1:
            details["iterates"] = {name: asdict(c) for name, c in self._latest.certificates.items()}
        shortages = finished.plan.shortage() if excuse or self.network._sites else None
        shortage = 0.0 if shortages is None else float(shortages.sum())
        if shortage:
            reason = "no plan serves more" if excuse else "its penalty is cheaper than serving it"
            message += f" Demand of {shortage:g} is left unmet: {reason}."
        return replace(
            self._result(status, message),
            cost=certificate.cost,
            lower_bound=certificate.lower_bound,
            gap=certificate.gap,
            violation=certificate.violation,
            shortage=shortage,
            iterate=iterate,
            flow_moved=finished.flow_moved,
            details=details,
            _plan=finished.plan,
            _shortages=shortages,
        )

    def _result(self, status: str, message: str) -> Result:
        result = Result(
            status=status,
            message=message,
            agents=self.network.agent_count,
            ticks=self.tick,
            startup_seconds=self._startup_seconds,
            solve_seconds=self._solve_seconds,
            finish_seconds=self._judge.finish_seconds,
            network=self.network,
            settings=self._settings,
            _history=list(self._history),
        )
        if not (self._team and self._latest):
            return result
        team, traffic = self._team, self._latest.traffic
        return replace(
            result,
            layout=team.layout,
            actors=team.actors,
            ray_nodes=team.ray_nodes,
            restarts=team.restarts,
            messages_sent=traffic.sent,
            messages_dropped=traffic.dropped,
            bytes_sent=traffic.bytes,
            mean_staleness=traffic.mean_age,
            max_staleness=traffic.max_age,
        )

    @contextmanager
    def _timed(self, startup: bool = False) -> Iterator[None]:
        self._begun = time.perf_counter()
        try:
            yield
        finally:
            spent = time.perf_counter() - self._begun
            self._startup_seconds += spent * startup
            self._solve_seconds += spent * (not startup)


_UNFINISHED = " The flows are the best seen, and are not a finished plan."
_VERDICTS = {
    "optimal": "The cost is within {gap:.1e} of the lower bound.",
    "tick_limit": "Stopped at the limit of {ticks:,} ticks." + _UNFINISHED,
    "time_limit": "Stopped at the time limit." + _UNFINISHED,
    "interrupted": "Interrupted." + _UNFINISHED,
    "diverged": "The iterates grew without bound: try shorter steps." + _UNFINISHED,
}


def _spacing(age: int, error: float, tolerance: float, network: Network) -> int:
    """Ticks to the next look: many while far from the tolerance, since a look costs about two."""
    digits = math.log10(min(max(error / tolerance, 1.0), 1e3)) if tolerance else 0.0
    ticks = age * (0.03 + 0.04 * digits)
    if network.lane_count >= _MANY_LANES:
        ticks = digits * max(_TICKS_PER_DIGIT, age / 4)
    fewest = _LAST_TICKS if error < _NEAR * tolerance else _FEWEST_TICKS
    return min(max(int(ticks), fewest), _MOST_TICKS)


def _team(network: Network, settings: Settings, stop: Stop) -> Team:
    if settings.engine == "sim":
        return SimTeam(network, settings)
    from dapd_ray.engines.ray.team import RayTeam

    return RayTeam(network, settings, stop)


@functools.cache
def _load_judges_kernels() -> None:
    """So that no solve's time includes compiling."""
    sample = sample_network()
    Judge(sample, Settings()).accepted((sample.capacity / 3, np.ones(sample.node_count)))
