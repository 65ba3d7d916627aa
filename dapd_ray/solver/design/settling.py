"""HiGHS makes the doubtful choices of a reduced model. It never prices a design."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dapd_ray.problem.direct import Columns, Scaled, highs_program, highs_with
from dapd_ray.problem.problem import Rows
from dapd_ray.runtime.engine import Stop
from dapd_ray.solver.design.model import Model
from dapd_ray.solver.design.questions import Scope
from dapd_ray.support.numerics.arrays import Floats, Ints

_FEW_TIES = 7000
_DROPPED = 1e-9
_TOLERANCE = 1e-8
_STATUSES_WITH_A_BOUND = ("kOptimal", "kTimeLimit", "kSolutionLimit", "kInterrupt")


class Effort(NamedTuple):
    """HiGHS stops at this relative gap, after so many nodes of its tree, or so many seconds."""

    gap: float
    nodes: int
    seconds: float


class Answer(NamedTuple):
    # The best point found, or None.
    flows: Floats | None
    # Nothing that the scope allows costs less. Infinite if it allows no design.
    bound: float


def settled(
    model: Model, scope: Scope, effort: Effort, near: Floats, start: Floats | None, stop: Stop
) -> Answer:
    """A curved cost is replaced by its tangent at `near`, which is never above it."""
    problem = model.problem
    columns = np.flatnonzero(scope.columns & model.allowed_columns(scope.most))
    is_kept = np.zeros(problem.lane_count, bool)
    is_kept[columns] = True
    is_limited = is_kept & np.isfinite(problem.capacity)
    ties = np.flatnonzero(is_limited[model.ties.column] & (scope.least[model.ties.choice] == 0))
    if problem.minimum[~is_kept].any():
        return Answer(None, np.inf)
    tie_rows = _fewer_tie_rows(model, ties, near)
    matrix = sparse.vstack([problem.sparse_matrix[:, columns], tie_rows[:, columns]], "csc")
    slope = problem.lanes.marginal_cost(near)
    minimum = np.r_[problem.minimum[: model.flow_count], scope.least]
    capacity = np.r_[problem.capacity[: model.flow_count], scope.most]
    lo = np.pad(problem.min_inflow, (0, tie_rows.shape[0]))
    hi = np.pad(problem.max_inflow, (0, tie_rows.shape[0]), constant_values=np.inf)
    offset = float((problem.lanes.costs(near) - slope * near)[columns].sum())
    given = Columns(slope[columns], minimum[columns], capacity[columns])
    start = None if start is None or start[~is_kept].any() else start[columns]
    found, bound = by_highs(
        model, columns, Rows(matrix, lo, hi), given, offset, start, effort, stop
    )
    if found is None:
        return Answer(None, bound)
    flows = np.zeros(problem.lane_count)
    flows[columns] = found
    return Answer(flows, bound)


def by_highs(
    model: Model,
    columns: Ints,
    rows: Rows,
    given: Columns,
    offset: float,
    start: Floats | None,
    effort: Effort,
    stop: Stop,
) -> Answer:
    """For a program on these columns of the model alone. `offset` is a cost beside theirs."""
    import highspy

    unit = model.column_units[columns]
    money = model.money_unit
    scaled = Scaled.of(rows, given, unit, money)
    is_choice = columns >= model.flow_count
    program = highs_program(scaled.rows, scaled.columns, is_choice)
    program.offset_ = offset / money
    solver = _solver_for(effort, stop)
    if solver.passModel(program) == highspy.HighsStatus.kError:
        return Answer(None, -np.inf)
    if start is not None:
        solution = highspy.HighsSolution()
        solution.col_value = start / unit
        solver.setSolution(solution)
    if solver.run() == highspy.HighsStatus.kError:
        return Answer(None, -np.inf)
    is_faithful = _loses_nothing(scaled.rows.coefficients.tocoo(), scaled.columns.capacity)
    bound = money * _bound_of(solver, bool(is_choice.any())) if is_faithful else -np.inf
    if solver.getInfo().primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return Answer(None, bound)
    return Answer(unit * solver.getSolution().col_value, bound)


def _bound_of(solver: Any, has_choices: bool) -> float:
    status = solver.getModelStatus().name
    if status == "kInfeasible":
        return np.inf
    if has_choices and status in _STATUSES_WITH_A_BOUND:
        return float(solver.getInfo().mip_dual_bound)
    # Without a yes or no to choose, it reports no bound of a tree.
    return float(solver.getInfo().objective_function_value) if status == "kOptimal" else -np.inf


def _loses_nothing(entries: Any, most: Floats) -> bool:
    """HiGHS drops tiny coefficients. If those could matter, its bound is for another model."""
    is_tiny = (entries.data != 0) & (np.abs(entries.data) <= _DROPPED)
    return bool((np.abs(entries.data[is_tiny]) * most[entries.col[is_tiny]] <= _TOLERANCE).all())


def _fewer_tie_rows(model: Model, ties: Ints, near: Floats) -> Any:
    """Of many ties, a candidate's on columns that are empty at `near` are added up into one row.

    That still empties them if it is closed, and HiGHS solves the smaller program sooner.
    """
    is_used = (near[model.ties.column[ties]] > 0) | (len(ties) <= _FEW_TIES)
    keys = np.where(is_used, -1 - ties, model.ties.choice[ties])
    rows, row = np.unique(keys, return_inverse=True)
    sums = sparse.csr_array(
        (np.ones(len(ties)), (row, np.arange(len(ties)))), (len(rows), len(ties))
    )
    return (sums @ model.tie_rows(ties)).tocsc()


def _solver_for(effort: Effort, stop: Stop) -> Any:
    def interrupt_if_asked(event: Any) -> None:
        if stop():
            event.interrupt()

    solver = highs_with(
        mip_rel_gap=effort.gap,
        mip_abs_gap=0.0,
        mip_max_nodes=effort.nodes,
        time_limit=max(effort.seconds, 0.01),
        # A candidate that is open by a rounding error could carry a share of its range for nothing.
        mip_feasibility_tolerance=_TOLERANCE,
    )
    solver.cbMipInterrupt.subscribe(interrupt_if_asked)
    return solver
