"""`dapd-dr` in plain numpy. The kernels are tested against it.

It is Douglas–Rachford splitting as messages. Each lane has a step γ = 1/ρ, and k ports, each with a
coefficient a whose sign is σ. A message is whole state, and carries the γ that it was made with, so
loss, delay or a changed γ never move a fixed point.

    edge agent:   z = y/|a| + a·λ·γ at each port, from the last (y, λ) received there
                  x = argmin cost(x) + k·(x − mean z)²/(2γ)   within its limits
                  r = 2x − z;   w ← w + θ·(r + ε·(anchor − r) − w)
                  anchor ← anchor + η·(r − anchor)
                  send (m, g) = (|a|·w, a²·γ)
    node agent:   h = Σ σ·m;   λ = (clip(h, lo, hi) − h) / Σ g
                  send (y = m + σ·λ·g, λ)

Only the kernels take account of warm starts, event triggers, long outages and costs beyond the
quadratic. In large blocks they add region solves, and resting, which `reference_review` has.
"""

from types import SimpleNamespace

import numpy as np

from dapd_ray.algorithms.block import BlockAlgorithm, Holder, Inbox, LocalProblem, Memory
from dapd_ray.algorithms.dapd_dr.parameters import Parameters
from dapd_ray.algorithms.dapd_dr.reference_mirrors import ReferenceMirrors
from dapd_ray.support.numerics.arrays import Bools, Floats, sum_by
from dapd_ray.support.settings import Settings

_TINY = float(np.float32(1e-12))
_ROUNDING = 1e-9


