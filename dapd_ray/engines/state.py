"""The agents' memory, for one block or for the whole network."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

import numpy as np

from dapd_ray._arrays import Ints
from dapd_ray.algorithms.base import Memory, Owner
from dapd_ray.channel.traffic import Traffic
from dapd_ray.engines.assignment import Members
from dapd_ray.network.model import Network


@dataclass(frozen=True)
class State:
    tick: int
    traffic: Traffic
    memory: Memory


def columns(network: Network, owner: Owner) -> int:
    sizes = {Owner.LANE: network.lane_count, Owner.NODE: network.node_count}
    return sizes.get(owner, 2 * network.lane_count)


def merge(network: Network, members: Sequence[Members], states: Sequence[State]) -> State:
    """One state in the network's own order, whatever the layout was."""
    memory = {
        name: (owner, np.zeros((*array.shape[:-1], columns(network, owner))))
        for name, (owner, array) in states[0].memory.items()
    }
    port_node = np.concatenate([network.target, network.source])
    for block, state in zip(members, states, strict=True):
        places = _places(network, block)
        ports = places[Owner.LANE_PORT]
        hosted = np.zeros(network.node_count, bool)
        hosted[block.nodes] = True
        # A block also holds copies of what it received; only the sender's count.
        owned = {
            Owner.LANE_PORT: np.arange(len(ports)) < 2 * len(block.lanes),
            Owner.NODE_PORT: hosted[port_node[ports]],
        }
        for name, (owner, array) in state.memory.items():
            own = owned.get(owner, slice(None))
            memory[name][1][..., places[owner][own]] = array[..., own]
    traffic = Traffic.total(state.traffic for state in states)
    return State(median_low(state.tick for state in states), traffic, memory)


def share_of(network: Network, whole: State, block: Members, first: bool) -> State:
    """One block's part of a merged state. The first block carries the counts so far."""
    places = _places(network, block)
    memory = {
        name: (owner, array[..., places[owner]]) for name, (owner, array) in whole.memory.items()
    }
    return State(whole.tick, whole.traffic if first else Traffic(), memory)


def _places(network: Network, block: Members) -> dict[Owner, Ints]:
    ports = block.ports(network.lane_count)
    return {
        Owner.LANE: block.lanes,
        Owner.NODE: block.nodes,
        Owner.LANE_PORT: ports,
        Owner.NODE_PORT: ports,
    }
