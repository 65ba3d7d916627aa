"""Borders between regions on one machine, when no fault is asked for: no channel, and no call.

A call through the channel costs more than a sweep of half a million lanes, and makes each
border a tick staler. So each region keeps a *slot* for each neighbour: an unnamed file in memory
that holds the newest bundle. Its address travels through the channel. Nobody waits: a locked slot
is skipped, and a neighbour that falls silent is sought through the channel as well.
"""

import os
import struct
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from dapd_ray.runtime.buffers import Batch
from dapd_ray.runtime.messaging import Bundle

# Below this a tick is so short that, without a call to wait for, an actor would spin on old news.
FEWEST_LANES = 100_000
_LONGEST_SILENCE = 20
# The sequence number, then the shapes of the values up and down, which follow it.
_HEADER = struct.Struct("6q")
_NOTHING = bytes(_HEADER.size)


class Address(NamedTuple):
    path: str
    # Unique, so that a process id on another machine, or a reused one, is never taken for it.
    name: str


class SharedMemoryLink:
    """One block's end of the way to one other."""

    def __init__(self) -> None:
        name = f"dapd-{uuid.uuid4().hex}"
        self._inbox = os.fdopen(os.memfd_create(name), "r+b", buffering=0)
        self.address = Address(f"/proc/{os.getpid()}/fd/{self._inbox.fileno()}", name)
        self._outbox: BinaryIO | None = None
        # Which life of the other actor the outbox belongs to, counted in its restarts.
        self._life = -1
        self._silence = _LONGEST_SILENCE

    @staticmethod
    def possible() -> bool:
        return hasattr(os, "memfd_create")

    @property
    def is_open(self) -> bool:
        return self._outbox is not None

    @property
    def works_both_ways(self) -> bool:
        """Until it does, the channel must be used as well."""
        return self.is_open and self._silence < _LONGEST_SILENCE

    def open(self, address: Address, life: int) -> None:
        """Send to this slot from now on, if it is on this machine."""
        if life <= self._life:
            return
        if self._outbox:
            self._outbox.close()
        self._outbox = None
        self._life = life
        with suppress(OSError):
            # O_PATH opens nothing, and pins the file while its name is checked.
            pinned = os.open(address.path, os.O_PATH)
            try:
                link = Path(f"/proc/self/fd/{pinned}")
                if link.readlink().name.startswith(f"memfd:{address.name}"):
                    self._outbox = link.open("r+b", buffering=0)
            finally:
                os.close(pinned)

    def send(self, sequence: tuple[int, int], bundle: Bundle) -> None:
        """Replace whatever the other block has not read yet. No port may be quiet or delayed."""
        assert self._outbox
        up, down = (np.empty((0, 0)) if batch is None else batch.values for batch in bundle)
        with suppress(BlockingIOError), _locked(self._outbox) as slot:
            # The header is written last, so a sender that dies halfway leaves nothing to read.
            os.pwrite(slot, _NOTHING, 0)
            if os.pwritev(slot, [up.data, down.data], _HEADER.size) == up.nbytes + down.nbytes:
                os.pwrite(slot, _HEADER.pack(*sequence, *up.shape, *down.shape), 0)

    def receive(self) -> tuple[tuple[int, int], Bundle] | None:
        """The sequence number and bundle that came since the last call, if any did."""
        with suppress(BlockingIOError), _locked(self._inbox) as slot:
            header = os.pread(slot, _HEADER.size, 0)
            if header not in (b"", _NOTHING):
                restarts, tick, *shapes = _HEADER.unpack(header)
                arrays = np.empty(shapes[:2]), np.empty(shapes[2:])
                os.preadv(slot, [array.data for array in arrays], _HEADER.size)
                os.pwrite(slot, _NOTHING, 0)
                up, down = (Batch(array, None, None) if array.size else None for array in arrays)
                self._silence = 0 if restarts == self._life else _LONGEST_SILENCE
                return (restarts, tick), (up, down)
        self._silence += 1
        return None


@contextmanager
def _locked(file: BinaryIO) -> Iterator[int]:
    """Raises BlockingIOError rather than wait. A lock ends with its process."""
    import fcntl  # Not on Windows, where no such link is possible.

    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    try:
        yield file.fileno()
    finally:
        fcntl.flock(file, fcntl.LOCK_UN)
