"""Takes back what a plan ships there and back for no gain. A tolerance alone would let it stay."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.problem.problem import Problem
from dapd_ray.support.numerics.arrays import Floats

# Parallel lanes are paired in turn.
_MOST_PASSES = 4


def without_round_trips(problem: Problem, flows: Floats) -> Floats:
    """Only plain linear lanes that no shared minimum holds are emptied, so no row is changed."""
    is_free = problem.lanes.is_linear() & (problem.source != problem.target)
    is_free[problem.coefficients.general] = False
    if problem.sharing:
        is_free &= problem.sharing.minimum <= 0
    least = problem.minimum.clip(min=0)
    for _ in range(_MOST_PASSES):
        used = np.flatnonzero(is_free & (flows > least))
        source = problem.source[used].astype(np.int64)
        target = problem.target[used].astype(np.int64)
        rises = source < target
        pairs = np.minimum(source, target) * problem.node_count + np.maximum(source, target)
        found = pc.index_in(pairs[rises], pa.array(pairs[~rises])).fill_null(-1).to_numpy()
        back, first = np.unique(found, return_index=True)
        there, back = used[rises][first[back >= 0]], used[~rises][back[back >= 0]]
        is_vain = problem.cost[there] + problem.cost[back] >= 0
        there, back = there[is_vain], back[is_vain]
        if not len(there):
            break
        amount = np.minimum(flows[there] - least[there], flows[back] - least[back])
        flows = flows.copy()
        for lanes in (there, back):
            flows[lanes] = np.maximum(flows[lanes] - amount, least[lanes])
    return flows
