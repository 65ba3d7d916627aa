"""Cells to numbers, in the ways that people write them, without ever guessing a decimal mark."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray._arrays import Bools, Floats
from dapd_ray.io.tables.sheet import Sheet, mask
from dapd_ray.io.text import Reading
from dapd_ray.model.checks import MAX_MAGNITUDE, Describe, refuse

_UNLIMITED = pa.array(
    [
        *("inf", "+inf", "infinity", "+infinity", "infinite", "∞", "+∞", "unlimited"),
        *("unbounded", "uncapacitated", "unconstrained", "unrestricted", "no limit", "nolimit"),
    ]
)
_NOTHING = pa.array(["", "-", "--", "–", "—", "na", "n/a", "n.a.", "null", "none", "\\n"])
_CURRENCY = r"(?i)us\$|r\$|[$€£¥₹]|usd|eur|gbp|chf"
_EXPONENT = r"([eE][+-]?\d+)?"
_GROUPED = r"[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}"
_PLAIN = rf"^[+-]?(\d+\.?\d*|\.\d+){_EXPONENT}$"


def _form(group: str, mark: str) -> str:
    grouped = _GROUPED.format(group=group)
    return rf"^[+-]?(({grouped}|\d+)({mark}\d*)?|{mark}\d+){_EXPONENT}$"


_WITH_POINT, _WITH_COMMA = _form(",", r"\."), _form(r"\.", ",")


def numbers(
    sheet: Sheet,
    column: int,
    reading: Reading,
    *,
    empty: float | None,
    limit: bool = False,
    related: Sequence[int] = (),
) -> Floats:
    """The column's values. An empty cell is `empty`, or an error if that is None.

    A `limit` may be written as unlimited. The `related` columns may show the decimal mark.
    """
    cells, what = sheet.columns[column], sheet.headers[column] or "value"
    if pa.types.is_string(cells.type):
        values, blank = _parse(sheet, column, reading, related)
    else:
        # By way of text, a 32-bit 0.1 stays 0.1.
        cells = cells.cast(pa.string()) if cells.type == pa.float32() else cells
        values = np.array(cells.cast(pa.float64(), safe=False).fill_null(0.0))
        blank = mask(cells.is_null())
    refuse(np.isnan(values), sheet.locate, lambda _: f"{what} is NaN, not a number")
    if limit:
        values[(values > MAX_MAGNITUDE) | (values == reading.options.unlimited)] = np.inf
    if empty is None:
        refuse(blank, sheet.locate, lambda _: f"{what} is empty")
    else:
        values[blank] = empty
    return values


def _parse(
    sheet: Sheet, column: int, reading: Reading, related: Sequence[int]
) -> tuple[Floats, Bools]:
    cells, what = sheet.columns[column], sheet.headers[column] or "value"
    blank = sheet.empty(column)
    point_is_safe = reading.options.decimal == "point" or (
        reading.options.decimal is None and sheet.separator == ","
    )
    if point_is_safe and (blank | _matches(cells, _PLAIN)).all():
        return _floats(cells, ~blank), blank

    lower = pc.utf8_lower(cells)
    blank, unlimited = mask(pc.is_in(lower, _NOTHING)), mask(pc.is_in(lower, _UNLIMITED))
    if (unknown := blank & _matches(cells, r"\pL")).any():
        row = int(np.argmax(unknown))
        reading.warnings.append(
            f"{sheet.locate(row)}: {what} {cells[row].as_py()!r} is read as an empty cell"
        )
    endless_below = mask(pc.is_in(lower, pa.array(["-inf", "-infinity"])))
    bare = _bare(cells)
    point, comma = _matches(bare, _WITH_POINT), _matches(bare, _WITH_COMMA)

    def quoted(row: int) -> str:
        return f"{what} {cells[row].as_py()[:40]!r}"

    wrong = ~(point | comma | blank | unlimited | endless_below)
    refuse(wrong, sheet.locate, lambda row: f"{quoted(row)} is not a number")
    _refuse_mixed_currencies(cells, sheet.locate, quoted)
    mark: str | None = reading.options.decimal
    either = point & comma & _matches(bare, "[.,]")
    if either.any() and not mark:
        mark = _mark_shown(sheet, [column]) or _mark_shown(sheet, related)
        if not mark and sheet.separator != ";" and not _matches(bare, ",").any():
            mark = "point"
        refuse(
            either & (mark is None),
            sheet.locate,
            lambda row: (
                f"the mark in {quoted(row)} could be decimal or could group thousands; "
                "pass --decimal point or --decimal comma"
            ),
        )
    by_comma = comma & (~point | (either & (mark == "comma")))
    if by_comma.any():
        reading.notes.append(f"{sheet.title}: '{what}' has decimal commas")
    as_comma = pc.replace_substring(pc.replace_substring(bare, ".", ""), ",", ".")
    plain = pc.if_else(by_comma, as_comma, pc.replace_substring(bare, ",", ""))
    values = _floats(plain, point | comma)
    values[unlimited], values[endless_below] = np.inf, -np.inf
    return values, blank


def _bare(cells: pa.Array) -> pa.Array:
    """Without currency, spaces or apostrophes between thousands, and with a plain minus."""
    for pattern, replacement in (
        (r"[\x{00a0}\x{2009}\x{202f}]", " "),
        (r"[−–]", "-"),
        (rf"^([-+(]? ?)(?:{_CURRENCY}) ?", r"\1"),
        (rf" ?(?:{_CURRENCY})(\)?)$", r"\1"),
        (r"^\((.*)\)$", r"-\1"),
        (r"^([\d.,]+)-$", r"-\1"),
        (r"^' ?|^([+-]) ", r"\1"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement, max_replacements=8)
    grouped = _matches(cells, r"^[+-]?\d{1,3}([ '’_]\d{3})+([.,]\d*)?$")
    return pc.if_else(grouped, pc.replace_substring_regex(cells, "[ '’_]", ""), cells)


def _mark_shown(sheet: Sheet, columns: Sequence[int]) -> str | None:
    """The decimal mark, if some cells can be read in only one way and all of those agree."""
    shown = set()
    for column in columns:
        if pa.types.is_string(sheet.columns[column].type):
            bare = _bare(sheet.columns[column])
            point, comma = _matches(bare, _WITH_POINT), _matches(bare, _WITH_COMMA)
            # A workbook's own numbers arrive with a point, whatever its text cells use.
            if (point & ~comma & (bool(sheet.separator) | _matches(bare, ","))).any():
                shown.add("point")
            if (comma & ~point).any():
                shown.add("comma")
    return shown.pop() if len(shown) == 1 and (sheet.separator or "point" in shown) else None


def _refuse_mixed_currencies(cells: pa.Array, locate: Describe, quoted: Describe) -> None:
    signs = pc.extract_regex(cells, r"(?P<sign>[$€£¥₹])").flatten()[0]
    if len(found := signs.drop_null().unique()) > 1:
        other = mask(pc.not_equal(signs, found[0]).fill_null(False))
        refuse(other, locate, lambda row: f"{quoted(row)} is in another currency than those above")


def _matches(cells: pa.Array, pattern: str) -> Bools:
    return mask(pc.match_substring_regex(cells, pattern))


def _floats(cells: pa.Array, usable: Bools) -> Floats:
    return np.array(pc.if_else(usable, cells, "0").cast(pa.float64()))
