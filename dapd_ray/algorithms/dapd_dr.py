"""`dapd-dr`: the splitting's steps, made fast by three rules that each lane follows on its own.

Damping. At age k of a cold start, ε = 10/(k + 30) and η = 17/(k + 30). This does for a linear
program's oscillation what a restarted Halpern step does, but needs no agreement on when to restart.
Age is counted in round trips, which each lane reads off the staleness of its own inbox.

Caution. A lane that often goes s ticks without news relaxes by θ = 0.95/(1 + 0.8·s²/(1 + s)), and
less as it ages. A value held through a silence would otherwise feed back more than it carried.

Reweighing. Every few round trips a lane adapts its ρ, as `reweighing` says.

After a warm start or a change of data, a few prices must travel far on a small imbalance. The
lanes then start their weights afresh, and for a while are stiffer and reweigh more often.
"""

from typing import NamedTuple

import numpy as np

from dapd_ray._arrays import Floats, Ints, clip, kernel, least, most
from dapd_ray.algorithms import reweighing
from dapd_ray.algorithms.base import Inbox, Memory, Owner, Shard
from dapd_ray.algorithms.splitting import Splitting
from dapd_ray.network.lanes import Lanes
from dapd_ray.settings import Settings


class _Temper(NamedTuple):
    pull: float
    follow: float
    # Round trips between reweighings: at least so many, or this share of the age.
    period: float
    period_share: float
    weights: reweighing.Rule


_COLD = _Temper(10.0, 17.0, 12.0, 0.07, reweighing.Rule(3.4, 2.0, 2.6, 8.0))
_WARM = _Temper(13.0, 15.0, 3.0, 0.034, reweighing.Rule(1.5, 4.0, 1.2, 3.0))
# Every swing costs a triggered agent messages, so it is damped harder.
_TRIGGERED = _Temper(18.0, 26.0, 7.0, 0.07, _COLD.weights._replace(stiffness=1.3))
# The warm temper starts at the first age, and gives way at the second: the change was not small.
_WARM_AGE, _COOLING_AGE = 30, 200
_RELAXATION, _YOUTH = 0.95, 30
# Ageing stops here, so that a long-lived run still follows changes in its data.
_MATURE_AGE = 1000
_MOST_STALENESS = 200.0
_STALENESS_MEMORY, _SILENCE_MEMORY = 0.1, 0.08
_CAUTION, _CAUTION_PER_AGE = 0.8, 0.0016
# A long round trip holds many updates, whose mixing damps them. These are the shares by which the
# pull, the rate of ageing and that of reweighing then change.
_STALE_PULL, _STALE_AGEING, _STALE_HASTE = -0.2, 0.6, 1.3

# A lane's clocks, counted in round trips, and what it has seen of its links, in ticks.
_AGE, _UNTIL_REWEIGHING, _STALENESS, _LAST_NEWS, _SILENCE, _USUAL_SILENCE = range(6)


