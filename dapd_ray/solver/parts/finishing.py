"""The driver's side of finishing by parts and of the test for `optimal`: it passes values on."""

import math

import numpy as np

from dapd_ray.io.parts.manifest import SplitNetwork
from dapd_ray.problem.components import components_of
from dapd_ray.problem.optimality import Optimality, judged, judged_whole
from dapd_ray.solver.parts.owners import Owners
from dapd_ray.solver.parts.part import Parcel
from dapd_ray.solver.parts.point import Verdict
from dapd_ray.solver.parts.repair import Aim
from dapd_ray.solver.repair.balancing import PRICE_STEPS

_ROUNDS = 200
# Each pass shares out afresh the room that the last one left to the commodities of a lane.
_PASSES_WITH_COMMODITIES = 6


def finish(owners: Owners, network: SplitNetwork) -> float | None:
    """Balance the point last glanced at. Returns the flow moved, or None if it cannot be."""
    for _ in range(_PASSES_WITH_COMMODITIES if network.commodities else 1):
        owners.each("begin_repair", own=owners.routed(owners.each("terms")))
        for sign in (1.0, -1.0):
            for step in (*PRICE_STEPS, math.inf):
                if _reach(owners, Aim(sign, step * network.price_scale)):
                    break
        moved = sum(owners.each("end_repair"))
        if not any(owners.each("imbalance")):
            return float(moved)
    return None


def _reach(owners: Owners, aim: Aim) -> bool:
    mended = owners.each("mend_inside", aim, None)
    for _ in range(_ROUNDS):
        if all(mended) or not _find_levels(owners, aim):
            break
        mended = owners.each("mend_inside", aim, own=owners.routed(owners.each("pass_on", aim)))
    return all(mended)


def _find_levels(owners: Owners, aim: Aim) -> bool:
    """Returns whether any node in need can be helped."""
    answers = owners.each("levels", aim, None)
    while True:
        before = [parcel for parcel, _ in answers]
        answers = owners.each("levels", aim, own=owners.routed(before))
        if all(_same(old, new) for old, (new, _) in zip(before, answers, strict=True)):
            return any(can_be_helped for _, can_be_helped in answers)


def _same(one: Parcel, other: Parcel) -> bool:
    return all(
        np.array_equal(one[peer][side], other[peer][side]) for peer in one for side in (0, 1)
    )


def optimality_by_parts(owners: Owners, network: SplitNetwork) -> Optimality:
    verdicts: list[Verdict] = owners.each("verdict")
    first = np.cumsum([0, *(verdict.shared.shape[1] for verdict in verdicts)])
    pairs = [np.empty((3, 0), np.int64)]
    for index, verdict in enumerate(verdicts):
        for peer, (own, _) in verdict.links.items():
            pairs.append(
                np.array(
                    [
                        first[index] + own.clip(min=0),
                        first[peer] + verdicts[peer].links[index][1],
                        own >= 0,
                    ]
                )
            )
    here, there, is_open = np.hstack(pairs).astype(np.int32)
    joined = components_of(here, there, is_open > 0, int(first[-1]))
    sums = np.array(
        [joined.sums(slice(None), row) for row in np.hstack([v.shared for v in verdicts])]
    )
    return judged_whole(
        [judged(sums, network.demand), *(v.private for v in verdicts)], network.demand
    )
