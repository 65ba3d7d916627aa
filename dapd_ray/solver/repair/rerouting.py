"""Moving flow along lanes with room, to bring nodes within their bounds. Compiled."""

from typing import Any, NamedTuple

import numpy as np

from dapd_ray.problem.adjacency import Adjacency
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, copy_into, kernel

_UNSEEN = -1


class Residual(NamedTuple):
    """A plan under repair. The kernels change `flows` and `inflow` together."""

    minimum: Floats
    capacity: Floats
    flows: Floats
    inflow: Floats


@kernel
def _lane_and_sense(port: int, lanes: int, sign: float) -> tuple[int, float]:
    """A port's lane, and whether its flow must rise or fall to change the inflow by `sign`."""
    return (port, sign) if port < lanes else (port - lanes, -sign)


@kernel
def _room(plan: Residual, lane: int, sense: float) -> float:
    flow = plan.flows[lane]
    return float(plan.capacity[lane] - flow if sense > 0 else flow - plan.minimum[lane])


@kernel
def _move(plan: Residual, lane: int, sense: float, amount: float) -> None:
    # Land exactly on a limit, so that rounding leaves no sliver of room to chase.
    if amount >= _room(plan, lane, sense):
        plan.flows[lane] = plan.capacity[lane] if sense > 0 else plan.minimum[lane]
    else:
        plan.flows[lane] += sense * amount


@kernel
def settle_along_trees(graph: Adjacency, plan: Residual, wanted: Floats, slack: Bools) -> None:
    """Pass each node's error towards a slack node, over lanes that are off their limits.

    At the optimum such lanes cost nothing at the margin, so this one pass is nearly free.
    """
    nodes = len(wanted)
    lanes = len(plan.flows)
    order = np.empty(nodes, np.int32)
    parent = np.full(nodes, _UNSEEN, np.int32)
    via = np.empty(nodes, np.int32)
    inside = (plan.minimum < plan.flows) & (plan.flows < plan.capacity)
    done = found = 0
    for node in np.flatnonzero(slack):
        order[found] = node
        parent[node] = node
        found += 1
    for root in range(-1, nodes):
        if root >= 0 and parent[root] == _UNSEEN:
            order[found] = root
            parent[root] = root
            found += 1
        while done < found:
            node = order[done]
            done += 1
            for place in range(graph.start[node], graph.start[node + 1]):
                child = graph.neighbours[place]
                port = graph.ports[place]
                if parent[child] == _UNSEEN and inside[port if port < lanes else port - lanes]:
                    order[found] = child
                    parent[child] = node
                    via[child] = port
                    found += 1
    for node in order[::-1]:
        missing = wanted[node] - plan.inflow[node]
        if parent[node] != node and missing != 0:
            sign = np.sign(missing)
            lane, sense = _lane_and_sense(via[node], lanes, -sign)
            amount = min(abs(missing), _room(plan, lane, sense))
            _move(plan, lane, sense, amount)
            plan.inflow[node] += sign * amount
            plan.inflow[parent[node]] -= sign * amount


@kernel
def augment(
    graph: Adjacency,
    plan: Residual,
    sign: float,
    bound: Floats,
    negligible: Floats,
    reduced_cost: Floats,
    prices: Floats,
    dearest: float,
) -> Ints:
    """Raise inflows up to `bound` (sign +1) or lower them to it (−1), by Dinic's method.

    Only moves that cost at most `dearest` a unit are made, and no node is pushed past its own
    bound. Returns the nodes that the unsatisfied ones can still reach: none, if all is well.
    """
    nodes = len(bound)
    lanes = len(plan.flows)
    level = np.full(nodes, _UNSEEN, np.int32)
    queue = np.empty_like(level)
    next_place = np.empty_like(level)
    path = np.empty_like(level)

    def spare(node: Any) -> float:
        return float(sign * (plan.inflow[node] - bound[node]))

    def can_give(node: int) -> bool:
        return bool(spare(node) > negligible[node] and -sign * prices[node] <= dearest)

    def is_open(place: int) -> bool:
        lane, sense = _lane_and_sense(graph.ports[place], lanes, sign)
        return bool(_room(plan, lane, sense) > 0 and sense * reduced_cost[lane] <= dearest)

    needy = np.flatnonzero(sign * (bound - plan.inflow) > negligible)
    while len(needy):
        copy_into(queue, needy)
        level[needy] = 0
        done = 0
        found = len(needy)
        horizon = nodes
        while done < found and level[queue[done]] < horizon:
            node = queue[done]
            done += 1
            for place in range(graph.start[node], graph.start[node + 1]):
                other = graph.neighbours[place]
                if level[other] == _UNSEEN and is_open(place):
                    level[other] = level[node] + 1
                    queue[found] = other
                    found += 1
                    if horizon == nodes and can_give(other):
                        # Look well past the nearest giver, so that one phase serves many nodes.
                        horizon = min(3 * level[other] + 4, nodes - 1)
        if horizon == nodes:
            return queue[:found]
        for node in queue[:found]:
            next_place[node] = graph.start[node]

        for root in needy:
            depth = 0
            path[0] = root
            while depth >= 0 and spare(root) < -negligible[root]:
                node = path[depth]
                place = next_place[node]
                if can_give(node):
                    amount = min(-spare(root), spare(node))
                    for step in path[:depth]:
                        lane, sense = _lane_and_sense(graph.ports[next_place[step]], lanes, sign)
                        amount = min(amount, _room(plan, lane, sense))
                    for step in path[:depth]:
                        lane, sense = _lane_and_sense(graph.ports[next_place[step]], lanes, sign)
                        _move(plan, lane, sense, amount)
                    plan.inflow[root] += sign * amount
                    plan.inflow[node] -= sign * amount
                    depth = 0
                elif place == graph.start[node + 1]:
                    depth -= 1
                    if depth >= 0:
                        next_place[path[depth]] += 1
                elif level[graph.neighbours[place]] == depth + 1 and is_open(place):
                    depth += 1
                    path[depth] = graph.neighbours[place]
                else:
                    next_place[node] += 1
        level[queue[:found]] = _UNSEEN
        needy = needy[sign * (bound[needy] - plan.inflow[needy]) > negligible[needy]]
    return queue[:0]


@kernel
def spread_levels(
    graph: Adjacency,
    plan: Residual,
    sign: float,
    reduced_cost: Floats,
    dearest: float,
    seeds: Ints,
    levels: Floats,
) -> Floats:
    """For each node, the level of the first of these seeds that `augment` could reach from it."""
    found = np.full(len(plan.inflow), np.inf)
    queue = np.empty(len(plan.inflow), np.int64)
    for k, seed in enumerate(seeds):
        if found[seed] < np.inf:
            continue
        found[seed] = levels[k]
        queue[0] = seed
        waiting = 1
        while waiting:
            waiting -= 1
            node = queue[waiting]
            for place in range(graph.start[node], graph.start[node + 1]):
                other = graph.neighbours[place]
                lane, sense = _lane_and_sense(graph.ports[place], len(plan.flows), -sign)
                is_open = _room(plan, lane, sense) > 0 and sense * reduced_cost[lane] <= dearest
                if is_open and found[other] == np.inf:
                    found[other] = levels[k]
                    queue[waiting] = other
                    waiting += 1
    return found
