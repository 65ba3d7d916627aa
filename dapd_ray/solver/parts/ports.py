"""A part whose columns have coefficients: its ports, and its share of mending the prices."""

import numpy as np

from dapd_ray.algorithms.block import OwnPorts
from dapd_ray.problem.pricing import PriceRange, far_from_limits, mended_prices
from dapd_ray.solver.parts.part import Part
from dapd_ray.solver.parts.point import PartPoint
from dapd_ray.support.numerics.arrays import Ints


def own_ports(part: Part, ends: Ints, node_ids: Ints) -> OwnPorts | None:
    """`ends` and `node_ids` are the network's numbers for its lanes' ends and for its nodes."""
    if not (coefficients := part.coefficients):
        return None
    count = part.entry.lanes
    lanes = np.arange(count, dtype=np.uint32)
    values = coefficients.at_target[:count], coefficients.at_source[:count], coefficients.value
    return OwnPorts(
        lane=np.concatenate([lanes, lanes, coefficients.lane.view(np.uint32)]),
        coefficient=np.concatenate(values),
        node=np.r_[ends.ravel(), node_ids[coefficients.node]],
    )


def mend_own_prices(point: PartPoint, allowed: PriceRange) -> bool:
    """In place, with those of its mirrors held. Returns whether any has changed."""
    part = point.part
    point.price_mirrors_as_owners()
    is_held = np.arange(len(point.prices)) >= part.entry.nodes - (part.entry.lanes - part.inner)
    allowed.lowest[is_held] = allowed.highest[is_held] = point.prices[is_held]
    is_far = far_from_limits(part.problem, part.implied_capacity, point.flows)
    is_far[part.inner :] = False
    mended = mended_prices(part.problem, is_far, point.prices, allowed)
    has_changed = not np.array_equal(mended, point.prices, equal_nan=True)
    point.prices[:] = mended
    return has_changed
