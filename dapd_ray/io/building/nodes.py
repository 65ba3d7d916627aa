"""What the tables say about each node, in each period."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.attributes import NODE_ATTRIBUTES
from dapd_ray.io.building.accounts import Accounts
from dapd_ray.io.building.catalogue import EVERY, Catalogue
from dapd_ray.io.building.tables import Rows
from dapd_ray.io.grids.sheet import mask
from dapd_ray.network.checks import check_numbers, refuse
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints

_AMOUNTS = ("supply", "demand", "min_inflow", "max_inflow")
_FOR_ONE_COMMODITY = (*_AMOUNTS, "initial_stock")
_OF_A_SITE = ("x", "y", "longitude", "latitude")
_SIGNED = ("handling_cost", "production_cost", "receiving_cost")


class NodeValues:
    """For each meaning, a value for each node and the row that gave it."""

    def __init__(self, tables: list[Rows], catalogue: Catalogue, accounts: Accounts) -> None:
        self._tables = tables
        self._catalogue = catalogue
        self._accounts = accounts
        self._first_row = np.cumsum([0, *map(len, tables)])
        self._values: dict[str, Floats] = {}
        self._origins: dict[str, Ints] = {}
        self.shares_storage = np.zeros(catalogue.node_count, bool)
        self._places = [
            (
                catalogue.period_numbers(t),
                catalogue.site_numbers(t, "node"),
                catalogue.product_numbers(t),
            )
            for t in tables
        ]
        said = [_plain_meanings(table) for table in tables]
        for meaning in dict.fromkeys(meaning for values in said for meaning in values):
            if meaning != "volume":
                self._gather(
                    meaning,
                    {
                        index: values[meaning]
                        for index, values in enumerate(said)
                        if meaning in values
                    },
                )
        self.closed = self["open"] == 0
        for meaning in (each for each in _AMOUNTS if each in self._origins and self.closed.any()):
            self.leave(meaning, "the site is closed", self.closed)
            self._origins[meaning][self.closed] = -1

    def __getitem__(self, meaning: str) -> Floats:
        default = np.full(self._catalogue.node_count, NODE_ATTRIBUTES[meaning].default)
        return (
            np.where(self.given(meaning), self._values[meaning], default)
            if meaning in self._values
            else default
        )

    def given(self, meaning: str) -> Bools:
        return (
            self._origins[meaning] >= 0
            if meaning in self._origins
            else np.zeros(self._catalogue.node_count, bool)
        )

    def of_sites(self, meaning: str) -> Floats:
        """The greatest of each site's values."""
        return np.asarray(np.fmax.reduce(self[meaning].reshape(self._catalogue.shape), axis=(0, 2)))

    def locate(self, node: int) -> str:
        rows = [origins[node] for origins in self._origins.values() if origins[node] >= 0]
        return self._place(rows[0]) if rows else self._tables[0].sheet.place

    def leave(self, meaning: str, reason: str, nodes: Bools | None = None) -> None:
        """Enter in the accounts that the plan does not depend on these values."""
        chosen = np.flatnonzero(
            self.given(meaning) if nodes is None else self.given(meaning) & nodes
        )
        if len(chosen):
            origins, first = np.unique(self._origins[meaning][chosen], return_index=True)
            self._leave(meaning, origins, self._values[meaning][chosen[first]], reason)

    def tags(self) -> dict[str, pa.Array]:
        """A site's first value in each such column holds for all its nodes."""
        periods, sites, kinds = self._catalogue.shape
        tags: dict[str, pa.Array] = {}
        for table, (_, site, _) in zip(self._tables, self._places, strict=True):
            for header, column in table.tags.items():
                filled = np.flatnonzero(
                    mask(pc.not_equal(column.dictionary, ""))[column.indices.to_numpy()]
                )[::-1]
                row = np.full(sites, -1)
                row[site[filled]] = filled
                own = column.take(pa.array(row, mask=row < 0)).dictionary_decode()
                tags[header] = pc.coalesce(tags[header], own) if header in tags else own
        site_of_node = np.tile(np.repeat(np.arange(sites), kinds), periods)
        return {header: column.take(site_of_node) for header, column in tags.items()}

    def _gather(self, meaning: str, said: dict[int, Floats]) -> None:
        """Rows without a period come first, so that those with one override them."""
        count = self._catalogue.node_count
        periods, sites, kinds = self._catalogue.shape
        layers = []
        for timed, size in ((False, sites * kinds), (True, count)):
            values = np.full(size, np.nan)
            origins = np.full(size, -1)
            for index, column in said.items():
                period, site, product = self._places[index]
                period = np.full(len(site), EVERY) if meaning in _OF_A_SITE else period
                rows = np.flatnonzero(~np.isnan(column) & ((period != EVERY) == timed))
                self._check(meaning, index, rows, column)
                copies = np.where(product[rows] == EVERY, kinds, 1)
                rows = np.repeat(rows, copies)
                starts = np.repeat(np.cumsum(copies) - copies, copies)
                kind = np.where(
                    product[rows] == EVERY, np.arange(len(rows)) - starts, product[rows]
                )
                nodes = (period[rows].clip(min=0) * sites + site[rows]) * kinds + kind
                self._put(meaning, index, rows, nodes, column[rows], values, origins)
            layers.append((values, origins))
        (always, always_from), (timed_values, timed_from) = layers
        self._values[meaning] = np.where(timed_from >= 0, timed_values, np.tile(always, periods))
        self._origins[meaning] = origins = np.where(
            timed_from >= 0, timed_from, np.tile(always_from, periods)
        )
        if (
            hidden := (always_from >= 0) & (timed_from >= 0).reshape(periods, -1).all(axis=0)
        ).any():
            self._leave(
                meaning, always_from[hidden], always[hidden], "every period has a value of its own"
            )
        if meaning == "storage" and kinds > 1:
            for_all = np.concatenate([product == EVERY for *_, product in self._places])
            self.shares_storage = np.repeat(
                ((origins >= 0) & for_all[origins]).reshape(-1, kinds).all(axis=1), kinds
            )
            refuse(
                (origins >= 0) & for_all[origins] & ~self.shares_storage,
                lambda node: self._place(origins[node]),
                lambda _: "a site's storage is either shared by its commodities, or given for each",
            )

    def _check(self, meaning: str, index: int, rows: Ints, column: Floats) -> None:
        table = self._tables[index]
        attribute = NODE_ATTRIBUTES[meaning]
        given = column[rows]
        name = meaning.replace("_", " ")

        def locate(position: int) -> str:
            return table.locate(rows[position])

        if meaning in _FOR_ONE_COMMODITY and self._catalogue.shape[2] > 1:
            for_all = (self._places[index][2][rows] == EVERY) & (given != 0)
            refuse(for_all, locate, lambda _: f"the {name} needs a commodity beside it")
        if "inflow" not in meaning and meaning not in _OF_A_SITE:
            unlimited = attribute.kind == "limit" or attribute.default == np.inf
            if attribute.kind == "limit" and meaning != "supply":
                refuse(
                    given < 0,
                    locate,
                    lambda k: (
                        f"{name} {given[k]:g} is negative; if it means none, pass "
                        f"--unlimited={given[k]:g}"
                    ),
                )
            check_numbers(name, given, locate, unlimited=unlimited, signed=meaning in _SIGNED)

    def _put(
        self,
        meaning: str,
        index: int,
        rows: Ints,
        nodes: Ints,
        given: Floats,
        values: Floats,
        origins: Ints,
    ) -> None:
        """No node may be given a value twice. A default, such as a demand of 0, says nothing."""
        table = self._tables[index]
        own = self._first_row[index] + rows
        silent = given == NODE_ATTRIBUTES[meaning].default
        insists = table.repeats or meaning == "open"
        silent &= not insists
        for chosen in (silent, ~silent):
            is_free = (origins[nodes] < 0) | (
                ~silent & (values[nodes] == NODE_ATTRIBUTES[meaning].default) & (not insists)
            )
            # Written backwards, so that of two rows for one node the first is what remains.
            fresh = np.flatnonzero(chosen & is_free)[::-1]
            origins[nodes[fresh]] = own[fresh]
            values[nodes[fresh]] = given[fresh]
        # Amounts that are listed twice may be meant to add up. Rates and places cannot.
        may_repeat = table.repeats or NODE_ATTRIBUTES[meaning].kind in ("cost", "number", "switch")
        again = ~silent & (origins[nodes] != own) & ~(may_repeat & (values[nodes] == given))
        if meaning in _OF_A_SITE:
            if again.any():
                self._leave(meaning, own[again], given[again], "the site has a place already")
            return
        refuse(
            again,
            lambda k: table.locate(rows[k]),
            lambda k: (
                f"{table.name('node', rows[k])!r} already has a {meaning.replace('_', ' ')}, at "
                f"{self._place(origins[nodes[k]])}; keep one, or add them up"
            ),
        )

    def _leave(self, meaning: str, origins: Ints, values: Floats, reason: str) -> None:
        place = f"{meaning.replace('_', ' ')}, from {self._place(origins.min(), short=True)}"
        self._accounts.leave_values(place, pa.array(values), reason)

    def _place(self, origin: int, short: bool = False) -> str:
        index = int(np.searchsorted(self._first_row, origin, side="right")) - 1
        table = self._tables[index]
        place = table.locate(origin - self._first_row[index])
        return place.replace(table.sheet.place, table.sheet.title) if short else place


