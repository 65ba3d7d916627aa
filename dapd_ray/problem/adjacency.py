"""Each node's ports, for kernels that walk the graph.

Across the whole network, lane e's port at its target is e, and at its source is E + e.
"""

from typing import NamedTuple

import numpy as np

from dapd_ray.support.numerics.arrays import Ints, kernel, unsigned


class Adjacency(NamedTuple):
    """Node i has `ports[start[i]:start[i + 1]]`, which lead to the same slice of `neighbours`."""

    start: Ints
    ports: Ints
    neighbours: Ints


def adjacency_of(source: Ints, target: Ints, nodes: int) -> Adjacency:
    return Adjacency(*_sort_ports(unsigned(target), unsigned(source), nodes))


@kernel
def _sort_ports(target: Ints, source: Ints, nodes: int) -> tuple[Ints, Ints, Ints]:
    lanes = len(target)
    start = np.zeros(nodes + 1, np.int32)
    for e in range(lanes):
        start[target[e] + 1] += 1
        start[source[e] + 1] += 1
    for node in range(nodes):
        start[node + 1] += start[node]
    free = start.copy()
    ports = np.empty(2 * lanes, np.int32)
    neighbours = np.empty(2 * lanes, np.uint32)
    for first, near, far in ((0, target, source), (lanes, source, target)):
        for e in range(lanes):
            place = np.uint32(free[near[e]])
            ports[place] = first + e
            neighbours[place] = far[e]
            free[near[e]] = place + 1
    return start, ports, neighbours
