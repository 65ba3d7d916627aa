"""The bills of materials, as recipes that hold at some sites and in some periods."""

import numpy as np
import pyarrow as pa

from dapd_ray.io.building.catalogue import EVERY, Catalogue
from dapd_ray.io.building.lanes import found_in
from dapd_ray.io.building.tables import Rows
from dapd_ray.io.units import size_in
from dapd_ray.network.checks import check_numbers, check_size, refuse
from dapd_ray.network.making import NO_RECIPE, Recipes
from dapd_ray.support.errors import InputError, suggestion
from dapd_ray.support.numerics.arrays import Floats, Ints, sum_by
from dapd_ray.support.numerics.matching import repeats


def recipe_labels(table: Rows) -> pa.Array:
    if "recipe" not in table.labels:
        return pa.repeat("", len(table))
    return table.labels["recipe"].dictionary_decode()


class Bills:
    """A *family* is a commodity's recipes of one name, at whichever site and time."""

    def __init__(self, table: Rows | None, units: dict[int, str], catalogue: Catalogue) -> None:
        self.table = table
        self._catalogue = catalogue
        self._families: dict[int, dict[str, int]] = {}
        nothing: Ints = np.empty(0, np.int64)
        rows = product = site = period = component = family = nothing
        names = pa.array([], pa.string())
        quantity = np.empty(0)
        if table is not None:
            rows, family, site, period = self._lines(table)
            product = catalogue.product_numbers(table)[rows]
            component = catalogue.product_numbers(table, "component")[rows]
            names = recipe_labels(table).take(rows)
            quantity = _per_unit(table, units, catalogue)[rows]
        keys = self._key(family, site, period)
        first, recipe = np.unique(found_in(keys, keys), return_inverse=True)
        self._keys = keys[first]
        # Lines that repeat add up.
        pairs = recipe * catalogue.shape[2] + component
        totals = sum_by(found_in(pairs, pairs), quantity, len(pairs))
        kept = np.flatnonzero(totals)
        kept = kept[np.argsort(recipe[kept], kind="stable")]
        self._rows = rows[kept]
        self.recipes = Recipes(
            product=product[first],
            names=names.take(first),
            site=site[first],
            period=period[first],
            recipe=recipe[kept],
            component=component[kept],
            quantity=totals[kept],
        )

    def locate(self, entry: int) -> str:
        assert self.table is not None
        return self.table.locate(self._rows[entry])

    def followed(
        self, table: Rows, product: Ints, row: Ints, site: Ints, period: Ints
    ) -> tuple[Ints, Ints]:
        """Each of these starts of a row of production once for each recipe that it may follow."""
        labels = recipe_labels(table).to_pylist()
        options = [self._options(table, k, int(product[k]), name) for k, name in enumerate(labels)]
        sizes = np.array([*map(len, options)], int)
        start = np.repeat(np.arange(len(row)), sizes[row])
        listed = np.array([each for own in options for each in own], int)
        family = listed[(np.cumsum(sizes) - sizes)[row[start]] + repeats(start)]
        recipe = np.full(len(start), NO_RECIPE)
        for where in (EVERY, site[start]):
            for when in (EVERY, period[start]):
                found = found_in(self._key(family, where, when), self._keys)
                recipe = np.where(found < 0, recipe, found)
        holds = (recipe != NO_RECIPE) | (family == NO_RECIPE)
        periods = self._catalogue.periods
        refuse(
            np.bincount(start[holds], minlength=len(row)) == 0,
            lambda k: table.locate(row[k]),
            lambda k: (
                f"no bill of materials holds for this at {table.name('node', row[k])!r}"
                + (f" in the period {periods[period[k]]!r}" if periods else "")
            ),
        )
        return start[holds], recipe[holds]

    def _options(self, table: Rows, row: int, product: int, name: str) -> list[int]:
        """The family that a row names, or else all of its commodity's."""
        own = self._families.get(product)
        if name and name not in (own or ()):
            near = suggestion(name, list(filter(None, own or ())))
            cause = f"no bill of materials is {name!r}. {near}".strip()
            raise InputError(f"{table.locate(row)}: {cause}")
        if own is None:
            return [NO_RECIPE]
        return [own[name]] if name in own else [*own.values()]

    def _key(self, family: Ints, site: Ints | int, period: Ints | int) -> Ints:
        periods, sites, _ = self._catalogue.shape
        return (family.astype(np.int64) * (sites + 1) + site + 1) * (periods + 1) + period + 1

    def _lines(self, table: Rows) -> tuple[Ints, Ints, Ints, Ints]:
        """Each line's row, family, site and period."""
        catalogue = self._catalogue
        periods, _, kinds = catalogue.shape
        product = catalogue.product_numbers(table)
        component = catalogue.product_numbers(table, "component")
        labels = recipe_labels(table)
        keys = labels.dictionary_encode().indices.to_numpy() * np.int64(kinds) + product
        first, family = np.unique(found_in(keys, keys), return_inverse=True)
        # A commodity whose every line has expired is still not made from nothing.
        for number in catalogue.products_named(table.labels["commodity"].dictionary):
            self._families[int(number)] = {}
        for number, row in enumerate(first.tolist()):
            self._families[int(product[row])][labels[row].as_py()] = number
        site = catalogue.named_sites(table)
        period = catalogue.period_numbers(table)
        _refuse_partial_bills(table, family, site, component)
        # Where some lines name a period, the others hold in each that does not restate them.
        bill = self._key(family, site, EVERY)
        is_spread = (period == EVERY) & (found_in(bill, bill[period != EVERY]) >= 0)
        check_size(0, periods * int(is_spread.sum()), table.sheet.place)
        rows = np.repeat(np.arange(len(table)), np.where(is_spread, periods, 1))
        when = np.where(is_spread[rows], repeats(rows), period[rows])
        lines = self._key(family[rows], site[rows], when) * kinds + component[rows]
        kept = ~is_spread[rows] | (found_in(lines, lines[~is_spread[rows]]) < 0)
        return rows[kept], family[rows[kept]], site[rows[kept]], when[kept]


