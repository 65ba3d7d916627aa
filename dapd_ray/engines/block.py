"""A block of agents with its wires. Both engines run agents through this class and no other."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dapd_ray._arrays import Bools, Floats, Ints
from dapd_ray.algorithms import ALGORITHMS
from dapd_ray.algorithms.base import Inbox, Owner, Point
from dapd_ray.channel.conditions import Conditions
from dapd_ray.channel.traffic import Traffic
from dapd_ray.channel.trigger import Trigger
from dapd_ray.engines.assignment import Assignment, downward
from dapd_ray.engines.change import Change
from dapd_ray.engines.state import State
from dapd_ray.engines.survey import Report, Surveyor
from dapd_ray.engines.wire import Parcel, Wire
from dapd_ray.network.disturbance import Disturbance
from dapd_ray.settings import Settings

# What goes to one other block at once: the parcel up and the parcel down.
Bundle = tuple[Parcel | None, Parcel | None]


class Block:
    """`tick` runs from 0, and `step` counts updates; they differ by the waits at a barrier."""

    def __init__(self, assignment: Assignment, settings: Settings) -> None:
        self.tick = self._step = 0
        self.traffic = Traffic()
        self.peers = sorted({*assignment.lane_routes, *assignment.node_routes})
        self._assignment, self._settings = assignment, settings
        self._shard = shard = assignment.shard
        self._conditions = conditions = Conditions(settings)
        self._surveyor = Surveyor(assignment)
        self._disturbance = Disturbance(settings, noisy=True)
        self._remember_undisturbed()

        hosted = shard.port_node[: shard.ends.size] < len(shard.node_ids)
        if assignment.silent is not None:
            hosted &= ~assignment.silent[: len(hosted)]
        local = np.flatnonzero(hosted).astype(np.uint32)
        self.talks_to_itself = len(local) > 0

        kind = ALGORITHMS[settings.algorithm]
        self._sleeps = conditions.agents_sleep and not kind.barrier
        self._own_fates = settings.scope == "message"
        faulty = conditions.links_fail and not kind.barrier
        faulty &= self._own_fates or self.talks_to_itself
        skips = self._sleeps or settings.event_triggered
        direct = not (faulty or skips or kind.simultaneous)
        # Whether a newer bundle leaves nothing of worth in an older one.
        self.sends_whole_bundles = not (skips or (faulty and self._own_fates))
        self.algorithm = kind(shard, settings, direct)

        up_links = assignment.links
        down_links = None if up_links is None else downward(up_links)
        delay = None if direct else conditions.longest_delay(settings.max_ticks) * faulty
        shared = (conditions, delay, Traffic() if kind.barrier else self.traffic)
        routes = (assignment.lane_routes, assignment.node_routes)
        links = (up_links, down_links) if faulty else (None, None)
        self._up = Wire(self.algorithm.up, local, routes[0], routes[1], links[0], *shared)
        self._down = Wire(self.algorithm.down, local, routes[1], routes[0], links[1], *shared)
        outboxes = {Owner.LANE: self.algorithm.up, Owner.NODE: self.algorithm.down}
        self._triggers = {
            side: Trigger(outbox, side is Owner.LANE, settings.heartbeat, settings.tol)
            for side, outbox in outboxes.items()
            if settings.event_triggered
        }
        self._lane_agents = shard.lanes.sharing.group if shard.lanes.sharing else shard.lane_ids
        self._node_agents = shard.node_ids + np.uint32(assignment.network_lanes)
        if kind.barrier:
            self._senders = [np.concatenate([local, *ports.values()]) for ports in routes]
            self._all_links = [up_links, down_links]

    def advance(self) -> None:
        """One update of every agent that is awake."""
        self._lanes_step()
        self._nodes_step()

    def barrier_phase(self, phase: int, tick: int) -> int:
        """Run one phase of a round, starting at `tick`. Returns the ticks until all is delivered.

        A simultaneous method has one phase a round. Any other has two: lanes, then nodes.
        """
        self.tick = tick
        sides = [0, 1] if self.algorithm.simultaneous else [phase]
        waited = 0
        if self._conditions.agents_sleep:
            agents = [(self._lane_agents, self._node_agents)[side] for side in sides]
            waited = self._conditions.wait_for_agents(np.concatenate(agents), tick)
        for side in sides:
            (self._lanes_step, self._nodes_step)[side]()
        return waited + max(self._deliver_reliably(side, tick + waited) for side in sides)

    def bundle(self, peer: int, phase: int | None = None) -> Bundle:
        """The messages for another block: all of them, or those of one phase of a round."""
        both = phase is None or self.algorithm.simultaneous
        up, down = (
            wire.parcel(peer, self.tick, self._own_fates) if both or phase == side else None
            for side, wire in enumerate((self._up, self._down))
        )
        return up, down

    def accept(self, peer: int, bundle: Bundle, sent_at: int) -> None:
        for wire, parcel in zip((self._up, self._down), bundle, strict=True):
            if parcel is not None:
                wire.accept(peer, parcel, sent_at, self._step)

    def report(self, keep_previous: bool) -> Report:
        parts = self._surveyor.survey(self.algorithm.iterates(), keep_previous)
        return Report(self.tick, replace(self.traffic), parts)

    def points(self, kept: bool) -> dict[str, Point]:
        return (kept and self._surveyor.kept) or self._surveyor.latest

    def state(self) -> State:
        memory = {
            name: (owner, array.copy()) for name, (owner, array) in self.algorithm.memory().items()
        }
        return State(self.tick, replace(self.traffic), memory)

    def restore(self, state: State) -> None:
        for name, (_, array) in self.algorithm.memory().items():
            array[...] = state.memory[name][1]
        self.algorithm.restored()
        self.tick = self._step = state.tick
        vars(self.traffic).update(vars(state.traffic))
        self._restart_wires()

    def start_from(self, flows: Floats, prices: Floats) -> None:
        """Begin at a point given for the whole network."""
        assignment = self._assignment
        lanes = assignment.members.ports(assignment.network_lanes) % assignment.network_lanes
        self.algorithm.start_from(flows[lanes], prices)
        self._restart_wires()

    def change(self, change: Change) -> None:
        if self._disturbance.active:
            lanes = self._shard.lanes
            lanes.cost[:], lanes.capacity[:], self._shard.min_inflow[:] = self._undisturbed
        change.apply(self._assignment)
        self._remember_undisturbed()
        if change.concerns_agents:
            self.algorithm.data_changed()

    def _remember_undisturbed(self) -> None:
        if self._disturbance.active:
            shard, lanes = self._shard, self._shard.lanes
            self._undisturbed = lanes.cost.copy(), lanes.capacity.copy(), shard.min_inflow.copy()

    def _restart_wires(self) -> None:
        self._up.restart(self._step)
        self._down.restart(self._step)

    def _lanes_step(self) -> None:
        if self._disturbance.active:
            self._disturb()
        self._update(self.algorithm.step_lanes, self._down, self._up, Owner.LANE)
        if not self.algorithm.simultaneous:
            self._up.send_locally(self.tick, self._step)

    def _nodes_step(self) -> None:
        self._update(self.algorithm.step_nodes, self._up, self._down, Owner.NODE)
        self._step += 1
        if self.algorithm.simultaneous:
            self._up.send_locally(self.tick, self._step)
        self._down.send_locally(self.tick, self._step)
        self.tick += not self.algorithm.barrier

    def _update(
        self, step: Callable[[Inbox], None], hears: Wire, speaks: Wire, side: Owner
    ) -> None:
        inbox, speaks.quiet = hears.collect(self._step), None
        if self._sleeps:
            speaks.quiet = self._step_the_awake(step, inbox, side)
        else:
            step(inbox)
        if trigger := self._triggers.get(side):
            movement = self.algorithm.movement(side is Owner.LANE, trigger.last_sent, inbox)
            speaks.quiet = trigger.quiet_ports(movement, self.tick, speaks.quiet)

    def _step_the_awake(self, step: Callable[[Inbox], None], inbox: Inbox, side: Owner) -> Bools:
        """Returns the ports of those that slept."""
        # Stepping everyone and undoing the sleepers keeps sleep out of every algorithm.
        if side is Owner.LANE:
            asleep = self._conditions.asleep(self._lane_agents, self.tick)
            foreign = len(self._shard.port_node) - 2 * len(asleep)
            quiet = np.concatenate([asleep, asleep, np.zeros(foreign, bool)])
        else:
            asleep = self._conditions.asleep(self._node_agents, self.tick)
            quiet = np.append(asleep, False)[self._shard.port_node]
        sleepers: dict[str, Ints] = {
            side: np.flatnonzero(asleep),
            f"{side}_port": np.flatnonzero(quiet),
        }
        before = [
            (array, sleepers[owner], array[..., sleepers[owner]])
            for owner, array in self.algorithm.memory().values()
            if owner in sleepers
        ]
        step(inbox)
        for array, columns, values in before:
            array[..., columns] = values
        return quiet

    def _deliver_reliably(self, side: int, tick: int) -> int:
        ports, links, size = self._senders[side], self._all_links[side], self._up.message_bytes
        if links is None:
            self.traffic.count(len(ports), 0, size)
            return 0
        return self._conditions.wait_for_messages(links[ports], tick, size, self.traffic)

    def _disturb(self) -> None:
        shard, lanes, moved = self._shard, self._shard.lanes, self._disturbance
        cost, capacity, min_inflow = self._undisturbed
        lanes.cost[:] = moved.cost(cost, shard.lane_ids, self.tick)
        lanes.capacity[:] = moved.capacity(capacity, lanes.minimum, shard.lane_ids, self.tick)
        shard.min_inflow[:] = moved.min_inflow(
            min_inflow, shard.max_inflow, shard.node_ids, self.tick
        )
