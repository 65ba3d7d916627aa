"""`dapd-dr`: the splitting's steps, made fast by three rules that each lane follows on its own.

Damping. At age k, ε = 12/(k + 30) and η = 20/(k + 30). This does for the oscillation of a
linear program what a restarted Halpern step does, but needs no agreement on when to restart.
Age is counted in round trips, which each lane reads off the staleness of its own inbox.

Caution. A lane that often goes s ticks without news relaxes by θ = 0.9/(1 + 0.8·s), and less as
it ages. A value that is held through a silence would otherwise feed back more than it carried.

Reweighing. Every few round trips a lane moves its ρ, by a factor of two at most, towards

    base · clip((|reduced cost| + motion) / (base·(distance to a limit) + motion), 0.2, 30)
    base = 3 · boost · max(mean cost, |its prices|) / span

but no less than 4·boost·quadratic. `motion` is how far its flow and prices moved since last time.
A lane that is firmly at a limit turns stiff and drops out of its nodes' pricing. One that is
firmly inside turns soft and passes prices on. `boost` grows while the lane's prices creep one way
with its flow at rest.
"""

import numpy as np

from dapd_ray._arrays import Floats, Ints, clip, kernel, least, most
from dapd_ray.algorithms.base import Inbox, Memory, Owner, Shard
from dapd_ray.algorithms.splitting import Splitting
from dapd_ray.settings import Settings

_RELAXATION = 0.9
_PULL, _FOLLOW, _YOUTH = 12.0, 20.0, 30
# Ageing stops here, so that a long-lived run still follows changes in its data.
_MATURE_AGE = 1000
_WARM_AGE = 20
_MOST_STALENESS = 200.0
_STALENESS_MEMORY, _SILENCE_MEMORY = 0.1, 0.08
_CAUTION, _CAUTION_PER_AGE = 0.8, 0.0016
_SHORTEST_PERIOD, _PERIOD_SHARE = 8.0, 0.07
_BASE = 3.0
_SOFTEST, _STIFFEST = 0.2, 30.0
_PER_QUADRATIC = 4.0
_LARGEST_CHANGE = 2.0
_BOOST_GROWTH, _BOOST_DECAY, _MOST_BOOST = 1.5, 0.8, 1000.0
# Prices grow without end on an infeasible network; ρ must not follow them to overflow.
_HIGHEST_PRICE = 1e9

# What a lane remembers from its last reweighing.
_FLOW, _TARGET_PRICE, _SOURCE_PRICE, _CREEP, _BOOST = range(5)


# A lane's clocks, counted in round trips, and what it has seen of its links, in ticks.
_AGE, _UNTIL_REWEIGHING, _STALENESS, _LAST_NEWS, _SILENCE, _USUAL_SILENCE = range(6)


class DapdDr(Splitting):
    def __init__(self, shard: Shard, settings: Settings, direct: bool) -> None:
        super().__init__(shard, settings, direct)
        count = len(self.flows)
        self._recalled = np.zeros((5, count))
        self._recalled[_BOOST] = 1
        self._clocks = np.zeros((6, count))
        # The fused lanes are never stale, so one set of clocks serves them all.
        self._fused_clocks = np.zeros((6, 1))
        self._set_clocks(0, _SHORTEST_PERIOD)
        # Silence is no sign of trouble while a triggered sender may just have nothing to say.
        self._grace = settings.heartbeat if settings.event_triggered else 0
        self._due = np.zeros(count - self._fused + 1, np.int32)
        base = _BASE * shard.price_scale / shard.span
        self._set_give(1 / np.maximum(base, _PER_QUADRATIC * shard.lanes.quadratic))

    def step_lanes(self, inbox: Inbox) -> None:
        fused, count, now = self._fused, len(self.flows), inbox.now
        at_target, at_source = inbox.sent_at[fused:count], inbox.sent_at[count + fused : 2 * count]
        due = _age(
            at_target, at_source, now, self._clocks, fused, self._rates, self._due, self._grace
        )
        fused_are_due = False
        if fused:
            fresh, rates = np.full(1, now, np.int32), np.empty((3, 1))
            fused_are_due = bool(
                _age(fresh, fresh, now, self._fused_clocks, 0, rates, self._due[-1:], 0)
            )
            self._fused_rates[:] = rates
        self._reflect(inbox.values)
        if due:
            self._reweigh(self._due[:due], inbox.values[1])
        if fused_are_due:
            self._reweigh(self._due[:0], inbox.values[1], fused)
            self._recount()

    def start_from(self, flows: Floats, prices: Floats) -> None:
        super().start_from(flows, prices)
        self._recalled[_FLOW] = self.flows
        self._recalled[_TARGET_PRICE : _SOURCE_PRICE + 1] = prices[self.shard.ends]
        self.data_changed()

    def data_changed(self) -> None:
        self._set_clocks(_WARM_AGE, _SHORTEST_PERIOD)

    def memory(self) -> Memory:
        self._clocks[:, : self._fused] = self._fused_clocks
        return super().memory() | {
            "recalled": (Owner.LANE, self._recalled),
            "clocks": (Owner.LANE, self._clocks),
        }

    def restored(self) -> None:
        if self._fused:
            self._fused_clocks[:] = self._clocks[:, :1]
        super().restored()

    def _set_clocks(self, age: float, until_reweighing: float) -> None:
        for clocks in (self._clocks[:, self._fused :], self._fused_clocks):
            clocks[_AGE], clocks[_UNTIL_REWEIGHING] = age, until_reweighing

    def _reweigh(self, chosen: Ints, heard_prices: Floats, fused: int = 0) -> None:
        """Reweigh the first `fused` lanes, and the chosen ones."""
        shard = self.shard
        lanes = shard.lanes.local_model(self.flows, shard.span)
        _reweigh(
            fused,
            chosen,
            (lanes.cost, lanes.quadratic, lanes.minimum, lanes.capacity),
            shard.span,
            shard.price_scale,
            shard.port_node,
            self.prices,
            heard_prices,
            self.flows,
            self._recalled,
            self.up,
            self._anchor,
        )


