"""Relays: a hub's many lanes into another region become inner lanes of that region.

They leave from a relay node there, which one free lane joins to the hub. The plans are the same,
but that one lane crosses the border for all of them, and they may rest and fuse.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dapd_ray.algorithms.block import Holder, Point
from dapd_ray.algorithms.registry import algorithm_of
from dapd_ray.problem.disturbance import Disturbance
from dapd_ray.problem.problem import Problem
from dapd_ray.runtime.engine import Workload
from dapd_ray.runtime.layout import LARGE_NETWORK, Layout
from dapd_ray.runtime.state import Start, State, WarmStart
from dapd_ray.support.numerics.arrays import Floats, Ints, sum_by
from dapd_ray.support.settings import Settings

# A relay is one more step for news to take, which a few lanes do not repay.
_FEWEST_LANES = 8
# Nor does a small share of very many lanes repay the driver's second copy of the network.
_MANY_LANES = 2_000_000
_LEAST_SHARE = 0.01


@dataclass(frozen=True)
class Relays:
    """The relays' nodes and lanes follow the problem's own, which keep their numbers."""

    # The lanes that leave from a relay, and the relay of each.
    lanes: Ints
    relay: Ints
    # For each relay: its hub, and the block that hosts it.
    hub: Ints
    block: Ints

    @staticmethod
    def of(problem: Problem, layout: Layout, settings: Settings) -> "Relays":
        if len(layout) == 1 or layout.name != "regions" or not _may_relay(problem, settings):
            return Relays(*np.empty((4, 0), np.int32))
        lane_host, node_host = layout.hosts()
        cut = np.flatnonzero(lane_host != node_host.take(problem.source))
        pairs = problem.source[cut].astype(np.int64) * len(layout) + lane_host[cut]
        pairs, relay, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        busy = counts >= _FEWEST_LANES
        if problem.lane_count >= _MANY_LANES:
            busy &= counts[busy].sum() >= _LEAST_SHARE * problem.lane_count
        chosen = busy[relay]
        number = np.cumsum(busy) - 1
        return Relays(cut[chosen], number[relay[chosen]], *np.divmod(pairs[busy], len(layout)))

    def __len__(self) -> int:
        return len(self.hub)

    def laid_out(self, layout: Layout) -> Layout:
        if not len(self):
            return layout

        def extended(members: list[Ints]) -> list[Ints]:
            first = sum(map(len, members))
            return [
                np.r_[own, first + np.flatnonzero(self.block == block)].astype(np.int32)
                for block, own in enumerate(members)
            ]

        return Layout(layout.name, extended(list(layout.lanes)), extended(list(layout.nodes)))

    def added_to(self, workload: Workload) -> Workload:
        if not len(self):
            return workload
        problem = workload.problem
        scales = workload.scales
        count = len(self)
        relays = problem.node_count + np.arange(count, dtype=np.int32)
        source = np.r_[problem.source, self.hub.astype(np.int32)]
        source[self.lanes] = relays[self.relay]
        least = self._totals(problem.minimum).clip(max=0)
        # A hub can pass on no more than it has and gets.
        most = np.minimum(self._totals(scales.implied_capacity), _most_leaving(workload)[self.hub])
        span = np.maximum(most - least, self._totals(scales.span) / np.bincount(self.relay))
        zeros = ("cost", "quadratic", "min_inflow", "max_inflow")
        padded: dict[str, Any] = {
            name: np.pad(getattr(problem, name), (0, count)) for name in zeros
        }
        extended = replace(
            problem,
            source=source,
            target=np.r_[problem.target, relays],
            minimum=np.r_[problem.minimum, least],
            capacity=np.r_[problem.capacity, np.full(count, np.inf)],
            **padded,
        )
        scales = replace(
            scales,
            implied_capacity=np.r_[scales.implied_capacity, most],
            span=np.r_[scales.span, span],
        )
        return Workload(extended, scales, workload.start and self._start(workload.start))

    def without_point(self, point: Point) -> Point:
        flows, prices = point
        return flows[: len(flows) - len(self)], prices[: len(prices) - len(self)]

    def without_state(self, state: State) -> State:
        def own(holder: Holder, array: Floats) -> Floats:
            ends = 1 if holder in (Holder.LANE, Holder.NODE) else 2
            rows = array.reshape(*array.shape[:-1], ends, -1)
            return rows[..., : rows.shape[-1] - len(self)].reshape(*array.shape[:-1], -1)

        memory = {
            name: (holder, own(holder, array)) for name, (holder, array) in state.memory.items()
        }
        return replace(state, memory=memory)

    def _start(self, start: Start) -> Start:
        """A saved state knows no relays, so only its flows and prices carry over."""
        if isinstance(start, State):
            point = start.memory["flow"][1], start.memory["price"][1]
            start = WarmStart(*point, start.tick, start.traffic)
        return replace(
            start,
            flows=np.r_[start.flows, self._totals(start.flows)],
            prices=np.r_[start.prices, start.prices[self.hub]],
        )

    def _totals(self, values: Floats) -> Floats:
        return sum_by(self.relay, values[self.lanes], len(self))


def _may_relay(problem: Problem, settings: Settings) -> bool:
    """Other methods, and faults that befall single lanes, are measured on the network as it is."""
    as_it_is = settings.scope == "message" or Disturbance(settings, noisy=True).active
    is_large = problem.lane_count >= LARGE_NETWORK and problem.lanes.plain
    return is_large and algorithm_of(settings).takes_mirrors and not as_it_is


def _most_leaving(workload: Workload) -> Floats:
    problem = workload.problem
    count = workload.problem.node_count
    arriving = sum_by(problem.target, workload.scales.implied_capacity, count)
    returning = sum_by(problem.source, problem.minimum.clip(max=0), count)
    return (arriving - returning - problem.min_inflow).clip(min=0)
