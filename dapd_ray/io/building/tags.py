"""Columns that the plan does not use, by which scenarios and splits choose lanes and nodes."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.building.catalogue import EVERY, Catalogue
from dapd_ray.io.building.overriding import Cells, Rank, nodes_of, ranks_in, ranks_of
from dapd_ray.io.building.tables import Rows
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints


class Tag(NamedTuple):
    names: pa.Array
    # Each row's place among the names, or NaN for an empty cell.
    codes: Floats


class _Rows(NamedTuple):
    """Those of the tables that have one column. Each axis is `EVERY` where a row names none."""

    codes: Floats
    period: Ints
    site: Ints
    product: Ints


def coded_tags(tables: list[Rows]) -> dict[str, Tag]:
    """Each such column of these tables, one table after another."""
    return {header: _coded(tables, header) for header in _headers(tables)}


def _headers(tables: list[Rows]) -> list[str]:
    return list(dict.fromkeys(header for table in tables for header in table.tags))


def _coded(tables: list[Rows], header: str) -> Tag:
    def cells(table: Rows) -> pa.Array:
        if header in table.tags:
            return table.tags[header].dictionary_decode().cast(pa.string())
        return pa.nulls(len(table), pa.string())

    text = pa.concat_arrays([*map(cells, tables)])
    coded = pc.if_else(pc.equal(text, ""), None, text).dictionary_encode()
    return Tag(coded.dictionary, coded.indices.to_numpy(zero_copy_only=False).astype(float))


def tag_column(names: pa.Array, codes: Floats) -> pa.Array:
    """A lane's, in which an empty cell can be chosen too."""
    indices = np.where(np.isnan(codes), len(names), codes).astype(np.int32)
    return pa.DictionaryArray.from_arrays(indices, pa.concat_arrays([names, pa.array([""])]))


def commodity_tags(tables: list[Rows], catalogue: Catalogue) -> dict[str, pa.Array]:
    """From the tables of commodities, with an entry for each commodity."""
    tags = {}
    for header, (names, codes) in coded_tags(tables).items():
        product = np.concatenate([catalogue.product_numbers(table) for table in tables])
        tags[header] = _named(names, _first_values(product, codes, catalogue.shape[2]))
    return tags


def node_tags(tables: list[Rows], catalogue: Catalogue) -> dict[str, pa.Array]:
    """From the tables of nodes, with an entry for each node."""
    tags = {}
    for header in _headers(tables):
        own = [table for table in tables if header in table.tags]
        names, codes = _coded(own, header)
        rows = _Rows(
            codes=codes,
            period=np.concatenate([catalogue.period_numbers(table) for table in own]),
            site=np.concatenate([catalogue.site_numbers(table, "node") for table in own]),
            product=np.concatenate([catalogue.product_numbers(table) for table in own]),
        )
        tags[header] = _named(names, _of_nodes(rows, catalogue))
    return tags


def _of_nodes(rows: _Rows, catalogue: Catalogue) -> Floats:
    """A node has its own rows' value, or else that of the site, commodity or period it is about."""
    ranks = ranks_of(rows.product, rows.period)
    cells = Cells(np.full(catalogue.node_count, np.nan), Rank.GENERAL)
    is_left_empty = np.zeros(catalogue.node_count, bool)
    for rank in ranks_in(ranks[~np.isnan(rows.codes)]):
        chosen = np.flatnonzero(ranks == rank)
        row, nodes = nodes_of(
            catalogue, rank, rows.period[chosen], rows.site[chosen], rows.product[chosen]
        )
        cells.fill(_first_values(nodes, rows.codes[chosen[row]], catalogue.node_count), rank)
        is_left_empty[nodes] = True
    values = cells.values
    is_left_empty &= np.isnan(values)
    period, site, product = np.indices(catalogue.shape).reshape(3, -1)
    for axis in (site, product, period):
        shared = _first_values(axis, values, int(axis.max()) + 1)[axis]
        differs = ~np.isnan(shared) & (shared != values)
        if not (differs & (is_left_empty | ~np.isnan(values))).any():
            return shared
    if _stands_on_first_rows(rows):
        return _first_values(site, values, catalogue.shape[1])[site]
    return values


def _stands_on_first_rows(rows: _Rows) -> bool:
    """Whether it is written once for each of several sites, on the site's first row."""
    is_first: Bools = np.zeros(len(rows.site), bool)
    is_first[np.unique(rows.site, return_index=True)[1]] = True
    is_filled = ~np.isnan(rows.codes)
    return bool(is_filled.sum() > 1 and is_first[is_filled].all())


def _first_values(groups: Ints, values: Floats, count: int) -> Floats:
    """Each group's first value that is not NaN."""
    filled = np.flatnonzero(~np.isnan(values) & (groups != EVERY))[::-1]
    first = np.full(count, np.nan)
    first[groups[filled]] = values[filled]
    return first


def _named(names: pa.Array, codes: Floats) -> pa.Array:
    is_empty = np.isnan(codes)
    return names.take(pa.array(np.where(is_empty, 0, codes).astype(np.int32), mask=is_empty))
