"""A measured trace of delays and losses, replayed as a fault model."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dapd_ray.runtime.faults.models import Fault, Messages
from dapd_ray.support.numerics.arrays import Ints
from dapd_ray.support.settings import Settings


@dataclass(frozen=True, eq=False)
class Trace(Fault):
    """Each link takes one of the recorded series, from a row of its own, and reads on in a loop."""

    delays: Ints
    # For each row: where its series begins, and how long that is.
    first: Ints
    length: Ints

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.delays.tobytes() + self.first.tobytes()).hexdigest()[:16]

    def longest_delay(self, tick: int) -> int:
        return max(int(self.delays.max()), 0)

    def apply(self, messages: Messages) -> None:
        start = (messages.random(tick=0) * len(self.delays)).astype(np.int64)
        first = self.first[start]
        replayed = self.delays.take(
            first + np.mod(start - first + messages.tick, self.length[start])
        )
        messages.delay += replayed
        messages.lose(replayed < 0)


def trace_of(settings: Settings) -> Trace | None:
    """Read once, and kept with the settings, so that it reaches actors that lack the file."""
    if settings.trace and "_trace" not in vars(settings):
        # Imported here, so that an actor does not load the readers.
        from dapd_ray.io.traces import read_trace

        vars(settings)["_trace"] = Trace(*read_trace(Path(settings.trace), settings.tick_ms))
    return vars(settings).get("_trace")
