"""What the rows say of each column's flow, where goods are not conserved.

A yield or a recipe breaks the argument of `bounds`, so these limits rest on each row's own range.
They hold for every plan, and some may stay infinite.
"""

import numpy as np

from dapd_ray.problem.problem import Problem
from dapd_ray.support.numerics.arrays import Floats, Ints, kernel, least, unsigned

_MOST_PASSES = 12
# A pass that takes less than this share off every limit is the last.
_WORTH_A_PASS = 0.2
# As a share of the terms of a row, so that rounding never makes a limit too tight.
_ROUNDING = 1e-14
_TIERS = 6


def propagated_capacity(problem: Problem) -> Floats:
    rows = problem.sparse_matrix.tocsr()
    capacity = problem.lanes.own_limit().copy()
    for number in range(_MOST_PASSES):
        # Goods move forwards through the rows, and needs move backwards.
        order = np.arange(problem.node_count, dtype=np.uint32)[:: (-1) ** number].copy()
        gained = _tighten(
            order,
            rows.indptr,
            unsigned(rows.indices),
            rows.data,
            (problem.min_inflow, problem.max_inflow),
            problem.minimum,
            capacity,
        )
        if not gained:
            break
    return capacity


def usual_flows(problem: Problem, room: Floats) -> Floats:
    """A guess at how far each flow ranges, from the needs after it or the goods forced before it.

    `room` is how far it can. The guess is zero where nothing gives a hint.
    """
    matrix = problem.sparse_matrix
    entries = matrix.indptr, unsigned(matrix.indices), matrix.data
    forced = matrix @ problem.minimum
    earning = np.where((problem.cost < 0) & np.isfinite(room), room, 0.0)
    needed = (problem.min_inflow - forced).clip(min=0)
    pulled = _spread(*entries, 1.0, needed, earning, room, problem.min_inflow == -np.inf)
    offered = (forced - problem.max_inflow).clip(min=0)
    pushed = _spread(*entries, -1.0, offered, 0 * earning, room, problem.max_inflow == np.inf)
    return np.maximum(pulled, pushed)


@kernel
def _tighten(
    order: Ints,
    start: Ints,
    lane: Ints,
    value: Floats,
    bounds: tuple[Floats, Floats],
    minimum: Floats,
    capacity: Floats,
) -> bool:
    lo, hi = bounds
    gained = False
    for row in order:
        lowest = 0.0
        highest = 0.0
        low_terms = abs(hi[row])
        high_terms = abs(lo[row])
        for entry in range(start[row], start[row + 1]):
            idle = value[entry] * minimum[lane[entry]]
            full = value[entry] * capacity[lane[entry]]
            lowest += min(idle, full)
            highest += max(idle, full)
            low_terms += abs(min(idle, full))
            high_terms += abs(max(idle, full))
        can_take = hi[row] - lowest + _ROUNDING * low_terms
        can_give = highest - lo[row] + _ROUNDING * high_terms
        for entry in range(start[row], start[row + 1]):
            e = lane[entry]
            spare = can_take if value[entry] > 0 else can_give
            room = max(spare, 0.0) / abs(value[entry])
            if minimum[e] + room < capacity[e]:
                gained |= room < (1 - _WORTH_A_PASS) * (capacity[e] - minimum[e])
                capacity[e] = minimum[e] + room
    return gained


@kernel
def _spread(
    start: Ints,
    row: Ints,
    value: Floats,
    sign: float,
    own: Floats,
    seeds: Floats,
    room: Floats,
    is_boundless: Floats,
) -> Floats:
    """Each column may serve all that one of its rows asks, and then asks that of its other rows."""
    flows = seeds.copy()
    asked = own.copy()
    ceiling = own.sum() + seeds.sum()
    for _ in range(_TIERS):
        following = own.copy()
        largest = np.zeros(len(own))
        for e in range(len(flows)):
            flow = seeds[e]
            for entry in range(start[e], start[e + 1]):
                if sign * value[entry] > 0:
                    flow = max(flow, asked[row[entry]] / abs(value[entry]))
            flows[e] = least(flow, room[e])
            for entry in range(start[e], start[e + 1]):
                if sign * value[entry] < 0 and not is_boundless[row[entry]]:
                    following[row[entry]] += abs(value[entry]) * flows[e]
                    largest[row[entry]] = max(largest[row[entry]], abs(value[entry]))
        asked = np.minimum(following, own + ceiling * largest)
    return flows
