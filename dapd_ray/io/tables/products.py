"""Spreads the tables over commodities: a node for each site and product, a row for each lane's."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray._arrays import Floats, Ints
from dapd_ray._errors import InputError, suggestion
from dapd_ray.io.tables.columns import Table
from dapd_ray.io.tables.lane_rows import LaneRows
from dapd_ray.io.tables.node_values import Listed
from dapd_ray.io.tables.recognition import Tables
from dapd_ray.model.checks import Describe, check_numbers, check_size, refuse
from dapd_ray.model.network import Network, checked
from dapd_ray.model.terms import Commodities

_PER_PRODUCT = {"supply", "demand", "balance", "capacity", "min_inflow", "max_inflow"}


class Products:
    """With no commodity column anywhere there is one product, and nothing changes."""

    def __init__(
        self, tables: Tables, rows: LaneRows, source: Ints, target: Ints, sites: int
    ) -> None:
        self._source, self._target, self._sites = source, target, sites
        self._tables, self._rows = tables, rows
        named = [
            t.names("commodity") for t in (*tables.commodities, *tables.nodes) if "commodity" in t
        ]
        self._names = pa.concat_arrays(named).unique() if named else None
        self.count = len(self._names) if self._names is not None else 1
        if self._names is None or not self.count:
            if rows.commodity is not None and len(rows.commodity.unique()) > 1:
                raise InputError(
                    f"{rows.locate(0)}: lanes have commodities, but supplies and demands have none"
                )
            self._names, self.count = None, 1
            return
        check_size(
            sites * self.count,
            len(source) * (1 if rows.commodity else self.count),
            rows.tables[0].sheet.place,
        )
        product = np.full(len(source), -1)
        if rows.commodity is not None:
            product = pc.index_in(rows.commodity, self._names).fill_null(-1).to_numpy()
            given, known = rows.commodity, self._names.to_pylist()
            refuse(
                (product < 0) & given.is_valid().to_numpy(zero_copy_only=False),
                rows.locate,
                lambda row: (
                    f"no other table has the commodity {given[row].as_py()!r}. "
                    + suggestion(given[row].as_py(), known[:50])
                ),
            )
        self._row, self._product, self._group = self._spread(product)
        self._serves_all = product[self._row] < 0

    def ends(self) -> tuple[Ints, Ints]:
        if self._names is None:
            return self._source, self._target
        source, target = (
            end[self._row] * self.count + self._product for end in (self._source, self._target)
        )
        return source, target

    def per_lane(self, values: Floats) -> Floats:
        return values if self._names is None else values[self._row]

    def row_of(self, lane: int) -> int:
        return lane if self._names is None else int(self._row[lane])

    def site_of_node(self) -> Ints:
        return np.repeat(np.arange(self._sites, dtype=np.int32), self.count)

    def listed(self, table: Table, sites: Ints) -> Listed:
        if self._names is None:
            return Listed(table, sites)
        if "commodity" in table:
            product = pc.index_in(table.names("commodity"), self._names).to_numpy()
            return Listed(table, sites * self.count + product)
        if self.count > 1 and (role := next(iter(_PER_PRODUCT & table.roles.keys()), None)):
            raise InputError(
                f"{table.sheet.place}: '{table.header(role)}' needs a commodity column beside it"
            )
        rows, product = np.divmod(np.arange(len(sites) * self.count), self.count)
        return Listed(
            replace(table, sheet=table.sheet.rows(rows)), sites[rows] * self.count + product
        )

    def sharing_capacity(
        self, network: Network, locate: Describe, locate_node: Describe
    ) -> Network:
        """The network with each lane's capacity, and a minimum for all, shared among its rows."""
        together = self.per_lane(self._rows.values["shared_minimum"])
        if self._names is None:
            refuse(together != 0, locate, lambda _: "a shared minimum needs commodities")
            return network
        if network._sites and self.count > 1:
            limited = np.isfinite(network._sites.throughput)
            refuse(
                limited,
                locate_node,
                lambda _: "with several commodities, write a throughput limit as a lane",
            )
        group, capacity, minimum = self._group, network.capacity, network.minimum
        refuse(
            np.minimum(minimum, together) < 0,
            locate,
            lambda _: "with commodities, a minimum cannot be negative",
        )
        if self.count > 1:
            together = np.where(self._serves_all, np.maximum(minimum, together), together)
            minimum = np.where(self._serves_all, 0.0, minimum)
        check_numbers("shared minimum", together, locate)
        shared = self._one_for_each_lane("capacity", capacity, locate)
        floor = self._one_for_each_lane("shared minimum", together, locate)
        volume = self._volumes()
        of_node = np.tile(np.arange(self.count, dtype=np.int32), self._sites)
        products = Commodities(
            self._names, volume, of_node, self.site_of_node(), group, shared, floor
        )
        unlimited = np.full(len(group), np.inf)
        return checked(
            replace(network, minimum=minimum, capacity=unlimited, _commodities=products), locate
        )

    def _one_for_each_lane(self, limit: str, values: Floats, locate: Describe) -> Floats:
        group = self._group
        shared = values[np.flatnonzero(np.r_[True, group[1:] != group[:-1]])]
        refuse(
            values != shared[group],
            locate,
            lambda e: (
                f"{limit} {values[e]:g} differs from {shared[group[e]]:g} on the lane's "
                "first row, but its commodities share one"
            ),
        )
        return shared

    def _spread(self, product: Ints) -> tuple[Ints, Ints, Ints]:
        """The table row, product and physical lane of each row of the network."""
        rows = np.arange(len(product))
        # Rows for single products share a lane if their ends agree. A repeat opens a parallel one.
        pair = self._source.astype(np.int64) * self._sites + self._target
        order = np.lexsort((product, pair))
        repeat = np.r_[
            False,
            (pair[order][1:] == pair[order][:-1]) & (product[order][1:] == product[order][:-1]),
        ]
        occurrence = np.empty(len(rows), np.int64)
        occurrence[order] = rows - np.maximum.accumulate(np.where(repeat, 0, rows))
        keys = np.stack([pair, np.where(product < 0, -1 - occurrence, occurrence)], axis=1)
        _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        first_row = first[inverse.ravel()]
        rows = np.argsort(first_row, kind="stable")
        copies = np.where(product[rows] < 0, self.count, 1)
        row = np.repeat(rows, copies)
        within = np.arange(len(row)) - np.repeat(np.cumsum(copies) - copies, copies)
        group = np.cumsum(np.r_[False, first_row[row][1:] != first_row[row][:-1]], dtype=np.int32)
        return row, np.where(product[row] < 0, within, product[row]), group

    def _volumes(self) -> Floats:
        volume = np.ones(self.count)
        stated = np.zeros(self.count, bool)
        for table in (*self._tables.commodities, *self._tables.nodes):
            if "volume" in table and "commodity" in table:
                product = pc.index_in(table.names("commodity"), self._names).to_numpy()
                given = table.numbers("volume", None)
                check_numbers("volume", given, table.sheet.locate)
                refuse(given <= 0, table.sheet.locate, lambda _: "volume must be above 0")
                before = np.where(stated[product], volume[product], given)
                volume[product[::-1]], stated[product] = given[::-1], True
                differs = (volume[product] != given) | (before != given)
                refuse(
                    differs,
                    table.sheet.locate,
                    lambda _: "this commodity has another volume already",
                )
        if stated.any() and not stated.all():
            assert self._names is not None
            name = self._names[int(np.argmin(stated))].as_py()
            place = next(
                t for t in (*self._tables.commodities, *self._tables.nodes) if "volume" in t
            ).sheet.place
            raise InputError(f"{place}: the commodity {name!r} has no volume. Is it misspelt?")
        return volume
