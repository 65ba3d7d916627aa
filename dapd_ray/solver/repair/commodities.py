"""The finishing step, where commodities share capacities."""

from dataclasses import replace

import numpy as np

from dapd_ray.problem.lanes import Lanes
from dapd_ray.problem.problem import Problem
from dapd_ray.solver.repair.balancing import Repair
from dapd_ray.support.numerics.arrays import Floats, sum_by

_ROUNDS = 40


def balanced_commodities(
    problem: Problem, flows: Floats, prices: Floats, price_scale: float
) -> Floats | None:
    """Repair one commodity at a time in the room that the others leave. None proves nothing."""
    layer = problem.layer
    sharing = problem.sharing
    assert sharing and layer is not None
    repair = Repair(_allotted(problem, flows), flows)
    repair.follow_prices(prices, price_scale)
    minimum = repair.problem.minimum
    capacity = repair.problem.capacity
    flows = repair.flows
    of_lane = layer[problem.target]
    for _ in range(_ROUNDS):
        unsatisfied = np.unique(layer[repair.unsatisfied()])
        if not len(unsatisfied):
            return flows
        for product in unsatisfied:
            own = layer == product
            for sign, bound in ((1.0, problem.min_inflow), (-1.0, problem.max_inflow)):
                bound = np.where(own, bound, -sign * np.inf)
                for evict in (True, False):
                    room = sharing.spare(flows).clip(min=0) / sharing.volume
                    capacity[:] = np.minimum(flows + room, problem.capacity)
                    excess = sharing.removable(flows).clip(min=0) / sharing.volume
                    minimum[:] = np.maximum(flows - excess, problem.minimum)
                    stuck = np.zeros(problem.node_count, bool)
                    stuck[repair.enforce(sign, bound)] = True
                    if not (evict and stuck.any()):
                        break
                    # The others give way on the full lanes, and look for other routes next.
                    near = stuck[problem.target]
                    far = stuck[problem.source]
                    blocked = near & ~far if sign > 0 else far & ~near
                    lacking = (sign * (bound - repair.inflow))[stuck].clip(min=0).sum()
                    groups = len(sharing.starts) - 1
                    wanted = sum_by(sharing.group, blocked * lacking * sharing.volume, groups)
                    movable = np.where(of_lane == product, 0.0, flows - problem.minimum)
                    held = sum_by(sharing.group, movable * sharing.volume, groups)
                    # They never give up so much that the lane falls below its minimum.
                    wanted = np.minimum(
                        wanted, sharing.removable(flows)[sharing.starts[:-1]].clip(min=0)
                    )
                    share = (wanted / np.where(held > 0, held, 1.0)).clip(max=1)
                    repair.shift(-movable * share[sharing.group])
    return None


def allotted_limits(lanes: Lanes, flows: Floats) -> tuple[Floats, Floats]:
    """Each row's limits, with its lane's slack split evenly among its commodities."""
    if not (sharing := lanes.sharing):
        return lanes.minimum, lanes.capacity
    rows = np.diff(sharing.starts)
    share = 1 / (sharing.volume * np.repeat(rows, rows))
    return (
        np.maximum(flows - share * sharing.removable(flows).clip(min=0), lanes.minimum),
        np.minimum(flows + share * sharing.spare(flows).clip(min=0), lanes.capacity),
    )


def _allotted(problem: Problem, flows: Floats) -> Problem:
    minimum, capacity = allotted_limits(problem.lanes, flows)
    return replace(problem, minimum=minimum, capacity=capacity)
