"""Changed copies of a network. Each changes what the user said, and checks it as a reader would."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.network.checks import as_column
from dapd_ray.network.convex import checked_costs
from dapd_ray.network.labels import node_label, node_labels, one_row_for_each_lane, period_of
from dapd_ray.network.network import (
    Network,
    check_inflow_bounds,
    checked,
    inflow_bounds,
    stated_amounts,
)
from dapd_ray.network.terms import Amounts
from dapd_ray.support.errors import InputError, suggestion
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints

# A node's name; with commodities, (name, commodity). A period may follow, or else it is in all.
Node = str | tuple[str, ...]
# A lane's position, or (source, target), which a commodity and then a period may follow.
Lane = int | tuple[str, ...]


def with_demands(network: Network, demands: Mapping[Node, float]) -> Network:
    return _with_amounts(network, demands, "demand")


def with_supplies(network: Network, supplies: Mapping[Node, float]) -> Network:
    return _with_amounts(network, supplies, "supply")


def with_costs(network: Network, costs: Mapping[Lane, float]) -> Network:
    return checked_edit(replace(network, cost=_with_lane_values(network, network.cost, costs)))


def with_capacities(network: Network, capacities: Mapping[Lane, float]) -> Network:
    """Commodities share this capacity. Naming one that is barred from the lane admits it."""
    products = network._commodities
    if not products:
        capacity = _with_lane_values(network, network.capacity, capacities)
        return checked_edit(replace(network, capacity=capacity))
    own = network.capacity.copy()
    shared = products.group_capacity.copy()
    for lane, value in capacities.items():
        rows = _rows(network, lane)
        shared[products.group_of_lane[rows]] = _value(lane, value)
        own[rows] = np.inf if _names_one_commodity(network, lane) else own[rows]
    products = replace(products, group_capacity=shared)
    return checked_edit(replace(network, capacity=own, _commodities=products))


def with_lane_closed(network: Network, lane: Lane) -> Network:
    closed = np.zeros(network.lane_count, bool)
    closed[_rows(network, lane)] = True
    return with_lanes_closed(network, closed, for_all=not _names_one_commodity(network, lane))


def with_site_closed(network: Network, site: str) -> Network:
    return with_nodes_closed(network, _named(network, site), for_all=True)


def with_nodes_closed(network: Network, here: Bools, for_all: bool) -> Network:
    """Nothing enters or leaves them, and they want nothing. What they hold in stock stays there."""
    said = stated_amounts(network)
    said.supply[here] = said.demand[here] = 0.0
    network = restated(network, said, np.flatnonzero(here))
    network = replace(network, max_inflow=np.where(here, 0.0, network.max_inflow))
    return with_lanes_closed(network, here[network.source] | here[network.target], for_all)


def with_lanes_closed(network: Network, closed: Bools, for_all: bool) -> Network:
    capacity = np.where(closed, 0.0, network.capacity)
    products = network._commodities
    if products:
        group = products.group_of_lane
        count = len(products.group_capacity)
        in_use = np.bincount(group[capacity > 0], minlength=count) > 0
        products = replace(products, group_minimum=products.group_minimum * in_use)
        if for_all:
            # Closed by the capacity that they share, so that setting it opens the lane again.
            capacity = network.capacity
            shared = np.where(in_use, products.group_capacity, 0.0)
            products = replace(products, group_capacity=shared)
    minimum = np.where(closed, 0.0, network.minimum)
    return checked_edit(replace(network, minimum=minimum, capacity=capacity, _commodities=products))


def _with_amounts(network: Network, amounts: Mapping[Node, float], kind: str) -> Network:
    nodes, key = _nodes(network, list(amounts))
    said = stated_amounts(network)
    getattr(said, kind)[nodes] = as_column(kind, list(amounts.values()), len(amounts))[key]
    return restated(network, said, nodes)


def restated(network: Network, said: Amounts, nodes: Ints) -> Network:
    """The network with these nodes' bounds worked out again from their amounts."""
    lo = network.min_inflow.copy()
    hi = network.max_inflow.copy()
    sites = network._sites

    def locate(index: int) -> str:
        return f"node {node_label(network, nodes[index])!r}"

    least, most = inflow_bounds(said.supply[nodes], said.demand[nodes], locate)
    # An exact balance stays exact, and an upper bound that the user gave stays.
    stated = np.where((lo == hi)[nodes], least, np.maximum(hi[nodes], least))
    lo[nodes] = least
    hi[nodes] = np.where(said.bounded[nodes], stated, most)
    check_inflow_bounds(lo[nodes], hi[nodes], locate)
    supply = np.where(said.bounded, 0.0, said.supply)
    demand = np.where(said.bounded, 0.0, said.demand)
    sites = sites and replace(sites, supply=supply, demand=demand)
    return replace(network, min_inflow=lo, max_inflow=hi, _sites=sites, _amounts=said)


