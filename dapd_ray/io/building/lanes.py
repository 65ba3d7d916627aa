"""Joins the tables of lanes into one list, with a row for each lane in each period."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.building.accounts import Accounts
from dapd_ray.io.building.catalogue import EVERY, Catalogue
from dapd_ray.io.building.tables import Rows
from dapd_ray.io.text import Reading
from dapd_ray.network.checks import check_size, refuse
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints

PRICING = ("cost", "cost_per_km", "cost_per_mile")


@dataclass(frozen=True)
class LaneRows:
    """Lanes between sites. A value that no table gave is NaN."""

    tables: list[Rows]
    # Each lane's row among those of all the tables.
    origin: Ints
    source: Ints
    target: Ints
    product: Ints
    period: Ints
    values: dict[str, Floats]

    @staticmethod
    def of(tables: list[Rows], catalogue: Catalogue) -> "LaneRows":
        def stacked(column: Any) -> Any:
            return (
                np.concatenate([column(table) for table in tables])
                if tables[1:]
                else column(tables[0])
            )

        meanings = dict.fromkeys(meaning for table in tables for meaning in table.values)
        return LaneRows(
            tables,
            np.arange(sum(map(len, tables))),
            stacked(lambda table: catalogue.site_numbers(table, "source")),
            stacked(lambda table: catalogue.site_numbers(table, "target")),
            stacked(catalogue.product_numbers),
            stacked(catalogue.period_numbers),
            {
                m: stacked(
                    lambda table, m=m: (
                        table.values[m] if m in table.values else np.full(len(table), np.nan)
                    )
                )
                for m in meanings
            },
        )

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, rows: Ints | Bools) -> "LaneRows":
        arrays: dict[str, Any] = {
            name: getattr(self, name)[rows]
            for name in ("origin", "source", "target", "product", "period")
        }
        return replace(self, values={m: v[rows] for m, v in self.values.items()}, **arrays)

    def row(self, lane: int) -> tuple[Rows, int]:
        row = int(self.origin[lane])
        for table in self.tables:
            if row < len(table):
                break
            row -= len(table)
        return table, row

    def locate(self, lane: int) -> str:
        table, row = self.row(lane)
        return table.locate(row)

    def ends(self, lane: int) -> str:
        table, row = self.row(lane)
        return f"from {table.name('source', row)!r} to {table.name('target', row)!r}"

    def tags(self) -> dict[str, pa.Array]:
        def column(table: Rows, header: str) -> pa.Array:
            return (
                table.tags[header].dictionary_decode()
                if header in table.tags
                else pa.nulls(len(table), pa.string())
            )

        headers = dict.fromkeys(header for table in self.tables for header in table.tags)
        return {
            h: pa.concat_arrays([column(t, h) for t in self.tables])
            .dictionary_encode()
            .take(self.origin)
            for h in headers
        }

    def keys(self, catalogue: Catalogue, product: bool = False, period: bool = False) -> Ints:
        periods, sites, kinds = catalogue.shape
        keys: Ints = self.source.astype(np.int64) * sites + self.target
        keys = keys * (kinds + 1) + self.product + 1 if product else keys
        return keys * (periods + 1) + self.period + 1 if period else keys

    def leave(self, accounts: Accounts, reason: str) -> None:
        """Enter these rows' numbers as unused."""
        if len(self):
            table, _ = self.row(0)
            values = np.concatenate([v[~np.isnan(v)] for v in self.values.values()])
            place = (
                f"{len(self):,} lanes, from "
                f"{self.locate(0).replace(table.sheet.place, table.sheet.title)}"
            )
            accounts.leave_values(place, pa.array(values), reason)


def found_in(wanted: Ints, offered: Ints) -> Ints:
    """For each wanted key, its first place among those offered, or −1."""
    return np.asarray(pc.index_in(wanted, pa.array(offered, pa.int64())).fill_null(-1).to_numpy())


def join_lanes(
    tables: list[Rows], catalogue: Catalogue, reading: Reading, accounts: Accounts
) -> LaneRows:
    """Tables with costs are stacked, one a tier. Any other adds its columns to the same lanes."""
    priced = [table for table in tables if table.values.keys() & set(PRICING)]
    if not priced and not (reading.options.cost_per_km or reading.options.cost_per_mile):
        sheet = tables[0].sheet
        raise InputError(
            f"{sheet.place}: none of the columns ({', '.join(sheet.headers[:10])}) is known as "
            "the cost; pass --column cost=HEADER"
        )
    priced = priced or [table for table in tables if "period" not in table.labels] or tables
    rows = LaneRows.of(priced, catalogue)
    if not len(rows):
        raise InputError(f"{priced[0].sheet.place}: the table has no lanes")
    _refuse_overlap(rows, catalogue)
    changes = [
        LaneRows.of([table], catalogue)
        for table in tables
        if not any(table is own for own in priced)
    ]
    if catalogue.periods:
        rows, overriding = _in_each_period(rows, catalogue)
        changes.append(overriding)
    for timed in (False, True):
        for change in changes:
            if len(chosen := change[(change.period != EVERY) == timed]):
                _apply(rows, chosen, timed, catalogue, reading, accounts)
    return rows


