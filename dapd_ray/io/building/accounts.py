"""Keeps account of the numbers that the plan does not depend on."""

import re
import zlib
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.attributes import UNUSED, header_key, labels_of
from dapd_ray.io.grids.grid import Grid
from dapd_ray.io.grids.sheet import LOOKS_NUMERIC, Sheet, letter, mask
from dapd_ray.io.mapping import Mapping
from dapd_ray.support.numerics.arrays import Bools, Ints

_SHOWN = 4
_MOST_ENTRIES = 12
_NUMBER_OR_SHARE = rf"{LOOKS_NUMERIC}|^[-+]?\d[\d.,]* ?%$"


class Accounts:
    def __init__(self) -> None:
        self.unused: list[str] = []
        self.caveats: list[str] = []
        # Those of them that do not hold in a design run.
        self.design_caveats: list[str] = []

    def leave(
        self, sheet: Sheet, columns: list[int], reason: str, rows: Ints | Bools | None = None
    ) -> bool:
        """Enter the numbers among these cells. Returns whether there are any."""
        cells = []
        lines = []
        places = []
        for column in columns:
            is_typed = len(columns) == 1 and not pa.types.is_string(sheet.columns[column].type)
            text = sheet.columns[column] if is_typed else sheet.text(column)
            own = sheet.lines
            if rows is not None:
                chosen = np.flatnonzero(rows) if rows.dtype == bool else rows
                text = text.take(chosen)
                own = own[chosen]
            numeric = mask(
                text.is_valid() if is_typed else pc.match_substring_regex(text, _NUMBER_OR_SHARE)
            )
            if numeric.any():
                cells.append(text.filter(numeric))
                lines += [own[numeric].min(), own[numeric].max()]
                places.append(sheet.positions[column])
        if cells:
            corners = dict.fromkeys(f"{letter(pick(places))}{pick(lines)}" for pick in (min, max))
            header = f" ('{sheet.headers[columns[0]]}')" * bool(
                len(columns) == 1 and sheet.headers[columns[0]]
            )
            self.leave_values(
                f"{sheet.title}, {':'.join(corners)}{header}", pa.concat_arrays(cells), reason
            )
        return bool(cells)

    def leave_values(self, place: str, cells: pa.Array, reason: str, adds_up: bool = True) -> None:
        shown = ", ".join(map(str, cells[:_SHOWN].cast(pa.string()).to_pylist()))
        if len(cells) > _SHOWN:
            shown = f"{len(cells):,} numbers ({shown}, …; {_digest(cells, adds_up)})"
        self.unused.append(f"{place}: {shown}; {reason}")

    def leave_outside(self, grid: Grid, blocks: list[Sheet], header_lines: list[int]) -> bool:
        """Enter the grid's numbers that stand in none of these blocks."""
        cells = grid.cells
        found = False
        if (
            len(blocks) == 1
            and len(blocks[0]) + (not grid.typed) == len(cells)
            and len(blocks[0].columns) == len(cells.columns)
        ):
            return False
        outside: dict[bytes, tuple[Bools, list[int]]] = {}
        covers = [
            np.isin(cells.lines, np.append(block.lines, line))
            for block, line in zip(blocks, header_lines, strict=True)
        ]
        owners = [set(block.positions) for block in blocks]
        for column in range(len(cells.columns)):
            rows = ~np.any(
                [
                    np.zeros(len(cells), bool),
                    *(c for c, own in zip(covers, owners, strict=True) if column in own),
                ],
                axis=0,
            )
            outside.setdefault(np.packbits(rows).tobytes(), (rows, []))[1].append(column)
        for rows, columns in outside.values():
            runs = np.split(
                np.flatnonzero(rows), np.flatnonzero(np.diff(np.flatnonzero(rows)) > 1) + 1
            )
            for run in runs if len(runs) <= _MOST_ENTRIES else [np.flatnonzero(rows)]:
                found |= self.leave(
                    cells, columns, "outside the tables, or in a row that is skipped", run
                )
        return found


def _digest(cells: pa.Array, adds_up: bool) -> str:
    """So that the entry changes with any of its numbers."""
    with suppress(pa.ArrowException, OverflowError, ValueError):
        numbers = cells.cast(pa.float64()).to_numpy()
        if adds_up:
            return f"their sum is {numbers.sum():,.15g}"
        return (
            f"from {numbers.min():.6g} to {numbers.max():.6g}, checksum {zlib.crc32(numbers):08x}"
        )
    return f"checksum {zlib.crc32(' '.join(map(str, cells.to_pylist())).encode()):08x}"


def set_aside(mapping: Mapping) -> list[str]:
    """One sentence, or none, to stand beside the verdict. Labels and an index are not named."""
    names = []
    for table in mapping.tables:
        if table.role in ("ignored", UNUSED) or table.values == UNUSED:
            names.append(table.title)
        names += [
            f"'{key}' in {table.title}"
            for key, entry in (table.columns | table.rows).items()
            if entry.means == UNUSED and header_key(key) not in labels_of(table.role)
            if not re.fullmatch(r"\([A-Z]+\)|index", key)
        ]
    more = f", and {len(names) - _MOST_ENTRIES:,} more" if len(names) > _MOST_ENTRIES else ""
    listed = ", ".join(names[:_MOST_ENTRIES])
    return [f"Set aside, and not in the plan: {listed}{more}."] if names else []