def _plain_meanings(table: Rows) -> dict[str, Floats]:
    """With the meanings that depend on a sign or on a site's role worked out."""
    plain: dict[str, Floats] = {}
    names = table.labels["node"]
    listed = pa.array(
        [
            *table.mapped.suppliers,
            *(f"{name} ({table.tiers.get('node')})" for name in table.mapped.suppliers),
        ],
        pa.string(),
    )
    supplies = mask(pc.is_in(names.dictionary, listed))[names.indices.to_numpy()]
    for meaning, values in table.values.items():
        parts = {meaning: values}
        if meaning in ("net_supply", "net_demand"):
            supplied = values if meaning == "net_supply" else -values
            parts = {"supply": supplied.clip(min=0), "demand": (-supplied).clip(min=0)}
        elif other := {"capacity": "throughput", "amount": "demand"}.get(meaning):
            parts = {
                "supply": np.where(supplies, values, np.nan),
                other: np.where(supplies, np.nan, values),
            }
        for name, part in parts.items():
            earlier = plain.get(name, np.full(len(part), np.nan))
            if (np.nan_to_num(earlier) * np.nan_to_num(part) != 0).any():
                raise InputError(
                    f"{table.sheet.place}: the mapping has two columns that give a site's {name}"
                )
            plain[name] = np.fmax(earlier, part)
    return plain
