"""Turns a plan that adds up into one of whole numbers that costs no more.

Where all quantities are whole, the lanes with fractional flows form cycles. Moving flow around one,
in whichever direction is not dearer, keeps every balance and makes another of its flows whole.
"""

import numpy as np

from dapd_ray.problem.adjacency import Adjacency, adjacency_of
from dapd_ray.problem.problem import Problem
from dapd_ray.support.numerics.arrays import Floats, Ints, kernel, unsigned

_NEARLY_WHOLE = 1e-7


def whole_flows(problem: Problem, flows: Floats, inflow: Floats) -> Floats:
    rounded = np.rint(flows)
    lanes = np.flatnonzero(np.abs(flows - rounded) > _NEARLY_WHOLE)
    # A node's fractional net inflow is one more lane, to a node that stands for the outside.
    slack = np.flatnonzero(np.abs(inflow - np.rint(inflow)) > _NEARLY_WHOLE)
    outside = problem.node_count
    source = np.r_[problem.source[lanes], slack].astype(np.int32)
    target = np.r_[problem.target[lanes], np.full(len(slack), outside)].astype(np.int32)
    amounts = np.r_[flows[lanes], inflow[slack]]
    whole = np.floor(amounts)
    fractions = amounts - whole
    graph = adjacency_of(source, target, outside + 1)
    _cancel_cycles(graph, unsigned(source), np.pad(problem.cost[lanes], (0, len(slack))), fractions)
    rounded[lanes] = (whole + np.rint(fractions))[: len(lanes)]
    return rounded


@kernel
def _cancel_cycles(graph: Adjacency, source: Ints, cost: Floats, fractions: Floats) -> None:
    """Walk along fractional lanes until the path meets itself, and go on from before the cycle."""
    count = len(cost)
    nodes = len(graph.start) - 1
    depth_of = np.full(nodes, -1, np.int32)
    first_live = graph.start.copy()
    # Step k leaves `path[k]` by `lane[k]`, along its direction (+1) or against it (−1).
    path = np.empty(count + 2, np.int64)
    lane = np.empty(count + 1, np.int64)
    sense = np.empty(count + 1)

    def is_live(e: int) -> bool:
        return bool(_NEARLY_WHOLE < fractions[e] < 1 - _NEARLY_WHOLE)

    for root in source:
        depth = 0
        path[0] = root
        depth_of[root] = 0
        while depth >= 0:
            node = path[depth]
            found = -1
            for place in range(first_live[node], graph.start[node + 1]):
                e = graph.ports[place] % count
                if not is_live(e):
                    first_live[node] += place == first_live[node]
                elif depth == 0 or e != lane[depth - 1]:
                    found = place
                    break
            if found < 0:
                # A dead end: the lane that led here was fractional only by rounding error.
                depth_of[node] = -1
                depth = depth - 1
                if depth >= 0:
                    fractions[lane[depth]] = np.rint(fractions[lane[depth]])
                continue
            port = graph.ports[found]
            other = graph.neighbours[found]
            lane[depth] = port % count
            sense[depth] = 1.0 if port >= count else -1.0
            if depth_of[other] < 0:
                depth += 1
                path[depth] = other
                depth_of[other] = depth
                continue
            cycle = range(depth_of[other], depth + 1)
            price = 0.0
            amount = 1.0
            for k in cycle:
                price += sense[k] * cost[lane[k]]
            way = -1.0 if price > 0 else 1.0
            for k in cycle:
                amount = min(
                    amount, 1 - fractions[lane[k]] if way * sense[k] > 0 else fractions[lane[k]]
                )
            broken = depth
            for k in cycle:
                fractions[lane[k]] += way * sense[k] * amount
                broken = broken if is_live(lane[k]) else min(broken, k)
            for k in range(broken + 1, depth + 1):
                depth_of[path[k]] = -1
            depth = broken
