"""DAPD-SCO: Algorithms 1 and 2 of the paper.

    edge agent:   x ← clip(x − α_k·(cost + quadratic·x − λ̃_target + λ̃_source), minimum, capacity)
    node agent:   h = Σ σ·x̃;   λ ← λ + β_k·(clip(h − λ/β_k, lo, hi) − h)

A tilde marks the last value received, however old. The paper's circular buffer is only ever
read at its newest entry, so the inbox is that buffer. For a retailer (lo = d, hi = ∞) the node's
update is the paper's λ ← [λ + β_k·(d − h)]₊. In the paper's LP no other node has a price.

With coefficients, a column's λ̃_target − λ̃_source is Σ a·λ̃ over its ports, and h = Σ a·x̃.
"""

from dataclasses import replace

import numpy as np

from dapd_ray.algorithms.block import Averaging, Inbox, LocalProblem
from dapd_ray.problem.matrix import Matrix
from dapd_ray.support.numerics.arrays import Floats, Ints, kernel
from dapd_ray.support.numerics.draws import stream, uniform
from dapd_ray.support.settings import Settings


class Dapd(Averaging):
    simultaneous = True
    talks_to_free_nodes = False
    takes_coefficients = True

    def __init__(self, local: LocalProblem, settings: Settings, direct: bool) -> None:
        super().__init__(local, settings, direct)
        self.data_changed()
        self._ports = _with_a_row_for_each_port(local.matrix)
        self._inflow = np.zeros(len(self.prices) + 1)
        if settings.start == "random":
            self.flows[:] = 2 * uniform(stream(settings.seed, "start"), local.lane_ids, 0) - 1
        local.lanes.project(self.flows, self._alpha)

    def step_lanes(self, inbox: Inbox) -> None:
        lanes = self.local.lanes
        steps = self._steps(self._alpha, self._flow_sum)
        gain = self._ports.gains(inbox.values[0])
        self.flows -= steps * (lanes.marginal_cost(self.flows) - gain)
        lanes.project(self.flows, steps)
        self._record(self._flow_sum, self.flows)
        own = slice(self._ports.rows)
        self.up[0, own] = self._ports.inflow(self.flows) * self.local.port_sign[own]

    def step_nodes(self, inbox: Inbox) -> None:
        local = self.local
        steps = self._steps(self._beta, self._price_sum)
        _aggregate(inbox.values[0], local.port_node, local.port_sign, self._inflow)
        _ascend(self._inflow, local.min_inflow, local.max_inflow, steps, self.prices)
        self._record(self._price_sum, self.prices)
        _broadcast(self.prices, local.port_node, self.down[0])

    def data_changed(self) -> None:
        lane_weights, node_weights = _step_weights(self.local, self.settings)
        self._alpha = self.settings.alpha * lane_weights
        self._beta = self.settings.beta * node_weights

    def start_from(self, flows: Floats, prices: Floats) -> None:
        self.up[0], self.down[0] = self._adopt(flows, prices)


class SyncPd(Dapd):
    """The same steps, with a barrier after each, so that no value is ever stale."""

    barrier = True


def _with_a_row_for_each_port(matrix: Matrix) -> Matrix:
    count = matrix.columns
    ports = np.arange(matrix.port_count, dtype=np.uint32)
    coefficients = replace(matrix.coefficients, node=ports[2 * count :].view(np.int32))
    return Matrix(ports[:count], ports[count : 2 * count], len(ports), coefficients)


def _step_weights(local: LocalProblem, settings: Settings) -> tuple[Floats, Floats]:
    if local.node_span is not None:
        # A node without lanes has no span, and any weight will do for it.
        node_span = np.where(local.node_span > 0, local.node_span, 1.0)
        return local.span / local.price_scale, local.price_scale / node_span
    spread = 2.0 if settings.step_weights == "random" else 1.0
    lanes = uniform(stream(settings.seed, "lane weights"), local.lane_ids, 0)
    nodes = uniform(stream(settings.seed, "node weights"), local.node_ids, 0)
    return spread ** (2 * lanes - 1), spread ** (2 * nodes - 1)


@kernel
def ascended(price: float, inflow: float, lo: float, hi: float, step: float) -> float:
    """The node's update, written so that a slack node's price is exactly zero."""
    return max(price + step * (lo - inflow), 0.0) + min(price + step * (hi - inflow), 0.0)


@kernel
def _aggregate(flows: Floats, port_node: Ints, port_sign: Ints, inflow: Floats) -> None:
    inflow[:] = 0.0
    for port in range(len(flows)):
        inflow[port_node[port]] += port_sign[port] * flows[port]


@kernel
def _ascend(inflow: Floats, lo: Floats, hi: Floats, steps: Floats, prices: Floats) -> None:
    for i in range(len(prices)):
        prices[i] = ascended(prices[i], inflow[i], lo[i], hi[i], steps[i])


@kernel
def _broadcast(prices: Floats, port_node: Ints, down: Floats) -> None:
    for port in range(len(down)):
        if port_node[port] < len(prices):
            down[port] = prices[port_node[port]]
