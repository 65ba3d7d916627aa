"""Infeasible and unbounded networks, explained in the user's own names."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dapd_ray._arrays import Floats, Ints
from dapd_ray.network.model import Network
from dapd_ray.network.unfolding import Role, Unfolding
from dapd_ray.network.writer import lane_capacity, lane_minimum
from dapd_ray.results.bottleneck import Bottleneck

_NAMED_IN_A_SENTENCE, _NAMED_IN_A_LIST = 5, 1000


@dataclass(frozen=True)
class Diagnosis:
    status: str
    message: str
    # Lists for summary.json, each cut off at a thousand entries.
    details: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    shortage: Floats | None = None


def node_label(network: Network, node: int) -> str:
    name = str(network.node_names[node].as_py())
    if products := network._commodities:
        return f"{name} ({products.names[products.of_node[node]].as_py()})"
    return name


def lane_label(network: Network, lane: int) -> str:
    source, target = (
        network.node_names[end[lane]].as_py() for end in (network.source, network.target)
    )
    return f"{source} → {target}"


def explain_bottleneck(unfolding: Unfolding, bottleneck: Bottleneck) -> Diagnosis:
    network = unfolding.network
    shortage, surplus = (
        _on_user_nodes(unfolding, side) for side in (bottleneck.shortage, bottleneck.surplus)
    )
    supply = _on_user_nodes(
        unfolding, np.where(bottleneck.empty_suppliers, -bottleneck.network.min_inflow, 0.0)
    )
    full, throughputs = _user_lanes(unfolding, np.flatnonzero(bottleneck.full_lanes))
    forced, _ = _user_lanes(unfolding, np.flatnonzero(bottleneck.forced_lanes))
    limited = np.zeros(network.node_count)
    if network._sites:
        limited[throughputs] = network._sites.throughput[throughputs]
    reached = np.bincount(network.target, minlength=network.node_count) > 0
    capacity = lane_capacity(network)

    def nodes(amounts: Floats, key: str, chosen: Ints | None = None) -> list[dict[str, Any]]:
        chosen = np.flatnonzero(amounts) if chosen is None else chosen
        chosen = chosen[np.argsort(-amounts[chosen], kind="stable")][:_NAMED_IN_A_LIST]
        return [{"node": node_label(network, i), key: float(amounts[i])} for i in chosen]

    def lanes(chosen: Ints, key: str, amounts: Floats) -> list[dict[str, Any]]:
        return [
            {"lane": lane_label(network, e), "row": int(e), key: float(amounts[e])}
            for e in chosen[:_NAMED_IN_A_LIST]
        ]

    details = {
        "short": nodes(shortage, "short_by"),
        "left_over": nodes(surplus, "left_with"),
        "unreached": nodes(shortage, "short_by", np.flatnonzero((shortage > 0) & ~reached)),
        "full_lanes": lanes(full, "capacity", capacity),
        "full_sites": nodes(limited, "throughput", throughputs),
        "empty_suppliers": nodes(supply, "supply"),
        "forced_lanes": lanes(forced, "minimum", lane_minimum(network)),
    }
    sentences = [
        _sentence(
            "Demand is short by {total:g}: {items}.",
            details["short"],
            "{node} by {short_by:g}",
            shortage,
        ),
        _sentence(
            "{total:g} that must be shipped cannot be: {items}.",
            details["left_over"],
            "{left_with:g} at {node}",
            surplus,
        ),
        _sentence("No lane reaches {items}.", details["unreached"], "{node}"),
        _sentence("Full lanes: {items}.", details["full_lanes"], "{lane} (capacity {capacity:g})"),
        _sentence(
            "Full sites: {items}.", details["full_sites"], "{node} (throughput {throughput:g})"
        ),
        _sentence(
            "Suppliers used up: {items}.", details["empty_suppliers"], "{node} (supply {supply:g})"
        ),
        _sentence(
            "Minimums in the way: {items}.", details["forced_lanes"], "{lane} (minimum {minimum:g})"
        ),
    ]
    if shortage.any() and not any(sentences[2:]):
        sentences.append("No route leads there from any supply.")
    if network._commodities:
        sentences.append(
            "With several commodities these are one plan's shortages, and may not be the least."
        )
    details = {key: entries for key, entries in details.items() if entries}
    return Diagnosis("infeasible", " ".join(filter(None, sentences)), details, shortage)


def explain_endless_route(unfolding: Unfolding, lanes: Ints) -> Diagnosis:
    network, plain = unfolding.network, unfolding.plain
    stops = unfolding.user_nodes(np.r_[plain.source[lanes], plain.target[lanes[-1]]])
    if len(stops) > 2:
        stops = stops[np.r_[True, stops[1:] != stops[:-1]]]
    names = [node_label(network, node) for node in stops[:_NAMED_IN_A_LIST]]
    route = " → ".join(names if len(names) <= 20 else [*names[:18], "…", names[-1]])
    kind = "cycle" if stops[0] == stops[-1] else "route"
    message = (
        f"Each unit sent along the {kind} {route} earns {-plain.cost[lanes].sum():g}, and nothing "
        "limits it. Give one of its lanes a capacity."
    )
    return Diagnosis("unbounded", message, {"cycle": [{"node": name} for name in names]})


def _sentence(
    form: str, entries: list[dict[str, Any]], each: str, amounts: Floats | None = None
) -> str:
    if not entries:
        return ""
    items = ", ".join(each.format(**entry) for entry in entries[:_NAMED_IN_A_SENTENCE])
    if (more := len(entries) - _NAMED_IN_A_SENTENCE) > 0:
        items += f" and {'at least ' * (len(entries) == _NAMED_IN_A_LIST)}{more:,} more"
    return form.format(items=items, total=0 if amounts is None else amounts.sum())


def _on_user_nodes(unfolding: Unfolding, amounts: Floats) -> Floats:
    owners = unfolding.user_nodes(np.arange(len(amounts)))
    return np.bincount(owners, amounts, minlength=unfolding.network.node_count).astype(np.float64)


def _user_lanes(unfolding: Unfolding, lanes: Ints) -> tuple[Ints, Ints]:
    """The user's lanes among these, and the nodes whose throughput is among them."""
    count = unfolding.network.lane_count
    helpers = lanes[lanes >= count] - count
    role, owner = unfolding.role[helpers], unfolding.owner[helpers]
    rows = np.unique(np.r_[lanes[lanes < count], owner[role == Role.LANE]])
    if products := unfolding.network._commodities:
        rows = rows[np.unique(products.group_of_lane[rows], return_index=True)[1]]
    return rows, owner[role == Role.THROUGHPUT]
