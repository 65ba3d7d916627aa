"""The finishing step, where columns have coefficients and there are no paths to repair along.

It moves to the nearest flows that satisfy every row. A column's weight is the room that it has, so
that one at a limit moves only if no other can. The costs serve only to say which of those may. The
nearest flows are clip(x + weight·Aᵀμ) for some μ, which Newton's method finds.
"""

from typing import Any, NamedTuple

import numpy as np

from dapd_ray.algorithms.block import Point
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.scales import Scales
from dapd_ray.runtime.engine import Stop
from dapd_ray.support.numerics.arrays import Bools, Floats

# Shares of a row's own volume. A plan promises 1e-9.
_ALLOWED = 6e-10
_AIMED_AT = 1e-12
# Columns at a limit may move if their regret is below these shares of the unit of price, in turn.
_REGRETS = (3e-3, 0.1, np.inf)
# The weight of one that has no regret, as a share of its span.
_AT_A_LIMIT = 1e-4
_ROUNDS = 4
_NEWTON_STEPS = 40
_INERTIA = 1e-12
# A flow that is within this share of its span from a limit is at it.
_DUST = 1e-11


class _System(NamedTuple):
    """matrix·x = wanted within limits. Each row with a range has a column for its inflow."""

    matrix: Any
    wanted: Floats
    minimum: Floats
    capacity: Floats


def unsatisfied_rows(problem: Problem, flows: Floats) -> Floats:
    """What each row gets too much or too little, where that is past what a plan promises."""
    inflow = problem.inflow(flows)
    off = inflow - inflow.clip(problem.min_inflow, problem.max_inflow)
    return np.where(np.abs(off) <= _ALLOWED * problem.volume(flows), 0.0, off)


def projected_flows(problem: Problem, point: Point, scales: Scales, stop: Stop) -> Floats | None:
    """Nearby flows that satisfy every row. None proves nothing."""
    flows, prices = point
    system, ranged = _with_inflow_columns(problem, scales)
    inflow = problem.inflow(flows)[ranged].clip(*(b[len(flows) :] for b in system[2:]))
    row_span = (abs(problem.matrix) @ scales.span)[ranged]
    span = np.r_[scales.span, row_span]
    regret = np.abs(problem.lanes.marginal_cost(flows) - problem.gains(prices))
    # A row's price says what it would cost to leave its limit, in the unit of its own columns.
    size = np.maximum(abs(problem.matrix).max(axis=1).toarray().ravel(), 1e-300)[ranged]
    regret = np.r_[regret, np.abs(prices[ranged]) * size] / scales.price
    is_priced = prices[ranged] != 0
    limit = np.where(prices > 0, problem.min_inflow, problem.max_inflow)[ranged]
    start = np.r_[flows, np.where(is_priced & np.isfinite(limit), limit, inflow)]
    start = start.clip(system.minimum, system.capacity)
    for most_regret in _REGRETS:
        point_now = start
        for _ in range(_ROUNDS):
            point_now = _without_dust(system, point_now, span)
            if not unsatisfied_rows(problem, point_now[: len(flows)]).any():
                return point_now[: len(flows)]
            weight = _weights(system, point_now, span, regret, most_regret)
            if stop() or (moved := _nearest(system, point_now, weight, stop)) is None:
                break
            point_now = moved
    return None


def _with_inflow_columns(problem: Problem, scales: Scales) -> tuple[_System, Any]:
    from scipy import sparse

    lo = problem.min_inflow
    hi = problem.max_inflow
    has_ports = np.bincount(problem.matrix.indices, minlength=problem.node_count) > 0
    is_ranged = (lo < hi) & has_ports
    ranged = np.flatnonzero(is_ranged)
    entries = -np.ones(len(ranged)), (ranged, np.arange(len(ranged)))
    inflows = sparse.csc_array(entries, (problem.node_count, len(ranged)))
    system = _System(
        matrix=sparse.hstack([problem.matrix, inflows], format="csc"),
        wanted=np.where(is_ranged, 0.0, np.clip(0.0, lo, hi)),
        minimum=np.r_[problem.minimum, lo[ranged]],
        capacity=np.r_[problem.capacity, hi[ranged]],
    )
    return system, ranged