class DapdDr(Splitting):
    def __init__(self, shard: Shard, settings: Settings, direct: bool) -> None:
        super().__init__(shard, settings, direct)
        count = len(self.flows)
        self._span: Floats = shard.span.astype(shard.real, copy=False)
        self._recalled = reweighing.nothing_recalled(count, shard.real)
        self._clocks = np.zeros((6, count))
        # The fused lanes are never stale, so one set of clocks serves them all.
        self._fused_clocks = np.zeros((6, 1))
        self._clocks[_LAST_NEWS, self._fused :] = -1
        self._usual_temper = _TRIGGERED if settings.event_triggered else _COLD
        self._set_clocks(0, self._usual_temper)
        # Silence is no sign of trouble while a triggered sender may just have nothing to say.
        self._grace = settings.heartbeat if settings.event_triggered else 0
        self._due = np.zeros(count - self._fused + 1, np.int32)
        self._set_give(self._first_give())

    def step_inside(self) -> None:
        if not self._fused:
            return
        fresh, rates = np.zeros(1, np.int32), np.empty((3, 1))
        # Their news is from this very tick, and differs from the last.
        self._fused_clocks[_LAST_NEWS] = -1
        due = self._age((fresh, fresh), 0, self._fused_clocks, rates)
        self._fused_rates[:] = rates
        super().step_inside()
        if len(due):
            self._reweigh_fused()

    def step_lanes(self, inbox: Inbox) -> None:
        fused, count = self._fused, len(self.flows)
        if fused == count:
            return
        news = inbox.sent_at[fused:count], inbox.sent_at[count + fused : 2 * count]
        due = self._age(news, inbox.now, self._clocks, self._rates)
        self._reflect(inbox.values)
        if len(due):
            agents = self._agents(self._other_lanes, slice(fused, None))
            reweighing.reweigh_chosen(fused, due, agents, inbox.values[1])

    def start_from(self, flows: Floats, prices: Floats) -> None:
        self._set_clocks(_WARM_AGE, _WARM)
        self._set_give(self._first_give())
        super().start_from(flows, prices)
        reweighing.recall(self._recalled, self.flows, prices[self.shard.ends])

    def data_changed(self) -> None:
        super().data_changed()
        self._set_clocks(_WARM_AGE, _WARM)
        # Weights that suited the old optimum would hold the flows at it.
        reweighing.forget(self._first_give(), self.flows, self.up, self._anchor, self._recalled)
        self._recount()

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

    def _set_clocks(self, age: float, temper: _Temper) -> None:
        self._temper = temper
        for clocks in (self._clocks[:, self._fused :], self._fused_clocks):
            clocks[_AGE], clocks[_UNTIL_REWEIGHING] = age, temper.period

    def _age(self, news: tuple[Ints, Ints], now: int, clocks: Floats, rates: Floats) -> Ints:
        """Advance the last lanes' clocks, as many as have news. Returns who must reweigh."""
        if clocks[_AGE, -1] >= _COOLING_AGE:
            self._temper = self._usual_temper
        first = clocks.shape[1] - len(news[0])
        due = _age(*news, now, clocks, first, rates, self._due, self._grace, self._temper[:4])
        return self._due[:due]

    def _first_give(self) -> Floats:
        return reweighing.first_give(self._knobs(), self._span, self._data[1])

    def _knobs(self) -> tuple[float, ...]:
        return tuple(map(self.shard.real, (self.shard.price_scale, *self._temper.weights)))

    def _reweigh_fused(self) -> None:
        fused, port_node = self._fused, self.shard.port_node
        agents = self._agents(self._fused_lanes, slice(fused))
        reweighing.reweigh_fused(fused, agents, port_node, self.prices, self._totals)

    def _agents(self, lanes: Lanes, part: slice) -> reweighing.Agents:
        data = tuple(values[part] for values in self._data)
        if not lanes.plain:
            model = lanes.local_model(self.flows[part], self._span[part])
            data = model.cost, model.quadratic, model.minimum, model.capacity
        state = (self.flows, self.up, self._anchor, self._recalled)
        return reweighing.Agents(data, self._span, self._knobs(), *state)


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
    temper: tuple[float, ...],
) -> int:
    """Advance the clocks from lane `first` on, set θ, ε and η, and list who must reweigh."""
    age, until, staleness = (
        clocks[_AGE][first:],
        clocks[_UNTIL_REWEIGHING][first:],
        clocks[_STALENESS][first:],
    )
    pull_factor, follow_factor, period, period_share = temper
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
        wariness = usual_silence[e] ** 2 / (1 + usual_silence[e])
        relaxation[e] = _RELAXATION / (1 + wariness * (_CAUTION + age[e] * _CAUTION_PER_AGE))
    for e in range(len(age)):
        trip, pace = 1 / (1 + 2 * staleness[e]), 1 / (age[e] + _YOUTH)
        pull[e] = least(0.5, pull_factor * pace) * (1 + (1 - trip) * _STALE_PULL)
        follow[e] = least(0.5, follow_factor * pace) * trip
        age[e] = least(age[e] + trip * (1 + (1 - trip) * _STALE_AGEING), _MATURE_AGE)
        until[e] -= trip * (1 + (1 - trip) * _STALE_HASTE)
    count = 0
    for e in range(len(age)):
        if until[e] <= 0:
            until[e] = most(period, age[e] * period_share)
            due[count] = first + e
            count += 1
    return count
