"""The table of limits on resources, and the columns that use them."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from dapd_ray.io.building.catalogue import EVERY, Catalogue
from dapd_ray.io.building.lanes import LaneRows, found_in, is_repeat
from dapd_ray.io.building.making import RunRows
from dapd_ray.io.building.tables import USE_OF, Rows
from dapd_ray.network.checks import check_numbers, refuse
from dapd_ray.network.making import WHOLE, Resources
from dapd_ray.network.network import Network
from dapd_ray.support.errors import InputError, suggestion
from dapd_ray.support.numerics.arrays import Floats, Ints


def with_limits(
    network: Network,
    tables: list[Rows],
    listed: LaneRows,
    lanes: LaneRows,
    runs: RunRows | None,
    catalogue: Catalogue,
) -> Network:
    """`lanes` are the network's. `listed` also has those that are closed or too slow."""
    if tables[1:]:
        raise InputError(f"{tables[1].sheet.place}: there is a table of limits already")
    using = {
        key.removeprefix(USE_OF): table
        for table in (*listed.tables, *([runs.table] if runs else []))
        for key in table.values
        if key.startswith(USE_OF)
    }
    stated = tables[0].labels["resource"].to_pylist() if tables else []
    names = list(dict.fromkeys(stated))
    for name in (name for name in using if name not in names):
        raise InputError(
            f"{using[name].sheet.place}: no limit is on the resource {name!r}. "
            f"{suggestion(name, names)}".strip()
        )
    if not names:
        return network
    (table,) = tables
    refuse(
        np.array([name not in using for name in stated]),
        table.locate,
        lambda row: (
            f"nothing uses the resource {stated[row]!r}. Give the lanes or the production a column "
            "with that header"
        ),
    )
    resource = np.array([names.index(name) for name in stated])
    site = _sites(table, catalogue)
    row, period, size, excess_cost = _limits(
        table, resource * (catalogue.shape[1] + 1) + site + 1, catalogue
    )
    on_lanes = np.array([lanes.get(USE_OF + name) for name in names])
    on_runs = np.zeros((len(names), 0))
    if runs:
        nothing = np.full(len(runs.table), np.nan)
        on_runs = np.array([runs.cells(runs.table.values.get(USE_OF + n, nothing)) for n in names])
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
        resource=resource[row],
        site=site[row],
        period=period,
        size=size,
        excess_cost=excess_cost,
    )
    return replace(network, resources=resources.checked(lambda limit: table.locate(row[limit])))


def _sites(table: Rows, catalogue: Catalogue) -> Ints:
    if "node" not in table.labels:
        return np.full(len(table), WHOLE)
    site = catalogue.site_numbers(table, "node")
    names = table.labels["node"].to_pylist()
    known = catalogue.sites[:20_000].to_pylist()
    refuse(
        (site < 0) & np.array([*map(bool, names)]),
        table.locate,
        lambda row: (
            f"no other table has the site {names[row]!r}. "
            f"{suggestion(names[row], known, listed=False)}".strip()
        ),
    )
    return site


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
    refuse(np.isnan(maximum) & ~has_total, table.locate, lambda _: "give a maximum or a total")
    row = np.r_[timed, np.repeat(general, periods)]
    period = np.r_[when[timed], np.tile(np.arange(periods), len(general))]
    kept = np.flatnonzero(~is_repeat(keys[row] * periods + period))
    kept = kept[np.lexsort((period[kept], found_in(keys, keys)[row[kept]]))]
    totals = np.flatnonzero(has_total)
    size = np.r_[maximum[row[kept]], total[totals]]
    row = np.r_[row[kept], totals]
    period = np.r_[period[kept], np.full(len(totals), WHOLE)]
    return row, period, size, np.where(np.isnan(excess_cost), np.inf, excess_cost)[row]
