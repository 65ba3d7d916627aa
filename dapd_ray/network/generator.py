"""Seeded geographic supply chains that are feasible by construction."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
from scipy.spatial import KDTree

from dapd_ray.network.checks import MAX_MAGNITUDE, check_memory, check_size
from dapd_ray.network.factories import factories
from dapd_ray.network.lowering.steps import lower
from dapd_ray.network.network import Network
from dapd_ray.network.shapes import SHAPES, numbered
from dapd_ray.network.terms import Commodities
from dapd_ray.problem.scales import Scales
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Floats, Ints, sum_by

_ROUTES = 4
_RETAILERS_PER_WAREHOUSE = 25
_WAREHOUSES_PER_UPSTREAM_SITE = 8
_CITY_SHARE = 0.6
_MAX_TIERS = 10
# At the peak of generating, measured.
_BYTES_PER_LANE = 150


def generate(
    retailers: int, *, quadratic: float = 0.0, tiers: int = 3, commodities: int = 1, seed: int = 0
) -> Network:
    """A chain of suppliers, `tiers - 2` levels of warehouses, and retailers.

    Each site is served by its four nearest sites of the tier above. A hidden plan splits each
    site's needs over those routes at random, and capacities and supplies are set a little above
    that plan: so it is feasible, and the cheapest routes fill up. Each lane's quadratic term is
    `quadratic·cost/capacity`. With several commodities, each retailer wants its own mix of them.
    """
    _check_arguments(retailers, quadratic, tiers, commodities, seed)
    sizes = [retailers, max(_ROUTES, retailers // _RETAILERS_PER_WAREHOUSE)]
    while len(sizes) < tiers:
        sizes.append(max(2, sizes[-1] // _WAREHOUSES_PER_UPSTREAM_SITE))
    lanes = sum(served * min(_ROUTES, above) for served, above in pairwise(sizes))
    check_size(sum(sizes) * commodities, lanes * commodities, f"a chain of {retailers:,} retailers")
    check_memory(lanes * commodities * _BYTES_PER_LANE, f"a chain of {retailers:,} retailers")
    rng = np.random.default_rng(seed)
    # Nodes are numbered from the suppliers down, but are made from the retailers up.
    first = np.cumsum(sizes[::-1])[::-1] - sizes
    # The map grows with the chain, so that distances and costs do not depend on its size.
    width = 10 * np.sqrt(retailers)
    places = [_along_a_curve(_retailer_places(rng, retailers)) * width]
    demand = np.ceil(rng.lognormal(3.0, 0.8, retailers))
    need = demand
    levels = []
    plan = []
    for tier in range(1, tiers):
        near = places[-1][np.sort(rng.choice(sizes[tier - 1], sizes[tier], replace=True))]
        places.append(near + rng.normal(0, 15, near.shape))
        source, target, cost, planned = _routes(rng, places[-1], places[-2], need)
        capacity = np.ceil(planned * rng.uniform(1.3, 3.0, len(planned))).clip(min=1)
        levels.append((source + first[tier], target + first[tier - 1], cost, capacity))
        plan.append((source, target, planned / need[target].clip(min=1e-12)))
        need = sum_by(source, planned, sizes[tier])
    source, target, cost, capacity = (np.concatenate(p) for p in zip(*levels[::-1], strict=True))
    supply = np.ceil(need * rng.uniform(1.05, 1.4, len(need)))
    network = Network.build(
        source,
        target,
        cost,
        capacity=capacity,
        quadratic=quadratic * cost / capacity,
        supply=np.pad(supply, (0, sum(sizes[:-1]))),
        demand=np.pad(demand, (sum(sizes[1:]), 0)),
        name=f"chain-{retailers}{'-quadratic' if quadratic else ''}",
    )
    names = [numbered("S", sizes[-1]), numbered("W", sum(sizes[1:-1])), numbered("R", retailers)]
    positions = np.concatenate(places[::-1]).round(2)
    network = replace(network, given_names=pa.concat_arrays(names), positions=positions)
    return network if commodities == 1 else _with_products(rng, network, commodities, plan)


def _with_products(
    rng: np.random.Generator, chain: Network, count: int, plan: list[tuple[Ints, Ints, Floats]]
) -> Network:
    """Split each retailer's demand, taken as a volume, among products that follow the plan."""
    volume = rng.uniform(0.5, 2.0, count).round(2)
    wanted = chain.min_inflow[chain.min_inflow > 0]
    mix = rng.dirichlet(np.full(count, 1.0), len(wanted))
    need = demand = np.floor(100 * wanted[:, None] * mix / volume) / 100
    for source, target, share in plan:
        upstream = np.zeros((chain.node_count, count))
        np.add.at(upstream, source, share[:, None] * need[target])
        need = upstream
    # Each tier numbers its sites from 0, and the suppliers, reached last, come first in the chain.
    lo = 0 - np.ceil(need * rng.uniform(1.05, 1.4, need.shape))
    lo[-len(demand) :] = demand
    lane, product = np.divmod(np.arange(chain.lane_count * count, dtype=np.int32), count)
    site, of_node = np.divmod(np.arange(lo.size, dtype=np.int32), count)
    cost = (chain.cost[lane] * volume[product] * rng.uniform(0.7, 1.3, len(lane))).round(2)
    assert chain.positions is not None
    return Network(
        source=chain.source[lane] * count + product,
        target=chain.target[lane] * count + product,
        cost=cost,
        quadratic=chain.quadratic[lane] * cost / chain.cost[lane],
        minimum=np.zeros(len(lane)),
        capacity=np.full(len(lane), np.inf),
        min_inflow=lo.ravel(),
        max_inflow=np.where(lo.ravel() > 0, np.inf, 0.0),
        name=f"{chain.name}-{count}-products",
        given_names=chain.node_names.take(site),
        positions=chain.positions[site],
        commodities=Commodities(
            numbered("P", count), volume, of_node, site, lane, chain.capacity, chain.minimum
        ),
    )


