"""Finds a way to earn without limit: a negative cycle of unlimited lanes with linear costs."""

import numpy as np

from dapd_ray.problem.problem import Problem
from dapd_ray.support.numerics.arrays import Floats, Ints, kernel


def endless_route(problem: Problem) -> Ints | None:
    """The lanes of such a cycle in order, or of a path from unlimited supply to a retailer."""
    endless = problem.lanes.endless()
    if not (problem.cost[endless] < 0).any():
        return None
    lanes = np.flatnonzero(endless)
    # One extra node stands for the outside world, which turns such a path into a cycle.
    outside = problem.node_count
    givers = np.flatnonzero(problem.min_inflow == -np.inf)
    takers = np.flatnonzero(problem.max_inflow == np.inf)
    source = np.concatenate([problem.source[lanes], np.full(len(givers), outside), takers])
    target = np.concatenate([problem.target[lanes], givers, np.full(len(takers), outside)])
    cost = np.pad(problem.cost[lanes], (0, len(givers) + len(takers)))
    cycle = _negative_cycle(source, target, cost, outside + 1)
    if not len(cycle):
        return None
    cycle = np.roll(cycle, -int(np.argmin(np.where(source[cycle] == outside, -1, source[cycle]))))
    return lanes[cycle[cycle < len(lanes)]]


@kernel
def _negative_cycle(source: Ints, target: Ints, cost: Floats, nodes: int) -> Ints:
    """Bellman–Ford, looking for a cycle among the predecessors after each pass."""
    distance = np.zeros(nodes)
    arrival = np.full(nodes, -1)
    improved = True
    while improved:
        improved = False
        for e in range(len(cost)):
            # Costs such as 0.1 + 0.2 − 0.3 must not pass for a profit.
            rounding = 1e-12 * (abs(cost[e]) + abs(distance[source[e]]))
            if distance[source[e]] + cost[e] < distance[target[e]] - rounding:
                distance[target[e]] = distance[source[e]] + cost[e]
                arrival[target[e]] = e
                improved = True
        walked_from = np.full(nodes, -1)
        for first in range(nodes):
            node = first
            while walked_from[node] < 0 and arrival[node] >= 0:
                walked_from[node] = first
                node = source[arrival[node]]
            if walked_from[node] == first:
                cycle = [arrival[node]]
                while source[cycle[-1]] != node:
                    cycle.append(arrival[source[cycle[-1]]])
                return np.array(cycle[::-1])
    return np.empty(0, np.int64)
