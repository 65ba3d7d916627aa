"""A block's part in a round with a barrier, in which messages are repeated until they arrive."""

import numpy as np

from dapd_ray.algorithms.block import Holder
from dapd_ray.runtime.assignment import downward
from dapd_ray.runtime.block import Block


class Barrier:
    def __init__(self, block: Block) -> None:
        self._block = block
        assignment = block.assignment
        inside = block.routing.inside_ports()
        up = assignment.links
        routes = (assignment.lane_routes, assignment.node_routes)
        senders = [np.concatenate([inside, *ports.values()]) for ports in routes]
        self._counts = [len(ports) for ports in senders]
        if block.algorithm.settings.scope == "border":
            senders = [ports[len(inside) :] for ports in senders]
        self._links = None if up is None else (up[senders[0]], downward(up)[senders[1]])

    def phase(self, phase: int, tick: int) -> int:
        """Run one phase of a round, starting at `tick`. Returns the ticks until all is delivered.

        A simultaneous method has one phase a round. Any other has two: lanes, then nodes.
        """
        block = self._block
        conditions = self._block.routing.conditions
        block.tick = tick
        waited = 0
        sides = [0, 1] if block.algorithm.simultaneous else [phase]
        if conditions.agents_sleep:
            agents = [block.agent_ids[(Holder.LANE, Holder.NODE)[side]] for side in sides]
            waited = conditions.wait_for_agents(np.concatenate(agents), tick)
        for side in sides:
            (block.step_lanes, block.step_nodes)[side]()
        return waited + max(self._deliver(side, tick + waited) for side in sides)

    def _deliver(self, side: int, tick: int) -> int:
        """The ticks until every message up (side 0) or down (side 1) has arrived."""
        block = self._block
        size = self._block.messaging.up.message_bytes
        links = self._links and self._links[side]
        if block.tap:
            block.tap.note_round(tick, side)
        block.traffic.count(self._counts[side] - (len(links.ids) if links else 0), 0, size)
        return (
            block.routing.conditions.wait_for_messages(links, tick, size, block.traffic)
            if links
            else 0
        )
