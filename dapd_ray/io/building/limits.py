"""The table of limits on resources, and the columns and routings that use them."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from dapd_ray.io.attributes import header_key
from dapd_ray.io.building.bills import recipe_labels
from dapd_ray.io.building.catalogue import EVERY, Catalogue
from dapd_ray.io.building.lanes import LaneRows, found_in, is_repeat
from dapd_ray.io.building.making import RunRows
from dapd_ray.io.building.nodes import NodeValues
from dapd_ray.io.building.tables import USE_OF, Rows
from dapd_ray.network.checks import check_numbers, refuse
from dapd_ray.network.making import WHOLE, Resources
from dapd_ray.network.network import Network
from dapd_ray.support.errors import InputError, suggestion
from dapd_ray.support.numerics.arrays import Floats, Ints

_SIGNS = {
    **dict.fromkeys(("", "<=", "≤", "<", "le", "max", "maximum", "atmost"), (1,)),
    **dict.fromkeys((">=", "≥", ">", "ge", "min", "minimum", "atleast"), (-1,)),
    **dict.fromkeys(("=", "==", "eq", "exactly"), (1, -1)),
}


def with_limits(
    network: Network,
    by_role: dict[str, list[Rows]],
    lanes: LaneRows,
    runs: RunRows | None,
    nodes: NodeValues,
    catalogue: Catalogue,
) -> Network:
    using = {
        key.removeprefix(USE_OF): table
        for role in ("lanes", "nodes", "production")
        for table in by_role[role]
        for key in table.values
        if key.startswith(USE_OF)
    }
    for table in by_role["routings"]:
        using |= dict.fromkeys(table.labels["resource"].to_pylist(), table)
    stated = [name for table in by_role["limits"] for name in table.labels["resource"].to_pylist()]
    names = list(dict.fromkeys(stated))
    for name in (name for name in using if name not in names):
        raise InputError(
            f"{using[name].sheet.place}: no limit is on the resource {name!r}. "
            f"{suggestion(name, names)}".strip()
        )
    if not names:
        return network
    (table,) = by_role["limits"]
    refuse(
        np.array([name not in using for name in stated]),
        table.locate,
        lambda row: (
            f"nothing uses the resource {stated[row]!r}. Give the lanes, the supplies or the "
            "production a column with that header"
        ),
    )
    table, sign = _one_sided(table)
    resource = np.array([names.index(name) for name in table.labels["resource"].to_pylist()])
    site = catalogue.named_sites(table)
    keys = 2 * (resource * (catalogue.shape[1] + 1) + site + 1) + (sign < 0)
    row, period, size, excess_cost = _limits(table, keys, catalogue)
    on_lanes = np.array([lanes.get(USE_OF + name) for name in names])
    on_runs = _on_runs(names, runs, by_role["routings"], catalogue)
    on_lanes, on_runs = (np.where(np.isnan(use), 0.0, use) for use in (on_lanes, on_runs))
    for number, name in enumerate(names):
        check_numbers(name, on_lanes[number], lanes.locate)
        check_numbers(name, on_runs[number], lambda _: using[name].sheet.place)  # noqa: B023
    refuse(
        on_lanes.any(axis=0) & (network.minimum < 0),
        lanes.locate,
        lambda _: "a lane that uses a resource cannot run backwards: give it no negative minimum",
    )
    resources = Resources(
        names=pa.array(names, pa.string()),
        on_lanes=on_lanes,
        on_runs=on_runs,
        on_supplies=_on_supplies(names, network, nodes),
        resource=resource[row],
        site=site[row],
        period=period,
        size=size,
        sign=sign[row],
        excess_cost=excess_cost,
    )
    return replace(network, resources=resources.checked(lambda limit: table.locate(row[limit])))


def _one_sided(table: Rows) -> tuple[Rows, Floats]:
    """A row for each side of each limit, with its sign. A least stands as its `maximum`."""
    nothing = np.full(len(table), np.nan)
    least = table.values.get("minimum", nothing)
    has_other = ~np.isnan(np.fmax(*(table.values.get(k, nothing) for k in ("maximum", "total"))))
    senses = table.labels["sense"].to_pylist() if "sense" in table.labels else [""] * len(table)
    sides = []
    for row, sense in enumerate(senses):
        if header_key(sense) not in _SIGNS:
            raise InputError(f"{table.locate(row)}: sense {sense[:40]!r} is not <=, >= or =")
        if has_other[row] or np.isnan(least[row]):
            sides += [(row, sign, False) for sign in _SIGNS[header_key(sense)]]
        if not np.isnan(least[row]):
            sides.append((row, -1, True))
    rows, signs, is_minimum = np.array(sides).T
    long = table.take(rows)
    for key, instead in (("maximum", least[rows]), ("total", np.nan)):
        long.values[key] = np.where(is_minimum, instead, long.values.get(key, np.nan))
    sizes = np.array([long.values["maximum"], long.values["total"]])
    refuse((signs < 0) & np.isinf(sizes).any(0), long.locate, lambda _: "a least must be finite")
    return long, signs.astype(float)


def _on_supplies(names: list[str], network: Network, nodes: NodeValues) -> Floats | None:
    if not any(nodes.given(USE_OF + name).any() for name in names):
        return None
    uses = np.array([nodes[USE_OF + name] for name in names])
    site = network.axes.site_of()
    may_supply = np.bincount(site, nodes.given("supply") | nodes.given("shared_supply")) > 0
    refuse(
        uses.any(axis=0) & ~may_supply[site] & ~nodes.closed,
        nodes.locate,
        lambda _: "a site's use is for each unit of its supply, and this one has none",
    )
    return uses if uses.any() else None


def _on_runs(
    names: list[str], runs: RunRows | None, routings: list[Rows], catalogue: Catalogue
) -> Floats:
    """From the columns of production. The steps of a routing come on top, and add up."""
    if not runs:
        if routings:
            raise InputError(f"{routings[0].sheet.place}: routings need a table of production")
        return np.zeros((len(names), 0))
    nothing = np.full(len(runs.table), np.nan)
    uses = np.array([runs.cells(runs.table.values.get(USE_OF + name, nothing)) for name in names])
    uses[np.isnan(uses)] = 0.0
    _, site, product = np.unravel_index(runs.production.node, catalogue.shape)
    of_product = pa.table({"run": np.arange(len(product)), "product": product})
    recipe = runs.production.recipe_names().to_numpy(zero_copy_only=False)
    for table in routings:
        usage = table.values["usage"]
        refuse(np.isnan(usage), table.locate, lambda _: "usage is empty")
        made = catalogue.product_numbers(table).clip(min=0).astype(product.dtype)
        steps = pa.table({"row": np.arange(len(table)), "product": made})
        pairs = steps.join(of_product, "product", join_type="inner", use_threads=False)
        row, run = (pairs[key].to_numpy() for key in ("row", "run"))
        where = catalogue.named_sites(table)
        way = recipe_labels(table).to_numpy(zero_copy_only=False)
        holds = (where[row] == EVERY) | (where[row] == site[run])
        holds &= (way[row] == "") | (way[row] == recipe[run])
        is_made = np.isin(made, catalogue.product_numbers(runs.table).clip(min=0))
        is_known = is_made & ((way == "") | np.isin(way, runs.production.recipes.names.to_pylist()))
        refuse(~is_known, table.locate, lambda _: "no row of production makes this")
        resource = np.array([*map(names.index, table.labels["resource"].to_pylist())])
        np.add.at(uses, (resource[row[holds]], run[holds]), usage[row[holds]])
    return uses


def _limits(table: Rows, keys: Ints, catalogue: Catalogue) -> tuple[Ints, Ints, Floats, Floats]:
    """Each limit's row, period, size and excess cost. A row for a period overrides one for all."""
    periods = catalogue.shape[0]
    when = catalogue.period_numbers(table)
    maximum, total, excess_cost = (
        table.values.get(meaning, np.full(len(table), np.nan))
        for meaning in ("maximum", "total", "excess_cost")
    )
    is_timed = when != EVERY
    is_each = ~np.isnan(maximum) | is_timed
    has_total = ~np.isnan(total)
    refuse(has_total & is_timed, table.locate, lambda _: "a total is for all periods: name none")
    for chosen in (np.flatnonzero(is_each), np.flatnonzero(has_total)):
        refuse(
            is_repeat(keys[chosen] * (periods + 1) + when[chosen] + 1),
            lambda k: table.locate(chosen[k]),  # noqa: B023
            lambda _: "this resource has such a limit here already",
        )
    general = np.flatnonzero(is_each & ~is_timed)
    timed = np.flatnonzero(is_timed)
    overridden = np.append(general, -1)[found_in(keys[timed], keys[general])]
    for column in (maximum, excess_cost):
        inherited = np.append(column, np.nan)[overridden]
        column[timed] = np.where(np.isnan(column[timed]), inherited, column[timed])
    refuse(
        np.isnan(maximum) & ~has_total,
        table.locate,
        lambda _: "give a maximum, a minimum or a total",
    )
    row = np.r_[timed, np.repeat(general, periods)]
    period = np.r_[when[timed], np.tile(np.arange(periods), len(general))]
    kept = np.flatnonzero(~is_repeat(keys[row] * periods + period))
    kept = kept[np.lexsort((period[kept], found_in(keys, keys)[row[kept]]))]
    totals = np.flatnonzero(has_total)
    size = np.r_[maximum[row[kept]], total[totals]]
    row = np.r_[row[kept], totals]
    period = np.r_[period[kept], np.full(len(totals), WHOLE)]
    return row, period, size, np.where(np.isnan(excess_cost), np.inf, excess_cost)[row]
