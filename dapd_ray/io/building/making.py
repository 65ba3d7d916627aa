"""The tables of production and of bills of materials, as the runs that a plan may use."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dapd_ray.io.building.accounts import Accounts
from dapd_ray.io.building.catalogue import EVERY, Catalogue
from dapd_ray.io.building.lanes import found_in, is_repeat
from dapd_ray.io.building.nodes import NodeValues
from dapd_ray.io.building.tables import Rows
from dapd_ray.network.checks import Describe, check_numbers, check_size, refuse
from dapd_ray.network.making import NO_RECIPE, Production, Recipes
from dapd_ray.support.errors import InputError, suggestion
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints
from dapd_ray.support.numerics.matching import repeats


@dataclass(frozen=True, kw_only=True)
class RunRows:
    """The runs, with what their table says of each."""

    production: Production
    table: Rows
    # Each run's row for its period, and its row for every period; −1 where there is none.
    timed: Ints
    general: Ints

    def cells(self, column: Floats) -> Floats:
        """Of each run, from a column of the table. NaN where neither row fills it."""
        return _overridden(column, self.timed, self.general)


class _Bom(NamedTuple):
    recipes: Recipes
    locate: Describe


def production_rows(
    tables: list[Rows],
    boms: list[Rows],
    nodes: NodeValues,
    catalogue: Catalogue,
    accounts: Accounts,
) -> RunRows | None:
    for several, kind in ((tables, "production"), (boms, "bills of materials")):
        if several[1:]:
            raise InputError(f"{several[1].sheet.place}: there is a table of {kind} already")
    if boms and not tables:
        raise InputError(
            f"{boms[0].sheet.place}: no table says where these are made. Add one called "
            "production, with the columns node, commodity and cost"
        )
    if not tables:
        return None
    (table,) = tables
    bom = _bom(boms[0] if boms else None, catalogue)
    runs = _runs(table, bom.recipes, nodes, catalogue, accounts)
    _check_components(bom, runs.production, table, nodes, catalogue, accounts)
    return runs


def _recipe_labels(table: Rows) -> pa.Array:
    if "recipe" not in table.labels:
        return pa.repeat("", len(table))
    return table.labels["recipe"].dictionary_decode()


def _bom(table: Rows | None, catalogue: Catalogue) -> _Bom:
    if not table:
        nobody = np.empty(0, np.int32)
        names = pa.array([], pa.string())
        none = Recipes(
            product=nobody, names=names, recipe=nobody, component=nobody, quantity=np.empty(0)
        )
        return _Bom(none, str)
    product = catalogue.product_numbers(table)
    component = catalogue.product_numbers(table, "component")
    quantity = table.values["quantity"]
    refuse(np.isnan(quantity), table.locate, lambda _: "quantity is empty")
    check_numbers("quantity", quantity, table.locate)
    refuse(product == component, table.locate, lambda _: "a commodity is its own component")
    labels = _recipe_labels(table)
    keys = labels.dictionary_encode().indices.to_numpy() * np.int64(catalogue.shape[2]) + product
    first, recipe = np.unique(found_in(keys, keys), return_inverse=True)
    refuse(
        is_repeat(recipe * catalogue.shape[2] + component),
        table.locate,
        lambda row: f"{table.name('component', row)!r} is in this recipe already; add them up",
    )
    rows = np.flatnonzero(quantity)
    rows = rows[np.argsort(recipe[rows], kind="stable")]
    recipes = Recipes(
        product=product[first],
        names=labels.take(first),
        recipe=recipe[rows],
        component=component[rows],
        quantity=quantity[rows],
    )
    return _Bom(recipes, lambda entry: table.locate(rows[entry]))


def _overridden(column: Floats, timed: Ints, general: Ints) -> Floats:
    padded = np.append(column, np.nan)
    return np.where(np.isnan(padded[timed]), padded[general], padded[timed])


def _rows_by_period(table: Rows, keys: Ints, catalogue: Catalogue) -> tuple[Ints, Ints, Ints, Ints]:
    """For each line in each period: the period, its row then, its row for all, and the line.

    Rows with the same key are parallel lines. A row for a period overrides the one for all.
    """
    periods = catalogue.shape[0]
    period = catalogue.period_numbers(table)
    general = np.flatnonzero(period == EVERY)
    timed = np.flatnonzero(period != EVERY)
    overridden = found_in(keys[timed], keys[general])
    turn = repeats(keys[timed] * periods + period[timed])
    has_parallel = found_in(keys[timed], keys[general][is_repeat(keys[general])]) >= 0
    refuse(
        has_parallel | ((overridden >= 0) & (turn > 0)),
        lambda row: table.locate(timed[row]),
        lambda _: "several rows make this here, so it is not plain which one this row is for",
    )
    check_size(0, periods * len(general), table.sheet.place)
    own_row = np.full((periods, len(general)), -1)
    overrides = overridden >= 0
    own_row[period[timed[overrides]], overridden[overrides]] = timed[overrides]
    alone = timed[~overrides]
    lines = keys[alone] * len(table) + turn[~overrides]
    return (
        np.r_[np.repeat(np.arange(periods), len(general)), period[alone]],
        np.r_[own_row.ravel(), alone],
        np.r_[np.tile(general, periods), np.full(len(alone), -1)],
        np.r_[np.tile(general, periods), alone[found_in(lines, lines)]],
    )


def _recipes_of(table: Rows, product: Ints, recipes: Recipes) -> list[list[int]]:
    """Those that each row may use: the one that it names, or else any of its commodity's."""
    known: dict[int, dict[str, int]] = {}
    for number, name in enumerate(recipes.names.to_pylist()):
        known.setdefault(int(recipes.product[number]), {})[name] = number
    found = []
    for row, name in enumerate(_recipe_labels(table).to_pylist()):
        own = known.get(int(product[row]), {})
        if name and name not in own:
            near = suggestion(name, list(filter(None, own)))
            raise InputError(
                f"{table.locate(row)}: no bill of materials is {name!r}. {near}".strip()
            )
        found.append([own[name]] if name in own else [*own.values()] or [NO_RECIPE])
    return found


