"""The one model behind every input: bounded lanes between nodes with bounded net inflow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from dapd_ray.network.checks import (
    Describe,
    as_column,
    as_positions,
    check_numbers,
    check_size,
    refuse,
)
from dapd_ray.network.making import Production, Resources
from dapd_ray.network.openings import Openings
from dapd_ray.network.terms import (
    Amounts,
    Closed,
    Commodities,
    LaneCosts,
    Periods,
    Provenance,
    SharedLimits,
    Sites,
    Tags,
    Tariffs,
)
from dapd_ray.problem.curves import Curves
from dapd_ray.problem.graph import FlowGraph
from dapd_ray.support.display.notebook import facts_as_html
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Bools, Floats, sum_by


@dataclass(frozen=True, eq=False, repr=False)
class Network(FlowGraph):
    """A supply chain as the user stated it, in arrays. Make one with `Network.build` or a reader.

    Lane e carries x in [minimum, capacity] at `cost·x + ½·quadratic·x²`, where `cost` is the total
    for each unit, with any receiving cost at its target. Node i takes a net inflow in [min_inflow,
    max_inflow]. Lanes are identified by position, so parallel lanes, loops and cycles are allowed.
    """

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
    _amounts: Amounts | None = None
    _periods: Periods | None = None
    # Whether the positions are longitudes and latitudes.
    _on_globe: bool = False
    _tags: Tags | None = None
    _provenance: Provenance | None = None
    # The parts of `cost`, where it has several.
    _lane_costs: LaneCosts | None = None
    # The lanes that only a two-way row stands for.
    _is_way_back: Bools | None = None
    _closed: Closed | None = None
    # What arrives for each unit that leaves by each lane, unless that is 1 on all of them.
    _yields: Floats | None = None
    _shared: SharedLimits | None = None
    _production: Production | None = None
    _resources: Resources | None = None
    _openings: Openings | None = None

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
        nodes = np.size(supply)
        lanes = np.size(source)
        names = None if node_names is None else [str(node) for node in node_names]
        if names is not None and not len(set(names)) == len(names) == nodes:
            raise InputError(f"{name}: node_names must hold {nodes} different names")

        def locate_node(node: int) -> str:
            return f"{name}, node {node}"

        sites = Sites(
            throughput=as_column("throughput", throughput, nodes),
            handling_cost=as_column("handling_cost", handling_cost, nodes),
            receiving_cost=np.zeros(nodes),
            production_cost=as_column("production_cost", production_cost, nodes),
            shortage_penalty=as_column("shortage_penalty", shortage_penalty, nodes),
        )
        supplies = as_column("supply", supply, nodes)
        demands = as_column("demand", demand, nodes)
        min_inflow, max_inflow = inflow_bounds(supplies, demands, locate_node)
        network = Network(
            source=as_positions("source", source, lanes, nodes),
            target=as_positions("target", target, lanes, nodes),
            cost=as_column("cost", cost, lanes),
            quadratic=as_column("quadratic", quadratic, lanes),
            minimum=as_column("minimum", minimum, lanes),
            capacity=as_column("capacity", capacity, lanes),
            min_inflow=min_inflow,
            max_inflow=max_inflow,
            name=name,
            _names=None if names is None else pa.array(names, pa.string()),
            _sites=sites.checked(locate_node),
            _amounts=Amounts.unless_implied(supplies, demands, np.zeros(nodes, bool)),
        )
        ships = np.bincount(network.source, minlength=nodes) > 0
        check_retailers(sites.production_cost, ships | (supplies > 0), demands, locate_node)
        return checked(network, lambda lane: f"{name}, lane {lane}")

    @property
    def agent_count(self) -> int:
        """Lanes and nodes. With several commodities, one agent runs all of a lane's rows."""
        products = self._commodities
        lanes = len(products.group_capacity) if products else self.lane_count
        return lanes + self.node_count + len(self._production or ()) + len(self._resources or ())

    @property
    def _arriving(self) -> Floats:
        return np.ones(self.lane_count) if self._yields is None else self._yields

    def _net_inflow(self, flows: Floats) -> Floats:
        """What these flows bring to each node, less what they take from it."""
        arriving = flows if self._yields is None else flows * self._yields
        count = self.node_count
        return sum_by(self.target, arriving, count) - sum_by(self.source, flows, count)

    def _net_made(self, made: Floats) -> Floats:
        """What these runs of production bring to each node, less what they use there."""
        count = self.node_count
        if not (runs := self._production):
            return np.zeros(count)
        run, node, amount = runs.effects()
        return sum_by(runs.arrival, made, count) + sum_by(node, amount * made[run], count)

    @property
    def _caveats(self) -> tuple[str, ...]:
        return self._provenance.caveats if self._provenance else ()

    @cached_property
    def node_names(self) -> pa.Array:
        """The nodes' names as text; their numbers where the input gave none."""
        if self._names is not None:
            return self._names
        return pa.array(np.arange(self.node_count)).cast(pa.string())

    @property
    def fingerprint(self) -> str:
        """A hash of the numbers and their order. Names and file formats do not enter it."""
        from dapd_ray.network.fingerprint import fingerprint_of

        return fingerprint_of(self)

    def __repr__(self) -> str:
        return f"Network({self.name!r}, {self.node_count} nodes, {self.lane_count} lanes)"

    def _repr_html_(self) -> str:
        return facts_as_html(self.name, self._facts(), [*self.notes, *self.warnings])

    def _facts(self) -> dict[str, str]:
        lo = self.min_inflow
        products = self._commodities
        limits = products.group_capacity if products else self.capacity
        kinds = len(products.names) if products else 1
        periods = len(self._periods or ()) or 1
        counts = [
            f"{self.node_count // kinds // periods:,} {'sites' if kinds * periods > 1 else 'nodes'}"
        ]
        counts += [f"{len(limits):,} lanes" + f" over {periods:,} periods" * bool(self._periods)]
        counts += [f"{kinds:,} commodities"] * bool(products)
        size = f"{', '.join(counts[:-1])} and {counts[-1]}"
        supply = f"{-lo[lo < 0].sum() + 0:,.10g}"
        if self._shared and np.isfinite(self._shared.supply).any():
            supply = f"of {np.nansum(self._shared.supply) / kinds:,.10g} shared by volume, and own,"
        facts = {
            "size": f"{size}, so {self.agent_count:,} agents",
            "supply": f"{supply} at {(lo < 0).sum():,} nodes",
            "demand": f"{lo[lo > 0].sum():,.10g} at {(lo > 0).sum():,} nodes",
        }
        if len(limits):
            facts["capacities"] = f"on {(limits < np.inf).mean():.0%} of the lanes"
        if self._production:
            facts["production"] = f"in {len(self._production):,} runs"
        if self._resources:
            facts["limits"] = f"on {', '.join(self._resources.names[:8].to_pylist())}"
        return facts


