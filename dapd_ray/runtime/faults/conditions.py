"""All the faults that the settings ask for, combined."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dapd_ray.runtime.faults import models
from dapd_ray.runtime.faults.models import LOST, Fault, Links, Messages
from dapd_ray.runtime.faults.trace import trace_of
from dapd_ray.runtime.faults.traffic import Traffic
from dapd_ray.support.numerics.arrays import Bools, Ints
from dapd_ray.support.numerics.draws import stream, uniform
from dapd_ray.support.settings import Settings, plugin_of
from dapd_ray.support.user_code import Plugin

_SAMPLED_TICKS = 200
_LONGEST_USUAL_WAIT = 20.0
_DELAY_MODELS: dict[str, Callable[[int], Fault]] = {
    "uniform": models.UniformDelay,
    "fixed": models.FixedDelay,
    "heavy-tailed": models.HeavyTailedDelay,
}


def own_fault(settings: Settings) -> Plugin | None:
    return plugin_of(settings, "fault", Fault) if settings.fault else None


def _link_faults(settings: Settings) -> list[Fault]:
    chosen: list[Fault] = []
    if settings.max_delay:
        chosen.append(_DELAY_MODELS[settings.delay_model](settings.max_delay))
    if settings.delay_growth:
        chosen.append(models.GrowingDelay(settings.delay_growth))
    if trace := trace_of(settings):
        chosen.append(trace)
    if settings.reorder:
        chosen.append(models.Reordering(settings.max_delay + 2, settings.reorder))
    if settings.loss:
        chosen.append(models.IndependentLoss(settings.loss))
    if settings.burst_loss:
        chosen.append(models.BurstyLoss(settings.burst_loss, settings.burst_length))
    if settings.link_window > 1:
        chosen.append(models.IntermittentLinks(settings.link_window, settings.link_uptime))
    chosen += [models.Partition(*window) for window in settings.partition_windows()]
    if own := own_fault(settings):
        chosen.append(models.Supervised(own.instance))
    if settings.buffer is not None:
        chosen.append(models.ShortBuffer(settings.buffer))
    return chosen


class Attempt(NamedTuple):
    """The messages that are sent, or sent again, at one tick of a wait at a barrier."""

    tick: int
    # Their places among the links.
    senders: Ints
    delay: Ints
    # The longest wait of those that need no further attempt.
    waited: int


class Conditions:
    """Decides the fate of each message, and which agents sleep."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._models = _link_faults(settings)
        names = [type(model).__name__ for model in self._models]
        self._keys = [stream(settings.seed, name) for name in names]
        self._duplicate_keys = [
            key if getattr(model, "model", model).is_outage else stream(key, "duplicate")
            for model, key in zip(self._models, self._keys, strict=True)
        ]
        self._duplication = stream(settings.seed, "duplication")
        self._sleep = stream(settings.seed, "sleep")
        self._slow = stream(settings.seed, "stragglers")
        self.links_fail = bool(self._models or settings.duplicate)
        self.agents_sleep = bool(settings.sleep or settings.stragglers)

    def longest_delay(self, tick: int) -> int:
        return sum(model.longest_delay(tick) for model in self._models)

    def delays(self, links: Links, tick: int) -> list[Ints]:
        """The delay of each message sent at `tick`, then of its duplicate. Negative is lost."""
        copies = [self._delay(self._keys, links, tick)]
        if self._settings.duplicate:
            copies.append(self._delay(self._duplicate_keys, links, tick))
            copies[1][uniform(self._duplication, links.ids, tick) >= self._settings.duplicate] = (
                LOST
            )
        return copies

    def asleep(self, agents: Ints, tick: int) -> Bools:
        settings = self._settings
        asleep = uniform(self._sleep, agents, tick) < settings.sleep
        if settings.stragglers:
            slow = uniform(self._slow, agents, 0) < settings.stragglers
            asleep |= slow & ((tick + agents.astype(np.int64)) % settings.straggler_slowdown != 0)
        return asleep

    def wait_for_agents(self, agents: Ints, tick: int) -> int:
        """Ticks until every one of these agents has been awake."""
        waited = 0
        while tick + waited < self._settings.max_ticks:
            agents = agents[self.asleep(agents, tick + waited)]
            if not len(agents):
                break
            waited += 1
        return waited

    def first_arrivals(self, links: Links, tick: int) -> Ints:
        """The delay of each message's quickest copy. It is negative if every copy is lost."""
        first, *duplicates = self.delays(links, tick)
        for other in duplicates:
            first = np.where((first < 0) | ((other >= 0) & (other < first)), other, first)
        return first

    def ticks_a_sweep(self) -> float:
        """About how long fused lanes wait for an answer, by a sample of the faults built in."""
        if not self.links_fail or self._settings.scope != "bundle" or self._settings.fault:
            return 1.0
        link = Links(np.zeros(1, np.uint32), np.zeros(1, bool))
        ticks = np.arange(_SAMPLED_TICKS)
        delays = np.concatenate([self.first_arrivals(link, tick) for tick in range(_SAMPLED_TICKS)])
        arrivals = np.where(delays < 0, _SAMPLED_TICKS, ticks + delays)
        first = np.minimum.accumulate(arrivals[::-1])[::-1]
        return min(1 + 2 * float((first - ticks).mean()), _LONGEST_USUAL_WAIT)

    def attempts(self, links: Links, tick: int) -> Iterator[Attempt]:
        """Each sender repeats its message until it has arrived, or the run ends.

        Acknowledgements are instant, free and never lost, which favours the barrier methods.
        """
        timeout = self._settings.resend_after or self.longest_delay(tick) + 1
        # A timeout in step with the links' cycle would meet the same outage for ever.
        while math.gcd(timeout, self._settings.link_window) > 1:
            timeout += 1
        senders = np.arange(len(links.ids))
        arrival = np.full(len(senders), max(0, self._settings.max_ticks - tick))
        elapsed = 0
        while len(senders):
            delay = self.first_arrivals(links, tick + elapsed)
            arrival = np.where(delay < 0, arrival, np.minimum(arrival, elapsed + delay))
            late = arrival >= elapsed + timeout
            yield Attempt(tick + elapsed, senders, delay, int(arrival.max(initial=0, where=~late)))
            elapsed += timeout
            links = links[late]
            senders = senders[late]
            arrival = arrival[late]

    def wait_for_messages(self, links: Links, tick: int, size: int, traffic: Traffic) -> int:
        """Ticks until every link has delivered."""
        waited = 0
        for attempt in self.attempts(links, tick):
            traffic.count(len(attempt.senders), int((attempt.delay < 0).sum()), size)
            waited = max(waited, attempt.waited)
        return waited

    def _delay(self, keys: list[int], links: Links, tick: int) -> Ints:
        delay = np.zeros(len(links.ids), np.int32)
        for model, key in zip(self._models, keys, strict=True):
            model.apply(Messages(tick, links.ids, links.crosses_partition, delay, key, links.sites))
        return delay
