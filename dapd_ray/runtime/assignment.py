"""The piece of a network that one block is given."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from numpy.lib.stride_tricks import as_strided

from dapd_ray.algorithms.block import LocalProblem
from dapd_ray.runtime.faults.models import Links
from dapd_ray.runtime.watch import Watch
from dapd_ray.support.numerics.arrays import Array, Bools, Floats, Ints

_T = TypeVar("_T")


@dataclass(frozen=True)
class Members:
    """Where a block's agents and ports stand in the whole network."""

    lanes: Ints
    nodes: Ints
    # Ports at its nodes of lanes hosted elsewhere.
    foreign_ports: Ints
    # Its lanes from this one on are cut: they have an end in another block.
    inner: int
    # Its nodes, by local number, at which a cut lane ends or which it shares. Mirrors come last.
    border: Ints
    # The nodes of other blocks that it has mirrors of. Their local numbers follow its own nodes'.
    mirrors: Ints
    # Its lanes' ports beyond their two ends.
    further_ports: Ints

    @property
    def nodes_and_mirrors(self) -> Ints:
        return np.r_[self.nodes, self.mirrors] if len(self.mirrors) else self.nodes

    def ports(self, network_lanes: int) -> Ints:
        ends = self.lanes, self.lanes + network_lanes
        return np.concatenate([*ends, self.further_ports, self.foreign_ports])


@dataclass(frozen=True, kw_only=True)
class Assignment:
    index: int
    members: Members
    local: LocalProblem
    implied_capacity: Floats
    # The ports that it shares with each other block, in an order that both agree on: those of
    # its lanes, and those at its nodes.
    lane_routes: dict[int, Ints]
    node_routes: dict[int, Ints]
    # Ports at nodes that take no part, if there are such.
    silent: Bools | None
    # One entry a port, if links can fail.
    links: Links | None
    network_lanes: int
    may_round: bool
    # Whether the whole problem does.
    conserves: bool
    watch: Watch | None = None

    @property
    def peers(self) -> list[int]:
        shared = self.local.shared
        return sorted({*self.lane_routes, *self.node_routes, *(shared.peers if shared else ())})

    def copy(self) -> "Assignment":
        """With arrays of its own, to change: these may be the network's, or Ray's and read-only."""
        return _with_each_array(self, np.copy)

    def read_only(self) -> "Assignment":
        """With the same memory, which is served by the same kernels wherever it came from."""
        return _with_each_array(self, partial(as_strided, writeable=False))


def _with_each_array(value: _T, convert: Callable[[Array], Array]) -> _T:
    converted: Any = value
    if isinstance(value, np.ndarray):
        converted = convert(value)
    elif isinstance(value, dict):
        converted = {key: _with_each_array(entry, convert) for key, entry in value.items()}
    elif is_dataclass(value) and not isinstance(value, type):
        parts = {part.name: getattr(value, part.name) for part in fields(value)}
        converted = replace(value, **_with_each_array(parts, convert))
    return cast(_T, converted)


def bundle_links(senders: Ints, receivers: Ints, blocks: int) -> Links:
    ids = 2 * (senders.astype(np.uint32) * blocks + receivers.astype(np.uint32))
    return Links(ids, (senders + receivers) % 2 == 1)


def downward(links: Links) -> Links:
    return replace(links, ids=links.ids + 1)
