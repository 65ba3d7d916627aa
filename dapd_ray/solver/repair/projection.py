"""The finishing step, where columns have coefficients and there are no paths to repair along.

It moves to the nearest flows that satisfy every row. A column's weight is the room that it has, so
that one at a limit moves only if no other can. The costs serve only to say which of those may.
"""

import numpy as np

from dapd_ray.algorithms.block import Point
from dapd_ray.problem.problem import Problem
from dapd_ray.solver.repair.nearest import Peers, System, nearest_point
from dapd_ray.support.numerics.arrays import Bools, Floats

# Shares of a row's own volume. A plan promises 1e-9.
_ALLOWED = 6e-10
_AIMED_AT = 1e-11
# Columns at a limit may move if their regret is below these shares of the unit of price, in turn.
_REGRETS = (3e-3, 0.1, np.inf)
# The weight of one that has no regret, as a share of its span.
_AT_A_LIMIT = 1e-4
# How often the columns of a row that cannot balance are let go, and how often dust is swept.
_WIDENINGS = 6
_POLISHES = 8
# A flow below this share of its span may be only rounding.
_DUST = 1e-12


def unsatisfied_rows(problem: Problem, flows: Floats, peers: Peers | None = None) -> Floats:
    """What each row gets too much or too little, where that is past what a plan promises."""
    peers = peers or Peers()
    inflow = peers.total(problem.inflow(flows))
    off = peers.total(peers.is_own * (inflow - inflow.clip(problem.min_inflow, problem.max_inflow)))
    return np.where(np.abs(off) <= _ALLOWED * peers.total(problem.volume(flows)), 0.0, off)


def projected_flows(
    problem: Problem, point: Point, span: Floats, price_scale: float, peers: Peers
) -> Floats | None:
    """Nearby flows that satisfy every row. None proves nothing."""
    projection = _Projection(problem, point, span, price_scale, peers)
    for most_regret in _REGRETS:
        moved = projection.nearest(projection.start, most_regret)
        if moved is not None and (flows := projection.polished(moved)) is not None:
            return flows
    return None


