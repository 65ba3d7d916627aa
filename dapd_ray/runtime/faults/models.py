"""Fault models. Each one delays or loses some of the messages sent at one tick."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from dapd_ray.runtime.faults.sites import LaneSites
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Array, Bools, Floats, Ints, kernel
from dapd_ray.support.numerics.draws import draw, stream, tick_key, uniform
from dapd_ray.support.user_code import running_user_code

# Far below zero, so that a lost message stays lost whatever delay is added to it.
LOST = -(2**30)


@dataclass(frozen=True)
class Links:
    """One-way links. Those with the same id share every draw, as messages in a bundle do."""

    ids: Ints
    crosses_partition: Bools
    # Only where each link is one lane's, and a fault model of the user's may ask.
    sites: LaneSites | None = None

    def __getitem__(self, chosen: Ints | Bools) -> "Links":
        return Links(self.ids[chosen], self.crosses_partition[chosen], self.sites)


@dataclass(slots=True)
class Messages:
    """The messages that some links send at one tick. Every array has an entry for each."""

    tick: int
    # A number for each one-way link, which is the same at every tick.
    link: Ints
    # Whether the link joins the two halves that `partition` would separate.
    crosses_partition: Bools
    # In ticks, so far. Add to it. It is negative for a message that is already lost.
    delay: Ints
    _key: int
    _sites: LaneSites | None = None

    @property
    def source(self) -> Array:
        """The name of the site that each link's lane leaves."""
        return self._known_sites().names_at(0, self.link)

    @property
    def target(self) -> Array:
        """The name of the site that each link's lane reaches."""
        return self._known_sites().names_at(1, self.link)

    def touches(self, site: str) -> Bools:
        """Whether each link's lane leaves or reaches this site."""
        return self._known_sites().touch(site, self.link)

    def random(self, tick: int | None = None, draw: int = 0) -> Floats:
        """A number in [0, 1) for each link, fixed by the seed, the link, `tick` and `draw`."""
        key = stream(self._key, str(draw)) if draw else self._key
        return uniform(key, self.link, self.tick if tick is None else int(tick))

    def lose(self, which: Bools) -> None:
        self.delay[which] = LOST

    def _known_sites(self) -> LaneSites:
        if self._sites is None:
            raise InputError(
                "a link has sites only with --fault-scope message, in a network that is not split. "
                "In the other scopes it carries the messages of many lanes"
            )
        return self._sites


class Fault(ABC):
    """Delays or loses messages. A subclass's constructor takes its parameters, as a dataclass does.

    It must keep no state, and take all chance from `Messages.random`: any actor may ask it.
    """

    # Whether a duplicate meets the same draws, as it would an outage, or makes its own way.
    is_outage: ClassVar[bool] = False

    def longest_delay(self, tick: int) -> int:
        """The most that this model adds to a delay, up to `tick`."""
        return 0

    @abstractmethod
    def apply(self, messages: Messages) -> None: ...


@dataclass(frozen=True)
class _Delay(Fault):
    longest: int

    def longest_delay(self, tick: int) -> int:
        return self.longest


class FixedDelay(_Delay):
    def apply(self, messages: Messages) -> None:
        messages.delay += self.longest


class UniformDelay(_Delay):
    def apply(self, messages: Messages) -> None:
        _add_uniform(messages._key, messages.link, messages.tick, self.longest, messages.delay)


class HeavyTailedDelay(_Delay):
    """Pareto with index 1, cut off at the longest: P(delay ≥ d) = 1/(d + 1)."""

    def apply(self, messages: Messages) -> None:
        tail = 1 / (1 - messages.random()) - 1
        messages.delay += tail.clip(max=self.longest).astype(np.int32)


@dataclass(frozen=True)
class GrowingDelay(Fault):
    """Uniform from 0 to k^γ at tick k."""

    exponent: float

    def longest_delay(self, tick: int) -> int:
        return int(tick**self.exponent)

    def apply(self, messages: Messages) -> None:
        _add_uniform(
            messages._key,
            messages.link,
            messages.tick,
            self.longest_delay(messages.tick),
            messages.delay,
        )


@dataclass(frozen=True)
class Reordering(_Delay):
    """Holds some messages back for so long that the next one overtakes them."""

    chance: float

    def apply(self, messages: Messages) -> None:
        messages.delay[messages.random() < self.chance] += self.longest


@dataclass(frozen=True)
class IndependentLoss(Fault):
    chance: float

    def apply(self, messages: Messages) -> None:
        _lose(messages._key, messages.link, messages.tick, self.chance, messages.delay)


@dataclass(frozen=True)
class BurstyLoss(Fault):
    """Gilbert–Elliott: a link loses everything in its bad state and nothing in its good one."""

    is_outage = True
    share: float
    mean_length: float

    def apply(self, messages: Messages) -> None:
        renewal = 1 / (self.mean_length * (1 - self.share))
        _lose_in_bursts(
            messages._key, messages.link, messages.tick, renewal, self.share, messages.delay
        )


@dataclass(frozen=True)
class IntermittentLinks(Fault):
    """Each link is up for one stretch of every window, at a phase of its own."""

    is_outage = True
    window: int
    uptime: float

    def apply(self, messages: Messages) -> None:
        phase = (messages.random(tick=0) * self.window).astype(np.int64)
        messages.lose(
            (messages.tick + phase) % self.window >= max(1, round(self.uptime * self.window))
        )


@dataclass(frozen=True)
class Partition(Fault):
    start: int
    end: int

    def apply(self, messages: Messages) -> None:
        if self.start <= messages.tick < self.end:
            messages.lose(messages.crosses_partition)


@dataclass(frozen=True)
class ShortBuffer(Fault):
    """The paper's buffer of length τ has no slot for a value older than τ. Applied last."""

    length: int

    def apply(self, messages: Messages) -> None:
        messages.lose(messages.delay > self.length)


@dataclass(frozen=True)
class Supervised(Fault):
    """The user's own model, held to the longest delay that it states."""

    model: Fault

    def longest_delay(self, tick: int) -> int:
        with running_user_code(f"{type(self.model).__name__}.longest_delay"):
            return max(int(self.model.longest_delay(tick)), 0)

    def apply(self, messages: Messages) -> None:
        before = messages.delay
        longest = self.longest_delay(messages.tick)
        own = replace(messages, delay=before.copy())
        with running_user_code(f"{type(self.model).__name__}.apply"):
            self.model.apply(own)
            after = np.broadcast_to(own.delay, before.shape)
            lost = (before < 0) | (after < 0)
            added = np.where(lost, 0, after - before)
            if (added % 1 != 0).any() or (added < 0).any() or (added > longest).any():
                raise ValueError(
                    f"it must add whole ticks, from 0 to longest_delay, which is {longest}"
                )
        before[:] = np.where(lost, LOST, after)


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
        past = tick
        number = 1.0
        while number >= renewal:
            number = draw(tick_key(key, past), ids[link])
            past -= 1
        if number < renewal * share:
            delay[link] = LOST
