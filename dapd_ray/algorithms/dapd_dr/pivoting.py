"""The region solve for linear costs and no border: the network simplex method, from its last point.

Nothing that such a region decides concerns another, so it can aim straight at its own optimum. A
node that may take a range of inflows has arcs to and from the root. What the first tree cannot
carry goes by artificial arcs, whose cost rises until they are empty.
"""

import numpy as np

from dapd_ray.algorithms.block import Point
from dapd_ray.algorithms.dapd_dr import simplex
from dapd_ray.problem.lanes import Lanes
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, sum_by

# A tick prices each arc about this often, and so takes about as long as a sweep.
_PASSES = 6
_FEWEST_ARCS = 200_000
_RENUMBER_EVERY = 8
# The artificial arcs' cost starts at this many times the highest price in sight, and grows so.
_FIRST_PENALTY = 4
_PENALTY_GROWTH = 16
# As shares of the units of price and of the whole demand.
_TIE = 1e-3
_DUST = 1e-13


class Pivoting:
    def __init__(
        self,
        *,
        lanes: Lanes,
        target: Ints,
        source: Ints,
        bounds: tuple[Floats, Floats],
        start: Point,
        flow_scale: float,
        price_scale: float,
    ) -> None:
        """`bounds` are on each node's inflow. Any `start` will do, and a good one is quicker."""
        self._lanes = lanes
        self._flow_scale = flow_scale
        self._price_scale = price_scale
        flows, prices = start
        lo, hi = bounds
        root = len(prices)
        required = np.clip(0.0, lo, hi)
        outlets = np.flatnonzero(required < hi)
        inlets = np.flatnonzero(lo < required)
        extra = sum_by(target, flows, root) - sum_by(source, flows, root) - required
        tail = np.r_[source, outlets, np.full(len(inlets), root)].astype(np.uint32)
        head = np.r_[target, np.full(len(outlets), root), inlets].astype(np.uint32)
        cost = np.pad(lanes.cost, (0, len(tail) - len(lanes)))
        room = np.r_[
            lanes.capacity - lanes.minimum, (hi - required)[outlets], (required - lo)[inlets]
        ]
        flow = np.r_[flows - lanes.minimum, extra[outlets], -extra[inlets]].clip(0, room)
        need = np.append(required, 0.0)
        need[:root] += sum_by(source, lanes.minimum, root) - sum_by(target, lanes.minimum, root)
        self._dust = _DUST * max(np.abs(need).sum(), flow_scale)

        prices = np.append(prices.astype(float), 0.0)
        given = simplex.Arcs(tail, head, cost, room, flow, np.empty(0, np.int8), len(tail))
        distance, hung_by = self._cheapest_routes(given, prices, np.append(required < 0, True))
        in_sight = max(np.abs(prices).max(), distance[distance < np.inf].max(), price_scale)
        # No route costs more, so beyond it an artificial flow means that there is no plan.
        self._most_penalty = _PENALTY_GROWTH * max(np.abs(cost).sum(), in_sight)

        # Neighbouring lanes make much the same offers, so a block of them would be a poor sample.
        shuffled = np.random.default_rng(0).permutation(len(tail))
        self._place = np.empty(len(tail), np.int32)
        self._place[shuffled] = np.arange(len(tail))
        flow = np.where(flow > room / 2, room, 0.0)
        way = np.where(flow > 0, simplex.FULL, simplex.EMPTY).astype(np.int8) * (room > 0)
        need += sum_by(tail, flow, root + 1) - sum_by(head, flow, root + 1)
        artificial = 0, 0, _FIRST_PENALTY * in_sight, np.inf, 0, 0
        padded = [
            np.pad(values[shuffled], (0, root), constant_values=value)
            for values, value in zip((tail, head, cost, room, flow, way), artificial, strict=True)
        ]
        self._arcs = simplex.Arcs._make([*padded, len(tail)])
        order = np.argsort(-distance[:root]).astype(np.uint32)
        hung_by = np.where(hung_by < 0, -1, self._place[hung_by])
        self._tree = simplex.planted(self._arcs, order, hung_by, need)
        self._names = np.arange(root + 1, dtype=np.uint32)
        self._first = self._ticks = 0
        self.optimum: Point | None = None
        self.has_ended = False

    @property
    def has_begun(self) -> bool:
        return self._ticks > 0

    def step(self) -> None:
        arcs = self._arcs
        tree = self._tree
        if self.has_ended:
            # One pass over the arcs, so that ticks keep their pace until the run is ended.
            self._pivot(arcs.priced)
            return
        if self._ticks % _RENUMBER_EVERY == 0:
            simplex.renumber(arcs, tree, self._names)
            simplex.read_off(arcs, tree)
        self._ticks += 1
        if self._pivot(max(_PASSES * arcs.priced, _FEWEST_ARCS)) == simplex.UNFINISHED:
            return
        # Only prices that are fresh from the tree can show an optimum.
        simplex.read_off(arcs, tree)
        outcome = self._pivot(arcs.priced)
        artificial = slice(arcs.priced, None)
        if outcome == simplex.UNFINISHED:
            return
        root = len(self._names) - 1
        in_tree = tree.arc[:-1]
        upward = np.flatnonzero((in_tree >= arcs.priced) & (arcs.head[in_tree] == root))
        if outcome == simplex.UNBOUNDED or arcs.flow[artificial].max() > self._dust:
            self.has_ended = arcs.cost[-1] >= self._most_penalty
            arcs.cost[artificial] *= _PENALTY_GROWTH
        elif len(upward):
            # They carry only rounding errors, but would hold their subtrees' prices far below zero.
            arcs.tail[in_tree[upward]] = root
            arcs.head[in_tree[upward]] = upward
            tree.down[upward] = np.inf
            tree.up[upward] = 0.0
        else:
            self.optimum = self._point(self._without_penalty())
            self.has_ended = True
        simplex.read_off(arcs, tree)

    def point(self) -> Point:
        """In double precision, whatever the block's own."""
        if self.optimum:
            return self.optimum
        simplex.read_off(self._arcs, self._tree)
        return self._point(self._tree.price)

    def _pivot(self, work: int) -> int:
        outcome, self._first = simplex.pivot(
            self._arcs, self._tree, self._first, self._price_scale, work
        )
        return outcome

    def _point(self, prices: Floats) -> Point:
        lanes = self._lanes
        named = np.empty(len(prices))
        named[self._names] = prices
        flows = self._arcs.flow[self._place[: len(lanes)]] + lanes.minimum
        return flows.clip(lanes.minimum, lanes.capacity), named[:-1]

    def _cheapest_routes(
        self, arcs: simplex.Arcs, prices: Floats, supplied: Bools
    ) -> tuple[Floats, Ints]:
        """Each node's distance from a supply, and its last arc. Partly used arcs are short."""
        arc, start, end, regret = _ways_to_send(arcs, prices)
        inside = np.minimum(arcs.flow, arcs.room - arcs.flow)[arc] / self._flow_scale
        tie = _TIE * self._price_scale
        length = np.where(inside > 0, tie / (1 + inside), regret + tie)
        distance, before = _shortest_paths(start, end, length, np.where(supplied, 0.0, np.inf))
        # The first tree is planted from the farthest node in, so rounding must not leave a tie.
        on_path = np.flatnonzero(before[end] == start)
        here = distance[start[on_path]]
        there = distance[end[on_path]]
        on_path = on_path[(here + length[on_path] == there) & (here < there)]
        hung_by = np.full(len(prices), -1)
        hung_by[end[on_path]] = arc[on_path]
        return distance, hung_by

    def _without_penalty(self) -> Floats:
        """A node that can be sent no more has the penalty in its price. It gets its lowest one."""
        arcs = self._arcs
        tree = self._tree
        simplex.renumber(arcs, tree, self._names)
        tops = np.flatnonzero(tree.parent[:-1] == len(tree.price) - 1)
        is_loose = np.append(np.repeat(tree.arc[tops] >= arcs.priced, tree.size[tops]), False)
        if not is_loose.any():
            return tree.price
        _, start, end, regret = _ways_to_send(arcs, tree.price)
        own = is_loose[start]
        drop = _shortest_paths(end[own], start[own], regret[own], is_loose * tree.price.clip(min=0))
        return tree.price - drop[0]


