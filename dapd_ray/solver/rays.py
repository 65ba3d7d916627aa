"""Finds a way to earn without limit, where columns have coefficients.

It is a *ray*: flows on unlimited linear columns that no row objects to, and that cost less than
nothing. Only a problem with such a column of negative cost can have one. HiGHS looks for it, as a
maximum flow looks for a bottleneck: the agents are told nothing.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from dapd_ray.problem.problem import Problem
from dapd_ray.problem.propagation import propagated_capacity
from dapd_ray.support.numerics.arrays import Floats

# As shares of the terms that are added up.
_ROUNDING = 1e-9


def endless_ray(problem: Problem) -> Floats | None:
    """The flow on each column, of which any multiple can be added to any plan."""
    if not (problem.cost[problem.lanes.endless()] < 0).any():
        return None
    is_endless = replace(problem.lanes, capacity=propagated_capacity(problem)).endless()
    if not (problem.cost[is_endless] < 0).any():
        return None
    from scipy.optimize import Bounds, LinearConstraint, milp

    lanes = np.flatnonzero(is_endless)
    matrix, unit = _equilibrated(problem.sparse_matrix[:, lanes])
    cost = problem.cost[lanes] * unit
    lo = np.where(problem.min_inflow == -np.inf, -np.inf, 0.0)
    hi = np.where(problem.max_inflow == np.inf, np.inf, 0.0)
    # With a total of at most 1, the best ray is a single route or cycle.
    rows = [LinearConstraint(matrix, lo, hi), LinearConstraint(np.ones((1, len(lanes))), 0, 1)]
    found = milp(cost / np.abs(cost).max(), constraints=rows, bounds=Bounds(0, np.inf)).x
    if found is None:
        return None
    found[found < _ROUNDING * found.max()] = 0.0
    inflow = matrix @ found
    is_balanced = np.abs(inflow - inflow.clip(lo, hi)) <= _ROUNDING * (abs(matrix) @ found)
    if not (is_balanced.all() and cost @ found < -_ROUNDING * (np.abs(cost) @ found)):
        return None
    ray = np.zeros(problem.lane_count)
    ray[lanes] = found * unit
    return ray / ray.max()


def _equilibrated(matrix: Any) -> tuple[Any, Floats]:
    """With entries near 1, and each column's unit. A deep recipe would hide in the rounding."""
    from scipy import sparse
    from scipy.sparse.linalg import lsqr

    entries = sparse.coo_array(matrix)
    entries.eliminate_zeros()
    rows, columns = matrix.shape
    # The logarithms of the rows' and the columns' factors, by least squares.
    places = np.tile(np.arange(entries.nnz), 2), np.r_[entries.row, rows + entries.col]
    terms = sparse.csr_array((np.ones(2 * entries.nnz), places), (entries.nnz, rows + columns))
    logs = lsqr(terms, -np.log2(np.abs(entries.data)))[0]
    of_rows, of_columns = np.split(np.exp2(logs.round()), [rows])
    return sparse.diags_array(of_rows) @ matrix @ sparse.diags_array(of_columns), of_columns
