"""One part: its five Parquet tables, and the block that they make.

lanes        those that end in the part, as agents have them. The ones that start in another
             part come last, ordered by it, and `source` then numbers that part's nodes.
nodes        its nodes, with the row of `node_names` that each belongs to, or −1
border       the other parts' lanes that start here, each part's in its own order
lane_names   the labels of the rows of flows.csv; `node_names` has those of prices.csv
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from dapd_ray.algorithms.block import LocalProblem
from dapd_ray.io.parts.manifest import PartEntry, SplitNetwork
from dapd_ray.io.writer import write_table
from dapd_ray.problem.curves import Curves
from dapd_ray.problem.lanes import Lanes
from dapd_ray.problem.problem import Problem
from dapd_ray.problem.sharing import Sharing
from dapd_ray.runtime.assignment import Assignment, Members, bundle_links
from dapd_ray.runtime.faults.conditions import Conditions
from dapd_ray.runtime.faults.models import Links
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Array, Floats, Ints
from dapd_ray.support.settings import Settings
from dapd_ray.support.storage.files import Folder
from dapd_ray.support.storage.outputs import checksum_of

TABLES = ("lanes", "nodes", "border", "lane_names", "node_names")
# For each other part: a value on each lane from it, and on each lane to it.
Parcel = dict[int, tuple[Array, Array]]


def write_part(
    folder: Folder, name: str, index: int, tables: dict[str, pa.Table], labels: dict[str, str]
) -> PartEntry:
    home = folder.below(f"part-{name}").prepare()
    for table in TABLES:
        write_table(home, f"{table}.parquet", tables[table])
    peers = np.union1d(tables["lanes"]["source_part"].unique(), tables["border"]["part"])
    return PartEntry(
        name=name,
        **{table: len(tables[table]) for table in TABLES[:3]},
        peers=tuple(int(peer) for peer in peers if peer != index),
        crc32={table: checksum_of(home, f"{table}.parquet") for table in TABLES},
        labels=labels,
    )


@dataclass(frozen=True, eq=False)
class Part:
    """Its *links* are its own cut lanes, and then the lanes of its border."""

    network: SplitNetwork
    index: int

    @property
    def entry(self) -> PartEntry:
        return self.network.parts[self.index]

    def table(self, name: str) -> pa.Table:
        home = Folder.at(self.network.location).below(self.entry.folder)
        file = f"{name}.parquet"
        if not home.has(file):
            raise InputError(
                f"{home}/{file} is not on the node that hosts the part {self.entry.name}. Copy the "
                "folder there, or pin the part to a node that has it"
            )
        # The bound rests on limits that were worked out from the whole network.
        if checksum_of(home, file) != self.entry.crc32.get(name):
            raise InputError(
                f"{home}/{file} is not what was split. Edit the network, and split it again"
            )
        return parquet.ParquetFile(pa.BufferReader(home.read(file))).read()

    @cached_property
    def _columns(self) -> dict[str, Array]:
        tables = {name: self.table(name) for name in TABLES[:3]}
        return {
            f"{name}.{column}": np.array(table[column])
            for name, table in tables.items()
            for column in table.column_names
        }

    def __getitem__(self, column: str) -> Any:
        return self._columns[column]

    @cached_property
    def lanes(self) -> Lanes:
        def read(*names: str) -> list[Any]:
            return [self[f"lanes.{name}"] for name in names if f"lanes.{name}" in self._columns]

        curved = read("congestion", "power")
        shared = read("group", "volume", "shared_minimum", "shared_capacity")
        cost, quadratic, minimum, capacity = read("cost", "quadratic", "minimum", "capacity")
        curves = (
            Curves(curved[0], curved[1], Curves.none(len(cost)).function, ()) if curved else None
        )
        return Lanes(
            cost, quadratic, minimum, capacity, curves, Sharing(*shared) if shared else None
        )

    @property
    def conversion_costs(self) -> Floats:
        """A part has this column only if one of its sites makes what leaves it."""
        return self._columns.get("lanes.conversion_cost", np.zeros(self.entry.lanes))

    @cached_property
    def inner(self) -> int:
        return int((self["lanes.source_part"] == self.index).sum())

    @cached_property
    def link_nodes(self) -> Ints:
        return np.r_[self["lanes.target"][self.inner :], self["border.node"]]

    @cached_property
    def ends(self) -> tuple[Ints, Ints]:
        """The ends of its lanes and its border. A link's far end is a node of its own."""
        far = self.entry.nodes + np.arange(len(self.link_nodes), dtype=np.int32)
        cut = self.entry.lanes - self.inner
        source = np.r_[self["lanes.source"][: self.inner], far[:cut], self["border.node"]]
        return source, np.r_[self["lanes.target"], far[cut:]]

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """On the inflow of its nodes, and of the far ends, which have none."""
        far = np.full(len(self.link_nodes), np.inf)
        return np.r_[self["nodes.min_inflow"], -far], np.r_[self["nodes.max_inflow"], far]

    @cached_property
    def _links(self) -> dict[int, tuple[Ints, Ints]]:
        origin = self["lanes.source_part"][self.inner :]
        return {
            peer: (
                np.flatnonzero(origin == peer),
                len(origin) + np.flatnonzero(self["border.part"] == peer),
            )
            for peer in self.entry.peers
        }

    @property
    def digest(self) -> str:
        """Of its agents, which its checkpoint must match."""
        return "".join(f"{self.entry.crc32[table]:08x}" for table in TABLES[:3])

    def problem_within(self, minimum: Floats, capacity: Floats) -> Problem:
        """Its lanes and its border with these limits and no costs, to be balanced."""
        source, target = self.ends
        lo, hi = self.bounds
        nothing = np.zeros(len(minimum))
        return Problem(
            source=source,
            target=target,
            cost=nothing,
            quadratic=nothing,
            minimum=minimum,
            capacity=capacity,
            min_inflow=lo,
            max_inflow=hi,
        )

    def packed(self, on_links: Array) -> Parcel:
        return {peer: (on_links[..., a], on_links[..., b]) for peer, (a, b) in self._links.items()}

    def unpacked(self, parcel: Parcel, rows: tuple[int, ...] = ()) -> Floats:
        """What the other parts packed, for each link."""
        on_links = np.empty((*rows, len(self.link_nodes)))
        for peer, (inbound, outbound) in self._links.items():
            on_links[..., outbound], on_links[..., inbound] = parcel[peer]
        return on_links

    def assignment(self, settings: Settings) -> Assignment:
        network = self.network
        count = self.entry.lanes
        inner = self.inner
        nodes = self.entry.nodes
        first_lane, first_node, first_link = (
            np.cumsum([0, *(getattr(part, size) for part in network.parts)])
            for size in ("lanes", "nodes", "border")
        )
        lane_ids = (first_lane[self.index] + np.arange(count)).astype(np.uint32)
        node_ids = (first_node[self.index] + np.arange(nodes)).astype(np.uint32)
        source = self[f"lanes.{'source'}"]
        target = self[f"lanes.{'target'}"]
        origin = self[f"lanes.{'source_part'}"]
        local = LocalProblem(
            lanes=self.lanes,
            lane_ids=lane_ids,
            span=self["lanes.span"],
            inner=inner,
            cut_ends=np.array([node_ids[target], first_node[origin] + source], np.uint32)[
                :, inner:
            ].copy(),
            min_inflow=self["nodes.min_inflow"],
            max_inflow=self["nodes.max_inflow"],
            node_ids=node_ids,
            node_span=self["nodes.span"] if settings.step_weights == "scaled" else None,
            port_node=np.r_[target, self.ends[0].clip(max=nodes)].astype(np.uint32),
            port_sign=np.repeat(np.array([1, -1], np.int8), [count, count + self.entry.border]),
            flow_scale=network.flow_scale,
            price_scale=network.price_scale,
            network_nodes=int(first_node[-1]),
        )
        total = int(first_lane[-1])
        links = None
        outside = (2 * total + first_link[self.index] + np.arange(self.entry.border)).astype(
            np.int32
        )
        members = Members(
            lane_ids.view(np.int32),
            node_ids.view(np.int32),
            outside,
            inner,
            self.link_nodes,
            np.empty(0, np.int32),
        )
        if Conditions(settings).links_fail:
            here = np.full(count, self.index)
            senders = np.r_[here, here, self["border.part"]]
            receivers = np.r_[here, origin, np.full(self.entry.border, self.index)]
            links = bundle_links(senders, receivers, len(network.parts))
            if settings.scope == "message":
                links = Links(2 * members.ports(total).astype(np.uint32), links.crosses_partition)
        return Assignment(
            index=self.index,
            members=members,
            local=local,
            implied_capacity=self["lanes.implied_capacity"],
            lane_routes=self._routes(side=0),
            node_routes=self._routes(side=1),
            silent=None,
            links=links,
            network_lanes=total,
            may_round=False,
        )

    def _routes(self, side: int) -> dict[int, Ints]:
        """For each other part, the ports of the lanes from it (side 0) or to it (side 1)."""
        first_port = self.entry.lanes + self.inner
        return {
            peer: (first_port + pair[side]).astype(np.uint32)
            for peer, pair in self._links.items()
            if len(pair[side])
        }
