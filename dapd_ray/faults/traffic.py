"""Counts of what was sent and lost, and of how old the values in use were."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass
class Traffic:
    sent: int = 0
    dropped: int = 0
    bytes: int = 0
    reads: int = 0
    total_age: int = 0
    max_age: int = 0
    # What really left one actor for another. The counts above include links inside a block.
    crossing: int = 0
    crossing_bytes: int = 0
    # Ticks in which a block priced all its nodes at once.
    region_solves: int = 0

    def count(self, sent: int, dropped: int, size: int) -> None:
        self.sent += sent
        self.dropped += dropped
        self.bytes += sent * size

    def count_reads(self, reads: int, total_age: int, max_age: int) -> None:
        self.reads += reads
        self.total_age += total_age
        self.max_age = max(self.max_age, max_age)

    @property
    def mean_age(self) -> float:
        return self.total_age / max(self.reads, 1)

    @staticmethod
    def total(parts: Iterable["Traffic"]) -> "Traffic":
        whole = Traffic()
        for part in parts:
            whole.sent += part.sent
            whole.dropped += part.dropped
            whole.bytes += part.bytes
            whole.region_solves += part.region_solves
            whole.crossing += part.crossing
            whole.crossing_bytes += part.crossing_bytes
            whole.count_reads(part.reads, part.total_age, part.max_age)
        return whole
