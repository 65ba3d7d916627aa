"""Rows and columns that only sum up others. They are known by their sums."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.grids.grid import row_text
from dapd_ray.io.grids.numbers import parsed
from dapd_ray.io.grids.sheet import Sheet, mask
from dapd_ray.io.guessing.draft import Draft, Inquiry, among
from dapd_ray.io.guessing.vocabulary import is_total
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools, Floats

_SAYS_TOTAL = r"(?i)(^|[^a-z])((sub)?totals?|sum|summe|\w*gesamt\w*|ergebnis|overall)([^a-z]|$)"
_MOST_TOTALS = 2000
_MOST_COLUMNS = 60


def skip_totals(
    inquiry: Inquiry, draft: Draft, labels: list[int], known: pa.Array | None = None
) -> None:
    """`labels` are the columns that name a row's sites, and `known` the names that lanes have."""
    sheet = draft.sheet
    says_total, is_stranger = _suspects(draft, labels, known)
    rows = np.flatnonzero(says_total | is_stranger)
    if not 0 < len(rows) <= _MOST_TOTALS:
        return
    columns = [c for c in range(len(sheet.columns))[:_MOST_COLUMNS] if c not in labels]
    numbers = _numbers(sheet, [c for c in columns if draft.is_numeric(c)])
    sums = _Sums(numbers, says_total)
    texts = []
    for row in rows.tolist():
        cells = sheet.cells(row)
        if sums.is_total(row, fewest_rows=1 if says_total[row] else 2):
            texts.append(row_text(cells))
        elif says_total[row] and row == len(sheet) - 1 and any(is_total(cells[c]) for c in labels):
            texts.append(row_text(cells))
            inquiry.reading.warnings.append(
                f"{sheet.locate(row)}: this total is not the sum of the rows above it, and is not "
                "used. Is a row missing?"
            )
    draft.mapped.skip += tuple(dict.fromkeys(texts))


def _suspects(draft: Draft, labels: list[int], known: pa.Array | None) -> tuple[Bools, Bools]:
    """Rows that are no site or lane: those that speak of a total, and the others."""
    sheet = draft.sheet

    def in_rows(column: int, flags: Bools) -> Bools:
        return flags[sheet.coded(column).indices.to_numpy()] if flags.any() else nowhere

    def speaks(column: int) -> Bools:
        return in_rows(column, mask(pc.match_substring_regex(draft.names(column), _SAYS_TOTAL)))

    nowhere = np.zeros(len(sheet), bool)
    is_blank = np.any([sheet.empty(column) for column in labels], axis=0)
    if known is not None:
        is_odd = is_blank | in_rows(labels[0], ~among(draft.names(labels[0]), known))
    else:
        is_odd = is_blank if labels[1:] else speaks(labels[0]) | is_blank
    if not is_odd.any():
        return nowhere, nowhere
    texts = [c for c in range(len(sheet.columns))[:_MOST_COLUMNS] if not draft.is_numeric(c)]
    says_total = is_odd & np.any([speaks(column) for column in {*texts, *labels}], axis=0)
    # A row that names nothing but has a period or a product belongs to the group above it.
    names = np.sum([~sheet.empty(column) for column in texts], axis=0)
    is_bare = np.where(is_blank, names == 0, True)
    is_edge = np.isin(np.arange(len(sheet)), (0, len(sheet) - 1))
    return says_total, is_odd & ~says_total & is_bare & is_edge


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


def is_only_a_result(label: str) -> bool:
    """Whether it has no word beyond those for what a sheet works out, as "Total shipped" has."""
    return not _RESULT_WORDS.sub("", label.casefold()).strip(" .:()-/_=<>≤≥$€£")


_RESULT_WORDS = re.compile(
    r"(?<![a-z])((grand|sub)? ?totals?|sums?|shipments?|shipped|flows?|solution|decisions?|"
    r"allocat\w+|sent|"
    r"got|received|delivered|used|objective|slack|plan|quantit(y|ies)|costs?|units?|supply|demand|"
    r"capacity|amount|variables?|values?|function|optimal|net|in|out|inflow|outflow|to|from|of|by|"
    r"per|each|row|column|plant|site|customer|source|destination|warehouse)(?![a-z])"
)
