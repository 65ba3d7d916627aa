"""Region solves: the nodes of a region are priced all at once, so that news crosses it in one tick.

The splitting is the same, but the whole region is one node of it. With A the incidence matrix of
its inner lanes, and each lane holding one message w in place of two:

    region:   (A·Γ·Aᵀ + Σ γ of the cut lanes)·λ = b − A·w − Σ σ·w of the cut lanes
    lane:     z = w + 2γ·(λ_target − λ_source);   x = argmin cost(x) + (x − z)²/(2γ)
              w ← w + θ·(2x − z − w)

A node that may take a range of inflows has one more lane, to a ground at price zero. Cut lanes and
their messages stay as they are. The system is solved inexactly, by a few conjugate-gradient steps
from the last prices. Their preconditioner is an approximate Cholesky factor, which never fills in.
"""

import numpy as np

from dapd_ray.algorithms.block import LocalProblem
from dapd_ray.algorithms.dapd_dr.kernels import LaneData
from dapd_ray.algorithms.dapd_dr.parameters import Parameters
from dapd_ray.problem.lanes import response
from dapd_ray.support.numerics.arrays import Floats, Ints, clip, kernel, least, sum_by, summing

# Holds a part that nothing grounds near its last prices, as a share of a lane's first step.
_INERTIA = 1e-6


class RegionSolve:
    def __init__(
        self, local: LocalProblem, parameters: Parameters, flows: Floats, prices: Floats
    ) -> None:
        """`flows` and `prices` are the block's own. It starts from them, and keeps them current."""
        from scipy import sparse

        count = local.inner
        nodes = len(prices)
        lanes = local.lanes
        self._parameters = parameters
        self._shown = (flows[:count], prices)
        lo = local.min_inflow
        hi = local.max_inflow
        slack = np.flatnonzero(lo < hi)
        target, source = inner_ends(local)
        self._ends = (
            np.r_[target, np.full(len(slack), nodes)].astype(np.uint32),
            np.r_[source, slack].astype(np.uint32),
        )
        self._data: LaneData = (
            *(np.pad(values[:count], (0, len(slack))) for values in (lanes.cost, lanes.quadratic)),
            np.r_[lanes.minimum[:count], lo[slack]],
            np.r_[lanes.capacity[:count], hi[slack]],
        )
        self._balance = np.where(lo < hi, 0.0, lo)
        size = count + len(slack)
        entries = (
            np.repeat([1.0, -1.0], size),
            (np.concatenate(self._ends), np.tile(np.arange(size), 2)),
        )
        self._incidence = sparse.csr_array(entries, (nodes + 1, size))[:nodes]
        self._transposed = self._incidence.T.tocsr()

        required = np.abs(np.clip(0.0, lo, hi))
        self._units = (
            float(required[required > 0].mean()) if required.any() else local.flow_scale,
            local.price_scale,
        )
        self._demand = local.flow_scale * local.network_nodes**0.5
        inflow = sum_by(target, flows[:count], nodes) - sum_by(source, flows[:count], nodes)
        self._x = np.r_[flows[:count], inflow.clip(lo, hi)[slack]]
        self._prices = np.append(prices.astype(float), 0.0)
        self._step = np.full(size, self._units[0] / self._units[1])
        self._w = self._x - self._step * (self._transposed @ self._prices[:-1])
        self._inflow = np.append(self._incidence @ self._w, 0.0)
        self._slot_node = local.shared.nodes if local.shared else np.empty(0, np.uint32)
        self._at_slots = self._incidence[self._slot_node]
        # The step that each mirror is to quote.
        self.mirror_steps = np.zeros(nodes)
        self._set_mirror_steps()
        self.ticks = 0

    @property
    def prices(self) -> Floats:
        """In double precision, whatever the block's own."""
        return self._prices[:-1]

    def inflow_at_slots(self) -> Floats:
        """What the region's lanes bring its shared rows at the present prices."""
        return self._inflow[self._slot_node] + self._slot_laplacian @ self.prices

    def step_lanes(self) -> None:
        if not self.ticks:
            return
        lanes = (*self._ends, self._data, self._prices, self._x, self._w, self._step)
        parameters = self._parameters
        if self.ticks % int(parameters.region_period):
            _sweep(*lanes, parameters.region_relaxation, self._inflow)
            return
        # The region's flows y balance, and the lanes' flows x do not yet. Their distance sets how
        # sharply a lane tells a limit from the inside, as an interior-point method's μ does.
        y = self._w + self._step * (self._transposed @ self._prices[:-1])
        before = self._w.copy()
        _sweep(*lanes, parameters.region_relaxation, self._inflow)
        off = self._x - y
        error = max(
            np.abs(off).mean() / self._units[0],
            np.linalg.norm(self._incidence @ off) / self._demand,
        )
        limits = parameters.region_change, parameters.region_range
        _reweight(
            self._data,
            self._x,
            y,
            before,
            self._w,
            self._step,
            self._units,
            float(error) + 1e-7,
            limits,
        )
        self._inflow[:-1] = self._incidence @ self._w
        self._set_mirror_steps()

    def step_nodes(self, border_inflow: Floats, border_step: Floats) -> None:
        if self.ticks % int(self._parameters.region_period) == 0:
            self._factor(border_step)
        self.ticks += 1
        prices = self._prices[:-1]
        matrix = self._laplacian
        diagonal = border_step + self._inertia
        residual = (
            self._balance
            - self._inflow[:-1]
            - border_inflow
            - matrix @ prices
            - border_step * prices
        )
        direction = np.zeros(len(prices))
        last = 1.0
        for _ in range(int(self._parameters.region_steps)):
            guess = self._preconditioner.solve(residual)
            size = _dot(residual, guess)
            if not size > 0:
                break
            direction = guess + size / last * direction
            last = size
            answer = matrix @ direction + diagonal * direction
            length = size / _dot(direction, answer)
            prices += length * direction
            residual -= length * answer
        self._shown[1][:] = prices

    def show(self) -> None:
        flows, prices = self._shown
        flows[:], inflow = self._x[: len(flows)], self._x[len(flows) :]
        if self.ticks <= 1:
            # No lane has taken a step yet, so the room that shows may be only rounding.
            return
        # Finishing reads a price of exactly zero as room to spare. An inexact solve never gives it.
        has_room = (self._data[2][len(flows) :] < inflow) & (inflow < self._data[3][len(flows) :])
        prices[self._ends[1][len(flows) :][has_room]] = 0

    def _set_mirror_steps(self) -> None:
        """Light lanes may lead nowhere on this side, so their steps overstate the row's answer."""
        own = self._parameters.region_mirror_step * (abs(self._at_slots) @ self._step)
        self.mirror_steps[self._slot_node] = own.clip(max=self._units[0] / self._units[1])

    def _factor(self, border_step: Floats) -> None:
        import approx_chol
        from scipy import sparse

        weighted = self._incidence.copy()
        weighted.data *= self._step[weighted.indices]
        self._laplacian = weighted @ self._transposed
        self._slot_laplacian = self._laplacian[self._slot_node]
        self._inertia = (
            _INERTIA * (self._units[0] / self._units[1]) + 1e-12 * self._laplacian.diagonal()
        )
        matrix = sparse.csr_array(self._laplacian + sparse.diags_array(border_step + self._inertia))
        matrix.sort_indices()
        self._preconditioner = approx_chol.factorize(matrix)


