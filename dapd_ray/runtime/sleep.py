"""Agents that skip ticks. All step, and the sleepers are undone, so no algorithm knows of it."""

from collections.abc import Callable

import numpy as np

from dapd_ray.algorithms.block import BlockAlgorithm, Holder
from dapd_ray.runtime.assignment import Assignment
from dapd_ray.support.numerics.arrays import Bools, Ints


def agent_ids(assignment: Assignment) -> dict[Holder, Ints]:
    """The identities by which a block's agents draw their sleep."""
    local = assignment.local
    return {
        Holder.LANE: local.lanes.sharing.group if local.lanes.sharing else local.lane_ids,
        Holder.NODE: local.node_ids + np.uint32(assignment.network_lanes),
    }


def step_the_awake(
    algorithm: BlockAlgorithm, step: Callable[[], None], side: Holder, asleep: Bools
) -> Bools:
    """Returns the ports of those that slept."""
    port_node = algorithm.local.port_node
    if side is Holder.LANE:
        own = asleep[algorithm.local.matrix.port_lanes()]
        quiet = np.pad(own, (0, len(port_node) - len(own)))
    else:
        quiet = np.append(asleep, False)[port_node]
    sleepers: dict[str, Ints] = {
        side: np.flatnonzero(asleep),
        f"{side}_port": np.flatnonzero(quiet),
    }
    before = [
        (array, sleepers[holder], array[..., sleepers[holder]])
        for holder, array in algorithm.memory().values()
        if holder in sleepers
    ]
    step()
    for array, columns, values in before:
        array[..., columns] = values
    return quiet
