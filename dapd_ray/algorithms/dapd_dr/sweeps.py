"""Working by sweeps: each fused lane and each node takes its own step, in one pass over memory."""

from typing import Any, TypeVar

import numpy as np

from dapd_ray.algorithms.block import DelayLine
from dapd_ray.algorithms.dapd_dr import adaptation, kernels
from dapd_ray.algorithms.dapd_dr.delayed_resting import Answer, DelayedResting
from dapd_ray.algorithms.dapd_dr.kernels import Heard, Rates, Working
from dapd_ray.algorithms.dapd_dr.resting import Resting
from dapd_ray.algorithms.dapd_dr.ways import LANES_IN_OVERHEAD, Inside, RegionWork, Way
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, columns, set_columns

_Rules = TypeVar("_Rules", bound=Resting)


class Sweeps(RegionWork):
    """On links that cannot fail, with every lane awake."""

    way = Way.SWEEPS

    def __init__(self, inside: Inside) -> None:
        super().__init__(inside)
        lanes = inside.local.lanes
        self._lanes = lanes[: inside.everyone.count]
        # A mask of 0 makes the sweep reread the start of an array of zeros, not stream all of it.
        self._masks = tuple(
            np.uint64(2**63 - 1 if values.any() else 0)
            for values in (lanes.quadratic, lanes.minimum)
        )
        self._curvature_damping = inside.local.real(inside.parameters.curvature_damping)
        _recount(inside.everyone)

    def step_lanes(self, rates: Rates, constants: Any, is_due: bool) -> None:
        self._sweep(self.working.heard, rates, constants, is_due)

    def step_nodes(self, inbox: Floats, down: Floats) -> None:
        self._price(self.working.totals, inbox, down)

    def show(self, whole_state: bool) -> None:
        """It works on the block's own arrays."""

    def _sweep(self, heard: Heard, rates: Rates, constants: Any, is_due: bool) -> None:
        working = self.working
        lanes = self._lanes
        count = working.count
        state = working.state
        # The sweep also solves the lanes' own problems, unless those are shared or curved.
        if not lanes.plain:
            aim = np.empty(len(state.flows))
            kernels.aim_by_prices(count, working.port_node, heard, state.up[1], aim)
            lanes.respond(aim[:count], state.up[1, :count], state.flows[:count])
        kernels.sweep(
            count,
            lanes.plain,
            working.data,
            self._masks,
            working.port_node,
            heard,
            rates,
            self._curvature_damping,
            state,
            working.totals[0],
        )
        if is_due and self._inside.parameters.reweighting:
            price_scale = self._inside.local.price_scale
            weighing = adaptation.weighing(working, lanes, slice(count), price_scale)
            adaptation.reweight_fused(
                count, state, weighing, constants, working.port_node, heard.prices, working.totals
            )

    def _price(self, totals: Floats, inbox: Floats, down: Floats) -> None:
        working = self.working
        if not self._inside.has_other_ports:
            self._price_rows(totals)
            return
        of_fused_lanes = columns(totals, working.other_nodes)
        self._add_messages(inbox, totals)
        self._price_rows(totals)
        set_columns(totals, working.other_nodes, of_fused_lanes)
        self._answer_messages(inbox, down)

    def _price_rows(self, totals: Floats) -> None:
        working = self.working
        if mirrors := self._inside.mirrors:
            mirrors.price(working.slot_node, totals, working.bounds, working.prices)
        else:
            kernels.price(totals, *working.bounds, working.prices)


class RestingSweeps(Sweeps):
    """On links that cannot fail, where lanes that are far from being used rest."""

    def __init__(self, inside: Inside) -> None:
        super().__init__(inside)
        self._resting = _rules_of_resting(Resting, inside)
        self._review_is_due = False
        self._review()

    @property
    def working(self) -> Working:
        return self._resting.working

    def is_resting(self, lanes: Ints) -> Bools:
        return self._resting.is_resting(lanes)

    def step_lanes(self, rates: Rates, constants: Any, is_due: bool) -> None:
        self._review_is_due = is_due
        super().step_lanes(rates, constants, is_due)

    def end_tick(self) -> None:
        inside = self._inside
        self._since_review += (self.working.count + LANES_IN_OVERHEAD) / inside.everyone.count
        if self._review_is_due and self._since_review >= inside.parameters.review_work:
            self._review()

    def show(self, whole_state: bool) -> None:
        self._resting.show_as_awake() if whole_state else self._resting.show()

    def _review(self) -> None:
        before = self.working
        self._since_review = 0.0
        self._resting.review()
        if self.working is not before:
            _recount(self.working)


class DelayedSweeps(Sweeps):
    """On links whose messages are delayed and lost together, as a bundle's are."""

    def __init__(self, inside: Inside, up: DelayLine, down: DelayLine, may_rest: bool) -> None:
        super().__init__(inside)
        self._up = up
        self._down = down
        self._may_rest = may_rest
        self._resting = _rules_of_resting(DelayedResting, inside)
        self._copy_steps()
        self._bundles = 0
        totals, asked = self._up_message()
        up.restart((totals, asked))
        down.restart(self._answer(asked))
        # The answer that was last read, and the same for the lanes that are awake now.
        self._last_answer: Answer | None = None
        self._current_answer = asked
        if may_rest:
            self._resting.begin_review(inside.everyone.prices, 1)

    @property
    def working(self) -> Working:
        return self._resting.working

    def is_resting(self, lanes: Ints) -> Bools:
        return self._resting.is_resting(lanes)

    def news(self) -> tuple[int, int]:
        answer, sent_at, now = self._down.newest()
        before = self.working
        self._resting.end_review(answer)
        if self.working is not before:
            _recount(self.working)
            self._copy_steps()
        # The same answer is read until a newer one comes.
        known = self._current_answer if answer is self._last_answer else answer
        self._current_answer = self._resting.as_heard_now(known)
        self._last_answer = answer
        return sent_at, now

    def step_lanes(self, rates: Rates, constants: Any, is_due: bool) -> None:
        heard = self._current_answer.heard
        self._sweep(heard, rates, constants, is_due)
        self._bundles += 1
        if is_due:
            self._copy_steps()
        if is_due and self._may_rest:
            self._resting.begin_review(heard.prices, self._bundles)
        self._up.send(self._up_message)

    def step_nodes(self, inbox: Floats, down: Floats) -> None:
        (totals, asked), *_ = self._up.newest()
        self._price(totals, inbox, down)
        self._down.send(lambda: self._answer(asked))

    def show(self, whole_state: bool) -> None:
        self._resting.show_as_awake() if whole_state else self._resting.show()

    def _copy_steps(self) -> None:
        working = self.working
        self._steps = working.state.up[1, : working.count].copy()

    def _up_message(self) -> tuple[Floats, Answer]:
        working = self.working
        totals = working.totals.copy()
        totals[0] += self._resting.inflow
        asked = Heard(working.prices, working.state.up[0].copy(), self._steps)
        return totals, Answer(asked, self._bundles, self._resting.lanes)

    def _answer(self, asked: Answer) -> Answer:
        prices = self._inside.everyone.prices.copy()
        return asked._replace(heard=asked.heard._replace(prices=prices))


def _rules_of_resting(rules: type[_Rules], inside: Inside) -> _Rules:
    parameters = inside.parameters
    first_move = inside.local.price_scale * (parameters.warm_margin if inside.is_warm else 1.0)
    return rules(inside.everyone, inside.other_ports, first_move, parameters.rest_margin)


def _recount(working: Working) -> None:
    kernels.tally_fused(working.count, working.port_node, working.state, working.totals)
