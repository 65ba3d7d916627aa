"""The agents of `dapd-dr` in one block: their arrays, and the kernels that run on them."""

import numpy as np

from dapd_ray._arrays import Floats, Ints
from dapd_ray.algorithms.block import BlockAlgorithm, Inbox, LocalProblem, Memory, Owner
from dapd_ray.algorithms.dapd_dr import adaptation, kernels
from dapd_ray.algorithms.dapd_dr.adaptation import (
    AGE,
    BOOST,
    FLOW,
    LAST_NEWS,
    TARGET_PRICE,
    UNTIL_REWEIGHTING,
)
from dapd_ray.algorithms.dapd_dr.parameters import Parameters
from dapd_ray.model.lanes import Lanes
from dapd_ray.settings import Settings


class DapdDr(BlockAlgorithm):
    def __init__(self, local: LocalProblem, settings: Settings, direct: bool) -> None:
        super().__init__(local, settings, direct)
        count, real = len(self.flows), local.real
        self._parameters = self.parameters(settings).under(
            triggered=settings.event_triggered,
            disturbed=settings.drifts or bool(settings.cost_noise or settings.demand_noise),
        )
        # Lanes before this one are fused. They are never stale, so one set of clocks serves all.
        self._fused = fused = local.inner if direct else 0
        self._fused_lanes, self._other_lanes = local.lanes[:fused], local.lanes[fused:]
        self._fused_ports = np.array([[0, fused], [count, count + fused]])
        self._other_ports = np.array([[fused, count], [count + fused, len(local.port_node)]])
        self._other_nodes: Ints | slice = slice(None)
        if fused:
            self._other_nodes = np.unique(
                np.concatenate([local.port_node[a:b] for a, b in self._other_ports])
            )
        self._state = kernels.LaneState(self.flows, self.up, np.zeros((2, count), real))
        self._step, self._aim = self.up[1, :count], np.zeros(count)
        self._recalled: Floats = np.zeros((5, count), real)
        self._clocks, self._fused_clocks = np.zeros((6, count)), np.zeros((6, 1))
        self._clocks[LAST_NEWS, fused:] = -1
        self._warm = np.zeros(count, bool)
        self._rates, self._due = np.zeros((3, count - fused)), np.zeros(count - fused + 1, np.int32)
        # Σ σw and Σ γ of the fused lanes at each node, and a column for nodes hosted elsewhere.
        self._totals = np.zeros((2, len(self.prices) + 1))
        # Silence is no sign of trouble while a triggered sender may just have nothing to say.
        self._grace = settings.heartbeat if settings.event_triggered else 0
        self._read_data()
        self._restart(warm=False)
        self._recount()

    @staticmethod
    def parameters(settings: Settings) -> Parameters:
        return Parameters.of(settings.params)

    @classmethod
    def message_width(cls, network_nodes: int) -> int:
        return 2

    def step_inside(self) -> None:
        fused, port_node, lanes = self._fused, self.local.port_node, self._fused_lanes
        if not fused:
            return
        fresh, rates = np.zeros(1, np.int32), np.empty((3, 1))
        # Their news is from this very tick, and differs from the last.
        self._fused_clocks[LAST_NEWS] = -1
        due = self._advance_clocks((fresh, fresh), 0, self._fused_clocks, rates)
        # The sweep also solves the lanes' own problems, unless those are shared or curved.
        if not lanes.plain:
            kernels.aim_by_prices(fused, port_node, self.prices, self.up, self._aim)
            lanes.respond(self._aim[:fused], self._step[:fused], self.flows[:fused])
        constants, nodes = self._constants, (port_node, self.prices)
        damping = tuple(rates[:, 0].astype(self.local.real)), constants.curvature_damping
        kernels.sweep(
            fused,
            lanes.plain,
            self._data,
            self._masks,
            *nodes,
            *damping,
            self._state,
            self._totals[0],
        )
        if len(due):
            weighing = self._weighing(lanes, slice(fused))
            adaptation.reweight_fused(fused, self._state, weighing, constants, *nodes, self._totals)

    def step_lanes(self, inbox: Inbox) -> None:
        fused, count, state = self._fused, len(self.flows), self._state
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
            self._data[1],
            self._constants.curvature_damping,
            state,
        )
        if len(due):
            weighing = self._weighing(self._other_lanes, slice(fused, None))
            adaptation.reweight_chosen(
                fused, due, state, weighing, self._constants, inbox.values[1]
            )

    def step_nodes(self, inbox: Inbox) -> None:
        local, totals = self.local, self._totals
        ports = local.port_node, local.port_sign, self._other_ports
        of_fused_lanes = totals[:, self._other_nodes] if self._fused else 0.0
        kernels.tally(inbox.values, *ports, totals)
        kernels.price(totals, local.min_inflow, local.max_inflow, self.prices)
        totals[:, self._other_nodes] = of_fused_lanes
        kernels.answer(inbox.values, *ports, self.prices, self.down)

    def movement(self, upward: bool, last_sent: Floats, inbox: Inbox) -> Floats:
        """The change in the flow that the receiver would read off the message."""
        change = (self.up if upward else self.down) - last_sent
        moved = np.abs(change[0] + self.local.port_sign * change[1] * inbox.values[1])
        return moved / self.local.flow_scale

    def start_from(self, flows: Floats, prices: Floats) -> None:
        self._restart(warm=True)
        port_prices, anchor = self._adopt(flows, prices), self._state.anchor
        self.down[0], self.down[1] = flows, port_prices
        self.up[0, : anchor.size] = (flows - self.local.port_sign * port_prices * self.up[1])[
            : anchor.size
        ]
        anchor[:] = self.up[0, : anchor.size].reshape(2, -1)
        self._recalled[FLOW], self._recalled[TARGET_PRICE:][:2] = (
            self.flows,
            prices[self.local.ends],
        )
        self._recount()

    def data_changed(self) -> None:
        """Weights that suited the old optimum would hold the flows at it, so they start afresh."""
        before, anchor = self._step.copy(), self._state.anchor
        self._read_data()
        self._restart(warm=True)
        for values in (self.up[0, : anchor.size].reshape(2, -1), anchor):
            values[:] = adaptation.rescaled(values, self.flows, self._step / before)
        self._recount()

    def memory(self) -> Memory:
        local = self.local
        kernels.answer(
            self.up, local.port_node, local.port_sign, self._fused_ports, self.prices, self.down
        )
        self._clocks[:, : self._fused] = self._fused_clocks
        own = {
            "anchor": self._state.anchor,
            "recalled": self._recalled,
            "clocks": self._clocks,
            "warm": self._warm,
        }
        return super().memory() | {name: (Owner.LANE, array) for name, array in own.items()}

    def restored(self) -> None:
        if self._fused:
            self._fused_clocks[:] = self._clocks[:, :1]
        self._set_warm(bool(self._warm.any()))
        self._recount()

    def _first_steps(self) -> Floats:
        local, curved = self.local, self._data[1] * self._span
        np.maximum(curved, local.real(local.price_scale), out=curved)
        return self._span / (self._constants.weight * curved)

    def _restart(self, warm: bool) -> None:
        self._set_warm(warm)
        for clocks in (self._clocks[:, self._fused :], self._fused_clocks):
            clocks[AGE], clocks[UNTIL_REWEIGHTING] = (
                warm * self._parameters.youth,
                self._constants.period,
            )
        self._recalled[BOOST] = 1
        self.up[1, : 2 * len(self.flows)].reshape(2, -1)[:] = self._first_steps()

    def _set_warm(self, warm: bool) -> None:
        self._warm[:] = self._is_warm = warm
        self._constants = self._parameters.constants(self.local.real, warm)

    def _advance_clocks(
        self, news: tuple[Ints, Ints], now: int, clocks: Floats, rates: Floats
    ) -> Ints:
        if self._is_warm and clocks[AGE].max() >= self._parameters.warm_until:
            self._set_warm(False)
        return self._due[
            : adaptation.advance_clocks(
                news, now, self._grace, clocks, self._constants, rates, self._due
            )
        ]

    def _weighing(self, lanes: Lanes, part: slice) -> adaptation.Weighing:
        data = tuple(values[part] for values in self._data)
        if not lanes.plain:
            model = lanes.local_model(self.flows[part], self._span[part])
            data = model.cost, model.quadratic, model.minimum, model.capacity
        return adaptation.Weighing(
            data, self._span, self.local.real(self.local.price_scale), self._recalled
        )

    def _recount(self) -> None:
        local = self.local
        self._totals[:] = 0
        kernels.tally(self.up, local.port_node, local.port_sign, self._fused_ports, self._totals)

    def _read_data(self) -> None:
        lanes, real = self.local.lanes, self.local.real
        optional = [values.any() for values in (lanes.quadratic, lanes.minimum)]
        # A mask of 0 makes the sweep reread the start of an array of zeros, not stream all of it.
        self._masks = tuple(np.uint64(2**63 - 1 if used else 0) for used in optional)
        data = (lanes.cost, lanes.quadratic, lanes.minimum, lanes.capacity)
        with np.errstate(over="ignore"):
            self._span: Floats = self.local.span.astype(real, copy=False)
            self._data: kernels.LaneData = tuple(
                values.astype(real, copy=False) if used else np.zeros(len(values), real)
                for values, used in zip(data, (True, *optional, True), strict=True)
            )
