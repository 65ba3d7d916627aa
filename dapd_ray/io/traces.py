"""A table of measured delays and losses."""

import re
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from dapd_ray.io.grids.clutter import is_total, lone_table
from dapd_ray.io.grids.numbers import numbers, parsed
from dapd_ray.io.grids.sheet import Sheet, mask
from dapd_ray.io.grids.sources import grids_in_file
from dapd_ray.io.options import ReadOptions
from dapd_ray.io.reading import Reading
from dapd_ray.network.checks import refuse
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools, Ints

_LONGEST = 10_000
_YES = r"^(1([.,]0*)?|true|yes|y|x|lost|dropped)$"
_NO = r"^(0([.,]0*)?|false|no|n|ok|)$"


def _names_delays(cells: list[str]) -> bool:
    return any(re.fullmatch(r"(?i)(delay|latency)([\W_]+\w+\W*)?", cell) for cell in cells)


def read_trace(path: Path, tick_ms: float | None) -> tuple[Ints, Ints, Ints]:
    """The delays, with −1 for a loss; and for each, where its series begins and its length."""
    grids = grids_in_file(path, Reading(ReadOptions()))
    mapped = lone_table(grids[0], _names_delays) if len(grids) == 1 else None
    if not mapped or not len(sheet := grids[0].table(mapped)):
        raise InputError(
            f"{path}: a trace is one table with a row for each message, and needs a column "
            "'delay', in ticks, or 'delay_ms'"
        )
    if is_total(sheet.cells(len(sheet) - 1)[0]):
        sheet = sheet.rows(np.arange(len(sheet) - 1))
    headers = ["".join(c if c.isalnum() else " " for c in h.lower()).split() for h in sheet.headers]

    def column(*names: str) -> int | None:
        found = [index for index, header in enumerate(headers) if header and header[0] in names]
        if len(found) > 1:
            first, second = (sheet.headers[index] for index in found[:2])
            raise InputError(f"{path}: both '{first}' and '{second}' could be meant; keep one")
        return found[0] if found else None

    at = column("delay", "latency")
    marked = column("lost", "dropped", "loss")
    named = column("link")
    if at is None or headers[at][1:] not in ([], ["ticks"], ["ms"]):
        raise InputError(f"{path}: a trace needs a column 'delay', in ticks, or 'delay_ms'")
    if (headers[at][1:] == ["ms"]) != (tick_ms is not None):
        raise InputError(f"{path}: --tick-ms goes with a column 'delay_ms', and only with that")
    sheet.refuse_stray_cells(range(len(headers)))
    shown = parsed(sheet, at).shown
    measured = numbers(sheet, at, min(shown) if len(shown) == 1 else None)
    lost = (
        np.isnan(measured) | (measured == np.inf) | (marked is not None and _marked(sheet, marked))
    )
    ticks = np.where(lost, 0.0, measured / (tick_ms or 1.0))
    refuse(
        (ticks < 0) | (ticks > _LONGEST),
        sheet.locate,
        lambda row: (
            f"a delay of {ticks[row]:g} ticks is outside 0 to {_LONGEST:,}; mark a loss in a "
            "column 'lost'"
        ),
    )
    series = (
        np.zeros(len(sheet), np.int64) if named is None else sheet.names(named).indices.to_numpy()
    )
    order = np.argsort(series, kind="stable")
    sizes = np.bincount(series)
    # A message that arrives during a tick is read at the start of the next, like any other.
    delays = np.where(lost, -1, np.floor(ticks + 1e-9)).astype(np.int32)
    return delays[order], np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes)


def _marked(sheet: Sheet, column: int) -> Bools:
    flags = pc.utf8_lower(sheet.text(column))
    yes = mask(pc.match_substring_regex(flags, _YES))
    no = mask(pc.match_substring_regex(flags, _NO))
    refuse(
        ~(yes | no), sheet.locate, lambda row: f"lost must be 0 or 1, not {flags[row].as_py()!r}"
    )
    return yes
