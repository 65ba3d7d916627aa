"""Loads the compiled kernels before the clock starts, by running a tiny network."""

import itertools
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dapd_ray.algorithms.block import Rehearsal
from dapd_ray.algorithms.registry import algorithm_of, own_algorithm
from dapd_ray.problem.coefficients import Coefficients
from dapd_ray.problem.disturbance import Movable
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.scales import Scales
from dapd_ray.runtime.block import Block
from dapd_ray.runtime.border import Border
from dapd_ray.runtime.cutting import pieces_of
from dapd_ray.runtime.engine import Workload
from dapd_ray.runtime.faults.conditions import Conditions
from dapd_ray.runtime.layout import regions, single_block
from dapd_ray.runtime.precision import could_round, load_kernels
from dapd_ray.runtime.shared_rows import uses_mirrors
from dapd_ray.runtime.simulation import reports_of
from dapd_ray.runtime.switchboard import Switchboard
from dapd_ray.support.numerics.kernel_cache import kernel_folder
from dapd_ray.support.processes import startup
from dapd_ray.support.settings import Settings

# Enough for every algorithm to have taken each kind of step.
_TICKS = 50
# The marks of the warm-ups that this process has made.
_loaded: set[Path] = set()


def sample_problem() -> Problem:
    """A row of depots, each with a retailer that a dear lane reaches too."""
    depots = np.arange(1, 9)
    retailers = np.arange(9, 17)
    source = np.r_[depots - 1, depots, 0 * depots]
    target = np.r_[depots, retailers, retailers]
    cost = np.repeat([1.0, 1.0, 90.0], 8)
    nothing = np.zeros(24)
    balance = np.r_[-8.0, 0 * depots, 1 + 0 * depots]
    return Problem(
        source=source,
        target=target,
        cost=cost,
        quadratic=nothing,
        minimum=nothing,
        capacity=nothing + 9,
        min_inflow=balance,
        max_inflow=balance,
    )


class Needs(NamedTuple):
    """Which kernels a run may use, beyond those of a small one."""

    rounding: bool = False
    large_blocks: bool = False
    coefficients: bool = False

    @staticmethod
    def of(problem: Problem, settings: Settings) -> "Needs":
        return Needs(
            rounding=could_round(problem, settings),
            large_blocks=algorithm_of(settings).uses_large_kernels(problem.lane_count),
            coefficients=not problem.conserves,
        )


def is_compiled(settings: Settings, needs: Needs) -> bool:
    """Whether such a warm-up has been made before, so that its kernels are on disk."""
    return bool(kernel_folder()) and _mark(settings, needs).exists()


def _mark(settings: Settings, needs: Needs) -> Path:
    links = (settings.engine, settings.scope, Conditions(settings).links_fail)
    kinds = (algorithm_of(settings).__name__, uses_mirrors(settings), links, needs)
    return Path(kernel_folder(), f"warm-{zlib.crc32(repr(kinds).encode()):x}")


def warm_up(settings: Settings, needs: Needs) -> None:
    mark = _mark(settings, needs)
    if mark in _loaded:
        return
    problem = sample_problem()
    if needs.coefficients:
        # Some of each kind of lane, at yields that leave it a plan.
        yields = np.resize([1.0, 1.01], problem.lane_count)
        coefficients = Coefficients.of(yields, np.full(len(yields), -1.0))
        problem = replace(
            problem, coefficients=coefficients, min_inflow=np.r_[-9, problem.min_inflow[1:]]
        )
    scales = Scales.of(problem)
    movable = Movable(
        problem.min_inflow.clip(min=0),
        np.zeros(problem.node_count),
        np.ones(problem.lane_count, bool),
    )
    algorithm = "dapd" if own_algorithm(settings) else settings.algorithm
    split = settings.engine == "ray" or settings.scope == "border"
    kinds_of_border = {uses_mirrors(settings), uses_mirrors(settings) and not needs.large_blocks}
    usual = [regions(problem, 2, kind) for kind in kinds_of_border] if split else []
    alone = [single_block(problem)]
    rehearsals = [Rehearsal(settings.params, is_alone=False)]
    if needs.large_blocks:
        rehearsals += algorithm_of(settings).rehearsals(_TICKS, Conditions(settings).links_fail)
    if needs.rounding:
        load_kernels()
    runs = [
        (params, layout)
        for params, is_alone in rehearsals
        for layout in (alone if is_alone or not split else usual)
    ]
    for params, layout in runs:
        # The user's code is left out.
        sample = settings.but(max_ticks=_TICKS, fault=None, algorithm=algorithm, params=params)
        pieces = list(pieces_of(Workload(problem, scales, movable=movable), sample, layout))
        border = Border(problem, scales, [piece.members for piece in pieces])
        for rounds in {False, needs.rounding}:
            blocks = [Block(replace(piece, may_round=rounds), sample) for piece in pieces]
            _exercise(blocks, border, sample)
    _loaded.add(mark)
    if kernel_folder() and not startup.interprets_kernels:
        with suppress(OSError):
            mark.touch()


def load_cutting_kernels(needs: Needs) -> None:
    """Those that a driver needs while actors host the agents."""
    problem = sample_problem()
    if needs.rounding:
        load_kernels()
    for_mirrors = regions(problem, 2, for_mirrors=True)
    for layout in (regions(problem, 2), for_mirrors):
        list(pieces_of(Workload(problem, Scales.of(problem)), Settings(), layout))


def _exercise(blocks: list[Block], border: Border, settings: Settings) -> None:
    with np.errstate(all="ignore"):
        for _, (index, block) in itertools.product(range(_TICKS), enumerate(blocks)):
            block.advance()
            for peer in block.peers:
                blocks[peer].accept(index, block.bundle(peer), block.tick)
        if settings.engine == "sim" and border.has_mirrors:
            Switchboard(blocks, settings).exchange(_TICKS + 1)
        reports_of(blocks, border, keep_previous=False)
