"""The agents round the choices of the relaxation, a little at a time.

A vehicle that is part full is made dearer, until its goods pay what they really cost. They then
find room elsewhere or in another period, or they stay, and the vehicle is paid for. So it is with
runs. Nothing is ever forbidden, so every step has a plan.
"""

from copy import deepcopy

import numpy as np

from dapd_ray.runtime.engine import Stop, Workload
from dapd_ray.runtime.faults.conditions import Conditions
from dapd_ray.runtime.sim import SimEngine
from dapd_ray.solver.design.bound import Relaxed
from dapd_ray.solver.design.relaxation import Relaxation
from dapd_ray.support.numerics.arrays import Floats
from dapd_ray.support.settings import Settings

_STEPS = 20
_SWEEPS_A_STEP = 200
# A choice is whole if it is this near a whole number.
_NEARLY = 0.02
# The part that is rounded up at once falls from all to a half, by this much a step.
_EAGERNESS = 0.05
# A part's cost grows by at least this factor a step, up to so many times its own.
_GROWTH = 1.3
_DEAREST = 8.0
# One more, after one that was rounded up, starts at so many times its cost.
_ONE_MORE = 3.0


class Rounding:
    def __init__(
        self, relaxation: Relaxation, values: Floats, settings: Settings, fineness: int
    ) -> None:
        """The choices that rules bind keep these values. `fineness` parts each step in so many."""
        self._fineness = fineness
        model = relaxation.model
        self._model = model
        self._core = relaxation.core
        self._point = deepcopy(relaxation.point)
        self._settings = settings.but(params=relaxation.settings.params | {"region_solves": False})
        is_held = abs(model.choices.rules.coefficients).sum(axis=0) > 0
        self._least = np.where(is_held, values, model.problem.minimum[model.flow_count :])
        self._most = np.where(is_held, values, model.problem.capacity[model.flow_count :])
        self._factor = np.ones(len(values))

    def ending(self, stop: Stop) -> tuple[Floats, Relaxed, int]:
        """The whole choices, the agents' last point, and their ticks."""
        core = self._core
        settings = self._settings
        ticks = int(_SWEEPS_A_STEP * Conditions(settings).ticks_a_sweep())
        engine = SimEngine(core.problem, settings)
        engine.load(Workload(core.problem, core.scales, core.start_at(self._point)))
        tick = 0
        for step in range(1, self._fineness * _STEPS + 1):
            if stop() or tick >= settings.max_ticks:
                break
            self._press(max(1 - _EAGERNESS * step / self._fineness, 0.5))
            changed = core.with_choices(self._least, self._most, self._factor)
            engine.change(Workload(changed, core.scales))
            tick = engine.observe(ticks, stop, settings.max_ticks).tick
            if not core.read(engine.point("last"), self._point):
                break
        values = self._point.flows[self._model.flow_count :]
        whole = np.ceil(values - _NEARLY).clip(self._least, self._most) + 0.0
        return whole, self._point, tick

    def _press(self, enough: float) -> None:
        """Rounds up a part that is large enough, or stays at its true cost. Others get dearer."""
        values = self._point.flows[self._model.flow_count :]
        part = values % 1
        factor = self._factor
        is_partial = (part > _NEARLY) & (part < 1 - _NEARLY)
        is_kept = (part > enough) | ((factor >= _DEAREST) & (part * factor >= 1))
        least = np.where(is_kept, np.ceil(values), np.floor(values))
        growth = _GROWTH ** (1 / self._fineness)
        dearer = np.maximum(growth * factor, np.sqrt(factor / part)).clip(max=_DEAREST)
        np.copyto(self._least, least.clip(self._least, self._most), where=is_partial)
        np.copyto(factor, np.where(is_kept, _ONE_MORE, dearer), where=is_partial)
