"""Relaxed ADMM, a baseline: `dapd-dr` without its rules, and with a barrier after each step.

The penalty is ρ = alpha·(mean cost)/span + quadratic on each lane, fixed for the run, and the
relaxation is θ = beta. θ = ½ is textbook ADMM.
"""

from typing import Any

from dapd_ray.algorithms.dapd_dr.agents import DapdDr
from dapd_ray.algorithms.dapd_dr.parameters import Parameters
from dapd_ray.support.numerics.arrays import Floats
from dapd_ray.support.settings import Settings


class Admm(DapdDr):
    barrier = True
    may_round = False
    takes_mirrors = False

    @staticmethod
    def parameters(settings: Settings) -> Parameters:
        return Parameters(damping=False, caution=False, reweighting=False, relaxation=settings.beta)

    @classmethod
    def parameters_in_force(cls, settings: Settings) -> dict[str, Any]:
        return {}

    @classmethod
    def uses_large_kernels(cls, lanes: int) -> bool:
        return False

    def _first_steps(self) -> Floats:
        local = self.local
        return 1 / (self.settings.alpha * local.price_scale / local.span + local.lanes.quadratic)
