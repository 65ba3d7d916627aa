"""Messages inside a block that all share one fate, as those of a bundle do. The newest wins."""

from collections import deque
from collections.abc import Callable

from dapd_ray.runtime.faults.conditions import Conditions
from dapd_ray.runtime.faults.models import Links
from dapd_ray.runtime.faults.traffic import Traffic


class BundleLine:
    """It does for all awake links what a `Mailbox` does for each, without looking inside."""

    def __init__(
        self,
        conditions: Conditions,
        link: Links,
        count: Callable[[], int],
        size: int,
        lag: int,
        clock: Callable[[], int],
        traffic: Traffic,
    ) -> None:
        """A message that is not delayed is read `lag` ticks after it was made."""
        self._conditions = conditions
        self._link = link
        self._count = count
        self._size = size
        self._lag = lag
        self._clock = clock
        self._traffic = traffic
        self._number = 0
        self._sent_at: int | None = None
        # Each bundle's arrival, the tick at which it would be fresh, and its number.
        self._in_flight: deque[tuple[int, int, int]] = deque()

    def send(self, number: int) -> None:
        tick = self._clock()
        delay = int(self._conditions.first_arrivals(self._link, tick)[0])
        count = self._count()
        self._traffic.count(count, count if delay < 0 else 0, self._size)
        if delay >= 0:
            arrival = tick + self._lag + delay
            # Whatever it overtakes would never be read.
            while self._in_flight and self._in_flight[-1][0] >= arrival:
                self._in_flight.pop()
            self._in_flight.append((arrival, tick + self._lag, number))

    def newest(self) -> int:
        now = self._clock()
        while self._in_flight and self._in_flight[0][0] <= now:
            _, self._sent_at, self._number = self._in_flight.popleft()
        self._sent_at = now if self._sent_at is None else self._sent_at
        age = now - self._sent_at
        self._traffic.count_reads(self._count(), self._count() * age, age)
        return self._number
