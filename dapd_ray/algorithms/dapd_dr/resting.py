"""Resting: fused lanes that are far from being used stop, and check their prices now and then.

A lane at rest is a fixed inflow to its nodes. Those that are awake are swept in compact arrays.
`review` has the rules that tell them apart.
"""

from dataclasses import replace

import numpy as np

from dapd_ray.algorithms.dapd_dr.adaptation import BOOST, DRIFT, FLOW, SOURCE_PRICE, TARGET_PRICE
from dapd_ray.algorithms.dapd_dr.kernels import LaneData, LaneState, Working
from dapd_ray.algorithms.dapd_dr.review import REGRET, awake_lanes, settle
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, kernel

# With more of the lanes awake, copying them costs more than it saves.
_MOST_AWAKE = 0.7
# A lane inside its limits never rests. If a sample shows this share, no review is worth making.
_MOST_INSIDE = 0.5
_SAMPLED = 101


class Resting:
    def __init__(
        self, everyone: Working, other_ports: Ints, first_move: float, margin: float
    ) -> None:
        self.working = self._everyone = everyone
        self._other_ports = other_ports
        self._margin = margin
        # How far the difference between each lane's prices has lately moved.
        with np.errstate(over="ignore"):
            self._moved: Floats = np.full(everyone.count, first_move, REGRET)
        self._last_prices = everyone.prices.copy()
        self._is_awake = np.ones(everyone.count, bool)
        nothing: Ints = np.empty(0, np.uint32)
        self._lanes = self._nodes = self._settled = nothing
        self._other_port_node = np.zeros(len(everyone.port_node), np.uint32)
        # Reviews to skip, which doubles each time that too few lanes could rest.
        # Curved costs spread the flow over many lanes, which only the first sweeps show.
        self._skips = int(everyone.data[1][: everyone.count : _SAMPLED].any())
        self._pause = 0

    def review(self) -> None:
        """Let every lane check its prices, and decide afresh whether it rests."""
        everyone = self._everyone
        prices = self._everyone.prices
        if not (decision := self._decide(prices)):
            return
        lanes, inflow, degree = decision
        if len(lanes) == everyone.count:
            self._wake_all(prices)
            return
        # A node that other blocks talk to never settles.
        degree[everyone.other_nodes] += 2
        lanes, self._settled = settle(
            lanes,
            *everyone.ends,
            everyone.data,
            everyone.state.flows,
            prices,
            everyone.bounds,
            inflow,
            degree,
        )
        self._keep_awake(lanes, prices)
        self._keep_nodes(np.flatnonzero(degree[:-1]), inflow)

    def is_resting(self, lanes: Ints) -> Bools:
        return ~self._is_awake[lanes]

    def show(self, whole_state: bool = False) -> None:
        """Bring the block's own flows and prices up to date, or all of its arrays."""
        everyone = self._everyone
        working = self.working
        if working is everyone:
            return
        everyone.state.flows[self._lanes] = working.state.flows
        if working.prices is not everyone.prices:
            everyone.prices[self._nodes] = working.prices
        _price_settled(
            self._settled, *everyone.ends, everyone.data, everyone.state.flows, everyone.prices
        )
        if whole_state:
            for whole, part in zip(_rows(everyone), _rows(working), strict=True):
                _scatter(part, self._lanes, whole)

    def show_as_awake(self) -> None:
        """The same, with each resting lane's state as it would be if it woke now."""
        self.show(whole_state=True)
        if self.working is not self._everyone:
            resting = np.flatnonzero(~self._is_awake).astype(np.uint32)
            wake(self._everyone, resting, self._is_awake, self._everyone.prices)

    def _decide(self, prices: Floats) -> tuple[Ints, Floats, Ints] | None:
        """The lanes to be awake, the inflow over the others, and how many each node has awake."""
        everyone = self._everyone
        if self._skips:
            self._skips -= 1
            return None
        if self.working is everyone and _share_inside(everyone) > _MOST_INSIDE:
            return None
        self.show(whole_state=True)
        rise = self._margin * (prices - self._last_prices)
        self._last_prices = prices.copy()
        lanes, inflow, degree = awake_lanes(
            *everyone.ends,
            everyone.data,
            everyone.state.flows,
            prices,
            everyone.bounds,
            rise,
            self._moved,
        )
        if len(lanes) > _MOST_AWAKE * everyone.count:
            self._skips = self._pause // 2
            self._pause = self._pause + 1
            lanes = np.arange(everyone.count, dtype=np.uint32)
        return lanes, inflow, degree

    def _wake_all(self, prices: Floats) -> None:
        everyone = self._everyone
        wake(everyone, np.flatnonzero(~self._is_awake).astype(np.uint32), self._is_awake, prices)
        self.working = everyone
        self._is_awake[:] = True

    def _keep_awake(self, lanes: Ints, prices: Floats) -> None:
        """Copy these lanes into compact arrays, which still end at the block's own nodes."""
        everyone = self._everyone
        count = len(lanes)
        real = prices.dtype
        wake(everyone, lanes, self._is_awake, prices)
        self._is_awake[:] = False
        self._is_awake[lanes] = True
        self._lanes = lanes
        self.working = replace(
            everyone,
            count=count,
            state=LaneState(
                everyone.state.flows.take(lanes),
                np.empty((2, 2 * count), real),
                np.empty((2, count), real),
            ),
            data=tuple(values.take(lanes) for values in everyone.data),
            span=everyone.span.take(lanes),
            recalled=np.empty((len(everyone.recalled), count), real),
            port_node=np.concatenate([end.take(lanes) for end in everyone.ends]),
        )
        for whole, part in zip(_rows(everyone), _rows(self.working), strict=True):
            _gather(whole, lanes, part)

    def _keep_nodes(self, nodes: Ints, inflow: Floats) -> None:
        everyone = self._everyone
        self._nodes = nodes
        number = np.full(len(everyone.prices) + 1, len(nodes), np.uint32)
        number[nodes] = np.arange(len(nodes), dtype=np.uint32)
        for start, stop in self._other_ports:
            self._other_port_node[start:stop] = number[everyone.port_node[start:stop]]
        self.working = replace(
            self.working,
            port_node=number.take(self.working.port_node),
            other_port_node=self._other_port_node,
            slot_node=number[everyone.slot_node],
            other_nodes=np.unique(number[everyone.other_nodes]),
            prices=everyone.prices[nodes],
            bounds=(
                everyone.bounds[0][nodes] - inflow[nodes],
                everyone.bounds[1][nodes] - inflow[nodes],
            ),
            totals=np.zeros((2, len(nodes) + 1)),
        )


