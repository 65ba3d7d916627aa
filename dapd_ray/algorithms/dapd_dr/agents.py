"""The agents of `dapd-dr` in one block: their arrays, and the kernels that run on them."""

from dataclasses import asdict
from typing import Any

import numpy as np

from dapd_ray.algorithms.block import (
    Activity,
    BlockAlgorithm,
    DelayLine,
    Holder,
    Inbox,
    LocalProblem,
    Memory,
    Point,
    Rehearsal,
)
from dapd_ray.algorithms.dapd_dr import adaptation, kernels
from dapd_ray.algorithms.dapd_dr.adaptation import (
    AGE,
    BOOST,
    FLOW,
    LAST_NEWS,
    TARGET_PRICE,
    UNTIL_REWEIGHTING,
)
from dapd_ray.algorithms.dapd_dr.fused import FusedLanes
from dapd_ray.algorithms.dapd_dr.mirrors import Mirrors
from dapd_ray.algorithms.dapd_dr.parameters import Parameters, Stage, as_record
from dapd_ray.algorithms.dapd_dr.ports.agents import PortAgents
from dapd_ray.algorithms.dapd_dr.resting import wake
from dapd_ray.algorithms.dapd_dr.ways import Inside, Way
from dapd_ray.problem.paths import path_length
from dapd_ray.problem.problem import Problem
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, unsigned
from dapd_ray.support.settings import Settings


