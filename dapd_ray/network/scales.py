"""A network's own units of flow and price. Steps and tolerances are stated in them."""

from dataclasses import dataclass

import numpy as np

from dapd_ray._arrays import Floats, Ints, kernel, least, summing, unsigned
from dapd_ray.network.bounds import implied_capacity
from dapd_ray.network.lanes import Lanes
from dapd_ray.network.model import Network

_SAMPLE = 20_000
# A cost this many times that of a typical node's cheapest route means "never use this lane".
_PROHIBITIVE = 1000
# A few lanes that are this many times as dear as the median must not set the unit of price either.
_OUTLIER = 20
_FIXED_LANE_SPAN = 1e-3


@dataclass(frozen=True)
class Scales:
    implied_capacity: Floats
    span: Floats
    price: float
    # The denominator of the violation.
    demand: float

    @staticmethod
    def of(network: Network) -> "Scales":
        capacity = implied_capacity(network)
        span = capacity - network.minimum
        typical_span = _median_above_zero(span)
        span[span <= 0] = _FIXED_LANE_SPAN * typical_span
        demand = _norm(network.min_inflow.clip(min=0)) or _norm(network.max_inflow.clip(max=0))
        return Scales(capacity, span, _unit_of_price(network, span), demand or typical_span)


def _unit_of_price(network: Network, span: Floats) -> float:
    """The mean cost of a unit on an ordinary lane."""
    costs = Lanes.of(network).typical_unit_cost(span)
    cheapest = _cheapest_inbound(unsigned(network.target), costs, network.node_count)
    limit = _PROHIBITIVE * _median_above_zero(cheapest[cheapest < np.inf])
    ordinary = costs if costs.max() <= limit else costs[costs <= limit]
    return _capped_mean(ordinary, _OUTLIER * _median_above_zero(ordinary)) or 1.0


def _median_above_zero(values: Floats) -> float:
    """That of an even sample; 1 if there is nothing to measure, as then any unit serves."""
    for sample in (values[:: len(values) // _SAMPLE + 1], values):
        if (sample > 0).any():
            return float(np.median(sample[sample > 0]))
    return 1.0


@kernel
def _cheapest_inbound(target: Ints, costs: Floats, nodes: int) -> Floats:
    """The least cost above zero into each node."""
    cheapest = np.full(nodes, np.inf)
    for e in range(len(costs)):
        cheapest[target[e]] = least(cheapest[target[e]], costs[e] if costs[e] > 0 else np.inf)
    return cheapest


@summing
def _capped_mean(costs: Floats, ceiling: float) -> float:
    total = 0.0
    for e in range(len(costs)):
        total += least(costs[e], ceiling)
    return total / len(costs)


def _norm(values: Floats) -> float:
    return float(np.sqrt(np.square(values).sum()))
