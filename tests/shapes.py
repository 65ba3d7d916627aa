"""Small seeded networks of the kinds that planners have, and the awkward numbers that they hold."""

import numpy as np

from dapd_ray import Network

INF = np.inf


def _distances(rng, origins, destinations):
    there, here = rng.random((origins, 1, 2)), rng.random((1, destinations, 2))
    return (2 + 300 * np.linalg.norm(there - here, axis=2)).round(2)


def _pairs(origins, destinations):
    return np.divmod(np.arange(origins * destinations), destinations)


def _demands(rng, count):
    return np.ceil(rng.lognormal(3, 1.2, count))


def _supplies(rng, count, total):
    return np.ceil(rng.dirichlet(np.full(count, 3.0)) * total)


def dense(rng):
    plants, markets = rng.integers(2, 9), rng.integers(5, 60)
    source, target = _pairs(plants, markets)
    demand = _demands(rng, markets)
    supply = _supplies(rng, plants, 1.05 * demand.sum())
    lanes = [(source, plants + target, _distances(rng, plants, markets).ravel(), INF)]
    return lanes, np.r_[supply, 0 * demand], np.r_[0 * supply, demand]


def assignment(rng):
    size = rng.integers(3, 25)
    source, target = _pairs(size, size)
    lanes = [(source, size + target, rng.integers(1, 20, size * size), rng.choice([1, INF]))]
    return lanes, np.repeat([1, 0], size), np.repeat([0, 1], size)


def _two_tiers(rng, customers, routes):
    """Plants, depots with an entrance and an exit each, and customers of the nearest depots."""
    plants, depots = rng.integers(2, 5), rng.integers(routes, 9)
    demand, distance = _demands(rng, customers), _distances(rng, customers, depots)
    nearest = np.argsort(distance, axis=1)[:, :routes]
    home = nearest[np.arange(customers), rng.integers(2, size=customers)]
    limit = np.ceil(np.bincount(home, demand, depots) * rng.uniform(1.05, 1.4, depots)) + 1
    plant, depot = _pairs(plants, depots)
    entrances, customer = plants + np.arange(depots), np.repeat(np.arange(customers), routes)
    lanes = [
        (plant, plants + depot, (0.4 * _distances(rng, plants, depots)).round(2).ravel(), INF),
        (entrances, entrances + depots, rng.uniform(1, 4, depots).round(2), limit),
        (
            plants + depots + nearest.ravel(),
            plants + 2 * depots + customer,
            distance[customer, nearest.ravel()],
            INF,
        ),
    ]
    supply = np.pad(_supplies(rng, plants, 1.1 * demand.sum()), (0, 2 * depots + customers))
    return lanes, supply, np.pad(demand, (plants + 2 * depots, 0))


def open_lanes(rng):
    return _two_tiers(rng, rng.integers(10, 80), 5)


def weeks(rng):
    """Those two tiers for each week, with a week's lead time, stock, a peak and lost sales."""
    (inbound, through, outbound), supply, demand = _two_tiers(rng, rng.integers(4, 12), 3)
    count, sites, lanes = rng.integers(6, 20), len(supply), []
    stock = through[0], through[0], rng.uniform(0.3, 0.9, len(through[0])).round(2), 6 * through[3]
    for (source, target, *terms), lead in ((inbound, 1), (stock, 1), (through, 0), (outbound, 0)):
        lanes += [
            (source + week * sites, target + (week + lead) * sites, *terms)
            for week in range(count - lead)
        ]
    season = 1 + 0.6 * np.exp(-((np.linspace(-10, 2.5, count)) ** 2))
    demand = np.ceil(np.outer(season, demand) * rng.lognormal(0, 0.2, (count, sites))).ravel()
    customers = np.flatnonzero(demand)
    lanes.append((np.full(len(customers), len(demand)), customers, 1000, INF))
    return lanes, np.r_[np.tile(supply, count), demand.sum()], np.r_[demand, 0]


def roads(rng):
    width = rng.integers(4, 13)
    grid = np.arange(width * width).reshape(width, width)
    west, east = (np.r_[grid[:, k].ravel(), grid[k].ravel()] for k in (np.s_[:-1], np.s_[1:]))
    places, (supply, demand) = rng.permutation(grid.size), np.zeros((2, grid.size))
    demand[places[2 : 2 + width]] = _demands(rng, width)
    supply[places[:2]] = np.ceil(0.55 * demand.sum())
    cost = rng.uniform(1, 10, len(west)).round(2)
    capacity = np.ceil(supply.max() * rng.uniform(0.5, 1, len(west)))
    return [(west, east, cost, capacity), (east, west, cost, capacity)], supply, demand


def days(rng):
    """A year in a row: one plant builds stock for a season that it cannot keep up with."""
    day = np.arange(365)
    season = 1 + 0.5 * np.sin(2 * np.pi * (day / 365 - 0.5))
    demand = np.ceil(40 * season * rng.lognormal(0, 0.2, 365))
    most = np.ceil(1.03 * (demand.cumsum() / (day + 1)).max())
    lanes = [
        (365 + day, day, rng.uniform(8, 12, 365).round(2), INF),
        (day[:-1], day[1:], round(rng.uniform(0.02, 0.5), 2), INF),
    ]
    return lanes, np.r_[0 * day, np.full(365, most)], np.r_[demand, 0 * day]


SHAPES = (dense, assignment, open_lanes, weeks, roads, days)


def awkward_network(seed):
    """The shapes in turn. Each may have ties, huge costs, huge capacities and fractions."""
    rng, shape = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
    lanes, supply, demand = shape(rng)
    source, target, cost, capacity = np.hstack([np.broadcast_arrays(*part) for part in lanes])
    ties, forbidden, roomy, fractions = chosen = rng.random(4) < 0.4
    if ties:
        zone = np.median(cost) / rng.integers(1, 4)
        cost = np.ceil(cost / zone) * np.ceil(zone)
    if forbidden:
        share = rng.choice([0.02, 0.2, 0.6])
        cost = np.where(rng.random(len(cost)) < share, rng.choice([999_999, 5e8]), cost)
    if roomy:
        capacity = np.where((capacity == INF) | (rng.random(len(cost)) < 0.3), 1e9, capacity)
        supply = np.where((supply > 0) & (rng.random(len(supply)) < 0.2), 1e9, supply)
    unit = 0.37 if fractions else 1
    twists = np.array(["ties", "forbidden", "roomy", "fractions"])[chosen]
    return Network.build(
        source,
        target,
        cost,
        capacity=unit * capacity,
        supply=unit * supply,
        demand=unit * demand,
        name=" ".join([shape.__name__, *twists]),
    )
