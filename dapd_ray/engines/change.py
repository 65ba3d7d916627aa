"""New data for a block that is running: only the entries that differ."""

from dataclasses import dataclass

import numpy as np

from dapd_ray._arrays import Floats, Ints
from dapd_ray._errors import InputError
from dapd_ray.engines.assignment import Assignment, Members
from dapd_ray.engines.team import Problem
from dapd_ray.network.lanes import Lanes

# For each datum: its places in the block, and their new values.
Entries = dict[str, tuple[Ints, Floats]]


@dataclass(frozen=True)
class Change:
    lanes: Entries
    nodes: Entries

    @property
    def concerns_agents(self) -> bool:
        """Implied capacities serve the certificate alone."""
        return bool(self.nodes or self.lanes.keys() - {"implied_capacity"})

    def apply(self, assignment: Assignment) -> None:
        arrays = _lane_data(assignment.shard.lanes, assignment.implied_capacity)
        for name, (places, values) in self.lanes.items():
            arrays[name][places] = values
        for name, (places, values) in self.nodes.items():
            getattr(assignment.shard, name)[places] = values


def difference(old: Problem, new: Problem, block: Members) -> Change:
    before, after = old.network, new.network
    if not (
        np.array_equal(before.source, after.source) and np.array_equal(before.target, after.target)
    ):
        raise InputError(
            "this change would add or remove a limit or a cost at a node: start a new run"
        )
    lanes = [_lane_data(Lanes.of(p.network), p.scales.implied_capacity) for p in (old, new)]
    nodes = [{"min_inflow": n.min_inflow, "max_inflow": n.max_inflow} for n in (before, after)]
    return Change(
        _entries(lanes[0], lanes[1], block.lanes), _entries(nodes[0], nodes[1], block.nodes)
    )


def _lane_data(lanes: Lanes, implied_capacity: Floats) -> dict[str, Floats]:
    data = {name: getattr(lanes, name) for name in ("cost", "minimum", "capacity")}
    shared = {"shared_capacity": lanes.sharing.capacity} if lanes.sharing else {}
    return data | shared | {"implied_capacity": implied_capacity}


def _entries(old: dict[str, Floats], new: dict[str, Floats], members: Ints) -> Entries:
    places = {name: np.flatnonzero((old[name] != new[name])[members]) for name in old}
    return {name: (at, new[name][members[at]]) for name, at in places.items() if len(at)}
