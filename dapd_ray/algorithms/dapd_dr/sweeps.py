"""Working by sweeps: each fused lane and each node takes its own step, in one pass over memory."""

from typing import Any

import numpy as np

from dapd_ray.algorithms.dapd_dr import adaptation, columns, kernels
from dapd_ray.algorithms.dapd_dr.kernels import Rates, Working
from dapd_ray.algorithms.dapd_dr.resting import Resting
from dapd_ray.algorithms.dapd_dr.ways import LANES_IN_OVERHEAD, Inside, RegionWork, Way
from dapd_ray.problem.lanes import Lanes
from dapd_ray.support.numerics import arrays
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints

# Settled nodes hear their prices (2), lanes the best offers (1), and nodes who is awake (2).
_TRIPS_OF_A_REVIEW = 5


class Sweeps(RegionWork):
    """With every lane awake."""

    way = Way.SWEEPS

    def __init__(self, inside: Inside) -> None:
        super().__init__(inside)
        # A mask of 0 makes the sweep reread the start of an array of zeros, not stream all of it.
        self._masks = tuple(
            np.uint64(2**63 - 1 if values[: inside.everyone.count].any() else 0)
            for values in (inside.local.lanes.quadratic, inside.local.lanes.minimum)
        )
        self._curvature_damping = inside.local.real(inside.parameters.curvature_damping)
        _recount(inside.everyone)

    def step_lanes(self, rates: Rates, constants: Any, is_due: bool) -> None:
        working = self.working
        # The sweep also solves the lanes' own problems, unless those are shared or curved.
        if working.model:
            _solve_own_problems(working, working.model)
        solving = not working.model
        rest = working.prices, rates, self._curvature_damping, working.state, working.totals[0]
        kernels.sweep(working.ends, solving, working.data, self._masks, *rest)
        if working.general.columns:
            columns.sweep(working.plain, working.general, solving, working.data, *rest)
        if is_due and self._inside.parameters.reweighting:
            self._reweight(constants)

    def show(self, whole_state: bool) -> None:
        """It works on the block's own arrays."""

    def _reweight(self, constants: Any) -> None:
        working = self.working
        local = self._inside.local
        weighing = adaptation.Weighing(
            working.near_flows(), working.span, local.real(local.price_scale)
        )
        rest = working.prices, working.state, weighing, constants
        adaptation.reweight_plain(working.ends, *rest, working.totals)
        if working.general.columns:
            general = np.arange(working.plain, working.count, dtype=np.int32)
            adaptation.reweight_columns(general, working.plain, working.general, *rest)
            columns.tally(working.plain, working.general, working.state, working.totals)

    def step_nodes(self, inbox: Floats, down: Floats) -> None:
        working = self.working
        totals = working.totals
        if not self._inside.has_other_ports:
            self._price_rows(totals)
            return
        of_fused_lanes = arrays.columns(totals, working.other_nodes)
        self._add_messages(inbox, totals)
        self._price_rows(totals)
        arrays.set_columns(totals, working.other_nodes, of_fused_lanes)
        self._answer_messages(inbox, down)

    def _price_rows(self, totals: Floats) -> None:
        working = self.working
        if mirrors := self._inside.mirrors:
            mirrors.price(working.slot_node, totals, working.bounds, working.prices)
        else:
            kernels.price(totals, *working.bounds, working.prices)


class RestingSweeps(Sweeps):
    """Where lanes that are far from being used rest."""

    def __init__(self, inside: Inside) -> None:
        super().__init__(inside)
        self._resting = Resting(inside)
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

    def end_tick(self) -> int:
        inside = self._inside
        self._since_review += (self.working.count + LANES_IN_OVERHEAD) / inside.everyone.count
        is_due = self._review_is_due and self._since_review >= inside.parameters.review_work
        return _TRIPS_OF_A_REVIEW if is_due and self._review() else 0

    def show(self, whole_state: bool) -> None:
        self._resting.show_as_awake() if whole_state else self._resting.show()

    def _review(self) -> bool:
        before = self.working
        self._since_review = 0.0
        was_made = self._resting.review()
        if self.working is not before:
            _recount(self.working)
        return was_made


def _solve_own_problems(working: Working, model: Lanes) -> None:
    state = working.state
    asked = np.empty((2, working.count))
    asked[1] = state.step[: working.count]
    kernels.aims(working.ends, working.prices, state, asked[0])
    if working.general.columns:
        columns.aims(working.plain, working.general, working.prices, state, asked)
    model.respond(asked[0], asked[1], state.flows[: working.count])


def _recount(working: Working) -> None:
    kernels.tally_fused(working.ends, working.state, working.totals)
    if working.general.columns:
        columns.tally(working.plain, working.general, working.state, working.totals)
