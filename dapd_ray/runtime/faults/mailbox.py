"""Messages in flight to one block of agents, each on its own link. The newest wins."""

import numpy as np

from dapd_ray.support.numerics.arrays import Floats, Ints, kernel

_EMPTY = -(2**31)


class Mailbox:
    """A ring with one row for each tick to come, so that memory is bounded by the longest delay.

    `inbox` has a column a port and a row for each number in a message. It always holds the
    newest message that has arrived.
    """

    def __init__(self, inbox: Floats, ports: Ints, longest_delay: int) -> None:
        self.inbox = inbox
        self._ports = ports
        depth = longest_delay + 2
        width, count = inbox.shape
        self._values = np.zeros((depth, count, width))
        self._stamps = np.full((depth, count), _EMPTY, np.int32)
        self.sent_at = np.zeros(count, np.int32)

    @staticmethod
    def bytes_needed(ports: int, width: int, longest_delay: int) -> int:
        return (longest_delay + 2) * ports * (8 * width + 4)

    def post(self, outbox: Floats, ports: Ints, delays: Ints, sent_at: int, now: int) -> None:
        """Make `outbox[:, ports[i]]` arrive at `now + delays[i]`, unless that delay is negative."""
        _post(outbox, ports, delays, sent_at, now, self._values, self._stamps)

    def collect(self, now: int) -> tuple[int, int]:
        """Deliver what is due. Returns the sum of the inbox's ages, and the greatest."""
        row = now % len(self._values)
        return _collect(
            self._values[row], self._stamps[row], self._ports, now, self.sent_at, self.inbox
        )

    def restart(self, now: int) -> None:
        """Forget what is in flight, and take the inbox as fresh at `now`."""
        self._stamps[:] = _EMPTY
        self.sent_at[:] = now


@kernel
def _post(
    outbox: Floats, ports: Ints, delays: Ints, sent_at: int, now: int, values: Floats, stamps: Ints
) -> None:
    depth = len(values)
    first = now % depth
    for index in range(len(ports)):
        if delays[index] >= 0:
            port = ports[index]
            row = first + min(delays[index], depth - 2)
            row -= depth if row >= depth else 0
            # Posts come in the order of sending, so whatever this replaces is older.
            stamps[row, port] = sent_at
            for number in range(len(outbox)):
                values[row, port, number] = outbox[number, port]


@kernel
def _collect(
    values: Floats, stamps: Ints, ports: Ints, now: int, newest: Ints, inbox: Floats
) -> tuple[int, int]:
    total = oldest = 0
    for port in ports:
        arrived = stamps[port] >= newest[port]
        for number in range(len(inbox)):
            # A select, not a branch: arrivals are random, so a branch would be mispredicted.
            new = values[port, number]
            old = inbox[number, port]
            inbox[number, port] = new if arrived else old
        newest[port] = max(newest[port], stamps[port])
        stamps[port] = _EMPTY
        age = now - newest[port]
        total += age
        oldest = max(oldest, age)
    return total, oldest
