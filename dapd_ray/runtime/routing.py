"""How a block's messages must travel under a run's settings."""

from dataclasses import dataclass

import numpy as np

from dapd_ray.algorithms.registry import algorithm_of, has_barrier
from dapd_ray.runtime.assignment import Assignment
from dapd_ray.runtime.faults.conditions import Conditions
from dapd_ray.runtime.faults.models import Links
from dapd_ray.support.numerics.arrays import Bools, Ints
from dapd_ray.support.settings import Settings


@dataclass(frozen=True)
class Routing:
    conditions: Conditions
    # The ports of its lanes that end at its own nodes, less those that `shared_link` serves.
    inside: Bools
    barrier: bool
    sleeps: bool
    # Whether each message has a fate of its own, rather than its bundle's.
    own_fates: bool
    # Whether the block itself draws any fates.
    faulty: bool
    # Whether some ports stay quiet in some ticks.
    skips: bool
    # The longest delay; None if links inside the block are perfect, and may be skipped.
    delay: int | None
    # Whether nothing is to befall any message, and nobody waits for one.
    flawless: bool
    # The one link up that stands for those of all inner lanes, if they fail together and are fused.
    shared_link: Links | None

    @staticmethod
    def of(assignment: Assignment, settings: Settings) -> "Routing":
        local = assignment.local
        kind = algorithm_of(settings)
        conditions = Conditions(settings)
        barrier = has_barrier(settings)
        inside = local.port_node[: 2 * len(local.lanes)] < len(local.node_ids)
        if assignment.silent is not None:
            inside &= ~assignment.silent[: len(inside)]
        sleeps = conditions.agents_sleep and not barrier
        own_fates = settings.scope == "message"
        faulty = (
            conditions.links_fail
            and not barrier
            and (own_fates or (settings.scope == "bundle" and bool(inside.any())))
        )
        skips = sleeps or settings.event_triggered
        direct = not (faulty or skips or kind.simultaneous)
        delay = None if direct else conditions.longest_delay(settings.max_ticks) * faulty
        flawless = direct and not (conditions.links_fail or barrier)
        shared = None
        if faulty and not (own_fates or skips) and kind.fuses_bundles and local.inner:
            assert assignment.links
            inner = np.zeros(len(assignment.links.ids), bool)
            inner[: len(inside)].reshape(2, -1)[:, : local.inner] = True
            links = assignment.links[inner]
            if (links.ids == links.ids[0]).all() and not links.crosses_partition.any():
                shared = links[np.arange(1)]
                inside = inside & ~inner[: len(inside)]
        return Routing(
            conditions, inside, barrier, sleeps, own_fates, faulty, skips, delay, flawless, shared
        )

    @property
    def direct(self) -> bool:
        return self.delay is None

    @property
    def fuses(self) -> bool:
        return self.direct or self.shared_link is not None

    @property
    def whole_bundles(self) -> bool:
        """Whether a newer bundle leaves nothing of worth in an older one."""
        return not (self.skips or (self.faulty and self.own_fates))

    def inside_ports(self) -> Ints:
        return np.flatnonzero(self.inside).astype(np.uint32)