def wake(everyone: Working, lanes: Ints, is_awake: Bools, prices: Floats) -> None:
    _wake(lanes, *everyone.ends, is_awake, everyone.state, everyone.recalled, prices)


def _share_inside(working: Working) -> float:
    flows, minimum, capacity = (
        values[: working.count : _SAMPLED] for values in (working.state.flows, *working.data[2:])
    )
    return float(((minimum < flows) & (flows < capacity)).mean())


def _rows(working: Working) -> list[Floats]:
    """Its lanes' state beside their flows, as arrays with an entry a lane."""
    flows, up, anchor = working.state
    count = len(working.state.flows)
    return [
        *(row[start : start + count] for row in up for start in (0, len(flows))),
        *anchor,
        *working.recalled,
    ]


@kernel
def _gather(whole: Floats, lanes: Ints, part: Floats) -> None:
    for k in range(len(lanes)):
        part[k] = whole[lanes[k]]


@kernel
def _scatter(part: Floats, lanes: Ints, whole: Floats) -> None:
    for k in range(len(lanes)):
        whole[lanes[k]] = part[k]


@kernel
def _price_settled(
    lanes: Ints, target: Ints, source: Ints, data: LaneData, flows: Floats, prices: Floats
) -> None:
    for e in lanes[::-1]:
        prices[target[e]] = prices[source[e]] + data[0][e] + data[1][e] * flows[e]


@kernel
def _wake(
    lanes: Ints,
    target: Ints,
    source: Ints,
    is_awake: Bools,
    state: LaneState,
    recalled: Floats,
    prices: Floats,
) -> None:
    """A lane that rested starts from messages that stand for its flow at the present prices."""
    flows, up, anchor = state
    for e in lanes:
        if not is_awake[e]:
            at_target = prices[target[e]]
            at_source = prices[source[e]]
            up[0, e] = anchor[0, e] = flows[e] - at_target * up[1, e]
            up[0, len(flows) + e] = anchor[1, e] = flows[e] + at_source * up[1, e]
            recalled[FLOW, e] = flows[e]
            recalled[DRIFT, e] = 0
            recalled[BOOST, e] = 1
            recalled[TARGET_PRICE, e] = at_target
            recalled[SOURCE_PRICE, e] = at_source
