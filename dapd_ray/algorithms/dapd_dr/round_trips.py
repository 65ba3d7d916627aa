"""Fused lanes on links that delay and lose bundles.

Each side answers each bundle once, and repeats its own in every tick until that is answered. A
delay or a loss is then only a wait, and the work follows the round trips and not the ticks. This is
between a block's own lanes and nodes alone: no block waits for another.
"""

from dapd_ray.algorithms.block import DelayLine


class RoundTrips:
    def __init__(self, up: DelayLine, down: DelayLine) -> None:
        self._up = up
        self._down = down
        # The numbers of the lanes' newest bundle, and of the last that the nodes have answered.
        self._asked = 0
        self._answered = 0
        # The bundles up to this one carry a review, and no new flows.
        self._last_of_review = 0

    def lanes_have_news(self) -> bool:
        """Call it once in each tick, and `send_up` after any sweep."""
        is_answered = self._down.newest() == self._asked
        self._asked += is_answered
        return is_answered and self._asked > self._last_of_review

    def send_up(self) -> None:
        self._up.send(self._asked)

    def nodes_have_news(self) -> bool:
        """The same for the nodes. It also sends their bundle."""
        before = self._answered
        self._answered = self._up.newest()
        self._down.send(self._answered)
        return self._answered > max(before, self._last_of_review)

    def spend(self, trips: int) -> None:
        self._last_of_review = self._answered + trips
