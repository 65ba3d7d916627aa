"""The driver's side of finishing by parts and of the test for `optimal`: it passes values on."""

import math
from functools import partial
from typing import Any

import numpy as np

from dapd_ray.io.parts.manifest import SplitNetwork
from dapd_ray.problem.components import components_of
from dapd_ray.problem.optimality import Optimality, judged, judged_whole
from dapd_ray.solver.parts.owner import Owner
from dapd_ray.solver.parts.owners import Owners
from dapd_ray.solver.parts.part import Parcel
from dapd_ray.solver.parts.projection import Question, answers_to
from dapd_ray.solver.repair.balancing import PRICE_STEPS, Aim, reach_cheaply

_ROUNDS = 200
# Each pass shares out afresh the room that the last one left to the commodities of a lane.
_PASSES_WITH_COMMODITIES = 6


def finish(owners: Owners, network: SplitNetwork) -> float | None:
    """Balance the point last reported. Returns the flow moved, or None if it cannot be."""
    if not network.conserves:
        return _project(owners)
    for _ in range(_PASSES_WITH_COMMODITIES if network.commodities else 1):
        owners.pass_on(owners.each(Owner.terms), Owner.begin_repair)
        reach_cheaply(partial(_reach, owners), network.price_scale, (*PRICE_STEPS, math.inf))
        moved = sum(owners.each(Owner.end_repair))
        if not any(owners.each(Owner.imbalance)):
            return float(moved)
    return None


def _project(owners: Owners) -> float | None:
    said: list[Any] = owners.each(Owner.project, None)
    while isinstance(said[0], Question):
        said = owners.each_with(answers_to(said), Owner.project)
    if said[0] is None:
        return None
    moved = sum(owners.pass_on(said, Owner.end_projection))
    return None if any(owners.each(Owner.imbalance)) else float(moved)


def _reach(owners: Owners, aim: Aim) -> bool:
    mended = owners.each(Owner.mend_inside, None, aim)
    for _ in range(_ROUNDS):
        if all(mended) or not _find_levels(owners, aim):
            break
        mended = owners.pass_on(owners.each(Owner.move_border, aim), Owner.mend_inside, aim)
    return all(mended)


def _find_levels(owners: Owners, aim: Aim) -> bool:
    """Returns whether any node in need can be helped."""
    answers = owners.each(Owner.levels, None, aim)
    while True:
        before = [parcel for parcel, _ in answers]
        answers = owners.pass_on(before, Owner.levels, aim)
        if all(_same(old, new) for old, (new, _) in zip(before, answers, strict=True)):
            return any(can_be_helped for _, can_be_helped in answers)


def _same(one: Parcel, other: Parcel) -> bool:
    return all(
        np.array_equal(one[peer][side], other[peer][side]) for peer in one for side in (0, 1)
    )


def optimality_by_parts(owners: Owners, network: SplitNetwork) -> Optimality:
    """Join the components that reach over a border, and judge each as a whole run would."""
    parts = owners.each(Owner.component_sums)
    first = np.cumsum([0, *(part.shared.shape[1] for part in parts)])
    pairs = [np.empty((3, 0), np.int64)]
    for index, part in enumerate(parts):
        for peer, (own, _) in part.links.items():
            theirs = parts[peer].links[index][1]
            pairs.append(np.array([first[index] + own.clip(min=0), first[peer] + theirs, own >= 0]))
    here, there, is_open = np.hstack(pairs).astype(np.int32)
    joined = components_of(here, there, is_open > 0, int(first[-1]))
    pieces = np.hstack([part.shared for part in parts])
    shared = judged(np.array([joined.sums(slice(None), row) for row in pieces]), network.demand)
    return judged_whole([shared, *(part.private for part in parts)], network.demand)