class DapdDr(BlockAlgorithm):
    fuses_bundles = True
    adapts = True
    may_round = True
    takes_mirrors = True

    def __init__(self, local: LocalProblem, settings: Settings, direct: bool) -> None:
        super().__init__(local, settings, direct)
        count = len(self.flows)
        real = local.real
        self._parameters = self.parameters(settings).under(
            settings, self.barrier, has_mirrors=local.shared is not None
        )
        # Lanes before this one are fused. They all hear the same news, so one clock serves them.
        self._fused = fused = local.inner if direct else 0
        self._other_lanes = local.lanes[fused:]
        self._other_ports = np.array([[fused, count], [count + fused, len(local.port_node)]])
        self._lines: tuple[DelayLine, DelayLine] | None = None
        self._state = kernels.LaneState(self.flows, self.up, np.zeros((2, count), real))
        self._step = self.up[1, :count]
        self._aim = np.zeros(count)
        self._recalled: Floats = np.zeros((5, count), real)
        self._clocks = np.zeros((6, count))
        self._fused_clocks = np.zeros((6, 1))
        self._clocks[LAST_NEWS, fused:] = self._fused_clocks[LAST_NEWS] = -1
        self._warm = np.zeros(count, bool)
        self._rates = np.zeros((3, count - fused))
        self._due = np.zeros(count - fused + 1, np.int32)
        # Silence is no sign of trouble while a triggered sender may just have nothing to say.
        self._grace = settings.heartbeat if settings.event_triggered else 0
        self._mirrors = Mirrors(local, self.border, self._parameters) if local.shared else None
        self._read_data()
        self._restart(warm=False)
        self._regroup()

    def use_lines(self, up: DelayLine, down: DelayLine) -> None:
        self._lines = up, down
        self._regroup()

    @staticmethod
    def parameters(settings: Settings) -> Parameters:
        return Parameters.of(settings.params)

    @classmethod
    def parameters_in_force(cls, settings: Settings) -> dict[str, Any]:
        return asdict(cls.parameters(settings))

    @classmethod
    def uses_large_kernels(cls, lanes: int) -> bool:
        return lanes >= Parameters.fewest_lanes

    @classmethod
    def rehearsals(cls, ticks: int, links_fail: bool) -> list[Rehearsal]:
        large = {"fewest_lanes": 0, "patience": ticks / 2, "pivoting": False}
        rehearsals = [Rehearsal(large | {"long_path": hops}, is_alone=False) for hops in (0, 9)]
        if not links_fail:
            rehearsals.append(Rehearsal(large | {"long_path": 0, "pivoting": True}, is_alone=True))
        return rehearsals

    @classmethod
    def solves_at_once(cls, problem: Problem, settings: Settings) -> bool:
        parameters = cls.parameters(settings).under(settings, cls.barrier)
        is_plain = problem.lanes.plain and not problem.coefficients
        is_large = is_plain and problem.lane_count >= parameters.fewest_lanes
        if not (is_large and parameters.region_solves):
            return False
        length = path_length(unsigned(problem.target), unsigned(problem.source), problem.min_inflow)
        return length >= parameters.long_path

    @classmethod
    def with_coefficients(cls) -> type[BlockAlgorithm] | None:
        return PortAgents

    @classmethod
    def message_width(cls, network_nodes: int) -> int:
        return 2

    def step_inside(self) -> None:
        if not self._fused:
            return
        work = self._inside.work
        news = work.news()
        if news is None:
            # Their news is from this very tick, and differs from the last.
            self._fused_clocks[LAST_NEWS] = -1
        sent_at, now = news or (0, 0)
        rates = np.empty((3, 1))
        heard = np.full(1, sent_at, np.int32)
        due = self._advance_clocks((heard, heard), now, self._fused_clocks, rates)
        work.step_lanes(tuple(rates[:, 0].astype(self.local.real)), self._constants, len(due) > 0)
        self.activity = Activity(
            resting_lanes=work.resting_lanes,
            resting_ports=2 * work.resting_lanes,
            solves_region=work.way is not Way.SWEEPS,
            is_exact=work.way is Way.PIVOTS,
        )

    def step_lanes(self, inbox: Inbox) -> None:
        fused = self._fused
        count = len(self.flows)
        state = self._state
        if fused == count:
            return
        news = inbox.sent_at[fused:count], inbox.sent_at[count + fused : 2 * count]
        due = self._advance_clocks(news, inbox.now, self._clocks, self._rates)
        kernels.aim_by_inbox(fused, inbox.values, self.up, self._aim)
        self._other_lanes.respond(self._aim[fused:], self._step[fused:], self.flows[fused:])
        kernels.send(
            fused,
            inbox.values,
            self._rates,
            self._everyone.data[1],
            self._constants.curvature_damping,
            state,
        )
        if len(due) and self._parameters.reweighting:
            weighing = adaptation.weighing(
                self._everyone, self._other_lanes, slice(fused, None), self.local.price_scale
            )
            adaptation.reweight_chosen(
                fused, due, state, weighing, self._constants, inbox.values[1]
            )

    def step_nodes(self, inbox: Inbox) -> None:
        self._inside.step_nodes(inbox.values, self.down)
        if self._mirrors and self._mirrors.has_returned:
            self.neighbour_returned()

    def is_resting(self, lanes: Ints) -> Bools:
        resting = super().is_resting(lanes)
        if self.activity.resting_lanes:
            is_fused = lanes < self._fused
            resting[is_fused] = self._inside.work.is_resting(lanes[is_fused])
        return resting

    def iterates(self) -> dict[str, Point]:
        return {"last": self._inside.point()}

    def movement(self, upward: bool, last_sent: Floats, inbox: Inbox) -> Floats:
        """The change in the flow that the receiver would read off the message."""
        change = (self.up if upward else self.down) - last_sent
        moved = np.abs(change[0] + self.local.port_sign * change[1] * inbox.values[1])
        return moved / self.local.flow_scale

    def start_from(self, flows: Floats, prices: Floats) -> None:
        self._restart(warm=True)
        local = self.local
        count = len(self.flows)
        fused = self._fused
        self.flows[:] = flows[:count]
        self.prices[:] = prices[local.node_ids]
        wake(self._everyone, np.arange(fused, dtype=np.uint32), np.zeros(fused, bool), self.prices)
        at_ends = prices[local.ends[:, fused:]]
        foreign = slice(2 * count, None)
        self.down[:, foreign] = flows[foreign], self.prices[local.port_node[foreign]]
        self._recalled[FLOW, fused:] = flows[fused:count]
        self._recalled[TARGET_PRICE:][:2, fused:] = at_ends
        for end, price in enumerate(at_ends):
            ports = slice(end * count + fused, (end + 1) * count)
            self.down[:, ports] = flows[ports], price
            self.up[0, ports] = flows[ports] - local.port_sign[ports] * price * self.up[1, ports]
            self._state.anchor[end, fused:] = self.up[0, ports]
        self._regroup()

    def data_changed(self) -> None:
        """Weights that suited the old optimum would hold the flows at it, so they start afresh."""
        self._inside.show()
        before = self._step.copy()
        anchor = self._state.anchor
        self._read_data()
        self._restart(warm=True)
        for values in (self.up[0, : anchor.size].reshape(2, -1), anchor):
            values[:] = adaptation.rescaled(values, self.flows, self._step / before)
        self._regroup()

    def neighbour_returned(self) -> None:
        """The lanes have grown old on a border that stood still, and would now adapt too slowly."""
        self.data_changed()

    def memory(self) -> Memory:
        local = self.local
        count = len(self.flows)
        self._inside.show()
        fused_ports = np.array([[0, self._fused], [count, count + self._fused]])
        kernels.answer(
            self.up, local.port_node, local.port_sign, fused_ports, self.prices, self.down
        )
        self._clocks[:, : self._fused] = self._fused_clocks
        own = {
            "anchor": self._state.anchor,
            "recalled": self._recalled,
            "clocks": self._clocks,
            "warm": self._warm,
        }
        return super().memory() | {name: (Holder.LANE, array) for name, array in own.items()}

    def restored(self) -> None:
        if self._fused:
            self._fused_clocks[:] = self._clocks[:, :1]
        self._enter(Stage.WARM if self._warm.any() else Stage.USUAL)
        self._regroup()

    def _first_steps(self) -> Floats:
        local = self.local
        curved = self._everyone.data[1] * self._everyone.span
        np.maximum(curved, local.real(local.price_scale), out=curved)
        return self._everyone.span / (self._constants.weight * curved)

    def _restart(self, warm: bool) -> None:
        self._enter(Stage.WARM if warm else Stage.USUAL)
        for clocks in (self._clocks[:, self._fused :], self._fused_clocks):
            clocks[AGE] = warm * self._parameters.youth
            clocks[UNTIL_REWEIGHTING] = self._constants.period
        self._recalled[BOOST] = 1
        self.up[1, : 2 * len(self.flows)].reshape(2, -1)[:] = self._first_steps()

    def _enter(self, stage: Stage) -> None:
        self._stage = stage
        self._warm[:] = stage is Stage.WARM
        self._constants = self._parameters.constants(self.local.real, stage)
        self._clock_rules = as_record(self._constants)

    def _advance_clocks(
        self, news: tuple[Ints, Ints], now: int, clocks: Floats, rates: Floats
    ) -> Ints:
        if (stage := self._parameters.stage_after(self._stage, clocks[AGE])) is not self._stage:
            self._enter(stage)
        return self._due[
            : adaptation.advance_clocks(
                news, now, self._grace, clocks, self._clock_rules, rates, self._due
            )
        ]

    def _regroup(self) -> None:
        inside = Inside(
            local=self.local,
            parameters=self._parameters,
            everyone=self._everyone,
            other_ports=self._other_ports,
            mirrors=self._mirrors,
            is_warm=self._stage is Stage.WARM,
        )
        self._inside = FusedLanes(inside, self._lines)

    def _read_data(self) -> None:
        local = self.local
        real = self.local.real
        with np.errstate(over="ignore"):
            lanes = (
                local.lanes.cost,
                local.lanes.quadratic,
                local.lanes.minimum,
                local.lanes.capacity,
            )
            # An array of zeros takes no memory until it is read.
            arrays: list[Floats] = [
                values.astype(real, copy=False)
                if real is np.float64 or values.any()
                else np.zeros(len(values), real)
                for values in (*lanes, local.span)
            ]
        *data, span = arrays
        slot_node = local.shared.nodes.copy() if local.shared else np.empty(0, np.uint32)
        at_ports = [local.port_node[first:last] for first, last in self._other_ports]
        self._everyone = kernels.Working(
            count=self._fused,
            state=self._state,
            data=tuple(data),
            span=span,
            recalled=self._recalled,
            port_node=local.port_node,
            other_port_node=local.port_node,
            slot_node=slot_node,
            other_nodes=np.unique(np.concatenate([*at_ports, slot_node])),
            prices=self.prices,
            bounds=(local.min_inflow, local.max_inflow),
            totals=np.zeros((2, len(self.prices) + 1)),
        )
