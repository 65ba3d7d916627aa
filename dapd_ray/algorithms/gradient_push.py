"""Gradient-push, a baseline: push-sum on the dual problem, with running sums.

Every agent holds a mass v, with one entry for each node of the network, and a weight w. Its
estimate of all prices is v/w. In one update, an agent with n ports

    takes in     (v, w) += (the running sum last received − the one before) on each port
    steps        v += α_k · (the gradient of its own term of the dual, at v/w)
    pushes       (v, w) /= n + 1, and adds that share to the running sum it sends on each port

A lost message is made good by the next, so no mass is lost and loss does not bias the result.
A lane's gradient is ∓x at its ends, with x its best flow at its own estimate. A node's term is
not smooth, so it takes a proximal step. Each message has one number a node, which limits size.
"""

from dataclasses import replace

import numpy as np

from dapd_ray.algorithms.block import Averaging, Holder, Inbox, LocalProblem, Memory
from dapd_ray.algorithms.dapd import ascended
from dapd_ray.problem.graph import Sized
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Floats, Ints, kernel
from dapd_ray.support.settings import Settings

# A long silence leaves an agent with no weight, and so no estimate. It then keeps its last one.
_LEAST_WEIGHT = 1e-3

# It holds 2 × lanes × nodes numbers, several times over.
MAX_SIZE = 2_000_000


class GradientPush(Averaging):
    def __init__(self, local: LocalProblem, settings: Settings, direct: bool) -> None:
        super().__init__(local, settings, direct)
        width = len(self.up)
        count = len(self.flows)
        self._lane_mass = np.zeros((width, count))
        self._node_mass = np.zeros((width, len(self.prices)))
        self._lane_mass[-1] = self._node_mass[-1] = 1
        self._taken_by_lanes = np.zeros_like(self.down)
        self._taken_by_nodes = np.zeros_like(self.up)
        foreign = len(local.port_node) - 2 * count
        self._port_lane = np.r_[np.tile(np.arange(count), 2), [count] * foreign].astype(np.uint32)
        self._lane_shares = np.full(count, 3.0)
        ports = np.bincount(local.port_node, minlength=len(self.prices) + 1)
        self._node_shares = ports[:-1].astype(np.float64) + 1
        self._lane_alpha = np.full(count, settings.alpha)
        self._node_alpha = np.full(len(self.prices), settings.alpha)

    @classmethod
    def message_width(cls, network_nodes: int) -> int:
        return network_nodes + 1

    @classmethod
    def check_size(cls, network: Sized) -> None:
        size = network.lane_count * network.node_count
        if size > MAX_SIZE:
            raise InputError(
                f"gradient-push sends every node's price on every link, so lanes × nodes may be at "
                f"most {MAX_SIZE:,}; {network.name} has {size:,}"
            )

    def step_lanes(self, inbox: Inbox) -> None:
        local = self.local
        mass = self._lane_mass
        lanes = self.local.lanes
        _take_in(inbox.values, self._port_lane, self._taken_by_lanes, mass)
        bounded = replace(
            lanes, capacity=np.minimum(lanes.capacity, lanes.minimum + 2 * local.span)
        )
        best = bounded.best_flows(_estimated_gain(mass, local.ends))
        _step_lanes(
            best, local.ends, self._steps(self._lane_alpha, self._flow_sum), self.flows, mass
        )
        self._record(self._flow_sum, self.flows)
        _push(self._port_lane, self._lane_shares, mass, self.up)

    def step_nodes(self, inbox: Inbox) -> None:
        local = self.local
        mass = self._node_mass
        _take_in(inbox.values, local.port_node, self._taken_by_nodes, mass)
        steps = self._steps(self._node_alpha, self._price_sum)
        _step_nodes(local.node_ids, local.min_inflow, local.max_inflow, steps, self.prices, mass)
        self._record(self._price_sum, self.prices)
        _push(local.port_node, self._node_shares, mass, self.down)

    def start_from(self, flows: Floats, prices: Floats) -> None:
        self._adopt(flows, prices)
        self._lane_mass[:-1] = self._node_mass[:-1] = prices[:, None]

    def memory(self) -> Memory:
        return super().memory() | {
            "lane_mass": (Holder.LANE, self._lane_mass),
            "node_mass": (Holder.NODE, self._node_mass),
            "taken_by_lanes": (Holder.LANE_PORT, self._taken_by_lanes),
            "taken_by_nodes": (Holder.NODE_PORT, self._taken_by_nodes),
        }


@kernel
def _take_in(inbox: Floats, port_agent: Ints, taken: Floats, mass: Floats) -> None:
    for row in range(len(mass)):
        for port in range(len(port_agent)):
            if port_agent[port] < mass.shape[1]:
                mass[row, port_agent[port]] += inbox[row, port] - taken[row, port]
                taken[row, port] = inbox[row, port]


@kernel
def _push(port_agent: Ints, shares: Floats, mass: Floats, running_sums: Floats) -> None:
    for row in range(len(mass)):
        for agent in range(len(shares)):
            mass[row, agent] /= shares[agent]
        for port in range(len(port_agent)):
            if port_agent[port] < len(shares):
                running_sums[row, port] += mass[row, port_agent[port]]


@kernel
def _estimated_gain(mass: Floats, ends: Ints) -> Floats:
    gain = np.zeros(mass.shape[1])
    for e in range(len(gain)):
        gain[e] = (mass[ends[0, e], e] - mass[ends[1, e], e]) / max(mass[-1, e], _LEAST_WEIGHT)
    return gain


@kernel
def _step_lanes(best: Floats, ends: Ints, steps: Floats, flows: Floats, mass: Floats) -> None:
    for e in range(len(flows)):
        if mass[-1, e] >= _LEAST_WEIGHT:
            flows[e] = best[e]
        mass[ends[0, e], e] -= steps[e] * flows[e]
        mass[ends[1, e], e] += steps[e] * flows[e]


@kernel
def _step_nodes(
    node_ids: Ints, lo: Floats, hi: Floats, steps: Floats, prices: Floats, mass: Floats
) -> None:
    for i in range(len(prices)):
        own = node_ids[i]
        if mass[-1, i] >= _LEAST_WEIGHT:
            prices[i] = mass[own, i] / mass[-1, i]
        mass[own, i] = ascended(mass[own, i], 0.0, lo[i], hi[i], steps[i])
