"""Fault models. Each one delays or loses some of the messages sent at one tick."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dapd_ray._arrays import Bools, Ints, kernel
from dapd_ray._draws import draw, tick_key, uniform

# Far below zero, so that a lost message stays lost whatever delay is added to it.
LOST = -(2**30)


@dataclass(frozen=True)
class Links:
    """One-way links. Those with the same id share every draw, as messages in a bundle do."""

    ids: Ints
    crosses_partition: Bools

    def __getitem__(self, chosen: Ints | Bools) -> "Links":
        return Links(self.ids[chosen], self.crosses_partition[chosen])


class Fault(ABC):
    def longest_delay(self, tick: int) -> int:
        """The most that this model adds to a delay, up to `tick`."""
        return 0

    @abstractmethod
    def apply(self, key: int, links: Links, tick: int, delay: Ints) -> None:
        """Add to `delay`, or set it to LOST. All randomness comes from `key`."""


@dataclass(frozen=True)
class _Delay(Fault):
    longest: int

    def longest_delay(self, tick: int) -> int:
        return self.longest


class FixedDelay(_Delay):
    def apply(self, key: int, links: Links, tick: int, delay: Ints) -> None:
        delay += self.longest


class UniformDelay(_Delay):
    def apply(self, key: int, links: Links, tick: int, delay: Ints) -> None:
        _add_uniform(key, links.ids, tick, self.longest, delay)


class HeavyTailedDelay(_Delay):
    """Pareto with index 1, cut off at the longest: P(delay ≥ d) = 1/(d + 1)."""

    def apply(self, key: int, links: Links, tick: int, delay: Ints) -> None:
        tail = 1 / (1 - uniform(key, links.ids, tick)) - 1
        delay += tail.clip(max=self.longest).astype(np.int32)


@dataclass(frozen=True)
class GrowingDelay(Fault):
    """Uniform from 0 to k^γ at tick k."""

    exponent: float

    def longest_delay(self, tick: int) -> int:
        return int(tick**self.exponent)

    def apply(self, key: int, links: Links, tick: int, delay: Ints) -> None:
        _add_uniform(key, links.ids, tick, self.longest_delay(tick), delay)


@dataclass(frozen=True)
class Reordering(_Delay):
    """Holds some messages back for so long that the next one overtakes them."""

    chance: float

    def apply(self, key: int, links: Links, tick: int, delay: Ints) -> None:
        delay[uniform(key, links.ids, tick) < self.chance] += self.longest


@dataclass(frozen=True)
class IndependentLoss(Fault):
    chance: float

    def apply(self, key: int, links: Links, tick: int, delay: Ints) -> None:
        _lose(key, links.ids, tick, self.chance, delay)


@dataclass(frozen=True)
class BurstyLoss(Fault):
    """Gilbert–Elliott: a link loses everything in its bad state and nothing in its good one."""

    share: float
    mean_length: float

    def apply(self, key: int, links: Links, tick: int, delay: Ints) -> None:
        renewal = 1 / (self.mean_length * (1 - self.share))
        _lose_in_bursts(key, links.ids, tick, renewal, self.share, delay)


@dataclass(frozen=True)
class IntermittentLinks(Fault):
    """Each link is up for one stretch of every window, at a phase of its own."""

    window: int
    uptime: float

    def apply(self, key: int, links: Links, tick: int, delay: Ints) -> None:
        phase = (uniform(key, links.ids, 0) * self.window).astype(np.int64)
        delay[(tick + phase) % self.window >= max(1, round(self.uptime * self.window))] = LOST


@dataclass(frozen=True)
class Partition(Fault):
    start: int
    end: int

    def apply(self, key: int, links: Links, tick: int, delay: Ints) -> None:
        if self.start <= tick < self.end:
            delay[links.crosses_partition] = LOST


@dataclass(frozen=True)
class ShortBuffer(Fault):
    """The paper's buffer of length τ has no slot for a value older than τ. Applied last."""

    length: int

    def apply(self, key: int, links: Links, tick: int, delay: Ints) -> None:
        delay[delay > self.length] = LOST


@kernel
def _add_uniform(key: int, ids: Ints, tick: int, longest: int, delay: Ints) -> None:
    now = tick_key(key, tick)
    for link in range(len(ids)):
        delay[link] += np.int32(draw(now, ids[link]) * (longest + 1))


@kernel
def _lose(key: int, ids: Ints, tick: int, chance: float, delay: Ints) -> None:
    now = tick_key(key, tick)
    for link in range(len(ids)):
        delay[link] = LOST if draw(now, ids[link]) < chance else delay[link]


@kernel
def _lose_in_bursts(
    key: int, ids: Ints, tick: int, renewal: float, share: float, delay: Ints
) -> None:
    # The two-state chain, without memory: at each tick the state is drawn afresh with chance
    # `renewal`, so the present state is the one drawn at the last renewal.
    for link in range(len(ids)):
        past, number = tick, 1.0
        while number >= renewal:
            number = draw(tick_key(key, past), ids[link])
            past -= 1
        if number < renewal * share:
            delay[link] = LOST
