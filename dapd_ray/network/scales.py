"""A network's own units of flow and price. Steps and tolerances are stated in them."""

from dataclasses import dataclass

import numpy as np

from dapd_ray._arrays import Floats, kernel, least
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
        typical_span = _median_above_zero(span)
        span[span <= 0] = _FIXED_LANE_SPAN * typical_span
        unit_costs = Lanes.of(network).typical_unit_cost(span)
        price, cheapest = _mean_and_least(unit_costs, _OUTLIER * _median_above_zero(unit_costs))
        price = price or 1.0
        demand = _norm(network.min_inflow.clip(min=0)) or _norm(network.max_inflow.clip(max=0))
        demand = demand or typical_span
        cheapest = price if cheapest == np.inf else cheapest
        return Scales(capacity, span, price, demand, _COST_FLOOR * cheapest * demand)


def _median_above_zero(values: Floats) -> float:
    """That of an even sample; 1 if there is nothing to measure, as then any unit serves."""
    for sample in (values[:: len(values) // _SAMPLE + 1], values):
        if (sample > 0).any():
            return float(np.median(sample[sample > 0]))
    return 1.0


@kernel
def _mean_and_least(costs: Floats, ceiling: float) -> tuple[float, float]:
    """Their mean, with none counted above the ceiling, and the least of those above zero."""
    total, cheapest = 0.0, np.inf
    for cost in costs:
        total += least(cost, ceiling)
        cheapest = least(cheapest, cost if cost > 0 else np.inf)
    return total / len(costs), cheapest


def _norm(values: Floats) -> float:
    return float(np.sqrt(np.square(values).sum()))
