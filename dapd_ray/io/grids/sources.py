"""Finds and opens the grids: a folder's files, a workbook's sheets, or data frames."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.grids.delimited import read_delimited
from dapd_ray.io.grids.grid import Grid
from dapd_ray.io.grids.sheet import Sheet, check_width, trimmed
from dapd_ray.io.grids.workbook import cell_text, workbook_grids
from dapd_ray.io.mapping import FILE_NAME
from dapd_ray.io.text import Reading, read_text
from dapd_ray.network.checks import check_size
from dapd_ray.support.errors import InputError
from dapd_ray.support.storage.files import Folder
from dapd_ray.support.storage.outputs import is_ours

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".psv", ".dat")
PARQUET_SUFFIXES = (".parquet", ".pq")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")
BINARY_SUFFIXES = (*PARQUET_SUFFIXES, *WORKBOOK_SUFFIXES, *OTHER_WORKBOOKS)
_MAX_FILES = 200
# What Spark, Dask, Arrow, DuckDB and Polars call the pieces of one table.
_PIECE = re.compile(r"[^=]+=.*|(part|data|chunk)[-_.]?\d.*\.(parquet|pq)|[0-9a-f_-]+\.(parquet|pq)")


def table_files(folder: Path) -> list[Path]:
    """A folder that holds the pieces of one Parquet table counts as a file."""
    try:
        files = [
            path
            for path in _visible(folder)
            if (
                _is_partitioned(path)
                if path.is_dir()
                else path.suffix.lower() in (*TEXT_SUFFIXES, *BINARY_SUFFIXES)
            )
        ]
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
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


def files_read(folder: Path) -> list[Path]:
    """Every file that reading this folder may open."""
    files = [
        piece
        for path in table_files(folder)
        for piece in (_pieces(path) if path.is_dir() else [path])
    ]
    return [*files, *filter(Path.is_file, [folder / FILE_NAME])]


def grids_in_file(
    path: Path,
    reading: Reading,
    wanted: Callable[[str], bool] = lambda _: True,
    text: str | None = None,
) -> list[Grid]:
    """`wanted` says which sheets of a workbook to read."""
    suffix = path.suffix.lower()
    if suffix in OTHER_WORKBOOKS:
        raise InputError(
            f"{path}: save this workbook as .xlsx or as CSV, or pass --ignore {path.name}"
        )
    if suffix in PARQUET_SUFFIXES or path.is_dir():
        return [_typed_grid(_read_parquet(path), str(path), path.name)]
    if suffix in WORKBOOK_SUFFIXES:
        return workbook_grids(path, path.name, reading, wanted)
    cells = read_delimited(read_text(path, reading) if text is None else text, path)
    return [Grid(path.name, None, cells.without_empty_rows())]


def grid_of_frame(name: str, frame: Any) -> Grid:
    return _typed_grid(_as_table(frame, name), f"table '{name}'", name)


def _visible(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))


def _is_partitioned(folder: Path) -> bool:
    inside = [path for path in _visible(folder) if not path.name.startswith("_")]
    is_named = folder.suffix.lower() in PARQUET_SUFFIXES or all(
        _PIECE.fullmatch(path.name) for path in inside
    )
    return is_named and bool(_pieces(folder))


def _pieces(folder: Path) -> list[Path]:
    found = [
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in PARQUET_SUFFIXES and path.is_file()
        if not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    ]
    return sorted(
        found, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))
    )


def _read_parquet(path: Path) -> pa.Table:
    from pyarrow import parquet

    pieces = []
    rows = 0
    file = path
    try:
        for file in _pieces(path) if path.is_dir() else [path]:
            with parquet.ParquetFile(file) as opened:
                check_size(0, rows := rows + opened.metadata.num_rows, str(path))
                piece = opened.read()
            for key, _, value in (
                part.partition("=") for part in file.relative_to(path).parts[:-1] if "=" in part
            ):
                if unquote(key) not in piece.column_names:
                    text = "" if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
                    piece = piece.append_column(unquote(key), pa.repeat(text, len(piece)))
            pieces.append(piece)
        table = pa.concat_tables(pieces, promote_options="permissive") if pieces[1:] else pieces[0]
        table.validate(full=True)
        names = table.column_names
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{file}: this is not a readable Parquet file ({error})") from None
    # pandas stores an unnamed index last, but it labels the rows.
    order = sorted(
        range(len(names)), key=lambda column: not names[column].startswith("__index_level_")
    )
    return table.select(order)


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
        return pa.array(["" if cell is None or cell != cell else cell_text(cell) for cell in cells])


def _typed_grid(table: pa.Table, place: str, title: str) -> Grid:
    check_width(table.num_columns, place)
    headers = [
        re.sub(r"^(Unnamed: \d+|__index_level_\d+__)$", "", name.strip())
        for name in table.column_names
    ]
    cells = Sheet(
        place, title, headers, list(map(_plain, table.columns)), np.arange(1, len(table) + 1)
    )
    return Grid(title, None, cells.without_empty_rows(), typed=True)


def _plain(chunks: pa.ChunkedArray) -> pa.Array:
    """Numbers as they are, and anything else as text."""
    cells = chunks.combine_chunks()
    cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return cells
    if pa.types.is_decimal(cells.type):
        return cells.cast(pa.string()).cast(pa.float64()) if cells.type.scale else cells
    try:
        text = trimmed(cells.cast(pa.string()))
    except pa.ArrowException:
        return pc.if_else(cells.is_valid(), f"({cells.type})", "")
    return (
        pc.replace_substring_regex(text, r" 00:00:00(\.0*)?Z?$", "")
        if pa.types.is_timestamp(cells.type)
        else text
    )
