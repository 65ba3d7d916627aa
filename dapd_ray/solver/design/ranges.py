"""Each column's useful range: some cheapest design, whichever it is, stays within them all."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import connected_components

from dapd_ray.network.lowering.lowered import Lowering
from dapd_ray.problem.bounds import implied_capacity
from dapd_ray.problem.problem import Problem, Rows, problem_of
from dapd_ray.problem.propagation import propagated_capacity
from dapd_ray.solver.design.model import bare_flows
from dapd_ray.solver.design.pricing import Priced
from dapd_ray.solver.design.task import DesignTask
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Floats

# A range that yields stretch by more than this is too loose to be of use.
_MOST_STRETCH = 1e4
_MARGIN = 1.01
# A range is loose if it is this many times the largest flow of a plan.
_LOOSE = 1e4


def limited_flows(task: DesignTask, all_open: Priced, best: Priced | None) -> tuple[Problem, float]:
    """With a range for all that a choice lets through, and the cost up to which those hold."""
    assert all_open.start
    choices = task.choices
    flows = useful_flows(task.lowering)
    budget = math.inf

    def lacks_limits() -> bool:
        return bool(np.isinf(flows.capacity[choices.limited_columns]).any())

    if lacks_limits() and not best:
        flows = replace(flows, capacity=_ranges_by_paths(flows, choices.forcing))
    if lacks_limits() and not best and task.is_small:
        flows = replace(flows, capacity=_ranges_in_all(flows))
    # A number that stands for no limit would let goods pass a candidate that is all but closed.
    ranges = flows.capacity[choices.limited_columns]
    if lacks_limits() or (best and (ranges > _LOOSE * np.abs(all_open.start.flows).max()).any()):
        dearest = abs(all_open.run.cost) + choices.cost @ all_open.values.clip(min=1)
        budget = best.cost + 0.01 * dearest if best else 10 * dearest
        flows = replace(flows, capacity=ranges_within(flows, budget))
        flows = replace(flows, capacity=_ranges_by_paths(flows, choices.forcing))
    if lacks_limits():
        flows = replace(flows, capacity=_ranges_in_all(flows))
    if lacks_limits():
        raise InputError(
            f"design needs a limit on what each candidate can carry, and {task.network.name} "
            "has free lanes or runs that nothing limits: give them a capacity"
        )
    return flows, budget


def useful_flows(lowering: Lowering) -> Problem:
    """The bare flows, with the ranges that hold at any cost. Some may be infinite."""
    flows = bare_flows(lowering)
    return replace(flows, capacity=_useful_ranges(flows, lowering))


def _useful_ranges(flows: Problem, lowering: Lowering) -> Floats:
    assert lowering.choices is not None
    forcing = lowering.choices.forcing
    if lowering.problem.conserves:
        flows = replace(
            flows, capacity=np.minimum(flows.capacity, implied_capacity(lowering.problem))
        )
    elif flows.conserves and not lowering.network.futures:
        # Goods that only fill a floor or a lot come on top of those that are needed.
        flows = replace(
            flows, capacity=np.minimum(flows.capacity, implied_capacity(flows) + forcing)
        )
    elif not forcing and _moves_only_what_it_must(flows):
        needed = flows.min_inflow.clip(min=0)
        flows = replace(flows, max_inflow=np.minimum(flows.max_inflow, needed))
    return propagated_capacity(flows)


def _ranges_by_paths(flows: Problem, forcing: float) -> Floats:
    """Ranges for the unlimited columns, if those form plain paths that earn nothing.

    Goods on such a path can be left unsent, unless it meets a limited column, an amount or a
    minimum. So a column need carry no more than all of those, times what yields can make of them.
    """
    is_unlimited = np.isinf(flows.capacity)
    entries = flows.sparse_matrix[:, is_unlimited]
    entries.eliminate_zeros()
    arriving, leaving = entries.maximum(0), (-entries).maximum(0)
    branches = any(((side > 0).sum(axis=0) > 1).any() for side in (arriving, leaving))
    if branches or (flows.lanes.marginal_cost(flows.minimum)[is_unlimited] < 0).any():
        return flows.capacity
    log_stretch = np.abs(np.log(np.abs(entries.data))).sum()
    steps = leaving @ arriving.T
    has_cycle = connected_components(steps, connection="strong")[0] < flows.node_count
    if log_stretch > np.log(_MOST_STRETCH) or (log_stretch and (has_cycle or steps.trace())):
        return flows.capacity
    largest = np.maximum(np.abs(flows.minimum), np.where(is_unlimited, 0, flows.capacity))
    amounts = np.nan_to_num(np.abs([flows.min_inflow, flows.max_inflow]), posinf=0).max(axis=0)
    is_met = abs(entries).sum(axis=1) > 0
    met = (abs(flows.sparse_matrix) @ largest + amounts)[is_met].sum() + forcing
    return np.where(is_unlimited, np.exp(log_stretch) * met, flows.capacity)


def ranges_within(flows: Problem, budget: float) -> Floats:
    """Of the plans that cost no more than this. Every cost is at least its tangent."""
    slope = flows.lanes.marginal_cost(flows.minimum)
    offset = flows.lanes.total_cost(flows.minimum) - slope @ flows.minimum
    rows = Rows(
        sparse.vstack([flows.sparse_matrix, sparse.csr_array(-slope[None])]),
        np.append(flows.min_inflow, offset - budget),
        np.append(flows.max_inflow, np.inf),
    )
    return propagated_capacity(problem_of(rows, flows.lanes, flows.target, flows.name))


def _ranges_in_all(flows: Problem) -> Floats:
    """No unlimited column carries more than all of them can. That bounds a lossy loop."""
    is_unlimited = np.isinf(flows.capacity)
    rows = LinearConstraint(flows.sparse_matrix, flows.min_inflow, flows.max_inflow)
    most = milp(-1.0 * is_unlimited, constraints=rows, bounds=Bounds(flows.minimum, flows.capacity))
    if not most.success:
        return flows.capacity
    backwards = -flows.minimum[is_unlimited].clip(max=0).sum()
    return np.where(is_unlimited, _MARGIN * (backwards - most.fun), flows.capacity)


def _moves_only_what_it_must(flows: Problem) -> bool:
    """Whether any surplus can be left unmade: nothing is forced, earns or has a by-product."""
    outputs = np.diff((flows.sparse_matrix > 0).tocsc().indptr)
    is_forced = flows.minimum.any() or (flows.max_inflow < 0).any()
    earns = (flows.lanes.marginal_cost(flows.minimum) < 0).any()
    return not (is_forced or earns or (outputs > 1).any())
