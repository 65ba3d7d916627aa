"""Which block hosts which agent. On Ray, a block is an actor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dapd_ray._arrays import Ints, kernel
from dapd_ray._errors import InputError
from dapd_ray.network.adjacency import Adjacency, adjacency
from dapd_ray.network.model import Network
from dapd_ray.settings import Settings

MAX_AGENT_ACTORS = 64
_LARGE_NETWORK = 20_000
# A region's sweep should take much longer than an exchange, and its border should be short.
_LANES_PER_REGION = 1_500_000
_LONGEST_BORDER = 0.1
_SMOOTHING_PASSES, _RANKS = 3, 1024


@dataclass(frozen=True)
class Layout:
    """Each block's lanes and nodes, in the order in which it stores them."""

    name: str
    lanes: Sequence[Ints]
    nodes: Sequence[Ints]

    def __len__(self) -> int:
        return len(self.lanes)

    def hosts(self) -> tuple[Ints, Ints]:
        """The block of each lane, and of each node."""
        return _hosts(self.lanes), _hosts(self.nodes)


def layout_name(network: Network, settings: Settings) -> str:
    if settings.layout != "auto":
        return settings.layout
    large = network.lane_count >= _LARGE_NETWORK
    return "regions" if large or settings.actors == 1 else "tiers"


def block_count(network: Network, settings: Settings, cores: int) -> int:
    """The most blocks that `lay_out` will make."""
    name, rows = layout_name(network, settings), network.lane_count
    network = _skeleton(network)
    if name == "agents":
        if network.agent_count > MAX_AGENT_ACTORS:
            raise InputError(
                f"the agents layout starts a process for each agent and stops at "
                f"{MAX_AGENT_ACTORS}, but {network.name} has {network.agent_count:,}: use tiers"
            )
        return network.agent_count
    if name == "tiers":
        return min(settings.actors or 2, 2 * min(network.lane_count, network.node_count))
    by_size = max(1, min(cores, rows // _LANES_PER_REGION))
    return min(settings.actors or by_size, network.node_count)


def lay_out(network: Network, settings: Settings, blocks: int) -> Layout:
    layout = _lay_out(_skeleton(network), layout_name(network, settings), settings, blocks)
    if products := network._commodities:
        lanes = _with_rows(layout.lanes, products.group_of_lane)
        return Layout(layout.name, lanes, _with_rows(layout.nodes, products.site_of_node))
    return layout


def _skeleton(network: Network) -> Network:
    """The physical sites and lanes, whose commodities must all stay in one block."""
    products = network._commodities
    if not products:
        return network
    first = np.flatnonzero(np.diff(products.group_of_lane, prepend=-1))
    source, target = (products.site_of_node[end[first]] for end in (network.source, network.target))
    lanes, nodes = np.zeros(len(first)), np.zeros(products.site_of_node.max() + 1)
    return Network(source, target, lanes, lanes, lanes, lanes, nodes, nodes, network.name)


def _with_rows(members: Sequence[Ints], owner_of_row: Ints) -> Sequence[Ints]:
    rank = np.argsort(np.concatenate(members))[owner_of_row]
    rows = np.argsort(rank, kind="stable")
    return np.split(rows, np.searchsorted(rank[rows], np.cumsum([len(m) for m in members[:-1]])))


def _lay_out(network: Network, name: str, settings: Settings, blocks: int) -> Layout:
    if name == "regions":
        layout = regions(network, blocks)
        if blocks > 1 and settings.actors is None and _cut_share(network, layout) > _LONGEST_BORDER:
            return regions(network, 1)
        return layout
    lane_blocks = lane_block_count(network, name, blocks)
    lanes = np.array_split(np.argsort(network.target, kind="stable"), lane_blocks)
    nodes = np.array_split(np.arange(network.node_count), blocks - lane_blocks)
    nobody = np.empty(0, np.int64)
    return Layout(name, lanes + [nobody] * len(nodes), [nobody] * len(lanes) + nodes)


def lane_block_count(network: Network, name: str, blocks: int) -> int:
    """How many blocks host lanes, in the layouts that keep lanes and nodes apart."""
    return _skeleton(network).lane_count if name == "agents" else (blocks + 1) // 2


def single_block(network: Network) -> Layout:
    return Layout("single", [np.arange(network.lane_count)], [np.arange(network.node_count)])


def regions(network: Network, blocks: int) -> Layout:
    """Bands of equal load across the graph. A lane goes with its target.

    Breadth-first order from an edge of the graph ranks the nodes. Averaging each rank with its
    neighbours' then straightens the bands' borders, which makes the cut 3 to 5 times smaller.
    """
    graph = adjacency(network)
    nodes = _breadth_first(graph, 0)
    if blocks > 1:
        nodes = _breadth_first(graph, int(nodes[-1]))
        nodes = np.argsort(_smoothed_rank(graph, nodes), kind="stable").astype(np.int32)
    lanes, lanes_before = _inbound_lanes(graph, nodes, network.lane_count)
    load_before = 3 * lanes_before + np.arange(len(nodes) + 1)
    cuts = np.searchsorted(load_before, load_before[-1] * np.arange(1, blocks) / blocks)
    cuts = np.unique(cuts[cuts < len(nodes)])
    return Layout("regions", np.split(lanes, lanes_before[cuts]), np.split(nodes, cuts))


def _cut_share(network: Network, layout: Layout) -> float:
    host = _hosts(layout.nodes)
    return float(np.mean(host[network.source[::16]] != host[network.target[::16]]))


def _hosts(members: Sequence[Ints]) -> Ints:
    host = np.empty(sum(map(len, members)), np.int16)
    for block, hosted in enumerate(members):
        host[hosted] = block
    return host


@kernel
def _breadth_first(graph: Adjacency, first: int) -> Ints:
    nodes = len(graph.start) - 1
    order, seen = np.empty(nodes, np.int32), np.zeros(nodes, np.bool_)
    done = found = 0
    for offset in range(nodes):
        root = first + offset - (nodes if first + offset >= nodes else 0)
        if not seen[root]:
            order[found], seen[root] = root, True
            found += 1
        while done < found:
            node = order[done]
            done += 1
            for other in graph.neighbours[graph.start[node] : graph.start[node + 1]]:
                if not seen[other]:
                    order[found], seen[other] = other, True
                    found += 1
    return order


@kernel
def _smoothed_rank(graph: Adjacency, order: Ints) -> Ints:
    nodes = len(order)
    rank = np.empty(nodes, np.float32)
    rank[order] = np.arange(nodes) / nodes
    for _ in range(_SMOOTHING_PASSES):
        for node in range(nodes - 1, -1, -1):
            first, stop = graph.start[node], graph.start[node + 1]
            total = np.float32(0)
            for place in range(first, stop):
                total += rank[graph.neighbours[place]]
            rank[node] = total / (stop - first) if stop > first else rank[node]
    # Coarse ranks sort in linear time, and leave nodes of one rank in their own order.
    return (rank * _RANKS).astype(np.uint16)


@kernel
def _inbound_lanes(graph: Adjacency, nodes: Ints, lane_count: int) -> tuple[Ints, Ints]:
    lanes, before = np.empty(lane_count, np.int32), np.zeros(len(nodes) + 1, np.int64)
    count = 0
    for index, node in enumerate(nodes):
        for port in graph.ports[graph.start[node] : graph.start[node + 1]]:
            if port < lane_count:
                lanes[count] = port
                count += 1
        before[index + 1] = count
    return lanes, before
