"""Each column's useful range: some cheapest design, whichever it is, stays within them all."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from dapd_ray.network.labels import lane_volumes
from dapd_ray.network.lowering.lowered import Lowering
from dapd_ray.problem.bounds import implied_capacity
from dapd_ray.problem.problem import Problem, Rows
from dapd_ray.problem.propagation import propagated_capacity
from dapd_ray.solver.design.candidates import Candidates
from dapd_ray.solver.design.model import as_problem
from dapd_ray.support.numerics.arrays import Floats


def useful_ranges(flows: Problem, lowering: Lowering, candidates: Candidates) -> Floats:
    """`flows` is the lowered problem with all its rows. Some ranges may be infinite."""
    if not lowering.problem.coefficients:
        # Goods that only fill a least throughput come on top of those that are needed.
        said = candidates.openings
        least = sum(each.min_throughput.sum() for each in (said.sites, said.lanes, said.runs))
        filling = least / lane_volumes(lowering.network).min(initial=1.0)
        capacity = np.minimum(flows.capacity, implied_capacity(lowering.problem) + filling)
        flows = replace(flows, capacity=capacity)
    elif not candidates.has_floors and _moves_only_what_it_must(flows):
        needed = flows.min_inflow.clip(min=0)
        flows = replace(flows, max_inflow=np.minimum(flows.max_inflow, needed))
    return propagated_capacity(flows)


def ranges_within(flows: Problem, budget: float) -> Floats:
    """Of the plans that cost no more than this. Every cost is at least its tangent."""
    slope = flows.lanes.marginal_cost(flows.minimum)
    offset = flows.lanes.total_cost(flows.minimum) - slope @ flows.minimum
    rows = Rows(
        sparse.vstack([flows.matrix, sparse.csr_array(-slope[None])]),
        np.append(flows.min_inflow, offset - budget),
        np.append(flows.max_inflow, np.inf),
    )
    return propagated_capacity(as_problem(rows, flows.lanes, flows.target, flows.name))


def _moves_only_what_it_must(flows: Problem) -> bool:
    """Whether any surplus can be left unmade: nothing is forced, earns or has a by-product."""
    outputs = np.diff((flows.matrix > 0).tocsc().indptr)
    is_forced = flows.minimum.any() or (flows.max_inflow < 0).any()
    earns = (flows.lanes.marginal_cost(flows.minimum) < 0).any()
    return not (is_forced or earns or (outputs > 1).any())
