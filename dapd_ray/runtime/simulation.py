"""Blocks that take turns in one process, on a virtual clock."""

import numpy as np

from dapd_ray.runtime.barrier import Barrier
from dapd_ray.runtime.block import Block
from dapd_ray.runtime.channel import Channel, Envelope
from dapd_ray.runtime.engine import Stop, barrier_round, next_check
from dapd_ray.runtime.messaging import messages_in
from dapd_ray.support.settings import Settings


class Simulation:
    def __init__(self, blocks: list[Block], settings: Settings) -> None:
        self._blocks = blocks
        self._settings = settings
        self._barriers = [Barrier(block) for block in blocks if block.routing.barrier]
        self._channel = Channel(settings, len(blocks), bool(self._barriers))
        self._newest: dict[tuple[int, int], int] = {}

    def advance(self, ticks: int, stop: Stop, last_tick: int) -> None:
        blocks = self._blocks
        until = next_check(self._settings, blocks[0].tick, ticks, last_tick)
        # Steps that are too long overflow; the certificate then reports the divergence.
        with np.errstate(all="ignore"):
            while blocks[0].tick < until and not stop():
                if self._barriers:
                    tick = barrier_round(self._settings, self._barrier_phase, blocks[0].tick)
                for index, block in enumerate(blocks):
                    if self._barriers:
                        block.tick = tick
                    else:
                        block.advance()
                        self._exchange(index)

    def _barrier_phase(self, phase: int, tick: int) -> int:
        waited = max(barrier.phase(phase, tick) for barrier in self._barriers)
        for index, block in enumerate(self._blocks):
            for peer in block.peers:
                self._blocks[peer].accept(index, block.bundle(peer, phase), tick)
        return waited

    def _exchange(self, index: int) -> None:
        block = self._blocks[index]
        if not block.peers:
            return
        sequence = (0, block.tick)
        bundles = {peer: block.bundle(peer) for peer in block.peers}
        posts = [
            Envelope(index, peer, sequence, messages_in(bundle), bundle)
            for peer, bundle in bundles.items()
        ]
        reply = self._channel.exchange(index, sequence, posts)
        block.traffic.dropped += reply.messages_dropped
        for post in reply.deliveries:
            if post.sequence[1] > self._newest.get((post.sender, index), 0):
                self._newest[post.sender, index] = post.sequence[1]
                block.accept(post.sender, post.bundle, post.posted_at)
