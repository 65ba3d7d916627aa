"""The proved mode of `dapd-dr`: the same splitting, with each message answered once.

Messages carry the number of their round. An agent takes its next step once each of its neighbours
has answered its last, and repeats its messages until then. A delay or a loss is thus only a wait,
and the iterates are those of a run without faults. docs/methods.md has the theorem.
"""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from dapd_ray.algorithms.block import BlockAlgorithm, Holder, Inbox, LocalProblem, Memory
from dapd_ray.algorithms.dapd_dr import round_kernels
from dapd_ray.algorithms.dapd_dr.parameters import Parameters
from dapd_ray.algorithms.dapd_dr.round_kernels import LEG_END, PRICE, ROUND, WIDTH, Legs, Runners
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints
from dapd_ray.support.settings import Settings


class _Slots(NamedTuple):
    """Some slots of the border, and the row of each."""

    places: Ints
    nodes: Ints


class Rounds(BlockAlgorithm):
    takes_mirrors = True
    takes_coefficients = True

    def __init__(self, local: LocalProblem, settings: Settings, direct: bool) -> None:
        super().__init__(local, settings, direct)
        parameters = Parameters.of(settings.params)
        count = len(self.flows)
        self._entries = local.matrix.entries(np.arange(count))
        self._legs = Legs(
            first=parameters.first_leg,
            growth=parameters.leg_growth,
            largest_change=parameters.largest_leg_change if parameters.reweighting else 1.0,
            price_scale=local.price_scale,
        )
        curved = np.maximum(local.lanes.quadratic * local.span, local.price_scale)
        first_step = local.span / (parameters.weight * curved)
        self._lanes = Runners(
            flows=self.flows,
            leg_flows=np.zeros(count),
            first_step=first_step,
            step=first_step.copy(),
            clocks=np.zeros((4, count)),
            w=np.zeros(len(local.port_node)),
            anchor=np.zeros(len(local.port_node)),
        )
        # What each node last gathered from all of its lanes.
        self._gathered = np.zeros((WIDTH, len(self.prices)))
        self._answers = np.zeros((WIDTH, len(self.prices)))
        self._mirrors, self._owned = _slots_of(local)
        self.flows[:] = np.clip(0.0, local.lanes.minimum, local.lanes.capacity)
        self._begin()

    @classmethod
    def message_width(cls, network_nodes: int) -> int:
        return WIDTH

    @classmethod
    def parameters_in_force(cls, settings: Settings) -> dict[str, Any]:
        return asdict(Parameters.of(settings.params))

    def step_lanes(self, inbox: Inbox) -> None:
        is_ready = round_kernels.answered(self._entries, self._lanes, inbox.values)
        if sharing := self.local.lanes.sharing:
            is_ready = _whole_groups(is_ready, sharing.starts)
        if not is_ready.any():
            return
        aim, step = round_kernels.aims(self._entries, self._lanes, inbox.values)
        flows = self.flows.copy()
        self.local.lanes.respond(aim, step, flows)
        np.copyto(self.flows, flows, where=is_ready)
        round_kernels.advance(
            is_ready, self._entries, self._lanes, self._legs, inbox.values, self.up
        )

    def step_nodes(self, inbox: Inbox) -> None:
        local = self.local
        said, heard = self.border
        ports = local.port_node, local.port_sign
        round_kernels.gather(inbox.values, *ports, heard, *self._owned, self._gathered)
        round_kernels.price(self._gathered, local.min_inflow, local.max_inflow, self._answers)
        if local.shared:
            round_kernels.relay(
                said, heard, self._mirrors, self._owned, self._gathered, self._answers
            )
        round_kernels.answer(self._answers, local.port_node, self.prices, self.down)

    def movement(self, upward: bool, last_sent: Floats, inbox: Inbox) -> Floats:
        """A neighbour waits for each new round, however little it changes."""
        outbox = self.up if upward else self.down
        return np.where(outbox[ROUND] != last_sent[ROUND], np.inf, 0.0)

    def start_from(self, flows: Floats, prices: Floats) -> None:
        _, at_ports = self._adopt(flows, prices)
        own = slice(self.local.own_ports)
        self._stand_for(self.local.matrix.port_values() * at_ports[own])

    def take_over(self, quick: Memory) -> None:
        """Begin where the quick rules are. Each lane's messages tell it the prices that it saw."""
        lanes = self.local.matrix.port_lanes()
        self.flows[:] = quick["flow"][1]
        self.prices[:] = quick["price"][1]
        self._stand_for((self.flows[lanes] - quick["w"][1][: len(lanes)]) / quick["step"][1][lanes])

    def memory(self) -> Memory:
        lanes = self._lanes
        return super().memory() | {
            "round_flow": (Holder.LANE, lanes.leg_flows),
            "round_step": (Holder.LANE, lanes.step),
            "round_clocks": (Holder.LANE, lanes.clocks),
            "round_w": (Holder.LANE_PORT, lanes.w),
            "round_anchor": (Holder.LANE_PORT, lanes.anchor),
            "gathered": (Holder.NODE, self._gathered),
        }

    def _stand_for(self, gains: Floats) -> None:
        """Give each port the message that stands for its lane's flow, and for what it gains."""
        lanes = self.local.matrix.port_lanes()
        self._lanes.w[: len(lanes)] = self.flows[lanes] - gains * self._lanes.step[lanes]
        self._begin()

    def _begin(self) -> None:
        lanes = self._lanes
        lanes.leg_flows[:] = lanes.flows
        lanes.anchor[:] = lanes.w
        lanes.clocks[:] = 0
        lanes.clocks[LEG_END] = self._legs.first
        self._gathered[:] = 0
        self._answers[PRICE] = self.prices
        self.down[:] = 0
        round_kernels.quote_all(self._entries, lanes, self.up)


def _whole_groups(is_ready: Bools, starts: Ints) -> Bools:
    """The commodities of a lane take their step together."""
    return np.repeat(np.logical_and.reduceat(is_ready, starts[:-1]), np.diff(starts))


def _slots_of(local: LocalProblem) -> tuple[_Slots, _Slots]:
    """Those of its mirrors, and those of the rows that it owns."""
    nothing = np.empty(0, np.int64)
    if not (shared := local.shared):
        return _Slots(nothing, nothing), _Slots(nothing, nothing)
    # The headers stand for no row.
    places = np.delete(np.arange(len(shared.nodes)), shared.starts[:-1])
    nodes = shared.nodes[places].astype(np.int64)
    is_mirror = nodes >= shared.first_mirror
    return (
        _Slots(places[is_mirror], nodes[is_mirror]),
        _Slots(places[~is_mirror], nodes[~is_mirror]),
    )