class Reference(BlockAlgorithm):
    takes_mirrors = True
    takes_coefficients = True

    def __init__(self, local: LocalProblem, settings: Settings, direct: bool) -> None:
        super().__init__(local, settings, direct)
        self._rules = rules = Parameters.of(settings.params).under(
            settings, has_mirrors=local.shared is not None
        )
        self._mirrors = local.shared and ReferenceMirrors(local, self.border, rules)
        self._a = local.matrix.port_values()
        self._lane = local.matrix.port_lanes()
        self._span = local.span.copy()
        self._span[local.coefficients.general] /= rules.port_weight
        count = len(self.flows)
        level = np.maximum(local.price_scale, local.lanes.quadratic * self._span)
        self._lanes = SimpleNamespace(
            step=self._span / level / rules.weight,
            until=np.full(count, rules.period),
            boost=np.ones(count),
            last_news=np.full(count, -1.0),
            **{name: np.zeros(count) for name in ("trips", "staleness", "last_flow", "last_drift")},
            **{name: np.zeros(count) for name in ("silence", "usual_silence")},
        )
        self._ports = SimpleNamespace(
            **{name: np.zeros(len(local.port_node)) for name in ("w", "anchor", "last_price")}
        )
        self._send()

    @classmethod
    def message_width(cls, network_nodes: int) -> int:
        return 2

    def step_lanes(self, inbox: Inbox) -> None:
        a = self._a
        lane = self._lane
        own = slice(len(a))
        y, price = inbox.values[:, own]
        step = self._lanes.step
        theta, epsilon, eta = (rate[lane] for rate in self._rates(inbox))
        z = y / np.where(a == 0, 1.0, abs(a)) + a * price * step[lane]
        k = self._total(np.ones(len(a)))
        self.local.lanes.respond(self._total(z) / k, 2 * step / k, self.flows)
        r = 2 * self.flows[lane] - z
        w = self._ports.w[own]
        anchor = self._ports.anchor[own]
        w += theta * (r + epsilon * (anchor - r) - w)
        anchor += eta * (r - anchor)
        if (due := self._lanes.until <= 0).any() and self._rules.reweighting:
            self._reweight(price, due)
        self._send()

    def step_nodes(self, inbox: Inbox) -> None:
        local = self.local
        node = local.port_node
        amount, step = inbox.values
        h, steps = (
            sum_by(node, values, len(self.prices) + 1)[:-1]
            for values in (local.port_sign * amount, step)
        )
        news = self._mirrors.news(steps, self.prices) if self._mirrors else (0.0, 0.0)
        total = h + news[0]
        lacking = total.clip(local.min_inflow, local.max_inflow) - total
        np.divide(lacking, steps + news[1], self.prices, where=steps + news[1] > 0)
        if self._mirrors:
            self._mirrors.answer(h + self.prices * steps, self.prices)
        here = np.flatnonzero(node < len(self.prices))
        price = self.prices[node[here]]
        self.down[:, here] = amount[here] + local.port_sign[here] * price * step[here], price

    def start_from(self, flows: Floats, prices: Floats) -> None:
        raise NotImplementedError("the reference has no warm starts")

    def memory(self) -> Memory:
        on_lanes = {name: (Holder.LANE, array) for name, array in vars(self._lanes).items()}
        at_ports = {name: (Holder.LANE_PORT, array) for name, array in vars(self._ports).items()}
        return super().memory() | on_lanes | at_ports

    def _send(self) -> None:
        a = self._a
        self.up[:, : len(a)] = abs(a) * self._ports.w[: len(a)], a**2 * self._lanes.step[self._lane]

    def _total(self, at_ports: Floats) -> Floats:
        """For each lane. A port with a coefficient of zero is none."""
        return sum_by(self._lane, at_ports * (self._a != 0), len(self.flows))

    def _largest(self, at_ports: Floats, among: Bools | bool = True) -> Floats:
        largest = np.full(len(self.flows), -np.inf)
        np.maximum.at(largest, self._lane, np.where(among & (self._a != 0), at_ports, -np.inf))
        return largest

    def _rates(self, inbox: Inbox) -> tuple[Floats, Floats, Floats]:
        """Caution sets θ, and damping ε and η. A lane counts its age in round trips."""
        rules = self._rules
        lanes = self._lanes
        age = (inbox.now - inbox.sent_at[: len(self._a)].astype(float)).clip(min=0)
        oldest = self._largest(age)
        newest = -self._largest(-age)
        news = inbox.now - oldest
        lanes.silence[:] = (news == lanes.last_news) * (lanes.silence + 1)
        lanes.last_news[:] = news
        lanes.usual_silence += rules.smoothing * (lanes.silence - lanes.usual_silence)
        lanes.staleness += rules.smoothing * ((oldest + newest) / 2 - lanes.staleness)
        s = lanes.usual_silence
        trips = 1 / (1 + 2 * lanes.staleness)
        k = lanes.trips + rules.youth
        lanes.trips += trips
        # A long round trip holds many updates, whose mixing lets it reweight up to twice as often.
        lanes.until -= trips * (2 - trips)
        linear = (1 - rules.curvature_damping * self.local.lanes.quadratic * lanes.step).clip(min=0)
        return (
            rules.relaxation / (1 + rules.caution * rules.wariness * s**2 / (1 + s)),
            rules.damping * linear * np.minimum(0.5, rules.pull / k),
            trips * np.minimum(0.5, rules.follow / k),
        )

    def _reweight(self, price: Floats, due: Bools) -> None:
        rules = self._rules
        lanes = self._lanes
        data = self.local.lanes
        a = self._a
        own = slice(len(a))
        x = self.flows
        most = rules.largest_change
        idle = np.clip(0.0, data.minimum, data.capacity)
        span = np.maximum(self._span, rules.span_growth * abs(x - idle))
        moved = abs(x - lanes.last_flow) + _TINY * span
        rise = abs(a) * (price - self._ports.last_price[own])
        drift = self._total(rise)
        last = lanes.last_drift
        steady = (drift * last > _ROUNDING * drift**2) & (abs(drift) > rules.steady * abs(last))
        creeping = steady & (abs(drift) * lanes.step > rules.at_rest * moved)
        level = self._largest(abs(a * price)).clip(min=self.local.price_scale)
        distance = np.minimum(x - data.minimum, data.capacity - x)
        sliding = (distance > 0) & (self._total(abs(rise)) * lanes.step * rules.at_rest < moved)
        sliding &= lanes.trips >= rules.old_age
        lowest = np.where(sliding, rules.least_boost, lanes.boost * most)
        boost = np.where(creeping, lanes.boost * most, lanes.boost / most)
        boost = boost.clip(lowest.clip(max=1), rules.most_boost)

        base = rules.weight * boost * level / span
        pressure = (distance == 0) * abs(data.marginal_cost(x) - self._total(a * price))
        motion = rules.per_flow * base * moved + self._total(abs(rise))
        firmness = (pressure + motion) / (rules.per_flow * base * distance + motion)
        secant = self._least_rise_at_ends(abs(rise)) / moved
        by_firmness = base * firmness.clip(rules.lightest, rules.heaviest)
        by_secant = np.minimum(rules.per_secant * secant, rules.heaviest_by_secant * base)
        rho = np.max([by_firmness, by_secant, rules.weight * boost * data.quadratic], axis=0)

        change = np.where(due, (1 / (rho * lanes.step)).clip(1 / most, most), 1.0)
        lanes.step *= change
        # Scaled about the flow, w and its anchor keep the flow and the price that they stand for.
        for values in (self._ports.w[own], self._ports.anchor[own]):
            values[:] = x[self._lane] + change[self._lane] * (values - x[self._lane])
        np.copyto(self._ports.last_price[own], price, where=due[self._lane])
        until = np.maximum(rules.period, rules.period_share * lanes.trips)
        new = {"boost": boost, "last_drift": drift, "last_flow": x, "until": until}
        for name, values in new.items():
            np.copyto(getattr(lanes, name), values, where=due)

    def _least_rise_at_ends(self, rise: Floats) -> Floats:
        """At a lane's first two ports, or zero if it has only one."""
        least = np.zeros(len(self.flows))
        for lane in range(len(least)):
            own = rise[(self._lane == lane) & (self._a != 0)]
            least[lane] = own[:2].min() if len(own) > 1 else 0.0
        return least
