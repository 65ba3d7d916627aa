"""The search for a design.

1. The agents plan with everything open. If that has no plan, no design has.
2. They solve the relaxation, on the run's own engine. Their prices give the bound.
3. They round runs and vehicles, which HiGHS then improves window by window. Of other choices, it
   settles those that they leave in doubt, and then changes a few rivals at a time.
4. Once the bound rules out all but a few choices, HiGHS settles those for good.
5. The designs next to the best are priced.

Without a time limit, step 3 ends after `_PATIENCE` rounds in a row that find nothing better.
"""

import math
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Self

import numpy as np

from dapd_ray.runtime.state import WarmStart
from dapd_ray.solver.design.existence import any_design
from dapd_ray.solver.design.model import Model, model_of
from dapd_ray.solver.design.neighbours import price_the_next_best
from dapd_ray.solver.design.outcome import solution_of
from dapd_ray.solver.design.progress import Progress, contradicts
from dapd_ray.solver.design.questions import Scope, Scopes
from dapd_ray.solver.design.ranges import limited_flows, useful_flows
from dapd_ray.solver.design.relaxation import Relaxation
from dapd_ray.solver.design.rounding import Rounding
from dapd_ray.solver.design.settling import settled
from dapd_ray.solver.design.task import DesignTask
from dapd_ray.solver.design.windows import Windows
from dapd_ray.solver.driver import Hooks
from dapd_ray.solver.solution import Solution
from dapd_ray.support.numerics.arrays import Floats
from dapd_ray.support.numerics.compiling import compile_seconds, working_clock

_PATIENCE = 12
# After so many of those rounds the best design is likely the optimum, and a proof is tried.
_BEFORE_A_PROOF = 3
# A round lets so many candidates change at first. That grows while rounds find nothing better.
_FIRST_RIVALS = 20
_MOST_RIVALS = 60
_GROWTH = 1.1
# How many nodes of its tree HiGHS may use in a round, and for a proof.
_NODES_A_ROUND = 100
_NODES_FOR_A_PROOF = 3000
_NODES_FOR_A_TIMED_PROOF = 1_000_000
# The most columns of a proof that is tried at once, after one round, and at all.
_QUICK_PROOF = 3000
_EARLY_PROOF = 30_000
_LARGEST_PROOF = 50_000
# With a wider gap after one round, the time is better spent on the design than on a proof.
_NEARLY_PROVED = 0.02
# The shares of a time limit that the relaxation may use, and that one round and one proof may.
_FOR_THE_RELAXATION = 0.4
_FOR_A_ROUND = 0.2
_FOR_A_PROOF = 0.7
# Rounding and windows may go on to these shares of it, and one window may use this.
_FOR_ROUNDING = 0.8
_FOR_WINDOWS = 0.85
_FOR_A_WINDOW = 0.04
_NODES_A_WINDOW = 20
_WINDOW_GAP = 5e-4
# How finely each pass of rounding steps.
_FINENESSES = (1, 2, 3)
# A pass over the windows must gain so much of the cost.
_WORTH_A_PASS = 5e-4


class DesignSearch:
    """A context manager, as the driver is."""

    def __init__(self, task: DesignTask, hooks: Hooks) -> None:
        self._task = task
        self._hooks = hooks
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._exits.close()

    def converge(self) -> Solution:
        begun = working_clock()
        compiled = compile_seconds()
        if self._task.settings.engine == "ray":
            from dapd_ray.runtime.ray.cluster import ray_runtime

            self._exits.enter_context(ray_runtime())
        progress = Progress(self._task, self._hooks)
        with np.errstate(all="ignore"), suppress(KeyboardInterrupt):
            _search(progress, self._hooks)
        found = progress.found
        found.is_interrupted = self._hooks.stop()
        found.seconds = progress.elapsed()
        found.startup_seconds = working_clock() - begun - found.seconds
        found.startup_seconds += compile_seconds() - compiled
        if self._hooks.checkpointer and found.best:
            self._hooks.checkpointer.save(progress)
        return solution_of(self._task, found)


def first_model(progress: Progress) -> Model | None:
    """None if the network has no plan even with everything open."""
    return _model_for(progress) if progress.open_everything().start else None