def inflow_bounds(supply: Floats, demand: Floats, locate: Describe) -> tuple[Floats, Floats]:
    """The bounds on net inflow of nodes that may ship `supply` and must get `demand`."""
    check_numbers("supply", supply, locate, unlimited=True, signed=False)
    check_numbers("demand", demand, locate, signed=False)
    return demand - supply, np.where(demand > 0, np.inf, 0.0)


def stated_amounts(network: Network) -> Amounts:
    """A copy of what the user said. Bounds that they have since replaced speak for themselves."""
    lo = network.min_inflow
    hi = network.max_inflow
    shown = Amounts.of_bounds(lo, hi != np.where(lo > 0, np.inf, 0.0))
    if not (said := network._amounts):
        return shown
    holds = (lo == said.demand - said.supply) & (
        said.bounded | (hi == np.where(said.demand > 0, np.inf, 0.0))
    )
    return Amounts(
        supply=np.where(holds, said.supply, shown.supply),
        demand=np.where(holds, said.demand, shown.demand),
        bounded=np.where(holds, said.bounded, shown.bounded),
    )


def check_retailers(
    production_cost: Floats, produces: Bools, demand: Floats, locate: Describe
) -> None:
    """A cost at a site that only takes goods is more likely a price, or in the wrong column."""
    refuse(
        (production_cost != 0) & ~produces & (demand > 0),
        locate,
        lambda _: "a retailer has a production cost but no supply",
    )


def check_inflow_bounds(lo: Floats, hi: Floats, locate: Describe) -> None:
    check_numbers("min_inflow", np.where(lo == -np.inf, 0.0, lo), locate)
    check_numbers("max_inflow", hi, locate, unlimited=True)
    refuse(lo > hi, locate, lambda i: f"min_inflow {lo[i]:g} is above max_inflow {hi[i]:g}")


def checked(network: Network, locate: Describe) -> Network:
    """The network itself, if its lanes make sense. `locate` names a lane's place in the input."""
    if not (network.lane_count or network._periods or network._production):
        raise InputError(f"{network.name}: the network has no lanes")
    check_size(network.node_count, network.lane_count, network.name)
    low = network.minimum
    high = network.capacity
    quadratic = network.quadratic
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
    if (yields := network._yields) is not None:
        check_numbers("yield", yields, locate)
        refuse(yields <= 0, locate, lambda e: f"yield {yields[e]:g} must be above 0")
        refuse(
            (yields != 1) & (low < 0),
            locate,
            lambda _: "a lane with a yield cannot run backwards: give it no negative minimum",
        )
    if products := network._commodities:
        group = products.group_of_lane
        volume = products.volume[products.of_node[network.target]]
        shared = products.group_capacity[group]
        least = np.maximum(np.bincount(group, low * volume), products.group_minimum)[group]
        check_numbers("capacity", shared, locate, unlimited=True, signed=False)
        refuse(
            least > shared,
            locate,
            lambda e: f"the minimums take {least[e]:g}, above capacity {shared[e]:g}",
        )
        most = np.bincount(group, high * volume)[group]
        refuse(
            least > most,
            locate,
            lambda e: (
                f"minimum {least[e]:g} is above the {most[e]:g} that its commodities may take"
            ),
        )
    return network
