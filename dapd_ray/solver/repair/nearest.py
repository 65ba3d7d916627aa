"""The nearest point that satisfies linear equations within limits, in a weighted distance.

It is clip(start + weight·Aᵀμ) for some μ, which Newton's method finds.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dapd_ray.runtime.engine import Stop
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints

_NEWTON_STEPS = 60
# Holds a row whose columns are all at their limits, as a share of their weights.
_INERTIA = 1e-12
# A step's length is sought between these powers of 2.
_SHORTEST = -60.0
_LONGEST = 20.0
_BISECTIONS = 24
# Data that match only to rounding may leave an error of so many times what is allowed.
_NEARLY = 30
# If there is no such point, the steps take the error past this many times the first.
_ASTRAY = 1e3


class System(NamedTuple):
    """matrix·x = wanted, with minimum ≤ x ≤ capacity."""

    matrix: Any
    wanted: Floats
    minimum: Floats
    capacity: Floats


class Peers:
    """Those who have other columns in the same rows. Whoever holds a whole problem has none.

    All take the same steps, so whatever decides a step is first added up among them.
    """

    # The rows whose bounds are held here.
    is_own: Bools | bool = True

    def __init__(self, stop: Stop = lambda: False) -> None:
        self.stop = stop

    def of_rows(self, rows: Ints) -> "Peers":
        return self

    def total(self, on_rows: Floats) -> Floats:
        return on_rows

    def sum(self, value: float) -> float:
        return value

    def any(self, flags: Bools) -> bool:
        return self.sum(float(flags.any())) > 0

    def solved(self, normal: Any, right: Floats) -> Floats:
        """`normal` has these columns' terms of the matrix, and `right` is whole."""
        return factored(normal)(right)


def factored(normal: Any) -> Callable[[Floats], Floats]:
    """Solves with this symmetric matrix. The answers are NaN if it cannot be factored."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    held = sparse.csc_array(normal + _INERTIA * sparse.eye_array(normal.shape[0]))
    options = {"SymmetricMode": True}
    try:
        factors = splu(held, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
    except RuntimeError:
        return lambda right: np.full(right.shape, np.nan)
    return lambda right: np.asarray(factors.solve(right))


def nearest_point(
    system: System, start: Floats, weight: Floats, allowed: Floats, peers: Peers
) -> Floats | None:
    """Each row may be off by what is `allowed`. None if there seems to be no such point."""
    from scipy import sparse

    matrix, wanted, minimum, capacity = system
    scale = 1 / np.sqrt(peers.total(matrix.power(2) @ weight))
    scaled = (sparse.diags_array(scale) @ matrix).tocsc()
    hopeless = _ASTRAY * peers.sum(np.abs(peers.total(wanted - matrix @ start)).sum())
    unclipped = start
    nearly = None
    for _ in range(_NEWTON_STEPS):
        point = unclipped.clip(minimum, capacity)
        lacking = peers.total(wanted - matrix @ point)
        if not peers.any(~(np.abs(lacking) <= allowed)):
            return point
        nearly = nearly if peers.any(~(np.abs(lacking) <= _NEARLY * allowed)) else point
        if peers.stop() or not peers.sum(np.abs(lacking).sum()) <= hopeless:
            break
        is_moving = unclipped == point
        moving = scaled[:, np.flatnonzero(is_moving)]
        normal = (moving @ sparse.diags_array(weight[is_moving]) @ moving.T).tocsr()
        direction = scale * peers.solved(normal, scale * lacking)
        gain = matrix.T @ direction
        slope = peers.sum((direction * lacking * peers.is_own).sum())
        length = _step_length(system, unclipped, weight * gain, gain, slope, peers)
        if length is None:
            break
        unclipped = unclipped + length * weight * gain
    return nearly


def _step_length(
    system: System, unclipped: Floats, change: Floats, gain: Floats, slope: float, peers: Peers
) -> float | None:
    """Where the dual stops rising, or None if it never does. It begins with this slope."""
    before = unclipped.clip(system.minimum, system.capacity)

    def is_rising(length: float) -> bool:
        after = (unclipped + length * change).clip(system.minimum, system.capacity)
        return bool(peers.sum((gain * (after - before)).sum()) < slope)

    if is_rising(1 - 1e-3) and not is_rising(1 + 1e-3):
        return 1.0
    low = _SHORTEST
    high = _LONGEST
    if np.isnan(slope) or is_rising(2.0**high):
        return None
    for _ in range(_BISECTIONS):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if is_rising(2.0**middle) else (low, middle)
    return float(2.0**high)
