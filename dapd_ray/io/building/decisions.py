"""Vehicles, single sources, sizes, and what is committed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.building.catalogue import Catalogue
from dapd_ray.io.building.lanes import LaneRows, found_in
from dapd_ray.io.building.making import RunRows
from dapd_ray.io.building.nodes import NodeValues
from dapd_ray.io.building.openings import of_sites
from dapd_ray.io.building.tables import Rows
from dapd_ray.network.checks import refuse
from dapd_ray.network.decisions import Committed, Size, Vehicles
from dapd_ray.network.network import Network
from dapd_ray.network.openings import Openings
from dapd_ray.network.sizes import TERMS, size_terms
from dapd_ray.support.numerics.arrays import Floats
from dapd_ray.support.numerics.matching import repeats


def with_decisions(
    network: Network, lanes: LaneRows, listed: LaneRows, runs: RunRows | None, nodes: NodeValues
) -> Network:
    """`listed` also has the lanes that are closed or too slow."""
    site = network.axes.site_of()
    is_single = (np.bincount(site, nodes["single_source"]) > 0)[site]
    # A site whose lanes are all closed has nothing to choose.
    is_single &= np.isin(site, site[network.target])
    refuse(
        (nodes["single_source"] > 0) & ~np.isin(site, listed.target),
        lambda node: nodes.locate(node, "single_source"),
        lambda node: (
            f"{network.node_names[node].as_py()!r} takes a single source, and no lane reaches it"
        ),
    )
    made = np.zeros(len(network.production or ()), bool)
    if runs and "committed" in runs.table.values:
        made = runs.cells(runs.table.values["committed"]) > 0
    committed = Committed(lanes=lanes.get("committed") > 0, runs=made)
    spread = nodes["demand_sd"] * ~nodes.closed
    return replace(
        network,
        vehicles=_vehicles(network, lanes),
        single_source=is_single if is_single.any() else None,
        committed=committed if committed.lanes.any() or made.any() else None,
        demand_sd=spread if spread.any() else None,
    )


def _vehicles(network: Network, lanes: LaneRows) -> Vehicles | None:
    if not lanes.values.keys() & {"vehicle_capacity", "vehicle_cost"}:
        return None
    group = network.commodities.group_of_lane if network.commodities else np.arange(len(lanes))

    def shared(meaning: str, default: float) -> Floats:
        said = lanes.get(meaning)
        agreed = np.full(len(lanes), np.nan)
        np.fmax.at(agreed, group, said)
        refuse(
            ~np.isnan(said) & (said != agreed[group]),
            lanes.locate,
            lambda _: f"the lane's commodities share its vehicles, and differ in {meaning}",
        )
        return np.where(np.isnan(agreed), default, agreed)[group]

    vehicles = Vehicles(capacity=shared("vehicle_capacity", np.inf), cost=shared("vehicle_cost", 0))
    return vehicles if np.isfinite(vehicles.checked(lanes.locate).capacity).any() else None


class SizeRows:
    """The tables of nodes, once for each site's first size, once for its second, and so on."""

    def __init__(self, tables: list[Rows], catalogue: Catalogue) -> None:
        self._tables = tables
        self._catalogue = catalogue
        self._sized = sized = [table for table in tables if "size" in table.labels]
        nothing = [np.empty(0, np.int64)]
        site = np.concatenate([*nothing, *(catalogue.site_numbers(t, "node") for t in sized)])
        names = [table.labels["size"].cast(pa.string()) for table in sized]
        self._names = pa.concat_arrays([pa.array([], pa.string()), *names])
        is_sized = np.asarray(pc.not_equal(self._names, ""))
        keys = site * len(site) + self._names.dictionary_encode().indices.to_numpy()
        first = found_in(keys, keys)
        is_first = is_sized & (first == np.arange(len(first)))
        number = np.full(len(site), -1)
        number[is_first] = repeats(site[is_first])
        self._site = site
        self._number = number[first]
        self._counts = np.bincount(site[is_first], minlength=catalogue.shape[1])

    def __len__(self) -> int:
        return int(self._counts.max(initial=0))

    def tables(self, size: int) -> list[Rows]:
        """A site with fewer sizes has its last."""
        is_kept = (self._number < 0) | (
            self._number == np.minimum(size, self._counts[self._site] - 1)
        )
        pieces = np.split(is_kept, np.cumsum([*map(len, self._sized)]))
        own = {id(t): t.take(np.flatnonzero(k)) for t, k in zip(self._sized, pieces, strict=False)}
        return [own.get(id(table), table) for table in self._tables]

    def with_sizes(
        self,
        network: Network,
        first: NodeValues,
        built: Callable[[list[Rows]], tuple[Network, NodeValues]],
    ) -> Network:
        """`built` makes a network of such tables."""
        sizes = []
        site = network.axes.site_of()
        for number in range(len(self)):
            tables = self.tables(number)
            own, nodes = built(tables) if number else (network, first)
            _check_alike(first, nodes)
            rows = np.flatnonzero(self._number == number)
            place = np.full(len(self._counts), len(self._names))
            place[self._site[rows]] = rows
            names = pa.concat_arrays([self._names, pa.array([""])]).take(place[site])
            fixed = of_sites([table for table in tables if table.of_design], self._catalogue)
            is_offered = self._counts[site] > number
            sizes.append(
                Size(names=names, is_offered=is_offered, terms=size_terms(own), fixed=fixed)
            )
        if not sizes:
            return network
        runs = len(network.production or ())
        said = network.openings or Openings.none(network.node_count, network.lane_count, runs)
        must_open = np.any([size.fixed.must_open for size in sizes], axis=0)
        openings = replace(said, sites=replace(said.sites, must_open=must_open))
        return replace(network, sizes=tuple(sizes), openings=openings)


def _check_alike(first: NodeValues, other: NodeValues) -> None:
    for meaning in other.meanings() | first.meanings():
        one, two = first[meaning], other[meaning]
        differs = (one != two) & ~(np.isnan(one) & np.isnan(two))
        cause = f"a site's sizes cannot differ in {meaning}: put it on a row without a size"
        if meaning in ("supply", "shared_supply"):
            differs = (one > 0) != (two > 0)
            cause = "either all of a site's sizes have a supply, or none has"
        elif meaning in TERMS:
            continue
        refuse(differs, lambda node: other.locate(node, meaning), lambda _: cause)  # noqa: B023
