"""Splits a graph's nodes into regions of equal load with short borders.

The quick way halves it repeatedly. Breadth-first order from an edge of a part ranks its nodes.
Averaging each rank with its neighbours' then straightens the border between the halves, which makes
the cut 3 to 5 times smaller. Hubs defeat that order, and METIS is then tried too.
"""

from typing import Any

import numpy as np

from dapd_ray.problem.adjacency import Adjacency
from dapd_ray.support.numerics.arrays import Floats, Ints, kernel

# A lane's work, where a node's is 1.
LANE_LOAD = 3
_SMOOTHING_PASSES = 3
_RANKS = 1024
# METIS takes ten times as long, which a small graph or a short border does not repay.
_FEWEST_PORTS = 20_000
_SHORT_BORDER = 0.02


def partition(graph: Adjacency, load: Floats, regions: int) -> Ints:
    """Each node's region. None is empty, so there must be as many nodes as regions."""
    halved = _halved(graph, load, regions)
    if len(graph.ports) < _FEWEST_PORTS or (cut := cut_share(graph, halved)) < _SHORT_BORDER:
        return halved
    found = multilevel(_links_of(graph), load, regions)
    if found is None or not np.bincount(found, minlength=regions).all():
        return halved
    return found if cut_share(graph, found) < cut else halved


def cut_share(graph: Adjacency, host: Ints) -> float:
    sample = np.arange(0, len(graph.ports), 101)
    nodes = np.searchsorted(graph.start, sample, side="right") - 1
    return float(np.mean(host[nodes] != host[graph.neighbours[sample]]))


def _links_of(graph: Adjacency) -> Any:
    from scipy import sparse

    # METIS takes neither loops nor parallel lanes.
    nodes = len(graph.start) - 1
    entries = (
        np.ones(len(graph.ports), np.int32),
        graph.neighbours.astype(np.int32),
        graph.start.copy(),
    )
    links = sparse.csr_array(entries, (nodes, nodes))
    links.sum_duplicates()
    return links - sparse.diags_array(links.diagonal(), dtype=np.int32)


def multilevel(links: Any, load: Floats, regions: int) -> Ints | None:
    """Each node's region by METIS, from a symmetric sparse matrix of weights. Some may be empty.

    None where pymetis is not installed, since it has no wheel for Linux on Arm.
    """
    try:
        import pymetis
    except ImportError:
        return None

    index = pymetis.zero_copy_dtype()
    found = pymetis.part_graph(
        regions,
        pymetis.CSRAdjacency(links.indptr.astype(index), links.indices.astype(index)),
        vweights=load.astype(index),
        eweights=links.data.astype(index),
        # Loads may differ from the mean by this many thousandths.
        options=pymetis.Options(ufactor=3),
    )
    return np.asarray(found.vertex_part).astype(np.int16)


def _halved(graph: Adjacency, load: Floats, regions: int) -> Ints:
    host = np.zeros(len(load), np.int16)
    # Each part has its nodes, the number of its first region, and how many it is to become.
    parts: list[tuple[Ints, int, int]] = [(np.arange(len(load), dtype=np.uint32), 0, regions)]
    while parts:
        nodes, first, count = parts.pop()
        if count == 1:
            continue
        order = breadth_first(graph, breadth_first(graph, nodes)[::-1].copy())
        order = nodes[np.argsort(_smoothed_rank(graph, nodes, order, host), kind="stable")]
        load_so_far = np.cumsum(load[order])
        near = count // 2
        even = np.searchsorted(load_so_far, load_so_far[-1] * near / count) + 1
        host[order[min(max(even, near), len(order) - (count - near)) :]] = first + near
        stays = host[nodes] == first
        parts += [(nodes[stays], first, near), (nodes[~stays], first + near, count - near)]
    return host


@kernel
def breadth_first(graph: Adjacency, nodes: Ints) -> Ints:
    """These nodes, in breadth-first order from the first of them."""
    order = np.empty_like(nodes)
    unseen = np.zeros(len(graph.start), np.bool_)
    unseen[nodes] = True
    done = found = 0
    for root in nodes:
        if unseen[root]:
            order[found] = root
            unseen[root] = False
            found += 1
        while done < found:
            node = order[done]
            done += 1
            for other in graph.neighbours[graph.start[node] : graph.start[node + 1]]:
                if unseen[other]:
                    order[found] = other
                    unseen[other] = False
                    found += 1
    return order


@kernel
def _smoothed_rank(graph: Adjacency, nodes: Ints, order: Ints, host: Ints) -> Ints:
    rank = np.zeros(len(host), np.float32)
    part = host[nodes[0]]
    for place, node in enumerate(order):
        rank[node] = place / len(order)
    for _ in range(_SMOOTHING_PASSES):
        for node in nodes[::-1]:
            total = np.float32(0)
            count = 0
            for other in graph.neighbours[graph.start[node] : graph.start[node + 1]]:
                total += rank[other]
                count += host[other] == part
            rank[node] = total / count if count else rank[node]
    # Coarse ranks sort in linear time.
    return (rank[nodes] * _RANKS).astype(np.uint16)
