"""The projection, by parts. Each runs the same steps on its own columns, and adds up shared rows.

For a Newton step, a part eliminates the rows that it alone moves. The driver gets only what remains
for the shared ones, solves that, and hands it back.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dapd_ray.problem.problem import Problem
from dapd_ray.solver.parts.point import PartPoint
from dapd_ray.solver.repair.nearest import Peers, factored
from dapd_ray.solver.repair.projection import projected_flows
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, sum_by
from dapd_ray.support.processes.errands import Ask

# Shared rows that are solved for at a time, which bounds the memory.
_AT_ONCE = 64


class Question(NamedTuple):
    """A part's terms for some rows: of their sums or, with a matrix, of linear equations."""

    rows: Ints
    values: Floats
    matrix: Any = None


def answers_to(questions: Sequence[Question]) -> list[Floats]:
    from scipy import sparse

    names, place = np.unique(np.concatenate([each.rows for each in questions]), return_inverse=True)
    found = sum_by(place, np.concatenate([each.values for each in questions]), len(names))
    if questions[0].matrix is not None and len(names):
        terms = sparse.coo_array(sparse.block_diag([each.matrix for each in questions]))
        whole = sparse.csc_array(
            (terms.data, (place[terms.row], place[terms.col])), (len(names),) * 2
        )
        found = factored(whole)(found)
    return np.split(found[place], np.cumsum([len(each.rows) for each in questions])[:-1])


def projected_part(point: PartPoint, ask: Ask) -> Floats | None:
    """The flows on the part's inner lanes."""
    part = point.part
    inside = part.inside
    lanes = part.lanes[: part.inner]
    problem = Problem(
        source=inside.matrix.source,
        target=inside.matrix.target,
        cost=lanes.cost,
        quadratic=lanes.quadratic,
        minimum=lanes.minimum,
        capacity=lanes.capacity,
        min_inflow=inside.bounds[0],
        max_inflow=inside.bounds[1],
        curves=lanes.curves,
        coefficients=part.coefficients,
    )
    # A shared row is named by its owner and its number there.
    names = np.full(part.entry.nodes, -1)
    names[part["border.node"]] = part.index << 32 | part["border.node"].astype(np.int64)
    owners = part["lanes.source_part"][part.inner :].astype(np.int64)
    names[part.mirrors] = owners << 32 | part["lanes.source"][part.inner :]
    peers = _OtherParts(ask, names, is_own=(names < 0) | (names >> 32 == part.index))
    own = point.flows[: part.inner], point.prices[: part.entry.nodes]
    span = part["lanes.span"][: part.inner]
    with np.errstate(all="ignore"):
        return projected_flows(problem, own, span, part.network.price_scale, peers)


class _OtherParts(Peers):
    def __init__(self, ask: Ask, names: Ints, is_own: Bools) -> None:
        super().__init__()
        self._ask = ask
        self._names = names
        self.is_own = self._is_own = is_own

    def of_rows(self, rows: Ints) -> Peers:
        return _OtherParts(self._ask, self._names[rows], self._is_own[rows])

    def total(self, on_rows: Floats) -> Floats:
        shared = np.flatnonzero(self._names >= 0)
        totals = on_rows.astype(float)
        totals[shared] = self._ask(Question(self._names[shared], totals[shared]))
        return totals

    def sum(self, value: float) -> float:
        return float(self._ask(Question(np.zeros(1, np.int64), np.array([value], float)))[0])

    def solved(self, normal: Any, right: Floats) -> Floats:
        from scipy import sparse

        is_moved = normal.diagonal() > 0
        movers = self.total(is_moved)
        alone = np.flatnonzero((movers == 0) | (is_moved & (movers == 1)))
        shared = np.flatnonzero(is_moved & (movers > 1))
        solve = factored(normal[alone][:, alone])
        coupling = normal[alone][:, shared].tocsc()
        eliminated = [
            sparse.csc_array(coupling.T @ solve(coupling[:, first : first + _AT_ONCE].toarray()))
            for first in range(0, len(shared), _AT_ONCE)
        ]
        remaining = normal[shared][:, shared]
        remaining = remaining - sparse.hstack(eliminated) if eliminated else remaining
        # Each of a row's movers brings an equal share of its right-hand side.
        left = right[shared] / movers[shared] - coupling.T @ solve(right[alone])
        found = np.zeros(len(right))
        found[shared] = self._ask(Question(self._names[shared], left, remaining))
        found[alone] = solve(right[alone] - coupling @ found[shared])
        return np.where(movers == 0, found, self.total(found) / movers.clip(min=1))
