"""The `sim` engine: every agent in one block, on a virtual clock. It repeats bit for bit."""

import numpy as np

from dapd_ray.algorithms.block import Point
from dapd_ray.model.problem import Problem
from dapd_ray.runtime.barrier import Barrier
from dapd_ray.runtime.block import Block
from dapd_ray.runtime.change import difference
from dapd_ray.runtime.cutting import assignments
from dapd_ray.runtime.engine import Engine, Stop, Workload
from dapd_ray.runtime.layout import block_count, lay_out, single_block
from dapd_ray.runtime.monitoring import Border, Observation
from dapd_ray.runtime.precision import could_round
from dapd_ray.runtime.state import State, merge, share_of
from dapd_ray.runtime.warm_up import warm_up
from dapd_ray.settings import Settings

# The bundles of the layout that Ray would choose on a machine of this size.
_ASSUMED_CORES = 2


class SimEngine(Engine):
    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(settings)
        warm_up(settings, could_round(problem, settings))

    def load(self, workload: Workload) -> None:
        problem, settings, bundles = workload.problem, self.settings, None
        if settings.scope == "bundle":
            bundles = lay_out(problem, settings, block_count(problem, settings, _ASSUMED_CORES))
            self.layout = bundles.name
        (assignment,) = assignments(
            problem, workload.scales, settings, single_block(problem), bundles
        )
        self._problem, self._members = problem, [assignment.members]
        self._workload = workload
        self._block = Block(assignment, settings)
        self._border = Border(problem, workload.scales, self._members)
        self._barrier = Barrier(self._block) if self._block.routing.barrier else None
        if workload.start:
            self._block.begin(share_of(problem, workload.start, assignment.members, first=True))

    def observe(self, ticks: int, stop: Stop, last_tick: int) -> Observation:
        block = self._block
        until = self._next_check(block.tick, ticks, last_tick)
        # Steps that are too long overflow; the certificate then reports the divergence.
        with np.errstate(all="ignore"):
            while block.tick < until and not stop():
                if self._barrier:
                    block.tick = self._barrier_round(self._barrier.phase, block.tick)
                else:
                    block.advance()
            keep, self._keep_latest = self._keep_latest, False
            return self._border.observe([block.report(keep)])

    def point(self, iterate: str, kept: bool = False) -> Point:
        return self._border.assemble(
            [self._block.monitor.points(kept and not self._keep_latest)[iterate]]
        )

    def change(self, workload: Workload) -> None:
        self._block.change(difference(self._workload, workload, self._members[0], self.settings))
        self._workload = workload
        self._border = Border(workload.problem, workload.scales, self._members)

    def state(self) -> State:
        return merge(self._problem, self._members, [self._block.state()])
