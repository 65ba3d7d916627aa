"""The driver's line to one agent actor, which outlasts that actor's stalls and deaths."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import ray
from ray.exceptions import GetTimeoutError, ObjectLostError, RayActorError

from dapd_ray._errors import ClusterError
from dapd_ray.algorithms.base import Point
from dapd_ray.engines.assignment import Assignment
from dapd_ray.engines.change import Change
from dapd_ray.engines.state import State
from dapd_ray.engines.survey import Report

_LONGEST_ABSENCE = 300


class Seat:
    """Has at most one call under way, so that a stalled actor gathers no queue."""

    def __init__(self, actor: Any, assignment: Assignment, start: State | Point | None) -> None:
        self.actor = actor
        self.members = assignment.members
        self.peers = sorted({*assignment.lane_routes, *assignment.node_routes})
        self.channels: dict[int, Any] = {}
        self.restarts = 0
        self.running: bool | None = False
        self.report: Report | None = None
        # What a restarted actor goes on from.
        self.saved = start
        # Sent once; a restarted actor reads it from the object store again.
        self._assignment = ray.put(assignment)
        self._changes: list[Change] = []
        self._call: Any = None
        self._loading = self.loaded = self._was_loaded = False
        self._loads = 0
        self._absent_since = time.monotonic()

    def ask(self, method: str, *arguments: Any) -> bool:
        """Make a call, unless the actor is still busy with an earlier one or is being restored."""
        self.answer(0.0)
        if not self.loaded:
            self.load()
        if self._call is not None:
            return False
        self._call = getattr(self.actor, method).remote(*arguments)
        return True

    def tell(self, change: Change) -> None:
        """An actor serves calls in order, so all later answers will be about the new data."""
        if change.lanes or change.nodes:
            self._changes.append(change)
            self.actor.change.remote(change)

    def load(self) -> None:
        if time.monotonic() - self._absent_since > _LONGEST_ABSENCE:
            raise ClusterError(
                f"an actor died and found no new place in {_LONGEST_ABSENCE} s. Add nodes, then "
                "go on with --resume"
            )
        if self._call is None:
            start = self.saved
            if isinstance(start, State) and self.report:
                start = replace(start, tick=self.report.tick, traffic=self.report.traffic)
            self._call = self.actor.load.remote(
                self._assignment, self._changes, start, self.channels, self._loads
            )
            self._loading, self._loads = True, self._loads + 1

    def answer(self, patience: float) -> Any:
        """The result of the call under way; None if there is none yet, or the actor was lost."""
        if self._call is None:
            return None
        try:
            result = ray.get(self._call, timeout=max(patience, 0.0))
        except GetTimeoutError:
            return None
        except (RayActorError, ObjectLostError):
            result = None
        was_loading, self._loading, self._call = self._loading, False, None
        if result is None:
            if self.loaded:
                self._absent_since = time.monotonic()
            self.loaded = self.running = False
        elif was_loading:
            self.restarts += self._was_loaded
            self.loaded = self._was_loaded = True
        elif isinstance(result, Report):
            # Also one that came too late for the look that asked for it.
            self.report = result
        return result


def ask_all(seats: Sequence[Seat], patience: float, method: str, *arguments: Any) -> list[Any]:
    """Each actor's answer, or None from those that give none in time."""
    asked = [seat.ask(method, *arguments) for seat in seats]
    deadline = time.monotonic() + patience
    return [
        seat.answer(deadline - time.monotonic()) if was_asked else None
        for seat, was_asked in zip(seats, asked, strict=True)
    ]