class _Projection:
    """Each row that has a range gets a column for its inflow, so that all rows are equations."""

    def __init__(
        self, problem: Problem, point: Point, span: Floats, price_scale: float, peers: Peers
    ) -> None:
        from scipy import sparse

        flows, prices = point
        lo = problem.min_inflow
        hi = problem.max_inflow
        sizes = abs(problem.sparse_matrix)
        largest = np.zeros(problem.node_count)
        np.maximum.at(largest, sizes.indices, sizes.data)
        largest = peers.total(largest)
        is_ranged = (lo < hi) & (largest > 0)
        ranged = np.flatnonzero(is_ranged)
        entries = -np.ones(len(ranged)), (ranged, np.arange(len(ranged)))
        inflows = sparse.csc_array(entries, (problem.node_count, len(ranged)))
        self._problem = problem
        self._peers = peers
        self._system = system = System(
            matrix=sparse.hstack([problem.sparse_matrix, inflows], format="csc"),
            wanted=np.where(is_ranged, 0.0, np.clip(0.0, lo, hi)),
            minimum=np.r_[problem.minimum, lo[ranged]],
            capacity=np.r_[problem.capacity, hi[ranged]],
        )
        self._sizes = abs(system.matrix)
        self._span = np.r_[span, peers.total(sizes @ span)[ranged]]
        regret = problem.lanes.marginal_cost(flows) - problem.gains(prices)
        self._regret = np.abs(np.r_[regret, (prices * largest)[ranged]]) / price_scale
        turnover = peers.sum(np.abs(problem.lanes.costs(flows)).sum())
        self._typical = turnover / peers.sum(len(flows)) / price_scale or np.inf
        # A row with a price is at its limit.
        limit = np.where(prices > 0, lo, hi)
        inflow = peers.total(problem.inflow(flows))
        inflow = np.where((prices != 0) & np.isfinite(limit), limit, inflow)
        start = np.r_[flows, inflow[ranged]].clip(system.minimum, system.capacity)
        self.start = self._swept(start, np.ones(len(start), bool))

    def nearest(self, point: Floats, most_regret: float) -> Floats | None:
        system = self._system
        peers = self._peers
        may_leave = self._regret <= most_regret
        volume = self._sizes @ np.abs(point) + np.abs(system.wanted)
        for _ in range(_WIDENINGS):
            weight = self._weights(point, may_leave)
            allowed = _AIMED_AT * peers.total(volume + self._sizes @ weight)
            moved = point.copy()
            is_free = self._without_forced_columns(moved, weight > 0)
            lacking = system.wanted - system.matrix @ np.where(is_free, 0.0, moved)
            has_columns = peers.total(self._sizes @ is_free) > 0
            is_stuck = ~has_columns & (np.abs(peers.total(lacking)) > 10 * allowed)
            if not peers.any(is_stuck):
                break
            # The columns that were forced may have left these rows stuck, so their rows count too.
            is_near = peers.total(self._sizes @ ((self._sizes.T @ is_stuck > 0) & (weight > 0))) > 0
            may_leave |= self._sizes.T @ (is_stuck | (is_near & ~has_columns)) > 0
        else:
            return None
        rows = np.flatnonzero(has_columns)
        lanes = np.flatnonzero(is_free)
        matrix = system.matrix[:, lanes][rows]
        part = System(matrix, lacking[rows], system.minimum[lanes], system.capacity[lanes])
        found = nearest_point(part, moved[lanes], weight[lanes], allowed[rows], peers.of_rows(rows))
        if found is None:
            return None
        moved[lanes] = found
        return moved

    def polished(self, point: Floats) -> Floats | None:
        """Flows that only tend to zero never balance to a share of their own size."""
        count = self._problem.lane_count
        for _ in range(_POLISHES):
            is_off = unsatisfied_rows(self._problem, point[:count], self._peers) != 0
            if not self._peers.any(is_off):
                return point[:count]
            point = self._swept(point, self._sizes.T @ is_off > 0)
            if (moved := self.nearest(point, most_regret=-1.0)) is not None:
                point = moved
        return None

    def _swept(self, point: Floats, is_chosen: Bools) -> Floats:
        system = self._system
        is_dust = is_chosen & (np.abs(point) < _DUST * self._span)
        return np.where(is_dust & (system.minimum <= 0) & (system.capacity >= 0), 0.0, point)

    def _weights(self, point: Floats, may_leave: Bools) -> Floats:
        """However wide a dear column is, it may cost no more than a share of a typical one."""
        system = self._system
        room = np.minimum(point - system.minimum, system.capacity - point)
        reluctance = 1 + self._regret / _REGRETS[0]
        at_a_limit = _AT_A_LIMIT * np.minimum(self._span, self._typical / (self._regret + 1e-300))
        at_a_limit *= may_leave & (system.minimum < system.capacity)
        return (np.minimum(room, self._span + np.abs(point)) + at_a_limit) / reluctance

    def _without_forced_columns(self, point: Floats, is_free: Bools) -> Bools:
        """A row with one free column decides its flow, which is set in `point`."""
        system = self._system
        pattern = self._sizes.sign()
        numbers = np.arange(len(point), dtype=float)
        for _ in range(3):
            free_columns = pattern @ is_free
            rows = np.flatnonzero((free_columns == 1) & (self._peers.total(free_columns) == 1))
            lanes = (pattern @ (numbers * is_free))[rows].astype(np.int64)
            lacking = system.wanted - system.matrix @ np.where(is_free, 0.0, point)
            flows = self._peers.total(lacking)[rows] / (system.matrix @ is_free.astype(float))[rows]
            point[lanes] = flows.clip(system.minimum[lanes], system.capacity[lanes])
            is_free[lanes] = False
        return is_free
