"""Regions for mirrors: few shared rows, and few of the lanes in use between regions.

A lane is kept by its end that has far fewer lanes, so that it is the hubs that are shared. Each
small node joins the *catchment* of the hub on its cheapest lane. METIS then parts the catchments,
which are tied by their nodes' next cheapest lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from dapd_ray.problem.problem import Problem
from dapd_ray.runtime.partition import LANE_LOAD, multilevel, partition
from dapd_ray.support.numerics.arrays import Floats, Ints, kernel, sum_by, unsigned

# A hub has this many times the lanes of the node at the other end.
_HUB_DEGREE = 2
# The weights of a node's cheapest lanes. Dearer ones seldom carry anything.
_TIES = (4, 2, 1)
# No catchment grows past this share of a region's load.
_LARGEST_CATCHMENT = 0.25
# With more catchments than this share of the nodes, the graph is parted as it is.
_MOST_CATCHMENTS = 0.5


class Hosts(NamedTuple):
    """The region of each lane, and of each node."""

    lanes: Ints
    nodes: Ints


def catchment_hosts(problem: Problem, regions: int) -> Hosts:
    target = unsigned(problem.target)
    source = unsigned(problem.source)
    degree = _degrees(target, source, problem.node_count)
    keeper, load, nearest = _kept_lanes(target, source, problem.cost, degree, len(_TIES))
    catchment, count = _catchments(nearest, degree, load, _LARGEST_CATCHMENT * load.sum() / regions)
    host = None
    if count <= _MOST_CATCHMENTS * problem.node_count:
        ties = _ties(nearest, catchment, count)
        parted = multilevel(ties, sum_by(catchment, load, count), regions)
        host = None if parted is None else parted[catchment]
    if host is None or not np.bincount(host, minlength=regions).all():
        host = partition(problem.adjacency, load, regions)
    return Hosts(host.take(keeper), host)


def _ties(nearest: Ints, catchment: Ints, count: int) -> Any:
    from scipy import sparse

    weights, here, there = _tie_entries(nearest, catchment, _TIES)
    one_way = sparse.csr_array((weights, (here, there)), (count, count))
    return one_way + one_way.T


@kernel
def _degrees(target: Ints, source: Ints, nodes: int) -> Ints:
    degree = np.zeros(nodes, np.int32)
    for lane in range(len(target)):
        degree[target[lane]] += 1
        degree[source[lane]] += 1
    return degree


@kernel
def _kept_lanes(
    target: Ints, source: Ints, cost: Floats, degree: Ints, most: int
) -> tuple[Ints, Floats, Ints]:
    """Each lane's keeper, each node's load, and the far ends of its cheapest lanes, or −1."""
    keeper = np.empty(len(target), np.uint32)
    load = np.ones(len(degree))
    nearest = np.full((len(degree), most), -1, np.int32)
    costs = np.full((len(degree), most), np.inf, np.float32)
    for lane in range(len(target)):
        near = target[lane]
        far = source[lane]
        if _HUB_DEGREE * degree[far] < degree[near]:
            near, far = far, near
        keeper[lane] = near
        load[near] += LANE_LOAD
        place = most
        while place and cost[lane] < costs[near, place - 1]:
            place -= 1
            if place + 1 < most:
                costs[near, place + 1] = costs[near, place]
                nearest[near, place + 1] = nearest[near, place]
        if place < most:
            costs[near, place] = cost[lane]
            nearest[near, place] = far
    return keeper, load, nearest


@kernel
def _catchments(nearest: Ints, degree: Ints, load: Floats, largest: float) -> tuple[Ints, int]:
    """Each node's catchment, and their number. A hub that has one of its own joins no other."""
    nodes = len(degree)
    hub_of = np.arange(nodes)
    is_hub = np.zeros(nodes, np.bool_)
    for node in range(nodes):
        hub = nearest[node, 0]
        if hub >= 0 and degree[hub] > _HUB_DEGREE * degree[node]:
            hub_of[node] = hub
            is_hub[hub] = True
    gathered = load.copy()
    catchment = np.empty(nodes, np.int32)
    count = 0
    for node in range(nodes):
        hub = hub_of[node]
        if hub == node or is_hub[node] or gathered[hub] + load[node] > largest:
            hub_of[node] = node
            catchment[node] = count
            count += 1
        else:
            gathered[hub] += load[node]
    for node in range(nodes):
        catchment[node] = catchment[hub_of[node]]
    return catchment, count


@kernel
def _tie_entries(nearest: Ints, catchment: Ints, ties: tuple[int, ...]) -> tuple[Ints, Ints, Ints]:
    """The weight and the two catchments of each cheap lane that leaves its keeper's."""
    entries = np.empty((3, nearest.size), np.int32)
    count = 0
    for node in range(len(nearest)):
        for rank in range(len(ties)):
            far = nearest[node, rank]
            if far >= 0 and catchment[far] != catchment[node]:
                entries[0, count] = ties[rank]
                entries[1, count] = catchment[node]
                entries[2, count] = catchment[far]
                count += 1
    return entries[0, :count], entries[1, :count], entries[2, :count]
