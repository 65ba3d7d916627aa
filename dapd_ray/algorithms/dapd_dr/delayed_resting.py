"""Resting on links that delay and lose bundles.

A lane at rest says (w = its flow, γ = 0), which a bundle carries by leaving it out. Every bundle is
still whole state, so a lost one delays a wake-up and never hides it. A review takes a round trip:
the lanes' regrets go up in every bundle, until one comes down with their nodes' best offers. No
node settles, since it would have to know at once that its other lanes rest.
"""

from typing import NamedTuple

import numpy as np

from dapd_ray.algorithms.dapd_dr.kernels import Heard
from dapd_ray.algorithms.dapd_dr.resting import Resting
from dapd_ray.support.numerics.arrays import Floats, Ints, sum_by


class Answer(NamedTuple):
    """A bundle on its way down, and which bundle up it answers."""

    heard: Heard
    number: int
    # The lanes that were awake then; None for all.
    lanes: Ints | None


class DelayedResting(Resting):
    # The net inflow over the lanes at rest.
    inflow: Floats | float = 0.0
    # The first bundle up that carries a review's regrets, and the lanes that it will keep awake.
    _under_review: tuple[int, Ints] | None = None

    @property
    def lanes(self) -> Ints | None:
        return None if self.working is self._everyone else self._lanes

    def begin_review(self, heard_prices: Floats, bundle: int) -> None:
        if not self._under_review and (decision := self._decide(heard_prices)):
            self._under_review = bundle, decision[0]

    def end_review(self, answer: Answer) -> None:
        if not self._under_review or answer.number < self._under_review[0]:
            return
        everyone = self._everyone
        lanes = self._under_review[1]
        self._under_review = None
        self.show(whole_state=True)
        if len(lanes) == everyone.count:
            self._wake_all(answer.heard.prices)
            self.inflow = 0.0
            return
        flows, minimum, capacity = (
            values[: everyone.count] for values in (everyone.state.flows, *everyone.data[2:])
        )
        # A lane may have left its limit in the meantime.
        awake = (minimum < flows) & (flows < capacity)
        awake[lanes] = True
        self._keep_awake(np.flatnonzero(awake).astype(np.uint32), answer.heard.prices)
        held = np.flatnonzero(~awake & (flows != 0))
        nodes = len(everyone.prices) + 1
        arriving, leaving = (sum_by(end[held], flows[held], nodes) for end in everyone.ends)
        self.inflow = arriving - leaving

    def as_heard_now(self, answer: Answer) -> Answer:
        """The answer for the lanes that are awake now, though others were when it was asked for."""
        if answer.lanes is self.lanes:
            return answer
        everyone = self._everyone
        prices, w, step = answer.heard
        count = everyone.count
        stride = len(everyone.state.flows)
        place = np.arange(count, dtype=np.int32)
        if answer.lanes is not None:
            place[:] = -1
            stride = len(answer.lanes)
            place[answer.lanes] = np.arange(stride)
        place = place if self.lanes is None else place[self.lanes]
        flows = self.working.state.flows
        known = np.flatnonzero(place >= 0)
        heard = Heard(prices, np.tile(flows, 2), np.zeros_like(flows))
        heard.step[known] = step[place[known]]
        heard.w[known] = w[place[known]]
        heard.w[len(flows) + known] = w[stride + place[known]]
        return Answer(heard, answer.number, self.lanes)
