"""What a network may have beyond plain lanes and nodes."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pyarrow as pa

from dapd_ray.network.checks import Describe, check_numbers, refuse
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Sites:
    """Limits and costs at nodes, one entry a node."""

    # On all that leaves the node by a lane.
    throughput: Floats
    handling_cost: Floats
    # On each unit of its supply that is used.
    production_cost: Floats
    # On each unit of its demand that is not met. Infinite where it must be met.
    shortage_penalty: Floats
    supply: Floats
    demand: Floats

    def checked(self, locate: Describe) -> "Sites | None":
        """These terms, or None if they ask for nothing."""
        check_numbers("throughput", self.throughput, locate, unlimited=True, signed=False)
        check_numbers("handling cost", self.handling_cost, locate)
        check_numbers("production cost", self.production_cost, locate)
        penalty = self.shortage_penalty
        check_numbers("shortage penalty", penalty, locate, unlimited=True, signed=False)
        refuse(
            (self.production_cost != 0) & (self.supply == 0) & (self.demand > 0),
            locate,
            lambda _: "a retailer has a production cost but no supply",
        )
        limited = np.isfinite(self.throughput).any() or np.isfinite(penalty).any()
        return self if limited or self.handling_cost.any() or self.production_cost.any() else None

    def arrays(self) -> list[Floats]:
        return [getattr(self, field.name) for field in fields(self)]


@dataclass(frozen=True)
class Amounts:
    """What the user said of each node, where the bounds on its net inflow do not show it."""

    supply: Floats
    demand: Floats
    # Whether they gave the bounds themselves, as an exact balance does.
    bounded: Bools

    @staticmethod
    def unless_implied(supply: Floats, demand: Floats, bounded: Bools) -> "Amounts | None":
        implied = not (bounded.any() or np.minimum(supply, demand).any())
        return None if implied else Amounts(supply, demand, bounded)

    @staticmethod
    def of_bounds(lo: Floats, bounded: Bools) -> "Amounts":
        return Amounts((-lo).clip(min=0), lo.clip(min=0), bounded)


@dataclass(frozen=True)
class Commodities:
    """Several products. Each node and each lane of the network then stands for one product.

    The rows of one physical lane are next to each other, and share its limits by volume.
    """

    names: pa.Array
    volume: Floats
    of_node: Ints
    site_of_node: Ints
    group_of_lane: Ints
    group_capacity: Floats
    group_minimum: Floats


@dataclass(frozen=True)
class Tariffs:
    """Breaks in lanes' rates, sorted by lane and flow: each unit above `above` costs `rate`."""

    lane: Ints
    above: Floats
    rate: Floats


@dataclass(frozen=True)
class Periods:
    """Time. The network has every node once for each period, one whole period after another."""

    labels: pa.Array
    # One entry a node. Stock is counted at the end of the node's period.
    holds_stock: Bools
    holding_cost: Floats
    storage: Floats
    # Whether the commodities of a site share that storage, by volume.
    shares_storage: Bools
    # Zero in every period but the first.
    initial_stock: Floats
    # Infinite where demand cannot be late.
    backorder_cost: Floats

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def nodes_each(self) -> int:
        return len(self.storage) // len(self.labels)

    def checked(self, locate: Describe) -> "Periods":
        check_numbers("holding cost", self.holding_cost, locate, signed=False)
        check_numbers("storage", self.storage, locate, unlimited=True, signed=False)
        check_numbers("initial stock", self.initial_stock, locate, signed=False)
        check_numbers("backorder cost", self.backorder_cost, locate, unlimited=True, signed=False)
        return self

    def arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)[1:]]


@dataclass(frozen=True)
class Tags:
    """Columns that the plan does not depend on, by which scenarios and splits choose rows."""

    nodes: dict[str, pa.Array]
    lanes: dict[str, pa.Array]


@dataclass(frozen=True)
class Provenance:
    """How tables became the network."""

    # The mapping, as TOML.
    mapping: str
    # The numbers that the plan does not depend on, each with its place and the reason.
    unused: tuple[str, ...]
    # What must be said beside the cost.
    caveats: tuple[str, ...]
