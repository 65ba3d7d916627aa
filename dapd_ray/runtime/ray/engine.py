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

from dapd_ray.algorithms.block import Point
from dapd_ray.algorithms.registry import has_barrier
from dapd_ray.model.problem import Problem
from dapd_ray.runtime.change import difference
from dapd_ray.runtime.cutting import assignments
from dapd_ray.runtime.engine import Engine, Stop, Workload
from dapd_ray.runtime.layout import block_count, lane_block_count, lay_out, layout_name
from dapd_ray.runtime.monitoring import Border, Observation
from dapd_ray.runtime.ray import placement
from dapd_ray.runtime.ray.actors import EdgeActor, RegionActor, RetailerActor
from dapd_ray.runtime.ray.channel import ChannelActor
from dapd_ray.runtime.ray.cluster import local_cores, ray_runtime
from dapd_ray.runtime.ray.pace import Pace
from dapd_ray.runtime.ray.proxy import ActorProxy, ask_all
from dapd_ray.runtime.relays import Relays
from dapd_ray.runtime.state import State, merge, share_of
from dapd_ray.runtime.warm_up import Needs, warm_up
from dapd_ray.settings import Settings

_RETRY = 0.03
# Copying a state costs time in proportion to the lanes, so large runs do it less often.
_SAVE_SECONDS, _SAVE_SECONDS_PER_LANE = 0.5, 8e-6
_PATIENCE, _PATIENCE_PER_LANE = 2.0, 2e-6


