"""The designs that differ from one by a single opening, closing or swap."""

import numpy as np

from dapd_ray.network.candidates import NOBODY
from dapd_ray.network.lowering.choices import Choices
from dapd_ray.solver.design.pricing import costs_of
from dapd_ray.solver.design.progress import Progress
from dapd_ray.solver.design.task import DesignTask
from dapd_ray.support.numerics.arrays import Floats

# How many are planned on a small network, and on a larger one.
_ALL_CHANGES = 64
_FEW_CHANGES = 8
# Only their costs are wanted, so a small region without faults solves its part at once.
_PARAMETERS = {"small_patience": 1.0}


def price_the_next_best(progress: Progress, regret: Floats) -> None:
    """One of them may prove better, and is then the best."""
    found = progress.found
    task = progress.task
    settings = progress.pricing.but(params=_PARAMETERS | progress.pricing.params)
    count = _ALL_CHANGES if task.is_small else _FEW_CHANGES
    while (best := found.best) and not progress.must_stop():
        designs, found.changes = neighbours(task.choices, best.values, regret, count)
        costs = costs_of(
            task.lowering, designs, settings, best.start, _has_workers(task), progress.must_stop
        )
        found.changes_priced = int((~np.isnan(costs)).sum())
        found.designs += found.changes_priced
        worth_a_change = best.cost - settings.tol * abs(best.cost)
        pairs = zip(designs, costs, strict=True)
        found.next_best = [(design, cost) for design, cost in pairs if cost >= worth_a_change]
        if not (costs < worth_a_change).any():
            return
        if not progress.try_design(designs[np.nanargmin(costs)]):
            return
        found.next_best = []


def _has_workers(task: DesignTask) -> bool:
    if task.settings.engine != "ray" or task.is_small:
        return False
    import ray

    return bool(ray.cluster_resources().get("CPU", 0) >= 2)


def neighbours(
    choices: Choices, values: Floats, regret: Floats, count: int
) -> tuple[list[Floats], int]:
    """So many of those that the prices make likeliest to pay, and how many there are in all."""
    is_open = values > 0
    max_open = choices.max_open
    against = np.append(np.where(is_open, -regret, regret), 0.0)
    counted = np.append(choices.is_counted, False).astype(int)
    room = np.inf if max_open is None else max_open - counted[:-1][is_open].sum()
    order = np.argsort(against[:-1], kind="stable")
    order = order[choices.minimum[order] < choices.capacity[order]]
    closings = np.r_[NOBODY, order[is_open[order]]]
    openings = np.r_[NOBODY, order[~is_open[order]]]
    barred = (counted[closings] == 0).sum() * counted[openings].sum() * (room < 1)
    closed, opened = (
        each.ravel() for each in np.meshgrid(closings[: count + 1], openings[: count + 1])
    )
    allowed = np.flatnonzero((counted[opened] - counted[closed] <= room) & (closed != opened))
    designs = []
    for move in allowed[np.argsort((against[closed] + against[opened])[allowed])[:count]]:
        design = np.append(values, 0.0)
        design[[closed[move], opened[move]]] = 0.0, 1.0
        designs.append(design[:-1])
    return designs, int(len(closings) * len(openings) - 1 - barred)
