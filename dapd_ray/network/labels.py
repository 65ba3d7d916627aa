"""A network's rows in the user's terms: sites, physical lanes, commodities and their names."""

import numpy as np
import pyarrow as pa

from dapd_ray.network.making import AT_LEAST
from dapd_ray.network.network import Network
from dapd_ray.support.numerics.arrays import Floats, Ints


def lane_labels(network: Network, lanes: Ints | slice = slice(None)) -> dict[str, pa.Array]:
    """The columns that say which lane a row is about."""
    names = network.node_names
    target = network.target[lanes]
    labels = {"source": names.take(network.source[lanes]), "target": names.take(target)}
    return labels | _kind_labels(network, network.source[lanes])


def node_labels(network: Network) -> dict[str, pa.Array]:
    return {"node": network.node_names} | _kind_labels(network, slice(None))


def node_label(
    network: Network, node: int, kinds: tuple[str, ...] = ("commodity", "period")
) -> str:
    return network.node_names[node].as_py() + _qualifier(network, node, kinds)


def lane_label(network: Network, lane: int, kinds: tuple[str, ...] = ("period",)) -> str:
    ends = (network.node_names[end[lane]].as_py() for end in (network.source, network.target))
    return " → ".join(ends) + _qualifier(network, network.source[lane], kinds)


def one_row_for_each_lane(network: Network, rows: Ints) -> Ints:
    if products := network.commodities:
        return rows[np.unique(products.group_of_lane[rows], return_index=True)[1]]
    return rows


def lane_capacity(network: Network) -> Floats:
    """Each row's capacity; with commodities, the volume that it shares, or its own if less."""
    if products := network.commodities:
        own = network.capacity * products.volume[products.of_node[network.target]]
        return np.minimum(products.group_capacity[products.group_of_lane], own)
    return network.capacity


def lane_volumes(network: Network) -> Floats:
    """How much of its lane a unit of each row takes."""
    products = network.commodities
    if not products:
        return np.ones(network.lane_count)
    return products.volume[products.of_node[network.target]]


def run_labels(network: Network) -> dict[str, pa.Array]:
    """The columns that say which run of production a row is about."""
    runs = network.production
    assert runs
    labels = {"node": network.node_names.take(runs.node)} | _kind_labels(network, runs.node)
    if any(runs.recipes.names.to_pylist()):
        labels["recipe"] = runs.recipe_names()
    return labels


def named_or_blank(names: pa.Array, numbers: Ints) -> pa.Array:
    return pa.concat_arrays([pa.array([""]), names]).take(numbers + 1)


def limit_labels(network: Network) -> dict[str, pa.Array]:
    """The same for limits on resources. One for all sites, or for the whole plan, names none."""
    limits = network.resources
    assert limits

    labels = {
        "resource": limits.names.take(limits.resource),
        "node": named_or_blank(network.node_names.take(network.axes.first_nodes), limits.site),
    }
    if network.periods:
        labels["period"] = named_or_blank(network.periods.labels, limits.period)
    if (limits.sign < 0).any():
        labels["sense"] = pa.array(np.where(limits.sign < 0, AT_LEAST, "<="))
    return labels


def limit_label(labels: dict[str, pa.Array], limit: int) -> str:
    said = {name: column[limit].as_py() for name, column in labels.items()}
    label = said["resource"] + f" at {said['node']}" * bool(said["node"])
    label = "the least " * (said.get("sense") == AT_LEAST) + label
    return label + f" (period {said.get('period')})" * bool(said.get("period"))


def shared_minimum(network: Network) -> Floats:
    products = network.commodities
    return (
        products.group_minimum[products.group_of_lane] if products else np.zeros(network.lane_count)
    )


def blank_where(values: Floats, default: float) -> pa.Array:
    return pa.array(values + 0.0, mask=(values == default) | np.isnan(values))


def _kind_labels(network: Network, nodes: Ints | slice) -> dict[str, pa.Array]:
    labels = {}
    if products := network.commodities:
        labels["commodity"] = products.names.take(products.of_node[nodes])
    if periods := network.periods:
        chosen = np.arange(network.node_count)[nodes] if isinstance(nodes, slice) else nodes
        labels["period"] = periods.labels.take(network.axes.period_of(chosen))
    return labels


def _qualifier(network: Network, node: int, kinds: tuple[str, ...]) -> str:
    labels = _kind_labels(network, np.array([node]))
    words = [
        "period " * (kind == "period") + labels[kind][0].as_py() for kind in kinds if kind in labels
    ]
    return f" ({', '.join(words)})" if words else ""
