"""Bounded lanes between nodes with bounded net inflow: what every network comes down to."""

from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np

from dapd_ray.support.numerics.arrays import Floats, Ints, sum_by


@dataclass(frozen=True, eq=False, repr=False)
class FlowGraph:
    source: Ints
    target: Ints
    cost: Floats
    quadratic: Floats
    minimum: Floats
    capacity: Floats
    min_inflow: Floats
    max_inflow: Floats

    def __post_init__(self) -> None:
        # One type for each array, so that every network is served by the same compiled kernels.
        for field in fields(FlowGraph):
            kind = np.int32 if field.name in ("source", "target") else np.float64
            array = np.require(getattr(self, field.name), kind, ["C", "W", "A"])
            object.__setattr__(self, field.name, array)

    @property
    def lane_count(self) -> int:
        return len(self.source)

    @property
    def node_count(self) -> int:
        return len(self.min_inflow)


class Sized(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def lane_count(self) -> int: ...
    @property
    def node_count(self) -> int: ...


class Described(Sized, Protocol):
    """What results, checkpoints and logs need to know of a network, whole or in parts."""

    @property
    def fingerprint(self) -> str: ...


def arrays_of(graph: FlowGraph) -> dict[str, Any]:
    return {field.name: getattr(graph, field.name) for field in fields(FlowGraph)}


def net_inflow(graph: FlowGraph, flows: Floats) -> Floats:
    count = graph.node_count
    return sum_by(graph.target, flows, count) - sum_by(graph.source, flows, count)


def required_inflow(graph: FlowGraph) -> Floats:
    """The net inflow nearest to zero that each node allows: its demand, or its forced supply."""
    return np.clip(0.0, graph.min_inflow, graph.max_inflow)
