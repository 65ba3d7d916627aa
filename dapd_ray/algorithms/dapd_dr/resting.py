"""Resting: fused lanes that are far from being used stop, and check their prices now and then.

A lane at rest is a fixed inflow to its nodes. Those that are awake are swept in compact arrays.
`review` has the rules that tell them apart.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dapd_ray.algorithms.dapd_dr import column_review, review
from dapd_ray.algorithms.dapd_dr.kernels import LaneState, Working
from dapd_ray.algorithms.dapd_dr.review import REGRET, Left, Offers
from dapd_ray.algorithms.dapd_dr.ways import Inside
from dapd_ray.problem.matrix import Entries
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, kernel

# With more of the lanes awake, copying them costs more than it saves.
_MOST_AWAKE = 0.7
# A lane inside its limits never rests. If a sample shows this share, no review is worth making.
_MOST_INSIDE = 0.5
_SAMPLED = 101


class _Chosen(NamedTuple):
    """Some of the fused lanes, by their range."""

    plain: Ints
    general: Ints

    @property
    def lanes(self) -> Ints:
        return np.concatenate(self) if len(self.general) else self.plain


_NOBODY = _Chosen(np.empty(0, np.uint32), np.empty(0, np.uint32))


class Resting:
    def __init__(self, inside: Inside) -> None:
        parameters = inside.parameters
        self._inside = inside
        self.working = self._everyone = everyone = inside.everyone
        first_move = inside.local.price_scale * (parameters.warm_margin if inside.is_warm else 1.0)
        with np.errstate(over="ignore"):
            self._moved: Floats = np.full(everyone.count, first_move, REGRET)
        self._last_prices = everyone.prices.copy()
        self._is_awake = np.ones(everyone.count, bool)
        self._settled = _NOBODY
        self._other_port_node = np.zeros(len(everyone.other_port_node), np.uint32)
        # Reviews to skip, and how often all lanes have had to stay awake, or had to wake.
        # Curved costs spread the flow over many lanes, which only the first sweeps show.
        self._skips = int(everyone.data[1][: everyone.count : _SAMPLED].any())
        self._crowded = self._runaways = 0

    def review(self) -> bool:
        """Let every lane check its prices, and decide afresh whether it rests, if that may pay."""
        everyone = self._everyone
        if self._skips:
            self._skips -= 1
            return False
        if self.working is everyone and _share_inside(everyone) > _MOST_INSIDE:
            return False
        self.show(whole_state=True)
        awake, offers, left = self._near_the_best()
        if self._has_run_away(awake.general, offers):
            self._skips = 2**self._runaways
            self._runaways += 1
            self._wake_all()
        elif len(awake.plain) + len(awake.general) > _MOST_AWAKE * everyone.count:
            self._skips = self._crowded // 2
            self._crowded += 1
            self._wake_all()
        else:
            self._keep_awake(self._without_settled(awake, left), left)
        return True

    def is_resting(self, lanes: Ints) -> Bools:
        return ~self._is_awake[lanes]

    def show(self, whole_state: bool = False) -> None:
        """Bring the block's own flows and prices up to date, or all of its arrays."""
        everyone = self._everyone
        working = self.working
        if working is everyone:
            return
        flows = everyone.state.flows
        _scatter(working.state.flows, self._lanes, flows)
        everyone.prices[self._nodes] = working.prices
        point = everyone.data, flows, everyone.prices
        if len(self._settled.general):
            first = everyone.plain
            column_review.price_settled(self._settled.general, first, everyone.general, *point)
        review.price_settled(self._settled.plain, everyone.ends, *point)
        if whole_state:
            for whole, places, part in self._copied_arrays():
                _scatter(part, places, whole)
            if everyone.model and everyone.model.sharing:
                assert working.model and working.model.sharing
                everyone.model.sharing.take_tolls(self._lanes, working.model.sharing)

    def show_as_awake(self) -> None:
        """The same, with each resting lane's state as it would be if it woke now."""
        self.show(whole_state=True)
        self._inside.wake(np.flatnonzero(~self._is_awake))

    def _near_the_best(self) -> tuple[_Chosen, Offers, Left]:
        everyone = self._everyone
        prices = everyone.prices
        lanes = everyone.near_flows(), everyone.state.flows
        general = everyone.plain, everyone.general
        rise = self._inside.parameters.rest_margin * (prices - self._last_prices)
        self._last_prices = prices.copy()
        best: Floats = np.full(2 * len(prices), np.inf, REGRET)
        offers = Offers(np.empty(everyone.count, REGRET), self._moved, best)
        left = Left(np.zeros(len(prices)), np.zeros(len(prices) + 1, np.int32))
        review.make_offers(everyone.ends, *lanes, prices, rise, offers)
        if everyone.general.columns:
            column_review.make_offers(*general, *lanes, prices, rise, offers)
        review.relax_best(best, prices, everyone.bounds)
        awake = _NOBODY._replace(plain=review.awake_lanes(everyone.ends, *lanes, offers, left))
        if everyone.general.columns:
            awake = awake._replace(
                general=column_review.awake_lanes(*general, *lanes, offers, left)
            )
        return awake, offers, left

    def _has_run_away(self, general: Ints, offers: Offers) -> bool:
        """Prices do that if the columns that are awake cannot balance the rows by themselves."""
        everyone = self._everyone
        woken = general[~self._is_awake[general]]
        is_used = everyone.state.flows[woken] > everyone.data[2][woken]
        gain = np.where(is_used, offers.regret[woken], -offers.regret[woken]).max(initial=0.0)
        return bool(gain > self._inside.parameters.runaway * self._inside.local.price_scale)

    def _without_settled(self, awake: _Chosen, left: Left) -> _Chosen:
        everyone = self._everyone
        # A node that other blocks talk to never settles.
        left.degree[everyone.other_nodes] += 2
        if everyone.model:
            return awake
        point = everyone.data, everyone.state.flows, everyone.prices, everyone.bounds, left
        plain, settled = review.settle(awake.plain, everyone.ends, *point)
        general, settled_general = awake.general, _NOBODY.general
        if len(general):
            first = everyone.plain
            general, settled_general = column_review.settle(
                general, first, everyone.general, *point
            )
        self._settled = _Chosen(settled, settled_general)
        return _Chosen(plain, general)

    def _wake_all(self) -> None:
        self._inside.wake(np.flatnonzero(~self._is_awake))
        self._is_awake[:] = True
        self.working = self._everyone

    def _keep_awake(self, awake: _Chosen, left: Left) -> None:
        """Copy these lanes, and the nodes that they need, into compact arrays."""
        everyone = self._everyone
        self._plain = awake.plain
        self._lanes = lanes = awake.lanes
        self._inside.wake(lanes[~self._is_awake.take(lanes)])
        self._is_awake[:] = False
        self._is_awake[lanes] = True
        self._nodes = nodes = np.flatnonzero(left.degree[:-1])
        number = np.full(len(everyone.prices) + 1, len(nodes), np.uint32)
        number[nodes] = np.arange(len(nodes), dtype=np.uint32)
        for start, stop in self._inside.other_ports:
            self._other_port_node[start:stop] = number[everyone.other_port_node[start:stop]]
        general = _taken(everyone.general, awake.general.astype(np.int64) - everyone.plain)
        self._general_ports = general.port
        ports = 2 * len(lanes) + np.arange(len(general.port), dtype=np.uint32)
        target, source = (number.take(end.take(awake.plain)) for end in everyone.ends)
        lo, hi = (bound[nodes] - left.inflow[nodes] for bound in everyone.bounds)
        flows = everyone.state.flows
        self.working = replace(
            everyone,
            ends=(target, source),
            general=general._replace(port=ports, row=number[general.row]),
            state=LaneState.of(flows.take(lanes), 2 * len(lanes) + len(ports)),
            data=tuple(values.take(lanes) for values in everyone.data),
            span=everyone.span.take(lanes),
            model=everyone.model
            and everyone.model.with_others_held(lanes, flows[: everyone.count]),
            other_port_node=self._other_port_node,
            slot_node=number[everyone.slot_node],
            other_nodes=np.unique(number[everyone.other_nodes]),
            prices=everyone.prices[nodes],
            bounds=(lo, hi),
            totals=np.zeros((2, len(nodes) + 1)),
        )
        for whole, places, part in self._copied_arrays():
            _gather(whole, places, part)

    def _copied_arrays(self) -> list[tuple[Floats, Ints, Floats]]:
        """The state beside the flows: each whole array, the places in it, and its compact copy."""
        whole = self._everyone.state
        part = self.working.state
        on_lanes = zip((whole.step, *whole.recalled), (part.step, *part.recalled), strict=True)
        arrays = [(one, self._lanes, other) for one, other in on_lanes]
        for one, other in zip(whole[-3:], part[-3:], strict=True):
            arrays += [
                (one, self._plain, other),
                (one[len(whole.flows) :], self._plain, other[len(part.flows) :]),
                (one, self._general_ports, other[2 * len(part.flows) :]),
            ]
        return arrays


def _share_inside(working: Working) -> float:
    flows, minimum, capacity = (
        values[: working.count : _SAMPLED] for values in (working.state.flows, *working.data[2:])
    )
    return float(((minimum < flows) & (flows < capacity)).mean())


def _taken(entries: Entries, columns: Ints) -> Entries:
    sizes = entries.start[columns + 1] - entries.start[columns]
    start = np.r_[0, np.cumsum(sizes)].astype(np.uint32)
    chosen = np.repeat(entries.start[columns] - start[:-1].astype(np.int64), sizes)
    chosen += np.arange(len(chosen))
    return Entries(start, entries.port[chosen], entries.row[chosen], entries.coefficient[chosen])


@kernel
def _gather(whole: Floats, places: Ints, part: Floats) -> None:
    for k in range(len(places)):
        part[k] = whole[places[k]]


@kernel
def _scatter(part: Floats, places: Ints, whole: Floats) -> None:
    for k in range(len(places)):
        whole[places[k]] = part[k]
