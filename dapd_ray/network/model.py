"""The one model behind every input: bounded lanes between nodes with bounded net inflow."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from dapd_ray._arrays import Array, Floats, Ints, sum_by
from dapd_ray._errors import InputError
from dapd_ray.network.checks import (
    Describe,
    as_column,
    as_positions,
    check_numbers,
    check_size,
    refuse,
)
from dapd_ray.network.terms import Commodities, Curves, Sites, Tariffs


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A supply chain, as arrays. Make one with `Network.build` or a reader.

    Lane e carries x in [minimum, capacity] at `cost·x + ½·quadratic·x²`. Node i takes a net
    inflow in [min_inflow, max_inflow]. Lanes are identified by position, so parallel lanes,
    loops and cycles are all allowed.
    """

    source: Ints
    target: Ints
    cost: Floats
    quadratic: Floats
    minimum: Floats
    capacity: Floats
    min_inflow: Floats
    max_inflow: Floats
    name: str = "network"
    # How the input was understood, and what in it looks like a mistake.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    _names: pa.Array | None = None
    _positions: Floats | None = None
    _sites: Sites | None = None
    _commodities: Commodities | None = None
    _tariffs: Tariffs | None = None
    _curves: Curves | None = None
    # NetworkX's own node objects and edge keys, where the network came from a graph.
    _graph_keys: tuple[list[Any], list[Any] | None] | None = None
    # Results worth keeping that follow from the fields above. A changed copy starts without.
    _derived: dict[str, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        # One type for each array, so that every network is served by the same compiled kernels.
        for name in _ARRAYS:
            kind = np.int32 if name in ("source", "target") else np.float64
            object.__setattr__(self, name, np.require(getattr(self, name), kind, ["C", "W", "A"]))

    @staticmethod
    def build(
        source: ArrayLike,
        target: ArrayLike,
        cost: ArrayLike,
        *,
        supply: ArrayLike,
        demand: ArrayLike,
        capacity: ArrayLike = np.inf,
        minimum: ArrayLike = 0.0,
        quadratic: ArrayLike = 0.0,
        throughput: ArrayLike = np.inf,
        handling_cost: ArrayLike = 0.0,
        production_cost: ArrayLike = 0.0,
        shortage_penalty: ArrayLike = np.inf,
        node_names: Sequence[str] | None = None,
        name: str = "network",
    ) -> "Network":
        """Check and assemble a network whose nodes are numbered from 0.

        `supply` and `demand` have one entry a node. A supplier ships at most its supply, a
        retailer takes at least its demand, and a node with neither is a warehouse.
        """
        nodes, lanes = np.size(supply), np.size(source)
        names = None if node_names is None else [str(node) for node in node_names]
        if names is not None and not len(set(names)) == len(names) == nodes:
            raise InputError(f"{name}: node_names must hold {nodes} different names")

        def locate_node(node: int) -> str:
            return f"{name}, node {node}"

        sites = Sites(
            as_column("throughput", throughput, nodes),
            as_column("handling_cost", handling_cost, nodes),
            as_column("production_cost", production_cost, nodes),
            as_column("shortage_penalty", shortage_penalty, nodes),
            as_column("supply", supply, nodes),
            as_column("demand", demand, nodes),
        )
        network = Network(
            as_positions("source", source, lanes, nodes),
            as_positions("target", target, lanes, nodes),
            as_column("cost", cost, lanes),
            as_column("quadratic", quadratic, lanes),
            as_column("minimum", minimum, lanes),
            as_column("capacity", capacity, lanes),
            *inflow_bounds(sites.supply, sites.demand, locate_node),
            name=name,
            _names=None if names is None else pa.array(names, pa.string()),
            _sites=sites.checked(locate_node),
        )
        return checked(network, lambda lane: f"{name}, lane {lane}")

    @property
    def lane_count(self) -> int:
        return len(self.source)

    @property
    def node_count(self) -> int:
        return len(self.min_inflow)

    @property
    def agent_count(self) -> int:
        """Lanes and nodes. With several commodities, one agent runs all of a lane's rows."""
        products = self._commodities
        return (len(products.group_capacity) if products else self.lane_count) + self.node_count

    @cached_property
    def node_names(self) -> pa.Array:
        """The nodes' names as text; their numbers where the input gave none."""
        if self._names is not None:
            return self._names
        return pa.array(np.arange(self.node_count)).cast(pa.string())

    @property
    def fingerprint(self) -> str:
        """A hash of the numbers and their order. Names and file formats do not enter it."""
        digest = hashlib.sha256(f"{self.lane_count} {self.node_count}".encode())
        for values in self._numbers():
            digest.update((values + 0.0).astype("<f8", copy=False).data)  # -0.0 becomes 0.0
        return digest.hexdigest()[:16]

    def __repr__(self) -> str:
        return f"Network({self.name!r}, {self.node_count} nodes, {self.lane_count} lanes)"

    def _numbers(self) -> list[Array]:
        numbers = [getattr(self, name) for name in _ARRAYS]
        if self._sites:
            numbers += self._sites.arrays()
        if products := self._commodities:
            numbers += [products.volume, products.group_of_lane, products.group_capacity]
            numbers += [products.group_minimum] if products.group_minimum.any() else []
        if self._tariffs:
            numbers += [self._tariffs.lane, self._tariffs.above, self._tariffs.rate]
        if curves := self._curves:
            # A function cannot be hashed, so its value halfway along each lane stands for it.
            halfway = np.where(curves.function >= 0, (self.minimum + self.capacity) / 2, 0.0)
            numbers += [curves.congestion, curves.power, curves.value(halfway).astype(np.float32)]
        return numbers


_ARRAYS = (
    *("source", "target", "cost", "quadratic", "minimum", "capacity"),
    *("min_inflow", "max_inflow"),
)


def net_inflow(network: Network, flows: Floats) -> Floats:
    count = network.node_count
    return sum_by(network.target, flows, count) - sum_by(network.source, flows, count)


def required_inflow(network: Network) -> Floats:
    """The net inflow nearest to zero that each node allows: its demand, or its forced supply."""
    return np.clip(0.0, network.min_inflow, network.max_inflow)


def paper_formulation(network: Network) -> Network:
    """The paper's LP: retailers need their demand, and every other node is free."""
    retailer = network.min_inflow > 0
    return replace(
        network,
        min_inflow=np.where(retailer, network.min_inflow, -np.inf),
        max_inflow=np.full(network.node_count, np.inf),
    )


def inflow_bounds(supply: Floats, demand: Floats, locate: Describe) -> tuple[Floats, Floats]:
    """The bounds on net inflow of nodes that may ship `supply` and must get `demand`."""
    check_numbers("supply", supply, locate, unlimited=True, signed=False)
    check_numbers("demand", demand, locate, signed=False)
    return demand - supply, np.where(demand > 0, np.inf, 0.0)


def check_inflow_bounds(lo: Floats, hi: Floats, locate: Describe) -> None:
    check_numbers("min_inflow", np.where(lo == -np.inf, 0.0, lo), locate)
    check_numbers("max_inflow", hi, locate, unlimited=True)
    refuse(lo > hi, locate, lambda i: f"min_inflow {lo[i]:g} is above max_inflow {hi[i]:g}")


def checked(network: Network, locate: Describe) -> Network:
    """The network itself, if its lanes make sense. `locate` names a lane's place in the input."""
    if network.lane_count == 0:
        raise InputError(f"{network.name}: the network has no lanes")
    check_size(network.node_count, network.lane_count, network.name)
    low, high, quadratic = network.minimum, network.capacity, network.quadratic
    check_numbers("cost", network.cost, locate)
    check_numbers("quadratic", quadratic, locate)
    check_numbers("minimum", low, locate)
    check_numbers("capacity", high, locate, unlimited=True)
    refuse(quadratic < 0, locate, lambda e: f"quadratic {quadratic[e]:g} makes the cost concave")
    refuse(
        (high < 0) & (low == 0),
        locate,
        lambda e: (
            f"capacity {high[e]:g} is negative; if it means none, pass --unlimited={high[e]:g}"
        ),
    )
    refuse(low > high, locate, lambda e: f"minimum {low[e]:g} is above capacity {high[e]:g}")
    return network
