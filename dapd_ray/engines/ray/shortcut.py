"""Borders between regions on one machine, when no fault is asked for: no channel, and no call.

A call through the channel costs about as much as a sweep of half a million lanes, and makes each
border a tick staler. So each region keeps a *slot* for each neighbour: an unnamed file in memory
that holds the newest bundle. Its address travels through the channel. Nobody waits: a locked slot
is skipped, and a neighbour that falls silent is sought through the channel again.
"""

import os
import pickle
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from dapd_ray.engines.block import Bundle

# Below this a tick is so short that, without a call to wait for, an actor would spin on old news.
FEWEST_LANES = 100_000
_LONGEST_SILENCE = 20
_NOTHING = bytes(8)


class Address(NamedTuple):
    path: str
    # Unique, so that a process id on another machine, or a reused one, is never taken for it.
    name: str


class Shortcut:
    """One block's end of the way to one other."""

    def __init__(self) -> None:
        name = f"dapd-{uuid.uuid4().hex}"
        self._inbox = os.fdopen(os.memfd_create(name), "r+b", buffering=0)
        self.address = Address(f"/proc/{os.getpid()}/fd/{self._inbox.fileno()}", name)
        self._outbox: BinaryIO | None = None
        self._silence = 0

    @staticmethod
    def possible() -> bool:
        return hasattr(os, "memfd_create")

    @property
    def is_open(self) -> bool:
        return self._outbox is not None

    def open(self, address: Address) -> None:
        """Send to this slot from now on, if it is on this machine."""
        self.close()
        with suppress(OSError):
            # O_PATH opens nothing, and pins the file while its name is checked.
            pinned = os.open(address.path, os.O_PATH)
            try:
                link = Path(f"/proc/self/fd/{pinned}")
                if link.readlink().name.startswith(f"memfd:{address.name}"):
                    self._outbox = link.open("r+b", buffering=0)
            finally:
                os.close(pinned)

    def close(self) -> None:
        if self._outbox:
            self._outbox.close()
        self._outbox, self._silence = None, 0

    def send(self, sequence: tuple[int, int], bundle: Bundle) -> None:
        """Replace whatever the other block has not read yet."""
        assert self._outbox
        sealed = pickle.dumps((sequence, bundle), protocol=4)
        with suppress(BlockingIOError), _locked(self._outbox) as slot:
            # The length is written last, so a sender that dies halfway leaves nothing to read.
            os.pwrite(slot, _NOTHING, 0)
            if os.pwrite(slot, sealed, len(_NOTHING)) == len(sealed):
                os.pwrite(slot, len(sealed).to_bytes(len(_NOTHING)), 0)

    def receive(self) -> tuple[tuple[int, int], Bundle] | None:
        """The sequence number and bundle that came since the last call, if any did."""
        sealed = b""
        with suppress(BlockingIOError), _locked(self._inbox) as slot:
            sealed = os.pread(slot, int.from_bytes(os.pread(slot, len(_NOTHING), 0)), len(_NOTHING))
            os.pwrite(slot, _NOTHING, 0)
        self._silence = 0 if sealed else self._silence + 1
        if self._silence > _LONGEST_SILENCE:
            self.close()
        return pickle.loads(sealed) if sealed else None


@contextmanager
def _locked(file: BinaryIO) -> Iterator[int]:
    """Raises BlockingIOError rather than wait. A lock ends with its process."""
    import fcntl  # Not on Windows, where no shortcut is possible.

    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    try:
        yield file.fileno()
    finally:
        fcntl.flock(file, fcntl.LOCK_UN)