def _check_arguments(
    retailers: int,
    quadratic: float,
    tiers: int,
    commodities: int,
    seed: int,
    size: str = "retailers",
) -> None:
    if retailers < 1:
        raise InputError(f"{size} must be at least 1, not {retailers}")
    if not 2 <= tiers <= _MAX_TIERS:
        raise InputError(f"tiers must be from 2 to {_MAX_TIERS}, not {tiers}")
    if not 0 <= quadratic <= MAX_MAGNITUDE:
        raise InputError(f"quadratic must be a finite number, 0 or more, not {quadratic}")
    if commodities < 1:
        raise InputError(f"commodities must be at least 1, not {commodities}")
    if seed < 0:
        raise InputError(f"seed must be 0 or more, not {seed}")


def _retailer_places(rng: np.random.Generator, count: int) -> Floats:
    """Points in the unit square: some around cities, the rest spread evenly."""
    cities = rng.random((max(1, count // 500), 2))
    spread = 0.15 / np.sqrt(len(cities))
    urban = cities[rng.integers(len(cities), size=count)] + rng.normal(0, spread, (count, 2))
    in_city = rng.random((count, 1)) < _CITY_SHARE
    return np.where(in_city, urban.clip(0, 1), rng.random((count, 2)))


def _along_a_curve(points: Floats) -> Floats:
    """Order points in strips, as postcodes would, so that near numbers are near places."""
    strips = np.ceil(np.sqrt(len(points) / 500))
    return points[np.lexsort((points[:, 1], np.floor(points[:, 0] * strips)))]


def _routes(
    rng: np.random.Generator, upstream: Floats, downstream: Floats, need: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """Source, target, cost and planned flow of the lanes into each downstream site."""
    routes = min(_ROUTES, len(upstream))
    distance, nearest = KDTree(upstream).query(downstream, k=routes)
    cost = np.round(5 + distance * rng.uniform(0.8, 1.2, distance.shape), 2)
    planned = need[:, None] * rng.dirichlet(np.full(routes, 2.0), len(downstream))
    target = np.repeat(np.arange(len(downstream)), routes)
    return nearest.ravel(), target, cost.ravel(), planned.ravel()


def generate_shape(shape: str, lanes: int, *, quadratic: float = 0.0, seed: int = 0) -> Network:
    """About so many lanes in one of `SHAPES`. A quadratic term is `quadratic·cost/span`."""
    _check_arguments(lanes, quadratic, 3, 1, seed, "lanes")
    check_size(0, lanes, f"a network in the shape {shape}")
    check_memory(lanes * _BYTES_PER_LANE, f"a network of {lanes:,} lanes")
    make = factories if shape == "factories" else SHAPES[shape]
    network = replace(make(lanes, np.random.default_rng(seed)), name=f"{shape}-{lanes}")
    if not quadratic:
        return network
    lowering = lower(network)
    span = np.ones(network.lane_count)
    span[lowering.lanes] = Scales.of(lowering.problem).span[: lowering.first_helper]
    return replace(
        network, quadratic=quadratic * network.cost / span, name=f"{network.name}-quadratic"
    )
