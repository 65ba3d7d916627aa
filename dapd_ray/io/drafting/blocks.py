"""Finds the tables in a grid: side by side or stacked, among titles and remarks."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from dapd_ray.io.drafting.draft import Draft
from dapd_ray.io.drafting.measures import is_row_of_units
from dapd_ray.io.drafting.vocabulary import COMPONENTS, meaning
from dapd_ray.io.grids.clutter import MOST_TITLES, remarks
from dapd_ray.io.grids.grid import Grid
from dapd_ray.io.grids.matrix import CROSSED_OUT
from dapd_ray.io.grids.sheet import Sheet, letter, looks_numeric
from dapd_ray.io.mapping import TableMap
from dapd_ray.support.errors import InputError

# In a longer grid, a second table must follow an empty row.
_ROWS_SEARCHED = 2000
_MOST_BLOCKS = 300
_WIDEST_LIST = 60
_AMOUNTS = ("supply", "demand", "capacity", "balance")

Row = list[str]


def drafts_of(grid: Grid) -> list[Draft]:
    if grid.typed or not len(grid.cells):
        whole = Draft(grid, TableMap(file=grid.file, sheet=grid.sheet, role="unused"))
        return [whole] if grid.cells.columns and (grid.typed or len(grid.cells)) else []
    blocks = list(islice(_blocks(_trimmed(grid.cells)), _MOST_BLOCKS + 1))
    if len(blocks) > _MOST_BLOCKS:
        raise InputError(f"{grid.cells.place}: it has more tables than the limit of {_MOST_BLOCKS}")
    return [_draft(grid, block) for block in blocks]


def _trimmed(block: Sheet) -> Sheet:
    used = [c for c in range(len(block.columns)) if not block.empty(c).all()]
    kept = list(range(used[0], used[-1] + 1))
    return (block if len(kept) == len(block.columns) else block.only(kept)).without_empty_rows()


def _blocks(block: Sheet) -> Iterator[Sheet]:
    if column := _second_across(block):
        parts = [
            block.only(list(range(column))),
            block.only(list(range(column, len(block.columns)))),
        ]
    elif rows := _starts_below(block) or _starts_of_bands(block):
        parts = [block.rows(np.arange(*span)) for span in pairwise([0, *rows, len(block)])]
    else:
        yield block
        return
    for part in parts:
        yield from _blocks(_trimmed(part))


def _starts_of_bands(block: Sheet) -> list[int]:
    """Rows after an empty one, from which tables stand side by side in columns of their own."""
    if len(block) > _ROWS_SEARCHED:
        return []
    gaps = (np.flatnonzero(np.diff(block.lines) > 1) + 1).tolist()
    return [
        start
        for start, end in pairwise([*gaps[:_MOST_BLOCKS], len(block)])
        if not any(map(looks_numeric, block.cells(start)))
        and _second_across(_trimmed(block.rows(np.arange(start, end))))
    ]


def _top(block: Sheet, count: int = MOST_TITLES) -> list[Row]:
    return [
        list(row)
        for row in zip(*(column[:count].to_pylist() for column in block.columns), strict=True)
    ]


def _means(cell: str, component: str) -> str:
    return claim.means if cell and (claim := meaning(cell, component)) else ""


def _known(row: Row) -> int:
    return sum(any(_means(cell, component) for component in COMPONENTS) for cell in row[:40])


def _second_across(block: Sheet) -> int | None:
    """The column at which a second table starts, beside the first."""
    width = len(block.columns)
    top = _top(block)
    if len(top) < 2:
        return None
    numeric = [any(looks_numeric(row[c]) for row in top) for c in range(width)]
    is_gap = [not any(row[c] for row in top) and block.empty(c).all() for c in range(width)]
    for column in range(2, width - 1):
        if (
            is_gap[column]
            or is_gap[column + 1]
            or not (any(numeric[:column]) and any(numeric[column + 1 :]))
        ):
            continue
        if is_gap[column - 1]:
            if _stands_alone(block, top, column):
                return column
        elif (
            width <= _WIDEST_LIST
            and numeric[column - 1]
            and _is_headed(top, column)
            and _ends_a_list(block, top, column)
        ):
            return column
    return None


def _is_headed(top: list[Row], column: int) -> bool:
    cells = [row[column] for row in top if row[column]][:2]
    return any(
        _means(cell, "nodes") == "node" or _means(cell, "lanes") == "source" for cell in cells
    )


def _stands_alone(block: Sheet, top: list[Row], column: int) -> bool:
    """After an empty column may also come a margin, or more of the same list."""
    if _is_headed(top, column) or _is_headed(top, column + 1):
        return True
    cells = [row[column] for row in top if row[column]]
    texts = {cell for cell in cells if not looks_numeric(cell)}
    before = {cell for row in top for cell in row[:column]}
    is_titled = (
        len(top) > 2
        and top[0][column]
        and not top[0][column + 1]
        and top[1][column + 1]
        and not any(top[0][1:column][:1])
    )
    has_corner = not top[0][column] and top[0][column + 1] and not looks_numeric(top[0][column + 1])
    names_sites = len(texts & before) > len(texts) / 3 or (
        len({row[column + 1] for row in top[:2]} & before - {""}) > 0
        and not looks_numeric(top[0][column + 1])
        and not looks_numeric(top[1][column + 1])
    )
    return bool(is_titled or names_sites or (has_corner and any(map(str.isalnum, "".join(cells)))))


def _ends_a_list(block: Sheet, top: list[Row], column: int) -> bool:
    """Without an empty column between them, each side must be a whole list by itself."""
    headers = top[_header_row(block, top)]
    sides = []
    for part in (headers[:column], headers[column:]):
        of_lanes, of_nodes = (
            {_means(cell, component) for cell in part} for component in COMPONENTS
        )
        is_lanes = {"source", "target"} <= of_lanes or (
            "cost" in of_lanes and sum(_means(cell, "nodes") == "node" for cell in part) > 1
        )
        sides.append(
            "lanes"
            if is_lanes
            else "nodes"
            if "node" in of_nodes and of_nodes & {*_AMOUNTS}
            else ""
        )
    if not all(sides) or not headers[column]:
        return False
    names = block.columns[column].filter(~block.empty(column))
    is_flat = sides == ["nodes", "nodes"] and any(
        _means(cell, "lanes") == "cost" for cell in headers[column:]
    )
    if (block.empty(column) != block.empty(0))[1:].any():
        return True
    return (
        not is_flat
        and (sides[1] == "lanes" or len(names.unique()) == len(names))
        and _is_not_an_end(headers, column)
    )


def _is_not_an_end(headers: Row, column: int) -> bool:
    return _means(headers[column], "lanes") != "target" or any(
        _means(cell, "lanes") == "target" for cell in headers[:column]
    )


def _starts_below(block: Sheet) -> list[int]:
    """The rows at which further tables start, with their titles."""
    gap_before = np.r_[False, np.diff(block.lines) > 1]
    if len(block) * len(block.columns) <= 10 * _ROWS_SEARCHED and len(block) <= _ROWS_SEARCHED:
        rows = np.arange(len(block))
        every = _top(block, len(block))
    else:
        rows = np.unique(np.flatnonzero(gap_before)[: 3 * _MOST_BLOCKS, None] + np.arange(3))
        every = []

    def cells(row: int) -> Row:
        return every[row] if every else block.cells(row)

    def is_title(row: int) -> bool:
        return block.filled[row] == 1 and not any(map(looks_numeric, cells(row)))

    header = _header_row(block, _top(block))
    headers = cells(header)
    starts: list[int] = []
    for row in rows[rows < len(block) - 1].tolist():
        if row <= header + 1 or block.filled[row] < 2:
            continue
        start = row
        while start > header + 2 and is_title(start - 1) and not gap_before[start]:
            start -= 1
        if start == row and row > header + 2 and is_title(row - 1) and gap_before[row - 1]:
            start -= 1
        is_apart = start < row or gap_before[row]
        own = cells(row)
        below = cells(row + 1)
        if own == headers:
            is_header = start < row or (is_apart and not own[0])
        elif any(map(looks_numeric, own)):
            corner = next(c for c, cell in enumerate(below) if cell)
            is_titled = start < row and gap_before[start] and is_title(starts[-1] if starts else 0)
            is_header = is_titled or (
                is_apart
                and not own[corner]
                and not any(own[:corner])
                and block.filled[row] >= block.filled[row + 1] - 1
            )
        else:
            over_numbers = [
                cell
                for cell, under in zip(own, below, strict=True)
                if looks_numeric(under) and len(cell) > 0
            ]
            is_header = any(
                cell.lower() not in (*CROSSED_OUT, "-", "inf", "n/a", "na") for cell in over_numbers
            ) and (is_apart or _known(own) >= 2)
        if is_header:
            starts.append(start)
            header = row
            headers = own
    return starts


def _header_row(block: Sheet, top: list[Row]) -> int:
    widths = block.filled[-1000:]
    for end in (np.flatnonzero(np.diff(block.lines[: len(top)]) > 1) + 1).tolist():
        # A small table may stand above the one that sets the usual width.
        pair = top[max(end - 2, 0) : end]
        if (
            end > 1
            and block.lines[end - 1] == block.lines[end - 2] + 1
            and min(block.filled[end - 2 : end]) > 1
            and sum(map(looks_numeric, pair[1])) > sum(map(bool, pair[1])) / 3
            and block.filled[end] == 1
        ):
            top = top[:end]
            widths = block.filled[:end]
            break
    usual = Counter(widths[widths > 1].tolist() or [1]).most_common(1)[0][0]

    def wide(row: Row) -> bool:
        cells = sum(map(bool, row))
        # A matrix's corner, or the name of an index, may be empty.
        return cells >= usual or (cells == usual - 1 and not row[0] and cells > 0)

    for index, row in enumerate(top):
        # A merged title repeats itself.
        if _known(list(dict.fromkeys(row))) >= 2 and not any(map(looks_numeric, row)):
            # Rows of numbers above it would be data, and this a row of nodes named like headers.
            if not any(wide(r) and any(map(looks_numeric, r[2:])) for r in top[1:index]):
                return _lowest_header(top, index)
            break
    offset = min(next(i for i, cell in enumerate(row) if cell) for row in top[len(top) // 2 :])
    found = (
        index for index, row in enumerate(top) if wide(row[offset:]) or _heads_a_matrix(top, index)
    )
    return _lowest_header(top, next(found, 0))


def _heads_a_matrix(top: list[Row], index: int) -> bool:
    """Its margins may have no headers, which makes the row short."""
    row = top[index]
    below = top[index + 1 : index + 2]
    return (
        not row[0]
        and sum(map(bool, row)) >= 2
        and all(looks_numeric(under) for under, cell in zip(*below, row, strict=False) if cell)
        if below
        else False
    )


def _lowest_header(top: list[Row], index: int) -> int:
    """Above a matrix's names may stand a margin, or a header that spans them."""
    if index + 2 < len(top) and not is_row_of_units(top[index + 1]):
        row, below, data = top[index : index + 3]
        names = [(cell, under) for cell, under in zip(below, data, strict=True) if cell][1:]
        is_text = (
            len(names) > 0
            and sum(
                looks_numeric(under)
                and not looks_numeric(cell)
                and cell.lower() not in (*CROSSED_OUT, "-")
                for cell, under in names
            )
            > len(names) / 2
        )
        filled = [cell for cell in row if cell]
        spans = len(set(filled)) < len(filled) or len(filled) < sum(map(bool, below)) - 1
        is_margin = any(
            _means(cell, "nodes") in _AMOUNTS and len(cell) > 3 for cell in filled[:1]
        ) and all(map(looks_numeric, filled[1:]))
        if (is_text and (spans or not below[0] or any(map(looks_numeric, row)))) or (
            is_margin and not below[at := row.index(filled[0])] and not any(data[:at])
        ):
            return index + 1
    return index