def _ways_to_send(arcs: simplex.Arcs, prices: Floats) -> tuple[Ints, Ints, Ints, Floats]:
    """Along arcs with room and against those in use: each way's arc, start, end and regret."""
    flow = arcs.flow[: arcs.priced]
    tail = arcs.tail
    head = arcs.head
    along = np.flatnonzero(flow < arcs.room[: arcs.priced])
    against = np.flatnonzero(flow > 0)
    start = np.r_[tail[along], head[against]]
    end = np.r_[head[along], tail[against]]
    regret = np.r_[arcs.cost[along], -arcs.cost[against]] + prices[start] - prices[end]
    return np.r_[along, against], start, end, regret.clip(min=0)


def _shortest_paths(start: Ints, end: Ints, length: Floats, first: Floats) -> tuple[Floats, Ints]:
    """Each node's distance and the node before it. A path that begins at i starts at `first[i]`."""
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra

    origin = len(first)
    begins = np.flatnonzero(first < np.inf)
    start = np.r_[start, np.full(len(begins), origin)]
    end = np.r_[end, begins]
    # A column for each way, since a matrix of nodes by nodes would add up parallel ones.
    ways = sparse.csr_array(
        (np.r_[length, first[begins]], (start, np.arange(len(start)))), (origin + 1, len(start))
    )
    ends = end[ways.indices].astype(np.int32)
    rows = ways.indptr.astype(np.int32)
    graph = sparse.csr_array((ways.data, ends, rows), (origin + 1, origin + 1))
    distance, before = dijkstra(graph, indices=origin, return_predecessors=True)
    return distance[:origin], before[:origin]
