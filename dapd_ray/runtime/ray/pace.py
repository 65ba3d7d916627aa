"""Turns a number of ticks into a time to wait, since actors keep their own clocks."""

import time

_SHORTEST_WAIT = 0.002
_LONGEST_WAIT = 0.5
# Where actors are so many that their ticks are slowed, checks are up to this many apart.
_SLOW_TICKS = 5
# A first guess, on the quick side.
_SECONDS_PER_LANE = 5e-9


class Pace:
    def __init__(self, lanes_per_actor: int, shortest_tick: float) -> None:
        self._tick_seconds = max(_SECONDS_PER_LANE * lanes_per_actor, shortest_tick)
        self._longest = max(_LONGEST_WAIT, _SLOW_TICKS * shortest_tick)
        self._last_check: tuple[float, int] | None = None

    def wait(self, ticks: int) -> None:
        # The tick under way is finished before an actor answers.
        time.sleep(min(max((ticks - 1) * self._tick_seconds, _SHORTEST_WAIT), self._longest))

    def note(self, tick: int) -> None:
        now = time.monotonic()
        if self._last_check:
            measured = (now - self._last_check[0]) / max(tick - self._last_check[1], 1)
            # One slow interval, such as a restart, must not stretch the next one as much.
            self._tick_seconds = min(measured, 2 * max(self._tick_seconds, _SHORTEST_WAIT))
        self._last_check = now, tick

    def pause(self) -> None:
        self._last_check = None
