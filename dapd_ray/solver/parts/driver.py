"""The driver of a split network. It sees the manifest, border values and partial sums."""

import math
import time
from collections import Counter
from contextlib import suppress
from dataclasses import asdict
from statistics import median_low
from typing import Any, Self

import numpy as np

from dapd_ray.algorithms.registry import check_algorithm
from dapd_ray.io.parts.manifest import SplitNetwork
from dapd_ray.problem.certificate import Certificate, Sums
from dapd_ray.runtime.engine import check_mailboxes
from dapd_ray.runtime.faults.traffic import Traffic
from dapd_ray.runtime.monitoring import Observation
from dapd_ray.runtime.state import State
from dapd_ray.solver import verdict
from dapd_ray.solver.driver import Hooks, Row, history_row
from dapd_ray.solver.parts.finishing import finish, optimality_by_parts
from dapd_ray.solver.parts.owner import Errand, Glance
from dapd_ray.solver.parts.owners import AbsenceError, Owners, SimulatedOwners
from dapd_ray.solver.solution import Solution
from dapd_ray.solver.termination import Termination
from dapd_ray.support.errors import ClusterError, InputError
from dapd_ray.support.settings import Settings

_LAST_TRIES = 3


def check_split_run(network: SplitNetwork, settings: Settings) -> None:
    check_algorithm(settings)
    check_mailboxes(network, settings)
    needs_the_whole = {
        "allow_shortage": settings.allow_shortage,
        "the formulation 'paper'": settings.formulation == "paper",
        "drift": settings.drifts,
        f"the layout '{settings.layout}'": settings.layout in ("tiers", "agents"),
    }
    if asked := next((name for name, wanted in needs_the_whole.items() if wanted), None):
        raise InputError(f"{asked} needs the whole network, and {network.name} is split")
    if settings.actors not in (None, len(network.parts)):
        raise InputError(
            f"{network.name} has an actor for each of its {len(network.parts)} parts: leave out "
            "actors"
        )
    if settings.scope == "border" and not any(part.border for part in network.parts):
        raise InputError(
            f"no lane of {network.name} joins two parts, so fault_scope border would do nothing"
        )


