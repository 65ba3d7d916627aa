"""Changes to many sites or lanes at once, chosen by name or by a column's value."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.network import edits
from dapd_ray.network.labels import lane_labels, node_label, node_labels, sites_of
from dapd_ray.network.network import Network, stated_amounts
from dapd_ray.network.terms import Sites
from dapd_ray.support.errors import InputError, suggestion
from dapd_ray.support.numerics.arrays import Bools, Floats

Where = Mapping[str, Sequence[str]]

OF_LANES = ("cost", "capacity", "minimum")
_AMOUNTS = ("demand", "supply")
# Each with the value that asks for nothing.
_SITE_TERMS = {
    "throughput": np.inf,
    "handling_cost": 0.0,
    "production_cost": 0.0,
    "shortage_penalty": np.inf,
}
_STOCK_TERMS = ("holding_cost", "storage", "initial_stock", "backorder_cost")
OF_NODES = (*_AMOUNTS, *_SITE_TERMS, *_STOCK_TERMS)


def with_values(network: Network, what: str, where: Where, value: float, scales: bool) -> Network:
    """Set these values, or multiply them. No limit stays no limit, whatever the factor."""

    def changed(values: Floats, chosen: Bools) -> Any:
        if not scales:
            return np.where(chosen, value, values)
        if not (chosen := chosen & np.isfinite(values) & (values != 0)).any():
            raise InputError(f"nothing that is chosen has a {what.replace('_', ' ')} to scale")
        return values * np.where(chosen, value, 1.0)

    if what in OF_LANES and "node" in where:
        raise InputError(
            f"{what} is a lane's. A site has supply, throughput, storage, handling_cost and "
            "production_cost"
        )
    if what in OF_LANES:
        chosen = _chosen_lanes(network, where)
        products = network._commodities
        if what == "capacity" and products:
            groups = np.bincount(products.group_of_lane, chosen) > 0
            if (groups[products.group_of_lane] != chosen).any():
                raise InputError(
                    "the commodities of a lane share its capacity, so leave them out of `where`"
                )
            products = replace(products, group_capacity=changed(products.group_capacity, groups))
            return edits.checked_edit(replace(network, _commodities=products))
        return edits.checked_edit(
            replace(network, **{what: changed(getattr(network, what), chosen)})
        )

    def locate(node: int) -> str:
        return f"node {node_label(network, node)!r}"

    chosen = _chosen(network, _node_columns(network), where, network.node_count)
    said = stated_amounts(network)
    if what in _AMOUNTS:
        amounts = getattr(said, what)
        site = sites_of(network)[0]
        # A region's demand is that of its retailers, and not of its plants.
        chosen &= "node" in where or (np.bincount(site, amounts > 0) > 0)[site]
        if not chosen.any():
            raise InputError(f"nothing that is chosen has a {what}")
        amounts[:] = changed(amounts, chosen)
        return edits.restated(network, said, np.flatnonzero(chosen))
    if what in _SITE_TERMS:
        if what == "throughput" and network._commodities:
            raise InputError("with several commodities, write a throughput limit as a lane")
        idle = {name: np.full(network.node_count, none) for name, none in _SITE_TERMS.items()}
        own = (np.where(said.bounded, 0.0, side) for side in (said.supply, said.demand))
        sites = network._sites or Sites(*(idle[field.name] for field in fields(Sites)[:4]), *own)
        if what == "production_cost" and not (chosen := chosen & (sites.supply > 0)).any():
            raise InputError(
                "nothing that is chosen has a supply. What a site makes from what arrives is in "
                "its handling_cost"
            )
        return replace(
            network,
            _sites=replace(sites, **{what: changed(getattr(sites, what), chosen)}).checked(locate),
        )
    if not (periods := network._periods):
        raise InputError(f"{what} needs periods, and {network.name} has none")
    if what != "backorder_cost" and not scales:
        holds = chosen.reshape(len(periods), -1).any(axis=0)
        periods = replace(periods, holds_stock=periods.holds_stock | np.tile(holds, len(periods)))
    if what == "initial_stock":
        chosen[periods.nodes_each :] = False
    return replace(
        network,
        _periods=replace(periods, **{what: changed(getattr(periods, what), chosen)}).checked(
            locate
        ),
    )


def with_lanes_closed(network: Network, where: Where) -> Network:
    return edits.with_lanes_closed(
        network, _chosen_lanes(network, where), for_all="commodity" not in where
    )


def with_sites_closed(network: Network, where: Where) -> Network:
    chosen = _chosen(network, _node_columns(network), where, network.node_count)
    return edits.with_nodes_closed(network, chosen, for_all="commodity" not in where)


def _node_columns(network: Network) -> dict[str, pa.Array]:
    return (network._tags.nodes if network._tags else {}) | node_labels(network)


def _chosen_lanes(network: Network, where: Where) -> Bools:
    columns = (network._tags.lanes if network._tags else {}) | lane_labels(network)
    for end in ("source", "target"):
        for name, column in _node_columns(network).items():
            if any(key.casefold() == f"{end}.{name}".casefold() for key in where):
                columns[f"{end}.{name}"] = column.take(getattr(network, end))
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
