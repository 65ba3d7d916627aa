"""A block's data as its agents read it, under noise and drift."""

from dapd_ray.algorithms.block import LocalProblem
from dapd_ray.problem.disturbance import Data, Disturbance


class NoisyData:
    """Overwrites the local's data for a tick, and can put back what it was given."""

    def __init__(self, local: LocalProblem, disturbance: Disturbance) -> None:
        self._local = local
        self._disturbance = disturbance
        self._read = Data.of(local.lanes, local.min_inflow, local.max_inflow)
        self.remember()

    def remember(self) -> None:
        self._given = Data._make(array.copy() for array in self._read)

    def put_back(self) -> None:
        self._write(self._given)

    def disturb(self, tick: int) -> None:
        local = self._local
        assert local.movable
        ids = local.lane_ids, local.node_ids
        self._write(self._disturbance.moved(self._given, local.lanes, local.movable, ids, tick))

    def _write(self, data: Data) -> None:
        for array, values in zip(self._read, data, strict=True):
            array[:] = values
