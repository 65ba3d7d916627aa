"""A measured trace of delays and losses, replayed as a fault model."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray._arrays import Bools, Ints
from dapd_ray._errors import InputError
from dapd_ray.faults.models import Fault, Messages
from dapd_ray.io.options import ReadOptions
from dapd_ray.io.text import Reading
from dapd_ray.model.checks import refuse
from dapd_ray.settings import Settings

_LONGEST = 10_000
_DELAY_WORDS = {"delay", "latency"}
_YES, _NO = ["1", "true", "yes", "y", "x", "lost", "dropped"], ["", "0", "false", "no", "n", "ok"]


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
        vars(settings)["_trace"] = _read_trace(Path(settings.trace), settings.tick_ms)
    return vars(settings).get("_trace")


def _read_trace(path: Path, tick_ms: float | None) -> Trace:
    # Imported here, so that an actor does not load the readers.
    from dapd_ray.io.tables.numbers import numbers
    from dapd_ray.io.tables.recognition import without_totals
    from dapd_ray.io.tables.sources import sheets_in_file

    reading = Reading(ReadOptions())
    sheets = sheets_in_file(path, reading)
    if len(sheets) != 1 or not len(sheets[0]):
        raise InputError(f"{path}: a trace is one table, with a row for each message")
    sheet = without_totals(sheets[0], [0], reading)
    headers = ["".join(c if c.isalnum() else " " for c in h.lower()).split() for h in sheet.headers]

    def column(names: set[str]) -> int | None:
        found = [index for index, words in enumerate(headers) if words and words[0] in names]
        if len(found) > 1:
            first, second = (sheet.headers[index] for index in found[:2])
            raise InputError(f"{path}: both '{first}' and '{second}' could be meant; keep one")
        return found[0] if found else None

    at, marked, named = column(_DELAY_WORDS), column({"lost", "dropped", "loss"}), column({"link"})
    if at is None or headers[at][1:] not in ([], ["ticks"], ["ms"]):
        raise InputError(f"{path}: a trace needs a column 'delay', in ticks, or 'delay_ms'")
    if (headers[at][1:] == ["ms"]) != (tick_ms is not None):
        raise InputError(f"{path}: --tick-ms goes with a column 'delay_ms', and only with that")
    measured = numbers(sheet, at, reading, empty=np.nan)
    lost = np.isnan(measured) | (measured == np.inf)
    if marked is not None:
        flags = pc.utf8_lower(sheet.text(marked))
        yes, no = (_among(flags, words) for words in (_YES, _NO))
        refuse(
            ~(yes | no),
            sheet.locate,
            lambda row: f"lost must be 0 or 1, not {flags[row].as_py()!r}",
        )
        lost |= yes
    ticks = np.where(lost, 0.0, measured / (tick_ms or 1.0))
    refuse(
        (ticks < 0) | (ticks > _LONGEST),
        sheet.locate,
        lambda row: (
            f"a delay of {ticks[row]:g} ticks is outside 0 to {_LONGEST:,}; "
            "mark a loss in a column 'lost'"
        ),
    )
    series = (
        np.zeros(len(sheet), np.int64)
        if named is None
        else sheet.names(named).dictionary_encode().indices.to_numpy()
    )
    order, sizes = np.argsort(series, kind="stable"), np.bincount(series)
    # A message that arrives during a tick is read at the start of the next, like any other.
    delays = np.where(lost, -1, np.floor(ticks + 1e-9)).astype(np.int32)
    return Trace(delays[order], np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes))


def _among(cells: pa.Array, words: list[str]) -> Bools:
    return np.asarray(pc.is_in(cells, pa.array(words)).to_numpy(zero_copy_only=False))
