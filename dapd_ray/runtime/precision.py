"""When agents may work in single precision, which halves the memory that a sweep must stream.

It is only ever a way to the answer: the plan is finished and certified in double precision.
"""

import numpy as np

from dapd_ray.algorithms.registry import algorithm_of
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.scales import Scales
from dapd_ray.support.numerics.arrays import Floats, kernel, least, most, single, summing
from dapd_ray.support.settings import Settings

# A block goes on in double precision after so many steps, in case it is rounding that holds it up,
# or from the first change to its data.
SINGLE_PRECISION_STEPS = 2500
# Smaller networks fit in a cache anyway.
_FEWEST_LANES = 200_000
# The tolerance must be this many times the rounding of the flows.
_HEADROOM = 100
# Inside these, no product that an agent forms leaves the range of single precision.
_SMALLEST = 1e-9
_LARGEST = 1e9


def could_round(problem: Problem, settings: Settings) -> bool:
    """What can be said before the network has been measured."""
    fits = problem.lane_count >= _FEWEST_LANES and problem.lanes.simple
    return fits and algorithm_of(settings).may_round


def may_round(problem: Problem, scales: Scales, settings: Settings) -> bool:
    if not could_round(problem, settings):
        return False
    size, narrowest, largest = _magnitudes(scales.span, problem.minimum)
    in_range = min(narrowest, scales.price) >= _SMALLEST and max(largest, scales.price) <= _LARGEST
    return in_range and _HEADROOM * 2.0**-24 * size <= settings.tol * scales.demand


def load_kernels() -> None:
    one = np.ones(1)
    _magnitudes(one, one)
    snap_to_limits(one, one, one)


@kernel
def snap_to_limits(flows: Floats, minimum: Floats, capacity: Floats) -> None:
    """Put flows that are at a rounded limit exactly on the true one, in place."""
    for e in range(len(flows)):
        flow = minimum[e] if flows[e] <= single(minimum[e]) else flows[e]
        flows[e] = capacity[e] if flows[e] >= single(capacity[e]) else flow


@summing
def _magnitudes(span: Floats, minimum: Floats) -> tuple[float, float, float]:
    """The 2-norm of the largest flows, the narrowest span, and the largest flow."""
    squared = 0.0
    narrowest = np.inf
    largest = 0.0
    for e in range(len(span)):
        flow = span[e] + abs(minimum[e])
        squared = squared + flow * flow
        narrowest = least(narrowest, span[e])
        largest = most(largest, flow)
    return np.sqrt(squared), narrowest, largest
