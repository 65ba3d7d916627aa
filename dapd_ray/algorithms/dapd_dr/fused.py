"""The fused lanes of a block, and the pricing of its nodes: by sweeps, or by region solves."""

from typing import Any

import numpy as np

from dapd_ray.algorithms.block import DelayLine, LocalProblem
from dapd_ray.algorithms.dapd_dr import adaptation, kernels
from dapd_ray.algorithms.dapd_dr.delayed_resting import Answer, DelayedResting
from dapd_ray.algorithms.dapd_dr.kernels import Heard, Working
from dapd_ray.algorithms.dapd_dr.parameters import Parameters
from dapd_ray.algorithms.dapd_dr.pivoting import Pivoting
from dapd_ray.algorithms.dapd_dr.region import RegionSolve, inner_ends
from dapd_ray.algorithms.dapd_dr.resting import Resting, wake
from dapd_ray.problem.paths import path_length
from dapd_ray.support.numerics.arrays import Floats, Ints

# News takes several ticks to cross a border.
_BORDER_PATIENCE = 4
# However few lanes are awake, a tick costs as much as sweeping so many.
_LANES_IN_OVERHEAD = 40_000
# The least share of a sweep that a tick counts as. Pivots have no such overhead, so they come
# sooner to a small block.
_LEAST_WORK = 0.05
_LEAST_WORK_IF_SMALL = 0.75


