"""One table: its headers, its cells, and the line that each row came from."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray._arrays import Bools, Ints
from dapd_ray._errors import InputError
from dapd_ray.io.tables.vocabulary import LANE_COLUMNS, NODE_COLUMNS, meaning
from dapd_ray.io.text import Reading
from dapd_ray.model.checks import refuse

MAX_COLUMNS = 20_000
_PREAMBLE_ROWS = 30
_BLANKS = " \t\n\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"
_LOOKS_NUMERIC = r"^[-+$€£(]*\d[\d.,' ]*([eE][-+]?\d+)?\)?$"


@dataclass(frozen=True, eq=False)
class Sheet:
    # For messages: a path, perhaps with a sheet's name. `title` is the short form.
    place: str
    title: str
    headers: list[str]
    # Trimmed text with "" for an empty cell, or numbers with nulls.
    columns: list[pa.Array]
    lines: Ints
    # What split the cells, if the sheet came from text.
    separator: str | None = None

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def stem(self) -> str:
        return PurePath(self.title).stem if self.separator else self.title

    def locate(self, row: int) -> str:
        return f"{self.place}, {'line' if self.separator else 'row'} {self.lines[row]}"

    def rows(self, chosen: Bools | Ints) -> "Sheet":
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return replace(self, columns=[c.take(rows) for c in self.columns], lines=self.lines[rows])

    def without(self, dropped: set[int]) -> "Sheet":
        kept = [index for index in range(len(self.headers)) if index not in dropped]
        headers, columns = [self.headers[i] for i in kept], [self.columns[i] for i in kept]
        return replace(self, headers=headers, columns=columns)

    def text(self, column: int) -> pa.Array:
        cells = self.columns[column]
        return cells if pa.types.is_string(cells.type) else cells.cast(pa.string()).fill_null("")

    def names(self, column: int) -> pa.Array:
        """A column of names, none of which may be empty."""
        what = self.headers[column] or "name"
        refuse(self.empty(column), self.locate, lambda _: f"'{what}' is empty")
        return as_names(self.text(column))

    def empty(self, column: int) -> Bools:
        cells = self.columns[column]
        return mask(pc.equal(cells, "") if pa.types.is_string(cells.type) else cells.is_null())

    def numeric_share(self, column: int) -> float:
        """The share of the first filled cells that look like numbers."""
        sample = [cell for cell in self.text(column)[:200].to_pylist() if cell]
        return sum(map(looks_numeric, sample)) / max(len(sample), 1)


def mask(flags: pa.Array) -> Bools:
    return np.asarray(flags.to_numpy(zero_copy_only=False), bool)


def looks_numeric(cell: str) -> bool:
    return re.match(_LOOKS_NUMERIC, cell.rstrip("$€£ ")) is not None


def trimmed(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim(cells.fill_null(""), _BLANKS)


def as_names(cells: pa.Array) -> pa.Array:
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        # An accent typed as one character or as two, and either kind of space, look the same.
        coded = cells.dictionary_encode()
        names = [unicodedata.normalize("NFC", name) for name in coded.dictionary.to_pylist()]
        cells = pa.array([name.replace("\u00a0", " ") for name in names], pa.string()).take(
            coded.indices
        )
    return cells


def from_grid(grid: Sheet, reading: Reading) -> Sheet | None:
    """Find the table among a grid's title rows, empty rows and notes. None if all is empty."""
    grid = replace(grid, columns=[trimmed(column) for column in grid.columns])
    filled = np.zeros(len(grid), np.int32)
    for column in range(len(grid.columns)):
        filled += ~grid.empty(column)
    if not filled.all():
        grid, filled = grid.rows(filled > 0), filled[filled > 0]
    if not len(grid):
        return None
    top = list(zip(*(c[:_PREAMBLE_ROWS].to_pylist() for c in grid.columns), strict=True))
    header = _header_row(top, Counter(filled[-1000:].tolist()).most_common(1)[0][0])
    kept = np.arange(len(grid)) > header
    kept &= ~_remarks(grid, filled, sum(map(bool, top[header])))
    skipped = [str(line) for line in np.delete(grid.lines, header)[~np.delete(kept, header)]]
    if skipped:
        lines = ", ".join(skipped[:8]) + (", …" if len(skipped) > 8 else "")
        reading.notes.append(f"{grid.title}: skipped as titles or remarks: line {lines}")
    headers = [re.sub(r"^(#\s*|Unnamed: \d+$)", "", cell) for cell in top[header]]
    sheet = replace(grid.rows(kept), headers=headers)
    return _without_margins(sheet)


def _header_row(top: list[tuple[str, ...]], usual_width: int) -> int:
    def known(row: tuple[str, ...]) -> int:
        cells = row[:40]
        return sum(bool(meaning(c, LANE_COLUMNS) or meaning(c, NODE_COLUMNS)) for c in cells if c)

    def wide(row: tuple[str, ...]) -> bool:
        cells = sum(map(bool, row))
        # A matrix's corner, or the name of an index, may be empty.
        return cells >= usual_width or (cells == usual_width - 1 and not row[0] and cells > 0)

    for index, row in enumerate(top):
        if known(row) >= 2 and not any(map(looks_numeric, row)):
            # Rows of numbers above it would be data, and this a row of nodes named like headers.
            if not any(wide(r) and any(map(looks_numeric, r[2:])) for r in top[1:index]):
                return index
            break
    offset = min(next(i for i, cell in enumerate(row) if cell) for row in top[len(top) // 2 :])
    return next((index for index, row in enumerate(top) if wide(row[offset:])), 0)


def _remarks(grid: Sheet, filled: Ints, width: int) -> Bools:
    """Rows with one cell that is a comment, or a sentence at the foot of the table."""
    remarks = np.zeros(len(grid), bool)
    if width < 2:
        return remarks
    lone = np.flatnonzero(filled == 1)
    cells = pc.binary_join_element_wise(*(column.take(lone) for column in grid.columns), "")
    at_foot = lone > np.flatnonzero(filled > 1).max(initial=-1)
    sentence = mask(pc.match_substring_regex(cells, r"\S+ \S+ \S+|: "))
    remarks[lone] = mask(pc.match_substring_regex(cells, r"^(#|//|```)(\D|$)")) | (
        at_foot & sentence
    )
    return remarks


def _without_margins(sheet: Sheet) -> Sheet:
    unnamed = [index for index, header in enumerate(sheet.headers) if not header]
    sheet = sheet.without({index for index in unnamed if sheet.empty(index).all()})
    for index, header in enumerate(sheet.headers):
        if index and not header and any(sheet.headers[:index]):
            cells = sheet.text(index)
            stray = mask(pc.match_substring_regex(cells, _LOOKS_NUMERIC))
            cause = "there are more cells than headers. Does a name or number hold the separator?"
            refuse(stray, sheet.locate, lambda _, cause=cause: cause)  # type: ignore[misc]
    return sheet


def check_width(columns: int, place: str) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{place}: {columns:,} columns is past the limit of {MAX_COLUMNS:,}")
