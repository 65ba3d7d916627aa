"""The nearest point that satisfies linear equations within limits, in a weighted distance.

It is clip(start + weight·Aᵀμ) for some μ, which Newton's method finds.
"""

from typing import Any, NamedTuple

import numpy as np

from dapd_ray.runtime.engine import Stop
from dapd_ray.support.numerics.arrays import Floats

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


def nearest_point(
    system: System, start: Floats, weight: Floats, allowed: Floats, stop: Stop
) -> Floats | None:
    """Each row may be off by what is `allowed`. None if there seems to be no such point."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix, wanted, minimum, capacity = system
    scale = sparse.diags_array(1 / np.sqrt(matrix.power(2) @ weight))
    scaled = (scale @ matrix).tocsc()
    inertia = _INERTIA * sparse.eye_array(len(wanted))
    hopeless = _ASTRAY * np.abs(wanted - matrix @ start).sum()
    unclipped = start
    nearly = None
    for _ in range(_NEWTON_STEPS):
        point = unclipped.clip(minimum, capacity)
        lacking = wanted - matrix @ point
        if (np.abs(lacking) <= allowed).all():
            return point
        nearly = point if (np.abs(lacking) <= _NEARLY * allowed).all() else nearly
        if stop() or np.abs(lacking).sum() > hopeless:
            break
        is_moving = unclipped == point
        moving = scaled[:, np.flatnonzero(is_moving)]
        normal = moving @ sparse.diags_array(weight[is_moving]) @ moving.T + inertia
        options = {"SymmetricMode": True}
        try:
            factors = splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
        except RuntimeError:
            break
        direction = scale @ factors.solve(scale @ lacking)
        gain = matrix.T @ direction
        length = _step_length(system, unclipped, weight * gain, gain, (direction * lacking).sum())
        if length is None:
            break
        unclipped = unclipped + length * weight * gain
    return nearly


def _step_length(
    system: System, unclipped: Floats, change: Floats, gain: Floats, slope: float
) -> float | None:
    """Where the dual stops rising, or None if it never does. It begins with this slope."""
    before = unclipped.clip(system.minimum, system.capacity)

    def is_rising(length: float) -> bool:
        after = (unclipped + length * change).clip(system.minimum, system.capacity)
        return bool((gain * (after - before)).sum() < slope)

    if is_rising(1 - 1e-3) and not is_rising(1 + 1e-3):
        return 1.0
    low = _SHORTEST
    high = _LONGEST
    if is_rising(2.0**high):
        return None
    for _ in range(_BISECTIONS):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if is_rising(2.0**middle) else (low, middle)
    return float(2.0**high)
