"""Agents that skip ticks. All step, and the sleepers are undone, so no algorithm knows of it."""

from collections.abc import Callable

import numpy as np

from dapd_ray._arrays import Bools, Ints
from dapd_ray.algorithms.base import Algorithm, Owner
from dapd_ray.engines.assignment import Assignment


def agent_ids(assignment: Assignment) -> dict[Owner, Ints]:
    """The identities by which a block's agents draw their sleep."""
    shard = assignment.shard
    return {
        Owner.LANE: shard.lanes.sharing.group if shard.lanes.sharing else shard.lane_ids,
        Owner.NODE: shard.node_ids + np.uint32(assignment.network_lanes),
    }


def step_the_awake(
    algorithm: Algorithm, step: Callable[[], None], side: Owner, asleep: Bools
) -> Bools:
    """Returns the ports of those that slept."""
    port_node = algorithm.shard.port_node
    if side is Owner.LANE:
        quiet = np.concatenate([asleep, asleep, np.zeros(len(port_node) - 2 * len(asleep), bool)])
    else:
        quiet = np.append(asleep, False)[port_node]
    sleepers: dict[str, Ints] = {
        side: np.flatnonzero(asleep),
        f"{side}_port": np.flatnonzero(quiet),
    }
    before = [
        (array, sleepers[owner], array[..., sleepers[owner]])
        for owner, array in algorithm.memory().values()
        if owner in sleepers
    ]
    step()
    for array, columns, values in before:
        array[..., columns] = values
    return quiet
