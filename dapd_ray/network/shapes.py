"""Seeded networks in the shapes that planners have, where capacities give no hint of the plan.

Quantities are whole and costs have two decimals.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.spatial import KDTree

from dapd_ray.network.network import Network
from dapd_ray.support.numerics.arrays import Floats, Ints, sum_by

_WEEKS = 52
_TOWNS = 40
_MAP_WIDTH = 300.0
_LOST_SALE = 1000.0


@dataclass
class _Draft:
    """A network that is put together a tier at a time."""

    rng: np.random.Generator
    names: list[pa.Array] = field(default_factory=list)
    nodes: list[Floats] = field(default_factory=list)
    lanes: list[Floats] = field(default_factory=list)

    def add_nodes(self, prefix: str, places: Floats, supply: Any = 0.0, demand: Any = 0.0) -> Ints:
        first = sum(map(len, self.names))
        count = len(places)
        self.names.append(numbered(prefix, count))
        self.nodes.append(np.array(np.broadcast_arrays(*places.T, supply, demand)))
        return first + np.arange(count)

    def add_lanes(self, source: Any, target: Any, cost: Any, capacity: Any = np.inf) -> None:
        columns = np.broadcast_arrays(source, target, np.round(cost, 2), capacity)
        self.lanes.append(np.array([column.ravel() for column in columns]))

    def freight(self, distance: Floats) -> Floats:
        return 2 + distance * self.rng.uniform(0.85, 1.15, distance.shape)

    def anywhere(self, count: int) -> Floats:
        return self.rng.uniform(0, _MAP_WIDTH, (count, 2))

    def in_towns(self, count: int) -> Floats:
        sizes = np.arange(1, _TOWNS + 1) ** -1.5
        town = self.rng.choice(_TOWNS, count, p=sizes / sizes.sum())
        return self.rng.normal(self.anywhere(_TOWNS)[town], _MAP_WIDTH / 20)

    def shares(self, count: int, total: float) -> Floats:
        return np.ceil(total * self.rng.dirichlet(np.full(count, 3.0)))

    def network(self) -> Network:
        x, y, supply, demand = np.hstack(self.nodes)
        *ends, cost, capacity = np.hstack(self.lanes)
        built = Network.build(
            ends[0], ends[1], cost, capacity=capacity, supply=supply, demand=demand
        )
        return replace(
            built, given_names=pa.concat_arrays(self.names), positions=np.c_[x, y].round(2)
        )


def numbered(prefix: str, count: int) -> pa.Array:
    numbers = pa.array(np.arange(1, count + 1)).cast(pa.string())
    return pc.binary_join_element_wise(prefix, numbers, "")


def _distances(rows: Floats, columns: Floats) -> Floats:
    return np.asarray(np.linalg.norm(rows[:, None] - columns, axis=2))


def dense(lanes: int, rng: np.random.Generator) -> Network:
    """Every plant may serve every market, and there are ten markets for each plant."""
    draft = _Draft(rng)
    count = max(2, round((lanes / 10) ** 0.5))
    plants = draft.anywhere(count)
    markets = draft.in_towns(max(2, lanes // count))
    demand = np.ceil(rng.lognormal(3, 1, len(markets)))
    sources = draft.add_nodes("P", plants, supply=draft.shares(count, 1.05 * demand.sum()))
    targets = draft.add_nodes("M", markets, demand=demand)
    draft.add_lanes(sources, targets[:, None], draft.freight(_distances(markets, plants)))
    return draft.network()


class _Distribution:
    """Plants that reach every depot, and customers that their nearest depots can serve."""

    def __init__(
        self, draft: _Draft, customers: int, depots: int, plants: int, routes: int
    ) -> None:
        rng = draft.rng
        self.plants = draft.anywhere(plants)
        self.customers = draft.in_towns(customers)
        self.depots = rng.normal(
            self.customers[rng.choice(customers, depots, replace=False)], _MAP_WIDTH / 100
        )
        self.demand = np.ceil(rng.lognormal(3, 1.3, customers))
        distance, self.nearest = KDTree(self.depots).query(self.customers, k=routes)
        self.delivery = draft.freight(distance)
        self.trunk = 0.4 * draft.freight(_distances(self.depots, self.plants))
        self.handling = rng.uniform(1, 4, depots)
        # A depot has room for the customers who might choose it, though it is not their nearest.
        chosen = self.nearest[np.arange(customers), rng.integers(3, size=customers)]
        self.limit = 1 + np.ceil(
            sum_by(chosen, self.demand, depots) * rng.uniform(1.05, 1.4, depots)
        )

    def add_sites(
        self, draft: _Draft, label: str, amounts: tuple[Any, Any, Floats], room: float
    ) -> tuple[Ints, Ints, Ints]:
        """`amounts` are supply, stock and demand. Returns the nodes that hold each of them."""
        plants = draft.add_nodes(f"{label}P", self.plants, supply=amounts[0])
        entrances = draft.add_nodes(f"{label}D", self.depots, supply=amounts[1])
        exits = draft.add_nodes(f"{label}Dock", self.depots)
        customers = draft.add_nodes(f"{label}C", self.customers, demand=amounts[2])
        draft.add_lanes(entrances, exits, self.handling, np.ceil(room * self.limit))
        draft.add_lanes(exits[self.nearest], customers[:, None], self.delivery)
        return plants, entrances, customers


def open_lanes(lanes: int, rng: np.random.Generator) -> Network:
    """Only plants and depots have limits. Each customer has ten routes."""
    draft = _Draft(rng)
    customers = max(10, lanes // 10)
    sites = _Distribution(
        draft, customers, max(10, customers // 100), min(max(3, customers // 1000), 50), 10
    )
    supply = draft.shares(len(sites.plants), 1.1 * sites.demand.sum())
    plants, depots, _ = sites.add_sites(draft, "", (supply, 0.0, sites.demand), room=1)
    draft.add_lanes(plants, depots[:, None], sites.trunk)
    return draft.network()


def weeks(lanes: int, rng: np.random.Generator) -> Network:
    """A year with lead times, stock at the depots, a peak to build for, and dear lost sales."""
    draft = _Draft(rng)
    customers = max(8, round(lanes / _WEEKS / 4.2))
    sites = _Distribution(draft, customers, max(4, customers // 40), 5, 3)
    peak = 1 + 0.6 * np.exp(-np.square((np.arange(_WEEKS) - 42) / 4))
    demand = np.ceil(np.outer(peak, sites.demand) * rng.lognormal(0, 0.2, (_WEEKS, customers)))
    supply = draft.shares(5, 1.08 * demand.sum() / _WEEKS)
    holding = rng.uniform(0.3, 0.9, len(sites.depots))
    by_week = [
        sites.add_sites(
            draft, f"W{week + 1}-", (supply, 2 * sites.limit * (week == 0), demand[week]), room=1.5
        )
        for week in range(_WEEKS)
    ]
    plants, depots, shops = map(np.array, zip(*by_week, strict=True))
    for lead, routes in (
        (1, sites.trunk <= np.median(sites.trunk)),
        (2, sites.trunk > np.median(sites.trunk)),
    ):
        depot, plant = np.nonzero(routes)
        arrival = np.minimum(np.arange(_WEEKS) + lead, _WEEKS - 1)
        draft.add_lanes(plants[:, plant], depots[arrival][:, depot], sites.trunk[routes])
    draft.add_lanes(depots[:-1], depots[1:], holding, 6 * sites.limit)
    draft.add_lanes(
        draft.add_nodes("Lost", np.zeros((1, 2)), supply=demand.sum()), shops, _LOST_SALE
    )
    return draft.network()


def roads(lanes: int, rng: np.random.Generator) -> Network:
    """A square grid of two-way roads with a few plants and many towns, so that paths are long."""
    draft = _Draft(rng)
    side = max(4, round((lanes / 4) ** 0.5))
    plant_count = max(1, side // 8)
    town_count = max(2, side * side // 20)
    plants, towns = np.split(
        rng.choice(side * side, plant_count + town_count, replace=False), [plant_count]
    )
    supply, demand = np.zeros((2, side * side))
    demand[towns] = np.ceil(rng.lognormal(2, 1, town_count))
    supply[plants] = most = np.ceil(1.1 * demand.sum() / plant_count)
    places = np.argwhere(np.ones((side, side))).astype(float)
    grid = draft.add_nodes("J", places, supply, demand).reshape(side, side)
    for rows in (grid, grid.T):
        # Any two roads can carry a plant's whole output, which even a corner has.
        length = rng.uniform(1, 10, (side, side - 1))
        width = np.ceil(most * rng.uniform(0.5, 1, (side, side - 1)))
        draft.add_lanes(rows[:, :-1], rows[:, 1:], length, width)
        draft.add_lanes(rows[:, 1:], rows[:, :-1], length, width)
    return draft.network()


SHAPES: dict[str, Callable[[int, np.random.Generator], Network]] = {
    shape.__name__: shape for shape in (open_lanes, weeks, dense, roads)
}
