"""Loads the compiled kernels before the clock starts, by running a tiny network."""

import copy
import itertools
from dataclasses import replace

import numpy as np

from dapd_ray.algorithms.registry import own_algorithm
from dapd_ray.model.problem import Problem
from dapd_ray.model.scales import Scales
from dapd_ray.runtime.block import Block
from dapd_ray.runtime.cutting import assignments
from dapd_ray.runtime.layout import regions, single_block
from dapd_ray.runtime.precision import load_kernels
from dapd_ray.settings import Settings

# Enough for every algorithm to have taken each kind of step.
_TICKS = 50


def sample_problem() -> Problem:
    ends, ones = np.array([[0, 0, 1, 1, 2, 2], [1, 2, 3, 4, 5, 6]]), np.ones(6)
    balance = np.array([-4.0, 0, 0, 1, 1, 1, 1])
    return Problem(ends[0], ends[1], ones, 0 * ones, 0 * ones, 2 * ones, balance, balance)


def warm_up(settings: Settings, rounding: bool) -> None:
    """With `rounding`, those for single precision too."""
    problem = sample_problem()
    # A copy, not `replace`, which would check every field again and import pydantic to do so.
    settings = copy.copy(settings)
    # The user's own code is never run on this sample.
    vars(settings).update(
        max_ticks=_TICKS,
        fault=None,
        algorithm="dapd" if own_algorithm(settings) else settings.algorithm,
    )
    layout = regions(problem, 2) if settings.engine == "ray" else single_block(problem)
    pieces = list(assignments(problem, Scales.of(problem), settings, layout))
    _exercise([Block(piece, settings) for piece in pieces])
    if rounding:
        load_kernels()
        _exercise([Block(replace(piece, may_round=True), settings) for piece in pieces])


def _exercise(blocks: list[Block]) -> None:
    with np.errstate(all="ignore"):
        for _, (index, block) in itertools.product(range(_TICKS), enumerate(blocks)):
            block.advance()
            for peer in block.peers:
                blocks[peer].accept(index, block.bundle(peer), block.tick)
        for block in blocks:
            block.report(keep_previous=False)
