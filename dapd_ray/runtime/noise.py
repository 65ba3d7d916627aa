"""A block's data as its agents read it, under noise and drift."""

from dapd_ray.algorithms.block import LocalProblem
from dapd_ray.problem.disturbance import Disturbance


class NoisyData:
    """Overwrites the local's data for a tick, and can put back what it was given."""

    def __init__(self, local: LocalProblem, disturbance: Disturbance) -> None:
        self._local = local
        self._disturbance = disturbance
        self._arrays = (local.lanes.cost, local.lanes.capacity, local.min_inflow)
        self.remember()

    def remember(self) -> None:
        self._given = [array.copy() for array in self._arrays]

    def put_back(self) -> None:
        for array, given in zip(self._arrays, self._given, strict=True):
            array[:] = given

    def disturb(self, tick: int) -> None:
        local = self._local
        lanes = self._local.lanes
        moved = self._disturbance
        cost, capacity, min_inflow = self._given
        lanes.cost[:] = moved.cost(cost, local.lane_ids, tick)
        lanes.capacity[:] = moved.capacity(capacity, lanes.minimum, local.lane_ids, tick)
        local.min_inflow[:] = moved.min_inflow(min_inflow, local.max_inflow, local.node_ids, tick)
