"""Spreads lanes over commodities: a row for each lane's, which share its limits."""

from dataclasses import replace

import numpy as np

from dapd_ray.io.building.catalogue import EVERY, Catalogue
from dapd_ray.io.building.lanes import LaneRows
from dapd_ray.io.building.tables import Rows
from dapd_ray.network.checks import check_numbers, check_size, refuse
from dapd_ray.network.network import Network, checked
from dapd_ray.network.terms import Commodities
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Floats, Ints
from dapd_ray.support.numerics.matching import repeats


def spread(rows: LaneRows, arrival: Ints, catalogue: Catalogue) -> tuple[Ints, Ints, Ints]:
    """For each row of the network: the lane's row here, its commodity, and its physical lane."""
    kinds = catalogue.shape[2]
    for_all = rows.product == EVERY
    check_size(0, len(rows) + (kinds - 1) * int(for_all.sum()), rows.tables[0].sheet.place)
    # Rows for single commodities share a lane if their ends agree. A repeat opens a parallel one.
    route = np.unique(
        np.stack([rows.keys(catalogue, period=True), arrival], axis=1), axis=0, return_inverse=True
    )[1].ravel()
    occurrence = repeats(route * (kinds + 1) + rows.product + 1)
    lane = route * (2 * len(rows) + 1) + np.where(for_all, len(rows) + occurrence, occurrence)
    _, first, inverse = np.unique(lane, return_index=True, return_inverse=True)
    order = np.argsort(first[inverse], kind="stable")
    copies = np.where(for_all[order], kinds, 1)
    row = np.repeat(order, copies)
    within = np.arange(len(row)) - np.repeat(np.cumsum(copies) - copies, copies)
    group = np.cumsum(np.r_[False, lane[row][1:] != lane[row][:-1]], dtype=np.int32)
    return row, np.where(for_all[row], within, rows.product[row]), group


def sharing_limits(
    network: Network, rows: LaneRows, group: Ints, catalogue: Catalogue, tables: list[Rows]
) -> Network:
    """The network with each lane's capacity, and a minimum for all, shared among its rows."""
    kinds = catalogue.shape[2]
    minimum = network.minimum
    together = np.nan_to_num(rows.values.get("shared_minimum", np.zeros(len(rows))), posinf=np.inf)
    refuse(
        np.minimum(minimum, together) < 0,
        rows.locate,
        lambda _: "with commodities, a minimum cannot be negative",
    )
    if kinds > 1:
        together = np.where(rows.product == EVERY, np.maximum(minimum, together), together)
        minimum = np.where(rows.product == EVERY, 0.0, minimum)
    check_numbers("shared minimum", together, rows.locate)

    def one_for_each_lane(limit: str, values: Floats) -> Floats:
        shared = values[np.flatnonzero(np.r_[True, group[1:] != group[:-1]])]
        refuse(
            values != shared[group],
            rows.locate,
            lambda e: (
                f"{limit} {values[e]:g} differs from {shared[group[e]]:g} on the lane's first "
                "row, but its commodities share one"
            ),
        )
        return shared

    site, kind = np.divmod(np.arange(network.node_count, dtype=np.int32), kinds)
    limits = (
        one_for_each_lane("capacity", network.capacity),
        one_for_each_lane("shared minimum", together),
    )
    products = Commodities(
        catalogue.products, _volumes(catalogue, tables), kind, site, group, *limits
    )
    return checked(
        replace(
            network, minimum=minimum, capacity=np.full(len(group), np.inf), _commodities=products
        ),
        rows.locate,
    )


def _volumes(catalogue: Catalogue, tables: list[Rows]) -> Floats:
    volume = np.ones(catalogue.shape[2])
    stated = np.zeros(catalogue.shape[2], bool)
    tables = [table for table in tables if "volume" in table.values and "commodity" in table.labels]
    for table in tables:
        table = table.take(np.flatnonzero(~np.isnan(table.values["volume"])))
        product = catalogue.product_numbers(table)
        given = table.values["volume"]
        check_numbers("volume", given, table.locate)
        refuse(
            (given <= 0) | (product == EVERY),
            table.locate,
            lambda _: "a volume must be above 0, and needs its commodity",
        )
        before = np.where(stated[product], volume[product], given)
        volume[product[::-1]] = given[::-1]
        stated[product] = True
        refuse(
            (volume[product] != given) | (before != given),
            table.locate,
            lambda _: "this commodity has another volume already",
        )
    if tables and not stated.all():
        assert catalogue.products is not None
        name = catalogue.products[int(np.argmin(stated))].as_py()
        raise InputError(
            f"{tables[0].sheet.place}: the commodity {name!r} has no volume. Is it misspelt?"
        )
    return volume
