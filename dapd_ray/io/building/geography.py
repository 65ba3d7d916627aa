"""Costs by great-circle distance, and lanes between tiers where no table lists any."""

from itertools import pairwise

import numpy as np
import pyarrow as pa

from dapd_ray.io.building.catalogue import Catalogue
from dapd_ray.io.building.lanes import LaneRows
from dapd_ray.io.building.nodes import NodeValues
from dapd_ray.io.building.size import BYTES_PER_LANE
from dapd_ray.io.building.tables import Rows
from dapd_ray.io.reading import Reading
from dapd_ray.network.checks import check_memory, check_size, refuse
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Floats, Ints

EARTH_KM = 6371.0088
KM_PER_MILE = 1.609344


class Globe:
    def __init__(self, nodes: NodeValues, catalogue: Catalogue, reading: Reading) -> None:
        options = reading.options
        self._unreadable = reading.unreadable_coordinates
        self._nodes = nodes
        self._catalogue = catalogue
        self._options = options
        self.degrees = np.stack([nodes.of_sites("longitude"), nodes.of_sites("latitude")], axis=1)
        self.is_used = False

    def distance_costs(self, rows: LaneRows) -> Floats:
        """NaN for a lane that has no rate."""
        options = self._options
        nothing = np.full(len(rows), np.nan)
        km = rows.values.get("km", nothing)
        miles = rows.values.get("miles", nothing)
        per_km = rows.values.get("cost_per_km", nothing)
        per_mile = rows.values.get("cost_per_mile", nothing)
        rate = np.where(np.isnan(per_km), per_mile / KM_PER_MILE, per_km)
        rate = np.where(
            np.isnan(rate),
            options.cost_per_km or (options.cost_per_mile or np.nan) / KM_PER_MILE,
            rate,
        )
        length = np.where(np.isnan(km), miles * KM_PER_MILE, km)
        if len(unknown := np.flatnonzero(np.isnan(length) & ~np.isnan(rate))):
            chord = np.linalg.norm(
                self._points(rows.source[unknown]) - self._points(rows.target[unknown]), axis=1
            )
            length[unknown] = (
                2 * EARTH_KM * np.arcsin((chord / 2).clip(max=1)) * (options.detour or 1)
            )
        return np.asarray(rate * length)

    def connected(self, tables: list[Rows], tiers: list[str]) -> Rows:
        """The lanes that `connect` asks for, from each tier to the next."""
        level = self._levels(tables, tiers)
        place = tables[0].sheet.place
        groups = [np.flatnonzero(level == each) for each in np.unique(level)]
        if len(groups) < 2:
            raise InputError(
                f"{place}: connect needs sites of two tiers at least, such as suppliers and "
                "retailers"
            )
        if not (self._options.cost_per_km or self._options.cost_per_mile):
            raise InputError(
                f"{place}: lanes that connect makes need a cost: pass --cost-per-km or "
                "--cost-per-mile"
            )
        source, target = np.hstack([self._between(*pair, place) for pair in pairwise(groups)])
        labels = {
            end: pa.DictionaryArray.from_arrays(sites.astype(np.int32), self._catalogue.sites)
            for end, sites in (("source", source), ("target", target))
        }
        return Rows(
            "lanes",
            tables[0].sheet,
            tables[0].mapped,
            np.zeros(len(source), int),
            labels,
            {"cost": np.full(len(source), np.nan)},
        )

    def _between(self, upstream: Ints, downstream: Ints, place: str) -> Ints:
        from scipy.spatial import KDTree

        rule, _, number = (self._options.connect or "").partition(":")
        tree = KDTree(self._points(upstream))
        points = self._points(downstream)
        if rule == "within":
            km = (
                float(number)
                * (KM_PER_MILE if self._options.cost_per_mile else 1)
                / (self._options.detour or 1)
            )
            chord = 2 * np.sin(min(km / EARTH_KM, np.pi) / 2) * (1 + 1e-12)
            counts = tree.query_ball_point(points, chord, return_length=True)
        else:
            counts = np.full(len(points), min(int(number or len(upstream)), len(upstream)))
        check_size(0, int(counts.sum()), place)
        check_memory(
            BYTES_PER_LANE * int(counts.sum()), f"{place}: a network of {counts.sum():,} lanes"
        )
        if rule == "within":
            near = np.concatenate(
                [[], *tree.query_ball_point(points, chord, return_sorted=True)]
            ).astype(int)
        else:
            near = np.sort(tree.query(points, k=list(range(1, counts[0] + 1)))[1], axis=1).ravel()
        return np.array([upstream[near], np.repeat(downstream, counts)])

    def _levels(self, tables: list[Rows], tiers: list[str]) -> Ints:
        if not tiers:
            return np.where(
                self._nodes.of_sites("supply") > 0,
                0,
                np.where(self._nodes.of_sites("demand") > 0, 2, 1),
            )
        level = np.full(len(self.degrees), -1)
        place = {tier: number for number, tier in enumerate(tiers)}
        for table in tables:
            kinds = (
                table.labels["kind"].to_pylist()
                if "kind" in table.labels
                else [table.mapped.kind or ""] * len(table)
            )
            np.maximum.at(
                level,
                self._catalogue.site_numbers(table, "node"),
                [place.get(kind, -1) for kind in kinds],
            )
        refuse(
            level < 0,
            self._locate,
            lambda site: (
                f"{self._catalogue.sites[site].as_py()!r} is of none of the tiers "
                f"{', '.join(tiers)}"
            ),
        )
        return level

    def _points(self, sites: Ints) -> Floats:
        """On the unit sphere."""
        self.is_used = True
        longitude, latitude = self.degrees[sites].T
        if self._unreadable and np.isnan(longitude + latitude).any():
            raise InputError(self._unreadable[0])
        refuse(
            ~((np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)),
            lambda k: self._locate(sites[k]),
            lambda k: (
                "a distance needs the latitude (−90 to 90) and the longitude of "
                f"{self._catalogue.sites[sites[k]].as_py()!r}"
            ),
        )
        across = np.radians(longitude)
        up = np.radians(latitude)
        return np.stack(
            [np.cos(up) * np.cos(across), np.cos(up) * np.sin(across), np.sin(up)], axis=1
        )

    def _locate(self, site: int) -> str:
        return self._nodes.locate(site * self._catalogue.shape[2])
