"""The agents' memory, for one block or for the whole network."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import median_low

import numpy as np

from dapd_ray.algorithms.block import Memory, Owner
from dapd_ray.problem.problem import Problem
from dapd_ray.runtime.assignment import Members
from dapd_ray.runtime.faults.traffic import Traffic
from dapd_ray.support.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class State:
    tick: int
    traffic: Traffic
    memory: Memory


@dataclass(frozen=True)
class WarmStart:
    """A point to start near, with the counts of the run so far if it is one that goes on."""

    flows: Floats
    prices: Floats
    tick: int = 0
    traffic: Traffic = field(default_factory=Traffic)
    # Each node's stock and backorders, while the point is still in the user's terms.
    stocks: Floats | None = None


Start = State | WarmStart


def columns(problem: Problem, owner: Owner) -> int:
    sizes = {Owner.LANE: problem.lane_count, Owner.NODE: problem.node_count}
    return sizes.get(owner, 2 * problem.lane_count)


def merge(problem: Problem, members: Sequence[Members], states: Sequence[State]) -> State:
    """One state in the network's own order, whatever the layout was."""
    memory = {
        name: (owner, np.zeros((*array.shape[:-1], columns(problem, owner))))
        for name, (owner, array) in states[0].memory.items()
    }
    port_node = np.concatenate([problem.target, problem.source])
    for block, state in zip(members, states, strict=True):
        places = _places(problem, block)
        ports = places[Owner.LANE_PORT]
        hosted = np.zeros(problem.node_count, bool)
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


def share_of(problem: Problem, whole: Start, block: Members, first: bool) -> Start:
    """One block's part of a start. The first block carries the counts so far."""
    if isinstance(whole, State):
        places = _places(problem, block)
        memory = {
            name: (owner, array[..., places[owner]])
            for name, (owner, array) in whole.memory.items()
        }
        whole = replace(whole, memory=memory)
    return whole if first else replace(whole, traffic=Traffic())


def _places(problem: Problem, block: Members) -> dict[Owner, Ints]:
    ports = block.ports(problem.lane_count)
    return {
        Owner.LANE: block.lanes,
        Owner.NODE: block.nodes,
        Owner.LANE_PORT: ports,
        Owner.NODE_PORT: ports,
    }
