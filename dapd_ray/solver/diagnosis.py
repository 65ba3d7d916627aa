"""Infeasible and unbounded networks, explained in the user's own names."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dapd_ray.network.helpers import Role
from dapd_ray.network.labels import (
    lane_capacity,
    lane_label,
    node_label,
    one_row_for_each_lane,
    shared_minimum,
)
from dapd_ray.network.lowering import Lowering
from dapd_ray.solver.bottleneck import Shortfall
from dapd_ray.support.numerics.arrays import Floats, Ints

_NAMED_IN_A_SENTENCE = 5
_NAMED_IN_A_LIST = 1000


@dataclass(frozen=True)
class Diagnosis:
    status: str
    message: str
    # Lists for summary.json, each cut off at a thousand entries.
    details: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    shortage: Floats | None = None


def explain_shortfall(lowering: Lowering, shortfall: Shortfall) -> Diagnosis:
    network = lowering.network
    problem = lowering.problem
    shortage = lowering.on_user_nodes(shortfall.shortage)
    surplus = lowering.on_user_nodes(shortfall.surplus)
    is_used_up = shortfall.empty_suppliers.copy()
    # The helper that stands for unmet demand is no supplier.
    is_used_up[problem.source[lowering.roles() == Role.SHORTAGE]] = False
    supply = lowering.on_user_nodes(np.where(is_used_up, -problem.min_inflow, 0.0))
    full, throughputs = _user_lanes(lowering, np.flatnonzero(shortfall.full_lanes))
    forced, _ = _user_lanes(lowering, np.flatnonzero(shortfall.forced_lanes))
    limited = np.zeros(network.node_count)
    limited[throughputs] = lowering.node_totals(
        lowering.problem.lanes.own_limit(), Role.THROUGHPUT
    )[throughputs]
    stored = lowering.node_totals(shortfall.full_lanes.astype(float), Role.STOCK) > 0
    storage = network._periods.room if network._periods else limited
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
        "full_stores": nodes(storage, "storage", np.flatnonzero(stored)),
        "empty_suppliers": nodes(supply, "supply"),
        "forced_lanes": lanes(
            forced, "minimum", np.maximum(network.minimum, shared_minimum(network))
        ),
    }
    sentences = [
        _sentence(
            f"Demand is short by {_total(shortage, surplus, shortfall)}: {{items}}.",
            details["short"],
            "{node} by {short_by:g}",
        ),
        _sentence(
            f"{_total(surplus, shortage, shortfall).capitalize()} that must be shipped cannot be: "
            "{items}.",
            details["left_over"],
            "{left_with:g} at {node}",
        ),
        _sentence("No lane reaches {items}.", details["unreached"], "{node}"),
        _sentence("Full lanes: {items}.", details["full_lanes"], "{lane} (capacity {capacity:g})"),
        _sentence(
            "Full sites: {items}.", details["full_sites"], "{node} (throughput {throughput:g})"
        ),
        _sentence("Full storage: {items}.", details["full_stores"], "{node} (storage {storage:g})"),
        _sentence(
            "Suppliers used up: {items}.", details["empty_suppliers"], "{node} (supply {supply:g})"
        ),
        _sentence(
            "Minimums in the way: {items}.", details["forced_lanes"], "{lane} (minimum {minimum:g})"
        ),
    ]
    if shortage.any() and not any(sentences[2:]):
        sentences.append("No route leads there from any supply.")
    if shortfall.at_least is not None:
        sentences.append("With several commodities, the amounts at each node are estimates.")
    details = {key: entries for key, entries in details.items() if entries}
    return Diagnosis("infeasible", " ".join(filter(None, sentences)), details, shortage)


def explain_endless_route(lowering: Lowering, lanes: Ints) -> Diagnosis:
    network = lowering.network
    problem = lowering.problem
    stops = lowering.user_nodes(np.r_[problem.source[lanes], problem.target[lanes[-1]]])
    if len(stops) > 2:
        stops = stops[np.r_[True, stops[1:] != stops[:-1]]]
    names = [node_label(network, node) for node in stops[:_NAMED_IN_A_LIST]]
    route = " → ".join(names if len(names) <= 20 else [*names[:18], "…", names[-1]])
    kind = "cycle" if stops[0] == stops[-1] else "route"
    message = (
        f"Each unit sent along the {kind} {route} earns {-problem.cost[lanes].sum():g}, and "
        "nothing limits it. Give one of its lanes a capacity."
    )
    return Diagnosis("unbounded", message, {"cycle": [{"node": name} for name in names]})


def _total(amounts: Floats, others: Floats, shortfall: Shortfall) -> str:
    if shortfall.at_least is None:
        return f"{amounts.sum():g}"
    if others.any() or not shortfall.at_least:
        return f"about {amounts.sum():.3g}"
    return f"at least {shortfall.at_least:g}"


def _sentence(form: str, entries: list[dict[str, Any]], each: str) -> str:
    if not entries:
        return ""
    items = ", ".join(each.format(**entry) for entry in entries[:_NAMED_IN_A_SENTENCE])
    if (more := len(entries) - _NAMED_IN_A_SENTENCE) > 0:
        items += f" and {'at least ' * (len(entries) == _NAMED_IN_A_LIST)}{more:,} more"
    return form.format(items=items)


def _user_lanes(lowering: Lowering, lanes: Ints) -> tuple[Ints, Ints]:
    """The user's lanes among these, and the nodes whose throughput is among them."""
    count = lowering.network.lane_count
    helpers = lanes[lanes >= count] - count
    role = lowering.role[helpers]
    owner = lowering.owner[helpers]
    rows = np.unique(np.r_[lanes[lanes < count], owner[role == Role.LANE]])
    return one_row_for_each_lane(lowering.network, rows), owner[role == Role.THROUGHPUT]