def matching_lanes(
    rows: LaneRows, change: LaneRows, catalogue: Catalogue, timed: bool
) -> tuple[Ints, Ints]:
    """The keys of both, by which each row of `change` must name one lane at most in any period."""
    by_product = bool((change.product != EVERY).any() and (rows.product != EVERY).any())
    keys = rows.keys(catalogue, by_product, timed)
    wanted = change.keys(catalogue, by_product, timed)
    whole = rows.keys(catalogue, True, True)
    parallel = keys[found_in(whole, whole) != np.arange(len(whole))]
    refuse(
        found_in(wanted, parallel) >= 0,
        change.locate,
        lambda row: f"several lanes run {change.ends(row)}",
    )
    return keys, wanted


def _in_each_period(rows: LaneRows, catalogue: Catalogue) -> tuple[LaneRows, LaneRows]:
    """The lanes, and the rows that override some of their cells in one period."""
    periods = catalogue.shape[0]
    keys = rows.keys(catalogue, product=True)
    always = np.flatnonzero(rows.period == EVERY)
    timed = np.flatnonzero(rows.period != EVERY)
    check_size(0, periods * len(always) + len(timed), rows.tables[0].sheet.place)
    overrides = found_in(keys[timed], keys[always]) >= 0
    chosen = np.r_[np.tile(always, periods), timed[~overrides]]
    period = np.r_[np.repeat(np.arange(periods), len(always)), rows.period[timed[~overrides]]]
    order = np.lexsort((chosen, period)) if not overrides.all() else slice(None)
    return replace(rows[chosen[order]], period=period[order]), rows[timed[overrides]]


def _apply(
    rows: LaneRows,
    change: LaneRows,
    timed: bool,
    catalogue: Catalogue,
    reading: Reading,
    accounts: Accounts,
) -> None:
    table, _ = change.row(0)
    keys, wanted = matching_lanes(rows, change, catalogue, timed)
    refuse(
        found_in(wanted, wanted) != np.arange(len(wanted)),
        change.locate,
        lambda row: f"a second row for the lane {change.ends(row)}",
    )
    stray = found_in(wanted, keys) < 0
    at = found_in(keys, wanted)
    if table.mapped.role != "matrix":
        refuse(stray, change.locate, lambda row: f"no lane with a cost runs {change.ends(row)}")
    change[stray].leave(accounts, "no such lane has a cost")
    if not timed and (at < 0).any() and change.values.keys() - {"open", "two_way"}:
        reading.warnings.append(
            f"{int((at < 0).sum()):,} lanes, the first at {rows.locate(int(np.argmax(at < 0)))}, "
            "are not in "
            f"{table.sheet.title}, and so have none of its values"
        )
    is_own = np.concatenate([catalogue.period_numbers(own) != EVERY for own in rows.tables])[
        rows.origin
    ]
    for meaning, values in change.values.items():
        new = np.append(values, np.nan)[at]
        old = rows.values.setdefault(meaning, np.full(len(rows), np.nan))
        both = ~np.isnan(new) & ~np.isnan(old)
        if meaning == "extra_cost" and not timed:
            new[both] += old[both]
        else:
            for lane in np.flatnonzero(both & (is_own == timed) & (new != old))[:1].tolist():
                raise InputError(
                    f"{change.locate(at[lane])}: {rows.locate(lane)} gives this lane another "
                    f"{meaning}; keep one"
                )
            new[both & is_own] = np.nan
        np.copyto(old, new, where=~np.isnan(new))


def _refuse_overlap(rows: LaneRows, catalogue: Catalogue) -> None:
    if len(rows.tables) > 1:
        table = np.repeat(np.arange(len(rows.tables)), [len(table) for table in rows.tables])
        keys = rows.keys(catalogue, True, True)
        first = found_in(keys, keys)
        refuse(
            table[first] != table,
            rows.locate,
            lambda row: (
                f"the lane {rows.ends(row)} has a cost in {rows.row(first[row])[0].sheet.title} "
                "too. If one is a copy, pass --ignore with its name"
            ),
        )
