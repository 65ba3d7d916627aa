"""A cost matrix, perhaps with supply and demand in its margins, rewritten as plain lists."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray._errors import InputError
from dapd_ray.io.tables.columns import Table
from dapd_ray.io.tables.numbers import numbers
from dapd_ray.io.tables.sheet import Sheet, as_names, mask
from dapd_ray.io.tables.vocabulary import NODE_COLUMNS, is_total, meaning, side_hint, words
from dapd_ray.io.text import Reading


@dataclass(frozen=True)
class Matrix:
    """`cells` has a row for each filled cell: its row's name, its column's name and its value."""

    cells: Sheet
    margins: list[Table]
    row_names: set[str]
    column_names: set[str]

    def as_lanes(self, rows_are_sources: bool, reading: Reading) -> Table:
        title = words(self.cells.stem)
        role = "capacity" if "capacit" in title and "cost" not in title else "cost"
        source, target = (0, 1) if rows_are_sources else (1, 0)
        way = "rows to columns" if rows_are_sources else "columns to rows"
        reading.notes.append(
            f"{self.cells.title}: a {role} matrix of {len(self.cells):,} lanes, from {way}; "
            "an empty cell is no lane"
        )
        sheet = replace(self.cells, headers=["row", "column", role])
        return Table(sheet, {"source": source, "target": target, role: 2}, reading)


def looks_like_matrix(sheet: Sheet) -> bool:
    """Names down the side, names along the top, and numbers between."""
    # A lone letter is a node's name, unless it is the x or the y of a list of nodes.
    lists_nodes = (meaning("".join(sheet.headers[:1]), NODE_COLUMNS) or [""])[0] == "node"
    letters = "b" if lists_nodes and not _margins(sheet.text(0)[-2:].to_pylist()) else "bxy"
    body = [
        column
        for column, header in enumerate(sheet.headers[1:], 1)
        if not meaning(header, NODE_COLUMNS) or header.lower() in letters
    ]
    known = len(sheet.headers) - 1 - len(body)
    shares = [sheet.numeric_share(column) for column in body[:50]]
    return len(sheet) > 0 and len(body) >= max(2, known) and float(np.mean(shares)) > 0.4


def read_matrix(sheet: Sheet, reading: Reading) -> Matrix:
    labels = sheet.text(0).to_pylist()
    side_rows, side_columns = _margins(labels), _margins(["", *sheet.headers[1:]])
    rows = np.array([row for row in range(len(sheet)) if row not in side_rows], np.int64)
    columns = [column for column in range(1, len(sheet.headers)) if column not in side_columns]
    body = sheet.rows(rows)
    row_names = body.names(0)
    column_names = as_names(pa.array([sheet.headers[column] for column in columns], pa.string()))
    for names, kind in ((row_names, "row"), (column_names, "column")):
        counts = names.value_counts()
        if len(repeated := counts.filter(pc.greater(counts.field(1), 1))):
            raise InputError(f"{sheet.place}: two {kind}s are called {repeated[0][0].as_py()!r}")
    if "" in column_names.to_pylist() or not len(rows) or not columns:
        raise InputError(f"{sheet.place}: a matrix needs a name for each row and each column")

    # Row by row, which is the order in which people read it.
    down, across = np.divmod(np.arange(len(rows) * len(columns)), len(columns))
    values = pa.concat_arrays([body.text(c) for c in columns]).take(across * len(rows) + down)
    cells = replace(
        body,
        headers=["row", "column", "cell"],
        columns=[row_names.take(down), column_names.take(across), values],
        lines=body.lines[down],
    )
    crossed_out = mask(pc.is_in(pc.utf8_lower(values), pa.array(["x", "m"])))
    cells = cells.rows(~crossed_out)
    amounts = numbers(cells, 2, reading, empty=np.nan)
    is_capacity = "capacit" in words(sheet.stem)
    cells = cells.rows(~np.isnan(amounts) if is_capacity else np.isfinite(amounts))

    margins = []
    for column, role in side_columns.items():
        if role:
            listed = replace(body, headers=["", role], columns=[row_names, body.columns[column]])
            margins.append(Table(listed, {"node": 0, role: 1}, reading))
    for row, role in side_rows.items():
        if role:
            amounts_in_row = pa.array([sheet.text(c)[row].as_py() for c in columns], pa.string())
            listed = replace(
                sheet,
                headers=["", role],
                columns=[column_names, amounts_in_row],
                lines=np.full(len(columns), sheet.lines[row]),
            )
            margins.append(Table(listed, {"node": 0, role: 1}, reading))
    return Matrix(cells, margins, set(row_names.to_pylist()), set(column_names.to_pylist()))


def _margins(labels: list[str]) -> dict[int, str | None]:
    """The places that hold supplies, demands or (None) mere totals."""
    found: dict[int, str | None] = {}
    for place, label in enumerate(labels):
        role, _ = meaning(words(label).removeprefix("total "), NODE_COLUMNS) or (None, 0)
        if role in ("supply", "demand", "capacity") and len(label) > 3:
            found[place] = "demand" if role == "demand" else "supply"
        elif is_total(label):
            found[place] = None
    return found


def rows_are_sources(matrix: Matrix, node_tables: list[Table]) -> bool:
    """Rows ship to columns, unless the supplies and demands are the other way round."""
    forward = backward = 0
    for table in node_tables:
        names = table.names("node")
        hint = side_hint(table.sheet.stem) if "balance" in table else None
        for role in table.roles:
            side = {"capacity": "supply", "balance": hint}.get(role, role)
            if side in ("supply", "demand"):
                listed = set(names.filter(table.numbers(role, 0.0, limit=True) > 0).to_pylist())
                lean = len(listed & matrix.row_names) - len(listed & matrix.column_names)
                lean = lean if side == "supply" else -lean
                forward, backward = forward + (lean > 0), backward + (lean < 0)
    if matrix.row_names == matrix.column_names and matrix.margins:
        first = matrix.margins[0]
        in_a_row = len(set(first.sheet.lines.tolist())) == 1 < len(first.sheet)
        return ("demand" in first) == in_a_row
    return forward >= backward
