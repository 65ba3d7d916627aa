"""Splits a graph's nodes into regions of equal load with short borders, by halving it repeatedly.

Breadth-first order from an edge of a part ranks its nodes. Averaging each rank with its neighbours'
then straightens the border between the halves, which makes the cut 3 to 5 times smaller.
"""

import numpy as np

from dapd_ray._arrays import Floats, Ints, kernel
from dapd_ray.model.adjacency import Adjacency

_SMOOTHING_PASSES, _RANKS = 3, 1024


def partition(graph: Adjacency, load: Floats, regions: int) -> Ints:
    """Each node's region. None is empty, so there must be as many nodes as regions."""
    host = np.zeros(len(load), np.int16)
    # Each part has its nodes, the number of its first region, and how many it is to become.
    parts: list[tuple[Ints, int, int]] = [(np.arange(len(load), dtype=np.uint32), 0, regions)]
    while parts:
        nodes, first, count = parts.pop()
        if count == 1:
            continue
        order = breadth_first(graph, breadth_first(graph, nodes)[::-1].copy())
        order = nodes[np.argsort(_smoothed_rank(graph, nodes, order, host), kind="stable")]
        load_so_far, near = np.cumsum(load[order]), count // 2
        even = np.searchsorted(load_so_far, load_so_far[-1] * near / count) + 1
        host[order[min(max(even, near), len(order) - (count - near)) :]] = first + near
        stays = host[nodes] == first
        parts += [(nodes[stays], first, near), (nodes[~stays], first + near, count - near)]
    return host


@kernel
def breadth_first(graph: Adjacency, nodes: Ints) -> Ints:
    """These nodes, in breadth-first order from the first of them."""
    order, unseen = np.empty_like(nodes), np.zeros(len(graph.start), np.bool_)
    unseen[nodes] = True
    done = found = 0
    for root in nodes:
        if unseen[root]:
            order[found], unseen[root] = root, False
            found += 1
        while done < found:
            node = order[done]
            done += 1
            for other in graph.neighbours[graph.start[node] : graph.start[node + 1]]:
                if unseen[other]:
                    order[found], unseen[other] = other, False
                    found += 1
    return order


@kernel
def _smoothed_rank(graph: Adjacency, nodes: Ints, order: Ints, host: Ints) -> Ints:
    rank, part = np.zeros(len(host), np.float32), host[nodes[0]]
    for place, node in enumerate(order):
        rank[node] = place / len(order)
    for _ in range(_SMOOTHING_PASSES):
        for node in nodes[::-1]:
            total, count = np.float32(0), 0
            for other in graph.neighbours[graph.start[node] : graph.start[node + 1]]:
                total += rank[other]
                count += host[other] == part
            rank[node] = total / count if count else rank[node]
    # Coarse ranks sort in linear time.
    return (rank[nodes] * _RANKS).astype(np.uint16)
