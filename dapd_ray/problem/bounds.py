"""Finite limits on every lane's flow, implied by the data.

Take an optimal plan with the least total flow, measured above the lanes' minimums, and split it
into paths and cycles. Each of them either cannot shrink, because it serves a demand or carries a
forced supply or a shared minimum, or earns money, and so crosses a lane whose marginal cost is
negative. That bounds the flow on any lane, and conservation at each end of a lane tightens
the bound.
"""

import numpy as np

from dapd_ray.problem.graph import net_inflow
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.propagation import propagated_capacity
from dapd_ray.support.numerics.arrays import Floats, Ints, kernel, least, sum_by, unsigned

_TIGHTENING_PASSES = 2


def implied_capacity(problem: Problem, known: Floats | None = None) -> Floats:
    """Capacities that keep an optimal plan, if there is one. For plain lanes all are finite."""
    if not problem.conserves:
        return propagated_capacity(problem)
    low = problem.min_inflow
    high = problem.max_inflow
    limit = problem.lanes.own_limit()
    limit = limit if known is None else np.minimum(limit, known)
    if problem.minimum.any():
        shift = net_inflow(problem, problem.minimum)
        low = low - shift
        high = high - shift
    room = limit - problem.minimum
    needed = low.clip(min=0)
    forced = (-high).clip(min=0)
    profitable = _profitable_flow(problem, room, low, high)
    all_needed = _within_reach(problem, needed)
    all_forced = _within_reach(problem, forced)
    most_kept = np.minimum(high, needed + all_forced + profitable).clip(min=0)
    most_shipped = np.minimum(-low, forced + all_needed + profitable).clip(min=0)
    ceiling = np.zeros(problem.node_count) + all_needed + all_forced + profitable
    _tighten(
        unsigned(problem.source), unsigned(problem.target), ceiling, most_kept, most_shipped, room
    )
    room += problem.minimum
    return np.minimum(room, limit, out=room)


def _within_reach(problem: Problem, amounts: Floats) -> Floats | float:
    """For each node, the total over the nodes of its own component and layer."""
    count, group = problem.components
    if problem.layer is not None:
        layers = int(problem.layer.max()) + 1
        count = count * layers
        group = group * layers + problem.layer
    return float(amounts.sum()) if count == 1 else sum_by(group, amounts, count)[group]


def _profitable_flow(problem: Problem, room: Floats, low: Floats, high: Floats) -> Floats | float:
    """For each node, a bound on the flow in its component that earns money or fills a minimum."""
    lanes = problem.lanes
    parts = problem.components
    slope = lanes.marginal_cost(lanes.minimum)
    earning = np.flatnonzero(slope < 0)
    if not (len(earning) or lanes.sharing):
        return 0.0
    most = np.minimum(room[earning], lanes[earning].saturation(-slope[earning]))
    total = parts.sums(problem.target[earning], most)
    if np.isinf(total).any():
        # Some earning lane is unlimited. If the network has an optimum, each such path still meets
        # a limit elsewhere, or a rising cost that outgrows all that can be earned.
        limits = np.concatenate(
            [np.minimum(room, lanes.saturation(-slope[earning].sum())), low, high]
        )
        nodes = np.r_[problem.target, np.tile(np.arange(problem.node_count), 2)]
        finite = np.where(np.isfinite(limits), np.abs(limits), 0.0)
        total = np.where(np.isinf(total), parts.sums(nodes, finite), total)
    if sharing := lanes.sharing:
        total += parts.sums(problem.target, sharing.minimum / sharing.volume)
    return total[parts.of_node]


@kernel
def _tighten(
    source: Ints,
    target: Ints,
    ceiling: Floats,
    most_kept: Floats,
    most_shipped: Floats,
    room: Floats,
) -> None:
    can_take = ceiling
    can_give = ceiling
    for _ in range(_TIGHTENING_PASSES):
        next_take = most_kept.copy()
        next_give = most_shipped.copy()
        for e in range(len(room)):
            room[e] = least(room[e], least(can_take[target[e]], can_give[source[e]]))
            next_take[source[e]] += room[e]
            next_give[target[e]] += room[e]
        can_take = next_take
        can_give = next_give
    for e in range(len(room)):
        room[e] = least(room[e], least(can_take[target[e]], can_give[source[e]]))
