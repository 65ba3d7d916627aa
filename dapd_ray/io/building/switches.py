"""Leaves out the lanes that are closed, and adds the way back of those that run both ways."""

from dataclasses import replace

import numpy as np

from dapd_ray.io.building.accounts import Accounts
from dapd_ray.io.building.catalogue import Catalogue
from dapd_ray.io.building.lanes import LaneRows, found_in
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools


def switched(rows: LaneRows, catalogue: Catalogue, accounts: Accounts) -> LaneRows:
    is_open = rows.values.pop("open", None)
    two_way = rows.values.pop("two_way", None)
    is_closed = np.zeros(len(rows), bool) if is_open is None else is_open == 0
    if two_way is not None:
        turned = replace(rows, source=rows.target, target=rows.source)
        # A way back that has a row of its own keeps to that row.
        is_listed = found_in(*(each.keys(catalogue, True, True) for each in (turned, rows))) >= 0
        back = np.flatnonzero((two_way == 1) & ~is_listed)
        listed = len(rows)
        chosen = np.r_[np.arange(len(rows)), back]
        rows = rows[chosen]
        is_closed = is_closed[chosen]
        rows.source[listed:] = turned.source[back]
        rows.target[listed:] = turned.target[back]
        for meaning in rows.values.keys() & {"minimum", "shared_minimum"}:
            rows.values[meaning][listed:] = 0
    return rows[only_open(rows, is_closed, "the lane", accounts)] if is_closed.any() else rows


def only_open(rows: LaneRows, is_closed: Bools, what: str, accounts: Accounts) -> Bools:
    if is_closed.all():
        raise InputError(f"{rows.locate(0)}: {what} is closed, and no other lane is open")
    rows[is_closed].leave(accounts, f"{what} is closed")
    return ~is_closed
