"""Finds and opens the tables: a folder's files, a workbook's sheets, or data frames."""

import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from dapd_ray._errors import InputError
from dapd_ray._files import Folder
from dapd_ray._outputs import is_ours
from dapd_ray.io.tables.delimited import read_delimited
from dapd_ray.io.tables.sheet import Sheet, check_width, from_grid, trimmed
from dapd_ray.io.text import Reading, read_text
from dapd_ray.model.checks import check_size

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".psv", ".dat")
PARQUET_SUFFIXES = (".parquet", ".pq")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")
MAX_WORKBOOK_BYTES = 1 << 30
_MAX_FILES = 200


def table_files(folder: Path) -> list[Path]:
    suffixes = (*TEXT_SUFFIXES, *PARQUET_SUFFIXES, *WORKBOOK_SUFFIXES, *OTHER_WORKBOOKS)
    try:
        files = sorted(path for path in folder.iterdir() if path.suffix.lower() in suffixes)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    files = [path for path in files if not path.name.startswith((".", "~$"))]
    # A run's own output may stand beside its input.
    here = Folder.at(folder)
    files = [
        path
        for path in files
        if not any(is_ours(here, kind, path.name) for kind in ("result", "experiment"))
    ]
    if len(files) > _MAX_FILES:
        raise InputError(f"{folder}: {len(files):,} tables is past the limit of {_MAX_FILES}")
    return files


def sheets_in_folder(folder: Path, reading: Reading) -> list[Sheet]:
    files = [path for path in table_files(folder) if not is_ignored(reading, path.name, path.stem)]
    if not files:
        raise InputError(f"{folder}: there are no tables here (CSV, TSV, Parquet or xlsx)")
    return [sheet for path in files for sheet in sheets_in_file(path, reading)]


def sheets_in_file(path: Path, reading: Reading, text: str | None = None) -> list[Sheet]:
    suffix = path.suffix.lower()
    if suffix in OTHER_WORKBOOKS:
        raise InputError(
            f"{path}: save this workbook as .xlsx or as CSV, or pass --ignore {path.name}"
        )
    if suffix in PARQUET_SUFFIXES:
        return [_typed_sheet(_read_parquet(path), str(path), path.name)]
    if suffix in WORKBOOK_SUFFIXES:
        grids = _workbook_grids(path, reading)
    else:
        grids = [read_delimited(read_text(path, reading) if text is None else text, path)]
    sheets = []
    for grid in grids:
        if (sheet := from_grid(grid, reading)) is not None:
            sheets.append(sheet)
        else:
            reading.notes.append(f"{grid.title}: empty")
    return sheets


def sheets_of_frames(frames: Mapping[str, Any]) -> list[Sheet]:
    return [
        _typed_sheet(_as_table(frame, str(name)), f"table '{name}'", str(name))
        for name, frame in frames.items()
    ]


def is_ignored(reading: Reading, *names: str) -> bool:
    wanted = {name.strip().casefold() for name in reading.options.ignore}
    ignored = any(name.casefold() in wanted for name in names)
    if ignored:
        reading.notes.append(f"{names[0]}: ignored, as asked")
    return ignored


def _read_parquet(path: Path) -> pa.Table:
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(path) as file:
            check_size(0, file.metadata.num_rows, str(path))
            table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: this is not a readable Parquet file ({error})") from None
    # pandas stores an unnamed index last, but it labels the rows.
    index = [name for name in table.column_names if name.startswith("__index_level_")][:1]
    rest = [name for name in table.column_names if name not in index]
    return table.select(index + rest).rename_columns([""] * len(index) + rest) if index else table


def _as_table(frame: Any, name: str) -> pa.Table:
    if hasattr(frame, "reset_index"):
        frame = frame.to_frame() if hasattr(frame, "to_frame") else frame
        index = frame.index
        if any(index.names) or index.dtype.kind not in "iu":
            labels = [label or "" for label in index.names]
            frame = frame.reset_index(allow_duplicates=True, names=labels)
        columns = [_as_array(frame.iloc[:, column]) for column in range(frame.shape[1])]
        return pa.table(columns, names=[str(header) for header in frame.columns])
    try:
        if isinstance(frame, Mapping):
            return pa.table({str(header): _as_array(cells) for header, cells in frame.items()})
        return pa.table(frame)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"table '{name}' is not a data frame ({error})") from None


def _as_array(cells: Any) -> pa.Array:
    try:
        return pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array(
            ["" if cell is None or cell != cell else _cell_text(cell) for cell in cells]
        )


def _typed_sheet(table: pa.Table, place: str, title: str) -> Sheet:
    check_width(table.num_columns, place)
    columns = []
    for header, chunks in zip(table.column_names, table.columns, strict=True):
        cells = chunks.combine_chunks()
        cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
        if not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
            try:
                cells = trimmed(cells.cast(pa.string()))
            except pa.ArrowException:
                raise InputError(f"{place}: column '{header}' holds {cells.type}") from None
        columns.append(cells)
    headers = [re.sub(r"^Unnamed: \d+$", "", header.strip()) for header in table.column_names]
    sheet = Sheet(place, title, headers, columns, np.arange(1, len(table) + 1))
    blank = np.all([sheet.empty(column) for column in range(len(columns))], axis=0)
    return sheet.rows(~blank) if columns and blank.any() else sheet


def _workbook_grids(path: Path, reading: Reading) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_WORKBOOK_BYTES:
                raise InputError(f"{path}: it unpacks to more than the limit of 1 GiB; use Parquet")
        with warnings.catch_warnings(), path.open("rb") as first, path.open("rb") as second:
            warnings.simplefilter("ignore")
            values = openpyxl.load_workbook(first, read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(second, read_only=True)
            return list(_visible_grids(values, formulas, path, reading))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{path}: this is not a readable xlsx workbook ({error})") from None


def _visible_grids(values: Any, formulas: Any, path: Path, reading: Reading) -> Iterator[Sheet]:
    for page, typed in zip(values.worksheets, formulas.worksheets, strict=True):
        place = f"{path}, sheet '{page.title}'"
        if page.sheet_state != "visible":
            reading.warnings.append(f"{place} is hidden, and was not read")
            continue
        if is_ignored(reading, page.title):
            continue
        # The size that a file states for a sheet is often wrong.
        page.reset_dimensions()
        typed.reset_dimensions()
        rows, lines = [], []
        for line, (row, as_typed) in enumerate(zip(page.rows, typed.rows, strict=True), 1):
            for cell, formula in zip(row, as_typed, strict=True):
                if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                    raise InputError(
                        f"{place}, row {line}: the formula in {formula.coordinate} has no saved "
                        "value. Open the workbook in a spreadsheet program and save it"
                    )
            texts = [_cell_text(cell.value, cell.number_format) for cell in row]
            while texts and not texts[-1]:
                texts.pop()
            if texts:
                rows.append(texts)
                lines.append(line)
        columns = [pa.array(column, pa.string()) for column in zip_longest(*rows, fillvalue="")]
        yield Sheet(place, page.title, [""] * len(columns), columns, np.array(lines, np.int64))


def _cell_text(value: Any, number_format: str | None = None) -> str:
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if float(value).is_integer() and abs(value) < 1e18:
        # A code such as 007 is often the number 7, shown with its zeros.
        padded = re.fullmatch("0+", number_format or "")
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    return repr(float(value))