def _model_for(progress: Progress) -> Model:
    """It holds for all designs that are no dearer than the best so far, if there is one."""
    found = progress.found
    assert found.all_open
    flows, budget = limited_flows(progress.task, found.all_open, found.best)
    return model_of(flows, progress.task.lowering, budget)


def _search(progress: Progress, hooks: Hooks) -> None:
    task = progress.task
    if task.earlier is not None:
        progress.try_design(task.earlier, start=task.earlier_start)
    if not (model := first_model(progress)) or not len(task.choices):
        return
    relaxation = _improved(progress, model, hooks)
    best = progress.found.best
    if best and best.cost > model.valid_up_to and not progress.is_over():
        model = _model_for(progress)
        relaxation = _improved(progress, model, hooks)
    if task.choices.are_openings:
        price_the_next_best(progress, relaxation.bound.regret[model.flow_count :])


def _improved(progress: Progress, model: Model, hooks: Hooks) -> Relaxation:
    relaxation = _relaxed(progress, model)
    if model.choices.are_openings:
        progress.try_design(np.maximum(model.choices.minimum, relaxation.openness > 0.02))
    Improvement(progress, model, relaxation, hooks).run()
    return relaxation


def _relaxed(progress: Progress, model: Model) -> Relaxation:
    found = progress.found
    assert found.all_open and found.all_open.start
    in_use = np.r_[found.all_open.start.flows != 0, np.ones(len(model.choices), bool)]
    task = progress.task
    relaxation = Relaxation(model, task.settings, in_use, bool(task.network.futures))
    found.relaxation = relaxation
    ticks = found.ticks
    for _ in relaxation.checks(lambda: progress.is_past(_FOR_THE_RELAXATION)):
        found.ticks = ticks + (relaxation.latest.tick if relaxation.latest else 0)
        found.price_bound = min(relaxation.bound.value, model.valid_up_to)
        progress.certify(found.price_bound)
    return relaxation


