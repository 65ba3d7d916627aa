"""A matrix's cells as a list, and lanes that are written in one cell."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.grids.sheet import Sheet, as_names, mask
from dapd_ray.network.checks import refuse
from dapd_ray.support.errors import InputError

CROSSED_OUT = ("x", "m", ".", "·", "/")
PAIR = r"^[(\[]?\s*(?P<source>[^,>→]+?)\s*(?:,|-+>|→| - | to )\s*(?P<target>[^,>→]+?)\s*[)\]]?$"


@dataclass(frozen=True)
class MatrixCells:
    sheet: Sheet
    # A row for each cell: its row's name, its column's name and its value.
    cells: Sheet
    site_rows: Sheet
    site_columns: list[int]
    margin_rows: dict[str, int]

    def across(self, key: str) -> Sheet:
        """A row of the margin, as a list of the columns' names and its numbers."""
        row = self.margin_rows[key]
        sheet = self.sheet
        cells = sheet.cells(row)
        columns = [
            pa.array([texts[c] for c in self.site_columns], pa.string())
            for texts in (sheet.headers, cells)
        ]
        lines = np.full(len(self.site_columns), sheet.lines[row])
        return replace(
            sheet,
            headers=["", key],
            columns=columns,
            lines=lines,
            positions=[0, self.site_columns[0]],
        )


def row_keys(sheet: Sheet, label: int) -> list[str]:
    """What a mapping calls each row: its name, or its number if it has none."""
    return [
        name or f"({line})"
        for name, line in zip(sheet.text(label).to_pylist(), sheet.lines, strict=True)
    ]


def matrix_cells(
    sheet: Sheet, label: int, other_columns: set[int], other_rows: set[str]
) -> MatrixCells:
    key = "matrix", label, frozenset(other_columns), frozenset(other_rows)
    if key not in sheet.memo:
        sheet.memo[key] = _matrix_cells(sheet, label, other_columns, other_rows)
    return sheet.memo[key]


def _matrix_cells(
    sheet: Sheet, label: int, other_columns: set[int], other_rows: set[str]
) -> MatrixCells:
    columns = [c for c in range(len(sheet.headers)) if c != label and c not in other_columns]
    keys = row_keys(sheet, label) if columns else []
    if missing := other_rows - set(keys):
        raise InputError(
            f"{sheet.place}: the mapping names a row '{missing.pop()}', which is not there"
        )
    margins = {key: keys.index(key) for key in other_rows}
    body = sheet.rows(np.delete(np.arange(len(sheet)), [*margins.values()]))
    if not (columns and len(body) and all(sheet.headers[c] for c in columns)):
        raise InputError(f"{sheet.place}: a matrix needs a name for each row and each column")
    row_names = body.names(label).dictionary_decode()
    column_names = as_names(pa.array([sheet.headers[c] for c in columns], pa.string()))
    for names, kind in ((row_names, "row"), (column_names, "column")):
        counts = names.value_counts()
        if len(repeated := counts.filter(pc.greater(counts.field(1), 1))):
            raise InputError(f"{sheet.place}: two {kind}s are called {repeated[0][0].as_py()!r}")
    # Row by row, which is the order in which people read it.
    down, across = np.divmod(np.arange(len(body) * len(columns)), len(columns))
    if not any(pa.types.is_string(body.columns[c].type) for c in columns):
        values = pa.concat_arrays(
            [body.columns[c].cast(pa.string()).cast(pa.float64()) for c in columns]
        )
    else:
        values = pa.concat_arrays([body.text(c) for c in columns])
        values = pc.if_else(pc.is_in(pc.utf8_lower(values), pa.array(CROSSED_OUT)), "", values)
    listed = [
        row_names.take(down),
        column_names.take(across),
        values.take(across * len(body) + down),
    ]
    cells = replace(
        body,
        headers=["row", "column", "cell"],
        columns=listed,
        lines=body.lines[down],
        positions=[label, label, columns[0]],
    )
    return MatrixCells(sheet, cells, body, columns, margins)


def ends_in(sheet: Sheet, column: int) -> tuple[pa.DictionaryArray, pa.DictionaryArray]:
    text = as_names(sheet.text(column))
    found = pc.extract_regex(text, PAIR)
    refuse(
        mask(found.is_null()),
        sheet.locate,
        lambda row: f"{text[row].as_py()[:40]!r} does not name two nodes, as (A, B) does",
    )
    source, target = (end.dictionary_encode() for end in found.flatten())
    return source, target
