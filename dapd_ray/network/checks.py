"""Limits on input, and refusals that name the place and the cause."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints

MAX_NODES = 100_000_000
MAX_LANES = 200_000_000
_ALWAYS_FITS = 50_000_000
# Squares and products of inputs must stay inside the range of a float.
MAX_MAGNITUDE = 1e60
MIN_MAGNITUDE = 1e-60

# Says where entry i stands in the input, or what is wrong with it.
Describe = Callable[[int], str]


def refuse(wrong: Bools, locate: Describe, cause: Describe) -> None:
    """Raise for the first wrong entry, if there is one."""
    if wrong.any():
        first = int(np.argmax(wrong))
        others = int(wrong.sum()) - 1
        more = f" (and {others:,} more like it)" if others else ""
        raise InputError(f"{locate(first)}: {cause(first)}{more}")


def check_size(nodes: int, lanes: int, place: str) -> None:
    for count, limit, kind in ((nodes, MAX_NODES, "nodes"), (lanes, MAX_LANES, "lanes")):
        if count > limit:
            raise InputError(f"{place}: {count:,} {kind} is past the limit of {limit:,}")


def check_memory(needed: int, place: str) -> None:
    if needed < _ALWAYS_FITS:
        return
    from dapd_ray.support.processes.machine import free_memory_of_process

    if needed > (free := free_memory_of_process()):
        raise InputError(
            f"{place} needs about {needed / 2**30:,.1f} GiB of memory, and "
            f"{free / 2**30:,.1f} are free for this process"
        )


def check_numbers(
    column: str, values: Floats, locate: Describe, *, unlimited: bool = False, signed: bool = True
) -> None:
    refuse(np.isnan(values), locate, lambda _: f"{column} is NaN, not a number")
    size = np.abs(values)
    extreme = (size > MAX_MAGNITUDE) | ((size < MIN_MAGNITUDE) & (size > 0))
    if unlimited:
        extreme &= values != np.inf
    limits = f"sizes run from {MIN_MAGNITUDE:g} to {MAX_MAGNITUDE:g}"
    refuse(extreme, locate, lambda i: f"{column} {values[i]:g} is out of range: {limits}")
    if not signed:
        refuse(values < 0, locate, lambda i: f"{column} {values[i]:g} is negative")


def as_column(name: str, values: Any, count: int) -> Floats:
    try:
        return np.array(np.broadcast_to(np.asarray(values, np.float64), count), order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one number, or a list of {count} numbers") from None


def as_positions(name: str, values: Any, count: int, among: int) -> Ints:
    """`count` whole numbers from 0 to `among` − 1."""
    numbers = as_column(name, values, count)
    refuse(
        (numbers != np.floor(numbers)) | (numbers < 0) | (numbers >= among),
        lambda index: f"{name}[{index}]",
        lambda index: f"{numbers[index]:g} is not a whole number from 0 to {among - 1}",
    )
    return numbers.astype(np.int32)
