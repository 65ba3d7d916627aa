"""Starting actors, spread over the cluster's nodes, or saying why they do not fit."""

import functools
import math
import time
from collections.abc import Sequence
from typing import Any

import ray
from ray.exceptions import RayActorError

from dapd_ray._errors import ClusterError
from dapd_ray.runtime.engine import Stop

# Actors mostly wait for messages, and a small network in the agents layout has dozens.
CPUS_PER_ACTOR = 0.1
_ACTORS_PER_CHANNEL = 4
_BYTES_PER_LANE = 250
# An actor that has its place may still be compiling kernels.
_START_SECONDS = 180


def channel_count(blocks: int) -> int:
    """Two blocks have one route, which one channel carries. More routes are always shared out."""
    return blocks - 1 if blocks <= 2 else max(2, math.ceil(blocks / _ACTORS_PER_CHANNEL))


def cpus_needed(blocks: int) -> float:
    return (blocks + channel_count(blocks)) * CPUS_PER_ACTOR


@functools.cache
def _remote(kind: type) -> Any:
    # Ray would otherwise keep a record of each of the hundreds of calls a second.
    options = {"max_restarts": -1, "scheduling_strategy": "SPREAD", "enable_task_events": False}
    return ray.remote(num_cpus=CPUS_PER_ACTOR, **options)(kind)


def start_actor(kind: type, *arguments: Any, lanes: int = 0) -> Any:
    return _remote(kind).options(memory=lanes * _BYTES_PER_LANE or None).remote(*arguments)


def await_actors(calls: Sequence[Any], lanes: int, patience: float, stop: Stop) -> list[Any]:
    """The answers to the actors' first calls, once the cluster has found room for them all."""
    begun = time.monotonic()
    while waiting := ray.wait(list(calls), num_returns=len(calls), timeout=0.2)[1]:
        if stop():
            raise KeyboardInterrupt
        waited = time.monotonic() - begun
        if waited > patience and (waited > _START_SECONDS or _is_full(lanes)):
            raise ClusterError(_too_small(len(calls), len(waiting), lanes, waited))
    try:
        return list(ray.get(list(calls)))
    except RayActorError as error:
        cause = str(error).strip().splitlines()[-1]
        raise ClusterError(
            f"an actor could not start. Is dapd-ray installed on every node? {cause}"
        ) from None


def _is_full(lanes: int) -> bool:
    if ray.cluster_resources().get("memory", 0) < lanes * _BYTES_PER_LANE:
        return True
    return bool(ray.available_resources().get("CPU", 0) < CPUS_PER_ACTOR / 2)


def _too_small(actors: int, waiting: int, lanes: int, waited: float) -> str:
    total = ray.cluster_resources()
    return (
        f"the cluster is too small or too busy: {waiting} of {actors} actors had not started after "
        f"{waited:.0f} s. They need {actors * CPUS_PER_ACTOR:.1f} CPUs and "
        f"{lanes * _BYTES_PER_LANE / 2**30:.2f} GiB; it has {total.get('CPU', 0):g} CPUs and "
        f"{total.get('memory', 0) / 2**30:.2f} GiB in all. Use fewer --actors, add nodes, or raise "
        "--cluster-wait for an autoscaler"
    )
