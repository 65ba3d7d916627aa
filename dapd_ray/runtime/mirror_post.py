"""A region's messages about its shared rows: one batch for each neighbour, whole every time."""

import numpy as np

from dapd_ray.algorithms.block import BorderBox, SharedRows
from dapd_ray.runtime.buffers import Batch
from dapd_ray.runtime.faults.traffic import Traffic
from dapd_ray.support.numerics.arrays import Floats, Ints, kernel


class MirrorPost:
    def __init__(self, shared: SharedRows, box: BorderBox, traffic: Traffic, size: int) -> None:
        """A message counts as `size` bytes."""
        self._box = box
        self._traffic = traffic
        self._size = size
        self._place = {peer: place for place, peer in enumerate(shared.peers)}
        self._starts = shared.starts
        self._counts = np.diff(shared.starts)
        self._sent_at = np.zeros(len(shared.peers), np.int64)

    def batch(self, peer: int) -> Batch:
        return Batch(self._sent(self._box.said[:, self._slots(peer)].copy()), None, None)

    def accept(self, peer: int, batch: Batch, sent_at: int) -> None:
        self._box.heard[:, self._slots(peer)] = batch.values
        self._sent_at[self._place[peer]] = sent_at

    def all_said(self) -> Floats:
        """The batches for all neighbours, side by side. The next tick overwrites them."""
        return self._sent(self._box.said)

    def accept_all(self, values: Floats, sent_at: Ints) -> None:
        self._box.heard[:] = values
        self._sent_at[:] = sent_at

    def count_reads(self, now: int) -> None:
        self._traffic.count_reads(*_ages(self._sent_at, self._counts, now))

    def restart(self, now: int) -> None:
        self._sent_at[:] = now

    def _slots(self, peer: int) -> slice:
        place = self._place[peer]
        return slice(self._starts[place], self._starts[place + 1])

    def _sent(self, values: Floats) -> Floats:
        self._traffic.count(values.shape[1], 0, self._size)
        self._traffic.crossing += values.shape[1]
        self._traffic.crossing_bytes += values.nbytes
        return values


@kernel
def _ages(sent_at: Ints, counts: Ints, now: int) -> tuple[int, int, int]:
    """How many messages are read, the sum of their ages, and the greatest."""
    total = 0
    oldest = 0
    for peer in range(len(counts)):
        age = max(now - sent_at[peer], 0)
        total += age * counts[peer]
        oldest = max(oldest, age)
    return counts.sum(), total, oldest
