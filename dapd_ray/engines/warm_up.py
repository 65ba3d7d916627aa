"""Loads the compiled kernels before the clock starts, by running a tiny network."""

import copy
import itertools
from dataclasses import replace

import numpy as np

from dapd_ray.engines.block import Block
from dapd_ray.engines.cutting import assignments
from dapd_ray.engines.layout import regions, single_block
from dapd_ray.engines.precision import load_kernels
from dapd_ray.network.model import Network
from dapd_ray.network.scales import Scales
from dapd_ray.settings import Settings

# Enough for every algorithm to have taken each kind of step.
_TICKS = 50


def sample_network() -> Network:
    ends = ([0, 0, 1, 1, 2, 2], [1, 2, 3, 4, 5, 6])
    return Network.build(
        *ends, 1.0, capacity=2.0, supply=[4, *[0] * 6], demand=[0, 0, 0, 1, 1, 1, 1]
    )


def warm_up(settings: Settings, rounding: bool) -> None:
    """With `rounding`, those for single precision too."""
    network = sample_network()
    # A copy, not `replace`, which would check every field again and import pydantic to do so.
    settings = copy.copy(settings)
    object.__setattr__(settings, "max_ticks", _TICKS)
    layout = regions(network, 2) if settings.engine == "ray" else single_block(network)
    pieces = list(assignments(network, Scales.of(network), settings, layout))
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
