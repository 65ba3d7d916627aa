"""A network's own units of flow and price. Steps and tolerances are stated in them."""

from dataclasses import dataclass

import numpy as np

from dapd_ray._arrays import Floats
from dapd_ray.network.bounds import implied_capacity
from dapd_ray.network.lanes import Lanes
from dapd_ray.network.model import Network

_SAMPLE = 20_000
# A few prohibitive costs, which mean "never use this lane", must not set the unit of price.
_OUTLIER = 20
_FIXED_LANE_SPAN = 1e-3
_COST_FLOOR = 1e-3


@dataclass(frozen=True)
class Scales:
    implied_capacity: Floats
    span: Floats
    price: float
    # The denominators of the violation and, where the cost is next to zero, of the gap.
    demand: float
    cost_floor: float

    @staticmethod
    def of(network: Network) -> "Scales":
        capacity = implied_capacity(network)
        span = capacity - network.minimum
        typical_span = _median(span[span > 0])
        span[span <= 0] = _FIXED_LANE_SPAN * typical_span
        unit_costs = Lanes.of(network).typical_unit_cost(span)
        paid = unit_costs[unit_costs > 0]
        price = float(unit_costs.clip(max=_OUTLIER * _median(paid)).mean()) or 1.0
        demand = _norm(network.min_inflow.clip(min=0)) or _norm(network.max_inflow.clip(max=0))
        demand = demand or typical_span
        cheapest = float(paid.min()) if len(paid) else price
        return Scales(capacity, span, price, demand, _COST_FLOOR * cheapest * demand)


def _median(values: Floats) -> float:
    """The median of an even sample; 1 if there is nothing to measure, as then any unit serves."""
    return float(np.median(values[:: len(values) // _SAMPLE + 1])) if len(values) else 1.0


def _norm(values: Floats) -> float:
    return float(np.sqrt(np.square(values).sum()))