def _draft(grid: Grid, block: Sheet) -> Draft:
    top = _top(block)
    header = _header_row(block, top)
    has_margin = header > 0 and sum(map(looks_numeric, top[header - 1])) > max(
        1, block.filled[header] / 2
    )
    start = header - has_margin
    mapped = TableMap(file=grid.file, sheet=grid.sheet, role="unused")
    whole = _trimmed(grid.cells)
    is_last = block.lines[-1] == whole.lines[-1]
    is_rightmost = block.positions[-1] == whole.positions[-1]
    if not (
        is_last
        and is_rightmost
        and block.lines[start] == whole.lines[0]
        and block.positions[0] == whole.positions[0]
    ):
        # An open end lets the table grow.
        right = "" if is_rightmost else letter(block.positions[-1])
        bottom = "" if is_last else block.lines[-1]
        mapped.cells = f"{letter(block.positions[0])}{block.lines[start]}:{right}{bottom}"
    if has_margin:
        mapped.header_row = int(block.lines[header])
    mapped.skip = remarks(block, header)
    titles = [cell for row in top[:start] for cell in dict.fromkeys(row) if cell]
    above = top[start - 1] if start else []
    return Draft(
        grid,
        mapped,
        " ".join(titles[-4:]),
        {
            at: cell
            for at, cell in zip(block.positions[1:], above[1:], strict=False)
            if cell and not looks_numeric(cell)
        },
    )
