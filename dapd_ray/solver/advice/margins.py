"""One-sided marginal values of a plain flow, as shortest paths among the moves that it has left.

At a tie, any of a range of prices fits an optimal plan. The cost of one more unit at a node is the
greatest of them, which is the length of the cheapest way to bring it there. The saving from one
more unit on a lane is the gain on the best cycle through it. One more node, the *outside*, gives
goods to the nodes that may have less, and takes them from those that may have more.
"""

import heapq
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dapd_ray.problem.graph import net_inflow
from dapd_ray.problem.problem import Problem
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, kernel


class Rounding(NamedTuple):
    """Less room than this is none, and a smaller difference in price is a tie."""

    on_lanes: Floats | float
    at_nodes: Floats | float
    price: float


class _Moves(NamedTuple):
    """Those from place i are `start[i]` to `start[i + 1]`. Each has its end and its regret."""

    start: Ints
    end: Ints
    regret: Floats


class Margins:
    """The values are exact if the flows are optimal, the costs linear, and the prices fit them."""

    def __init__(
        self,
        problem: Problem,
        unit_costs: Floats,
        flows: Floats,
        prices: Floats,
        rounding: Rounding,
    ) -> None:
        from scipy.sparse import csgraph, csr_array

        self._prices = prices = np.append(prices, 0.0)
        self._tie = rounding.price
        origin, end, cost = _moves_left(problem, unit_costs, flows, rounding)
        regret = (cost + prices[origin] - prices[end]).clip(min=0)
        # Nodes between which goods move both ways at no regret are one place.
        is_free = regret <= self._tie
        free = csr_array(
            (np.ones(is_free.sum(), bool), (origin[is_free], end[is_free])), (len(prices),) * 2
        )
        count, place = csgraph.connected_components(free, connection="strong")
        self._place = place = place.astype(np.int64)
        apart = place[origin] != place[end]
        origin = place[origin[apart]]
        end = place[end[apart]]
        self._forward = _sorted_moves(origin, end, regret[apart], count)
        self._backward = _sorted_moves(end, origin, regret[apart], count)

    @cached_property
    def can_get_more(self) -> Bools:
        return np.isfinite(self._from_outside[self._place[:-1]])

    @cached_property
    def prices(self) -> Floats:
        """A node that can be sent no more has the lowest price that fits, but none below zero."""
        is_cut_off = np.isinf(self._from_outside)
        lowest = np.full(len(is_cut_off), np.inf)
        np.minimum.at(lowest, self._place, self._prices)
        drop = _distances(self._backward, np.where(is_cut_off, lowest, -self._from_outside))
        rise = np.where(is_cut_off, -drop, self._from_outside)
        return self._tidied((self._prices + rise[self._place])[:-1])

    def savings(self, source: Ints, target: Ints, cost: Floats) -> Floats:
        """From a lane of one unit more between each of these pairs of nodes."""
        gain = self._prices[target] - self._prices[source] - cost
        asked = np.flatnonzero(gain > self._tie)
        start = self._place[target[asked]]
        end = self._place[source[asked]]
        # Most ways back pass the largest place, which is searched once for them all.
        hub = int(np.bincount(self._place).argmax())
        to_hub = _distances(self._backward, self._from(hub))
        from_hub = _distances(self._forward, self._from(hub))
        longest = np.minimum(gain[asked], to_hub[start] + from_hub[end])
        savings = np.zeros(len(gain))
        savings[asked] = gain[asked] - _ways_back(self._forward, start, end, longest, hub)
        return self._tidied(savings)

    def supply_savings(self, nodes: Ints) -> Floats:
        """From one unit more of these nodes' supplies."""
        to_outside = _distances(self._backward, self._from(self._place[-1]))
        return self._tidied((self._prices[nodes] - to_outside[self._place[nodes]]).clip(min=0))

    @cached_property
    def _from_outside(self) -> Floats:
        return _distances(self._forward, self._from(self._place[-1]))

    def _from(self, place: int) -> Floats:
        first = np.full(len(self._forward.start) - 1, np.inf)
        first[place] = 0.0
        return first

    def _tidied(self, values: Floats) -> Floats:
        return np.where(np.abs(values) > self._tie, values, 0.0)


def _moves_left(
    problem: Problem, unit_costs: Floats, flows: Floats, rounding: Rounding
) -> tuple[Ints, Ints, Floats]:
    """Each move's origin, end and cost."""
    inflow = net_inflow(problem, flows)
    along = np.flatnonzero(problem.capacity - flows > rounding.on_lanes)
    against = np.flatnonzero(flows - problem.minimum > rounding.on_lanes)
    givers = np.flatnonzero(inflow - problem.min_inflow > rounding.at_nodes)
    takers = np.flatnonzero(problem.max_inflow - inflow > rounding.at_nodes)
    source = problem.source
    target = problem.target
    outside = problem.node_count
    return (
        np.r_[source[along], target[against], np.full(len(givers), outside), takers],
        np.r_[target[along], source[against], givers, np.full(len(takers), outside)],
        np.r_[unit_costs[along], -unit_costs[against], np.zeros(len(givers) + len(takers))],
    )


def _sorted_moves(origin: Ints, end: Ints, regret: Floats, places: int) -> _Moves:
    order = np.argsort(origin, kind="stable")
    start = np.searchsorted(origin[order], np.arange(places + 1))
    return _Moves(start, end[order], regret[order])


@kernel
def _distances(moves: _Moves, first: Floats) -> Floats:
    """Dijkstra's method, where a path that begins at place i starts at the length `first[i]`."""
    distance = first.copy()
    heap = [(first[place], place) for place in np.flatnonzero(first < np.inf)]
    heapq.heapify(heap)
    while heap:
        length, place = heapq.heappop(heap)
        if length > distance[place]:
            continue
        for move in range(moves.start[place], moves.start[place + 1]):
            end = moves.end[move]
            if length + moves.regret[move] < distance[end]:
                distance[end] = length + moves.regret[move]
                heapq.heappush(heap, (distance[end], end))
    return distance


@kernel
def _ways_back(moves: _Moves, starts: Ints, ends: Ints, longest: Floats, hub: int) -> Floats:
    """For each start, the length of its way to its end that avoids the hub, or `longest`."""
    found = longest.copy()
    distance = np.empty(len(moves.start) - 1)
    # The search that last reached each place, so that none has to clear the distances.
    reached_by = np.full(len(distance), -1)
    for search in range(len(starts)):
        heap = [(0.0, starts[search])]
        distance[starts[search]] = 0.0
        reached_by[starts[search]] = search
        while heap:
            length, place = heapq.heappop(heap)
            if place == ends[search]:
                found[search] = min(length, longest[search])
                break
            if place == hub or length > distance[place]:
                continue
            for move in range(moves.start[place], moves.start[place + 1]):
                end = moves.end[move]
                further = length + moves.regret[move]
                is_shorter = reached_by[end] != search or further < distance[end]
                if is_shorter and further < longest[search]:
                    distance[end] = further
                    reached_by[end] = search
                    heapq.heappush(heap, (further, end))
    return found
