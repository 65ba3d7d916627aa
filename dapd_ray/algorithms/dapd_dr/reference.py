"""`dapd-dr` in plain numpy, on the public interface. The kernels are tested against it.

It is Douglas–Rachford splitting as messages. Each lane has a step γ = 1/ρ, and σ is +1 at its
target and −1 at its source. A message is whole state, and carries the γ that it was made with, so
loss, delay or a changed γ never move a fixed point.

    edge agent:   z = y + σ·λ·γ at each end, from the last (y, λ) received there
                  x = argmin cost(x) + (x − mean z)²/γ   within its limits
                  r = 2x − z;   w ← w + θ·(r + ε·(a − r) − w);   a ← a + η·(r − a)
                  send (w, γ)
    node agent:   h = Σ σ·w;   λ = (clip(h, lo, hi) − h) / Σ γ
                  send (y = w + σ·λ·γ, λ)

Only the kernels take account of warm starts, event triggers and costs beyond the quadratic. In
large blocks they add region solves, and resting, whose two rules stand at the end of this file.
"""

from dataclasses import dataclass

import numpy as np

from dapd_ray.algorithms.dapd_dr.parameters import Parameters
from dapd_ray.algorithms.interface import Algorithm, LaneAgents, Message, NodeAgents, NodeLinks
from dapd_ray.support.numerics.arrays import Bools, Floats, Ints

_TINY = float(np.float32(1e-12))


@dataclass(frozen=True, kw_only=True)
class Reference(Parameters, Algorithm):
    message_size = 2

    def start(self, lanes: LaneAgents, nodes: NodeAgents, links: NodeLinks) -> Message:
        lanes.step = (
            lanes.span / np.maximum(lanes.price_scale, lanes.quadratic * lanes.span) / self.weight
        )
        lanes.w = lanes.anchor = lanes.last_price = np.zeros((2, len(lanes)))
        lanes.trips = lanes.staleness = lanes.silence = lanes.usual_silence = 0.0
        lanes.last_flow = lanes.last_drift = 0.0
        lanes.last_news = -1.0
        lanes.until = self.period
        lanes.boost = 1.0
        return lanes.w, lanes.step

    def update_lanes(self, lanes: LaneAgents) -> Message:
        y, price = lanes.received
        theta, epsilon, eta = self._rates(lanes)
        z = y + lanes.sign * price * lanes.step
        lanes.flow = lanes.prox(z.mean(axis=0), lanes.step / 2)
        r = 2 * lanes.flow - z
        lanes.w += theta * (r + epsilon * (lanes.anchor - r) - lanes.w)
        lanes.anchor += eta * (r - lanes.anchor)
        if (due := lanes.until <= 0).any() and self.reweighting:
            self._reweight(lanes, price, due)
        return lanes.w, lanes.step

    def update_nodes(self, nodes: NodeAgents, links: NodeLinks) -> Message:
        w, step = links.received
        h = links.total(links.sign * w)
        steps = links.total(step)
        np.divide(
            h.clip(nodes.min_inflow, nodes.max_inflow) - h, steps, nodes.price, where=steps > 0
        )
        price = nodes.price[links.node]
        return w + links.sign * price * step, price

    def _rates(self, lanes: LaneAgents) -> tuple[Floats, Floats, Floats]:
        """Caution sets θ, and damping ε and η. A lane counts its age in round trips."""
        news = lanes.tick - lanes.age.max(axis=0)
        lanes.silence = (news == lanes.last_news) * (lanes.silence + 1)
        lanes.last_news = news
        lanes.usual_silence += self.smoothing * (lanes.silence - lanes.usual_silence)
        lanes.staleness += self.smoothing * (lanes.age.mean(axis=0) - lanes.staleness)
        s = lanes.usual_silence
        trips = 1 / (1 + 2 * lanes.staleness)
        k = lanes.trips + self.youth
        lanes.trips += trips
        # A long round trip holds many updates, whose mixing lets it reweight up to twice as often.
        lanes.until -= trips * (2 - trips)
        linear = (1 - self.curvature_damping * lanes.quadratic * lanes.step).clip(min=0)
        return (
            self.relaxation / (1 + self.caution * self.wariness * s**2 / (1 + s)),
            self.damping * linear * np.minimum(0.5, self.pull / k),
            trips * np.minimum(0.5, self.follow / k),
        )

    def _reweight(self, lanes: LaneAgents, price: Floats, due: Bools) -> None:
        x = lanes.flow
        most = self.largest_change
        moved = abs(x - lanes.last_flow) + _TINY * lanes.span
        rise = price - lanes.last_price
        drift = rise.sum(axis=0)
        last = lanes.last_drift
        steady = (drift * last > 0) & (abs(drift) > self.steady * abs(last))
        creeping = steady & (abs(drift) * lanes.step > self.at_rest * moved)
        level = abs(price).max(axis=0).clip(min=lanes.price_scale)
        distance = np.minimum(x - lanes.minimum, lanes.capacity - x)
        sliding = (distance > 0) & (abs(rise).sum(axis=0) * lanes.step * self.at_rest < moved)
        sliding &= lanes.trips >= self.old_age
        lowest = np.where(sliding, self.least_boost, lanes.boost * most)
        boost = np.where(creeping, lanes.boost * most, lanes.boost / most)
        boost = boost.clip(lowest.clip(max=1), self.most_boost)

        base = self.weight * boost * level / lanes.span
        pressure = (distance == 0) * abs(lanes.marginal_cost(x) - price[0] + price[1])
        motion = self.per_flow * base * moved + abs(rise).sum(axis=0)
        firmness = (pressure + motion) / (self.per_flow * base * distance + motion)
        secant = abs(rise).min(axis=0) / moved
        by_firmness = base * firmness.clip(self.lightest, self.heaviest)
        by_secant = np.minimum(self.per_secant * secant, self.heaviest_by_secant * base)
        rho = np.max([by_firmness, by_secant, self.weight * boost * lanes.quadratic], axis=0)

        # Scaled about the flow, w and a keep the flow and the price that they stand for.
        change = (1 / (rho * lanes.step)).clip(1 / most, most)
        new = {"step": change * lanes.step, "boost": boost, "last_drift": drift}
        new |= {"w": x + change * (lanes.w - x), "anchor": x + change * (lanes.anchor - x)}
        new |= {"last_flow": x, "last_price": price}
        new |= {"until": np.maximum(self.period, self.period_share * lanes.trips)}
        for name, values in new.items():
            setattr(lanes, name, np.where(due, values, getattr(lanes, name)))


