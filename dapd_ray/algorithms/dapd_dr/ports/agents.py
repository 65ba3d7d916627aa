"""The agents of one block, where columns have coefficients.

Inner columns on perfect links are fused, and may rest. All others go through their inboxes.
"""

from typing import Any

import numpy as np

from dapd_ray.algorithms.block import (
    Activity,
    BlockAlgorithm,
    Holder,
    Inbox,
    LocalProblem,
    Memory,
    Point,
)
from dapd_ray.algorithms.dapd_dr import adaptation
from dapd_ray.algorithms.dapd_dr import kernels as node_kernels
from dapd_ray.algorithms.dapd_dr.adaptation import AGE, LAST_NEWS, UNTIL_REWEIGHTING
from dapd_ray.algorithms.dapd_dr.mirrors import Mirrors
from dapd_ray.algorithms.dapd_dr.parameters import Parameters, Stage, as_record
from dapd_ray.algorithms.dapd_dr.ports import kernels
from dapd_ray.algorithms.dapd_dr.ports.kernels import (
    ColumnData,
    Columns,
    ColumnState,
    Entries,
    PortState,
)
from dapd_ray.algorithms.dapd_dr.ports.working import WorkingSet
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, columns, set_columns
from dapd_ray.support.settings import Settings

# However few columns are awake, a tick costs as much as sweeping so many.
_COLUMNS_IN_OVERHEAD = 4000


