"""The block of agents that a part's tables make."""

from dataclasses import replace

import numpy as np

from dapd_ray.algorithms.block import LocalProblem, OwnPorts
from dapd_ray.runtime.assignment import Assignment, Members, bundle_links
from dapd_ray.runtime.faults.conditions import Conditions
from dapd_ray.runtime.faults.models import Links
from dapd_ray.runtime.shared_rows import shared_rows
from dapd_ray.solver.parts.part import Part
from dapd_ray.solver.parts.ports import own_ports
from dapd_ray.support.numerics.arrays import Ints
from dapd_ray.support.settings import Settings


def assignment_of(part: Part, settings: Settings, has_mirrors: bool) -> Assignment:
    """With mirrors the links are no agents, since the two ends of each talk to one another."""
    with_links = _with_links_as_lanes(part, settings)
    return _without_links(part, with_links) if has_mirrors else with_links


def _with_links_as_lanes(part: Part, settings: Settings) -> Assignment:
    network = part.network
    entry = part.entry
    first_lane, first_node, first_link = (
        np.cumsum([0, *(getattr(each, size) for each in network.parts)])
        for size in ("lanes", "nodes", "border")
    )
    lane_ids = (first_lane[part.index] + np.arange(entry.lanes)).astype(np.uint32)
    node_ids = (first_node[part.index] + np.arange(entry.nodes)).astype(np.uint32)
    target = part["lanes.target"]
    origin = part["lanes.source_part"]
    ends = np.array([node_ids[target], first_node[origin] + part["lanes.source"]], np.uint32)
    ports = own_ports(part, ends, node_ids)
    further = part.coefficients.node if part.coefficients else target[:0]
    sources, at_border = np.split(part.ends[0].clip(max=entry.nodes), [entry.lanes])
    port_node = np.r_[target, sources, further, at_border].astype(np.uint32)
    port_sign = np.ones(len(port_node), np.int8)
    port_sign[entry.lanes :] = 1 if ports else -1
    local = LocalProblem(
        lanes=part.lanes,
        lane_ids=lane_ids,
        span=part["lanes.span"],
        inner=part.inner,
        cut_ends=ends[:, part.inner :].copy(),
        min_inflow=part["nodes.min_inflow"],
        max_inflow=part["nodes.max_inflow"],
        node_ids=node_ids,
        node_span=part["nodes.span"] if settings.step_weights == "scaled" else None,
        port_node=port_node,
        port_sign=port_sign,
        ports=ports,
        flow_scale=network.flow_scale,
        price_scale=network.price_scale,
        network_nodes=int(first_node[-1]),
    )
    total = int(first_lane[-1])
    outside = 2 * total + first_link[part.index] + np.arange(entry.border)
    members = Members(
        lanes=lane_ids.view(np.int32),
        nodes=node_ids.view(np.int32),
        foreign_ports=outside.astype(np.int32),
        inner=part.inner,
        border=part.link_nodes,
        mirrors=np.empty(0, np.int32),
        # Only their draws of faults need these numbers, so other parts' may be the same.
        further_ports=(2 * total + first_link[-1] + np.arange(len(further))).astype(np.int32),
    )
    links = None
    if Conditions(settings).links_fail:
        here = np.full(entry.lanes, part.index)
        inside = np.full(len(further), part.index)
        senders = np.r_[here, here, inside, part["border.part"]]
        receivers = np.r_[here, origin, inside, np.full(entry.border, part.index)]
        links = bundle_links(senders, receivers, len(network.parts))
        if settings.scope == "message":
            links = Links(2 * members.ports(total).astype(np.uint32), links.crosses_partition)
    return Assignment(
        index=part.index,
        members=members,
        local=local,
        implied_capacity=part["lanes.implied_capacity"],
        lane_routes=_routes(part, side=0),
        node_routes=_routes(part, side=1),
        silent=np.pad(ports.coefficient == 0, (0, entry.border)) if ports else None,
        links=links,
        network_lanes=total,
        may_round=False,
    )


def _routes(part: Part, side: int) -> dict[int, Ints]:
    """For each other part, the ports of the lanes from it (side 0) or to it (side 1)."""
    first_port = part.entry.lanes + part.inner
    first_port += len(part.coefficients.lane) if part.coefficients and side else 0
    return {
        peer: (first_port + pair[side]).astype(np.uint32)
        for peer, pair in part.links.items()
        if len(pair[side])
    }


def _without_links(part: Part, whole: Assignment) -> Assignment:
    inner = part.inner
    count = part.entry.lanes
    ports = np.r_[:inner, count : count + inner, 2 * count : whole.local.own_ports]
    own = whole.local.ports
    # Both ends list first the rows that the part with the lower number owns.
    slots = {
        peer: part.link_nodes[
            np.r_[inbound, outbound] if peer < part.index else np.r_[outbound, inbound]
        ]
        for peer, (inbound, outbound) in part.links.items()
    }
    mirrors = part.entry.lanes - inner
    local = replace(
        whole.local,
        lanes=whole.local.lanes[:inner],
        lane_ids=whole.local.lane_ids[:inner],
        span=whole.local.span[:inner],
        cut_ends=np.empty((2, 0), np.uint32),
        port_node=whole.local.port_node[ports],
        port_sign=whole.local.port_sign[ports],
        ports=own
        and OwnPorts(
            lane=own.lane[ports], coefficient=own.coefficient[ports], node=own.node[ports]
        ),
        shared=shared_rows(slots, first_mirror=part.entry.nodes - mirrors),
    )
    members = replace(
        whole.members, lanes=whole.members.lanes[:inner], foreign_ports=np.empty(0, np.int32)
    )
    return replace(
        whole,
        members=members,
        local=local,
        implied_capacity=whole.implied_capacity[:inner],
        silent=None if whole.silent is None else whole.silent[ports],
        lane_routes={},
        node_routes={},
        links=whole.links and whole.links[ports],
    )
