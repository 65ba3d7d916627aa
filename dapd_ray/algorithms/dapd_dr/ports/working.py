"""The fused columns that are awake, copied side by side so that a sweep stays in the cache."""

from typing import Any

import numpy as np

from dapd_ray.algorithms.block import LocalProblem
from dapd_ray.algorithms.dapd_dr.kernels import Rates
from dapd_ray.algorithms.dapd_dr.ports import kernels, review
from dapd_ray.algorithms.dapd_dr.ports.kernels import (
    ColumnData,
    Columns,
    ColumnState,
    Entries,
    PortState,
)
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints


class WorkingSet:
    """Starts with all of a block's fused columns awake, on the block's own arrays.

    `rows` numbers the block's rows as `prices`, `bounds` and `totals` have them now. Its last entry
    stands for the rows that are hosted elsewhere.
    """

    def __init__(
        self, local: LocalProblem, everyone: Columns, fused: int, prices: Floats, first_move: float
    ) -> None:
        self._local = local
        self._everyone = everyone
        self._fused = fused
        self._all_prices = prices
        self._regrets = review.Regrets(np.zeros(fused), np.full(fused, 2 * first_move))
        self._choice: review.Choice | None = None
        self.columns = everyone
        self.count = fused
        self.rows: Ints = np.arange(len(prices) + 1, dtype=np.uint32)
        self.prices = prices
        self.bounds = local.min_inflow, local.max_inflow
        self._recount()

    @property
    def resting_lanes(self) -> int:
        return self._fused - self.count

    @property
    def resting_ports(self) -> int:
        fused_ports = self._everyone.entries.start[self._fused]
        return int(fused_ports) - int(self.columns.entries.start[self.count])

    def is_resting(self, lanes: Ints) -> Bools:
        if not self._choice:
            return np.zeros(len(lanes), bool)
        return (lanes < self._fused) & ~np.isin(lanes, self._choice.awake)

    def sweep(self, rates: Rates, constants: Any) -> None:
        damping = constants.curvature_damping
        kernels.sweep(self.count, self.columns, self.prices, rates, damping, self.totals[0])

    def reweight(self, constants: Any) -> None:
        entries = self.columns.entries
        fused = slice(entries.start[self.count])
        heard = np.empty(len(self.columns.ports.sent))
        heard[entries.port[fused]] = self.prices[entries.row[fused]]
        chosen = np.arange(self.count, dtype=np.int32)
        kernels.reweight(chosen, self.columns, heard, self._local.price_scale, constants)
        self._recount()

    def show(self, whole_state: bool = False) -> None:
        """Bring the block's flows and prices up to date, or all that a checkpoint holds."""
        if not (choice := self._choice):
            return
        everyone = self._everyone
        everyone.state.flows[choice.awake] = self.columns.state.flows
        self._all_prices[self._nodes] = self.prices
        review.price_settled_rows(choice.settled, everyone, self._all_prices)
        if whole_state:
            self._put_back(choice)
            self._wake(np.setdiff1d(np.arange(self._fused, dtype=np.uint32), choice.awake, True))

    def choose(self, is_on_border: Bools, margin: float) -> float:
        """Choose afresh which columns are awake. Returns the most that one gains as it wakes."""
        local = self._local
        self.show()
        was_awake = np.full(self._fused, self._choice is None)
        if before := self._choice:
            self._put_back(before)
            was_awake[before.awake] = True
        bounds = local.min_inflow, local.max_inflow
        self._choice = choice = review.chosen_columns(
            self._everyone, self._all_prices, bounds, is_on_border, self._regrets, margin
        )
        woken = choice.awake[~was_awake[choice.awake]]
        self._wake(woken)
        self._gather(choice, is_on_border)
        regret = self._regrets.last[woken]
        is_used = self._everyone.state.flows[woken] > local.lanes.minimum[woken]
        return float(np.where(is_used, regret, -regret).max(initial=0.0))

    def _wake(self, lanes: Ints) -> None:
        kernels.wake(lanes, self._everyone, self._all_prices, self._everyone.entries.row)

    def _gather(self, choice: review.Choice, is_on_border: Bools) -> None:
        local = self._local
        entries, data, state, ports = self._everyone
        awake = choice.awake
        sizes = entries.start[awake + 1] - entries.start[awake]
        start = np.r_[0, np.cumsum(sizes)].astype(np.uint32)
        chosen = np.repeat(entries.start[awake] - start[:-1].astype(np.int64), sizes)
        chosen += np.arange(len(chosen))
        is_used = is_on_border.copy()
        is_used[entries.row[chosen]] = True
        self._nodes = nodes = np.flatnonzero(is_used)
        self._ports = entries.port[chosen]
        self.rows = np.full(len(is_used) + 1, len(nodes), np.uint32)
        self.rows[nodes] = np.arange(len(nodes))
        self.count = len(awake)
        self.columns = Columns(
            entries=Entries(
                start=start,
                port=np.arange(len(chosen), dtype=np.uint32),
                row=self.rows[entries.row[chosen]],
                coefficient=entries.coefficient[chosen],
            ),
            data=ColumnData._make(values[awake] for values in data),
            state=ColumnState._make(values[awake] for values in state),
            ports=PortState._make(values[self._ports] for values in ports),
        )
        self.prices = self._all_prices[nodes]
        resting = choice.inflow[nodes]
        self.bounds = local.min_inflow[nodes] - resting, local.max_inflow[nodes] - resting
        self._recount()

    def _put_back(self, choice: review.Choice) -> None:
        for whole, own in zip(self._everyone.state, self.columns.state, strict=True):
            whole[choice.awake] = own
        for whole, own in zip(self._everyone.ports, self.columns.ports, strict=True):
            whole[self._ports] = own

    def _recount(self) -> None:
        self.totals = np.empty((2, len(self.prices) + 1))
        kernels.tally(self.count, self.columns, self.totals)