class FusedLanes:
    """All that it keeps follows from the block's arrays, so it is made anew when those change."""

    def __init__(
        self,
        local: LocalProblem,
        parameters: Parameters,
        everyone: Working,
        other_ports: Ints,
        lines: tuple[DelayLine, DelayLine] | None,
        warm: bool,
    ) -> None:
        self._first_move = local.price_scale * (parameters.warm_margin if warm else 1.0)
        self._local = local
        self._parameters = parameters
        self._everyone = everyone
        self._other_ports = other_ports
        self._lines = lines
        self._lanes = local.lanes[: everyone.count]
        # A mask of 0 makes the sweep reread the start of an array of zeros, not stream all of it.
        self._masks = tuple(
            np.uint64(2**63 - 1 if values.any() else 0)
            for values in (local.lanes.quadratic, local.lanes.minimum)
        )
        self._is_large = self._lanes.plain and everyone.count >= max(parameters.fewest_lanes, 1)
        self._heard: Heard
        self._resting: Resting | None = None
        self.region: RegionSolve | None = None
        self.pivoting: Pivoting | None = None
        has_border = len(local.port_node) > 2 * everyone.count
        self._may_pivot = parameters.pivoting and not (has_border or self._masks[0])
        # Full sweeps since the method last changed, and how many it is given before it does again.
        self._work = 0.0
        self._patience = parameters.patience * (_BORDER_PATIENCE if has_border else 1)
        self._has_begun = self._review_due = False
        self._since_review = 0.0
        _recount(everyone)
        self._delayed: DelayedResting | None = None
        if lines:
            self._steps = everyone.state.up[1, : everyone.count].copy()
            self._bundles = 0
            lines[0].restart(first := self._up_message())
            lines[1].restart(self._answer(first[1]))
            self._answered: tuple[Answer | None, Answer] = None, first[1]

    @property
    def working(self) -> Working:
        return self._resting.working if self._resting else self._everyone

    def news(self) -> tuple[int, int]:
        """Take in the newest prices. Returns when they were sent, and the tick now."""
        if not self._has_begun:
            self._begin()
        if not self._lines:
            self._heard = self.working.heard
            return 0, 0
        answer, sent_at, now = self._lines[1].newest()
        if resting := self._delayed:
            before = self.working
            resting.end_review(answer)
            if self.working is not before:
                _recount(self.working)
                self._steps = self.working.state.up[1, : self.working.count].copy()
            # The same answer is read until a newer one comes.
            known, translated = self._answered
            self._answered = answer, resting.as_heard_now(translated if known is answer else answer)
            answer = self._answered[1]
        self._heard = answer.heard
        return sent_at, now

    def step_lanes(self, rates: kernels.Rates, constants: Any, due: bool) -> None:
        if self.pivoting:
            self.pivoting.step()
            return
        if self.region:
            self.region.step_lanes()
            return
        working = self.working
        heard = self._heard
        lanes = self._lanes
        count = working.count
        state = working.state
        reweights = due and self._parameters.reweighting
        self._review_due = due
        # The sweep also solves the lanes' own problems, unless those are shared or curved.
        if not lanes.plain:
            aim = np.empty(len(state.flows))
            kernels.aim_by_prices(count, working.port_node, heard, state.up[1], aim)
            lanes.respond(aim[:count], state.up[1, :count], state.flows[:count])
        data = working.data, self._masks, working.port_node
        kernels.sweep(
            count,
            lanes.plain,
            *data,
            heard,
            rates,
            constants.curvature_damping,
            state,
            working.totals[0],
        )
        if reweights:
            weighing = adaptation.weighing(working, lanes, slice(count), self._local.price_scale)
            adaptation.reweight_fused(
                count, state, weighing, constants, working.port_node, heard.prices, working.totals
            )
        if self._lines:
            self._steps = state.up[1, :count].copy() if reweights else self._steps
            self._bundles += 1
            if self._delayed and due:
                self._delayed.begin_review(heard.prices, self._bundles)
            self._lines[0].send(self._up_message)

    def step_nodes(self, inbox: Floats, down: Floats) -> None:
        """Price every node, by the fused lanes' sums and the other lanes' messages in the inbox."""
        if self.pivoting:
            self._choose_method()
            return
        working = self.working
        totals, answered = self._lines[0].newest()[0] if self._lines else (working.totals, None)
        ports = working.other_port_node, self._local.port_sign, self._other_ports
        of_fused_lanes = totals[:, working.other_nodes] if working.count or self._resting else 0.0
        kernels.tally(inbox, *ports, totals)
        if self.region:
            self.region.step_nodes(totals[0, :-1], totals[1, :-1])
        else:
            kernels.price(totals, *working.bounds, working.prices)
        totals[:, working.other_nodes] = of_fused_lanes
        kernels.answer(inbox, *ports, working.prices, down)
        if self._lines and answered:
            self._lines[1].send(lambda: self._answer(answered))
        elif self._is_large and self._has_begun:
            self._choose_method()

    def show(self, whole_state: bool) -> None:
        """Bring the block's flows and prices up to date, or all that a checkpoint holds."""
        if self._resting:
            self._resting.show_as_awake() if whole_state else self._resting.show()
        if solve := self.region or self.pivoting:
            solve.show()
            if whole_state:
                everyone = self._everyone
                wake(
                    everyone,
                    np.arange(everyone.count, dtype=np.uint32),
                    np.zeros(everyone.count, bool),
                    everyone.prices,
                )

    def _begin(self) -> None:
        self._has_begun = True
        parameters = self._parameters
        if self._lines:
            if self._is_large and parameters.resting:
                self._resting = self._delayed = DelayedResting(
                    self._everyone,
                    self._other_ports,
                    self._first_move,
                    parameters.rest_margin,
                )
                self._delayed.begin_review(self._everyone.prices, 1)
            return
        may_solve = self._is_large and parameters.region_solves
        region = *inner_ends(self._local), self._local.min_inflow, self._everyone.other_nodes
        self._switch(may_solve and path_length(*region) >= parameters.long_path)

    def _choose_method(self) -> None:
        """Sweeps and region solves take turns, each for twice as long as in its last.

        Pivots have one turn, which lasts until they end. Sweeps follow if the run still goes on.
        """
        count = self._everyone.count
        patience = self._patience
        least = _LEAST_WORK
        if self._may_pivot:
            patience *= self._parameters.pivoting_patience
            least = max(least, min(_LANES_IN_OVERHEAD / count, _LEAST_WORK_IF_SMALL))
        if self.pivoting:
            self._work += self.pivoting.has_ended
        else:
            self._work += max(self.working.count / count, least)
        self._since_review += (self.working.count + _LANES_IN_OVERHEAD) / count
        if self._work >= patience and self._parameters.region_solves:
            self._work = 0.0
            self._patience = self._patience * 2**0.5
            self.show(whole_state=True)
            self._switch(to_region=not (self.region or self.pivoting))
        elif (
            self._resting
            and self._review_due
            and self._since_review >= self._parameters.review_work
        ):
            self._review()

    def _switch(self, to_region: bool) -> None:
        everyone = self._everyone
        parameters = self._parameters
        self._resting = self.region = self.pivoting = None
        if to_region and self._may_pivot:
            self.pivoting = Pivoting(self._local, everyone.state.flows, everyone.prices)
            self._may_pivot = False
            return
        if to_region:
            self.region = RegionSolve(
                self._local, parameters, everyone.state.flows, everyone.prices
            )
            everyone.totals[:] = 0
            return
        _recount(everyone)
        if self._is_large and parameters.resting:
            self._resting = Resting(
                everyone, self._other_ports, self._first_move, parameters.rest_margin
            )
            self._review()

    def _review(self) -> None:
        assert self._resting
        before = self.working
        self._since_review = 0.0
        self._resting.review()
        if self.working is not before:
            _recount(self.working)

    def _up_message(self) -> tuple[Floats, Answer]:
        working = self.working
        resting = self._delayed
        totals = working.totals.copy()
        if resting:
            totals[0] += resting.inflow
        asked = Heard(working.prices, working.state.up[0].copy(), self._steps)
        return totals, Answer(asked, self._bundles, resting.lanes if resting else None)

    def _answer(self, asked: Answer) -> Answer:
        return asked._replace(heard=asked.heard._replace(prices=self._everyone.prices.copy()))


def _recount(working: Working) -> None:
    kernels.tally_fused(working.count, working.port_node, working.state, working.totals)