class PortAgents(BlockAlgorithm):
    adapts = True
    takes_mirrors = True

    def __init__(self, local: LocalProblem, settings: Settings, direct: bool) -> None:
        super().__init__(local, settings, direct)
        count = len(self.flows)
        lanes = local.lanes
        self._parameters = parameters = (
            Parameters.of(settings.params)
            .under(settings, has_mirrors=local.shared is not None)
            .with_coefficients()
        )
        self._fused = fused = local.inner if direct and lanes.plain else 0
        self._other_lanes = lanes[fused:]
        self._everyone = Columns(
            entries=_entries(local),
            data=ColumnData(lanes.cost, lanes.quadratic, lanes.minimum, lanes.capacity, local.span),
            state=ColumnState(self.flows, *np.zeros((4, count))),
            ports=PortState(self.up[0], *np.zeros((2, len(local.port_node)))),
        )
        is_heard = np.ones(len(local.port_node), bool)
        is_heard[: local.own_ports] = False
        is_heard[self._everyone.entries.port[self._everyone.entries.start[fused] :]] = True
        # The ports that are not fused, as ranges.
        edges = np.flatnonzero(np.diff(is_heard, prepend=False, append=False))
        self._other_ports = edges.reshape(-1, 2)
        self._slots = local.shared.nodes if local.shared else np.empty(0, np.uint32)
        is_on_border = np.zeros(len(self.prices) + 1, bool)
        is_on_border[np.r_[local.port_node[is_heard], self._slots]] = True
        self._is_on_border = is_on_border[:-1]
        self._may_rest = parameters.resting and fused >= max(parameters.fewest_lanes, 1)
        self._clocks = np.zeros((6, count))
        self._fused_clocks = np.zeros((6, 1))
        self._clocks[LAST_NEWS] = -1
        self._warm = np.zeros(count, bool)
        self._rates = np.zeros((3, count - fused))
        self._due = np.zeros(count - fused + 1, np.int32)
        self._grace = settings.heartbeat if settings.event_triggered else 0
        self._mirrors = Mirrors(local, self.border, parameters) if local.shared else None
        self._restart(warm=False)
        self._regroup()

    @classmethod
    def message_width(cls, network_nodes: int) -> int:
        return 2

    def step_inside(self) -> None:
        if not self._fused:
            return
        working = self._working
        rates = np.empty((3, 1))
        now = np.zeros(1, np.int32)
        # Their news is from this very tick, and differs from the last.
        self._fused_clocks[LAST_NEWS] = -1
        is_due = len(self._advance_clocks((now, now), 0, self._fused_clocks, rates)) > 0
        working.sweep((rates[0, 0], rates[1, 0], rates[2, 0]), self._constants)
        if is_due and self._parameters.reweighting:
            working.reweight(self._constants)
        self._since_review += (working.count + _COLUMNS_IN_OVERHEAD) / self._fused
        self._review_is_due = is_due and self._since_review >= self._parameters.review_work
        self.activity = Activity(working.resting_lanes, working.resting_ports)

    def step_lanes(self, inbox: Inbox) -> None:
        fused = self._fused
        everyone = self._everyone
        if fused == len(self.flows):
            return
        (aim, step), (oldest, newest) = kernels.read_inbox(
            fused, everyone, inbox.values, inbox.sent_at
        )
        due = self._advance_clocks((oldest, newest), inbox.now, self._clocks, self._rates)
        self._other_lanes.respond(aim, step, self.flows[fused:])
        kernels.send(fused, everyone, inbox.values, self._rates, self._constants.curvature_damping)
        if len(due) and self._parameters.reweighting:
            scale = self.local.price_scale
            kernels.reweight(due, self._near_flows(), inbox.values[1], scale, self._constants)
            kernels.quote_steps(due, everyone, self.up[1])

    def step_nodes(self, inbox: Inbox) -> None:
        working = self._working
        totals = working.totals
        ports = self._port_rows, self.local.port_sign, self._other_ports
        of_fused_columns = columns(totals, self._border_rows)
        node_kernels.tally(inbox.values, *ports, totals)
        if self._mirrors:
            self._mirrors.price(self._slot_rows, totals, working.bounds, working.prices)
        else:
            node_kernels.price(totals, *working.bounds, working.prices)
        set_columns(totals, self._border_rows, of_fused_columns)
        node_kernels.answer(inbox.values, *ports, working.prices, self.down)
        if self._mirrors and self._mirrors.has_returned:
            self.neighbour_returned()
        elif self._may_rest and self._review_is_due:
            self._review()

    def is_resting(self, lanes: Ints) -> Bools:
        return self._working.is_resting(lanes)

    def iterates(self) -> dict[str, Point]:
        self._working.show()
        return super().iterates()

    def movement(self, upward: bool, last_sent: Floats, inbox: Inbox) -> Floats:
        """The change in what the receiver would read off the message, in its row's own unit."""
        change = (self.up if upward else self.down) - last_sent
        return np.abs(change[0] + change[1] * inbox.values[1]) / self.local.flow_scale

    def start_from(self, flows: Floats, prices: Floats) -> None:
        local = self.local
        assert local.ports
        self._restart(warm=True)
        self.flows[:] = flows[: len(self.flows)]
        self.prices[:] = prices[local.node_ids]
        self.down[0, : local.own_ports] = local.ports.coefficient * self.flows[local.ports.lane]
        self.down[1, : local.own_ports] = prices[local.ports.node]
        self.down[1, local.own_ports :] = self.prices[local.port_node[local.own_ports :]]
        every = np.arange(len(self.flows), dtype=np.uint32)
        kernels.wake(every, self._everyone, self.down[1], self._everyone.entries.port)
        self._regroup()

    def data_changed(self) -> None:
        """Weights that suited the old optimum would hold the flows at it, so they start afresh."""
        own = self.local.ports
        assert own
        self._working.show(whole_state=True)
        step = self._everyone.state.step
        before = step.copy()
        self._restart(warm=True)
        brought = own.coefficient * self.flows[own.lane]
        for values in (self._everyone.ports.sent, self._everyone.ports.anchor):
            values = values[: len(brought)]
            values[:] = adaptation.rescaled(values, brought, (step / before)[own.lane])
        self._regroup()

    def neighbour_returned(self) -> None:
        self.data_changed()

    def memory(self) -> Memory:
        everyone = self._everyone
        if self._fused:
            self._working.show(whole_state=True)
            self._clocks[:, : self._fused] = self._fused_clocks
            kernels.quote_steps(np.arange(self._fused, dtype=np.int32), everyone, self.up[1])
            ports = everyone.entries.port[: everyone.entries.start[self._fused]]
            prices = self.prices[self.local.port_node[ports]]
            self.down[:, ports] = self.up[0, ports] + prices * self.up[1, ports], prices
        on_lanes = everyone.state._asdict() | {"clocks": self._clocks, "warm": self._warm}
        del on_lanes["flows"]
        return super().memory() | {
            **{name: (Holder.LANE, array) for name, array in on_lanes.items()},
            "anchor": (Holder.LANE_PORT, everyone.ports.anchor),
            "last_price": (Holder.LANE_PORT, everyone.ports.last_price),
        }

    def restored(self) -> None:
        if self._fused:
            self._fused_clocks[:] = self._clocks[:, :1]
        self._enter(Stage.WARM if self._warm.any() else Stage.USUAL)
        self._regroup()

    def _review(self) -> None:
        """Prices run away if the columns that are awake cannot balance the rows by themselves."""
        parameters = self._parameters
        gain = self._working.choose(self._is_on_border, parameters.rest_margin)
        if gain > parameters.runaway * self.local.price_scale:
            self._may_rest = False
            self._working.show(whole_state=True)
            self._regroup()
        self._renumber()

    def _near_flows(self) -> Columns:
        """The columns, with quadratic costs that behave like any curved ones near their flows."""
        local = self.local
        if local.lanes.plain:
            return self._everyone
        model = local.lanes.local_model(self.flows, local.span)
        data = self._everyone.data._replace(cost=model.cost, quadratic=model.quadratic)
        return self._everyone._replace(data=data)

    def _restart(self, warm: bool) -> None:
        local = self.local
        state = self._everyone.state
        self._enter(Stage.WARM if warm else Stage.USUAL)
        for clocks in (self._clocks, self._fused_clocks):
            clocks[AGE] = warm * self._parameters.youth
            clocks[UNTIL_REWEIGHTING] = self._constants.period
        level = np.maximum(local.lanes.quadratic * local.span, local.price_scale)
        state.step[:] = local.span / (self._constants.weight * level)
        state.boost[:] = 1
        kernels.quote_steps(np.arange(len(self.flows), dtype=np.int32), self._everyone, self.up[1])

    def _enter(self, stage: Stage) -> None:
        self._stage = stage
        self._warm[:] = stage is Stage.WARM
        self._constants: Any = self._parameters.constants(np.float64, stage)
        self._clock_rules = as_record(self._constants)

    def _advance_clocks(
        self, news: tuple[Ints, Ints], now: int, clocks: Floats, rates: Floats
    ) -> Ints:
        if (stage := self._parameters.stage_after(self._stage, clocks[AGE])) is not self._stage:
            self._enter(stage)
        rules = self._clock_rules
        due = adaptation.advance_clocks(news, now, self._grace, clocks, rules, rates, self._due)
        return self._due[:due]

    def _regroup(self) -> None:
        local = self.local
        share = self._parameters.warm_margin if self._stage is Stage.WARM else 1.0
        self._working = WorkingSet(
            local, self._everyone, self._fused, self.prices, share * local.price_scale
        )
        self._port_rows = local.port_node.copy()
        self._renumber()

    def _renumber(self) -> None:
        """The working set has just numbered its rows."""
        rows = self._working.rows
        self._since_review = 0.0
        self._review_is_due = False
        self._slot_rows = rows[self._slots]
        self._border_rows = rows[np.flatnonzero(np.append(self._is_on_border, True))]
        if len(self._other_ports):
            self._port_rows = rows[self.local.port_node]


def _entries(local: LocalProblem) -> Entries:
    own = local.ports
    assert own
    ports = np.flatnonzero(own.coefficient)
    ports = ports[np.argsort(own.lane[ports], kind="stable")].astype(np.uint32)
    sizes = np.bincount(own.lane[ports], minlength=len(local.lanes))
    return Entries(
        start=np.r_[0, np.cumsum(sizes)].astype(np.uint32),
        port=ports,
        row=local.port_node[ports],
        coefficient=own.coefficient[ports],
    )
