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
from dapd_ray.results.optimality import optimality
from dapd_ray.results.plan import Plan
from dapd_ray.results.sharing_out import finish_shared, shared_bottleneck
from dapd_ray.results.unbounded import endless_route
from dapd_ray.settings import Settings

# Up to here a maximum flow takes milliseconds. Past it, one is run only if the agents stall.
_CHECKED_AT_ONCE = 50_000


@dataclass(frozen=True)
class Finished:
    plan: Plan
    certificate: Certificate
    flow_moved: float = 0.0
    used_floor: bool = False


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
        # The verdict if the commodities turn out to fit together, which only the agents can show.
        self.if_feasible: Diagnosis | None = None
        route = endless_route(self.plain)
        thorough |= settings.allow_shortage or route is not None
        if thorough or self.plain.lane_count <= _CHECKED_AT_ONCE:
            self._decide_feasibility(None)
        if route is not None and not self.diagnosis:
            self.if_feasible = explain_endless_route(self.unfolding, route)
            self.diagnosis = self.if_feasible if self._feasible else None
            self.plain = replace(self.plain, cost=np.abs(self.plain.cost))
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

    def accepted(self, point: Point) -> Finished | None:
        """The plan that this point finishes into, if that meets the tolerance."""
        settings, begun = self._settings, time.perf_counter()
        try:
            return self._accepted(*point)
        finally:
            self.finish_seconds += (time.perf_counter() - begun) * settings.finish

    def _accepted(self, flows: Floats, prices: Floats) -> Finished | None:
        settings, plain, scales = self._settings, self.plain, self.scales
        mended: Floats | None = flows
        if settings.finish or self.if_feasible:
            mended = (finish_shared if plain._commodities else finish)(
                plain, flows, prices, scales.price
            )
        if mended is None:
            self.suspect((flows, prices))
            return None
        self.diagnosis = self.if_feasible
        test = optimality(plain, mended, prices, scales, settings.tol)
        if self.diagnosis or test.error > settings.tol:
            return None
        plan = Plan(
            self.unfolding, mended, prices, scales.implied_capacity, self.excuse is not None
        )
        return Finished(
            plan, test.certificate, float(np.abs(mended - flows).sum()), test.used_floor
        )

    @property
    def doubts_feasibility(self) -> bool:
        return not self._feasible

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
