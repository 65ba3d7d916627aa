"""CSV, TSV and their relatives, as a grid of text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from dapd_ray.io.grids.sheet import Sheet, check_width, trimmed
from dapd_ray.support.errors import InputError
from dapd_ray.support.storage.csv import undefused

_SEPARATORS = "\t;|,"
_SAMPLE_CHARACTERS = 1 << 18
_MOST_CELLS_PER_CHARACTER = 50


def read_delimited(text: str, path: Path) -> Sheet:
    if declared := re.match(r'(?i)"?sep=(.)"?[^\w\n]*\n', text):
        separator = declared[1]
        text = text[declared.end() - 1 :]
    else:
        separator = _separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    regular = _read_regular(text, separator) if len(text) > _SAMPLE_CHARACTERS else None
    columns, lines = regular or _read_ragged(text, separator, path)
    if "'" in text:
        columns = [undefused(column) for column in columns]
    return Sheet(
        str(path),
        path.name,
        [""] * len(columns),
        list(map(trimmed, columns)),
        np.asarray(lines, np.int64),
        separator,
    )


def _rows(lines: Iterable[str], separator: str) -> "csv.Reader":  # type: ignore[name-defined]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(text: str) -> str:
    """The one that splits the most lines into the same number of cells."""
    sample = [line for line in text[:_SAMPLE_CHARACTERS].split("\n")[:200] if line.strip()]

    def agreement(separator: str) -> float:
        try:
            widths = [len(row) for row in _rows(sample, separator)]
        except csv.Error:
            return 0.0
        split = Counter(width for width in widths if width > 1)
        return (max(split.values(), default=0) + split.total()) / max(2 * len(widths), 1)

    # Ties go to the earlier: decimal commas also split every line evenly.
    best = max(_SEPARATORS, key=agreement)
    if best == "," and sum(";" in line for line in sample) > sum("," in line for line in sample):
        return ";"
    return " " if agreement(best) < 0.3 and agreement(" ") > 0.7 else best


def _read_regular(text: str, separator: str) -> tuple[list[pa.Array], Iterable[int]] | None:
    """The fast way, for a large file whose every line is one row of the same width."""
    width = len(next(_rows([text[: text.find("\n")]], separator), []))
    if separator == " " or width < 2 or f'{separator} "' in text:
        return None
    names = [str(index) for index in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text.encode()),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except (pa.ArrowException, ValueError):
        return None
    if len(table) != text.count("\n") + (not text.endswith("\n")):
        return None
    return [column.combine_chunks() for column in table.columns], np.arange(1, len(table) + 1)


def _read_ragged(text: str, separator: str, path: Path) -> tuple[list[pa.Array], Iterable[int]]:
    reader = _rows(io.StringIO(text), separator)
    rows: list[list[str]] = []
    lines = []
    line = 1
    try:
        for row in reader:
            # A quote left open swallows the rows after it, separators and all.
            if reader.line_num > line and any(_holds_rows(cell, separator) for cell in row):
                raise InputError(f"{path}, line {line}: a quotation mark is never closed")
            if any(row):
                rows.append(row)
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{path}, line {line}: a cell is too long; is a quote left open?"
        ) from None
    width = max(map(len, rows), default=0)
    check_width(width, str(path))
    if width * len(rows) > _MOST_CELLS_PER_CHARACTER * len(text):
        widest = max(range(len(rows)), key=lambda index: len(rows[index]))
        raise InputError(f"{path}, line {lines[widest]}: {width:,} cells, far more than other rows")
    return [pa.array(column, pa.string()) for column in zip_longest(*rows, fillvalue="")], lines


def _holds_rows(cell: str, separator: str) -> bool:
    later_lines = cell.split("\n")[1:]
    return any(re.search(rf"{re.escape(separator)}[-+]?\d", line) for line in later_lines)
