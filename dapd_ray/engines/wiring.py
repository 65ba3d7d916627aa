"""How a block's messages must travel under a run's settings, and the wires that carry them."""

from dataclasses import dataclass

import numpy as np

from dapd_ray._arrays import Bools, Ints
from dapd_ray.algorithms import ALGORITHMS
from dapd_ray.algorithms.base import Algorithm
from dapd_ray.channel.conditions import Conditions
from dapd_ray.channel.traffic import Traffic
from dapd_ray.engines.assignment import Assignment, downward
from dapd_ray.engines.wire import Wire
from dapd_ray.settings import Settings


@dataclass(frozen=True)
class Wiring:
    conditions: Conditions
    # The ports of its lanes that end at its own nodes.
    local: Bools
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

    @staticmethod
    def of(assignment: Assignment, settings: Settings) -> "Wiring":
        shard, kind = assignment.shard, ALGORITHMS[settings.algorithm]
        conditions = Conditions(settings)
        local = shard.port_node[: 2 * len(shard.lanes)] < len(shard.node_ids)
        if assignment.silent is not None:
            local &= ~assignment.silent[: len(local)]
        sleeps = conditions.agents_sleep and not kind.barrier
        own_fates = settings.scope == "message"
        faulty = conditions.links_fail and not kind.barrier and (own_fates or bool(local.any()))
        skips = sleeps or settings.event_triggered
        direct = not (faulty or skips or kind.simultaneous)
        delay = None if direct else conditions.longest_delay(settings.max_ticks) * faulty
        flawless = direct and not (conditions.links_fail or kind.barrier)
        return Wiring(conditions, local, sleeps, own_fates, faulty, skips, delay, flawless)

    @property
    def direct(self) -> bool:
        return self.delay is None

    @property
    def whole_bundles(self) -> bool:
        """Whether a newer bundle leaves nothing of worth in an older one."""
        return not (self.skips or (self.faulty and self.own_fates))

    def local_ports(self) -> Ints:
        return np.flatnonzero(self.local).astype(np.uint32)

    def wires(
        self, assignment: Assignment, algorithm: Algorithm, traffic: Traffic
    ) -> tuple[Wire, Wire]:
        """The wire up and the wire down."""
        up = assignment.links if self.faulty else None
        local = int(np.count_nonzero(self.local)) if self.direct else self.local_ports()
        lanes, nodes = assignment.lane_routes, assignment.node_routes
        shared = (self.conditions, self.delay, traffic)
        return (
            Wire(algorithm.up, local, lanes, nodes, up, *shared),
            Wire(
                algorithm.down, local, nodes, lanes, None if up is None else downward(up), *shared
            ),
        )


class Resending:
    """A barrier method's messages, which are repeated until they arrive."""

    def __init__(self, assignment: Assignment, wiring: Wiring, message_bytes: int) -> None:
        self._conditions, self._size = wiring.conditions, message_bytes
        local, up = wiring.local_ports(), assignment.links
        routes = (assignment.lane_routes, assignment.node_routes)
        senders = [np.concatenate([local, *ports.values()]) for ports in routes]
        self._counts = [len(ports) for ports in senders]
        self._links = None if up is None else (up[senders[0]], downward(up)[senders[1]])

    def deliver(self, side: int, tick: int, traffic: Traffic) -> int:
        """The ticks until every message up (side 0) or down (side 1) has arrived."""
        if self._links is None:
            traffic.count(self._counts[side], 0, self._size)
            return 0
        return self._conditions.wait_for_messages(self._links[side], tick, self._size, traffic)
