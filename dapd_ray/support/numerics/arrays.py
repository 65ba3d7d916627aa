"""Array types, and the one way in which this package compiles a kernel."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from dapd_ray.support.numerics.compiling import listen_to_numba
from dapd_ray.support.numerics.kernel_cache import kernel_folder
from dapd_ray.support.processes import startup

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Array = NDArray[Any]

# For a constant in a kernel that serves both precisions: any other number turns its sums double.
single: Callable[[float], float] = np.float32  # type: ignore[assignment]
# For an unsigned number that a kernel adds to a signed one, which would give a float.
signed: Callable[[Any], int] = np.intp  # type: ignore[assignment]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compiler(*fastmath: str, forceinline: bool = False) -> Callable[[_Function], _Function]:
    """Compiles on first use, and caches on disk if there is a folder that can be written to.

    Never all of fastmath, because bounds are infinite. Without the GIL, so that an actor's calls
    make progress during a long sweep.
    """
    if startup.interprets_kernels:
        return lambda function: function
    import numba

    flags = {"contract", *fastmath}
    options = {"nogil": True, "error_model": "numpy", "forceinline": forceinline, "fastmath": flags}

    def compiled(function: _Function) -> Any:
        # numba reads this as it wraps a function. The user's own functions keep their place.
        usual = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = kernel_folder()
        try:
            return numba.njit(cache=bool(kernel_folder()), **options)(function)
        finally:
            numba.config.CACHE_DIR = usual

    return compiled


if not startup.interprets_kernels:
    listen_to_numba()

kernel = _compiler()
# For one lane's arithmetic, if it is so long that the loop around it would call it, unvectorised.
inlined = _compiler(forceinline=True)
# For sums that may be added up in any order, and so in vector lanes.
summing = _compiler("reassoc")


def unsigned(indices: Ints) -> Ints:
    """The same 32-bit indices, which a kernel then need not test for being negative."""
    return indices.view(np.uint32)


@kernel
def sum_by(groups: Ints, values: Floats, count: int) -> Floats:
    """The sum of `values` in each of `count` groups. Several times faster than `np.bincount`."""
    sums = np.zeros(count)
    for index in range(len(groups)):
        sums[np.uintp(groups[index])] += values[index]
    return sums


@kernel
def copy_into(array: Array, first: Array) -> None:
    """Assigning an array to a slice would take numba seconds to compile."""
    for index in range(len(first)):
        array[index] = first[index]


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


@kernel
def columns(table: Floats, chosen: Ints) -> Floats:
    """`table[:, chosen]` in double precision, several times quicker than numpy has it."""
    values = np.empty((len(table), len(chosen)))
    for row in range(len(table)):
        for place in range(len(chosen)):
            values[row, place] = table[row, chosen[place]]
    return values


@kernel
def set_columns(table: Floats, chosen: Ints, values: Floats) -> None:
    for row in range(len(table)):
        for place in range(len(chosen)):
            table[row, chosen[place]] = values[row, place]
