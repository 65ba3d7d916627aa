"""Cuts a network into the pieces that blocks are given."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property

import numpy as np

from dapd_ray.algorithms.block import LocalProblem
from dapd_ray.algorithms.registry import algorithm_of
from dapd_ray.problem.coefficients import Coefficients
from dapd_ray.problem.problem import Problem
from dapd_ray.runtime.assignment import Assignment, Members, bundle_links
from dapd_ray.runtime.engine import Workload
from dapd_ray.runtime.faults.conditions import Conditions
from dapd_ray.runtime.faults.models import Links
from dapd_ray.runtime.faults.sites import LaneSites
from dapd_ray.runtime.layout import Layout
from dapd_ray.runtime.precision import may_round
from dapd_ray.runtime.shared_rows import mirrored_nodes, shared_rows
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, kernel, unsigned
from dapd_ray.support.settings import Settings

_CUTTING_THREADS = 2


def pieces_of(
    workload: Workload, settings: Settings, layout: Layout, bundles: Layout | None = None
) -> Iterator[Assignment]:
    """One for each block. `bundles` is the layout whose bundles share a fate, if it is another."""
    cutter = _Cutter(workload, settings, layout, bundles)
    if len(layout) == 1:
        yield cutter.piece(0)
        return
    with ThreadPoolExecutor(_CUTTING_THREADS) as pool:
        # A few at a time, so that the driver never holds a second copy of the whole network.
        for first in range(0, len(layout), _CUTTING_THREADS):
            yield from pool.map(cutter.piece, range(len(layout))[first:][:_CUTTING_THREADS])


class _Cutter:
    def __init__(
        self, workload: Workload, settings: Settings, layout: Layout, bundles: Layout | None
    ) -> None:
        self._watch = workload.watch and replace(workload.watch, blocks=len(layout))
        self._problem = problem = workload.problem
        self._scales = scales = workload.scales
        self._movable = workload.movable
        self._layout = layout
        self._may_round = may_round(problem, scales, settings)
        self._ends = unsigned(problem.target), unsigned(problem.source)
        self._further = problem.coefficients
        nodes = problem.node_count
        self._lane_host, self._node_host = layout.hosts()
        self._cut = np.zeros(problem.lane_count, bool)
        self._on_border = np.zeros(nodes, bool)
        self._mirrors: list[Ints] = [np.empty(0, np.int32)] * len(layout)
        if layout.shares_rows:
            self._mirrors = mirrored_nodes(problem, layout.lanes, self._node_host)
            self._on_border[np.concatenate(self._mirrors)] = True
        elif len(layout) > 1:
            self._mark_cut_lanes()
        self._mirror_owners = [self._node_host[mirrors] for mirrors in self._mirrors]
        self._links = _links(problem, settings, bundles or layout, self._mirror_owners)
        if self._links and settings.fault and settings.scope == "message":
            sites = workload.sites or LaneSites.nameless(problem.lane_count)
            self._links = replace(self._links, sites=sites)
        # A block stores its plain inner lanes (0), its general ones (1), and then those cut (2).
        self._range = 2 * self._cut.astype(np.int8)
        self._range[self._further.general] = self._range[self._further.general].clip(min=1)
        cut = np.flatnonzero(self._cut)
        further = 2 * problem.lane_count + np.flatnonzero(self._cut[self._further.lane])
        ports = np.concatenate([cut, cut + problem.lane_count, further]).astype(np.int32)
        hosts = self._node_host[self._node_at(ports)]
        away = hosts != self._lane_host[self._lane_at(ports)]
        self._cut_ports = ports[away]
        self._cut_hosts = hosts[away]
        self._node_span = scales.node_span(problem) if settings.step_weights == "scaled" else None
        silent = not algorithm_of(settings).talks_to_free_nodes and problem.free_nodes.any()
        self._free = problem.free_nodes if silent else None

    def piece(self, index: int) -> Assignment:
        members, coefficients = self._members(index)
        total = self._problem.lane_count
        is_as_given = self._layout.as_given and self._problem.conserves
        lanes: Ints | slice = slice(None) if is_as_given else members.lanes
        local = self._local(index, members, lanes, coefficients)
        places = np.concatenate([np.arange(*ports) for ports in local.ports_from(members.inner)])
        outer = members.ports(total)[places] if len(places) else places
        silent = self._silent(members)
        # In the network's order of ports, which is the one that both ends of a route know.
        order = np.argsort(outer, kind="stable")
        order = order if silent is None else order[~silent[places[order]]]
        own = order[places[order] < local.own_ports]
        foreign = order[places[order] >= local.own_ports]
        return Assignment(
            index=index,
            members=members,
            local=local,
            implied_capacity=self._scales.implied_capacity[lanes],
            lane_routes=_routes(places[own], self._node_host[self._node_at(outer[own])], index),
            node_routes=_routes(
                places[foreign], self._lane_host[self._lane_at(outer[foreign])], index
            ),
            silent=silent,
            links=None if self._links is None else self._links[members.ports(total)],
            network_lanes=total,
            may_round=self._may_round,
            conserves=self._problem.conserves,
            watch=self._watch,
        )

    def _mark_cut_lanes(self) -> None:
        _mark_cut(*self._ends, self._lane_host, self._node_host, self._cut)
        further = self._further
        is_away = self._node_host[further.node] != self._lane_host[further.lane]
        self._cut[further.lane[is_away]] = True
        self._on_border[further.node[self._cut[further.lane]]] = True
        if sharing := self._problem.sharing:
            # Lead times may send a lane's rows to different blocks, and they must stay together.
            self._cut = (np.bincount(sharing.group, self._cut) > 0)[sharing.group]
        for end in self._ends:
            self._on_border[end[self._cut]] = True

    def _silent(self, members: Members) -> Bools | None:
        """The ports at nodes that take no part, or with a coefficient of zero."""
        if self._free is None and self._problem.conserves:
            return None
        ports = members.ports(self._problem.lane_count)
        silent = self._port_values[ports] == 0
        return silent if self._free is None else silent | self._free[self._node_at(ports)]

    @cached_property
    def _port_values(self) -> Floats:
        return self._problem.matrix.port_values()

    def _shared_with(self, index: int, peer: int) -> Ints:
        """The rows that either of two regions owns and the other mirrors, in rising order."""
        here = self._mirrors[index][self._mirror_owners[index] == peer]
        there = self._mirrors[peer][self._mirror_owners[peer] == index]
        return np.sort(np.concatenate([here, there]))

    def _members(self, index: int) -> tuple[Members, Coefficients]:
        """With the coefficients of its lanes, which still have the network's numbers for nodes."""
        total = self._problem.lane_count
        lanes: Ints = np.asarray(self._layout.lanes[index], np.int32)
        nodes = np.asarray(self._layout.nodes[index], np.int32)
        inner = len(lanes)
        if self._range.any():
            lanes, inner = _by_range(unsigned(lanes), self._range)
        coefficients, further = self._further.of_lanes(lanes, total)
        foreign = self._cut_ports[self._cut_hosts == index]
        mirrors = self._mirrors[index]
        border = np.r_[np.flatnonzero(self._on_border[nodes]), len(nodes) + np.arange(len(mirrors))]
        members = Members(
            lanes=lanes,
            nodes=nodes,
            foreign_ports=foreign,
            inner=inner,
            border=border,
            mirrors=mirrors,
            further_ports=2 * total + further,
        )
        return members, coefficients

    def _local(
        self, index: int, members: Members, lanes: Ints | slice, coefficients: Coefficients
    ) -> LocalProblem:
        problem = self._problem
        scales = self._scales
        foreign = members.foreign_ports
        node_ids = members.nodes_and_mirrors
        nodes: Ints | slice = slice(None) if self._layout.as_given else node_ids
        count = len(members.lanes)
        number = np.full(problem.node_count, len(node_ids), np.uint32)
        number[nodes] = np.arange(len(node_ids), dtype=np.uint32)
        others = np.r_[members.further_ports, foreign]
        port_node = np.empty(2 * count + len(others), np.uint32)
        _number_ends(unsigned(members.lanes), *self._ends, number, port_node)
        port_node[2 * count :] = number[self._node_at(others)]
        further = port_node[2 * count :][: len(coefficients.node)]
        far = np.flatnonzero(port_node == len(node_ids))
        min_inflow = problem.min_inflow[nodes]
        max_inflow = problem.max_inflow[nodes]
        owned = len(members.nodes)
        if len(members.mirrors):
            min_inflow[owned:] = 0.0
            max_inflow[owned:] = 0.0
        peers = range(len(self._layout)) if any(map(len, self._mirrors)) else ()
        shared = {peer: number[self._shared_with(index, peer)] for peer in peers}
        return LocalProblem(
            lanes=problem.lanes[lanes],
            lane_ids=unsigned(members.lanes),
            span=scales.span[lanes],
            inner=members.inner,
            coefficients=replace(coefficients, node=further.astype(np.int32)),
            far_nodes=self._node_at(members.ports(problem.lane_count)[far] if len(far) else far),
            min_inflow=min_inflow,
            max_inflow=max_inflow,
            node_ids=unsigned(node_ids),
            node_span=None if self._node_span is None else self._node_span[nodes],
            port_node=port_node,
            port_sign=self._signs(members),
            flow_scale=scales.flow,
            price_scale=scales.price,
            network_nodes=problem.node_count,
            shared=shared_rows(shared, first_mirror=owned),
            movable=self._movable
            and self._movable.of(members.lanes, members.nodes, len(members.mirrors)),
        )

    def _signs(self, members: Members) -> Ints:
        total = self._problem.lane_count
        if not self._problem.conserves:
            return np.sign(self._port_values).astype(np.int8)[members.ports(total)]
        at_target = int(np.searchsorted(members.foreign_ports, total))
        runs = [*[len(members.lanes)] * 2, at_target, len(members.foreign_ports) - at_target]
        return np.repeat(np.array([1, -1, 1, -1], np.int8), runs)

    def _lane_at(self, ports: Ints) -> Ints:
        total = self._problem.lane_count
        lanes = ports % total
        is_further = ports >= 2 * total
        lanes[is_further] = self._further.lane[ports[is_further] - 2 * total]
        return lanes

    def _node_at(self, ports: Ints) -> Ints:
        total = self._problem.lane_count
        end, lanes = np.divmod(ports, total)
        nodes = np.where(end, self._ends[1][lanes], self._ends[0][lanes])
        nodes[end > 1] = self._further.node[ports[end > 1] - 2 * total]
        return nodes


