"""Logs a block's watched agents, and the messages that it sends on their links.

A fate is fixed by the seed, the link and the tick. So the tap draws it again for itself, and the
messages go their way as if nobody looked.
"""

from typing import NamedTuple

import numpy as np

from dapd_ray.algorithms.block import BlockAlgorithm
from dapd_ray.runtime.assignment import Assignment, bundle_links, downward
from dapd_ray.runtime.faults.models import Links
from dapd_ray.runtime.routing import Fates, Routing
from dapd_ray.runtime.watch import DOWN, FROM_MIRROR, SENT, TO_MIRROR, UP, Watch, WatchLog
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints


class _Outlet(NamedTuple):
    """Watched ports that send one way, to one block."""

    kind: int
    ports: Ints
    # None if nothing can befall their messages.
    links: Links | None


class Tap:
    def __init__(self, watch: Watch, assignment: Assignment, routing: Routing) -> None:
        members = assignment.members
        self._watch = watch
        self._assignment = assignment
        self._routing = routing
        self._port_ids = members.ports(assignment.network_lanes)
        self._is_watched = np.isin(self._port_ids, watch.ports)
        self._lanes = np.flatnonzero(np.isin(members.lanes, watch.lanes))
        self._nodes = np.flatnonzero(np.isin(members.nodes, watch.nodes))
        self._port_lanes = assignment.local.matrix.port_lanes()
        self._inside = self._inside_outlets()
        self._is_resting = np.zeros(0, bool)
        self._outside = {peer: self._outlets_to(peer) for peer in assignment.peers}
        self._mirrored = self._watched_shared_nodes()
        self.restart(0)

    def restart(self, tick: int) -> None:
        self._last_tick = tick + self._watch.message_ticks
        self._is_full = False
        self._sent: list[np.ndarray] = []
        self._stride = Watch.first_stride(len(self._assignment.members.lanes))
        self._updates = 0
        self._samples: list[tuple[int, Floats]] = []

    def note_values(self, tick: int, algorithm: BlockAlgorithm) -> None:
        """When the log is full, every other sample is dropped, and they come half as often."""
        if self._updates % self._stride == 0:
            flows, prices = next(iter(algorithm.iterates().values()))
            self._samples.append((tick, np.concatenate([flows[self._lanes], prices[self._nodes]])))
            if len(self._samples) > self._watch.most_samples:
                del self._samples[1::2]
                self._stride *= 2
        self._updates += 1

    def note_resting(self, algorithm: BlockAlgorithm) -> None:
        """Just after the sweep, since lanes may wake or rest before the tick ends."""
        if self._inside:
            lanes = self._port_lanes[self._inside[0].ports]
            self._is_resting = algorithm.is_resting(lanes)

    def note_inside(self, tick: int, quiet: tuple[Bools | None, Bools | None]) -> None:
        """This tick's messages between the block's own lanes and nodes."""
        for outlet in self._inside if self._has_room(tick) else ():
            self._note(tick, outlet, _not_quiet(outlet, quiet) & ~self._is_resting)

    def note_bundle(self, tick: int, peer: int, quiet: tuple[Bools | None, Bools | None]) -> None:
        if not self._has_room(tick):
            return
        for outlet in self._outside[peer]:
            self._note(tick, outlet, _not_quiet(outlet, quiet))
        for kind, nodes in self._mirrored.get(peer, ()):
            delays = self._delays(self._bundle_link(peer, len(nodes)), tick, len(nodes))
            region = peer if kind == TO_MIRROR else self._assignment.index
            self._add(tick, kind, nodes, delays, region)

    def note_round(self, tick: int, kind: int) -> None:
        """One direction's messages at a barrier, with every repeat."""
        outlets = [*self._inside, *(each for own in self._outside.values() for each in own)]
        for outlet in outlets if self._has_room(tick) else ():
            if outlet.kind == kind and outlet.links is None:
                self._note(tick, outlet, np.ones(len(outlet.ports), bool))
            elif outlet.kind == kind and outlet.links is not None:
                ports = self._port_ids[outlet.ports]
                conditions = self._routing.conditions
                for attempt in conditions.attempts(outlet.links, tick):
                    if self._has_room(attempt.tick):
                        self._add(attempt.tick, kind, ports[attempt.senders], attempt.delay)

    def log(self) -> WatchLog:
        members = self._assignment.members
        agents = len(self._lanes) + len(self._nodes)
        values = np.array([values for _, values in self._samples], float)
        return WatchLog(
            messages=np.concatenate([np.empty(0, SENT), *self._sent]),
            full_at=self._last_tick if self._is_full else None,
            lanes=members.lanes[self._lanes],
            nodes=members.nodes[self._nodes],
            ticks=np.array([tick for tick, _ in self._samples], np.int64),
            values=values.reshape(len(self._samples), agents),
        )

    def _has_room(self, tick: int) -> bool:
        self._is_full |= tick >= self._last_tick
        return tick < self._last_tick

    def _note(self, tick: int, outlet: _Outlet, speaks: Bools) -> None:
        delays = self._delays(outlet.links, tick, len(outlet.ports))
        self._add(tick, outlet.kind, self._port_ids[outlet.ports[speaks]], delays[speaks])

    def _delays(self, links: Links | None, tick: int, count: int) -> Ints:
        if links is None:
            return np.zeros(count, np.int32)
        return self._routing.conditions.first_arrivals(links, tick)

    def _add(self, tick: int, kind: int, links: Ints, delays: Ints, region: int = 0) -> None:
        sent = np.empty(len(links), SENT)
        sent["tick"] = tick
        sent["kind"] = kind
        sent["link"] = links
        sent["region"] = region
        sent["delay"] = delays
        self._sent.append(sent)

    def _inside_outlets(self) -> list[_Outlet]:
        assignment = self._assignment
        local = assignment.local
        own = local.own_ports
        is_inside = self._is_watched[:own] & (local.port_node[:own] < len(local.node_ids))
        if assignment.silent is not None:
            is_inside &= ~assignment.silent[:own]
        ports = np.flatnonzero(is_inside)
        may_fail = self._routing.fails_inside
        outlets = [self._outlet(kind, ports, may_fail) for kind in (UP, DOWN)]
        return outlets if len(ports) else []

    def _outlets_to(self, peer: int) -> list[_Outlet]:
        outlets = []
        routes = (self._assignment.lane_routes, self._assignment.node_routes)
        for kind, route in zip((UP, DOWN), routes, strict=True):
            ports = route.get(peer, np.empty(0, np.uint32))
            ports = ports[self._is_watched[ports]]
            if len(ports) and self._routing.fates in (Fates.SENDER, Fates.BARRIER):
                outlets.append(self._outlet(kind, ports, may_fail=True))
            elif len(ports):
                outlets.append(_Outlet(kind, ports, self._bundle_link(peer, len(ports))))
        return outlets

    def _outlet(self, kind: int, ports: Ints, may_fail: bool) -> _Outlet:
        links = self._assignment.links
        if links is None or not may_fail:
            return _Outlet(kind, ports, None)
        return _Outlet(kind, ports, links[ports] if kind == UP else downward(links[ports]))

    def _bundle_link(self, peer: int, count: int) -> Links:
        senders = np.full(count, self._assignment.index)
        return bundle_links(senders, np.full(count, peer), self._watch.blocks)

    def _watched_shared_nodes(self) -> dict[int, list[tuple[int, Ints]]]:
        """For each neighbour: those that it mirrors, and those that it owns."""
        local = self._assignment.local
        found = {}
        for place, peer in enumerate(local.shared.peers if local.shared else ()):
            assert local.shared
            # The first slot is a header.
            slots = local.shared.nodes[
                local.shared.starts[place] + 1 : local.shared.starts[place + 1]
            ]
            slots = slots[np.isin(local.node_ids[slots], self._watch.nodes)]
            is_mirror = slots >= local.shared.first_mirror
            ways = ((TO_MIRROR, slots[~is_mirror]), (FROM_MIRROR, slots[is_mirror]))
            found[peer] = [(kind, local.node_ids[own]) for kind, own in ways if len(own)]
        return found


def _not_quiet(outlet: _Outlet, quiet: tuple[Bools | None, Bools | None]) -> Bools:
    own = quiet[outlet.kind]
    return np.ones(len(outlet.ports), bool) if own is None else ~own[outlet.ports]
