"""A Parquet table, from one file or from a folder of pieces."""

import re
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from dapd_ray.network.checks import check_size
from dapd_ray.support.errors import InputError

PARQUET_SUFFIXES = (".parquet", ".pq")
_VERSIONED = {"Delta": "_delta_log", "Iceberg": "metadata/*.metadata.json", "Hudi": ".hoodie"}


def versioned_kind(folder: Path) -> str | None:
    """Such a table also keeps the files that its later versions have replaced."""
    return next((kind for kind, sign in _VERSIONED.items() if any(folder.glob(sign))), None)


def parquet_files(folder: Path) -> list[Path]:
    found = [
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in PARQUET_SUFFIXES and path.is_file()
        if not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    ]
    return sorted(
        found, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))
    )


def have_one_schema(files: list[Path]) -> bool:
    from pyarrow import parquet

    try:
        return len({tuple(parquet.read_schema(file).names) for file in files}) == 1
    except (pa.ArrowException, OSError):
        return False


def read_parquet(path: Path) -> pa.Table:
    from pyarrow import parquet

    if kind := versioned_kind(path):
        raise InputError(f"{path}: {kind} tables are not read. Export its rows as plain Parquet")
    if path.is_dir() and not parquet_files(path):
        raise InputError(f"{path}: there is no Parquet file here")
    pieces = []
    rows = 0
    file = path
    try:
        for file in parquet_files(path) if path.is_dir() else [path]:
            with parquet.ParquetFile(file) as opened:
                check_size(0, rows := rows + opened.metadata.num_rows, str(path))
                piece = _as_pandas_wrote_it(opened.read())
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


def _as_pandas_wrote_it(table: pa.Table) -> pa.Table:
    """pandas keeps a named range in the file's notes alone, and a period as a bare number."""
    try:
        notes = table.schema.pandas_metadata or {}
        for index in notes.get("index_columns", ()):
            if isinstance(index, dict) and index.get("name"):
                values = range(index["start"], index["stop"], index["step"])
                if len(values) == len(table):
                    table = table.add_column(0, str(index["name"]), pa.array(values))
        for column in notes.get("columns", ()):
            if period := re.fullmatch(r"period\[(.+)\]", str(column.get("numpy_type"))):
                table = _with_period_labels(table, column["field_name"], period[1])
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise pa.ArrowInvalid(f"what pandas noted in it cannot be followed: {error}") from None
    return table


def _with_period_labels(table: pa.Table, name: str, frequency: str) -> pa.Table:
    import pandas

    cells = table[name].combine_chunks()
    ordinals = getattr(cells, "storage", cells).dictionary_encode()
    periods = (
        pandas.Period(ordinal=each, freq=frequency) for each in ordinals.dictionary.to_pylist()
    )
    labels = pa.array(map(str, periods), pa.string()).take(ordinals.indices)
    return table.set_column(table.column_names.index(name), name, labels)
