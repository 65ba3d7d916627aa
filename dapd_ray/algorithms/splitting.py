"""Douglas–Rachford splitting as messages: the steps that `dapd-dr` and `admm` share.

Each lane has a *give* g = 1/ρ, and σ is +1 at its target port and −1 at its source port.

    edge agent:   z = y + σ·λ·g on each port, from the last (y, λ) received there
                  x = argmin cost(x) + (x − mean z)²/g   within its limits
                  m = 2x − z;   w ← w + θ·(m + ε·(a − m) − w);   a ← a + η·(m − a)
                  send (w, g)
    node agent:   h = Σ σ·w;   λ = (clip(h, lo, hi) − h) / Σ g
                  send (y = w + σ·λ·g, λ)

The *wave* w is a flow and a price in one number. The *anchor* a is its slow average, and the
pull ε towards it damps oscillation. With ε = 0 this is relaxed ADMM. A message is whole state,
and carries the g that it was made with, so loss, delay or a changed g never move a fixed point.
"""

import numpy as np

from dapd_ray._arrays import Floats, Ints, kernel
from dapd_ray.algorithms.base import Algorithm, Memory, Owner, Shard
from dapd_ray.network.lanes import response
from dapd_ray.settings import Settings

# Lanes a pass, so that the loops of a fused sweep share the first-level cache.
_CHUNK = 256


class Splitting(Algorithm):
    def __init__(self, shard: Shard, settings: Settings, direct: bool) -> None:
        super().__init__(shard, settings, direct)
        count = len(self.flows)
        self._give = self.up[1, :count]
        self._anchor = np.zeros((2, count))
        # Lanes before this one read their nodes' prices in place, in one fused sweep.
        self._fused = shard.inner if direct and shard.lanes.plain else 0
        self._messaging_lanes = shard.lanes[self._fused :] if self._fused else shard.lanes
        self._aim = np.zeros(count - self._fused)
        self._scratch = np.zeros((4, _CHUNK))
        # Σ σw and Σ g at each node; the last column takes the ports of nodes hosted elsewhere.
        self._totals = np.zeros((2, len(self.prices) + 1))
        self._fused_totals = np.zeros_like(self._totals)
        self._fused_ports = np.array([[0, self._fused], [count, count + self._fused]])
        self._other_ports = np.array(
            [[self._fused, count], [count + self._fused, len(shard.port_node)]]
        )

    @staticmethod
    def message_width(network_nodes: int) -> int:
        return 2

    def step_nodes(self, inbox: Floats) -> None:
        shard = self.shard
        self._totals[:] = self._fused_totals
        _tally(inbox, shard.port_node, shard.port_sign, self._other_ports, self._totals)
        _price(self._totals, shard.min_inflow, shard.max_inflow, self.prices)
        _answer(inbox, shard.port_node, shard.port_sign, self._other_ports, self.prices, self.down)

    def start_from(self, flows: Floats, prices: Floats) -> None:
        port_prices = self._adopt(flows, prices)
        self.down[0], self.down[1] = flows, port_prices
        own = self._anchor.size
        self.up[0, :own] = (flows - self.shard.port_sign * port_prices * self.up[1])[:own]
        self._anchor[:] = self.up[0, :own].reshape(2, -1)
        self.restored()

    def memory(self) -> Memory:
        shard = self.shard
        _answer(
            self.up, shard.port_node, shard.port_sign, self._fused_ports, self.prices, self.down
        )
        return super().memory() | {"anchor": (Owner.LANE, self._anchor)}

    def restored(self) -> None:
        shard = self.shard
        self._fused_totals[:] = 0
        _tally(self.up, shard.port_node, shard.port_sign, self._fused_ports, self._fused_totals)

    def _set_give(self, give: Floats) -> None:
        self.up[1, : 2 * len(give)] = np.tile(give, 2)
        self.restored()

    def _reflect(self, inbox: Floats, relaxation: float, pull: float, follow: float) -> None:
        """One update of every edge agent, with θ, ε and η."""
        fused, lanes, rates = self._fused, self.shard.lanes, (relaxation, pull, follow)
        if fused:
            data = (lanes.cost, lanes.quadratic, lanes.minimum, lanes.capacity)
            _sweep(
                fused,
                data,
                self.shard.port_node,
                self.prices,
                rates,
                self.flows,
                self.up,
                self._anchor,
                self._fused_totals[0],
                self._scratch,
            )
        if len(self._aim):
            _take_aim(fused, inbox, self._give, self._aim)
            self._messaging_lanes.respond(self._aim, self._give[fused:], self.flows[fused:])
            _send(fused, inbox, rates, self.flows, self.up, self._anchor)


