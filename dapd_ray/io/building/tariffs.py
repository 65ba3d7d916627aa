"""Finds the lanes that the rows of a table of tariffs are about."""

import numpy as np

from dapd_ray.io.building.accounts import Accounts
from dapd_ray.io.building.catalogue import Catalogue
from dapd_ray.io.building.lanes import LaneRows, found_in, refuse_parallel
from dapd_ray.io.building.overriding import Rank, ranks_in
from dapd_ray.io.building.tables import Rows
from dapd_ray.network.checks import refuse
from dapd_ray.network.convex import set_tariffs
from dapd_ray.network.network import Network
from dapd_ray.network.terms import Tariffs
from dapd_ray.support.numerics.arrays import Ints
from dapd_ray.support.numerics.matching import repeats


def with_tariffs(
    network: Network,
    table: Rows,
    *,
    listed: LaneRows,
    offered: LaneRows,
    catalogue: Catalogue,
    accounts: Accounts,
) -> Network:
    """`offered` are the network's lanes. `listed` also has those that are closed or too slow."""
    breaks = LaneRows.of([table], catalogue)
    refuse(np.isnan(breaks.values["above"]), breaks.locate, lambda _: "above is empty")
    refuse(np.isnan(breaks.values["cost"]), breaks.locate, lambda _: "cost is empty")
    refuse(
        np.minimum(breaks.source, breaks.target) < 0,
        breaks.locate,
        lambda row: f"no lane with a cost runs {breaks.ends(row)}",
    )
    # A way back runs on the same terms, unless it has breaks of its own.
    follows = offered.is_way_back & (found_in(offered.keys(catalogue), breaks.keys(catalogue)) < 0)
    lanes = np.empty(0, np.int64)
    rows = np.empty(0, np.int64)
    for rank in ranks_in(breaks.rank):
        chosen = breaks[breaks.rank == rank]
        _check_lanes_exist(listed, chosen, rank, catalogue)
        refuse_parallel(offered, chosen, rank, catalogue)
        turned = offered.turned().keys(catalogue, rank)
        keys = np.where(follows, turned, offered.keys(catalogue, rank))
        lane, row = _pairs(keys, chosen.keys(catalogue, rank))
        # A row of a higher rank overrides the rate at the same break.
        earlier = _break_keys(breaks, lanes, rows)
        is_kept = found_in(earlier, _break_keys(breaks, lane, chosen.origin[row])) < 0
        lanes = np.r_[lanes[is_kept], lane]
        rows = np.r_[rows[is_kept], chosen.origin[row]]
    breaks[found_in(breaks.origin, rows) < 0].leave(accounts, "no open lane has this rate")
    if not len(rows):
        return network
    each = breaks[rows]
    is_shared = each.serves_all & (catalogue.shape[2] > 1)
    tariffs = Tariffs(lanes, each.values["above"], each.values["cost"], is_shared)
    return set_tariffs(network, tariffs, each.locate)


def _check_lanes_exist(lanes: LaneRows, rows: LaneRows, rank: Rank, catalogue: Catalogue) -> None:
    refuse(
        found_in(rows.keys(catalogue, rank), lanes.keys(catalogue, rank)) < 0,
        rows.locate,
        lambda row: f"no lane with a cost runs {rows.ends(row)}",
    )


def _pairs(keys: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """The places of all keys and wanted keys that are the same."""
    order = np.argsort(keys, kind="stable")
    first = np.searchsorted(keys[order], wanted)
    last = np.searchsorted(keys[order], wanted, "right")
    row = np.repeat(np.arange(len(wanted)), last - first)
    return order[first[row] + repeats(row)], row


def _break_keys(breaks: LaneRows, lanes: Ints, rows: Ints) -> Ints:
    _, level = np.unique(breaks.values["above"], return_inverse=True)
    return lanes * len(breaks) + level[rows]
