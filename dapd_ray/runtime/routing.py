"""How a block's messages must travel under a run's settings."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from dapd_ray.algorithms.registry import algorithm_of, has_barrier
from dapd_ray.runtime.assignment import Assignment
from dapd_ray.runtime.faults.conditions import Conditions
from dapd_ray.support.numerics.arrays import Bools, Ints
from dapd_ray.support.settings import Settings


class Path(Enum):
    """How a message goes between a lane and a node of the same block."""

    # Its link cannot fail, so it is read where it was written, or is never made at all.
    DIRECT = auto()
    # All the block's lanes are inner ones and their messages share one fate, by a `BundleLine`.
    BUNDLE_LINE = auto()
    # Each waits on its own in a `Mailbox`.
    MAILBOX = auto()


class Fates(Enum):
    """Who draws whether a message is delayed or lost."""

    # Nothing befalls any.
    NOBODY = auto()
    # The sender pays for repeating it until it arrives.
    BARRIER = auto()
    # The channel does, for each bundle between blocks.
    CHANNEL = auto()
    # The same, and the block does for the bundles that it sends to itself.
    BLOCK_AND_CHANNEL = auto()
    # The sender does, for each message.
    SENDER = auto()

    @property
    def are_drawn_in_block(self) -> bool:
        return self in (Fates.BLOCK_AND_CHANNEL, Fates.SENDER)


@dataclass(frozen=True, kw_only=True)
class Routing:
    conditions: Conditions
    path: Path
    fates: Fates
    # The ports of its lanes that end at its own nodes.
    inside: Bools
    # Whether anything can befall the messages between its own lanes and nodes.
    fails_inside: bool
    sleeps: bool
    # Whether some ports stay quiet in some ticks.
    skips: bool
    # The most ticks that a mailbox must hold a message.
    longest_delay: int

    @staticmethod
    def of(assignment: Assignment, settings: Settings) -> "Routing":
        local = assignment.local
        kind = algorithm_of(settings)
        conditions = Conditions(settings)
        inside = local.port_node[: local.own_ports] < len(local.node_ids)
        if assignment.silent is not None:
            inside &= ~assignment.silent[: len(inside)]
        fates = _fates(settings, conditions, inside)
        sleeps = conditions.agents_sleep and fates is not Fates.BARRIER
        skips = sleeps or settings.event_triggered
        may_fuse = fates is Fates.BLOCK_AND_CHANNEL and kind.fuses_bundles and not skips
        if not (fates.are_drawn_in_block or skips or kind.simultaneous):
            path = Path.DIRECT
        elif may_fuse and _inner_links_fare_alike(assignment):
            path = Path.BUNDLE_LINE
        else:
            path = Path.MAILBOX
        longest_delay = conditions.longest_delay(settings.max_ticks)
        return Routing(
            conditions=conditions,
            path=path,
            fates=fates,
            inside=inside,
            fails_inside=conditions.links_fail and settings.scope != "border",
            sleeps=sleeps,
            skips=skips,
            longest_delay=longest_delay if fates.are_drawn_in_block else 0,
        )

    @property
    def barrier(self) -> bool:
        return self.fates is Fates.BARRIER

    @property
    def fuses(self) -> bool:
        return self.path is not Path.MAILBOX

    @property
    def flawless(self) -> bool:
        """Whether nothing is to befall any message, and nobody waits for one."""
        return self.path is Path.DIRECT and self.fates is Fates.NOBODY

    @property
    def whole_bundles(self) -> bool:
        """Whether a newer bundle leaves nothing of worth in an older one."""
        return not (self.skips or self.fates is Fates.SENDER)

    def inside_ports(self) -> Ints:
        return np.flatnonzero(self.inside).astype(np.uint32)


def _fates(settings: Settings, conditions: Conditions, inside: Bools) -> Fates:
    if has_barrier(settings):
        return Fates.BARRIER
    if not conditions.links_fail:
        return Fates.NOBODY
    if settings.scope == "message":
        return Fates.SENDER
    talks_to_itself = settings.scope == "bundle" and inside.any()
    return Fates.BLOCK_AND_CHANNEL if talks_to_itself else Fates.CHANNEL


def _inner_links_fare_alike(assignment: Assignment) -> bool:
    links = assignment.links
    if assignment.lane_routes or assignment.node_routes or not (assignment.local.inner and links):
        return False
    return bool((links.ids == links.ids[0]).all() and not links.crosses_partition.any())
