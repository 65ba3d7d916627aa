"""How far goods must travel, in lanes, which is how far prices must travel too."""

import numpy as np

from dapd_ray.problem.adjacency import Adjacency, adjacency_of
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, copy_into, kernel


def path_length(
    target: Ints, source: Ints, min_inflow: Floats, border: Ints | slice = slice(0)
) -> float:
    """The demand's mean distance from the nearest supply, or from the border if there is none."""
    supplied = min_inflow < 0
    demand = min_inflow.clip(min=0)
    nodes = len(min_inflow)
    if not supplied.any():
        supplied = np.isin(np.arange(nodes), np.arange(nodes + 1)[border])
    # Most networks are a few tiers deep, which a few passes show without sorting their lanes.
    if not demand.any() or _nearly_all_within(target, source, supplied, demand, 4):
        return 0.0
    hops = _hops(adjacency_of(source.view(np.int32), target.view(np.int32), nodes), supplied)
    return float((hops * demand).sum() / demand.sum())


@kernel
def _nearly_all_within(
    target: Ints, source: Ints, supplied: Bools, demand: Floats, hops: int
) -> bool:
    distance = np.where(supplied, 0, hops + 1).astype(np.int8)
    for _ in range(hops):
        for e in range(len(target)):
            distance[target[e]] = min(distance[target[e]], distance[source[e]] + 1)
        if (demand * (distance <= hops)).sum() >= 0.9 * demand.sum():
            return True
    return False


@kernel
def _hops(graph: Adjacency, supplied: Bools) -> Ints:
    """Each node's distance from a supply, along lanes or against them, or 0 if it has none."""
    hops = np.zeros(len(supplied), np.int32)
    seen = supplied.copy()
    queue = np.empty(len(supplied), np.int64)
    found = int(supplied.sum())
    copy_into(queue, np.flatnonzero(supplied))
    done = 0
    while done < found:
        node = queue[done]
        done = done + 1
        for other in graph.neighbours[graph.start[node] : graph.start[node + 1]]:
            if not seen[other]:
                seen[other] = True
                hops[other] = hops[node] + 1
                queue[found] = other
                found += 1
    return hops
