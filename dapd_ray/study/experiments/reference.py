"""A saddle point from a central solver. It only ever judges a run."""

import numpy as np
from scipy import optimize, sparse

from dapd_ray._arrays import Floats
from dapd_ray._errors import InputError
from dapd_ray.algorithms.base import Point
from dapd_ray.network.lanes import Lanes
from dapd_ray.network.model import Network, net_inflow
from dapd_ray.results.certificate import certify

_ACCURACY = 1e-5


def saddle_point(network: Network, near: Point | None = None) -> Point:
    lanes = Lanes.of(network)
    if not lanes.plain or not (lanes.linear or network.quadratic.all()):
        raise InputError(
            "a reference optimum needs one commodity, with all costs linear or all quadratic"
        )
    point = _by_highs(network) if lanes.linear else _by_dual_ascent(network, near)
    if not certify(network, *point).error < _ACCURACY:
        raise InputError(f"no reference optimum was found for {network.name}; is it feasible?")
    return point


def _by_highs(network: Network) -> Point:
    """Each node's net inflow is a variable, so that the duals of the balances are the prices."""
    lanes, nodes = network.lane_count, network.node_count
    rows = np.r_[network.target, network.source, np.arange(nodes)]
    columns = np.r_[np.arange(lanes), np.arange(lanes + nodes)]
    signs = np.repeat([1.0, -1.0], [lanes, lanes + nodes])
    bounds = np.c_[
        np.r_[network.minimum, network.min_inflow], np.r_[network.capacity, network.max_inflow]
    ]
    found = optimize.linprog(
        np.pad(network.cost, (0, nodes)),
        A_eq=sparse.csr_array((signs, (rows, columns))),
        b_eq=np.zeros(nodes),
        bounds=bounds,
    )
    if not found.success:
        raise InputError(f"HiGHS found no optimum of {network.name}: {found.message}")
    return found.x[:lanes], found.eqlin.marginals


def _by_dual_ascent(network: Network, near: Point | None) -> Point:
    """L-BFGS on the dual, which is smooth once each price is split by its sign."""
    lanes, count = Lanes.of(network), network.node_count
    limits = np.r_[network.min_inflow, -network.max_inflow]
    allowed = np.isfinite(limits)
    limits = np.where(allowed, limits, 0.0)
    give = 1 / network.quadratic
    weight = np.bincount(network.target, give, count) + np.bincount(network.source, give, count)
    scale = np.tile(1 / np.sqrt(np.where(weight > 0, weight, 1.0)), 2)

    def point(parts: Floats) -> Point:
        prices = (parts * scale)[:count] - (parts * scale)[count:]
        return lanes.best_flows(prices[network.target] - prices[network.source]), prices

    def negated_dual(parts: Floats) -> tuple[float, Floats]:
        flows, prices = point(parts)
        inflow = net_inflow(network, flows)
        value = lanes.total_cost(flows) - prices @ inflow + limits @ (parts * scale)
        return -float(value), (np.r_[inflow, -inflow] - limits) * scale

    start = np.r_[near[1], -near[1]].clip(min=0) / scale if near else np.zeros(2 * count)
    found = optimize.minimize(
        negated_dual,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(0, np.where(allowed, np.inf, 0)),
        options={"ftol": 0, "gtol": 0, "maxiter": 20_000, "maxfun": 40_000},
    )
    return point(found.x)
