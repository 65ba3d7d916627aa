"""Where a search for a design stands: its clock, its best design and its bound."""

import math

from dapd_ray.runtime.state import State, WarmStart
from dapd_ray.solver.design.outcome import Findings
from dapd_ray.solver.design.pricing import Priced, priced, pricing_settings
from dapd_ray.solver.design.settling import Effort
from dapd_ray.solver.design.task import DesignTask
from dapd_ray.solver.driver import Hooks
from dapd_ray.support.numerics.arrays import Floats
from dapd_ray.support.numerics.compiling import working_clock

# The share of a time limit that is kept for the designs next to the best.
_FOR_THE_NEXT_BEST = 0.07
# HiGHS gets this share of the tolerance, and the plan of its design the rest.
_SHARE_OF_TOLERANCE = 0.7
_ROUNDING = 1e-6


def contradicts(bound: float, cost: float) -> bool:
    """Whether a bound lies above the cost of a plan by more than rounding."""
    return bound > cost + _ROUNDING * abs(cost)


class Progress:
    def __init__(self, task: DesignTask, hooks: Hooks) -> None:
        """Its clock starts now."""
        self.task = task
        self.pricing = pricing_settings(task.settings)
        self.problem_digest = task.problem_digest
        self.found = Findings(
            bound=task.earlier_bound, prover=task.earlier_prover, ticks=task.first_tick
        )
        # The best design as a point of the model, if HiGHS made it.
        self.best_point: Floats | None = None
        self._hooks = hooks
        self._limit = task.settings.time_limit or math.inf
        self._begun = working_clock()
        self._tried: set[bytes] = set()

    def state(self) -> State | None:
        found = self.found
        best = found.best
        return best and self.task.state(found.ticks, best.values, found.bound, found.prover)

    def open_everything(self) -> Priced:
        """No design is cheaper than this plan is without the costs of its choices."""
        task = self.task
        all_open = priced(task.lowering, None, self.pricing, task.earlier_start, self.must_stop)
        assert all_open
        self.found.all_open = all_open
        self.found.ticks += all_open.run.ticks
        if not all_open.start:
            return all_open
        self.certify(all_open.run.lower_bound)
        if len(task.choices.own_rows):
            self.try_design(all_open.values, start=all_open.start)
        else:
            self._keep(all_open)
        return all_open

    def try_design(
        self, values: Floats, estimate: float = -math.inf, start: WarmStart | None = None
    ) -> bool:
        """Prices it, unless that is known to be in vain. Returns whether it is the best."""
        found = self.found
        is_promising = not found.best or estimate < found.best.cost + 1e-3 * abs(found.best.cost)
        if values.tobytes() in self._tried or not is_promising:
            return False
        self._tried.add(values.tobytes())
        if not (self.task.choices.are_openings or self._is_allowed(values)):
            return False
        start = start or (found.best.start if found.best else None)
        design = priced(self.task.lowering, values, self.pricing, start, self.must_stop)
        if not design:
            return False
        found.ticks += design.run.ticks
        found.designs += 1
        return self._keep(design)

    def count_round(self, choices: int) -> None:
        """HiGHS has been asked about so many."""
        self.found.rounds += 1
        self.found.most_choices = max(self.found.most_choices, choices)

    def certify(self, bound: float) -> None:
        self.found.certified_bound = max(self.found.certified_bound, bound)
        self.note(bound)

    def note(self, bound: float = -math.inf, prover: str = "prices") -> None:
        """Takes in a bound, and tells the watchers where the search stands."""
        found = self.found
        if bound > found.bound:
            found.bound, found.prover = bound, prover
        if not found.best:
            return
        if contradicts(found.bound, found.best.cost):
            is_sound = not contradicts(found.certified_bound, found.best.cost)
            found.bound = found.certified_bound if is_sound else -math.inf
            found.prover = "prices"
        row = found.row(self.elapsed())
        found.history.append(row)
        for watcher in self._hooks.watchers:
            watcher(row)
        if self._hooks.checkpointer:
            self._hooks.checkpointer.save_if_due(self)

    def effort(self, nodes: int, share_of_time: float) -> Effort:
        left = (1 - _FOR_THE_NEXT_BEST) * self._limit - self.elapsed()
        gap = _SHARE_OF_TOLERANCE * self.task.settings.tol
        return Effort(gap, nodes, min(share_of_time * self._limit, left))

    def elapsed(self) -> float:
        relaxation = self.found.relaxation
        return working_clock() - self._begun - (relaxation.startup_seconds if relaxation else 0)

    def is_past(self, share: float) -> bool:
        """Whether the run is stopped, or has used this share of its time."""
        return self._hooks.stop() or self.elapsed() >= share * self._limit

    def must_stop(self) -> bool:
        return self.is_past(1.0)

    def is_over(self) -> bool:
        found = self.found
        is_settled = found.bound == math.inf or found.gap <= self.task.settings.tol
        return is_settled or self.is_past(1 - _FOR_THE_NEXT_BEST)

    def _keep(self, design: Priced) -> bool:
        found = self.found
        best_cost = found.best.cost if found.best else math.inf
        if not (design.cost < best_cost and self._is_allowed(design.values)):
            return False
        found.best = design
        self.best_point = None
        self.note()
        return True

    def _is_allowed(self, values: Floats) -> bool:
        choices = self.task.choices
        return not (choices.broken_rules(values).any() or (values > choices.capacity).any())
