"""The `sim` engine: every agent in one block, on a virtual clock. It repeats bit for bit."""

import numpy as np

from dapd_ray.algorithms.base import Point
from dapd_ray.engines.block import Block
from dapd_ray.engines.change import difference
from dapd_ray.engines.cutting import assignments
from dapd_ray.engines.layout import block_count, lay_out, single_block
from dapd_ray.engines.precision import could_round
from dapd_ray.engines.state import State, merge, share_of
from dapd_ray.engines.survey import Observation, Seam
from dapd_ray.engines.team import Problem, Stop, Team
from dapd_ray.engines.warm_up import warm_up
from dapd_ray.network.model import Network
from dapd_ray.settings import Settings

# The bundles of the layout that Ray would choose on a machine of this size.
_ASSUMED_CORES = 2


class SimTeam(Team):
    def __init__(self, network: Network, settings: Settings) -> None:
        super().__init__(settings)
        warm_up(settings, could_round(network, settings))

    def load(self, problem: Problem) -> None:
        network, settings, bundles = problem.network, self.settings, None
        if settings.scope == "bundle":
            bundles = lay_out(network, settings, block_count(network, settings, _ASSUMED_CORES))
            self.layout = bundles.name
        (assignment,) = assignments(
            network, problem.scales, settings, single_block(network), bundles
        )
        self._network, self._members = network, [assignment.members]
        self._problem = problem
        self._block = Block(assignment, settings)
        self._seam = Seam(network, problem.scales, self._members)
        if isinstance(problem.start, State):
            self._block.restore(share_of(network, problem.start, assignment.members, first=True))
        elif problem.start is not None:
            self._block.start_from(*problem.start)

    def observe(self, ticks: int, stop: Stop, last_tick: int) -> Observation:
        block = self._block
        until = self._next_look(block.tick, ticks, last_tick)
        # Steps that are too long overflow; the certificate then reports the divergence.
        with np.errstate(all="ignore"):
            while block.tick < until and not stop():
                if block.algorithm.barrier:
                    block.tick = self._barrier_round(block.barrier_phase, block.tick)
                else:
                    block.advance()
            keep, self._keep_latest = self._keep_latest, False
            return self._seam.observe([block.report(keep)])

    def point(self, iterate: str, kept: bool = False) -> Point:
        return self._seam.assemble([self._block.points(kept and not self._keep_latest)[iterate]])

    def change(self, problem: Problem) -> None:
        self._block.change(difference(self._problem, problem, self._members[0]))
        self._problem = problem
        self._seam = Seam(problem.network, problem.scales, self._members)

    def state(self) -> State:
        return merge(self._network, self._members, [self._block.state()])
