"""A Parquet table, from one file or from a folder of pieces."""

import json
import re
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from dapd_ray.network.checks import check_size
from dapd_ray.support.errors import InputError

PARQUET_SUFFIXES = (".parquet", ".pq")
_DELTA_LOG = "_delta_log"
_EXPORT = "Export its present rows as plain Parquet"


def is_versioned(folder: Path) -> bool:
    """Whether it also keeps the files that later versions of the table have replaced."""
    is_iceberg = any(folder.glob("metadata/*.metadata.json"))
    return is_iceberg or (folder / _DELTA_LOG).is_dir() or (folder / ".hoodie").is_dir()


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

    pieces = []
    rows = 0
    file = path
    try:
        for file in _present_files(path) if path.is_dir() else [path]:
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


def _present_files(folder: Path) -> list[Path]:
    files = parquet_files(folder)
    if not is_versioned(folder):
        return files
    if not (folder / _DELTA_LOG).is_dir():
        raise InputError(f"{folder}: this is an Iceberg or a Hudi table. {_EXPORT}")
    present = _in_delta_log(folder)
    found = [file for file in files if file.relative_to(folder).as_posix() in present]
    if not found or len(found) < len(present):
        raise InputError(f"{folder}: this Delta table is empty, or lacks files that its log names")
    return found


def _in_delta_log(folder: Path) -> set[str]:
    commits = sorted((folder / _DELTA_LOG).glob(f"{'[0-9]' * 20}.json"))
    if not commits or int(commits[-1].stem) != len(commits) - 1:
        raise InputError(f"{folder}: this Delta table's log is not whole. {_EXPORT}")
    present: set[str] = set()
    try:
        for commit in commits:
            actions = [json.loads(line) for line in commit.read_text("utf-8").split("\n") if line]
            added = [action["add"] for action in actions if "add" in action]
            present -= {
                unquote(action["remove"]["path"]) for action in actions if "remove" in action
            }
            present |= {unquote(file["path"]) for file in added}
            settings = [
                action["metaData"].get("configuration") or {}
                for action in actions
                if "metaData" in action
            ]
            is_renamed = any(
                each.get("delta.columnMapping.mode", "none") != "none" for each in settings
            )
            if is_renamed or any(file.get("deletionVector") for file in added):
                raise InputError(f"{folder}: this Delta table hides rows or columns. {_EXPORT}")
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{folder}: this Delta table's log is damaged. {_EXPORT}") from None
    return present
