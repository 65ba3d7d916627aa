"""Array types, and the one way in which this package compiles a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Array = NDArray[Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use and cache on disk.

    Of fastmath only fused multiply-adds, because bounds are infinite. Without the GIL, so that
    an actor's calls make progress during a long sweep.
    """
    return cast(
        _Function,
        numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})(function),
    )


@kernel
def sum_by(groups: Ints, values: Floats, count: int) -> Floats:
    """The sum of `values` in each of `count` groups. Several times faster than `np.bincount`."""
    sums = np.zeros(count)
    for index in range(len(groups)):
        sums[groups[index]] += values[index]
    return sums


# One instruction each. numba's own min and max of floats are several, to treat NaN as Python does.
@kernel
def least(value: float, limit: float) -> float:
    return limit if value > limit else value


@kernel
def most(value: float, limit: float) -> float:
    return limit if value < limit else value


@kernel
def clip(value: float, low: float, high: float) -> float:
    return least(most(value, low), high)
