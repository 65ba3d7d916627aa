"""Which choices are left to HiGHS, going by the agents' prices and the best design so far."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dapd_ray.solver.design.bound import Bound
from dapd_ray.solver.design.model import Model
from dapd_ray.solver.design.relaxation import cheapest_by_row
from dapd_ray.support.numerics.arrays import Bools, Floats

# Of a candidate's openness: it is in doubt between these.
_SHUT = 0.02
_OPEN = 0.98
# For each row, so many of the columns with the least regret.
_COLUMNS_A_ROW = 6


class Scope(NamedTuple):
    may_open: Bools
    stays_open: Bools
    columns: Bools


class Scopes:
    def __init__(self, model: Model, bound: Bound, relaxed: Floats, seed: int) -> None:
        """`relaxed` is the agents' point, in which candidates may be partly open."""
        self._model = model
        self._bound = bound
        self._relaxed = relaxed
        self._regret = bound.regret[model.flow_count :]
        self._must_open = model.candidates.must_open
        self._random = np.random.default_rng(seed)
        self._rivalry = self._rivalries()

    def proving(self, best_cost: float) -> Scope:
        """All that a design cheaper than this could use, so that HiGHS's bound holds for all."""
        is_settled = self._bound.value + np.abs(self._regret) >= best_cost
        stays_open = self._must_open | (is_settled & (self._regret < 0))
        may_open = stays_open | ~is_settled
        return Scope(may_open, stays_open, self._model.allowed_columns(may_open))

    def doubtful(self) -> Scope:
        """The candidates that the agents leave partly open."""
        openness = self._relaxed[self._model.flow_count :]
        stays_open = self._must_open | (openness > _OPEN)
        return self._with_columns(stays_open | (openness > _SHUT), stays_open, self._relaxed)

    def near(self, flows: Floats, best_cost: float, count: int) -> Scope:
        """So many rivals of one candidate may change from this design. The rest stay."""
        is_open = flows[self._model.flow_count :] > 0.5
        proving = self.proving(best_cost)
        may_change = proving.may_open & ~proving.stays_open
        may_change |= ~self._must_open & (
            is_open & ~proving.may_open | ~is_open & proving.stays_open
        )
        gap = max(best_cost - self._bound.value, 1e-12 * abs(best_cost), 1e-300)
        # Going against its regret costs a design that much, so a small one is the likelier to pay.
        against = np.where(is_open, -self._regret, self._regret).clip(min=0) / gap
        appeal = may_change / (against + 0.02)
        astray = may_change * (np.abs(self._relaxed[self._model.flow_count :] - is_open) + 1e-3)
        if may_change.sum() > count:
            centre = self._random.choice(len(astray), p=astray / astray.sum())
            closeness = self._closeness(centre) if self._random.random() < 0.75 else 1.0
            weight = appeal * (closeness + 1e-9) * self._random.lognormal(0, 0.7, len(appeal))
            weight[centre] = np.inf
            may_change = np.zeros(len(weight), bool)
            # Open candidates are fewer, and nothing can move unless some of them may close.
            for side, share in ((is_open, 0.35), (~is_open, 0.65)):
                chosen = np.argsort(-weight * side)[: round(share * count)]
                may_change[chosen[(weight * side)[chosen] > 0]] = True
        return self._with_columns(is_open | may_change, is_open & ~may_change, flows)

    def _with_columns(self, may_open: Bools, stays_open: Bools, flows: Floats) -> Scope:
        """Those in use, and each row's best, with some from candidates that are sure to be open."""
        model = self._model
        regret = self._bound.regret
        allowed = model.allowed_columns(may_open)
        columns = ~model.is_simple | (flows > 0) | (regret < 0)
        columns[cheapest_by_row(model, regret, allowed & model.is_simple, _COLUMNS_A_ROW)] = True
        is_sure = model.allowed_columns(stays_open) & model.is_simple
        columns[cheapest_by_row(model, regret, is_sure, 2)] = True
        return Scope(may_open, stays_open, columns & allowed)

    def _rivalries(self) -> sparse.csr_array:
        """For each candidate, the rows at the ends of its columns that are nearly worth using."""
        model = self._model
        problem = model.problem
        regret = self._bound.regret
        is_near = ~model.is_simple | (regret < 0)
        is_near[cheapest_by_row(model, regret, model.is_simple, 4 * _COLUMNS_A_ROW)] = True
        ties = np.flatnonzero(is_near[model.ties.column])
        column = model.ties.column[ties]
        ends = (
            np.tile(model.ties.candidate[ties], 2),
            np.r_[problem.target[column], problem.source[column]],
        )
        shape = len(model.candidates), problem.node_count
        return sparse.csr_array((np.ones(len(ends[0])), ends), shape).sign()

    def _closeness(self, centre: int) -> Floats:
        """How much of its rows each candidate shares with this one, or with that one's rivals."""
        rivalry = self._rivalry
        sizes = rivalry.sum(axis=1).clip(min=1)
        closeness = np.zeros(len(sizes))
        closeness[centre] = 1.0
        total = closeness
        for step in range(3):
            closeness = rivalry @ (rivalry.T @ closeness) / sizes
            total = total + closeness / (closeness.max() or 1) * 0.3**step
        return np.square(total)