@kernel
def _age(
    at_target: Ints,
    at_source: Ints,
    now: int,
    clocks: Floats,
    first: int,
    rates: Floats,
    due: Ints,
    grace: int,
) -> int:
    """Advance the clocks from lane `first` on, set θ, ε and η, and list who must reweigh."""
    age, until, staleness = (
        clocks[_AGE][first:],
        clocks[_UNTIL_REWEIGHING][first:],
        clocks[_STALENESS][first:],
    )
    relaxation, pull, follow = rates[0], rates[1], rates[2]
    last_news, silence, usual_silence = (
        clocks[_LAST_NEWS][first:],
        clocks[_SILENCE][first:],
        clocks[_USUAL_SILENCE][first:],
    )
    for e in range(len(age)):
        news = least(least(at_target[e], at_source[e]), now)
        silence[e] = silence[e] + 1 if news == last_news[e] else 0.0
        last_news[e] = news
    for e in range(len(age)):
        ages = most(now - at_target[e], 0), most(now - at_source[e], 0)
        seen = least(ages[0], ages[1]) if grace else 0.5 * (ages[0] + ages[1])
        telling = (grace == 0) | (silence[e] == 0)
        staleness[e] += telling * _STALENESS_MEMORY * (least(seen, _MOST_STALENESS) - staleness[e])
        usual_silence[e] += _SILENCE_MEMORY * (
            clip(silence[e] - grace, 0.0, _MOST_STALENESS) - usual_silence[e]
        )
    for e in range(len(age)):
        relaxation[e] = _RELAXATION / (
            1 + usual_silence[e] * (_CAUTION + age[e] * _CAUTION_PER_AGE)
        )
    for e in range(len(age)):
        trip, pace = 1 / (1 + 2 * staleness[e]), 1 / (age[e] + _YOUTH)
        pull[e], follow[e] = least(0.5, _PULL * pace), least(0.5, _FOLLOW * pace) * trip
        age[e] = least(age[e] + trip, _MATURE_AGE)
        until[e] -= trip
    count = 0
    for e in range(len(age)):
        if until[e] <= 0:
            until[e] = most(_SHORTEST_PERIOD, age[e] * _PERIOD_SHARE)
            due[count] = first + e
            count += 1
    return count


@kernel
def _reweigh(
    fused: int,
    chosen: Ints,
    lanes: tuple[Floats, Floats, Floats, Floats],
    span: Floats,
    price_scale: float,
    port_node: Ints,
    prices: Floats,
    heard_prices: Floats,
    flows: Floats,
    recalled: Floats,
    up: Floats,
    anchor: Floats,
) -> None:
    cost, quadratic, minimum, capacity = lanes
    count = len(flows)
    for index in range(fused + len(chosen)):
        # Unsigned, so that no index is tested for being negative.
        e = np.uint64(index if index < fused else chosen[index - fused])
        flow, give, other = flows[e], up[1, e], np.uint64(count) + e
        at_target = prices[port_node[e]] if index < fused else heard_prices[e]
        at_source = prices[port_node[other]] if index < fused else heard_prices[other]
        moved = abs(flow - recalled[_FLOW, e])
        target_rise = at_target - recalled[_TARGET_PRICE, e]
        source_rise = at_source - recalled[_SOURCE_PRICE, e]

        creep, last_creep = target_rise + source_rise, recalled[_CREEP, e]
        steady = (creep * last_creep > 0) & (abs(creep) > 0.7 * abs(last_creep))
        creeping = steady & (abs(creep) * give > 4 * moved)
        # Arithmetic on truth values, here and below: branches would be mispredicted.
        boost = recalled[_BOOST, e] * (_BOOST_DECAY + creeping * (_BOOST_GROWTH - _BOOST_DECAY))
        boost = clip(boost, 1.0, _MOST_BOOST)

        level = clip(
            most(abs(at_target), abs(at_source)), price_scale, _HIGHEST_PRICE * price_scale
        )
        base = _BASE * boost * level / span[e]
        distance = most(0.0, least(flow - minimum[e], capacity[e] - flow))
        reduced_cost = abs(cost[e] + quadratic[e] * flow - at_target + at_source)
        motion = moved * base + abs(target_rise) + abs(source_rise) + 1e-12 * price_scale
        firmness = (reduced_cost * (distance == 0) + motion) / (distance * base + motion)
        wanted = most(
            base * clip(firmness, _SOFTEST, _STIFFEST), _PER_QUADRATIC * boost * quadratic[e]
        )
        change = clip(1 / (wanted * give), 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)

        # Scaled about the flow, each wave keeps the flow and the price that it stands for.
        up[1, e] = up[1, other] = give * change
        up[0, e] = flow + (up[0, e] - flow) * change
        up[0, other] = flow + (up[0, other] - flow) * change
        anchor[0, e] = flow + (anchor[0, e] - flow) * change
        anchor[1, e] = flow + (anchor[1, e] - flow) * change
        recalled[_FLOW, e], recalled[_CREEP, e], recalled[_BOOST, e] = flow, creep, boost
        recalled[_TARGET_PRICE, e], recalled[_SOURCE_PRICE, e] = at_target, at_source
