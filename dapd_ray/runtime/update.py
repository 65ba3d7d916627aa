"""New data for a block that is running: only the entries that differ."""

from dataclasses import dataclass

import numpy as np

from dapd_ray.problem.lanes import Lanes
from dapd_ray.problem.problem import Problem
from dapd_ray.runtime.assignment import Assignment, Members
from dapd_ray.runtime.engine import Workload
from dapd_ray.support.numerics.arrays import Floats, Ints
from dapd_ray.support.settings import Settings

# For each datum: its places in the block, and their new values.
Entries = dict[str, tuple[Ints, Floats]]


@dataclass(frozen=True)
class DataUpdate:
    lanes: Entries
    nodes: Entries
    # The units of flow and of price.
    units: tuple[float, float]

    @property
    def concerns_agents(self) -> bool:
        """Implied capacities serve the certificate alone."""
        return bool(self.nodes or self.lanes.keys() - {"implied_capacity"})

    def apply(self, assignment: Assignment) -> None:
        local = assignment.local
        arrays = _lane_data(local.lanes, assignment.implied_capacity, local.span)
        for name, (places, values) in self.lanes.items():
            arrays[name][places] = values
        for name, (places, values) in self.nodes.items():
            getattr(local, name)[places] = values
        local.flow_scale, local.price_scale = self.units


def same_graph(before: Problem, after: Problem) -> bool:
    """Whether the same agents, on the same links, can solve both."""
    pairs = (
        (before.port_nodes(), after.port_nodes()),
        (before.port_lanes(), after.port_lanes()),
        (before.port_values(), after.port_values()),
        (before.free_nodes, after.free_nodes),
    )
    return all(np.array_equal(*pair) for pair in pairs)


def difference(old: Workload, new: Workload, block: Members, settings: Settings) -> DataUpdate:
    lanes = [
        _lane_data(w.problem.lanes, w.scales.implied_capacity, w.scales.span) for w in (old, new)
    ]
    nodes = [
        {"min_inflow": w.problem.min_inflow, "max_inflow": w.problem.max_inflow}
        | (
            {"node_span": w.scales.node_span(w.problem)}
            if settings.step_weights == "scaled"
            else {}
        )
        for w in (old, new)
    ]
    return DataUpdate(
        _entries(lanes[0], lanes[1], block.lanes),
        _entries(nodes[0], nodes[1], block.nodes),
        (new.scales.flow, new.scales.price),
    )


def _lane_data(lanes: Lanes, implied_capacity: Floats, span: Floats) -> dict[str, Floats]:
    data = {name: getattr(lanes, name) for name in ("cost", "minimum", "capacity")}
    if sharing := lanes.sharing:
        data |= {"shared_minimum": sharing.minimum, "shared_capacity": sharing.capacity}
    return data | {"implied_capacity": implied_capacity, "span": span}


def _entries(old: dict[str, Floats], new: dict[str, Floats], members: Ints) -> Entries:
    places = {name: np.flatnonzero((old[name] != new[name])[members]) for name in old}
    return {name: (at, new[name][members[at]]) for name, at in places.items() if len(at)}
