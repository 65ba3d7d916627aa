"""What saving leaves around a table: titles, remarks, and totals that are known by their sums."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.grids.grid import Grid, row_text
from dapd_ray.io.grids.numbers import parsed
from dapd_ray.io.grids.sheet import Sheet, among, looks_numeric, mask
from dapd_ray.io.mapping import TableMap
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints

_SAYS_TOTAL = r"(?i)(^|[^a-z])((sub)?totals?|sum|summe|\w*gesamt\w*|ergebnis|(over)?all)([^a-z]|$)"
_MOST_TOTALS = 2000
_MOST_COLUMNS = 60
MOST_TITLES = 50


def lone_table(grid: Grid, is_header: Callable[[list[str]], bool]) -> TableMap | None:
    """The grid as one table, if only titles stand above a row that is its header."""
    mapped = TableMap(file=grid.file, sheet=grid.sheet, role="unused")
    cells = grid.cells
    if grid.typed:
        return mapped if is_header(cells.headers) else None
    for row in range(min(len(cells), MOST_TITLES)):
        if is_header(said := cells.cells(row)):
            mapped.cells = f"A{cells.lines[row]}:" if row else None
            mapped.skip = remarks(cells, row)
            return mapped
        if cells.filled[row] > 1 and any(map(looks_numeric, said)):
            break
    return None


def remarks(block: Sheet, header: int) -> tuple[str, ...]:
    """Rows with one cell that is a comment, or a sentence at the foot of the table."""
    lone: Ints = np.flatnonzero(block.filled == 1)
    if block.filled[header] < 2 or not len(lone := lone[lone > header]):
        return ()
    cells = pc.binary_join_element_wise(*(column.take(lone) for column in block.columns), "")
    at_foot = lone > np.flatnonzero(block.filled > 1).max(initial=-1)
    is_comment = mask(pc.match_substring_regex(cells, r"^(#|//|```)(\D|$)"))
    is_comment &= ~mask(pc.match_substring_regex(cells, r"^#[A-Z/0]+[!?]?$"))
    is_sentence = mask(pc.match_substring_regex(cells, r"\S+ \S+ \S+|: "))
    texts = cells.filter(is_comment | (at_foot & is_sentence)).unique().to_pylist()
    return tuple(text for text in (row_text([text]) for text in texts) if re.search(r"\S", text))


def is_total(label: str) -> bool:
    return bool(re.fullmatch(r"(?i)\W*((grand )?totals?|sum|summe|gesamt)\W*", label))


def totals(
    sheet: Sheet, labels: list[int], known: pa.Array | None, warnings: list[str]
) -> tuple[str, ...]:
    """`labels` are the columns that name a row's sites, and `known` the names that lanes have."""
    says_total, is_unnamed = _suspects(sheet, labels, known)
    rows = np.flatnonzero(says_total | is_unnamed)
    if not 0 < len(rows) <= _MOST_TOTALS:
        return ()
    columns = [c for c in range(len(sheet.columns))[:_MOST_COLUMNS] if c not in labels]
    sums = _Sums(_numbers(sheet, [c for c in columns if sheet.is_numeric(c)]), says_total)
    texts = []
    for row in rows.tolist():
        cells = sheet.cells(row)
        if sums.is_total(row, fewest_rows=1 if says_total[row] else 2):
            texts.append(row_text(cells))
        elif says_total[row] and row == len(sheet) - 1 and any(is_total(cells[c]) for c in labels):
            texts.append(row_text(cells))
            warnings.append(
                f"{sheet.locate(row)}: this total is not the sum of the rows above it, and is not "
                "used. Is a row missing?"
            )
    return tuple(dict.fromkeys(texts))


def _suspects(sheet: Sheet, labels: list[int], known: pa.Array | None) -> tuple[Bools, Bools]:
    """Rows that are no site or lane: those that speak of a total, and those that name nothing."""

    def speaks(column: int) -> Bools:
        coded = sheet.coded(column)
        return mask(pc.match_substring_regex(coded.dictionary, _SAYS_TOTAL))[coded.indices]

    is_blank = np.any([sheet.empty(column) for column in labels], axis=0)
    if known is not None:
        names = sheet.coded(labels[0])
        is_odd = is_blank | ~among(names.dictionary, known)[names.indices]
    else:
        is_odd = is_blank if labels[1:] else speaks(labels[0]) | is_blank
    if not is_odd.any():
        return is_odd, is_odd
    texts = [c for c in range(len(sheet.columns))[:_MOST_COLUMNS] if not sheet.is_numeric(c)]
    says_total = is_odd & np.any([speaks(column) for column in {*texts, *labels}], axis=0)
    # A row that has a period or a product belongs to the group above it.
    is_bare = is_blank & np.all([sheet.empty(column) for column in texts], axis=0)
    return says_total, is_bare & np.isin(np.arange(len(sheet)), (0, len(sheet) - 1))


def _numbers(sheet: Sheet, columns: list[int]) -> Floats:
    found = [np.full(len(sheet), np.nan)]
    for column in columns:
        try:
            found.append(parsed(sheet, column).values)
        except InputError:
            continue
    numbers = np.stack(found, axis=1)
    return np.where(np.isfinite(numbers), numbers, np.nan)


class _Sums:
    def __init__(self, numbers: Floats, is_total: Bools) -> None:
        self._numbers = numbers
        self._totals = np.flatnonzero(is_total)
        plain = np.nan_to_num(numbers) * ~is_total[:, None]
        self._running = np.vstack([np.zeros(numbers.shape[1]), plain.cumsum(axis=0)])
        self._is_total = is_total

    def is_total(self, row: int, fewest_rows: int) -> bool:
        """Of the rows since an earlier total, of those until the next, or of all the others."""
        own = self._numbers[row]
        count = len(self._numbers)
        starts = np.r_[0, self._totals[self._totals < row] + 1]
        end = self._totals[self._totals > row].min(initial=count)
        above = self._running[row] - self._running[starts[row - starts >= fewest_rows]]
        ends = np.array([end, count])
        below = self._running[ends[ends - row > fewest_rows]] - self._running[row + 1]
        agrees = np.isclose(np.vstack([above, below]), own, rtol=1e-4, atol=0) & (own != 0)
        # A total's other cells may be averages, but an unnamed row has only its sums to show.
        if self._is_total[row]:
            return bool(agrees.any() or not np.nan_to_num(own).any())
        return bool((agrees.any(axis=1) & (agrees | ~(np.abs(own) > 0)).all(axis=1)).any())