def _runs(
    table: Rows, recipes: Recipes, nodes: NodeValues, catalogue: Catalogue, accounts: Accounts
) -> RunRows:
    periods, sites, kinds = catalogue.shape
    site = catalogue.site_numbers(table, "node")
    product = catalogue.product_numbers(table)
    refuse((product == EVERY) & (kinds > 1), table.locate, lambda _: "commodity is empty")
    product = product.clip(min=0)
    options = _recipes_of(table, product, recipes)
    sizes = np.array([*map(len, options)], int)
    named = _recipe_labels(table).dictionary_encode().indices.to_numpy().astype(np.int64)
    period, timed, general, line = _rows_by_period(
        table, (named * sites + site) * kinds + product, catalogue
    )

    def filled(meaning: str, default: float) -> Floats:
        column = table.values.get(meaning, np.full(len(table), np.nan))
        cells = _overridden(column, timed, general)
        return np.where(np.isnan(cells), default, cells)

    row = np.where(timed < 0, general, timed)
    lead = filled("lead_time", 0.0)
    refuse(
        (lead < 0) | (lead != np.floor(lead)),
        lambda k: table.locate(row[k]),
        lambda k: f"lead time {lead[k]:g} is not a whole number of periods, 0 or more",
    )
    if lead.any() and not catalogue.periods:
        accounts.leave_values(table.sheet.title, pa.array(lead), "a lead time needs periods")
        lead[:] = 0
    is_in_time = period + lead < periods
    node = (period * sites + site[row]) * kinds + product[row]
    arrival = node + (is_in_time * lead).astype(np.int64) * sites * kinds
    offered = np.flatnonzero(is_in_time & ~nodes.closed[node] & ~nodes.closed[arrival])
    offered = offered[np.lexsort((line[offered], period[offered]))]
    if len(idle := np.setdiff1d(line, line[offered])):
        place = f"production, from {table.locate(idle[0]).replace(table.sheet.place, 'its table')}"
        costs = pa.array(filled("cost", 0.0)[found_in(idle, line)])
        accounts.leave_values(place, costs, "the site is closed, or it would end too late")
    group = np.repeat(np.arange(len(offered)), sizes[row[offered]])
    chosen = offered[group]
    first_option = np.cumsum(sizes) - sizes
    production = Production(
        node=node[chosen].astype(np.int32),
        arrival=arrival[chosen].astype(np.int32),
        recipe=np.array([k for own in options for k in own], int)[
            first_option[row[chosen]] + repeats(group)
        ],
        cost=filled("cost", 0.0)[chosen],
        group=group,
        capacity=filled("capacity", np.inf)[chosen],
        minimum=filled("minimum", 0.0)[chosen],
        line=line[chosen],
        recipes=recipes,
    ).checked(lambda run: table.locate(row[chosen[run]]))
    return RunRows(production=production, table=table, timed=timed[chosen], general=general[chosen])


def _check_components(
    bom: _Bom,
    runs: Production,
    table: Rows,
    nodes: NodeValues,
    catalogue: Catalogue,
    accounts: Accounts,
) -> None:
    """Every component of a recipe in use must come from somewhere."""
    recipes = bom.recipes
    kinds = catalogue.shape[2]
    made = catalogue.product_numbers(table).clip(min=0)
    is_in_use = np.isin(recipes.product[recipes.recipe], made)

    def anywhere(is_there: Bools) -> Bools:
        return np.asarray(is_there.reshape(-1, kinds).any(axis=0))

    is_supplied = anywhere(nodes.given("shared_supply") | (nodes["min_inflow"] < 0))
    for meaning in ("supply", "initial_stock", "receipts"):
        is_supplied |= anywhere(nodes.given(meaning))
    is_supplied |= nodes.closed.any()
    is_supplied[np.r_[made, recipes.component[is_in_use & (recipes.quantity < 0)]]] = True
    if (lacks := is_in_use & (recipes.quantity > 0) & ~is_supplied[recipes.component]).any():
        assert catalogue.products is not None
        name = catalogue.products[recipes.component[np.argmax(lacks)]].as_py()
        near = suggestion(name, catalogue.products.filter(is_supplied)[:50].to_pylist())
        refuse(lacks, bom.locate, lambda _: f"nothing supplies or makes {name!r}. {near}".strip())
    if (is_idle := ~np.isin(recipes.recipe, runs.recipe)).any():
        place = f"quantity, from {bom.locate(int(np.argmax(is_idle))).rpartition('/')[2]}"
        accounts.leave_values(place, pa.array(recipes.quantity[is_idle]), "no site uses the recipe")
