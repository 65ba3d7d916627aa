"""Numbers the sites, commodities and periods that the tables name."""

import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.building.tables import Rows
from dapd_ray.io.calendar.timeline import MAX_PERIODS, in_order
from dapd_ray.network.checks import refuse
from dapd_ray.support.errors import InputError, suggestion
from dapd_ray.support.numerics.arrays import Ints

_SITES = ("node", "source", "target")
_GOODS = ("commodity", "component")
_LISTS_OF_COMMODITIES = ("commodities", "nodes", "production", "bom")
_NAME_NO_SITES = ("limits", "bom", "routings")
EVERY = -1


class Catalogue:
    """Node (period·sites + site)·commodities + commodity is that commodity, there and then."""

    def __init__(self, tables: list[Rows], periods: list[str]) -> None:
        _separate_tiers(tables)
        # Listed sites come first, in the order of their tables.
        naming = [table for table in tables if table.role not in _NAME_NO_SITES]
        columns = [t.labels[key] for key in _SITES for t in naming if key in t.labels]
        used = list(map(_used, columns))
        coded = pa.concat_arrays([names for names, _ in used]).dictionary_encode()
        starts = np.cumsum([0, *(len(names) for names, _ in used)])
        codes = coded.indices.to_numpy()
        self.sites = coded.dictionary
        self._site_numbers = {
            id(column): (column, codes[start:][at])
            for column, start, (_, at) in zip(columns, starts, used, strict=False)
        }
        listing = [t for role in _LISTS_OF_COMMODITIES for t in tables if t.role == role]
        products = _distinct([t.labels[key] for t in listing for key in _GOODS if key in t.labels])
        self.products = products if len(products) else None
        labels = _distinct([t.labels["period"] for t in tables if "period" in t.labels])
        if len(labels) > MAX_PERIODS:
            place = next(t for t in tables if "period" in t.labels).sheet.place
            raise InputError(
                f"{place}: {len(labels):,} periods is past the limit of {MAX_PERIODS:,}"
            )
        self.periods, self._places = in_order(labels.to_pylist(), periods)
        self.shape = len(self.periods) or 1, len(self.sites), len(products) or 1
        self.node_count = math.prod(self.shape)

    def site_numbers(self, rows: Rows, label: str) -> Ints:
        column = rows.labels[label]
        known = self._site_numbers.get(id(column))
        return known[1] if known else _numbers(column, self.sites)

    def named_sites(self, rows: Rows) -> Ints:
        """For a table whose rows may name a site that other tables have, or none."""
        if "node" not in rows.labels:
            return np.full(len(rows), EVERY)
        given = rows.labels["node"]
        numbers = _numbers(given, self.sites)
        refuse(
            (numbers < 0) & (_numbers(given, pa.array([""])) < 0),
            rows.locate,
            lambda row: (
                f"no other table has the site {given[row].as_py()!r}. "
                + suggestion(given[row].as_py(), self.sites[:20_000].to_pylist(), listed=False)
            ).strip(),
        )
        return numbers

    def product_numbers(self, rows: Rows, label: str = "commodity") -> Ints:
        if label not in rows.labels:
            return np.full(len(rows), EVERY)
        given = rows.labels[label]
        if self.products is None:
            if len(_distinct([given])) > 1:
                raise InputError(
                    f"{rows.locate(0)}: lanes have commodities, but supplies and demands have none"
                )
            return np.full(len(rows), EVERY)
        numbers = _numbers(given, self.products)
        known = self.products[:50].to_pylist()
        refuse(
            (numbers < 0) & (_numbers(given, pa.array([""])) < 0),
            rows.locate,
            lambda row: (
                f"no other table has the commodity {given[row].as_py()!r}. "
                + suggestion(given[row].as_py(), known)
            ),
        )
        return numbers

    def products_named(self, names: pa.Array) -> Ints:
        """The numbers of those that are commodities."""
        return np.asarray(pc.index_in(names, self.products).drop_null())

    def period_numbers(self, rows: Rows) -> Ints:
        if "period" not in rows.labels:
            return np.full(len(rows), EVERY)
        given = rows.labels["period"]
        labels = given.dictionary.to_pylist()
        at = given.indices.to_numpy()
        numbers = np.array([self._places.get(label, EVERY) for label in labels], int)[at]
        refuse(
            (numbers < 0) & np.array(list(map(bool, labels)), bool)[at],
            rows.locate,
            lambda row: f"the period {given[row].as_py()!r} is not among the mapping's periods",
        )
        return numbers


def _used(column: pa.DictionaryArray) -> tuple[pa.Array, Ints]:
    """Its names in the order of their first rows, and each row's place among them."""
    at = column.indices.to_numpy()
    if (
        len(at)
        and np.diff(np.maximum.accumulate(at), prepend=-1, append=len(column.dictionary)).max() <= 1
    ):
        return column.dictionary, at
    coded = column.indices.dictionary_encode()
    return column.dictionary.take(coded.dictionary), coded.indices.to_numpy()


def _distinct(columns: list[pa.DictionaryArray]) -> pa.Array:
    """In the order of their first rows, without the empty one."""
    used = [_used(column)[0] for column in columns]
    names = pa.concat_arrays([pa.array([], pa.string()), *used]).unique()
    return names.filter(pc.not_equal(names, ""))


def _numbers(column: pa.DictionaryArray, names: pa.Array) -> Ints:
    return (
        pc.index_in(column.dictionary, names).fill_null(EVERY).to_numpy()[column.indices.to_numpy()]
    )


def _separate_tiers(tables: list[Rows]) -> None:
    """Plant 1 and customer 1 may be two sites; merged, the one would serve the other for free."""
    columns = [(table, key) for table in tables for key in _SITES if key in table.labels]
    tiers = {table.tiers.get(key) for table, key in columns}
    if tiers == {None}:
        return

    def own_names(tier: str | None) -> pa.Array:
        own = [(table, key) for table, key in columns if table.tiers.get(key) == tier]
        listed = [pair for pair in own if pair[1] == "node"]
        return _distinct([table.labels[key] for table, key in listed or own])

    names = {tier: own_names(tier) for tier in tiers}
    for table, key in columns:
        if tier := table.tiers.get(key):
            others = pa.concat_arrays(
                [pa.array([], pa.string()), *(names[other] for other in tiers - {tier})]
            )
            column = table.labels[key]
            shared = pc.and_(
                pc.is_in(column.dictionary, names[tier]), pc.is_in(column.dictionary, others)
            )
            longer = pc.binary_join_element_wise(column.dictionary, f" ({tier})", "")
            table.labels[key] = pa.DictionaryArray.from_arrays(
                column.indices, pc.if_else(shared, longer, column.dictionary)
            )