def _nodes(network: Network, keys: list[Node]) -> tuple[Ints, Ints]:
    """The nodes that are named, and the key that names each. One with a period comes first."""
    labels = list(node_labels(network).values())
    key_of = np.full(network.node_count, -1)
    is_plain = len(labels) == 1
    wanted = pa.array(
        [
            "\x00".join(map(str, key)) if isinstance(key, tuple) and not is_plain else str(key)
            for key in keys
        ],
        pa.string(),
    )
    is_found = np.zeros(len(keys), bool)
    for parts in [labels[:-1], labels] if network._periods else [labels]:
        found = (
            pc.index_in(pc.binary_join_element_wise(*parts, "\x00"), wanted)
            .fill_null(-1)
            .to_numpy()
        )
        key_of = np.where(found >= 0, found, key_of)
        is_found[found[found >= 0]] = True
    if not is_found.all():
        key = keys[int(np.argmin(is_found))]
        if is_plain or not (network._commodities or isinstance(key, tuple)):
            _named(network, str(key))
        form = ", ".join(["site", *list(node_labels(network))[1:]])
        raise InputError(f"{network.name} has no {key!r}: name a node as ({form})")
    return np.flatnonzero(key_of >= 0), key_of[key_of >= 0]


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
    periods = network._periods
    if not isinstance(lane, tuple | list) or not 2 <= len(lane) <= 2 + bool(products) + bool(
        periods
    ):
        raise InputError(f"{lane!r} is not a lane: give (source, target), or its position")
    chosen = _named(network, lane[0])[network.source] & _named(network, lane[1])[network.target]
    rows = np.flatnonzero(chosen)
    wanted = _qualifiers(network, lane)
    if products and "commodity" in wanted:
        rows = rows[products.of_node[network.target[rows]] == wanted["commodity"]]
    if "period" in wanted:
        rows = rows[period_of(network, network.source[rows]) == wanted["period"]]
    departures = period_of(network, network.source[one_row_for_each_lane(network, rows)])
    count = np.bincount(departures, minlength=1).max()
    if count != 1:
        cure = ": give the position of one" if count else ""
        raise InputError(f"{network.name} has {count or 'no'} lanes {tuple(lane)!r}{cure}")
    return rows


def _with_lane_values(network: Network, values: Floats, changes: Mapping[Lane, float]) -> Floats:
    values = values.copy()
    for lane, value in changes.items():
        values[_rows(network, lane)] = _value(lane, value)
    return values


def _names_one_commodity(network: Network, lane: Lane) -> bool:
    return not isinstance(lane, tuple | list) or "commodity" in _qualifiers(network, lane)


def _qualifiers(network: Network, lane: Sequence[str]) -> dict[str, int]:
    """The commodity and the period that follow a lane's ends."""
    products = network._commodities
    periods = network._periods
    rest = [str(label) for label in lane[2:]]
    found = {}
    for kind, labels in (
        ("commodity", products.names if products else None),
        ("period", periods.labels if periods else None),
    ):
        if labels is not None and rest and (place := labels.index(rest[0]).as_py()) >= 0:
            found[kind] = place
            rest = rest[1:]
    if rest:
        raise InputError(f"{network.name} has no lanes {tuple(lane)!r}")
    return found


def _value(lane: Lane, value: float) -> float:
    return float(as_column(f"the value for lane {lane!r}", value, 1)[0])


def checked_edit(network: Network) -> Network:
    def locate(lane: int) -> str:
        return f"{network.name}, lane {lane}"

    return checked_costs(checked(network, locate), locate)
