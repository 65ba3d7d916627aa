"""Event-triggered messages: a port stays quiet until its value has moved enough.

At tick k the threshold is max(0.4/(1 + k/28)^5.3, 0.45·tolerance), in units of a typical node's
demand. It is higher just after a message, and lower for lanes, whose messages are mostly answers.
"""

import numpy as np

from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, kernel
from dapd_ray.support.numerics.draws import uniform

_FIRST_THRESHOLD = 0.4
_PACE = 28
_POWER = 5.3
_FLOOR = 0.45
_LANE_SHARE = 0.6
_RELUCTANCE = 7.0
_DOUBT = 0.12
_FIRST_REPEAT = 20
_BACKOFF = 4
_ONE_DRAW = np.zeros(1, np.uint32)


class Trigger:
    """One direction of a block's messages.

    Nothing is acknowledged, so a share of each change that was sent still counts as unsent, and a
    large one is repeated as the threshold falls. A quiet port also repeats itself at growing
    intervals, and at last once a heartbeat. A lost last message cannot stall the run.
    """

    def __init__(self, outbox: Floats, upward: bool, heartbeat: int, tolerance: float) -> None:
        self.last_sent = np.zeros_like(outbox)
        self._outbox = outbox
        self._heartbeat = heartbeat
        self._floor = _FLOOR * tolerance
        self._share = _LANE_SHARE if upward else 1.0
        self._doubt = np.zeros(outbox.shape[1])
        self._since = np.zeros(outbox.shape[1], np.int32)
        self._interval = np.ones(outbox.shape[1], np.int32)

    def quiet_ports(self, movement: Floats, tick: int, asleep: Bools | None) -> Bools:
        """`movement` is each port's since `last_sent`."""
        threshold = self._share * max(_FIRST_THRESHOLD / (1 + tick / _PACE) ** _POWER, self._floor)
        quiet = np.zeros(len(movement), bool) if asleep is None else asleep
        # Up to a fifth early, or a heartbeat could meet the same recurring outage for ever.
        heartbeat = self._heartbeat - int(uniform(0, _ONE_DRAW, tick)[0] * self._heartbeat / 5)
        _decide(movement, self._doubt, threshold, heartbeat, self._since, self._interval, quiet)
        np.copyto(self.last_sent, self._outbox, where=~quiet)
        return quiet


@kernel
def _decide(
    movement: Floats,
    doubt: Floats,
    threshold: float,
    heartbeat: int,
    since: Ints,
    interval: Ints,
    quiet: Bools,
) -> None:
    for port in range(len(movement)):
        since[port] += 1
        unsent = movement[port] + doubt[port]
        moved = unsent > threshold * (1 + _RELUCTANCE / since[port] ** 2)
        quiet[port] |= not (moved or since[port] >= interval[port])
        if not quiet[port]:
            interval[port] = min(_FIRST_REPEAT if moved else interval[port] * _BACKOFF, heartbeat)
            since[port] = 0
            doubt[port] = _DOUBT * unsent
