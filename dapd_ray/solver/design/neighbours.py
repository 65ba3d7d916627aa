"""The designs that differ from one by a single opening, closing or swap."""

import numpy as np

from dapd_ray.solver.design.candidates import NOBODY, Candidates
from dapd_ray.support.numerics.arrays import Bools, Floats


def neighbours(
    candidates: Candidates, is_open: Bools, regret: Floats, max_open: int | None, count: int
) -> tuple[list[Bools], int]:
    """So many of those that the prices make likeliest to pay, and how many there are in all."""
    against = np.append(np.where(is_open, -regret, regret), 0.0)
    counted = np.append(candidates.is_counted, False).astype(int)
    room = np.inf if max_open is None else max_open - counted[:-1][is_open].sum()
    order = np.argsort(against[:-1], kind="stable")
    order = order[~candidates.must_open[order]]
    closings = np.r_[NOBODY, order[is_open[order]]]
    openings = np.r_[NOBODY, order[~is_open[order]]]
    barred = (counted[closings] == 0).sum() * counted[openings].sum() * (room < 1)
    closed, opened = (
        each.ravel() for each in np.meshgrid(closings[: count + 1], openings[: count + 1])
    )
    allowed = np.flatnonzero((counted[opened] - counted[closed] <= room) & (closed != opened))
    designs = []
    for move in allowed[np.argsort((against[closed] + against[opened])[allowed])[:count]]:
        design = np.append(is_open, False)
        design[[closed[move], opened[move]]] = False, True
        designs.append(design[:-1])
    return designs, int(len(closings) * len(openings) - 1 - barred)
