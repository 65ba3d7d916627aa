"""All the cells of one file or sheet, and the blocks that a mapping cuts from them."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.grids.sheet import Sheet, looks_numeric, mask, position_of
from dapd_ray.io.mapping import TableMap
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools

_JOINT = " | "


@dataclass(frozen=True, eq=False)
class Grid:
    file: str
    sheet: str | None
    cells: Sheet
    # Whether its columns have names of their own, as in Parquet and data frames.
    typed: bool = False
    hidden: bool = False
    # The units that its columns' types state, by position.
    units: dict[int, str] = field(default_factory=dict)
    _blocks: dict[object, Sheet] = field(default_factory=dict)

    def block(self, cells: str | None, header_row: int | None, skip: tuple[str, ...] = ()) -> Sheet:
        """The table there. A row that repeats its headers is no part of it."""
        key = cells, header_row, skip
        if key not in self._blocks:
            if skip:
                table = self.block(cells, header_row)
                self._blocks[key] = table.rows(~_has_text(table, skip))
            else:
                self._blocks[key] = self._headed(
                    self._within(cells).without_empty_rows(), header_row
                )
        return self._blocks[key]

    def table(self, mapped: TableMap) -> Sheet:
        """The block that a mapping describes, with its cells as the mapping has them read."""
        block = self.block(mapped.cells, mapped.header_row, mapped.skip)
        if not (mapped.fill_down or mapped.read_as):
            return block
        # An entry of `read_as` is replaced, and never changed in place.
        key = id(block), mapped.fill_down, *map(id, mapped.read_as.values())
        if key not in self._blocks:
            self._blocks[key] = _repaired(block, mapped)
            self._blocks[key].memo["kept alive"] = list(mapped.read_as.values())
        return self._blocks[key]

    def first_line(self, cells: str | None) -> int:
        lines = self._within(cells).without_empty_rows().lines
        return int(lines[0]) if len(lines) else 0

    def _within(self, cells: str | None) -> Sheet:
        if not cells:
            return self.cells
        found = re.fullmatch(
            r"(?a)([A-Z]{1,3})(\d{1,9})?(?::([A-Z]{1,3})?(\d{1,9})?)?",
            cells.upper().replace("$", ""),
        )
        if not found:
            raise InputError(
                f"{self.cells.place}: cells cannot be {cells!r}; write a block such as B3:F20"
            )
        left, top, right, bottom = found.groups()
        columns = range(len(self.cells.columns))[
            position_of(left) : position_of(right) + 1 if right else None
        ]
        lines = self.cells.lines
        return self.cells.only(list(columns)).rows(
            (lines >= int(top or 0)) & (lines <= int(bottom or 2**31))
        )

    def _headed(self, block: Sheet, header_row: int | None) -> Sheet:
        if self.typed or not len(block):
            return block
        if header_row != 0:
            if header_row and header_row not in block.lines:
                raise InputError(
                    f"{block.place}: row {header_row} is empty or outside the table, so it cannot "
                    "hold the headers"
                )
            row = int(np.searchsorted(block.lines, header_row or 0))
            cells = block.cells(row)
            repeats = np.ones(len(block), bool)
            for column, cell in enumerate(cells):
                if repeats.sum() > 1:
                    repeats &= mask(pc.equal(block.columns[column], cell))
            headers = [
                re.sub(r"^(#\s+|#(?=[a-z])|Unnamed: \d+$)", "", cell).replace("\n", " ")
                for cell in cells
            ]
            block = replace(block.rows(~repeats), headers=headers)
        return block.only(
            [c for c, header in enumerate(block.headers) if header or not block.empty(c).all()]
        )


def _repaired(block: Sheet, mapped: TableMap) -> Sheet:
    columns = list(block.columns)
    for key in dict.fromkeys([*mapped.fill_down, *mapped.read_as]):
        if key not in block.keys:
            raise InputError(
                f"{block.place}: the mapping names a column '{key}', which is not there"
            )
        column = block.keys.index(key)
        cells = block.coded(column).dictionary_decode()
        if key in mapped.fill_down:
            cells = pc.fill_null_forward(pc.if_else(pc.equal(cells, ""), None, cells)).fill_null("")
        if said := mapped.read_as.get(key):
            found = pc.index_in(cells, pa.array([*said], pa.string()))
            cells = pc.coalesce(pa.array([*said.values()], pa.string()).take(found), cells)
        columns[column] = cells
    return replace(block, columns=columns)


def row_text(cells: list[str]) -> str:
    """What a mapping calls a row that is to be skipped."""
    return _JOINT.join(cell for cell in cells if cell and not looks_numeric(cell))


def _has_text(table: Sheet, texts: tuple[str, ...]) -> Bools:
    firsts = pa.array(
        [part for text in texts for part in (text, text.split(_JOINT)[0])], pa.string()
    )
    found = np.zeros(len(table), bool)
    for column in range(len(table.columns)):
        if pa.types.is_string(table.columns[column].type):
            found |= mask(pc.is_in(table.columns[column], firsts))
    wanted = set(texts)
    for row in np.flatnonzero(found).tolist():
        found[row] = row_text(table.cells(row)) in wanted
    return found
