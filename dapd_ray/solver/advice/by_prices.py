"""Marginal values where columns have coefficients. They are estimates: the agents' prices."""

from functools import cached_property

import numpy as np

from dapd_ray.network.lowering.helpers import Role
from dapd_ray.network.plan import Plan
from dapd_ray.problem.certificate import priced
from dapd_ray.problem.scales import Scales
from dapd_ray.solver.advice.advice import Advice, LimitKind, Worth
from dapd_ray.solver.advice.offers import with_idle_nodes_priced
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints

# A limit with less than this share to spare is reached. The plan may be that far from the optimum.
_NEARLY = 1e-3


def advice_on(plan: Plan, scales: Scales, is_optimal: bool, starved: Bools | None) -> Advice:
    kind = Advice if plan.lowering.conserves else PricedAdvice
    return kind(plan, scales, is_optimal, starved)


class PricedAdvice(Advice):
    @property
    def is_exact(self) -> bool:
        return False

    @cached_property
    def run_savings(self) -> Floats:
        lowering = self._plan.lowering
        runs = self._plan.network.production
        assert runs
        lanes = lowering.lanes_with(Role.MAKING)
        # Alternatives share their capacity by a limit of their own, which takes some of the gain.
        brought = self._node_prices[runs.arrival] - runs.cost
        run, node, amount = runs.effects()
        np.add.at(brought, run, amount * self._node_prices[node])
        at_limits = np.zeros(len(self._node_prices))
        at_limits[lowering.limit_rows] = self._node_prices[lowering.limit_rows]
        brought += lowering.problem.gains(at_limits)[lanes]
        best = np.zeros(len(runs))
        np.maximum.at(best, runs.group, brought)
        made = np.bincount(runs.group, self._plan.made())[runs.group]
        return np.where(made >= (1 - _NEARLY) * runs.capacity, best[runs.group], 0.0)

    @cached_property
    def limit_worth(self) -> Floats:
        return self._row_worth(self._plan.lowering.limit_rows).saving

    @cached_property
    def _node_prices(self) -> Floats:
        plan = self._plan
        point = plan.lowered_flows, plan.lowered_prices
        return priced(plan.lowering.problem, *point, self._scales.implied_capacity)[1].prices

    @cached_property
    def _offers(self) -> tuple[Floats, Bools]:
        return with_idle_nodes_priced(self._plan, self._node_prices)

    def _worth(self, kind: LimitKind) -> Worth:
        """Of a lane's own limit if that is reached, and otherwise of any that it shares."""
        lowering = self._plan.lowering
        problem = lowering.problem
        flows = self._plan.lowered_flows
        places = self._places(kind)
        if kind is LimitKind.SUPPLY:
            places = lowering.helper_lanes(Role.PRODUCTION)
        gain = problem.gains(self._node_prices) - problem.lanes.marginal_cost(flows)
        is_reached = flows >= (1 - _NEARLY) * problem.capacity
        saving = np.where(is_reached, gain.clip(min=0), 0.0)
        saving = np.append(saving, 0.0)[places] / self._unit_volumes(kind)
        is_reached = np.append(is_reached, False)[places]
        if lowering.shared_row is not None:
            rows = np.append(lowering.shared_row, -1)[places]
            shares = np.flatnonzero((rows >= 0) & ~(is_reached & (saving > 0)))
            saving[shares], _, is_reached[shares] = self._row_worth(rows[shares])
        if kind is LimitKind.SUPPLY:
            lo = self._plan.network.min_inflow
            own = np.flatnonzero((places < 0) & (lo < 0) & (lo < self._plan.network.max_inflow))
            saving[own], _, is_reached[own] = self._row_worth(own)
        return Worth(saving, saving, is_reached)

    def _row_worth(self, rows: Ints) -> Worth:
        lowering = self._plan.lowering
        problem = lowering.problem
        flows = self._plan.lowered_flows
        spare = (problem.inflow(flows) - problem.min_inflow)[rows]
        is_reached = spare <= _NEARLY * problem.volume(flows)[rows]
        saving = is_reached * self._node_prices[rows].clip(min=0) / lowering.node_unit[rows]
        return Worth(saving, saving, is_reached)
