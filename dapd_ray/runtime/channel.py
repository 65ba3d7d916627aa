"""The channel between blocks. It delays and drops bundles, or references to them, unopened."""

import math
import time
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from dapd_ray.runtime.assignment import bundle_links
from dapd_ray.runtime.faults.conditions import Conditions
from dapd_ray.support.settings import Settings


class Envelope(NamedTuple):
    """All that the channel sees. Ray leaves a reference inside a tuple unresolved."""

    sender: int
    receiver: int
    # The sender's restarts and its clock. The greater is the newer.
    sequence: tuple[int, int]
    messages: int
    bundle: Any
    # The receiver's clock when this was posted, from which it reads the bundle's age.
    posted_at: int = 0
    # Where the receiver may leave its bundles instead, if it is on the sender's machine.
    memory_link: Any = None
    # The sender's readings of real time, which the channel passes on.
    stamp: Any = None
    # The ticks of delay that were drawn for it, and the seconds that the channel held it.
    delay: int = 0
    held: float = 0.0


class Reply(NamedTuple):
    # How many messages were dropped, for each receiver.
    dropped: dict[int, int]
    deliveries: list[Envelope]
    holding_more: bool


class _Clock(NamedTuple):
    """What a block's latest call said, and how far that was from the call before."""

    restarts: int
    tick: int
    called_at: float
    ticks_apart: int = 1
    seconds_apart: float = math.inf

    def followed_by(self, restarts: int, tick: int) -> "_Clock":
        now = time.monotonic()
        if restarts != self.restarts:
            return _Clock(restarts, tick, now)
        return _Clock(restarts, tick, now, max(tick - self.tick, 1), now - self.called_at)

    def reading(self) -> int:
        """The block's tick now, if it has kept its pace since the call."""
        elapsed = (time.monotonic() - self.called_at) / max(self.seconds_apart, 1e-9)
        return self.tick + min(int(elapsed * self.ticks_apart), self.ticks_apart - 1)


_UNHEARD = _Clock(restarts=-1, tick=0, called_at=0.0)


class Channel:
    """Delays run on the receiver's clock, which the channel learns each time that it calls."""

    def __init__(self, settings: Settings, blocks: int, barrier: bool) -> None:
        conditions = Conditions(settings)
        # Otherwise the sender has drawn each message's fate, or paid for resending it.
        faulty = conditions.links_fail and settings.scope != "message" and not barrier
        self._conditions = conditions if faulty else None
        self._blocks = blocks
        self._barrier = barrier
        self._clocks: dict[int, _Clock] = {}
        # One place for each receiver, due tick and sender: a stalled receiver cannot pile them up.
        self._held: dict[int, dict[tuple[int, int], Envelope]] = defaultdict(dict)
        # The first draw loads its kernels, which must not hold up the first bundle.
        self._delays(0, 1, 0)

    def exchange(self, caller: int, sequence: tuple[int, int], posts: list[Envelope]) -> Reply:
        """Take the caller's bundles, and hand over those that are due to it."""
        restarts, now = sequence
        held = self._held[caller]
        # What was held for another life of the caller, or before its first call, ran on no clock.
        clock = self._clocks.get(caller, _UNHEARD)
        if not self._barrier and restarts != clock.restarts:
            fresh = sorted(held.values(), key=lambda post: post.sequence) * (clock is _UNHEARD)
            held.clear()
            held.update({(now, post.sender): post._replace(posted_at=now) for post in fresh})
        self._clocks[caller] = clock.followed_by(restarts, now)
        dropped = {post.receiver: post.messages for post in posts if not self._hold(post)}
        due = [held.pop(place) for place in list(held) if place[0] <= now]
        due = [post._replace(held=post.held + time.monotonic()) for post in due]
        return Reply(dropped, sorted(due, key=lambda post: post.sequence), bool(held))

    def _hold(self, post: Envelope) -> bool:
        tick = post.sequence[1]
        now = tick if self._barrier else self._clocks.get(post.receiver, _UNHEARD).reading()
        delays = self._delays(post.sender, post.receiver, tick)
        for delay in delays:
            kept = post._replace(posted_at=now, delay=delay, held=-time.monotonic())
            self._held[post.receiver][now + 1 + delay, post.sender] = kept
        return bool(delays)

    def _delays(self, sender: int, receiver: int, tick: int) -> list[int]:
        if not self._conditions:
            return [0]
        link = bundle_links(np.array([sender]), np.array([receiver]), self._blocks)
        return [int(delay[0]) for delay in self._conditions.delays(link, tick) if delay[0] >= 0]
