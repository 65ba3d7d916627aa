"""Which commodities' rows are one lane, and which limits they share on it."""

from dataclasses import replace

import numpy as np

from dapd_ray.io.building.catalogue import EVERY, Catalogue
from dapd_ray.io.building.lanes import LaneRows
from dapd_ray.io.building.overriding import Rank
from dapd_ray.io.building.tables import Rows
from dapd_ray.io.mapping import Question
from dapd_ray.io.reading import Reading
from dapd_ray.network.checks import check_numbers, refuse
from dapd_ray.network.network import Network, checked
from dapd_ray.network.terms import Commodities
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Array, Bools, Floats, Ints
from dapd_ray.support.numerics.matching import repeats

# A capacity is another thing on a row of each rank, so each has a column of its own.
_CAPACITIES = {
    Rank.GENERAL: "capacity",
    Rank.COMMODITY: "capacity for the commodity",
    Rank.PERIOD: "capacity in the period",
    Rank.BOTH: "capacity for the commodity in the period",
}
_OWN = _CAPACITIES[Rank.COMMODITY]


def tell_limits_apart(rows: LaneRows, catalogue: Catalogue) -> None:
    """On a row for all commodities, a limit is for their sum. It gets a column that says so."""
    if catalogue.shape[2] == 1:
        return
    if (capacity := rows.values.get("capacity")) is not None:
        for rank, column in _CAPACITIES.items():
            rows.values[column] = np.where(rows.rank == rank, capacity, np.nan)
    if (minimum := rows.values.get("minimum")) is not None:
        # A negative one stays where it is, to be refused.
        is_shared = rows.serves_all & (minimum >= 0)
        shared = np.where(is_shared, minimum, np.nan)
        rows.values["shared_minimum"] = np.fmax(rows.get("shared_minimum"), shared)
        rows.values["minimum"] = np.where(is_shared, np.nan, minimum)


def grouped(rows: LaneRows, is_closed: Bools, catalogue: Catalogue, reading: Reading) -> LaneRows:
    """The rows with their `group`, its capacity, and any capacity of their own.

    Rows with the same ends and departure are one lane. Where a commodity has several, or their
    capacities differ, lead times and then their order tell the lanes apart.
    """
    route = _numbered(2 * rows.keys(catalogue, Rank.PERIOD) + rows.stands_apart)
    kinds = catalogue.shape[2]
    is_repeat = repeats(route * kinds + rows.product) > 0
    group = route
    shared, own, disagrees, is_alike = _capacities(rows, group, is_closed)
    if (is_several := _any_in(route, is_repeat | disagrees)).any():
        lead = _numbered(np.nan_to_num(rows.get("lead_time")) * is_several)
        route = _numbered(route * (lead.max() + 1) + lead)
        group = _numbered(route * len(rows) + repeats(route * kinds + rows.product))
        shared, own, disagrees, is_alike = _capacities(rows, group, is_closed)
    for first in np.flatnonzero(is_alike & (_answers(rows) == ""))[:1]:
        doubt = (
            f"{rows.locate(first)}: each commodity {rows.ends(first)} has the capacity "
            f"{shared[first]:g}. Is that for all of them together, or for each? Let the table "
            'have equal_capacities = "shared" or "own"'
        )
        table = rows.row(first)[0].mapped
        reading.questions.append(Question(doubt, table, "equal_capacities", "value"))
    if (is_own := _any_in(group, disagrees & (own != _greatest_in(group, own)))).any():
        first = int(np.argmax(is_own))
        reading.notes.append(
            f"the commodities of a lane such as that {rows.ends(first)} state different "
            "capacities, so each is that commodity's own"
        )
    if (is_above := (own > shared) & ~is_closed).any():
        first = int(np.argmax(is_above))
        reading.warnings.append(
            f"{rows.locate(first)}: the lane {rows.ends(first)} carries {shared[first]:g} of all "
            f"commodities together, so the capacity of {own[first]:g} for one of them has no effect"
        )
    values = {key: column for key, column in rows.values.items() if key not in _CAPACITIES.values()}
    own = np.where(own >= shared, np.nan, own)
    return replace(rows, values=values | {"capacity": shared, _OWN: own}, group=group)


def in_groups(rows: LaneRows) -> LaneRows:
    """With each lane's rows next to each other, and the lanes numbered by their first rows."""
    _, first, group = np.unique(rows.group, return_index=True, return_inverse=True)
    order = np.argsort(first[group], kind="stable")
    return replace(rows[order], group=_numbered(first[group][order]).astype(np.int32))


