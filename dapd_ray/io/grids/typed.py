"""Tables whose columns have types, as grids: Parquet and data frames."""

import re
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.grids.grid import Grid
from dapd_ray.io.grids.sheet import Sheet, check_width, trimmed
from dapd_ray.io.grids.workbook import cell_text
from dapd_ray.support.errors import InputError

_DURATIONS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def grid_of_frame(name: str, frame: Any) -> Grid:
    return typed_grid(_as_table(frame, name), f"table '{name}'", name)


def _as_table(frame: Any, name: str) -> pa.Table:
    if hasattr(frame, "reset_index"):
        frame = frame.to_frame() if hasattr(frame, "to_frame") else frame
        index = frame.index
        if any(index.names) or index.dtype.kind not in "iu":
            labels = [label or "" for label in index.names]
            frame = frame.reset_index(allow_duplicates=True, names=labels)
        columns = [_as_array(frame.iloc[:, column]) for column in range(frame.shape[1])]
        return pa.table(columns, names=[cell_text(header) for header in frame.columns])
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


def typed_grid(table: pa.Table, place: str, title: str) -> Grid:
    check_width(table.num_columns, place)
    headers = [
        re.sub(r"^(Unnamed: \d+|__index_level_\d+__)$", "", name.strip())
        for name in table.column_names
    ]
    cells = Sheet(
        place, title, headers, list(map(_plain, table.columns)), np.arange(1, len(table) + 1)
    )
    units = {
        position: _DURATIONS[kind.unit]
        for position, kind in enumerate(table.schema.types)
        if pa.types.is_duration(kind)
    }
    return Grid(title, None, cells.without_empty_rows(), typed=True, units=units)


def _plain(chunks: pa.ChunkedArray) -> pa.Array:
    """Numbers as they are, and anything else as text."""
    cells = chunks.combine_chunks()
    cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
    if getattr(cells.type, "extension_name", "") == "pandas.period":
        return pa.array(cells.to_pandas().astype(str)).cast(pa.string()).fill_null("")
    if pa.types.is_duration(cells.type):
        return cells.cast(pa.int64())
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return cells
    if pa.types.is_decimal(cells.type):
        return cells.cast(pa.string()).cast(pa.float64()) if cells.type.scale else cells
    cells = getattr(cells, "storage", cells)
    if cells.type == pa.binary(16):
        return _spelt(cells, lambda value: str(uuid.UUID(bytes=value)))
    try:
        text = trimmed(cells.cast(pa.string()))
    except pa.ArrowException:
        return _spelt(cells, lambda value: value.hex() if isinstance(value, bytes) else str(value))
    return (
        pc.replace_substring_regex(text, r" 00:00:00(\.0*)?(Z|[+-]\d{4})?$", "")
        if pa.types.is_timestamp(cells.type)
        else text
    )


def _spelt(cells: pa.Array, spell: Callable[[Any], str]) -> pa.Array:
    """Values that differ keep names that differ."""
    return pa.array(
        ["" if value is None else spell(value) for value in cells.to_pylist()], "string"
    )
