"""Adds the way back of the lanes that run both ways, and leaves out what is closed."""

import numpy as np

from dapd_ray.io.building.accounts import Accounts
from dapd_ray.io.building.catalogue import Catalogue
from dapd_ray.io.building.lanes import LaneRows, found_in
from dapd_ray.io.building.overriding import Rank
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools


def with_ways_back(rows: LaneRows, catalogue: Catalogue) -> LaneRows:
    """A way back that has a row of its own, for that commodity and period, keeps to that row."""
    two_way = rows.values.pop("two_way", None)
    if two_way is None:
        return rows
    listed = rows.keys(catalogue, Rank.BOTH)
    has_own_row = found_in(rows.turned().keys(catalogue, Rank.BOTH), listed) >= 0
    turning = np.flatnonzero((two_way == 1) & ~has_own_row)
    both = rows[np.r_[np.arange(len(rows)), turning]]
    back = slice(len(rows), None)
    both.source[back] = rows.target[turning]
    both.target[back] = rows.source[turning]
    both.is_way_back[back] = True
    for meaning in both.values.keys() & {"minimum", "shared_minimum"}:
        both.values[meaning][back] = np.nan
    return both


def only_open(rows: LaneRows, is_closed: Bools, what: str, accounts: Accounts) -> LaneRows:
    if not is_closed.any():
        return rows
    if is_closed.all():
        raise InputError(f"{rows.locate(0)}: {what} is closed, and no other lane is open")
    rows[is_closed].leave(accounts, f"{what} is closed")
    return rows[~is_closed]