def with_commodities(
    network: Network, rows: LaneRows, catalogue: Catalogue, tables: list[Rows]
) -> Network:
    """The network with each lane's capacity, and a minimum for all, shared among its rows."""
    group = rows.group
    stated = rows.get("shared_minimum")
    refuse(
        np.fmin(network.minimum, stated) < 0,
        rows.locate,
        lambda _: "with commodities, a minimum cannot be negative",
    )
    check_numbers("shared minimum", np.where(np.isnan(stated), 0.0, stated), rows.locate)
    _refuse_differences(rows, group, ~np.isnan(stated), stated, "shared minimum")
    own = np.where(np.isnan(rows.get(_OWN)), np.inf, rows.get(_OWN))
    check_numbers("capacity", own, rows.locate, unlimited=True, signed=False)
    volume = of_commodities("volume", catalogue, tables)
    first_rows = np.flatnonzero(np.diff(group, prepend=-1))
    site, kind = np.divmod(np.arange(network.node_count, dtype=np.int32), catalogue.shape[2])
    products = Commodities(
        names=catalogue.products,
        volume=volume,
        of_node=kind,
        site_of_node=site,
        group_of_lane=group,
        group_capacity=network.capacity[first_rows],
        group_minimum=np.nan_to_num(_greatest_in(group, stated))[first_rows],
        group_serves_all=_any_in(group, rows.serves_all)[first_rows],
    )
    shared = replace(network, capacity=own / volume[rows.product], commodities=products)
    return checked(shared, rows.locate)


def _answers(rows: LaneRows) -> Array:
    """What the mapping says of equal capacities, for each row."""
    said = [table.mapped.equal_capacities or "" for table in rows.tables]
    return np.repeat(said, [*map(len, rows.tables)])[rows.origin]


def _capacities(
    rows: LaneRows, group: Ints, is_closed: Bools
) -> tuple[Floats, Floats, Bools, Bools]:
    """Each row's shared capacity and its own, and whether its own differs or is like the others'.

    A capacity that all of a lane's commodities state alike is the lane's, unless the mapping says
    otherwise or a row for all of them gives a greater one.
    """
    is_alike = np.zeros(len(rows), bool)
    serves_all = _any_in(group, rows.serves_all)
    has_a_say = serves_all | ~is_closed
    shared = np.full(len(rows), np.nan)
    own = np.full(len(rows), np.nan)
    for rank, column in _CAPACITIES.items():
        stated = rows.get(column)
        if np.isnan(stated).all():
            continue
        if Rank.COMMODITY not in rank:
            stated = _greatest_in(group, stated)
            shared = np.where(np.isnan(stated), shared, stated)
            continue
        own = np.where(np.isnan(stated), own, stated)
        common = _greatest_in(group, np.where(has_a_say, own, np.nan))
        is_the_lanes = ~_any_in(group, has_a_say & (own != common)) & (
            (common >= shared) | (np.isnan(shared) & ~np.isnan(common))
        )
        is_several = (np.bincount(group, has_a_say) > 1)[group] & np.isfinite(common) & (common > 0)
        is_the_lanes &= ~(is_several & _any_in(group, _answers(rows) == "own"))
        is_alike |= is_the_lanes & is_several & (common != shared) & ~np.isnan(stated)
        shared = np.where(is_the_lanes, common, shared)
        own[is_the_lanes] = np.nan
    is_limited = _any_in(group, has_a_say & np.isfinite(own))
    return shared, own, has_a_say & is_limited & np.isnan(shared) & ~serves_all, is_alike


def _refuse_differences(
    rows: LaneRows, group: Ints, is_stated: Bools, values: Floats, limit: str
) -> None:
    stating = np.flatnonzero(is_stated)[::-1]
    first = np.full(len(rows), np.nan)
    first[group[stating]] = values[stating]
    refuse(
        is_stated & (values != first[group]),
        rows.locate,
        lambda e: (
            f"{limit} {values[e]:g} differs from {first[group[e]]:g} on the lane's first row, but "
            "its commodities share one"
        ),
    )


def _numbered(keys: Ints | Floats) -> Ints:
    return np.unique(keys, return_inverse=True)[1]


def _any_in(group: Ints, flags: Bools) -> Bools:
    """For each row, whether any of its group has the flag."""
    return (np.bincount(group, flags) > 0)[group]


def _greatest_in(group: Ints, values: Floats) -> Floats:
    """For each row, the greatest in its group; NaN if that has only NaN."""
    greatest = np.full(len(group), np.nan)
    np.fmax.at(greatest, group, values)
    return greatest[group]


def of_commodities(meaning: str, catalogue: Catalogue, tables: list[Rows]) -> Floats:
    """Each commodity's volume or weight."""
    values = np.ones(catalogue.shape[2])
    stated = np.zeros(catalogue.shape[2], bool)
    tables = [table for table in tables if meaning in table.values and "commodity" in table.labels]
    for table in tables:
        table = table.take(np.flatnonzero(~np.isnan(table.values[meaning])))
        product = catalogue.product_numbers(table)
        given = table.values[meaning]
        check_numbers(meaning, given, table.locate)
        refuse(
            (given <= 0) | (product == EVERY),
            table.locate,
            lambda _: f"a {meaning} must be above 0, and needs its commodity",
        )
        before = np.where(stated[product], values[product], given)
        values[product[::-1]] = given[::-1]
        stated[product] = True
        refuse(
            (values[product] != given) | (before != given),
            table.locate,
            lambda _: f"this commodity has another {meaning} already",
        )
    if tables and not stated.all():
        assert catalogue.products is not None
        name = catalogue.products[int(np.argmin(stated))].as_py()
        raise InputError(
            f"{tables[0].sheet.place}: the commodity {name!r} has no {meaning}. Is it misspelt?"
        )
    return values
