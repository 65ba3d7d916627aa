"""Event-triggered messages: a port stays quiet until its value has moved enough."""

import numpy as np

from dapd_ray._arrays import Bools, Floats, Ints, kernel

# The threshold, as a share of a lane's span, is P[0]/(1 + age/P[1])^P[2].
P = [0.1, 10.0, 2.0, 0.3, 3, 3]


class Trigger:
    """One direction of a block's messages.

    Nothing is acknowledged, so a port that falls quiet repeats itself: soon at first, then at
    longer intervals, and at last once a heartbeat. A lost last message cannot stall the run.
    """

    def __init__(self, outbox: Floats, heartbeat: int, tolerance: float) -> None:
        self.last_sent = np.zeros_like(outbox)
        self._outbox, self._heartbeat, self._tolerance = outbox, heartbeat, tolerance
        self._wait = np.zeros(outbox.shape[1], np.int32)
        self._interval = np.ones(outbox.shape[1], np.int32)

    def quiet_ports(self, movement: Floats, tick: int, asleep: Bools | None) -> Bools:
        """`movement` is each port's since `last_sent`."""
        threshold = max(P[0] / (1 + tick / P[1]) ** P[2], P[3] * self._tolerance)
        quiet = np.zeros(len(movement), bool) if asleep is None else asleep
        _decide(
            movement,
            threshold,
            self._heartbeat,
            self._wait,
            self._interval,
            self._outbox,
            self.last_sent,
            quiet,
            P[4],
            P[5],
        )
        return quiet


@kernel
def _decide(
    movement: Floats,
    threshold: float,
    heartbeat: int,
    wait: Ints,
    interval: Ints,
    outbox: Floats,
    last_sent: Floats,
    quiet: Bools,
    _FIRST_REPEAT,
    _BACKOFF,
) -> None:
    for port in range(len(movement)):
        wait[port] -= 1
        moved = movement[port] > threshold
        quiet[port] |= not (moved or wait[port] <= 0)
        if not quiet[port]:
            interval[port] = min(_FIRST_REPEAT if moved else interval[port] * _BACKOFF, heartbeat)
            wait[port] = interval[port]
            for number in range(len(outbox)):
                last_sent[number, port] = outbox[number, port]
