"""The one rule for rows that speak of the same lane or site.

A row holds for every commodity and every period that it does not name. Each cell comes from the row
of the highest rank that fills it.
"""

from enum import IntFlag

import numpy as np

from dapd_ray.io.building.catalogue import EVERY, Catalogue
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints

_UNFILLED = -1


class Rank(IntFlag):
    """What a row names. A period outranks a commodity, and both outrank either."""

    GENERAL = 0
    COMMODITY = 1
    PERIOD = 2
    BOTH = 3


def ranks_of(product: Ints, period: Ints) -> Ints:
    names_product = (product != EVERY).astype(np.int8)
    names_period = (period != EVERY).astype(np.int8)
    return names_product * int(Rank.COMMODITY) + names_period * int(Rank.PERIOD)


def ranks_in(ranks: Ints) -> list[Rank]:
    """Those that occur, from the lowest up."""
    return [Rank(int(rank)) for rank in np.flatnonzero(np.bincount(ranks))]


def nodes_of(
    catalogue: Catalogue, rank: Rank, period: Ints, site: Ints, product: Ints
) -> tuple[Ints, Ints]:
    """Each of these rows of one rank once for every node that it holds for, and that node."""
    periods, sites, kinds = catalogue.shape
    when = period[:, None, None] if Rank.PERIOD in rank else np.arange(periods)[:, None]
    what = product[:, None, None] if Rank.COMMODITY in rank else np.arange(kinds)
    nodes = (when.astype(np.int64) * sites + site[:, None, None]) * kinds + what
    rows = np.broadcast_to(np.arange(len(site))[:, None, None], nodes.shape)
    return rows.ravel(), nodes.ravel()


class Cells:
    """One column, with an entry for each lane or node. NaN is a cell that no row has filled."""

    def __init__(self, values: Floats, ranks: Ints | Rank, *, closes: bool = False) -> None:
        """With `closes`, a 0 closes its row, and only a row that names more can open it again."""
        self.values = values
        self._ranks = np.where(np.isnan(values), _UNFILLED, ranks).astype(np.int8)
        self._closes = closes

    def clashes(self, new: Floats, rank: Rank) -> Bools:
        """Where a row of the same rank says something else."""
        return (self._ranks == rank) & self._differ(new)

    def crossings(self, new: Floats, rank: Rank) -> Bools:
        """Where one row names only the commodity, the other only the period, and they differ."""
        if rank not in (Rank.COMMODITY, Rank.PERIOD):
            return np.zeros(len(new), bool)
        return (self._ranks == Rank.BOTH ^ rank) & self._differ(new)

    def fill(self, new: Floats, rank: Rank) -> Bools:
        """Take these values where they outrank what is there. Returns where that is."""
        taken = ~np.isnan(new) & (self._ranks < rank)
        if self._closes:
            taken = np.where(self.crossings(new, rank), new == 0, taken)
        self.values[taken] = new[taken]
        self._ranks[taken] = rank
        return taken

    def _differ(self, new: Floats) -> Bools:
        return ~np.isnan(new) & (new != self.values)
