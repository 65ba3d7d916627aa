"""What a block can tell of an outage between it and a neighbour, from their bundles alone.

A neighbour that can speak but not hear keeps answering the same old messages. Lanes that took
that for news would adapt without feedback, and drive their prices up without end.
"""

from dataclasses import replace

from dapd_ray.runtime.buffers import Batch

# Ticks without a message until a block counts as deaf to a neighbour, and how many times as long
# until it counts as parted from it.
_DEAF_TICKS = 10
_PARTED = 50


class Outages:
    def __init__(self, peers: list[int], now: int, usual_silence: int) -> None:
        """A neighbour may have nothing to say for `usual_silence` ticks."""
        self._patience = _DEAF_TICKS + usual_silence
        self._lanes_heard = dict.fromkeys(peers, now)
        self._last_news = dict.fromkeys(peers, now)
        self._their_deafness: dict[int, int | None] = {}

    def marked(self, peer: int, down: Batch, now: int) -> Batch:
        heard = self._lanes_heard[peer]
        return replace(down, deaf_since=heard) if now - heard > self._patience else down

    def heard_lanes(self, peer: int, now: int) -> None:
        self._lanes_heard[peer] = now

    def is_repeat(self, peer: int, down: Batch) -> bool:
        """A deaf neighbour's first answer is news, so links that are up by turns still work."""
        before = self._their_deafness.get(peer)
        self._their_deafness[peer] = down.deaf_since
        return down.deaf_since is not None and down.deaf_since == before

    def has_returned(self, peer: int, now: int) -> bool:
        """Note news from a neighbour. Returns whether it is the first for a very long time."""
        before = self._last_news[peer]
        self._last_news[peer] = now
        return now - before > _PARTED * self._patience
