"""Douglas–Rachford splitting as messages: the steps that `dapd-dr` and `admm` share.

Each lane has a *give* g = 1/ρ, and σ is +1 at its target port and −1 at its source port.

    edge agent:   z = y + σ·λ·g on each port, from the last (y, λ) received there
                  x = argmin cost(x) + (x − mean z)²/g   within its limits
                  m = 2x − z;   w ← w + θ·(m + ε·(a − m) − w);   a ← a + η·(m − a)
                  send (w, g)
    node agent:   h = Σ σ·w;   λ = (clip(h, lo, hi) − h) / Σ g
                  send (y = w + σ·λ·g, λ)

The *wave* w is a flow and a price in one number. The *anchor* a is its slow average, and the
pull ε towards it damps oscillation. A curved cost damps too, so ε is scaled by max(0, 1 − 3·q·g).
With ε = 0 this is relaxed ADMM. A message is whole state, and carries the g that it was made with,
so loss, delay or a changed g never move a fixed point.
"""

import numpy as np

from dapd_ray._arrays import Floats, Ints, clip, kernel, most, single
from dapd_ray.algorithms.base import Algorithm, Inbox, Memory, Owner, Shard
from dapd_ray.network.lanes import response
from dapd_ray.settings import Settings

# Lanes a pass: enough to vectorise, and so few that memory is fetched while others are worked on.
CHUNK = 64


class Splitting(Algorithm):
    def __init__(self, shard: Shard, settings: Settings, direct: bool) -> None:
        super().__init__(shard, settings, direct)
        count = len(self.flows)
        self._give = self.up[1, :count]
        self._anchor: Floats = np.zeros((2, count), shard.real)
        # Lanes before this one read their nodes' prices in place, in one fused sweep.
        self._fused = shard.inner if direct else 0
        # The sweep also solves the lanes' own problems, unless those are shared or curved.
        self._solving = shard.lanes.plain
        self._fused_lanes, self._other_lanes = (
            shard.lanes[: self._fused],
            shard.lanes[self._fused :],
        )
        self._aim = np.zeros(count)
        self._read_data()
        # θ, ε and η: one set for all the fused lanes, and one for each other lane.
        self._fused_rates: Floats = np.zeros((3, 1), shard.real)
        self._rates = np.zeros((3, count - self._fused))
        # Σ σw and Σ g of the fused lanes at each node, and a column for nodes hosted elsewhere.
        self._totals = np.zeros((2, len(self.prices) + 1))
        self._fused_ports = np.array([[0, self._fused], [count, count + self._fused]])
        self._other_ports = np.array(
            [[self._fused, count], [count + self._fused, len(shard.port_node)]]
        )
        self._other_nodes: Ints | slice = slice(None)
        if self._fused:
            self._other_nodes = np.unique(
                np.concatenate([shard.port_node[start:stop] for start, stop in self._other_ports])
            )

    @staticmethod
    def message_width(network_nodes: int) -> int:
        return 2

    def step_inside(self) -> None:
        fused, port_node = self._fused, self.shard.port_node
        if not fused:
            return
        if not self._solving:
            _aim_by_prices(fused, port_node, self.prices, self.up, self._aim)
            self._fused_lanes.respond(self._aim[:fused], self._give[:fused], self.flows[:fused])
        _sweep(
            fused,
            self._solving,
            self._data,
            port_node,
            self.prices,
            tuple(self._fused_rates[:, 0]),
            self.flows,
            self.up,
            self._anchor,
            self._totals[0],
            self._masks,
        )

    def step_nodes(self, inbox: Inbox) -> None:
        shard = self.shard
        of_fused_lanes = self._totals[:, self._other_nodes].copy()
        _tally(inbox.values, shard.port_node, shard.port_sign, self._other_ports, self._totals)
        _price(self._totals, shard.min_inflow, shard.max_inflow, self.prices)
        self._totals[:, self._other_nodes] = of_fused_lanes
        _answer(
            inbox.values,
            shard.port_node,
            shard.port_sign,
            self._other_ports,
            self.prices,
            self.down,
        )

    def movement(self, upward: bool, last_sent: Floats, inbox: Inbox) -> Floats:
        """The change in the flow that the receiver would read off the message."""
        # A wave and its give stand for a flow at the price heard, and an offer and its price for
        # one at the give heard.
        change = (self.up if upward else self.down) - last_sent
        moved = np.abs(change[0] + self.shard.port_sign * change[1] * inbox.values[1])
        return moved / self.shard.flow_scale

    def start_from(self, flows: Floats, prices: Floats) -> None:
        port_prices = self._adopt(flows, prices)
        self.down[0], self.down[1] = flows, port_prices
        own = self._anchor.size
        self.up[0, :own] = (flows - self.shard.port_sign * port_prices * self.up[1])[:own]
        self._anchor[:] = self.up[0, :own].reshape(2, -1)
        self._recount()

    def memory(self) -> Memory:
        shard = self.shard
        _answer(
            self.up, shard.port_node, shard.port_sign, self._fused_ports, self.prices, self.down
        )
        return super().memory() | {"anchor": (Owner.LANE, self._anchor)}

    def restored(self) -> None:
        self._recount()

    def data_changed(self) -> None:
        self._read_data()

    def _recount(self) -> None:
        shard = self.shard
        self._totals[:] = 0
        _tally(self.up, shard.port_node, shard.port_sign, self._fused_ports, self._totals)

    def _set_give(self, give: Floats) -> None:
        self.up[1, : 2 * len(give)].reshape(2, -1)[:] = give
        self._recount()

    def _read_data(self) -> None:
        lanes, real = self.shard.lanes, self.shard.real
        optional = [values.any() for values in (lanes.quadratic, lanes.minimum)]
        # A mask of 0 makes the sweep reread the start of an array of zeros, not stream all of it.
        self._masks = tuple(np.uint64(2**63 - 1 if used else 0) for used in optional)
        data = (lanes.cost, lanes.quadratic, lanes.minimum, lanes.capacity)
        with np.errstate(over="ignore"):
            self._data: LaneData = tuple(
                values.astype(real, copy=False) if used else np.zeros(len(values), real)
                for values, used in zip(data, (True, *optional, True), strict=True)
            )

    def _reflect(self, inbox: Floats) -> None:
        """One update of the edge agents that are not fused."""
        fused = self._fused
        if fused < len(self.flows):
            _aim_by_inbox(fused, inbox, self.up, self._aim)
            self._other_lanes.respond(self._aim[fused:], self._give[fused:], self.flows[fused:])
            _send(fused, inbox, self._rates, self._data[1], self.flows, self.up, self._anchor)


