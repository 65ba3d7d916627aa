"""Changed copies of a network, with the same lanes and nodes, addressed by name."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray._arrays import Bools, Floats, Ints
from dapd_ray._errors import InputError, suggestion
from dapd_ray.network.checks import as_column, check_numbers
from dapd_ray.network.convex import set_tariffs
from dapd_ray.network.model import Network, checked, inflow_bounds

# A node's name; with commodities, (name, commodity).
Node = str | tuple[str, str]
# A lane's position, or (source, target), or (source, target, commodity).
Lane = int | tuple[str, ...]


def with_demands(network: Network, demands: Mapping[Node, float]) -> Network:
    return _with_amounts(network, demands, "demand")


def with_supplies(network: Network, supplies: Mapping[Node, float]) -> Network:
    return _with_amounts(network, supplies, "supply")


def with_costs(network: Network, costs: Mapping[Lane, float]) -> Network:
    changed = _checked(replace(network, cost=_with_lane_values(network, network.cost, costs)))
    if tariffs := changed._tariffs:
        return set_tariffs(changed, tariffs, lambda row: f"lane {tariffs.lane[row]}")
    return changed


def with_capacities(network: Network, capacities: Mapping[Lane, float]) -> Network:
    products = network._commodities
    if not products:
        capacity = _with_lane_values(network, network.capacity, capacities)
        return _checked(replace(network, capacity=capacity))
    rows = _with_lane_values(network, np.full(network.lane_count, -np.inf), capacities)
    changed = rows != -np.inf
    shared = products.group_capacity.copy()
    shared[products.group_of_lane[changed]] = rows[changed]
    check_numbers("capacity", shared, lambda lane: f"lane {lane}", unlimited=True, signed=False)
    return replace(network, _commodities=replace(products, group_capacity=shared))


def with_lane_closed(network: Network, lane: Lane) -> Network:
    closed = np.zeros(network.lane_count, bool)
    closed[_rows(network, lane)] = True
    return _with_closed(network, closed)


def with_site_closed(network: Network, site: str) -> Network:
    """Nothing enters or leaves it, and it wants nothing."""
    here = _named(network, site)
    network = _with_closed(network, here[network.source] | here[network.target])
    sites = network._sites
    return replace(
        network,
        min_inflow=np.where(here, 0.0, network.min_inflow),
        max_inflow=np.where(here, 0.0, network.max_inflow),
        _sites=sites
        and replace(
            sites, **{k: np.where(here, 0.0, getattr(sites, k)) for k in ("supply", "demand")}
        ),
    )


def _with_closed(network: Network, closed: Bools) -> Network:
    network = replace(network, minimum=np.where(closed, 0.0, network.minimum))
    if products := network._commodities:
        shared = products.group_capacity.copy()
        shared[products.group_of_lane[closed]] = 0.0
        return replace(network, _commodities=replace(products, group_capacity=shared))
    return replace(network, capacity=np.where(closed, 0.0, network.capacity))


def _with_amounts(network: Network, amounts: Mapping[Node, float], kind: str) -> Network:
    keys, nodes = list(amounts), _nodes(network, list(amounts))
    lo, hi, sites = network.min_inflow.copy(), network.max_inflow.copy(), network._sites
    both = {"supply": (-lo).clip(min=0), "demand": lo.clip(min=0)}
    if sites:
        both = {"supply": sites.supply.copy(), "demand": sites.demand.copy()}
    both[kind][nodes] = as_column(kind, list(amounts.values()), len(nodes))
    # A node whose balance is exact stays so.
    exact = (lo == hi)[nodes] & (lo[nodes] != 0)
    bounds = inflow_bounds(
        both["supply"][nodes], both["demand"][nodes], lambda k: f"node {keys[k]!r}"
    )
    lo[nodes], hi[nodes] = bounds[0], np.where(exact, *bounds)
    return replace(network, min_inflow=lo, max_inflow=hi, _sites=sites and replace(sites, **both))


def _nodes(network: Network, keys: list[Node]) -> Ints:
    labels, products = network.node_names, network._commodities
    if products:
        labels = pc.binary_join_element_wise(labels, products.names.take(products.of_node), "\x00")
    wanted = [
        "\x00".join(map(str, key)) if products and isinstance(key, tuple) else str(key)
        for key in keys
    ]
    found = pc.index_in(pa.array(wanted, pa.string()), labels).fill_null(-1).to_numpy()
    if (found < 0).any():
        key = keys[int(np.argmin(found))]
        if products:
            raise InputError(f"{network.name} has no {key!r}: name a node as (site, commodity)")
        _named(network, str(key))
    return np.asarray(found)


def _named(network: Network, site: str) -> Bools:
    here = np.asarray(pc.equal(network.node_names, str(site)).to_numpy(zero_copy_only=False))
    if not here.any():
        near = suggestion(str(site), network.node_names[:20_000].to_pylist(), listed=False)
        raise InputError(f"{network.name} has no node {site!r}. {near}".strip())
    return here


def _rows(network: Network, lane: Lane) -> Ints:
    if isinstance(lane, int | np.integer) and 0 <= lane < network.lane_count:
        return np.array([lane])
    products = network._commodities
    if not isinstance(lane, tuple | list) or len(lane) not in ((2, 3) if products else (2,)):
        raise InputError(f"{lane!r} is not a lane: give (source, target), or its position")
    chosen = _named(network, lane[0])[network.source] & _named(network, lane[1])[network.target]
    if products and len(lane) == 3:
        wanted = pc.equal(products.names, lane[2]).to_numpy(zero_copy_only=False)
        chosen &= wanted[products.of_node[network.target]]
    rows = np.flatnonzero(chosen)
    count = len(np.unique(products.group_of_lane[rows])) if products else len(rows)
    if count != 1:
        cure = ": give the position of one" if count else ""
        raise InputError(f"{network.name} has {count or 'no'} lanes {tuple(lane)!r}{cure}")
    return rows


def _with_lane_values(network: Network, values: Floats, changes: Mapping[Lane, float]) -> Floats:
    values = values.copy()
    for lane, value in changes.items():
        values[_rows(network, lane)] = as_column(f"the value for lane {lane!r}", value, 1)[0]
    return values


def _checked(network: Network) -> Network:
    return checked(network, lambda lane: f"{network.name}, lane {lane}")
