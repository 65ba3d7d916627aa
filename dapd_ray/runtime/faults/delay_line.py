"""Messages inside a block that all share one fate, as those of a bundle do. The newest wins."""

from collections.abc import Callable
from typing import Any

from dapd_ray.runtime.faults.conditions import Conditions
from dapd_ray.runtime.faults.models import Links
from dapd_ray.runtime.faults.traffic import Traffic


class BundleLine:
    """It does for `count` links at once what a `Mailbox` does for each, without looking inside."""

    def __init__(
        self,
        conditions: Conditions,
        link: Links,
        count: int,
        size: int,
        lag: int,
        clock: Callable[[], int],
        traffic: Traffic,
    ) -> None:
        """A message that is not delayed is read `lag` ticks after it was made."""
        self._conditions = conditions
        self._link = link
        self._links = count
        self._size = size
        # How many of the links have lanes at rest.
        self.resting = 0
        self._lag = lag
        self._clock = clock
        self._traffic = traffic

    @property
    def _count(self) -> int:
        return self._links - self.resting

    def restart(self, delivered: Any) -> None:
        self._newest: tuple[Any, int | None] = delivered, None
        self._in_flight: list[tuple[int, int, Any]] = []

    def send(self, make: Callable[[], Any]) -> None:
        tick = self._clock()
        delays = [
            int(delay[0]) for delay in self._conditions.delays(self._link, tick) if delay[0] >= 0
        ]
        self._traffic.count(self._count, 0 if delays else self._count, self._size)
        if delays:
            arrival = tick + self._lag + min(delays)
            # Whatever it overtakes would never be read.
            self._in_flight = [entry for entry in self._in_flight if entry[0] < arrival]
            self._in_flight.append((arrival, tick + self._lag, make()))

    def newest(self) -> tuple[Any, int, int]:
        now = self._clock()
        content, sent_at = self._newest
        while self._in_flight and self._in_flight[0][0] <= now:
            _, sent_at, content = self._in_flight.pop(0)
        sent_at = now if sent_at is None else sent_at
        self._newest = content, sent_at
        self._traffic.count_reads(self._count, self._count * (now - sent_at), now - sent_at)
        return content, sent_at, now
