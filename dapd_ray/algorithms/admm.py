"""Relaxed ADMM, a baseline: the splitting's steps, with a barrier after each half of a round.

The penalty is ρ = alpha·(mean cost)/span + quadratic on each lane, fixed for the run, and the
relaxation is θ = beta. θ = ½ is textbook ADMM.
"""

from dapd_ray.algorithms.base import Inbox, Shard
from dapd_ray.algorithms.splitting import Splitting
from dapd_ray.settings import Settings


class Admm(Splitting):
    barrier = True

    def __init__(self, shard: Shard, settings: Settings, direct: bool) -> None:
        super().__init__(shard, settings, direct)
        self._rates[0] = self._fused_rates[0] = settings.beta
        self._set_give(
            1 / (settings.alpha * shard.price_scale / shard.span + shard.lanes.quadratic)
        )

    def step_lanes(self, inbox: Inbox) -> None:
        self._reflect(inbox.values)