def stays_awake(
    target: Ints,
    source: Ints,
    regret: Floats,
    room: Bools,
    used: Bools,
    moved: Floats,
    content: Bools,
) -> Bools:
    """A lane at a limit rests unless its offer is near the best of one of its nodes.

    `regret` is its marginal cost less the rise in price along it, and `moved` how far that rise has
    lately moved. A lane with room offers goods to its target, and one in use to its source.
    A `content` node is a supplier at a price of zero, which needs no outlet.
    """
    to_get, to_pass_on = np.full((2, len(content)), np.inf)
    for can, taker, giver, offer in (
        (room, target, source, regret),
        (used, source, target, -regret),
    ):
        np.minimum.at(to_get, taker[can], offer[can])
        np.minimum.at(to_pass_on, giver[can], offer[can])
    taker = np.where(used, source, target)
    giver = np.where(used, target, source)
    offer = np.where(used, -regret, regret)
    near = (offer <= to_get[taker].clip(min=0) + moved) | (
        ~content[giver] & (offer <= to_pass_on[giver])
    )
    return (room & used) | ((room | used) & near)


def settles(target: Ints, source: Ints, fits: Bools) -> Bools:
    """Of the lanes that are awake, those that are their target's last and not their source's.

    `fits` says that a lane can carry just what its target lacks, and that more would not pay.
    """
    awake = np.bincount(np.r_[target, source])
    return fits & (awake[target] == 1) & (awake[source] > 1)
