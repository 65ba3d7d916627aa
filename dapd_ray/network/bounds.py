"""Finite limits on every lane's flow, implied by the data.

Take an optimal plan with the least total flow, measured above the lanes' minimums, and split it
into paths and cycles. Each of them either cannot shrink, because it serves a demand or carries a
forced supply, or earns money, and so crosses a lane whose marginal cost is negative. That bounds
the flow on any lane, and conservation at each end of a lane tightens the bound.
"""

import numpy as np

from dapd_ray._arrays import Floats, Ints, kernel, least, sum_by, unsigned
from dapd_ray.network.lanes import Lanes
from dapd_ray.network.model import Network, net_inflow

_TIGHTENING_PASSES = 2


def implied_capacity(network: Network) -> Floats:
    """Capacities, all finite, that keep an optimal plan of any network that has one."""
    lanes, low, high = Lanes.of(network), network.min_inflow, network.max_inflow
    limit = lanes.own_limit()
    if network.minimum.any():
        shift = net_inflow(network, network.minimum)
        low, high = low - shift, high - shift
    room = limit - network.minimum
    needed, forced = low.clip(min=0), (-high).clip(min=0)
    profitable = _profitable_flow(lanes, room, low, high)
    all_needed, all_forced = (
        _in_same_commodity(network, needed),
        _in_same_commodity(network, forced),
    )
    most_kept = np.minimum(high, needed + all_forced + profitable).clip(min=0)
    most_shipped = np.minimum(-low, forced + all_needed + profitable).clip(min=0)
    ceiling = np.zeros(network.node_count) + all_needed + all_forced + profitable
    _tighten(
        unsigned(network.source), unsigned(network.target), ceiling, most_kept, most_shipped, room
    )
    room += network.minimum
    return np.minimum(room, limit, out=room)


def _in_same_commodity(network: Network, amounts: Floats) -> Floats | float:
    if products := network._commodities:
        return sum_by(products.of_node, amounts, len(products.names))[products.of_node]
    return float(amounts.sum())


def _profitable_flow(lanes: Lanes, room: Floats, low: Floats, high: Floats) -> float:
    """A bound on the total flow along paths and cycles that earn money."""
    slope = lanes.marginal_cost(lanes.minimum)
    earning = np.flatnonzero(slope < 0)
    total = np.minimum(room[earning], lanes[earning].saturation(-slope[earning])).sum()
    if np.isfinite(total):
        return float(total)
    # Some earning lane is unlimited. If the network has an optimum, each such path still meets a
    # limit elsewhere, or a rising cost that outgrows all that can be earned.
    limits = np.concatenate([np.minimum(room, lanes.saturation(-slope[earning].sum())), low, high])
    return float(np.abs(limits[np.isfinite(limits)]).sum())


@kernel
def _tighten(
    source: Ints,
    target: Ints,
    ceiling: Floats,
    most_kept: Floats,
    most_shipped: Floats,
    room: Floats,
) -> None:
    can_take, can_give = ceiling, ceiling
    for _ in range(_TIGHTENING_PASSES):
        next_take, next_give = most_kept.copy(), most_shipped.copy()
        for e in range(len(room)):
            room[e] = least(room[e], least(can_take[target[e]], can_give[source[e]]))
            next_take[source[e]] += room[e]
            next_give[target[e]] += room[e]
        can_take, can_give = next_take, next_give
    for e in range(len(room)):
        room[e] = least(room[e], least(can_take[target[e]], can_give[source[e]]))