class Improvement:
    """Steps 3 and 4."""

    def __init__(
        self, progress: Progress, model: Model, relaxation: Relaxation, hooks: Hooks
    ) -> None:
        self._progress = progress
        self._found = progress.found
        self._settings = progress.task.settings
        self._model = model
        self._relaxation = relaxation
        self._relaxed = relaxation.point.flows
        self._stop = hooks.stop
        self._is_large = model.problem.lane_count > _LARGEST_PROOF
        self._scopes = Scopes(model, relaxation.bound, self._relaxed, self._settings.seed)

    def run(self) -> None:
        found = self._found
        if self._prove(_QUICK_PROOF):
            return
        if found.best and self._model.choices.are_dated:
            # Windows gain little on a large model, so there the time goes to rounding again.
            for fineness in _FINENESSES if self._is_large else _FINENESSES[:1]:
                self._round(fineness)
        if found.best and self._model.choices.are_dated and self._progress.task.network.periods:
            self._improve_by_windows()
            first_proof = _LARGEST_PROOF
        else:
            self._ask(self._scopes.doubtful(), _NODES_A_ROUND, _FOR_A_ROUND)
            first_proof = _EARLY_PROOF if found.gap < _NEARLY_PROVED else _QUICK_PROOF
        if self._prove(first_proof):
            return
        self._change_rivals()
        if not (found.best or self._prove(self._model.problem.lane_count)):
            self._look_past_the_budget()

    def _round(self, fineness: int) -> None:
        progress = self._progress
        if progress.is_past(_FOR_ROUNDING) or not (best := self._found.best):
            return
        rounding = Rounding(self._relaxation, best.values, progress.pricing, fineness)
        values, point, ticks = rounding.ending(lambda: progress.is_past(_FOR_ROUNDING))
        self._found.ticks += ticks
        problem = progress.task.lowering.problem
        flows, prices = point.flows[: problem.lane_count], point.prices[: problem.node_count]
        progress.try_design(values, start=WarmStart(flows, prices, is_lowered=True))

    def _improve_by_windows(self) -> None:
        """Passes over all the windows while that gains enough. The agents then plan the result."""
        progress = self._progress
        model = self._model
        best = self._found.best
        assert best and best.start
        regret = self._relaxation.bound.regret
        windows = Windows(model, progress.task.lowering, regret, self._relaxed)
        random = np.random.default_rng(self._settings.seed)
        cost_of = model.problem.lanes.total_cost
        point = np.r_[best.start.flows, best.values]
        share = _FOR_WINDOWS if self._is_large else 1 - _FOR_A_PROOF + _FOR_A_ROUND
        before = math.inf
        while before - cost_of(point) > _WORTH_A_PASS * abs(cost_of(point)):
            before = cost_of(point)
            for window in windows.each(random):
                if progress.is_past(share):
                    break
                effort = progress.effort(_NODES_A_WINDOW, _FOR_A_WINDOW)._replace(gap=_WINDOW_GAP)
                point = windows.improved(point, window, effort, self._stop)
                progress.count_round(int(window.sum()))
        start = replace(best.start, flows=point[: model.flow_count])
        if progress.try_design(point[model.flow_count :], start=start):
            progress.best_point = point

    def _change_rivals(self) -> None:
        found = self._found
        rivals = float(_FIRST_RIVALS)
        failures = 0
        while found.best and not self._progress.is_over():
            cost = found.best.cost
            scope = self._scopes.near(self._best_as_a_point(), cost, int(rivals))
            self._ask(scope, _NODES_A_ROUND, _FOR_A_ROUND)
            failures = 0 if found.best.cost < cost else failures + 1
            rivals = min(rivals * (_GROWTH if failures else 1), _MOST_RIVALS)
            if failures == _BEFORE_A_PROOF and self._prove(_LARGEST_PROOF):
                return
            if failures == _PATIENCE and not self._settings.time_limit:
                return

    def _look_past_the_budget(self) -> None:
        """Ranges that a budget gave prove nothing of dearer designs."""
        progress = self._progress
        if self._found.best or self._found.bound < self._model.valid_up_to:
            return
        lowering = progress.task.lowering
        whole = model_of(useful_flows(lowering), lowering, np.inf)
        effort = progress.effort(_NODES_FOR_A_PROOF, _FOR_A_ROUND)
        answer = any_design(whole, effort, self._relaxed, progress.must_stop)
        if answer.flows is not None:
            progress.try_design(answer.flows[whole.flow_count :].round() + 0.0)
        progress.note(answer.bound, "HiGHS")

    def _prove(self, most_columns: int) -> bool:
        """Returns whether the search is over."""
        progress = self._progress
        best = self._found.best
        cost = best.cost if best else math.inf
        scope = self._scopes.proving(cost)
        if progress.is_over() or scope.columns.sum() > most_columns:
            return progress.is_over()
        # Whatever the scope leaves out costs at least as much as the best design did.
        nodes = _NODES_FOR_A_TIMED_PROOF if self._settings.time_limit else _NODES_FOR_A_PROOF
        bound = self._ask(scope, nodes, _FOR_A_PROOF)
        if best and scope.holds(best.values) and contradicts(bound, cost):
            bound = -math.inf
        progress.note(min(bound, cost, self._model.valid_up_to), "HiGHS")
        return progress.is_over()

    def _ask(self, scope: Scope, nodes: int, share_of_time: float) -> float:
        """Tries HiGHS's best design in this scope. Returns a bound on all that it allows."""
        progress = self._progress
        model = self._model
        if progress.is_over():
            return -math.inf
        effort = progress.effort(nodes, share_of_time)
        answer = settled(model, scope, effort, self._relaxed, progress.best_point, self._stop)
        progress.count_round(scope.choices)
        if answer.flows is not None:
            values = answer.flows[model.flow_count :].round() + 0.0
            best = self._found.best
            is_new_point = progress.best_point is None and best and (values == best.values).all()
            estimate = model.problem.lanes.total_cost(answer.flows)
            if is_new_point or progress.try_design(values, estimate):
                progress.best_point = answer.flows
        progress.note()
        return answer.bound

    def _best_as_a_point(self) -> Floats:
        """With flows on at least the columns that it uses."""
        best = self._found.best
        assert best and best.start
        flow_count = self._model.flow_count
        point = np.r_[best.start.flows, best.values]
        point[self._progress.task.lowering.first_helper : flow_count] = 1.0
        if (by_highs := self._progress.best_point) is not None:
            point[:flow_count] += by_highs[:flow_count]
        return point
