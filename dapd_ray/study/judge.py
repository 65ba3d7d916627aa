"""Decides what a network or a point amounts to. It sees all, and tells the agents nothing."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from dapd_ray._arrays import Floats
from dapd_ray._errors import InputError
from dapd_ray.algorithms.base import Point
from dapd_ray.network.adjacency import adjacency
from dapd_ray.network.disturbance import Disturbance
from dapd_ray.network.lanes import Lanes
from dapd_ray.network.model import Network, paper_formulation
from dapd_ray.network.scales import Scales
from dapd_ray.network.unfolding import unfold
from dapd_ray.results.bottleneck import find_bottleneck
from dapd_ray.results.certificate import Certificate, certify
from dapd_ray.results.diagnosis import Diagnosis, explain_bottleneck, explain_endless_route
from dapd_ray.results.finishing import finish
from dapd_ray.results.plan import Plan
from dapd_ray.results.sharing_out import finish_shared, shared_bottleneck
from dapd_ray.results.unbounded import endless_route
from dapd_ray.settings import Settings

# Up to here a maximum flow takes milliseconds. Past it, one is run only if the agents stall.
_CHECKED_AT_ONCE = 50_000
_FIRST_STALL_CHECK = 50


@dataclass(frozen=True)
class Finished:
    plan: Plan
    certificate: Certificate
    flow_moved: float = 0.0


class Judge:
    def __init__(self, network: Network, settings: Settings, *, thorough: bool = False) -> None:
        self._settings = settings
        self.unfolding = unfold(
            paper_formulation(network) if settings.formulation == "paper" else network
        )
        # What the agents solve.
        self.plain = self.unfolding.plain
        # Why there is no plan, once that is known.
        self.diagnosis: Diagnosis | None = None
        # Why some demand is left unmet, if it is allowed to be.
        self.excuse: Diagnosis | None = None
        self.finish_seconds = 0.0
        self._feasible = False
        self._milestone = (0, np.inf)
        route = endless_route(self.plain)
        thorough |= settings.allow_shortage or route is not None
        if thorough or self.plain.lane_count <= _CHECKED_AT_ONCE:
            self._decide_feasibility(None)
        if route is not None and not self.diagnosis:
            self.diagnosis = explain_endless_route(self.unfolding, route)
        if not self.diagnosis:
            with ThreadPoolExecutor(1) as pool:
                # Regions and finishing need it, and a second core is idle now.
                pool.submit(adjacency, self.plain)
                self.scales = Scales.of(self.plain)

    def network_at(self, tick: int) -> Network:
        drift = Disturbance(self._settings, noisy=False)
        return drift.network_at(self.plain, tick) if drift.active else self.plain

    def as_it_is(self, point: Point, tick: int) -> Finished:
        network = self.network_at(tick)
        scales = self.scales if network is self.plain else Scales.of(network)
        plan = Plan(self.unfolding, *point, scales.implied_capacity, self.excuse is not None)
        return Finished(plan, certify(network, *point, scales))

    def accepted(self, point: Point, tick: int) -> Finished | None:
        """The plan that this point finishes into, if that meets the tolerance."""
        (flows, prices), begun = point, time.perf_counter()
        mended: Floats | None = flows
        if self._settings.finish:
            repair = finish_shared if self.plain._commodities else finish
            mended = repair(self.plain, flows, prices, self.scales.price)
        if mended is None:
            self.suspect(point)
        finished = None if mended is None else self.as_it_is((mended, prices), tick)
        self.finish_seconds += (time.perf_counter() - begun) * self._settings.finish
        if finished is None or finished.certificate.error > self._settings.tol:
            return None
        return replace(finished, flow_moved=float(np.abs(finished.plan.plain_flows - flows).sum()))

    def stalled(self, age: int, violation: float) -> bool:
        """Whether the violation has failed to halve while the run doubled in length."""
        since, before = self._milestone
        if self._feasible or age < max(2 * since, _FIRST_STALL_CHECK):
            return False
        self._milestone = age, violation
        return bool(violation > before / 2)

    def suspect(self, point: Point) -> None:
        """Find out whether the network has a plan at all."""
        if not self._feasible and np.isfinite(point[0]).all():
            self._decide_feasibility(point[0])
            if self.plain._commodities and not self.diagnosis:
                found = shared_bottleneck(self.plain, self.scales, *point)
                self.diagnosis = explain_bottleneck(self.unfolding, found) if found else None

    def _decide_feasibility(self, flows: Floats | None) -> None:
        plain = self.plain
        if plain._commodities:
            plain = replace(plain, capacity=Lanes.of(plain).own_limit())
        bottleneck = find_bottleneck(plain, flows)
        if bottleneck is None:
            # That each commodity fits alone does not show that they fit together.
            self._feasible = not plain._commodities
            return
        diagnosis = explain_bottleneck(self.unfolding, bottleneck)
        if self._settings.allow_shortage and bottleneck.relaxable:
            self.plain, self.excuse, self._feasible = bottleneck.best_service(), diagnosis, True
        else:
            hint = bottleneck.relaxable and not plain._commodities
            advice = " --allow-shortage plans the rest." if hint else ""
            self.diagnosis = replace(diagnosis, message=diagnosis.message + advice)


def check_combination(network: Network, settings: Settings) -> None:
    if network._commodities and settings.allow_shortage:
        raise InputError(
            "allow_shortage cannot rank one commodity's shortage against another's: give the "
            "demands a shortage_penalty column instead"
        )
    if network._commodities and settings.capacity_drift:
        raise InputError("capacity_drift does not apply to capacities that commodities share")
    if network._sites and settings.formulation == "paper":
        raise InputError("the paper's LP has no limits or costs at nodes: use the full formulation")