def inner_ends(local: LocalProblem) -> tuple[Ints, Ints]:
    return local.port_node[: local.inner], local.port_node[len(local.lanes) :][: local.inner]


@summing
def _dot(one: Floats, other: Floats) -> float:
    """BLAS would start threads, which take the cores from other actors."""
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@kernel
def _sweep(
    target: Ints,
    source: Ints,
    data: LaneData,
    prices: Floats,
    x: Floats,
    w: Floats,
    step: Floats,
    relaxation: float,
    inflow: Floats,
) -> None:
    cost, quadratic, minimum, capacity = data
    inflow[:] = 0.0
    for e in range(len(x)):
        z = w[e] + 2 * step[e] * (prices[target[e]] - prices[source[e]])
        x[e] = response(cost[e], quadratic[e], minimum[e], capacity[e], z, 2 * step[e])
        w[e] += relaxation * (2 * x[e] - z - w[e])
        inflow[target[e]] += w[e]
        inflow[source[e]] -= w[e]


@kernel
def _reweight(
    data: LaneData,
    x: Floats,
    y: Floats,
    before: Floats,
    w: Floats,
    step: Floats,
    units: tuple[float, float],
    error: float,
    limits: tuple[float, float],
) -> None:
    cost, quadratic, minimum, capacity = data
    flow, price = units
    change, spread = limits
    for e in range(len(x)):
        distance = least(x[e] - minimum[e], capacity[e] - x[e]) + abs(x[e] - y[e])
        pressure = abs(cost[e] + quadratic[e] * x[e] - (2 * y[e] - before[e] - x[e]) / step[e])
        wanted = 1 / (quadratic[e] + (pressure + error * price) / (distance + error * flow))
        wanted = clip(
            clip(wanted, flow / price / spread, flow / price * spread),
            step[e] / change,
            step[e] * change,
        )
        w[e] = x[e] + (w[e] - x[e]) * wanted / step[e]
        step[e] = wanted
