"""Improves a large plan over time one window after another, with all else held as it is.

A window frees the runs and vehicles of a few periods, or those of one site in all periods. The
agents' prices say which columns are worth freeing with them.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from dapd_ray.network.lowering.choices import Kind
from dapd_ray.network.lowering.helpers import Role
from dapd_ray.network.lowering.lowered import Lowering
from dapd_ray.problem.direct import Columns
from dapd_ray.problem.problem import Rows
from dapd_ray.runtime.engine import Stop
from dapd_ray.solver.design.model import Model
from dapd_ray.solver.design.settling import Effort, by_highs
from dapd_ray.support.numerics.arrays import Bools, Floats
from dapd_ray.support.numerics.matching import joint_codes

_PERIODS = 2
# Of the columns that the agents leave empty, this share with the least regret may be used.
_PROMISING = 0.1
_NOISE = 1e-3


class Windows:
    def __init__(self, model: Model, lowering: Lowering, regret: Floats, relaxed: Floats) -> None:
        self._model = model
        problem = model.problem
        choice, column = model.choices.members
        period = lowering.network.axes.period_of(
            lowering.user_nodes(problem.target[: model.flow_count])
        )
        self._period = np.pad(period, (0, len(model.choices)))
        self._period[model.flow_count + choice] = period[column]
        is_used = np.abs(relaxed) > _NOISE * model.spans
        self._is_promising = is_used | (regret <= _low_regret(regret[~is_used]))
        # The relaxation has no use for stock, which is how fewer runs and vehicles serve a demand.
        self._is_promising[: model.flow_count] |= lowering.roles() == Role.STOCK
        self._matrix = model.all_rows()

    def each(self, random: np.random.Generator) -> Iterator[Bools]:
        """The choices of each window. Each choice is in one of either kind."""
        choices = self._model.choices
        period = self._period[self._model.flow_count :]
        is_dated = choices.kind >= Kind.RUN
        is_run = choices.kind == Kind.RUN
        site = joint_codes([choices.labels["node"]])
        target = joint_codes([choices.labels["target"]])
        place = np.where(is_run, -1 - site, target)
        for first in range(-random.integers(_PERIODS), period.max() + 1, _PERIODS):
            yield is_dated & (first <= period) & (period < first + _PERIODS)
        for each in random.permutation(np.unique(place[is_dated])):
            yield is_dated & (place == each)

    def improved(self, point: Floats, window: Bools, effort: Effort, stop: Stop) -> Floats:
        """`point` is a plan on the model's columns, and so is the answer."""
        model = self._model
        problem = model.problem
        columns = np.flatnonzero(self._freed(point, window))
        held = point.copy()
        held[columns] = 0.0
        matrix, lo, hi = self._matrix
        own = sparse.csr_array(matrix[:, columns])
        rows = np.flatnonzero(np.diff(own.indptr))
        # The plan holds to rounding, and must stay a plan here.
        now = matrix @ point
        lo, hi = (
            (bound - matrix @ held)[rows] for bound in (np.minimum(lo, now), np.maximum(hi, now))
        )
        slope = problem.lanes.marginal_cost(point)[columns]
        start = point[columns]
        most = np.maximum(problem.capacity[columns], start)
        given = Columns(slope, np.minimum(problem.minimum[columns], start), most)
        program = Rows(own[rows].tocsc(), lo, hi)
        found = by_highs(model, columns, program, given, 0.0, start, effort, stop).flows
        if found is None:
            return point
        held[columns] = np.where(columns >= model.flow_count, found.round() + 0.0, found)
        return min(point, held, key=problem.lanes.total_cost)

    def _freed(self, point: Floats, window: Bools) -> Bools:
        model = self._model
        first = model.flow_count
        is_free = self._is_promising | (point != 0)
        window = window & (is_free[first:] | (model.choices.kind == Kind.RUN))
        choice, column = model.choices.members
        is_free[column[window[choice]]] = True
        periods = self._period[first:][window]
        is_free &= self._period >= periods.min(initial=self._period.max()) - 1
        is_free &= self._period <= periods.max(initial=0) + 1
        is_free[column[~window[choice] & (point[first:][choice] == 0)]] = False
        is_free[first:] = window
        return is_free


def _low_regret(regrets: Floats) -> float:
    return float(np.quantile(regrets, _PROMISING)) if len(regrets) else 0.0