LaneData = tuple[Floats, ...]
Rates = tuple[float, float, float]


@kernel
def _next_wave(
    flow: float, offer: float, rates: Rates, bend: float, wave: float, anchor: float
) -> tuple[float, float]:
    """`bend` is the lane's quadratic term times its give."""
    relaxation, pull, follow = rates
    pull *= most(single(0), single(1) - single(3) * bend)
    reflected = flow + flow - offer
    lag = anchor - reflected
    return wave + relaxation * (reflected + pull * lag - wave), anchor - follow * lag


@kernel
def _aim_by_prices(fused: int, port_node: Ints, prices: Floats, up: Floats, aim: Floats) -> None:
    count, wave, give = np.uint64(len(aim)), up[0], up[1]
    for e in range(np.uint64(fused)):
        gain = prices[port_node[e]] - prices[port_node[count + e]]
        aim[e] = 0.5 * (wave[e] + wave[count + e]) + gain * give[e]


@kernel
def _aim_by_inbox(first: int, inbox: Floats, up: Floats, aim: Floats) -> None:
    count, give = np.uint64(len(aim)), up[1]
    for e in range(np.uint64(first), count):
        gain = inbox[1, e] - inbox[1, count + e]
        aim[e] = 0.5 * (inbox[0, e] + inbox[0, count + e] + gain * give[e])


