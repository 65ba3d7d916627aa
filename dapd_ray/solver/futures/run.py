"""A run of a stack of futures. The agents and the engines see one problem, as ever."""

from dataclasses import replace

import numpy as np

from dapd_ray.algorithms.block import Point
from dapd_ray.network.lowering.lowered import Lowering
from dapd_ray.network.lowering.models import lowering_for
from dapd_ray.network.lowering.stacking import Stack
from dapd_ray.network.lowering.starts import Beside, lowered_point
from dapd_ray.network.network import Network
from dapd_ray.runtime.state import State, WarmStart
from dapd_ray.solver.finishing import Certified
from dapd_ray.solver.futures.outcomes import tally_of
from dapd_ray.solver.run import Judgement, Tally
from dapd_ray.solver.warm_start import warm_point
from dapd_ray.solver.whole import WholeRun
from dapd_ray.support.settings import Settings
from dapd_ray.support.status import Status

# A lane that wakes late upsets every future at once, so none rests. Heavier columns hold still
# while the futures' prices settle, and a large boost would make those overshoot.
_PARAMETERS = {"resting": False, "port_weight": 4.0, "most_boost": 2.0}


def suited_to_futures(settings: Settings) -> Settings:
    if settings.algorithm != "dapd-dr":
        return settings
    return settings.but(params=_PARAMETERS | settings.params)


class FuturesRun(WholeRun):
    def _lowered(self, network: Network) -> Lowering:
        return lowering_for(network, self.settings)

    def _near(self, state: State) -> WarmStart:
        """The stack is of the same futures, so only the risk's columns and rows can differ."""
        problem = self._lowering.problem
        flows, prices = (
            np.pad(state.memory[name][1], (0, count))[:count]
            for name, count in (("flow", problem.lane_count), ("price", problem.node_count))
        )
        return WarmStart(flows, prices, state.tick, state.traffic, is_lowered=True)

    def _lowered_start(self, start: WarmStart | None) -> Point:
        assert isinstance(self._lowering, Stack)
        return stacked_start(self._lowering)

    def _chosen(self, certified: Certified) -> Judgement:
        """The agents' threshold and excesses may leave a little over the plan's true risk."""
        stack = self._lowering
        assert isinstance(stack, Stack)
        is_whole = stack.choices is None or stack.chosen is not None
        if stack.risk.weight and is_whole and certified.plan.imbalance is None:
            cost = stack.total_cost(certified.plan.lowered_flows, stack.chosen)
            if stack.choices is not None and stack.chosen is not None:
                cost -= float(stack.choices.cost @ stack.chosen)
            said = certified.certificate
            gap = min(said.gap, abs(cost - said.lower_bound) / (abs(cost) or 1.0))
            certified = replace(certified, certificate=replace(said, cost=cost, gap=gap))
        return super()._chosen(certified)

    def tally(self, status: Status) -> Tally:
        plan = self._certified.plan
        return tally_of(plan, plan.lowering.chosen)


def stacked_start(stack: Stack) -> Point:
    """From each future's last plan, or else from nothing."""
    flows = np.zeros(stack.problem.lane_count)
    prices = np.zeros(stack.problem.node_count)
    for number, future in enumerate(stack.futures):
        if last := future.network.last_plan:
            start = warm_point(future.network, last)
            own = lowered_point(future, start.flows, start.prices, Beside(*start.beside))
            flows[stack.columns[number]] = own[0]
            prices[stack.rows_of(number)] = own[1] * stack.risk.probability[number]
    return flows.clip(stack.problem.minimum, stack.problem.capacity), prices
