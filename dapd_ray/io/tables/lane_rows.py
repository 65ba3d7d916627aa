"""Joins the tables of lanes into one list."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray._arrays import Floats, Ints
from dapd_ray._errors import InputError
from dapd_ray.io.tables.columns import Table
from dapd_ray.model.checks import refuse

# What an empty cell or a missing column means. A cost must be given.
DEFAULTS = {
    "capacity": np.inf,
    "minimum": 0.0,
    "shared_minimum": 0.0,
    "quadratic": 0.0,
    "congestion": 0.0,
    "power": np.nan,
}


@dataclass(frozen=True)
class LaneRows:
    tables: list[Table]
    source: pa.Array
    target: pa.Array
    # Null where a row serves every commodity.
    commodity: pa.Array | None
    values: dict[str, Floats]

    def locate(self, row: int) -> str:
        for table in self.tables:
            if row < len(table.sheet):
                break
            row -= len(table.sheet)
        return table.sheet.locate(row)


def join_lanes(tables: list[Table]) -> LaneRows:
    """Tables with costs are stacked, one a tier. Any other adds its columns to the same lanes."""
    priced = [table for table in tables if "cost" in table]
    if not priced:
        sheet = tables[0].sheet
        raise InputError(
            f"{sheet.place}: none of the columns ({', '.join(sheet.headers[:10])}) is known as "
            "the cost; pass --column cost=HEADER"
        )
    if not any(len(table.sheet) for table in priced):
        raise InputError(f"{priced[0].sheet.place}: the table has no lanes")
    _refuse_overlap(priced)
    values = {"cost": np.concatenate([table.numbers("cost", None) for table in priced])}
    values |= {role: np.concatenate([_column(t, role) for t in priced]) for role in DEFAULTS}
    commodity = None
    if any("commodity" in table for table in priced):
        commodity = pa.concat_arrays([_commodity(table) for table in priced])
    ends = (
        pa.concat_arrays([table.names(end) for table in priced]) for end in ("source", "target")
    )
    rows = LaneRows(priced, next(ends), next(ends), commodity, values)
    for table in tables:
        if "cost" not in table:
            _add_columns(rows, table)
    return rows


def pair_keys(source: pa.Array, target: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(source, target, "\x00")


def matching_lanes(rows: LaneRows, table: Table) -> Ints:
    """For each row of another table, the one lane between the same two nodes."""
    keys, wanted = pair_keys(rows.source, rows.target), _keys(table)
    found = pc.index_in(wanted, keys).fill_null(-1).to_numpy()
    refuse(
        found < 0, table.sheet.locate, lambda row: f"no lane with a cost runs {_ends(table, row)}"
    )
    if rows.commodity is None:
        last = len(keys) - 1 - pc.index_in(wanted, keys[::-1]).to_numpy()
        refuse(
            last != found, table.sheet.locate, lambda row: f"several lanes run {_ends(table, row)}"
        )
    return np.asarray(found)


def _add_columns(rows: LaneRows, table: Table) -> None:
    matching_lanes(rows, table)
    keys = _keys(table)
    repeated = pc.index_in(keys, keys).to_numpy() != np.arange(len(keys))
    refuse(
        repeated, table.sheet.locate, lambda row: f"a second row for the lane {_ends(table, row)}"
    )
    row = pc.index_in(pair_keys(rows.source, rows.target), keys).fill_null(-1).to_numpy()
    if (row < 0).any():
        first = int(np.argmax(row < 0))
        table.reading.warnings.append(
            f"{int((row < 0).sum()):,} lanes, the first at {rows.locate(first)}, are not in "
            f"{table.sheet.title}, and so have none of its limits"
        )
    for role in filter(table.__contains__, DEFAULTS):
        if other := next((other for other in rows.tables if role in other), None):
            raise InputError(
                f"{table.sheet.place} and {other.sheet.title} both give the {role}; "
                f"pass --ignore '{table.sheet.title}' or remove one"
            )
        rows.values[role][row >= 0] = _column(table, role)[row[row >= 0]]


def _refuse_overlap(tables: list[Table]) -> None:
    for index, table in enumerate(tables[1:], 1):
        for earlier in tables[:index]:
            shared = pc.is_in(_keys(table), _keys(earlier)).to_numpy(zero_copy_only=False)
            if shared.any():
                row = int(np.argmax(shared))
                raise InputError(
                    f"{table.sheet.locate(row)}: the lane {_ends(table, row)} has a cost in "
                    f"{earlier.sheet.title} too. If one is a copy, pass --ignore with its name"
                )


def _column(table: Table, role: str) -> Floats:
    if role not in table:
        return np.full(len(table.sheet), DEFAULTS[role])
    return table.numbers(role, DEFAULTS[role], limit=role == "capacity")


def _commodity(table: Table) -> pa.Array:
    if "commodity" in table:
        return table.names("commodity")
    return pa.nulls(len(table.sheet), pa.string())


def _keys(table: Table) -> pa.Array:
    return pair_keys(table.names("source"), table.names("target"))


def _ends(table: Table, row: int) -> str:
    return f"from {table.names('source')[row].as_py()!r} to {table.names('target')[row].as_py()!r}"