class SplitDriver:
    """`places` are the run's key, the folder it writes to, and the one it resumes from."""

    def __init__(
        self,
        network: SplitNetwork,
        settings: Settings,
        hooks: Hooks,
        places: tuple[str, str | None, str | None],
        tick: int,
    ) -> None:
        self._network = network
        self._settings = settings
        self._hooks = hooks
        self._places = places
        self._history: list[Row] = []
        self._first_tick = tick
        self._latest = Observation(tick, Traffic(), {}, 1.0)
        self._finish_seconds = 0.0

    def __enter__(self) -> Self:
        network = self._network
        begun = time.perf_counter()
        errands = [Errand(network, index, *self._places) for index in range(len(network.parts))]
        if self._settings.engine == "sim":
            self._owners: Owners = SimulatedOwners(errands, self._settings)
        else:
            from dapd_ray.solver.parts.on_ray import RayOwners

            self._owners = RayOwners(errands, self._settings, self._hooks.stop, self._first_tick)
        self._begun = time.perf_counter()
        self._startup_seconds = self._begun - begun
        return self

    def __exit__(self, *error: object) -> None:
        self._owners.close()

    def converge(self) -> Solution:
        termination = Termination(self._settings, self._hooks.stop, None, None)
        absences = 0
        with np.errstate(all="ignore"):
            while absences < _LAST_TRIES:
                try:
                    if solution := self._check(termination):
                        return solution
                except AbsenceError:
                    absences += termination.must_stop()
        raise ClusterError(
            "a part does not answer, so there is no result. Go on with --resume once it is back"
        )

    def state(self) -> State | None:
        """Each part saves its own. The driver's checkpoint has only settings and counts."""
        with suppress(AbsenceError):
            self._owners.each("save")
            return State(self._latest.tick, self._latest.traffic, {})
        return None

    def _check(self, termination: Termination) -> Solution | None:
        owners = self._owners
        age = self._latest.tick - self._first_tick
        ticks = termination.ticks_to_next_check(age, self._network.lane_count, self._latest.awake)
        owners.advance(ticks, termination.must_stop, termination.last_tick)
        before = self._latest.traffic
        certificate = self._observe()
        self._history.append(
            history_row(self._latest, "last", before, self._solve_seconds() - self._finish_seconds)
        )
        for watcher in self._hooks.watchers:
            watcher(self._history[-1])
        termination.review(self._latest.tick - self._first_tick, certificate)
        if termination.may_finish:
            owners.hold()
            if fields := self._finished():
                return self._solution("optimal", fields)
        if status := termination.limit_reached(self._latest.tick, certificate):
            owners.hold()
            return self._solution(status, asdict(self._observe()))
        if self._hooks.checkpointer:
            self._hooks.checkpointer.save_if_due(self)
        return None

    def _observe(self) -> Certificate:
        owners = self._owners
        network = self._network
        glances: list[Glance] = owners.each("glance")
        sums = owners.each("sums", own=owners.routed([glance.border for glance in glances]))
        certificate = Certificate.of(Sums.total(*sums), network.demand)
        self._latest = Observation(
            owners.tick(median_low(glance.tick for glance in glances)),
            Traffic.total(glance.traffic for glance in glances),
            {"last": certificate},
            1
            - sum(glance.resting_lanes for glance in glances)
            / sum(part.lanes for part in network.parts),
        )
        return certificate

    def _finished(self) -> dict[str, Any] | None:
        begun = time.perf_counter()
        moved = finish(self._owners, self._network) if self._settings.finish else 0.0
        self._finish_seconds += time.perf_counter() - begun
        if moved is None:
            return None
        test = optimality_by_parts(self._owners, self._network)
        fields = asdict(test.certificate) | {
            "flow_moved": moved,
            "zero_to_rounding": test.used_floor,
        }
        return fields if test.error <= self._settings.tol else None

    def _solution(self, status: str, fields: dict[str, Any]) -> Solution:
        owners = self._owners
        network = self._network
        seconds = self._solve_seconds()
        imbalance = sum(owners.each("imbalance"))
        not_checked = self._not_checked(status)
        sentences = [verdict.opening(status, fields["gap"], self._latest.tick)]
        if imbalance:
            sentences.append(
                f"These flows cannot be shipped: they are off by {imbalance:.4g} in all."
            )
        message = " ".join([*sentences, *not_checked])
        written = owners.each("write", status, message, not imbalance)
        costs: dict[str, float] = Counter()  # type: ignore[assignment]
        for own, *_ in written:
            costs.update(own)
        if self._hooks.checkpointer:
            self._hooks.checkpointer.save_at_end(self, status)
        described: Any = network
        figures: dict[str, Any] = (
            fields | verdict.effort(owners, self._latest) | {"imbalance": imbalance}
        )
        return Solution(
            **figures,
            # Parts do not say how much of their demand waits.
            late=math.nan if costs.get("backorders") else 0.0,
            status=status,
            message=message,
            shippable=not imbalance and math.isfinite(fields["cost"]),
            costs=dict(costs),
            shortage=sum(shortage for _, shortage, _ in written),
            demand=sum(demand for *_, demand in written),
            details={"parts": [part.folder for part in network.parts], "not_checked": not_checked},
            agents=network.agent_count,
            ticks=self._latest.tick,
            startup_seconds=self._startup_seconds,
            solve_seconds=seconds,
            finish_seconds=self._finish_seconds,
            network=described,
            settings=self._settings,
            _history=self._history,
        )

    def _not_checked(self, status: str) -> list[str]:
        if status == "optimal":
            return [
                "Parts do not round, so it was not checked whether the flows could be whole "
                "numbers."
            ]
        return [
            "It was not checked whether the commodities fit together."
        ] * self._network.commodities

    def _solve_seconds(self) -> float:
        return time.perf_counter() - self._begun
