"""A design run before it starts: what it is asked, and what it refuses."""

import hashlib
from dataclasses import replace

import numpy as np

from dapd_ray.algorithms.block import Holder
from dapd_ray.network.fingerprint import design_fingerprint
from dapd_ray.network.network import Network
from dapd_ray.network.openings import ONLY_IN_A_DESIGN
from dapd_ray.runtime.faults.traffic import Traffic
from dapd_ray.runtime.state import State, WarmStart
from dapd_ray.solver.checkpoint import Checkpoint
from dapd_ray.solver.design.candidates import Candidates
from dapd_ray.solver.presolve import check_run
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools
from dapd_ray.support.settings import Settings
from dapd_ray.support.user_code import short_name


class DesignTask:
    """Making one refuses what cannot run, and starts nothing."""

    def __init__(
        self, network: Network, settings: Settings, start: Checkpoint | WarmStart | None = None
    ) -> None:
        _check_settings(settings)
        self.settings = settings
        self.network = network = with_fixed_costs_used(network)
        self.candidates = candidates = Candidates.of(network, settings.max_open is not None)
        self.lowering = candidates.relaxed()
        check_run(self.lowering, settings)
        is_tied = (candidates.of_lane >= 0) | (candidates.of_node[network.source] >= 0)
        if (network.minimum[is_tied] < 0).any():
            raise InputError(
                "in a design, no lane that is a candidate or leaves one may run backwards: give "
                "it no negative minimum, and make it two_way"
            )
        wanted = f"{design_fingerprint(network)} {settings.max_open}"
        self.problem_digest = hashlib.sha256(wanted.encode()).hexdigest()[:16]
        # From an earlier run: a design to try first, and a bound that still holds.
        self.earlier: Bools | None = None
        self.earlier_bound = -np.inf
        self.first_tick = 0
        if isinstance(start, WarmStart):
            made = start.beside[1] if start.beside else None
            made = np.zeros(len(network.production or ())) if made is None else made
            self.earlier = candidates.must_open | (candidates.use(start.flows, made) > 0)
        elif start:
            self._resume(start)

    def state(self, tick: int, is_open: Bools, bound: float) -> State:
        """What a checkpoint holds: the best design and the bound, and no agent's memory."""
        memory = {"open": is_open.astype(float), "bound": np.array([bound])}
        return State(tick, Traffic(), {name: (Holder.LANE, each) for name, each in memory.items()})

    def _resume(self, checkpoint: Checkpoint) -> None:
        memory = checkpoint.state.memory
        self.first_tick = checkpoint.state.tick
        if len(is_open := memory["open"][1] > 0) == len(self.candidates):
            self.earlier = is_open | self.candidates.must_open
        if checkpoint.problem_digest == self.problem_digest:
            self.earlier_bound = float(memory["bound"][1][0])


def _check_settings(settings: Settings) -> None:
    if settings.algorithm != "dapd-dr":
        raise InputError(f"design needs dapd-dr, and not {short_name(settings.algorithm)}")
    refused = {
        "allow_shortage": settings.allow_shortage,
        "the formulation 'paper'": settings.formulation == "paper",
        "drift or noise": settings.is_disturbed,
        "watch": settings.watch,
        "no-finish": not settings.finish,
        "a tol of 0": not settings.tol,
    }
    if asked := next((name for name, is_asked in refused.items() if is_asked), None):
        raise InputError(f"design does not go with {asked}")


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
