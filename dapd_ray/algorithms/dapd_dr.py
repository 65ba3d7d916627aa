"""`dapd-dr`: the splitting's steps, made fast by two rules that each lane follows on its own.

Damping. At age k, ε = 12/(k + 30) and η = 20/(k + 30). This does for the oscillation of a
linear program what a restarted Halpern step does, but needs no agreement on when to restart.
Age is counted in round trips, which a block reads off the staleness of its own inbox.

Reweighing. Every few round trips a lane moves its ρ, by a factor of two at most, towards

    base · clip((|reduced cost| + motion) / (base·(distance to a limit) + motion), 0.2, 30)
    base = 3 · boost · max(mean cost, |its prices|) / span

where `motion` is how far its flow and prices moved since last time. A lane that is firmly at a
limit turns stiff and drops out of its nodes' pricing. One that is firmly inside turns soft and
passes prices on. `boost` grows while the lane's prices creep one way with its flow at rest.
"""

import numpy as np

from dapd_ray._arrays import Floats, Ints, kernel
from dapd_ray.algorithms.base import Memory, Owner, Shard
from dapd_ray.algorithms.splitting import Splitting
from dapd_ray.settings import Settings

_RELAXATION = 0.9
_PULL, _FOLLOW, _YOUTH = 12.0, 20.0, 30
# Ageing stops here, so that a long-lived run still follows changes in its data.
_MATURE_AGE = 1000
_WARM_AGE = 60
_MOST_STALENESS = 25.0
_SHORTEST_PERIOD, _PERIOD_SHARE = 8.0, 0.07
_BASE = 3.0
_SOFTEST, _STIFFEST = 0.2, 30.0
_PER_QUADRATIC = 12.0
_LARGEST_CHANGE = 2.0
_BOOST_GROWTH, _BOOST_DECAY, _MOST_BOOST = 1.5, 0.8, 1000.0
# Prices grow without end on an infeasible network; ρ must not follow them to overflow.
_HIGHEST_PRICE = 1e9

# What a lane remembers from its last reweighing.
_FLOW, _TARGET_PRICE, _SOURCE_PRICE, _CREEP, _BOOST = range(5)


class DapdDr(Splitting):
    def __init__(self, shard: Shard, settings: Settings, direct: bool) -> None:
        super().__init__(shard, settings, direct)
        self._recalled = np.zeros((5, len(self.flows)))
        self._recalled[_BOOST] = 1
        self._clocks = np.array([[0.0], [_SHORTEST_PERIOD], [0.0]])
        base = _BASE * shard.price_scale / shard.span
        self._set_give(1 / np.maximum(base, _PER_QUADRATIC / 4 * shard.lanes.quadratic))

    def step_lanes(self, inbox: Floats) -> None:
        age, until_reweighing, staleness = self._clocks[:, 0].tolist()
        staleness += 0.1 * (min(self.staleness, _MOST_STALENESS) - staleness)
        trip = 1 / (1 + 2 * staleness)
        pace = 1 / (age + _YOUTH)
        self._reflect(inbox, _RELAXATION, min(0.5, _PULL * pace), min(0.5, _FOLLOW * pace) * trip)
        until_reweighing -= trip
        if until_reweighing <= 0:
            self._reweigh(inbox[1], _LARGEST_CHANGE)
            until_reweighing = max(_SHORTEST_PERIOD, age * _PERIOD_SHARE)
        self._clocks[:, 0] = min(age + trip, _MATURE_AGE), until_reweighing, staleness

    def start_from(self, flows: Floats, prices: Floats) -> None:
        port_prices = self._adopt(flows, prices)
        self._recalled[_FLOW] = self.flows
        self._recalled[_TARGET_PRICE : _SOURCE_PRICE + 1] = prices[self.shard.ends]
        self._reweigh(port_prices, _LARGEST_CHANGE)
        self._clocks[0] = _WARM_AGE
        super().start_from(flows, prices)

    def data_changed(self) -> None:
        self._clocks[:2, 0] = _WARM_AGE, 1

    def memory(self) -> Memory:
        return super().memory() | {
            "recalled": (Owner.LANE, self._recalled),
            "clocks": (Owner.BLOCK, self._clocks),
        }

    def _reweigh(self, heard_prices: Floats, largest_change: float) -> None:
        shard = self.shard
        lanes = shard.lanes.local_model(self.flows, shard.span)
        _reweigh(
            self._fused,
            (lanes.cost, lanes.quadratic, lanes.minimum, lanes.capacity),
            shard.span,
            shard.price_scale,
            shard.port_node,
            self.prices,
            heard_prices,
            largest_change,
            self.flows,
            self._recalled,
            self.up,
            self._anchor,
        )
        self.restored()


@kernel
def _reweigh(
    fused: int,
    lanes: tuple[Floats, Floats, Floats, Floats],
    span: Floats,
    price_scale: float,
    port_node: Ints,
    prices: Floats,
    heard_prices: Floats,
    largest_change: float,
    flows: Floats,
    recalled: Floats,
    up: Floats,
    anchor: Floats,
) -> None:
    cost, quadratic, minimum, capacity = lanes
    count = len(flows)
    for e in range(count):
        flow, give, other = flows[e], up[1, e], count + e
        at_target = prices[port_node[e]] if e < fused else heard_prices[e]
        at_source = prices[port_node[other]] if e < fused else heard_prices[other]
        moved = abs(flow - recalled[_FLOW, e])
        target_rise = at_target - recalled[_TARGET_PRICE, e]
        source_rise = at_source - recalled[_SOURCE_PRICE, e]

        creep, last_creep = target_rise + source_rise, recalled[_CREEP, e]
        steady = (creep * last_creep > 0) & (abs(creep) > 0.7 * abs(last_creep))
        creeping = steady & (abs(creep) * give > 4 * moved)
        boost = recalled[_BOOST, e] * (_BOOST_GROWTH if creeping else _BOOST_DECAY)
        boost = min(max(boost, 1.0), _MOST_BOOST)

        level = min(max(abs(at_target), abs(at_source), price_scale), _HIGHEST_PRICE * price_scale)
        base = _BASE * boost * level / span[e]
        distance = max(0.0, min(flow - minimum[e], capacity[e] - flow))
        reduced_cost = abs(cost[e] + quadratic[e] * flow - at_target + at_source)
        motion = moved * base + abs(target_rise) + abs(source_rise) + 1e-12 * price_scale
        firmness = ((reduced_cost if distance == 0 else 0.0) + motion) / (distance * base + motion)
        wanted = max(base * min(max(firmness, _SOFTEST), _STIFFEST), _PER_QUADRATIC * quadratic[e])
        change = min(max(1 / (wanted * give), 1 / largest_change), largest_change)

        # Scaled about the flow, each wave keeps the flow and the price that it stands for.
        up[1, e] = up[1, other] = give * change
        up[0, e] = flow + (up[0, e] - flow) * change
        up[0, other] = flow + (up[0, other] - flow) * change
        anchor[0, e] = flow + (anchor[0, e] - flow) * change
        anchor[1, e] = flow + (anchor[1, e] - flow) * change
        recalled[_FLOW, e], recalled[_CREEP, e], recalled[_BOOST, e] = flow, creep, boost
        recalled[_TARGET_PRICE, e], recalled[_SOURCE_PRICE, e] = at_target, at_source
