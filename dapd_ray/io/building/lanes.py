"""The rows of all the tables of lanes, as one list."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.building.accounts import Accounts
from dapd_ray.io.building.catalogue import Catalogue
from dapd_ray.io.building.overriding import Rank, ranks_of
from dapd_ray.io.building.tables import Rows
from dapd_ray.io.building.tags import coded_tags, tag_column
from dapd_ray.network.checks import refuse
from dapd_ray.support.numerics.arrays import Array, Bools, Floats, Ints

_ARRAYS = (
    "origin",
    "source",
    "target",
    "product",
    "period",
    "rank",
    "stands_apart",
    "is_way_back",
    "group",
)


@dataclass(frozen=True, kw_only=True)
class LaneRows:
    """Lanes between sites. A value that no table gave is NaN."""

    tables: list[Rows]
    # Each lane's row among those of all the tables, and what that row names.
    origin: Ints
    rank: Ints
    source: Ints
    target: Ints
    product: Ints
    period: Ints
    # Whether it is a commodity's own lane beside the lanes for all, and so overrides none.
    stands_apart: Bools
    is_way_back: Bools
    # The same for the rows of one physical lane, once `products.grouped` has said which those are.
    group: Ints
    values: dict[str, Floats]
    # Each lane's place among the `tag_names` of a column.
    tag_codes: dict[str, Floats]
    tag_names: dict[str, pa.Array]

    @staticmethod
    def of(tables: list[Rows], catalogue: Catalogue) -> "LaneRows":
        def stacked(column: Callable[[Rows], Array]) -> Any:
            return np.concatenate([*map(column, tables)]) if tables[1:] else column(tables[0])

        def values_of(meaning: str) -> Floats:
            return stacked(
                lambda table: (
                    table.values[meaning]
                    if meaning in table.values
                    else np.full(len(table), np.nan)
                )
            )

        count = sum(map(len, tables))
        product = stacked(catalogue.product_numbers)
        period = stacked(catalogue.period_numbers)
        meanings = dict.fromkeys(meaning for table in tables for meaning in table.values)
        tags = coded_tags(tables)
        return LaneRows(
            tables=tables,
            origin=np.arange(count),
            rank=ranks_of(product, period),
            source=stacked(lambda table: catalogue.site_numbers(table, "source")),
            target=stacked(lambda table: catalogue.site_numbers(table, "target")),
            product=product,
            period=period,
            stands_apart=np.zeros(count, bool),
            is_way_back=np.zeros(count, bool),
            group=np.zeros(count, np.int32),
            values={meaning: values_of(meaning) for meaning in meanings},
            tag_codes={header: tag.codes for header, tag in tags.items()},
            tag_names={header: tag.names for header, tag in tags.items()},
        )

    @staticmethod
    def none() -> "LaneRows":
        arrays: dict[str, Any] = {name: np.empty(0, np.int32) for name in _ARRAYS}
        arrays |= {name: np.empty(0, bool) for name in ("stands_apart", "is_way_back")}
        return LaneRows(tables=[], values={}, tag_codes={}, tag_names={}, **arrays)

    def __len__(self) -> int:
        return len(self.origin)

    def __getitem__(self, rows: Ints | Bools | slice) -> "LaneRows":
        arrays: dict[str, Any] = {name: getattr(self, name)[rows] for name in _ARRAYS}
        return replace(
            self,
            values={meaning: values[rows] for meaning, values in self.values.items()},
            tag_codes={header: codes[rows] for header, codes in self.tag_codes.items()},
            **arrays,
        )

    def get(self, meaning: str) -> Floats:
        return self.values[meaning] if meaning in self.values else np.full(len(self), np.nan)

    @property
    def serves_all(self) -> Bools:
        """Whether each lane comes from a row for all commodities."""
        return self.rank & Rank.COMMODITY == 0

    def turned(self) -> "LaneRows":
        return replace(self, source=self.target, target=self.source)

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
        return {
            header: tag_column(self.tag_names[header], codes)
            for header, codes in self.tag_codes.items()
        }

    def keys(self, catalogue: Catalogue, naming: Rank = Rank.GENERAL) -> Ints:
        """The same for lanes with the same ends, and with the same of all that `naming` names."""
        periods, sites, kinds = catalogue.shape
        keys: Ints = self.source.astype(np.int64) * sites + self.target
        if Rank.COMMODITY in naming:
            keys = keys * (kinds + 1) + self.product + 1
        if Rank.PERIOD in naming:
            keys = keys * (periods + 1) + self.period + 1
        return keys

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


def is_repeat(keys: Ints) -> Bools:
    return found_in(keys, keys) != np.arange(len(keys))


def refuse_parallel(lanes: LaneRows, rows: LaneRows, rank: Rank, catalogue: Catalogue) -> None:
    """Each of these rows of one rank must name one lane at most, for a commodity in a period."""
    parallel = lanes.keys(catalogue, rank)[is_repeat(lanes.keys(catalogue, Rank.BOTH))]
    refuse(
        found_in(rows.keys(catalogue, rank), parallel) >= 0,
        rows.locate,
        lambda row: f"several lanes run {rows.ends(row)}",
    )