def _refuse_partial_bills(table: Rows, family: Ints, site: Ints, component: Ints) -> None:
    """A site's own bill replaces the general one. A shorter one may be meant to add to it."""
    bills: dict[tuple[int, int], set[int]] = {}
    for row in range(len(table)) if (site != EVERY).any() else ():
        bills.setdefault((family[row], site[row]), set()).add(component[row])
    for (own, where), components in bills.items():
        if not components >= bills.get((own, EVERY), set()):
            row = int(np.argmax((family == own) & (site == where)))
            raise InputError(
                f"{table.locate(row)}: this site's lines may replace those for all sites, or come "
                "on top of them. Give it a line for each of their components, with 0 for none"
            )


def _per_unit(table: Rows, units: dict[int, str], catalogue: Catalogue) -> Floats:
    """What each line takes for one unit that is made, in its component's own unit."""
    quantity = table.values["quantity"]
    refuse(np.isnan(quantity), table.locate, lambda _: "quantity is empty")
    check_numbers("quantity", quantity, table.locate)
    scrap = np.nan_to_num(table.values.get("scrap", np.zeros(len(table))))
    check_numbers("scrap", scrap, table.locate, signed=False)
    refuse((scrap > 0) & (quantity < 0), table.locate, lambda _: "a by-product has no scrap")
    batch = table.values.get("batch", np.ones(len(table)))
    if not np.isnan(batch).all():
        cause = "the batch must be above 0, and stand on every line; write 1 for a single unit"
        refuse(~(batch > 0) | np.isinf(batch), table.locate, lambda _: cause)
        quantity = quantity / batch
    sizes = np.ones(len(table))
    component = catalogue.product_numbers(table, "component")
    for row, unit in enumerate(table.labels["unit"].to_pylist() if "unit" in table.labels else ()):
        own = units.get(component[row])
        size = size_in(unit, own) if unit and own else None if unit else 1.0
        if size is None:
            name = table.name("component", row)
            counted = f"is counted in {own!r}" if own else "has no `unit` beside its supply"
            raise InputError(
                f"{table.locate(row)}: the quantity is in {unit!r}, and {name!r} {counted}. "
                "Give both in one unit"
            )
        sizes[row] = size
    return quantity * (1 + scrap) * sizes


def units_of(tables: list[Rows], catalogue: Catalogue) -> dict[int, str]:
    """What each commodity is counted in. All the tables must agree, for nothing is converted."""
    units: dict[int, str] = {}
    for table in (table for table in tables if "unit" in table.labels):
        product = catalogue.product_numbers(table)
        said = table.labels["unit"]
        pairs = (product + 1) * np.int64(len(said.dictionary)) + said.indices.to_numpy()
        for row in np.sort(np.unique(pairs, return_index=True)[1]).tolist():
            unit = table.name("unit", row)
            if unit and size_in(unit, first := units.setdefault(product[row], unit)) != 1:
                raise InputError(
                    f"{table.locate(row)}: the rows differ in their unit, with {unit!r} here and "
                    f"{first!r} before. Write them all in one"
                )
    return units
