"""A grid of cells, or a block cut from one: its headers, its cells, and where each came from."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.network.checks import refuse
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools, Ints

MAX_COLUMNS = 20_000
# Stands in a cell whose formula has no saved value, before the cell's address.
UNCALCULATED = "#UNCALCULATED "
LOOKS_NUMERIC = rf"^([-+−$€£¥₹(' ]*\.?\d[\d.,' \xa0]*([eE][-+]?\d+)?[-)$€£¥₹ ]*|{UNCALCULATED}.*)$"
_ERROR = r"^#(N/A|NV|REF!|VALUE!|NAME\?|DIV/0!|NULL!|NUM!|SPILL!|CALC!|UNCALCULATED .*)$"
_BLANKS = " \t\n\u00a0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"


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
    # Where each column stands in its file, from 0; by default, in this order.
    positions: list[int] = field(default_factory=list)
    # What has been worked out from these very cells.
    memo: dict[Any, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if not self.positions:
            object.__setattr__(self, "positions", list(range(len(self.columns))))

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def stem(self) -> str:
        return re.sub(r"(?<=.)\.[a-zA-Z]{2,7}(\.(gz|bz2|zst|xz))?$", "", self.title)

    @cached_property
    def keys(self) -> list[str]:
        """What a mapping calls each column: its header, or its letter where that will not do."""
        repeated = {header for header, count in Counter(self.headers).items() if count > 1}
        return [
            header if header and header not in repeated else f"({letter(position)})"
            for header, position in zip(self.headers, self.positions, strict=True)
        ]

    @cached_property
    def filled(self) -> Ints:
        """How many cells each row has."""
        counts = np.zeros(len(self), np.int32)
        for column in range(len(self.columns)):
            counts += ~self.empty(column)
        return counts

    def locate(self, row: int) -> str:
        return f"{self.place}, {'line' if self.separator else 'row'} {self.lines[row]}"

    def rows(self, chosen: Bools | Ints) -> "Sheet":
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        if len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all():
            columns = [column.slice(rows[0], len(rows)) for column in self.columns]
        else:
            columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def only(self, kept: list[int]) -> "Sheet":
        parts = {
            name: [getattr(self, name)[c] for c in kept]
            for name in ("headers", "columns", "positions")
        }
        return replace(self, **parts)  # type: ignore[arg-type]

    def without_empty_rows(self) -> "Sheet":
        return self if self.filled.all() else self.rows(self.filled > 0)

    def cells(self, row: int) -> list[str]:
        return [
            str(value) if (value := column[row].as_py()) is not None else ""
            for column in self.columns
        ]

    def text(self, column: int) -> pa.Array:
        cells = self.columns[column]
        if pa.types.is_string(cells.type):
            return cells
        if pa.types.is_floating(cells.type):
            # Ids turn into floats where a column has gaps, and would be spelt as 1e+10.
            with suppress(pa.ArrowInvalid):
                cells = cells.cast(pa.int64())
        return cells.cast(pa.string()).fill_null("")

    def coded(self, column: int) -> pa.DictionaryArray:
        """The column as names, each of which is kept once."""
        if ("coded", column) not in self.memo:
            coded = self.text(column).dictionary_encode()
            self.memo["coded", column] = pa.DictionaryArray.from_arrays(
                coded.indices, as_names(coded.dictionary)
            )
        return self.memo["coded", column]

    def names(self, column: int, *, optional: bool = False) -> pa.DictionaryArray:
        """A column of names. Unless they are optional, none may be empty."""
        what = self.headers[column] or "name"
        coded = self.coded(column)
        refuse(self.empty(column) & (not optional), self.locate, lambda _: f"'{what}' is empty")
        if (errors := mask(pc.match_substring_regex(coded.dictionary, _ERROR))).any():
            refuse(
                errors[coded.indices.to_numpy()],
                self.locate,
                lambda row: unusable(what, coded[row].as_py(), "name"),
            )
        return coded

    def empty(self, column: int) -> Bools:
        cells = self.columns[column]
        return mask(pc.equal(cells, "") if pa.types.is_string(cells.type) else cells.is_null())

    def refuse_stray_cells(self, columns: Iterable[int]) -> None:
        """Numbers in any of these columns that has no header, after the first that has one."""
        first = next((c for c, header in enumerate(self.headers) if header), len(self.headers))
        cause = "there are more cells than headers. Does a name or number hold the separator?"
        for column in (c for c in columns if c > first and not self.headers[c]):
            is_number = mask(pc.match_substring_regex(self.text(column), LOOKS_NUMERIC))
            refuse(is_number, self.locate, lambda _: cause)

    def is_numeric(self, column: int) -> bool:
        return self.numeric_share(column) >= 0.5

    def is_index(self, column: int) -> bool:
        """Whether it numbers the rows, as pandas does."""
        if self.headers[column] not in ("", "index", "level_0", "#") or column > 1:
            return False
        cells = self.text(column)[:200].to_pylist()
        is_whole = all(cell.isascii() and cell.isdigit() for cell in cells)
        return is_whole and len(set(cells)) == len(cells)

    def distinct_rows(self, columns: list[int]) -> int:
        """How many different rows these columns hold."""
        keys = np.zeros(len(self), np.int64)
        for coded in map(self.coded, columns):
            joint = pa.array(keys * len(coded.dictionary) + coded.indices.to_numpy())
            keys = joint.dictionary_encode().indices.to_numpy().astype(np.int64)
        return int(keys.max(initial=-1)) + 1

    def numeric_share(self, column: int) -> float:
        """The share of the first filled cells that look like numbers."""
        cells = self.columns[column].slice(0, 200)
        sample = [str(cell) for cell in cells.to_pylist() if cell not in ("", None)]
        if not sample and len(self) > 200:
            sample = self.text(column).filter(~self.empty(column))[:200].to_pylist()
        return sum(map(looks_numeric, sample)) / max(len(sample), 1)


def unusable(what: str, cell: str, wanted: str) -> str:
    if cell.startswith(UNCALCULATED):
        return (
            f"the formula in {cell.removeprefix(UNCALCULATED)} has no saved value. Open the "
            "workbook in a spreadsheet program, let it calculate, and save it"
        )
    return f"{what} {cell[:40]!r} is not a {wanted}"


def letter(position: int) -> str:
    """A column's name in a spreadsheet."""
    return (letter(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)


def position_of(letters: str) -> int:
    return (
        sum((ord(each) - ord("A") + 1) * 26**place for place, each in enumerate(letters[::-1])) - 1
    )


def mask(flags: pa.Array) -> Bools:
    return np.asarray(flags.to_numpy(zero_copy_only=False), bool)


def among(names: pa.Array, known: pa.Array) -> Bools:
    if 8 * len(names) < len(known):
        # The few are hashed, and not the many.
        known = known.filter(pc.is_in(known, names))
    return mask(pc.is_in(names, known)) if len(known) else np.zeros(len(names), bool)


def joined(names: list[pa.Array]) -> pa.Array:
    return pa.concat_arrays([pa.array([], pa.string()), *names])


def looks_numeric(cell: str) -> bool:
    return re.match(LOOKS_NUMERIC, cell) is not None


def trimmed(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim(cells.fill_null(""), _BLANKS)


def as_names(cells: pa.Array) -> pa.Array:
    if pc.all(pc.string_is_ascii(cells)).as_py() is not False:
        return cells
    # An accent typed as one character or as two, and either kind of space, look the same.
    names = [
        unicodedata.normalize("NFC", name).replace("\u00a0", " ") for name in cells.to_pylist()
    ]
    return pa.array(names, pa.string())


def check_width(columns: int, place: str) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{place}: {columns:,} columns is past the limit of {MAX_COLUMNS:,}")
