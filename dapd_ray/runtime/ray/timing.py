"""How old a block's news is in real time, and how much of that is the network's doing.

Hosts' clocks need not agree. The quickest bundles of both directions show by how much they differ.
"""

import math
import time
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from dapd_ray.runtime.channel import Envelope
from dapd_ray.runtime.faults.traffic import Traffic

_REMEMBERED_TICKS = 50_000


class Stamp(NamedTuple):
    sent: float
    # The least that any bundle from the receiver has seemed to take.
    quickest: float
    # When the newest bundle that the sender has read was sent, on the receiver's clock.
    answers: float


@dataclass
class _Peer:
    life: int = -1
    quickest: float = math.inf
    # When its newest bundle was sent, on its clock and on ours.
    sent: float = -math.inf
    origin: float = -math.inf
    answered: float = -math.inf


class Timing:
    def __init__(self, peers: list[int], traffic: Traffic) -> None:
        self._peers = {peer: _Peer() for peer in peers}
        self._traffic = traffic
        self.resume(0)

    def resume(self, tick: int) -> None:
        """The time for which the driver paused the agents is nobody's delay."""
        self._resumed = self._last_tick = time.time()
        # When each of the block's latest ticks read its news, and its clock then.
        self._readings = deque([(self._resumed, tick)], _REMEMBERED_TICKS)

    def stamp(self, peer: int) -> Stamp:
        return Stamp(time.time(), self._peers[peer].quickest, self._peers[peer].sent)

    def heard(self, post: Envelope) -> int:
        """Returns this block's clock at the moment when the bundle was sent."""
        now = time.time()
        stamp = post.stamp
        traffic = self._traffic
        if self._peers[post.sender].life != post.sequence[0]:
            self._peers[post.sender] = _Peer(post.sequence[0])
        peer = self._peers[post.sender]
        lag = now - stamp.sent - post.held
        peer.quickest = min(peer.quickest, lag)
        known = math.isfinite(stamp.quickest)
        ahead = (peer.quickest - stamp.quickest) / 2 if known else peer.quickest
        peer.origin = stamp.sent + ahead
        peer.sent = stamp.sent
        if stamp.answers > max(peer.answered, self._resumed):
            peer.answered = stamp.answers
            traffic.round_trips += 1
            traffic.round_trip_seconds += now - stamp.answers
        if peer.origin < self._resumed:
            return self._clock_at(peer.origin)
        traffic.bundles += 1
        traffic.network_seconds += max(lag - ahead, 0.0)
        # Even a bundle without delay waits for the receiver's next tick.
        traffic.injected_seconds += post.held * post.delay / (post.delay + 1)
        return self._clock_at(peer.origin)

    def _clock_at(self, moment: float) -> int:
        readings = (clock for read_at, clock in reversed(self._readings) if read_at <= moment)
        return next(readings, self._readings[0][1])

    def heard_through_memory(self, peer: int) -> None:
        self._peers[peer].origin = time.time()

    def tick(self, clock: int) -> None:
        """Ages are weighed by time, so that a stall counts even if few ticks fall in it."""
        now = time.time()
        traffic = self._traffic
        elapsed = max(now - self._last_tick, 1e-6)
        self._last_tick = now
        self._readings.append((now, clock))
        for peer in self._peers.values():
            age = now - max(peer.origin, self._resumed)
            traffic.watched_seconds += elapsed
            traffic.total_age_seconds += age * elapsed
            traffic.max_age_seconds = max(traffic.max_age_seconds, age)
