"""Mirrors: a row that several regions use has one in each region but its owner's.

A mirror talks to the owner as a lane does. With h and Γ the sums of its own lanes' messages and
steps, G the step that it quotes, and (y, λ) the owner's last answer:

    mirror:   μ = (y + λ·G − h)/(Γ + G);   it takes x = h + μ·Γ, and sends (x − μ·G, G)
    owner:    adds that to its row's sums, prices the row at λ, and answers (x − μ·G + λ·G, λ)

G follows Γ. Only sums appear, so the lanes may have any coefficients. docs/methods.md has proofs.
"""

from typing import NamedTuple

import numpy as np

from dapd_ray.algorithms.block import BorderBox, LocalProblem
from dapd_ray.algorithms.dapd_dr import kernels
from dapd_ray.algorithms.dapd_dr.parameters import Parameters
from dapd_ray.support.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    columns,
    kernel,
    least,
    most,
    set_columns,
)

# The rows of what is known of each neighbour, in this block's ticks.
_ECHO, _SILENCE, _ROUND_TRIP = range(3)
# The rows of what is kept for each slot: the news in use, and the step that a mirror quotes.
_AMOUNT, _TERM, _QUOTED = range(3)
# A row that has had no news is held at its price by a step this many times its own.
_STIFF = 1e6


class RowSums(NamedTuple):
    """The rows as one way of working numbers them."""

    slot_node: Ints
    # At a price λ, a row gets totals[0] + λ·totals[1].
    totals: Floats
    # What the lanes at rest take from each row. For a mirror, these are its lower bounds.
    taken: Floats
    prices: Floats


class Mirrors:
    """A region's end of all its shared rows, whether it has their mirrors or owns them."""

    def __init__(self, local: LocalProblem, box: BorderBox, parameters: Parameters) -> None:
        assert local.shared
        self._box = box
        self._starts = local.shared.starts.astype(np.int64)
        self._is_mirror = local.shared.nodes >= local.shared.first_mirror
        self._unit_step = local.flow_scale / local.price_scale
        self._rules = (
            parameters.deaf_after,
            parameters.parted_after,
            parameters.border_filter,
            parameters.border_base,
        )
        self._kept = np.full((3, len(self._is_mirror)), np.nan)
        self._kept[_QUOTED] = self._unit_step
        self._neighbours = np.zeros((3, len(local.shared.peers)))
        self._ticks = 0
        self._quote = parameters.border_quote
        # The mean round trip, and whether a neighbour has just been heard after a long outage.
        self.round_trip = 0.0
        self.has_returned = False

    def price(
        self, slot_node: Ints, totals: Floats, bounds: tuple[Floats, Floats], prices: Floats
    ) -> None:
        """Price every row on its own, by its totals and the news, and write the messages."""
        rows = RowSums(slot_node, totals, bounds[0], prices)
        own = columns(totals, slot_node)
        self.add_news(rows, totals[1] * self._quote)
        kernels.price(totals, *bounds, prices)
        set_columns(totals, slot_node, own)
        self.answer(rows)

    def add_news(self, rows: RowSums, own_steps: Floats) -> None:
        """Add the neighbours' terms to the rows' totals. Mirrors quote `own_steps`."""
        box = self._box
        self._ticks += 1
        self.round_trip, self.has_returned = _listen(
            box.heard,
            box.said,
            self._starts,
            self._ticks,
            self._rules,
            self._neighbours,
            self._kept,
        )
        _add_news(
            *rows,
            own_steps,
            self._starts,
            self._is_mirror,
            self._neighbours[_SILENCE] < self._rules[0],
            self._unit_step,
            self._kept,
        )

    def answer(self, rows: RowSums) -> None:
        """Write the messages, given the new prices and the totals of this region's lanes alone."""
        _answer(*rows, self._starts, self._is_mirror, self._kept, self._box.said)


@kernel
def _listen(
    heard: Floats,
    said: Floats,
    starts: Ints,
    tick: int,
    rules: tuple[float, float, float],
    neighbours: Floats,
    kept: Floats,
) -> tuple[float, bool]:
    """A header holds its sender's tick, and the last of the receiver's that the sender has heard.

    Only a new echo shows that a link works both ways.
    """
    _, parted_after, filtering, base = rules
    has_returned = False
    trips = 0.0
    for peer in range(len(starts) - 1):
        header = starts[peer]
        echo = heard[1, header]
        said[0, header] = tick
        said[1, header] = heard[0, header]
        if echo > 0 and echo != neighbours[_ECHO, peer]:
            has_returned |= neighbours[_SILENCE, peer] > parted_after
            neighbours[_ECHO, peer] = echo
            neighbours[_SILENCE, peer] = 0
        else:
            neighbours[_SILENCE, peer] += 1
        age = least(most(tick - neighbours[_ECHO, peer], 0.0), 50.0)
        neighbours[_ROUND_TRIP, peer] += 0.05 * (age - neighbours[_ROUND_TRIP, peer])
        trips += neighbours[_ROUND_TRIP, peer] * (starts[peer + 1] - header)
        share = 1 / (1 + base + filtering * most(neighbours[_ROUND_TRIP, peer] - 2, 0.0))
        for row in (_AMOUNT, _TERM):
            for slot in range(header + 1, starts[peer + 1]):
                old = kept[row, slot]
                new = heard[row, slot]
                kept[row, slot] = new if np.isnan(old) else old + share * (new - old)
    return trips / starts[-1], has_returned


@kernel
def _add_news(
    slot_node: Ints,
    totals: Floats,
    taken: Floats,
    prices: Floats,
    own_steps: Floats,
    starts: Ints,
    is_mirror: Bools,
    is_heard: Bools,
    unit_step: float,
    kept: Floats,
) -> None:
    for peer in range(len(starts) - 1):
        for slot in range(starts[peer] + 1, starts[peer + 1]):
            node = slot_node[slot]
            # Lanes that adapt without feedback would loosen the mirror, and drive its price away.
            if is_mirror[slot] and is_heard[peer] and own_steps[node] > 0:
                kept[_QUOTED, slot] = own_steps[node]
            if np.isnan(kept[_AMOUNT, slot]):
                step = _STIFF * unit_step
                amount = -step * prices[node]
            elif is_mirror[slot]:
                step = kept[_QUOTED, slot]
                amount = -kept[_AMOUNT, slot] - step * kept[_TERM, slot]
            else:
                step = kept[_TERM, slot]
                amount = kept[_AMOUNT, slot]
            totals[0, node] += amount
            totals[1, node] += step


@kernel
def _answer(
    slot_node: Ints,
    totals: Floats,
    taken: Floats,
    prices: Floats,
    starts: Ints,
    is_mirror: Bools,
    kept: Floats,
    said: Floats,
) -> None:
    for peer in range(len(starts) - 1):
        for slot in range(starts[peer] + 1, starts[peer + 1]):
            node = slot_node[slot]
            price = np.float64(prices[node])
            if is_mirror[slot]:
                quoted = kept[_QUOTED, slot]
                said[0, slot] = totals[0, node] - taken[node] + price * (totals[1, node] - quoted)
                said[1, slot] = quoted
            else:
                said[0, slot] = kept[_AMOUNT, slot] + price * kept[_TERM, slot]
                said[1, slot] = price
