"""When to check on the agents, when to try to finish their point, and when to give up."""

import math
from enum import Enum, auto
from typing import NamedTuple

from dapd_ray.problem.certificate import Certificate
from dapd_ray.runtime.engine import Stop
from dapd_ray.runtime.faults.conditions import Conditions
from dapd_ray.support.numerics.compiling import working_clock
from dapd_ray.support.settings import Settings
from dapd_ray.support.status import Status

_DIVERGED = 1e12
# After a finishing step that missed the tolerance, the error must fall to this share of itself.
_RETRY_SHARE = 0.7
# Or it must be within the tolerance once the run is this many times as long.
_RETRY_AGE = 1.15
# Where goods are not conserved, rows count in different units, and a violation says less. Finishing
# is then tried from this multiple of the tolerance, if the gap is within it. It is tried again once
# the run is this many times as long.
_EARLY = 10.0
_EARLY_RETRY_AGE = 1.2
_FIRST_MILESTONE = 50
_FEWEST_TICKS = 5
_MOST_TICKS = 500
# Within this factor of the tolerance, checks may be closer still.
_NEAR = 3
_LAST_TICKS = 2
# From here a check's time matters more than a smooth curve. No run gains a digit in fewer ticks.
_MANY_LANES = 200_000
_TICKS_PER_DIGIT = 7
# While most lanes rest, checks are this share of the run's length apart.
_MOST_OVERSHOOT = 0.08


class Step(Enum):
    """What a certificate calls for."""

    GO_ON = auto()
    FINISH = auto()
    # The violation has stalled, so the network may have no plan.
    SUSPECT = auto()


class Review(NamedTuple):
    # Whether this point is the best so far.
    is_best: bool
    step: Step


class _Milestone(NamedTuple):
    """When the figures are next compared, and what they were at the last comparison."""

    age: int = _FIRST_MILESTONE
    error: float = math.inf
    violation: float = math.inf


def has_diverged(now: Certificate) -> bool:
    return not (math.isfinite(now.error) and now.violation < _DIVERGED)


class Termination:
    """Follows one search for a plan. Its `age` is in ticks since the data last changed."""

    def __init__(
        self,
        settings: Settings,
        stop: Stop,
        time_limit: float | None,
        until: int | None,
        conserves: bool = True,
    ) -> None:
        self._pace = Conditions(settings).ticks_a_sweep()
        self._may_finish_early = settings.finish and not conserves
        self._tolerance = settings.tol
        self._stop = stop
        self._deadline = working_clock() + (time_limit or settings.time_limit or math.inf)
        self.last_tick = min(until or settings.max_ticks, settings.max_ticks)
        # A moving network has no lasting optimum, and a run to a given tick does not look for one.
        self.seeks_plan = bool(settings.tol and not (settings.drifts or until))
        self.begin_afresh()

    def begin_afresh(self) -> None:
        """Forget the figures so far. The limits stay."""
        self._target = self._tolerance
        self._error = math.inf
        self._best: float | None = None
        self._milestone = _Milestone()
        self._early_age = 0.0 if self._may_finish_early else math.inf
        self._least_violation = math.inf
        self._retry_age = 0.0

    def in_sweeps(self, ticks: int) -> int:
        return int(ticks / self._pace)

    def must_stop(self) -> bool:
        return self._stop() or working_clock() >= self._deadline

    def ticks_to_next_check(self, age: int, lanes: int, awake: float) -> int:
        """Many while far from the tolerance, since a check costs about two ticks of every lane."""
        tolerance = self._tolerance
        age = self.in_sweeps(age)
        digits = math.log10(min(max(self._error / tolerance, 1.0), 1e3)) if tolerance else 0.0
        ticks = age * (0.03 + 0.04 * digits)
        if lanes >= _MANY_LANES:
            ticks = digits * max(_TICKS_PER_DIGIT, age / 4)
        fewest = _LAST_TICKS if self._error < _NEAR * tolerance else _FEWEST_TICKS
        ticks = max(ticks, min(fewest / max(awake, 1e-3), _MOST_OVERSHOOT * age))
        return int(self._pace * min(max(int(ticks), fewest), _MOST_TICKS))

    def review(self, age: int, now: Certificate) -> Review:
        age = self.in_sweeps(age)
        self._error = error = now.error
        is_best = (
            self._best is None
            or error < self._best
            or (not self.seeks_plan and math.isfinite(error))
        )
        if is_best:
            self._best = error
        # A figure has stalled if it failed to halve while the run doubled in length.
        then = self._milestone
        self._least_violation = min(self._least_violation, now.violation)
        is_due = age >= then.age
        error_has_stalled = is_due and error >= then.error / 2
        violation_has_stalled = is_due and self._least_violation > then.violation / 2
        if is_due:
            self._milestone = _Milestone(2 * age, error, self._least_violation)
            self._least_violation = math.inf
        # Finishing can close a gap that the agents cannot, such as that of an optimum of zero.
        target = self._tolerance if age >= self._retry_age else self._target
        is_ready = error <= target or (error_has_stalled and now.violation <= self._tolerance)
        is_near = now.gap <= self._tolerance and now.violation <= _EARLY * self._tolerance
        if is_near and age >= self._early_age:
            self._early_age = _EARLY_RETRY_AGE * age
            is_ready = True
        if self.seeks_plan and is_ready:
            self._target = min(self._target, error * _RETRY_SHARE)
            self._retry_age = _RETRY_AGE * age
            return Review(is_best, Step.FINISH)
        return Review(is_best, Step.SUSPECT if violation_has_stalled else Step.GO_ON)

    def limit_reached(self, tick: int) -> Status | None:
        reached = {
            Status.INTERRUPTED: self._stop(),
            Status.TICK_LIMIT: tick >= self.last_tick,
            Status.TIME_LIMIT: working_clock() >= self._deadline,
        }
        return next((status for status, happened in reached.items() if happened), None)