@kernel
def _mark_cut(target: Ints, source: Ints, lane_host: Ints, node_host: Ints, cut: Bools) -> None:
    for e in range(len(cut)):
        cut[e] = node_host[target[e]] != lane_host[e] or node_host[source[e]] != lane_host[e]


@kernel
def _by_range(lanes: Ints, range_of: Ints) -> tuple[Ints, int]:
    """These lanes range by range, and how many come before the last range."""
    ordered = np.empty(len(lanes), np.int32)
    done = 0
    inner = 0
    for wanted in range(3):
        inner = done
        for lane in lanes:
            if range_of[lane] == wanted:
                ordered[done] = lane
                done += 1
    return ordered, inner


@kernel
def _number_ends(lanes: Ints, target: Ints, source: Ints, number: Ints, port_node: Ints) -> None:
    at_source = port_node[len(lanes) :]
    for e in range(len(lanes)):
        port_node[e] = number[target[lanes[e]]]
        at_source[e] = number[source[lanes[e]]]


def _routes(ports: Ints, peers: Ints, own: int) -> dict[int, Ints]:
    others = [int(peer) for peer in np.flatnonzero(np.bincount(peers)) if peer != own]
    return {peer: ports[peers == peer].astype(np.uint32) for peer in others}


def _links(
    problem: Problem, settings: Settings, layout: Layout, mirror_owners: list[Ints]
) -> Links | None:
    """Every port's link up. Its link down has the next id.

    A partition parts the even-numbered blocks from the odd, if bundles pass between any. Otherwise
    it parts the even-numbered nodes from the odd, each with its inbound lanes; and where no lane
    joins those either, it cuts every link.
    """
    if not Conditions(settings).links_fail:
        return None
    port_node = problem.matrix.port_nodes()
    port_lane = problem.matrix.port_lanes()
    has_mirrors = any(map(len, mirror_owners))
    if settings.scope == "message":
        links = Links(
            2 * np.arange(len(port_node), dtype=np.uint32), np.zeros(len(port_node), bool)
        )
    else:
        lane_host, node_host = layout.hosts()
        senders = lane_host[port_lane]
        receivers = senders if has_mirrors else node_host[port_node]
        links = bundle_links(senders, receivers, len(layout))
        if settings.scope == "border" and not has_mirrors and (senders == receivers).all():
            raise InputError(
                f"no lane of {problem.name} joins two regions, so fault_scope border would do "
                "nothing"
            )
    parts_regions = links.crosses_partition.any() or any(
        ((owners + region) % 2).any() for region, owners in enumerate(mirror_owners)
    )
    if parts_regions or not (settings.partition or settings.fault):
        return links
    crosses = (port_node + problem.target[port_lane]) % 2 == 1
    crosses &= (
        ~problem.free_nodes[problem.source][port_lane] | algorithm_of(settings).talks_to_free_nodes
    )
    return Links(links.ids, crosses if crosses.any() else ~crosses)
