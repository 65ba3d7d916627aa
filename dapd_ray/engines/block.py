"""A block of agents with its wires. Both engines run agents through this class and no other."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dapd_ray._arrays import Floats
from dapd_ray.algorithms import ALGORITHMS
from dapd_ray.algorithms.base import Inbox, Owner, Point
from dapd_ray.channel.traffic import Traffic
from dapd_ray.channel.trigger import Trigger
from dapd_ray.engines.assignment import Assignment
from dapd_ray.engines.change import Change
from dapd_ray.engines.misreading import Misreading
from dapd_ray.engines.precision import SINGLE_PRECISION_TICKS
from dapd_ray.engines.sleep import agent_ids, step_the_awake
from dapd_ray.engines.state import State
from dapd_ray.engines.survey import Report, Surveyor
from dapd_ray.engines.wire import Parcel, Wire
from dapd_ray.engines.wiring import Resending, Wiring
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
        self.inner_lanes = assignment.shard.inner
        self.wiring = wiring = Wiring.of(assignment, settings)
        self.talks_to_itself = bool(wiring.local.any())
        self._settings, self._surveyor = settings, Surveyor()
        self._disturbance = Disturbance(settings, noisy=True)
        rounds = assignment.may_round and wiring.direct and self.inner_lanes > 0
        self._start_agents(assignment, rounds and not self._disturbance.active)
        if self.algorithm.barrier:
            self._resending = Resending(assignment, wiring, self._up.message_bytes)

    def advance(self, fetch: Callable[[], object] = lambda: None) -> None:
        """One update of every agent that is awake. `fetch` runs just before any message is read."""
        self._lanes_step(fetch)
        self._nodes_step()
        if self._rounds and self._step >= SINGLE_PRECISION_TICKS:
            self._stop_rounding()

    def barrier_phase(self, phase: int, tick: int) -> int:
        """Run one phase of a round, starting at `tick`. Returns the ticks until all is delivered.

        A simultaneous method has one phase a round. Any other has two: lanes, then nodes.
        """
        self.tick, conditions = tick, self.wiring.conditions
        sides = [0, 1] if self.algorithm.simultaneous else [phase]
        waited = 0
        if conditions.agents_sleep:
            agents = [self._agents[(Owner.LANE, Owner.NODE)[side]] for side in sides]
            waited = conditions.wait_for_agents(np.concatenate(agents), tick)
        for side in sides:
            (self._lanes_step, self._nodes_step)[side]()
        return waited + max(
            self._resending.deliver(side, tick + waited, self.traffic) for side in sides
        )

    def bundle(self, peer: int, phase: int | None = None) -> Bundle:
        """The messages for another block: all of them, or those of one phase of a round."""
        both = phase is None or self.algorithm.simultaneous
        up, down = (
            wire.parcel(peer, self.tick, self.wiring.own_fates) if both or phase == side else None
            for side, wire in enumerate((self._up, self._down))
        )
        return up, down

    def accept(self, peer: int, bundle: Bundle, sent_at: int) -> None:
        for wire, parcel in zip((self._up, self._down), bundle, strict=True):
            if parcel is not None:
                wire.accept(peer, parcel, sent_at, self._step)

    def report(self, keep_previous: bool) -> Report:
        if self._misreading:
            self._misreading.put_back()
        parts = self._surveyor.survey(self._assignment, self.algorithm.iterates(), keep_previous)
        return Report(self.tick, replace(self.traffic), parts)

    def points(self, kept: bool) -> dict[str, Point]:
        return (kept and self._surveyor.kept) or self._surveyor.latest

    def state(self) -> State:
        memory = {
            name: (owner, array.copy()) for name, (owner, array) in self.algorithm.memory().items()
        }
        return State(self.tick, replace(self.traffic), memory)

    def restore(self, state: State) -> None:
        if self._rounds and state.tick >= SINGLE_PRECISION_TICKS:
            self._start_agents(self._assignment, rounds=False)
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
        if self._rounds:
            self._stop_rounding()
        if self._misreading:
            self._misreading.put_back()
        change.apply(self._assignment)
        if self._misreading:
            self._misreading.remember()
        if change.concerns_agents:
            self.algorithm.data_changed()

    def _start_agents(self, assignment: Assignment, rounds: bool) -> None:
        settings, wiring, self._rounds = self._settings, self.wiring, rounds
        # Agents that round take rounded copies of the data, so the original need not be copied.
        self._assignment = assignment = assignment.read_only() if rounds else assignment.copy()
        shard = replace(assignment.shard, real=np.float32 if rounds else np.float64)
        self._agents = agent_ids(assignment)
        disturbance = self._disturbance
        self._misreading = Misreading(shard, disturbance) if disturbance.active else None
        self.algorithm = algorithm = ALGORITHMS[settings.algorithm](shard, settings, wiring.direct)
        # A barrier's messages are counted with their repeats, not as the wires carry them.
        counts = Traffic() if algorithm.barrier else self.traffic
        self._up, self._down = wiring.wires(assignment, algorithm, counts)
        self._triggers = {
            side: Trigger(outbox, side is Owner.LANE, settings.heartbeat, settings.tol)
            for side, outbox in ((Owner.LANE, algorithm.up), (Owner.NODE, algorithm.down))
            if settings.event_triggered
        }

    def _stop_rounding(self) -> None:
        state = self.state()
        self._start_agents(self._assignment, rounds=False)
        self.restore(state)

    def _restart_wires(self) -> None:
        self._up.restart(self._step)
        self._down.restart(self._step)

    def _lanes_step(self, fetch: Callable[[], object] = lambda: None) -> None:
        if self._misreading:
            self._misreading.disturb(self.tick)
        self.algorithm.step_inside()
        fetch()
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
        if self.wiring.sleeps:
            asleep = self.wiring.conditions.asleep(self._agents[side], self.tick)
            speaks.quiet = step_the_awake(self.algorithm, partial(step, inbox), side, asleep)
        else:
            step(inbox)
        if trigger := self._triggers.get(side):
            movement = self.algorithm.movement(side is Owner.LANE, trigger.last_sent, inbox)
            speaks.quiet = trigger.quiet_ports(movement, self.tick, speaks.quiet)
