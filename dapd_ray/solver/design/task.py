"""A run with whole-number choices before it starts: what it is asked, and what it refuses."""

import hashlib
from dataclasses import replace

import numpy as np

from dapd_ray.algorithms.block import Holder
from dapd_ray.network.fingerprint import design_fingerprint
from dapd_ray.network.futures import futures_of
from dapd_ray.network.lowering.decisions import decisions_in
from dapd_ray.network.lowering.lowered import Lowering
from dapd_ray.network.lowering.models import lowering_for
from dapd_ray.network.lowering.stacking import Stack
from dapd_ray.network.lowering.starts import Beside, lowered_point
from dapd_ray.network.network import Network
from dapd_ray.network.openings import ONLY_IN_A_DESIGN
from dapd_ray.runtime.faults.traffic import Traffic
from dapd_ray.runtime.state import State, WarmStart
from dapd_ray.solver.checkpoint import Checkpoint
from dapd_ray.solver.futures.run import stacked_start
from dapd_ray.solver.presolve import check_run
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Floats
from dapd_ray.support.settings import Settings
from dapd_ray.support.user_code import short_name

# Who proved a bound. A checkpoint stores the place here, and the earliest ones did not say.
PROVERS = ("an earlier run", "prices", "HiGHS")
# From so many lanes, a design's run repays the start of a Ray worker.
_FEW_LANES = 2000


class DesignTask:
    """Making one refuses what cannot run, and starts nothing."""

    def __init__(
        self,
        given: Network | Lowering,
        settings: Settings,
        start: Checkpoint | WarmStart | None = None,
    ) -> None:
        network = given if isinstance(given, Network) else given.network
        decisions = [kind for each in futures_of(network) for kind in decisions_in(each)]
        _check_settings(settings, "design" if settings.design else f"a network with {decisions[0]}")
        self.settings = settings
        self.network = network = with_fixed_costs_used(network) if settings.design else network
        self.lowering = lowering_for(network, settings) if isinstance(given, Network) else given
        assert self.lowering.choices is not None
        self.choices = choices = self.lowering.choices
        if not (len(choices) or decisions):
            raise InputError(
                f"design would do nothing to {network.name}: no site, lane or row of production "
                "has a fixed_cost"
            )
        check_run(self.lowering, settings)
        if (self.lowering.problem.minimum[choices.limited_columns] < 0).any():
            raise InputError(
                "no lane that is a candidate, leaves one, has vehicles or reaches a single source "
                "may run backwards: give it no negative minimum, and make it two_way"
            )
        wanted = f"{design_fingerprint(network)} {settings.max_open}"
        if network.futures:
            wanted += f" {settings.risk_weight} {settings.risk_level}"
        self.problem_digest = hashlib.sha256(wanted.encode()).hexdigest()[:16]
        # From an earlier run: values to try first, and a bound that still holds.
        self.earlier: Floats | None = None
        self.earlier_start: WarmStart | None = None
        self.earlier_bound = -np.inf
        self.earlier_prover = "prices"
        self.first_tick = 0
        if isinstance(start, WarmStart):
            self._start_near(start)
        elif start:
            self._resume(start)

    @property
    def is_small(self) -> bool:
        return sum(each.lane_count for each in futures_of(self.network)) < _FEW_LANES

    def state(self, tick: int, values: Floats, bound: float, prover: str) -> State:
        """What a checkpoint holds: the best choices and the bound, and no agent's memory."""
        memory = {"open": values, "bound": np.array([bound, PROVERS.index(prover)])}
        return State(tick, Traffic(), {name: (Holder.LANE, each) for name, each in memory.items()})

    def _start_near(self, start: WarmStart) -> None:
        if isinstance(self.lowering, Stack):
            point = stacked_start(self.lowering)
        else:
            point = lowered_point(self.lowering, start.flows, start.prices, Beside(*start.beside))
        self.earlier = self.choices.needed(point[0])
        self.earlier_start = WarmStart(*point, is_lowered=True)

    def _resume(self, checkpoint: Checkpoint) -> None:
        memory = checkpoint.state.memory
        self.first_tick = checkpoint.state.tick
        if len(values := memory["open"][1]) == len(self.choices):
            self.earlier = values.clip(self.choices.minimum, self.choices.capacity)
        if checkpoint.problem_digest == self.problem_digest:
            bound, prover, *_ = (*memory["bound"][1], 0)
            self.earlier_bound = float(bound)
            self.earlier_prover = PROVERS[int(prover)]


def _check_settings(settings: Settings, subject: str) -> None:
    if settings.algorithm != "dapd-dr":
        raise InputError(f"{subject} needs dapd-dr, and not {short_name(settings.algorithm)}")
    refused = {
        "allow_shortage": settings.allow_shortage,
        "the formulation 'paper'": settings.formulation == "paper",
        "drift or noise": settings.is_disturbed,
        "watch": settings.watch,
        "no-finish": not settings.finish,
        "a tol of 0": not settings.tol,
    }
    if asked := next((name for name, is_asked in refused.items() if is_asked), None):
        raise InputError(f"{subject} does not go with {asked}")


def with_fixed_costs_used(network: Network) -> Network:
    """Without the remarks which say that they are left out."""
    if not (network.openings and (provenance := network.provenance)):
        return network
    provenance = replace(
        provenance,
        unused=tuple(each for each in provenance.unused if not each.endswith(ONLY_IN_A_DESIGN)),
        caveats=tuple(each for each in provenance.caveats if each not in network.openings.caveats),
    )
    notes = tuple(note for note in network.notes if not note.endswith(ONLY_IN_A_DESIGN))
    return replace(network, notes=notes, provenance=provenance)
