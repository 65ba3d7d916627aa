"""The Ray engine, as the driver sees it."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import ray
from ray.exceptions import GetTimeoutError, RayActorError

from dapd_ray.algorithms import ALGORITHMS
from dapd_ray.algorithms.base import Point
from dapd_ray.engines.change import difference
from dapd_ray.engines.cutting import assignments
from dapd_ray.engines.layout import block_count, lane_block_count, lay_out, layout_name
from dapd_ray.engines.precision import could_round
from dapd_ray.engines.ray import placement
from dapd_ray.engines.ray.actors import EdgeActor, RegionActor, RetailerActor
from dapd_ray.engines.ray.channel import ChannelActor
from dapd_ray.engines.ray.pace import Pace
from dapd_ray.engines.ray.runtime import local_cores, ray_runtime
from dapd_ray.engines.ray.seat import Seat, ask_all
from dapd_ray.engines.state import State, merge, share_of
from dapd_ray.engines.survey import Observation, Seam
from dapd_ray.engines.team import Problem, Stop, Team
from dapd_ray.engines.warm_up import warm_up
from dapd_ray.network.model import Network
from dapd_ray.settings import Settings

_RETRY = 0.03
# Copying a state costs time in proportion to the lanes, so large runs do it less often.
_SAVE_SECONDS, _SAVE_SECONDS_PER_LANE = 0.5, 8e-6
_PATIENCE, _PATIENCE_PER_LANE = 2.0, 2e-6


class RayTeam(Team):
    def __init__(self, network: Network, settings: Settings, stop: Stop) -> None:
        """Start Ray if need be, and the actors' processes. They get their data in `load`."""
        super().__init__(settings)
        self._barrier = ALGORITHMS[settings.algorithm].barrier
        self._stop = stop
        self._seats: list[Seat] = []
        self._exits = ExitStack()
        try:
            blocks = block_count(network, settings, local_cores())
            with ThreadPoolExecutor(1) as pool:
                # Ray's start is mostly waiting. Actors then find the kernels compiled on disk.
                warming = pool.submit(warm_up, settings, could_round(network, settings))
                self._exits.enter_context(ray_runtime(math.ceil(placement.cpus_needed(blocks))))
                warming.result()
            self._start_actors(network, stop)
        except BaseException:
            self.close()
            raise

    def load(self, problem: Problem) -> None:
        self._problem = problem
        self._network = network = problem.network
        self._patience = _PATIENCE + _PATIENCE_PER_LANE * network.lane_count
        layout = lay_out(network, self.settings, len(self._actors))
        self.layout, self.actors = layout.name, len(layout)
        for spare in self._actors[len(layout) :]:
            ray.kill(spare)
        self.ray_nodes = len(set(self._whereabouts[: len(layout)]))
        routes: dict[frozenset[int], int] = {}
        for piece in assignments(network, problem.scales, self.settings, layout):
            start = problem.start
            if isinstance(start, State):
                start = share_of(network, start, piece.members, first=piece.index == 0)
            seat = Seat(self._actors[piece.index], piece, start)
            for peer in seat.peers:
                route = routes.setdefault(frozenset((piece.index, peer)), len(routes))
                seat.channels[peer] = self._channels[route % len(self._channels)]
            seat.load()
            self._seats.append(seat)
        self._seam = Seam(network, problem.scales, [seat.members for seat in self._seats])
        for seat in self._seats:
            while not seat.loaded:
                if seat.answer(0.2) is None:
                    if self._stop():
                        raise KeyboardInterrupt
                    seat.load()
        self._tick = problem.start.tick if isinstance(problem.start, State) else 0
        self._phases = 0
        self._last_saved = time.monotonic()
        self._pace = Pace(network.lane_count // len(layout))

    def observe(self, ticks: int, stop: Stop, last_tick: int) -> Observation:
        if self._barrier:
            until = self._next_look(self._tick, ticks, last_tick)
            while self._tick < until and not stop():
                self._tick = self._barrier_round(self._barrier_phase, self._tick)
        elif not stop():
            self._set_running(True)
            self._pace.wait(ticks)
        keep, self._keep_latest = self._keep_latest, False
        self._gather_reports(keep)
        saving_period = _SAVE_SECONDS + _SAVE_SECONDS_PER_LANE * self._network.lane_count
        if time.monotonic() - self._last_saved > saving_period:
            self._save()
        self._count_restarts()
        observation = self._observation()
        self._pace.note(observation.tick)
        return replace(observation, tick=self._tick) if self._barrier else observation

    def point(self, iterate: str, kept: bool = False) -> Point:
        points = self._ask("point", iterate, kept and not self._keep_latest)
        pairs = zip(self._seats, points, strict=True)
        return self._seam.assemble([point or self._last_known(seat) for seat, point in pairs])

    def state(self) -> State | None:
        self._save()
        states = [seat.saved for seat in self._seats if isinstance(seat.saved, State)]
        if len(states) < len(self._seats):
            return None
        whole = merge(self._network, [seat.members for seat in self._seats], states)
        return replace(whole, tick=self._tick) if self._barrier else whole

    def change(self, problem: Problem) -> None:
        for seat in self._seats:
            seat.tell(difference(self._problem, problem, seat.members))
        self._problem, self._network = problem, problem.network
        self._seam = Seam(problem.network, problem.scales, [seat.members for seat in self._seats])
        if not self._barrier:
            self._set_running(True)

    def hold(self) -> None:
        self._set_running(False)
        self._pace.pause()

    def close(self) -> None:
        self._seats.clear()
        self._exits.close()

    def _start_actors(self, network: Network, stop: Stop) -> None:
        settings = self.settings
        blocks = block_count(network, settings, int(ray.cluster_resources().get("CPU", 1)))
        name = layout_name(network, settings)
        edges = lane_block_count(network, name, blocks)
        tiers = [EdgeActor] * edges + [RetailerActor] * (blocks - edges)
        self._actors = [
            self._start(
                kind, settings, could_round(network, settings), lanes=network.lane_count // blocks
            )
            for kind in ([RegionActor] * blocks if name == "regions" else tiers)
        ]
        self._channels = [
            self._start(ChannelActor, settings, blocks, self._barrier)
            for _ in range(placement.channel_count(blocks))
        ]
        calls = [actor.whereabouts.remote() for actor in self._actors]
        calls += [channel.life.remote() for channel in self._channels]
        answers = placement.await_actors(calls, network.lane_count, settings.cluster_wait, stop)
        self._whereabouts, self._lives = answers[:blocks], set(answers[blocks:])
        self._roll_calls = calls[blocks:]

    def _start(self, kind: type, *arguments: Any, lanes: int = 0) -> Any:
        actor = placement.start_actor(kind, *arguments, lanes=lanes)
        self._exits.callback(ray.kill, actor)
        return actor

    def _ask(self, method: str, *arguments: Any) -> list[Any]:
        return ask_all(self._seats, self._patience, method, *arguments)

    def _gather_reports(self, keep: bool) -> None:
        """An actor that is stalled or lost is judged by its last report, once it has made one."""
        while True:
            self._ask("report", keep)
            if all(seat.report for seat in self._seats):
                return
            if self._stop():
                raise KeyboardInterrupt
            time.sleep(_RETRY)

    def _observation(self) -> Observation:
        return self._seam.observe([seat.report for seat in self._seats if seat.report])

    def _set_running(self, running: bool) -> None:
        seats = [seat for seat in self._seats if seat.running != running]
        for seat, done in zip(seats, ask_all(seats, self._patience, "run", running), strict=True):
            # An answer that comes late is never read, so the next call sets this again.
            seat.running = running if done else None

    def _barrier_phase(self, phase: int, tick: int) -> int:
        self._phases += 1
        waiting, longest = self._seats, 0
        while waiting and not self._stop():
            waits = ask_all(waiting, self._patience, "barrier_phase", self._phases, phase, tick)
            longest = max([longest, *filter(None, waits)])
            waiting = [seat for seat, wait in zip(waiting, waits, strict=True) if wait is None]
            time.sleep(_RETRY if waiting else 0)
        return longest

    def _save(self) -> None:
        for seat, state in zip(self._seats, self._ask("state"), strict=True):
            seat.saved = state or seat.saved
        self._last_saved = time.monotonic()

    def _last_known(self, seat: Seat) -> Point:
        if isinstance(seat.saved, State):
            return seat.saved.memory["flow"][1], seat.saved.memory["price"][1]
        lanes, network = seat.members.lanes, self._network
        idle = np.clip(0.0, network.minimum[lanes], network.capacity[lanes])
        return idle, np.zeros(len(seat.members.nodes))

    def _count_restarts(self) -> None:
        for index, channel in enumerate(self._channels):
            try:
                with suppress(RayActorError):
                    self._lives.add(ray.get(self._roll_calls[index], timeout=0))
            except GetTimeoutError:
                continue
            self._roll_calls[index] = channel.life.remote()
        channel_restarts = len(self._lives) - len(self._channels)
        self.restarts = channel_restarts + sum(seat.restarts for seat in self._seats)
