"""Chooses a scenario's sites and lanes by their names, or by the columns of their tables."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.network.edits import WrittenEnds, written_ends
from dapd_ray.network.labels import lane_labels, limit_labels, node_labels, run_labels
from dapd_ray.network.network import Network
from dapd_ray.support.errors import InputError, suggestion
from dapd_ray.support.numerics.arrays import Bools

Where = Mapping[str, Sequence[str]]


class ChosenLanes(NamedTuple):
    lanes: Bools
    # Whether they are ways back that were chosen without their two-way rows.
    are_ways_back: bool


def chosen_nodes(network: Network, where: Where) -> Bools:
    return _chosen(network, _node_columns(network), where, network.node_count)


def chosen_runs(network: Network, where: Where) -> Bools:
    """The recipes that share a row's limits are chosen together."""
    runs = network.production
    assert runs
    columns = {name: column.take(runs.node) for name, column in _node_columns(network).items()}
    chosen = _chosen(network, columns | run_labels(network), where, len(runs))
    return np.isin(runs.group, runs.group[chosen])


def chosen_limits(network: Network, where: Where) -> Bools:
    return _chosen(network, limit_labels(network), where, len(network.resources or ()))


def chosen_lanes(network: Network, where: Where) -> ChosenLanes:
    """A two-way row takes its way back with it. If no row is chosen, a way back may be."""
    try:
        return ChosenLanes(_by_ends(network, written_ends(network), where), are_ways_back=False)
    except InputError:
        if network.is_way_back is None:
            raise
    lanes = _by_ends(network, WrittenEnds(network.source, network.target), where)
    return ChosenLanes(lanes, are_ways_back=True)


def _node_columns(network: Network) -> dict[str, pa.Array]:
    return (network.tags.nodes if network.tags else {}) | node_labels(network)


def _by_ends(network: Network, ends: WrittenEnds, where: Where) -> Bools:
    columns = (network.tags.lanes if network.tags else {}) | lane_labels(network)
    asked = {key.casefold() for key in where}
    for end, nodes in ends._asdict().items():
        columns[end] = network.node_names.take(nodes)
        for name, column in _node_columns(network).items():
            if f"{end}.{name}".casefold() in asked:
                columns[f"{end}.{name}"] = column.take(nodes)
    return _chosen(network, columns, where, network.lane_count)


def _chosen(network: Network, columns: dict[str, pa.Array], where: Where, count: int) -> Bools:
    chosen = np.ones(count, bool)
    by_name = {name.casefold(): each for name, each in columns.items()}
    for name, values in where.items():
        if (column := by_name.get(name.casefold())) is None:
            ends = ". A lane's site has its columns as source.NAME and target.NAME" * (
                "source" in columns
            )
            raise InputError(
                f"{network.name} has no column '{name}' to choose by{ends}. "
                f"{suggestion(name, columns)}"
            )
        column = column.cast(pa.string())
        wanted = pa.array(values, pa.string())
        matches = pc.is_in(column, wanted)
        if missing := set(values) - set(column.filter(matches).unique().to_pylist()):
            known = column.drop_null().unique()[:20_000].to_pylist()
            raise InputError(
                f"no {name} is {min(missing)!r}. "
                f"{suggestion(min(missing), known, listed=len(known) < 12)}".strip()
            )
        chosen &= matches.to_numpy(zero_copy_only=False)
    if not chosen.any():
        raise InputError(f"nothing meets all of its conditions on {', '.join(where)}")
    return chosen
