"""Cuts a network into the pieces that blocks are given."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dapd_ray._arrays import Bools, Floats, Ints, sum_by
from dapd_ray.algorithms import ALGORITHMS
from dapd_ray.algorithms.base import Shard
from dapd_ray.channel.conditions import Conditions
from dapd_ray.channel.faults import Links
from dapd_ray.engines.layout import Layout
from dapd_ray.network.lanes import Lanes
from dapd_ray.network.model import Network
from dapd_ray.network.scales import Scales
from dapd_ray.settings import Settings


@dataclass(frozen=True)
class Members:
    """Where a block's agents and ports stand in the whole network."""

    lanes: Ints
    nodes: Ints
    # Ports at its nodes of lanes hosted elsewhere.
    foreign_ports: Ints
    # Its lanes from this one on are cut: they have an end in another block.
    inner: int
    # Its nodes, by local number, at which a cut lane ends.
    border: Ints

    def ports(self, network_lanes: int) -> Ints:
        return np.concatenate([self.lanes, self.lanes + network_lanes, self.foreign_ports])


@dataclass(frozen=True)
class Assignment:
    index: int
    members: Members
    shard: Shard
    implied_capacity: Floats
    # The ports that it shares with each other block, in an order that both agree on: those of
    # its lanes, and those at its nodes.
    lane_routes: dict[int, Ints]
    node_routes: dict[int, Ints]
    # Ports at nodes that take no part, if there are such.
    silent: Bools | None
    # One entry a port, if links can fail.
    links: Links | None
    network_lanes: int


def assignments(
    network: Network,
    scales: Scales,
    settings: Settings,
    layout: Layout,
    bundles: Layout | None = None,
) -> Iterator[Assignment]:
    """One for each block. `bundles` is the layout whose bundles share a fate, if it is another."""
    lane_count, node_count = network.lane_count, network.node_count
    lane_host, node_host = layout.hosts()
    port_node = np.concatenate([network.target, network.source])
    port_host = node_host[port_node]
    cut_ports = np.flatnonzero(port_host.reshape(2, -1) != lane_host)
    cut, on_border = np.zeros(lane_count, bool), np.zeros(node_count, bool)
    cut[cut_ports % lane_count] = True
    on_border[network.target[cut]] = on_border[network.source[cut]] = True
    node_span = sum_by(network.target, scales.span, node_count)
    node_span += sum_by(network.source, scales.span, node_count)
    free = (network.min_inflow == -np.inf) & (network.max_inflow == np.inf)
    any_silent = free.any() and not ALGORITHMS[settings.algorithm].talks_to_free_nodes
    links = _links(network, settings, bundles or layout)

    for index, (lanes, nodes) in enumerate(zip(layout.lanes, layout.nodes, strict=True)):
        is_cut = cut[lanes]
        lanes = np.concatenate([lanes[~is_cut], lanes[is_cut]], dtype=np.int32, casting="unsafe")
        count, inner = len(lanes), len(lanes) - int(is_cut.sum())
        foreign = cut_ports[port_host[cut_ports] == index].astype(np.int32)
        members = Members(lanes, nodes, foreign, inner, np.flatnonzero(on_border[nodes]))
        ports = members.ports(lane_count)
        at_node = port_node[ports]
        local_number = np.full(node_count, len(nodes), np.uint32)
        local_number[nodes] = np.arange(len(nodes))
        shard = Shard(
            lanes=Lanes.of(network)[lanes],
            lane_ids=lanes.view(np.uint32),
            span=scales.span[lanes],
            ends=at_node[: 2 * count].reshape(2, count),
            inner=inner,
            min_inflow=network.min_inflow[nodes],
            max_inflow=network.max_inflow[nodes],
            node_ids=nodes.astype(np.uint32),
            node_span=node_span[nodes],
            port_node=local_number[at_node],
            port_sign=np.where(ports < lane_count, np.int8(1), np.int8(-1)),
            flow_scale=scales.demand / np.sqrt(node_count),
            price_scale=scales.price,
            network_nodes=node_count,
        )
        silent = free[at_node] if any_silent else None
        own_cut = np.r_[inner:count, count + inner : 2 * count]
        own_cut = own_cut[np.argsort(ports[own_cut])]
        at_nodes = np.arange(2 * count, len(ports))
        if silent is not None:
            own_cut, at_nodes = own_cut[~silent[own_cut]], at_nodes[~silent[at_nodes]]
        yield Assignment(
            index,
            members,
            shard,
            scales.implied_capacity[lanes],
            _routes(own_cut, port_host[ports[own_cut]], index),
            _routes(at_nodes, lane_host[ports[at_nodes] % lane_count], index),
            silent,
            None if links is None else links[ports],
            lane_count,
        )


def _routes(ports: Ints, peers: Ints, own: int) -> dict[int, Ints]:
    others = [int(peer) for peer in np.flatnonzero(np.bincount(peers)) if peer != own]
    return {peer: ports[peers == peer].astype(np.uint32) for peer in others}


def _links(network: Network, settings: Settings, layout: Layout) -> Links | None:
    """Every port's link up. Its link down has the next id.

    A partition parts the even-numbered nodes from the odd, each with its inbound lanes; with
    bundles, the even-numbered blocks from the odd.
    """
    if not Conditions(settings).links_fail:
        return None
    port_node = np.concatenate([network.target, network.source])
    if settings.scope == "message":
        ids = 2 * np.arange(len(port_node), dtype=np.uint32)
        return Links(ids, (port_node + np.tile(network.target, 2)) % 2 == 1)
    lane_host, node_host = layout.hosts()
    return bundle_links(np.tile(lane_host, 2), node_host[port_node], len(layout))


def bundle_links(senders: Ints, receivers: Ints, blocks: int) -> Links:
    ids = 2 * (senders.astype(np.uint32) * blocks + receivers.astype(np.uint32))
    return Links(ids, (senders + receivers) % 2 == 1)


def downward(links: Links) -> Links:
    return replace(links, ids=links.ids + 1)
