"""Counts of what was sent and lost, and of how old the values in use were."""

from collections import defaultdict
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
    # Bundles that were handed to the channel as object references.
    references: int = 0
    # Ticks in which a block priced all its nodes at once.
    region_solves: int = 0

    # Real time between actors, in seconds. The ages are integrals over `watched_seconds`.
    bundles: int = 0
    network_seconds: float = 0.0
    injected_seconds: float = 0.0
    round_trips: int = 0
    round_trip_seconds: float = 0.0
    watched_seconds: float = 0.0
    total_age_seconds: float = 0.0
    max_age_seconds: float = 0.0

    def count(self, sent: int, dropped: int, size: int) -> None:
        self.sent += sent
        self.dropped += int(dropped)
        self.bytes += sent * size

    def count_reads(self, reads: int, total_age: int, max_age: int) -> None:
        self.reads += int(reads)
        self.total_age += int(total_age)
        self.max_age = max(self.max_age, int(max_age))

    @property
    def mean_age(self) -> float:
        return self.total_age / max(self.reads, 1)

    def milliseconds(self) -> dict[str, float]:
        """The summary's figures of real time."""
        ratios = {
            "mean_age_ms": (self.total_age_seconds, self.watched_seconds),
            "max_age_ms": (self.max_age_seconds, 1),
            "round_trip_ms": (self.round_trip_seconds, self.round_trips),
            "network_delay_ms": (self.network_seconds, self.bundles),
            "injected_delay_ms": (self.injected_seconds, self.bundles),
        }
        return {name: 1000 * total / (count or 1) for name, (total, count) in ratios.items()}

    @staticmethod
    def total(parts: Iterable["Traffic"]) -> "Traffic":
        whole = vars(Traffic())
        for part in parts:
            for name, value in vars(part).items():
                whole[name] = (
                    max(whole[name], value) if name.startswith("max") else whole[name] + value
                )
        return Traffic(**whole)


@dataclass
class PairTraffic:
    """From one actor to another. The sender counts what it sends, and the receiver the ages."""

    bundles: int = 0
    messages: int = 0
    lost: int = 0
    bytes: int = 0
    reads: int = 0
    total_age: int = 0
    max_age: int = 0


# By sender and receiver.
Pairs = dict[tuple[int, int], PairTraffic]


def pair_rows(of_actors: Iterable[Pairs]) -> list[dict[str, float]]:
    """A row for each direction between two actors, the busiest first."""
    sides: dict[tuple[int, int], list[PairTraffic]] = defaultdict(list)
    for pairs in of_actors:
        for pair, traffic in pairs.items():
            sides[pair].append(traffic)
    rows: list[dict[str, float]] = [
        {
            "sender": sender,
            "receiver": receiver,
            "bundles": sum(side.bundles for side in both),
            "messages": sum(side.messages for side in both),
            "lost": sum(side.lost for side in both),
            "bytes": sum(side.bytes for side in both),
            "mean_staleness": sum(side.total_age / max(side.reads, 1) for side in both),
            "max_staleness": max(side.max_age for side in both),
        }
        for (sender, receiver), both in sorted(sides.items())
    ]
    return sorted(rows, key=lambda row: -row["messages"])
