"""Each part's owner in an actor of its own."""

from typing import Any

from dapd_ray.runtime.block import Block
from dapd_ray.runtime.change import Change
from dapd_ray.runtime.engine import Stop
from dapd_ray.runtime.ray.actors import RegionActor
from dapd_ray.runtime.ray.crew import Crew
from dapd_ray.runtime.ray.host import BlockHost
from dapd_ray.runtime.ray.room import Team
from dapd_ray.runtime.state import Start
from dapd_ray.runtime.warm_up import Needs
from dapd_ray.solver.parts.owner import Errand, Owner
from dapd_ray.solver.parts.owners import AbsenceError, Owners
from dapd_ray.support.settings import Settings


class PartHost(BlockHost):
    def _block_of(self, assignment: Any, changes: list[Change], start: Start | None) -> Block:
        self._owner = Owner(assignment, self._settings)
        self._has_point = False
        return self._owner.block

    def owner(self, method: str, *arguments: Any) -> tuple[Any] | None:
        """The answer in a tuple, which is empty if the actor restarted since the last glance."""

        def answer() -> Any:
            self._has_point |= method == "glance"
            is_able = self._has_point or method == "save"
            return (getattr(self._owner, method)(*arguments),) if is_able else ()

        return self._if_loaded(answer)


class RayOwners(Owners):
    def __init__(self, errands: list[Errand], settings: Settings, stop: Stop, tick: int) -> None:
        super().__init__(len(errands))
        parts = errands[0].network.parts
        self._crew = Crew(settings, stop)
        team = Team(len(parts), sum(part.lanes for part in parts))
        needs = Needs(
            large_blocks=Needs.has_large_blocks(max(part.lanes for part in parts), settings)
        )
        try:
            self._crew.connect(team, needs)
            pins = {f"the part {part.name}": part.labels for part in parts}
            self._crew.start(team, [RegionActor] * len(parts), PartHost, needs, pins)
            self._crew.load(
                ((errand, list(parts[errand.index].peers), None) for errand in errands), tick
            )
        except BaseException:
            self.close()
            raise
        self.actors = len(parts)
        self.ray_nodes = self._crew.ray_nodes

    def advance(self, ticks: int, stop: Stop, last_tick: int) -> None:
        self._crew.advance(ticks, stop, last_tick)

    def tick(self, reported: int) -> int:
        self.restarts = self._crew.restarts()
        return self._crew.tick(reported)

    def hold(self) -> None:
        self._crew.hold()

    def close(self) -> None:
        self._crew.close()

    def _call(self, method: str, arguments: list[tuple[Any, ...]]) -> list[Any]:
        answers = self._crew.insist("owner", [(method, *own) for own in arguments])
        if not all(answers):
            raise AbsenceError
        return [answer[0] for answer in answers]
