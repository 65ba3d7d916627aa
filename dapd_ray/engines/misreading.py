"""A block's data as its agents read it, under noise and drift."""

from dapd_ray.algorithms.base import Shard
from dapd_ray.network.disturbance import Disturbance


class Misreading:
    """Overwrites the shard's data for a tick, and can put back what it was given."""

    def __init__(self, shard: Shard, disturbance: Disturbance) -> None:
        self._shard, self._disturbance = shard, disturbance
        self._arrays = (shard.lanes.cost, shard.lanes.capacity, shard.min_inflow)
        self.remember()

    def remember(self) -> None:
        self._given = [array.copy() for array in self._arrays]

    def put_back(self) -> None:
        for array, given in zip(self._arrays, self._given, strict=True):
            array[:] = given

    def disturb(self, tick: int) -> None:
        shard, lanes, moved = self._shard, self._shard.lanes, self._disturbance
        cost, capacity, min_inflow = self._given
        lanes.cost[:] = moved.cost(cost, shard.lane_ids, tick)
        lanes.capacity[:] = moved.capacity(capacity, lanes.minimum, shard.lane_ids, tick)
        shard.min_inflow[:] = moved.min_inflow(min_inflow, shard.max_inflow, shard.node_ids, tick)
