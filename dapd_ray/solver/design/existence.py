"""Whether any design exists, where some columns have no limit for their ties to use."""

import numpy as np

from dapd_ray.runtime.engine import Stop
from dapd_ray.solver.design.model import Model
from dapd_ray.solver.design.questions import Scope
from dapd_ray.solver.design.settling import Answer, Effort, settled
from dapd_ray.support.numerics.arrays import Floats

_MOST_BRANCHES = 300
_ROUNDING = 1e-9


def any_design(model: Model, effort: Effort, near: Floats, stop: Stop) -> Answer:
    """Branches on each choice that is off while its columns run. An infinite bound proves none."""
    problem = model.problem
    first = model.flow_count
    column, choice = model.ties
    everything = np.ones(problem.lane_count, bool)
    scopes = [Scope(problem.minimum[first:], problem.capacity[first:], everything)]
    for _ in range(_MOST_BRANCHES):
        if not scopes:
            return Answer(None, np.inf)
        scope = scopes.pop()
        flows, bound = settled(model, scope, effort, near, None, stop)
        if stop() or (flows is None and bound < np.inf):
            break
        if flows is None:
            continue
        is_running = flows[column] > _ROUNDING * model.spans[column]
        broken = choice[is_running & (flows[first + choice] < 0.5)]
        if not len(broken):
            return Answer(flows, -np.inf)
        is_it = np.arange(len(model.choices)) == broken[0]
        scopes.append(scope._replace(most=np.where(is_it, 0.0, scope.most)))
        scopes.append(scope._replace(least=np.where(is_it, 1.0, scope.least)))
    return Answer(None, -np.inf)
