"""Which rows the regions share, and which runs share rows in place of cutting lanes."""

from collections.abc import Mapping, Sequence

import numpy as np

from dapd_ray.algorithms.block import SharedRows
from dapd_ray.algorithms.registry import algorithm_of, has_barrier
from dapd_ray.problem.problem import Problem
from dapd_ray.runtime.faults.conditions import Conditions
from dapd_ray.support.numerics.arrays import Ints, kernel, unsigned
from dapd_ray.support.settings import Settings


def uses_mirrors(settings: Settings) -> bool:
    """Other methods, and whatever befalls single agents or messages, need the lanes' own links."""
    conditions = Conditions(settings)
    one_by_one = (
        (conditions.links_fail and settings.scope == "message")
        or conditions.agents_sleep
        or settings.event_triggered
    )
    return algorithm_of(settings).takes_mirrors and not (one_by_one or has_barrier(settings))


def mirrored_nodes(problem: Problem, lanes: Sequence[Ints], node_host: Ints) -> list[Ints]:
    """For each region, the nodes of other regions that its lanes enter, in rising order."""
    ends = unsigned(problem.target), unsigned(problem.source)
    mirrored: list[Ints] = []
    for region, own in enumerate(lanes):
        is_foreign = _foreign_ends(unsigned(own), *ends, node_host, region)
        nodes = problem.coefficients.of_lanes(own, problem.lane_count)[0].node
        is_foreign[nodes] = node_host[nodes] != region
        mirrored.append(np.flatnonzero(is_foreign).astype(np.int32))
    return mirrored


def shared_rows(by_peer: Mapping[int, Ints], first_mirror: int) -> SharedRows | None:
    """`by_peer` has the region's own numbers of the rows, in an order that the peer has too."""
    peers = sorted(peer for peer, nodes in by_peer.items() if len(nodes))
    if not peers:
        return None
    # A header stands for no row, and repeats the first so that every slot can be looked up.
    slots = [np.r_[by_peer[peer][:1], by_peer[peer]] for peer in peers]
    return SharedRows(
        peers=tuple(peers),
        starts=np.cumsum([0, *map(len, slots)]),
        nodes=np.concatenate(slots).astype(np.uint32),
        first_mirror=first_mirror,
    )


@kernel
def _foreign_ends(lanes: Ints, target: Ints, source: Ints, node_host: Ints, region: int) -> Ints:
    is_used = np.zeros(len(node_host), np.bool_)
    for lane in lanes:
        is_used[target[lane]] = True
        is_used[source[lane]] = True
    return is_used & (node_host != region)
