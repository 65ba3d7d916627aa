"""xlsx workbooks. calamine reads the values, and the sheets' own XML shows what it leaves out."""

import datetime
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa

from dapd_ray.io.grids.grid import Grid
from dapd_ray.io.grids.sheet import (
    UNCALCULATED,
    Sheet,
    check_width,
    letter,
    looks_numeric,
    position_of,
    trimmed,
)
from dapd_ray.io.reading import Reading
from dapd_ray.support.errors import InputError

MAX_WORKBOOK_BYTES = 1 << 30
# calamine holds the whole rectangle around a sheet's values.
_MOST_CELLS = 50_000_000
_TAG = rb"<(?:\w+:)?"
_CELL = re.compile(_TAG + rb"c\b([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.S)
_ADDRESS = re.compile(rb"""\br=["']([A-Z]{1,3})(\d{1,7})""")
_VALUE = re.compile(_TAG + rb"v\b[^>/]*>([^<]*)")
_HAS_VALUE = re.compile(_TAG + rb"(v|is|f)\b")
_WITHOUT_ADDRESS = re.compile(_TAG + rb"c(?:>| (?![^>]*\br=))")
_MOST_EMPTY_ROWS = 100_000
_FORMULA = re.compile(_TAG + rb"f[ >/]")

Cells = list[list[str]]


def workbook_grids(
    path: Path, name: str, reading: Reading, wanted: Callable[[str], bool]
) -> list[Grid]:
    """A sheet that is not wanted is not read, and has no cells."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_WORKBOOK_BYTES:
                raise InputError(f"{path}: it unpacks to more than the limit of 1 GiB; use Parquet")
            return list(_grids(path, name, archive, reading, wanted))
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise InputError(f"{path}: this is not a readable xlsx workbook ({error})") from None


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e18:
            return str(int(value))
        # With a fourth decimal, the point cannot be taken for one that groups thousands.
        text = repr(value)
        return f"{text}0" if text[-4:-3] == "." and 1 <= abs(value) < 1000 else text
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime.date) else str(value)


def _grids(
    path: Path, name: str, archive: zipfile.ZipFile, reading: Reading, wanted: Callable[[str], bool]
) -> Iterator[Grid]:
    from python_calamine import CalamineWorkbook

    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    targets = {
        link.get("Id"): link.get("Target", "")
        for link in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    }
    # A program that writes formulas without calculating them stores zeros, and sets this.
    uncalculated = any(
        each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr")
    )
    with path.open("rb") as file:
        values = CalamineWorkbook.from_filelike(file)
        padding = _padded_styles(archive)
    for entry in book.iterfind("{*}sheets/{*}sheet"):
        title = entry.get("name", "")
        link = next(v for key, v in entry.attrib.items() if key.endswith("}id"))
        place = f"{path}, sheet '{title}'"
        columns = []
        if "worksheets/" not in targets[link]:
            continue
        if wanted(title):
            xml = archive.read(posixpath.normpath(posixpath.join("/xl", targets[link]))[1:])
            xml = _with_addresses(xml)
            _check_extent(xml, place)
            _refuse_far_cell(xml, place)
            page = values.get_sheet_by_name(title)
            rows = page.to_python(skip_empty_area=False)
            columns = [
                [v if v.__class__ is str else cell_text(v) for v in column]
                for column in zip(*rows, strict=True)
            ]
            _restore(columns, xml, uncalculated, padding)
            _spread_merged(columns, page.merged_cell_ranges or [])
            _note_hidden(xml, title, reading)
        height = max(map(len, columns), default=0)
        arrays = [
            trimmed(pa.array(column + [""] * (height - len(column)), pa.string()))
            for column in columns
        ]
        cells = Sheet(place, title, [""] * len(arrays), arrays, np.arange(1, height + 1))
        yield Grid(
            name,
            title,
            cells.without_empty_rows(),
            hidden=entry.get("state", "visible") != "visible",
        )


def _with_addresses(xml: bytes) -> bytes:
    """A row or a cell without an address follows the one before it."""
    if not _WITHOUT_ADDRESS.search(xml):
        return xml
    row = 0
    column = -1

    def addressed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        if tag[2] == b"row":
            stated = re.search(rb"""\br=["'](\d{1,7})""", tag[3])
            row = int(stated[1]) if stated else row + 1
            column = -1
            return tag[0]
        address = _ADDRESS.search(tag[3])
        column = position_of(address[1].decode()) if address else column + 1
        return tag[0] if address else tag[1] + f' r="{letter(column)}{row}"'.encode() + tag[3]

    return re.sub(rb"(" + _TAG + rb"(row|c)\b)([^>]*>)", addressed, xml)


def _refuse_far_cell(xml: bytes, place: str) -> None:
    """Every empty row above it would be held in memory."""
    filled = [
        _ADDRESS.search(cell[1])
        for cell in _CELL.finditer(xml[-200_000:])
        if _HAS_VALUE.search(cell[2])
    ]
    for above, below in pairwise(filter(None, filled)):
        if int(below[2]) - int(above[2]) > _MOST_EMPTY_ROWS:
            raise InputError(
                f"{place}: cell {below[1].decode()}{below[2].decode()} stands far below the table, "
                f"which ends in row {int(above[2]):,}. Delete it, or move it up"
            )


def _check_extent(xml: bytes, place: str) -> None:
    def size(addresses: list[tuple[bytes, bytes]]) -> tuple[int, int]:
        widest = max(
            (position_of(letters.decode()) for letters in {pair[0] for pair in addresses}),
            default=0,
        )
        return widest + 1, max((int(pair[1]) for pair in addresses), default=0)

    # Cells that only have a format are left out, if they are what makes it large.
    last = _ADDRESS.findall(xml[-200_000:])
    if last and not re.search(rb"""r=["'][A-Z]{2}""", xml):
        return
    width, height = size(
        [address for found in _CELL.finditer(xml) for address in _ADDRESS.findall(found[1])]
    )
    check_width(width, place)
    if width * height > _MOST_CELLS:
        raise InputError(
            f"{place}: its cells reach to column {letter(width - 1)} and row {height:,}, which is "
            f"past the limit of {_MOST_CELLS:,} cells"
        )


def _padded_styles(archive: zipfile.ZipFile) -> dict[bytes, int]:
    """A code such as 007 is often the number 7, in a style that shows so many digits."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {
        each.get("numFmtId"): each.get("formatCode", "")
        for each in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    used = (codes.get(style.get("numFmtId"), "") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {
        b"%d" % number: len(code) for number, code in enumerate(used) if re.fullmatch("00+", code)
    }


def _restore(columns: Cells, xml: bytes, uncalculated: bool, padding: dict[bytes, int]) -> None:
    """Put in errors, formulas without a value, and leading zeros."""
    if not (padding or _FORMULA.search(xml) or b't="e"' in xml):
        return
    for attributes, content in _CELL.findall(xml):
        style = padding and re.search(rb'\bs="(\d+)"', attributes)
        digits = padding.get(style[1]) if style else None
        is_error = b't="e"' in attributes
        if not (digits or is_error or _FORMULA.search(content)) or not (
            address := _ADDRESS.search(attributes)
        ):
            continue
        value = found[1].decode() if (found := _VALUE.search(content)) else ""
        is_text = (
            b't="str"' in attributes or b't="inlineStr"' in attributes or b't="s"' in attributes
        )
        if (
            _FORMULA.search(content)
            and not is_text
            and (not value or (uncalculated and value == "0"))
        ):
            value = f"{UNCALCULATED}{address[1].decode()}{address[2].decode()}"
        elif digits and not is_text and re.fullmatch(r"\d+(\.0)?", value):
            value = value.removesuffix(".0").zfill(digits)
        elif not is_error:
            continue
        _put(columns, int(address[2]) - 1, position_of(address[1].decode()), value)


def _spread_merged(columns: Cells, ranges: list[tuple[tuple[int, int], tuple[int, int]]]) -> None:
    """A merged cell holds its value throughout, unless it is a title: text alone in its row."""
    height = max(map(len, columns), default=0)
    width = len(columns)
    for (top, left), (bottom, right) in ranges:
        row = [column[top] if top < len(column) else "" for column in columns]
        value = row[left] if left < width else ""
        if value and (looks_numeric(value) or sum(map(bool, row)) > 1):
            for column in range(left, min(right + 1, width)):
                for line in range(top, min(bottom + 1, height)):
                    _put(columns, line, column, value)


def _put(columns: Cells, row: int, column: int, value: str) -> None:
    columns.extend([] for _ in range(column + 1 - len(columns)))
    columns[column].extend([""] * (row + 1 - len(columns[column])))
    columns[column][row] = value


def _note_hidden(xml: bytes, title: str, reading: Reading) -> None:
    for kind, tag, key in (
        (("rows", b"row", b"r"), ("columns", b"col", b"min")) if b"hidden=" in xml else ()
    ):
        tags = re.findall(_TAG + tag + rb"""\b[^>]*hidden=["'](?:1|true)[^>]*>""", xml)
        numbers = [
            int(found[1]) for each in tags if (found := re.search(rb"\b" + key + rb'="(\d+)', each))
        ]
        if numbers:
            shown = ", ".join(
                str(n) if kind == "rows" else letter(n - 1) for n in numbers[:8]
            ) + ", …" * (len(numbers) > 8)
            reading.warnings.append(f"{title}: hidden {kind} are read like the others: {shown}")
