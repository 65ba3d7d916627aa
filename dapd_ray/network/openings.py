"""What the user said of opening sites, lanes and production rows."""

from dataclasses import dataclass

import numpy as np

from dapd_ray.support.numerics.arrays import Bools, Floats

# Ends the entry of such numbers among those that a plan does not depend on.
ONLY_IN_A_DESIGN = "only --design uses them"


@dataclass(frozen=True, kw_only=True)
class FixedCosts:
    """One entry a node, lane or run. All those of one site, lane or row state its fixed cost."""

    fixed_cost: Floats
    must_open: Bools
    # Of all commodities, by volume, in the entry's period.
    min_throughput: Floats

    @staticmethod
    def none(count: int) -> "FixedCosts":
        return FixedCosts(
            fixed_cost=np.zeros(count),
            must_open=np.zeros(count, bool),
            min_throughput=np.zeros(count),
        )


@dataclass(frozen=True, kw_only=True)
class Openings:
    sites: FixedCosts
    lanes: FixedCosts
    runs: FixedCosts
    # In a design's model: the least stock of each node, if its site is open.
    min_stock: Floats | None = None
    # Why the tables' fixed costs cannot be used, if they cannot.
    fault: str = ""
    # The caveats that say that they are left out.
    caveats: tuple[str, ...] = ()

    @property
    def has_floors(self) -> bool:
        stated = (self.sites, self.lanes, self.runs)
        return self.min_stock is not None or any(each.min_throughput.any() for each in stated)

    @staticmethod
    def none(nodes: int, lanes: int, runs: int) -> "Openings":
        return Openings(
            sites=FixedCosts.none(nodes), lanes=FixedCosts.none(lanes), runs=FixedCosts.none(runs)
        )