@kernel
def _send(
    first: int,
    inbox: Floats,
    rates: Floats,
    quadratic: Floats,
    flows: Floats,
    up: Floats,
    anchor: Floats,
) -> None:
    count = len(flows)
    flows, give, quadratic = flows[first:], up[1][first:count], quadratic[first:]
    for end, sign in ((0, 1.0), (1, -1.0)):
        ports = slice(end * count + first, (end + 1) * count)
        offered, price, waves, anchors = (
            inbox[0][ports],
            inbox[1][ports],
            up[0][ports],
            anchor[end][first:],
        )
        for e in range(len(flows)):
            offer, own = (
                offered[e] + sign * price[e] * give[e],
                (rates[0, e], rates[1, e], rates[2, e]),
            )
            bend = quadratic[e] * give[e]
            waves[e], anchors[e] = _next_wave(flows[e], offer, own, bend, waves[e], anchors[e])


@kernel
def _sweep(
    fused: int,
    solving: bool,
    lanes: LaneData,
    port_node: Ints,
    prices: Floats,
    rates: Rates,
    flows: Floats,
    up: Floats,
    anchor: Floats,
    inflow: Floats,
    masks: tuple[np.uint64, ...],
) -> None:
    """The node's answer, the lane's update and the node's next sum, in one pass over memory.

    Indices are unsigned and each inner loop touches few arrays, or it would not be vectorised.
    """
    cost, quadratic, minimum, capacity = lanes
    target, source = port_node, port_node[len(flows) :]
    to_target, to_source, give = up[0], up[0][len(flows) :], up[1]
    at_target, at_source = anchor[0], anchor[1]
    inflow[:] = 0.0
    from_target, from_source = np.empty(CHUNK, flows.dtype), np.empty(CHUNK, flows.dtype)
    bend = np.empty(CHUNK, flows.dtype)
    for start in range(np.uint64(0), np.uint64(fused), np.uint64(CHUNK)):
        size = min(np.uint64(fused) - start, np.uint64(CHUNK))
        curved, floored = start & masks[0], start & masks[1]
        for k in range(size):
            from_target[k], from_source[k] = prices[target[start + k]], prices[source[start + k]]
        for k in range(size):
            e = start + k
            from_target[k] = to_target[e] + single(2) * from_target[k] * give[e]
            from_source[k] = to_source[e] - single(2) * from_source[k] * give[e]
        for k in range(size):
            bend[k] = quadratic[curved + k] * give[start + k]
        for k in range(size if solving else np.uint64(0)):
            e, aim = start + k, single(0.5) * (from_target[k] + from_source[k])
            flows[e] = response(
                cost[e], quadratic[curved + k], minimum[floored + k], capacity[e], aim, give[e]
            )
        for k in range(size):
            e = start + k
            to_target[e], at_target[e] = _next_wave(
                flows[e], from_target[k], rates, bend[k], to_target[e], at_target[e]
            )
        for k in range(size):
            e = start + k
            to_source[e], at_source[e] = _next_wave(
                flows[e], from_source[k], rates, bend[k], to_source[e], at_source[e]
            )
        for k in range(size):
            e = start + k
            inflow[target[e]] += to_target[e]
            inflow[source[e]] -= to_source[e]


@kernel
def _tally(inbox: Floats, port_node: Ints, port_sign: Ints, ranges: Ints, totals: Floats) -> None:
    for start, stop in ranges:
        node, sign = port_node[start:stop], port_sign[start:stop]
        wave, give = inbox[0][start:stop], inbox[1][start:stop]
        for port in range(len(node)):
            totals[0, node[port]] += sign[port] * wave[port]
            totals[1, node[port]] += give[port]


@kernel
def _price(totals: Floats, lo: Floats, hi: Floats, prices: Floats) -> None:
    inflow, give = totals[0], totals[1]
    for i in range(len(prices)):
        missing = clip(inflow[i], lo[i], hi[i]) - inflow[i]
        # A node that has heard from no lane yet keeps its price.
        new, old = missing / give[i], prices[i]
        prices[i] = new if give[i] > 0 else old


@kernel
def _answer(
    inbox: Floats, port_node: Ints, port_sign: Ints, ranges: Ints, prices: Floats, down: Floats
) -> None:
    for start, stop in ranges:
        node, sign = port_node[start:stop], port_sign[start:stop]
        wave, give = inbox[0][start:stop], inbox[1][start:stop]
        offered, price = down[0][start:stop], down[1][start:stop]
        for port in range(len(node)):
            if node[port] < len(prices):
                price[port] = prices[node[port]]
                offered[port] = wave[port] + sign[port] * price[port] * give[port]
