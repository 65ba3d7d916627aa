"""The owners of all the parts, in one process or in Ray actors, as the driver calls them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from dapd_ray.runtime.engine import Stop
from dapd_ray.runtime.simulation import Simulation
from dapd_ray.solver.parts.owner import Errand, Owner
from dapd_ray.solver.parts.part import Parcel
from dapd_ray.support.settings import Settings


class AbsenceError(Exception):
    """An owner did not answer, or has restarted and forgotten the point in question."""


class Owners(ABC):
    layout = "regions"
    actors = ray_nodes = restarts = 0

    def __init__(self, count: int) -> None:
        self._count = count

    def each(self, method: str, *arguments: Any, own: Sequence[Any] | None = None) -> list[Any]:
        """Every owner's answer. Each gets the same arguments, and then its entry of `own`."""
        return self._call(
            method, [(*arguments, *([own[k]] if own else [])) for k in range(self._count)]
        )

    @staticmethod
    def routed(parcels: Sequence[Parcel]) -> list[Parcel]:
        """From what each part sends to what each receives."""
        return [{peer: parcels[peer][index] for peer in own} for index, own in enumerate(parcels)]

    @abstractmethod
    def advance(self, ticks: int, stop: Stop, last_tick: int) -> None: ...

    def tick(self, reported: int) -> int:
        return reported

    def hold(self) -> None:  # noqa: B027
        """Pause the agents until they are next advanced."""

    def close(self) -> None:  # noqa: B027
        """End any processes."""

    @abstractmethod
    def _call(self, method: str, arguments: list[tuple[Any, ...]]) -> list[Any]: ...


class SimulatedOwners(Owners):
    def __init__(self, errands: list[Errand], settings: Settings) -> None:
        super().__init__(len(errands))
        self._owners = [Owner(errand, settings) for errand in errands]
        self._simulation = Simulation([owner.block for owner in self._owners], settings)

    def advance(self, ticks: int, stop: Stop, last_tick: int) -> None:
        self._simulation.advance(ticks, stop, last_tick)

    def _call(self, method: str, arguments: list[tuple[Any, ...]]) -> list[Any]:
        return [
            getattr(owner, method)(*own) for owner, own in zip(self._owners, arguments, strict=True)
        ]
