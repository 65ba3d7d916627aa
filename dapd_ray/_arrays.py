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

    Without fastmath, because bounds are infinite and runs must repeat bit for bit. Without the
    GIL, so that an actor answers the driver during a long sweep.
    """
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


@kernel
def sum_by(groups: Ints, values: Floats, count: int) -> Floats:
    """The sum of `values` in each of `count` groups. Several times faster than `np.bincount`."""
    sums = np.zeros(count)
    for index in range(len(groups)):
        sums[groups[index]] += values[index]
    return sums