class RayEngine(Engine):
    def __init__(self, problem: Problem, settings: Settings, stop: Stop) -> None:
        """Start Ray if need be, and the actors' processes. They get their data in `load`."""
        super().__init__(settings)
        self._barrier = has_barrier(settings)
        self._stop = stop
        self._proxies: list[ActorProxy] = []
        self._exits = ExitStack()
        try:
            blocks = block_count(problem, settings, local_cores())
            with ThreadPoolExecutor(1) as pool:
                # Ray's start is mostly waiting. Actors then find the kernels compiled on disk.
                warming = pool.submit(warm_up, settings, Needs.of(problem, settings))
                self._exits.enter_context(ray_runtime(math.ceil(placement.cpus_needed(blocks))))
                warming.result()
            self._start_actors(problem, stop)
        except BaseException:
            self.close()
            raise

    def load(self, workload: Workload) -> None:
        layout = lay_out(workload.problem, self.settings, len(self._actors))
        self._relays = relays = Relays.of(workload.problem, layout, self.settings)
        workload, layout = relays.added_to(workload), relays.laid_out(layout)
        self._workload = workload
        self._problem = problem = workload.problem
        self._patience = _PATIENCE + _PATIENCE_PER_LANE * problem.lane_count
        self.layout, self.actors = layout.name, len(layout)
        for spare in self._actors[len(layout) :]:
            ray.kill(spare)
        self.ray_nodes = len(set(self._whereabouts[: len(layout)]))
        routes: dict[frozenset[int], int] = {}
        for piece in assignments(problem, workload.scales, self.settings, layout):
            start = workload.start and share_of(
                problem, workload.start, piece.members, first=piece.index == 0
            )
            proxy = ActorProxy(self._actors[piece.index], piece, start)
            for peer in proxy.peers:
                route = routes.setdefault(frozenset((piece.index, peer)), len(routes))
                proxy.channels[peer] = self._channels[route % len(self._channels)]
            proxy.load()
            self._proxies.append(proxy)
        self._border = Border(problem, workload.scales, [proxy.members for proxy in self._proxies])
        for proxy in self._proxies:
            while not proxy.loaded:
                if proxy.answer(0.2) is None:
                    if self._stop():
                        raise KeyboardInterrupt
                    proxy.load()
        self._tick = workload.start.tick if workload.start else 0
        self._phases = 0
        self._last_saved = time.monotonic()
        self._pace = Pace(problem.lane_count // len(layout))

    def observe(self, ticks: int, stop: Stop, last_tick: int) -> Observation:
        if self._barrier:
            until = self._next_check(self._tick, ticks, last_tick)
            while self._tick < until and not stop():
                self._tick = self._barrier_round(self._barrier_phase, self._tick)
        elif not stop():
            self._set_running(True)
            self._pace.wait(ticks)
        keep, self._keep_latest = self._keep_latest, False
        self._gather_reports(keep)
        saving_period = _SAVE_SECONDS + _SAVE_SECONDS_PER_LANE * self._problem.lane_count
        if time.monotonic() - self._last_saved > saving_period:
            self._save()
        self._count_restarts()
        observation = self._observation()
        self._pace.note(observation.tick)
        return replace(observation, tick=self._tick) if self._barrier else observation

    def point(self, iterate: str, kept: bool = False) -> Point:
        points = self._ask("point", iterate, kept and not self._keep_latest)
        pairs = zip(self._proxies, points, strict=True)
        whole = self._border.assemble([point or self._last_known(proxy) for proxy, point in pairs])
        return self._relays.without_point(whole)

    def state(self) -> State | None:
        self._save()
        states = [proxy.saved for proxy in self._proxies if isinstance(proxy.saved, State)]
        if len(states) < len(self._proxies):
            return None
        whole = merge(self._problem, [proxy.members for proxy in self._proxies], states)
        whole = self._relays.without_state(whole)
        return replace(whole, tick=self._tick) if self._barrier else whole

    def change(self, workload: Workload) -> None:
        workload = self._relays.added_to(workload)
        for proxy in self._proxies:
            proxy.tell(difference(self._workload, workload, proxy.members, self.settings))
        self._workload, self._problem = workload, workload.problem
        self._border = Border(
            workload.problem, workload.scales, [proxy.members for proxy in self._proxies]
        )
        if not self._barrier:
            self._set_running(True)

    def hold(self) -> None:
        self._set_running(False)
        self._pace.pause()

    def close(self) -> None:
        self._proxies.clear()
        self._exits.close()

    def _start_actors(self, problem: Problem, stop: Stop) -> None:
        settings = self.settings
        blocks = block_count(problem, settings, int(ray.cluster_resources().get("CPU", 1)))
        name = layout_name(problem, settings)
        edges = lane_block_count(problem, name, blocks)
        tiers = [EdgeActor] * edges + [RetailerActor] * (blocks - edges)
        self._actors = [
            self._start(
                kind, settings, Needs.of(problem, settings), lanes=problem.lane_count // blocks
            )
            for kind in ([RegionActor] * blocks if name == "regions" else tiers)
        ]
        self._channels = [
            self._start(ChannelActor, settings, blocks, self._barrier)
            for _ in range(placement.channel_count(blocks))
        ]
        calls = [actor.whereabouts.remote() for actor in self._actors]
        calls += [channel.life.remote() for channel in self._channels]
        answers = placement.await_actors(calls, problem.lane_count, settings.cluster_wait, stop)
        self._whereabouts, self._lives = answers[:blocks], set(answers[blocks:])
        self._roll_calls = calls[blocks:]

    def _start(self, kind: type, *arguments: Any, lanes: int = 0) -> Any:
        actor = placement.start_actor(kind, *arguments, lanes=lanes)
        self._exits.callback(ray.kill, actor)
        return actor

    def _ask(self, method: str, *arguments: Any) -> list[Any]:
        return ask_all(self._proxies, self._patience, method, *arguments)

    def _gather_reports(self, keep: bool) -> None:
        """An actor that is stalled or lost is judged by its last report, once it has made one."""
        while True:
            self._ask("report", keep)
            if all(proxy.report for proxy in self._proxies):
                return
            if self._stop():
                raise KeyboardInterrupt
            time.sleep(_RETRY)

    def _observation(self) -> Observation:
        return self._border.observe([proxy.report for proxy in self._proxies if proxy.report])

    def _set_running(self, running: bool) -> None:
        proxies = [proxy for proxy in self._proxies if proxy.running != running]
        for proxy, done in zip(
            proxies, ask_all(proxies, self._patience, "run", running), strict=True
        ):
            # An answer that comes late is never read, so the next call sets this again.
            proxy.running = running if done else None

    def _barrier_phase(self, phase: int, tick: int) -> int:
        self._phases += 1
        waiting, longest = self._proxies, 0
        while waiting and not self._stop():
            waits = ask_all(waiting, self._patience, "barrier_phase", self._phases, phase, tick)
            longest = max([longest, *filter(None, waits)])
            waiting = [proxy for proxy, wait in zip(waiting, waits, strict=True) if wait is None]
            time.sleep(_RETRY if waiting else 0)
        return longest

    def _save(self) -> None:
        for proxy, state in zip(self._proxies, self._ask("state"), strict=True):
            proxy.saved = state or proxy.saved
        self._last_saved = time.monotonic()

    def _last_known(self, proxy: ActorProxy) -> Point:
        if isinstance(proxy.saved, State):
            return proxy.saved.memory["flow"][1], proxy.saved.memory["price"][1]
        lanes, problem = proxy.members.lanes, self._problem
        idle = np.clip(0.0, problem.minimum[lanes], problem.capacity[lanes])
        return idle, np.zeros(len(proxy.members.nodes))

    def _count_restarts(self) -> None:
        for index, channel in enumerate(self._channels):
            try:
                with suppress(RayActorError):
                    self._lives.add(ray.get(self._roll_calls[index], timeout=0))
            except GetTimeoutError:
                continue
            self._roll_calls[index] = channel.life.remote()
        channel_restarts = len(self._lives) - len(self._channels)
        self.restarts = channel_restarts + sum(proxy.restarts for proxy in self._proxies)
