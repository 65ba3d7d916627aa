"""Works out how large a network the tables stand for, before any of it is made."""

import numpy as np

from dapd_ray.io.building.catalogue import EVERY, Catalogue
from dapd_ray.io.building.tables import Rows
from dapd_ray.network.checks import check_memory, check_size

# Measured, for reading alone. Solving takes about as much again.
BYTES_PER_LANE = 250
_BYTES_PER_NODE = 150


def check_fits(catalogue: Catalogue, lanes: list[Rows], place: str) -> None:
    periods, sites, kinds = catalogue.shape
    # Further tables mostly speak of the same lanes, so only the largest is sure to count.
    count = max((_lane_count(table, catalogue) for table in lanes), default=0)
    size = f"{count:,} lanes and {catalogue.node_count:,} nodes"
    if periods * kinds > 1:
        size += f" ({sites:,} sites, {periods:,} periods and {kinds:,} commodities)"
        needed = BYTES_PER_LANE * count + _BYTES_PER_NODE * catalogue.node_count
        check_memory(needed, f"{place}: a network of {size}")
    check_size(catalogue.node_count, count, place)


def _lane_count(table: Rows, catalogue: Catalogue) -> int:
    periods, _, kinds = catalogue.shape
    if periods * kinds == 1:
        return len(table)
    in_periods = np.where(catalogue.period_numbers(table) == EVERY, periods, 1)
    of_kinds = np.where(catalogue.product_numbers(table) == EVERY, kinds, 1)
    return int((in_periods * of_kinds).sum())