Rates = tuple[float, float, float]


@kernel
def _make_waves(
    flows: Floats, offers: Floats, rates: Rates, waves: Floats, anchors: Floats
) -> None:
    relaxation, pull, follow = rates
    for e in range(len(flows)):
        reflected = 2 * flows[e] - offers[e]
        lag = anchors[e] - reflected
        anchors[e] -= follow * lag
        waves[e] += relaxation * (reflected + pull * lag - waves[e])


@kernel
def _take_aim(first: int, inbox: Floats, give: Floats, aim: Floats) -> None:
    count = len(give)
    at_target, at_source = inbox[:, first:count], inbox[:, count + first : 2 * count]
    give = give[first:]
    for e in range(len(aim)):
        gain = at_target[1, e] - at_source[1, e]
        aim[e] = 0.5 * (at_target[0, e] + at_source[0, e] + gain * give[e])


@kernel
def _send(
    first: int, inbox: Floats, rates: Rates, flows: Floats, up: Floats, anchor: Floats
) -> None:
    count = len(flows)
    scratch = np.empty(_CHUNK)
    for end, sign in ((0, 1.0), (1, -1.0)):
        for start in range(first, count, _CHUNK):
            stop = min(start + _CHUNK, count)
            ports = slice(end * count + start, end * count + stop)
            offered, price, give = inbox[0][ports], inbox[1][ports], up[1][start:stop]
            for e in range(stop - start):
                scratch[e] = offered[e] + sign * price[e] * give[e]
            _make_waves(flows[start:stop], scratch, rates, up[0][ports], anchor[end][start:stop])


@kernel
def _sweep(
    fused: int,
    lanes: tuple[Floats, Floats, Floats, Floats],
    port_node: Ints,
    prices: Floats,
    rates: Rates,
    flows: Floats,
    up: Floats,
    anchor: Floats,
    inflow: Floats,
    scratch: Floats,
) -> None:
    """The node's answer, the lane's update and the node's next sum, in one pass over memory.

    Each inner loop touches few arrays, since the compiler vectorises only such loops.
    """
    count = len(flows)
    at_target, at_source = scratch[0], scratch[1]
    inflow[:] = 0.0
    for start in range(0, fused, _CHUNK):
        size = min(_CHUNK, fused - start)
        here, there = slice(start, start + size), slice(count + start, count + start + size)
        target, source = port_node[here], port_node[there]
        to_target, to_source, give, flow = up[0][here], up[0][there], up[1][here], flows[here]
        cost, quadratic = lanes[0][here], lanes[1][here]
        minimum, capacity = lanes[2][here], lanes[3][here]
        for e in range(size):
            at_target[e] = to_target[e] + 2 * prices[target[e]] * give[e]
            at_source[e] = to_source[e] - 2 * prices[source[e]] * give[e]
        for e in range(size):
            aim = 0.5 * (at_target[e] + at_source[e])
            flow[e] = response(cost[e], quadratic[e], minimum[e], capacity[e], aim, give[e])
        _make_waves(flow, at_target, rates, to_target, anchor[0][here])
        _make_waves(flow, at_source, rates, to_source, anchor[1][here])
        for e in range(size):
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
        missing = min(max(inflow[i], lo[i]), hi[i]) - inflow[i]
        # A node that has heard from no lane yet keeps its price.
        prices[i] = missing / give[i] if give[i] > 0 else prices[i]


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