def _without_dust(system: _System, point: Floats, span: Floats) -> Floats:
    """Flows that only tend to zero would never balance to a share of their own size."""
    sizes = abs(system.matrix)
    volume = sizes @ np.abs(point) + np.abs(system.wanted)
    is_dust = (np.abs(point) < _DUST * span) & (system.minimum <= 0) & (system.capacity >= 0)
    # Beside a demand that is as small, it is no dust.
    is_needed = (system.wanted != 0) & (sizes @ (np.abs(point) * is_dust) > _AIMED_AT * volume)
    return np.where(is_dust & (sizes.T @ is_needed == 0), 0.0, point)


def _weights(
    system: _System, point: Floats, span: Floats, regret: Floats, most_regret: float
) -> Floats:
    room = np.minimum(point - system.minimum, system.capacity - point)
    reluctance = 1 + regret / _REGRETS[0]
    may_leave = (regret <= most_regret) & (system.minimum < system.capacity)
    return (np.minimum(room, span + np.abs(point)) + may_leave * _AT_A_LIMIT * span) / reluctance


def _nearest(system: _System, point: Floats, weight: Floats, stop: Stop) -> Floats | None:
    """The nearest point, to a share of each row's volume. None if these columns seem to have none."""
    point = point.copy()
    sizes = abs(system.matrix)
    volume = sizes @ np.abs(point) + np.abs(system.wanted)
    is_free = _without_forced_columns(system, point, weight > 0)
    matrix = system.matrix[:, np.flatnonzero(is_free)]
    lacking = system.wanted - system.matrix @ np.where(is_free, 0.0, point)
    has_columns = np.bincount(matrix.indices, minlength=len(lacking)) > 0
    if (np.abs(lacking) > _ALLOWED * volume + _DUST * (sizes @ weight))[~has_columns].any():
        return None
    rows = np.flatnonzero(has_columns)
    part = _System(matrix[rows], lacking[rows], system.minimum[is_free], system.capacity[is_free])
    allowed = _AIMED_AT * (volume + sizes @ weight)[rows]
    moved = _by_newton(part, point[is_free], weight[is_free], allowed, stop)
    if moved is None:
        return None
    point[is_free] = moved
    return point


def _without_forced_columns(system: _System, point: Floats, is_free: Bools) -> Bools:
    """A row with one free column decides its flow, which is set in `point`."""
    by_row = system.matrix.tocsr()
    pattern = by_row.sign().power(2)
    numbers = np.arange(len(point), dtype=float)
    for _ in range(3):
        rows = np.flatnonzero(pattern @ is_free == 1)
        lanes = (pattern @ (numbers * is_free))[rows].astype(np.int64)
        lacking = (system.wanted - by_row @ np.where(is_free, 0.0, point))[rows]
        flows = lacking / (by_row @ is_free.astype(float))[rows]
        point[lanes] = flows.clip(system.minimum[lanes], system.capacity[lanes])
        is_free[lanes] = False
    return is_free


def _by_newton(
    system: _System, start: Floats, weight: Floats, allowed: Floats, stop: Stop
) -> Floats | None:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix, wanted, minimum, capacity = system
    scale = sparse.diags_array(1 / np.sqrt(matrix.power(2) @ weight))
    scaled = (scale @ matrix).tocsc()
    inertia = _INERTIA * sparse.eye_array(len(wanted))
    unclipped = start
    for _ in range(_NEWTON_STEPS):
        point = unclipped.clip(minimum, capacity)
        lacking = wanted - matrix @ point
        if (np.abs(lacking) <= allowed).all():
            return point
        if stop():
            break
        is_moving = unclipped == point
        moving = scaled[:, np.flatnonzero(is_moving)]
        normal = moving @ sparse.diags_array(weight[is_moving]) @ moving.T + inertia
        options = {"SymmetricMode": True}
        factors = splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
        direction = scale @ factors.solve(scale @ lacking)
        gain = matrix.T @ direction
        length = _step_length(system, unclipped, weight * gain, gain, direction @ lacking)
        if length is None:
            break
        unclipped = unclipped + length * weight * gain
    return None


def _step_length(
    system: _System, unclipped: Floats, change: Floats, gain: Floats, slope: float
) -> float | None:
    """Where the dual stops rising, or None if it never does. It begins with this slope."""
    before = unclipped.clip(system.minimum, system.capacity)

    def is_rising(length: float) -> bool:
        after = (unclipped + length * change).clip(system.minimum, system.capacity)
        return bool((gain * (after - before)).sum() < slope)

    if is_rising(1 - 1e-6) and not is_rising(1 + 1e-6):
        return 1.0
    low, high = -60.0, 20.0
    if is_rising(2.0**high):
        return None
    for _ in range(24):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if is_rising(2.0**middle) else (low, middle)
    return float(2.0**high)
