"""The sites at the ends of each lane, for a fault model of the user's own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dapd_ray.support.errors import InputError, suggestion
from dapd_ray.support.numerics.arrays import Array, Bools, Ints


@dataclass(frozen=True)
class LaneSites:
    # None in a rehearsal, whose lanes join no sites.
    names: tuple[str, ...] | None
    # The number of the site that each lane leaves (row 0) and reaches (row 1).
    ends: Ints
    # The lane of each port, if some have more than two.
    port_lanes: Ints | None = None

    @staticmethod
    def nameless(lane_count: int) -> "LaneSites":
        return LaneSites(None, np.zeros((2, lane_count), np.int32))

    def names_at(self, end: int, links: Ints) -> Array:
        return self._names[self.ends[end, self._lanes(links)]]

    def touch(self, name: str, links: Ints) -> Bools:
        if self.names is None:
            return np.zeros(len(links), bool)
        if name not in self._numbers:
            near = suggestion(str(name), self.names[:20_000], listed=False)
            raise InputError(f"the network has no site {name!r}. {near}".strip())
        return (self.ends[:, self._lanes(links)] == self._numbers[name]).any(axis=0)

    def _lanes(self, links: Ints) -> Ints:
        """Each port has two links, and a lane's two ports are a lane count apart."""
        ports = links // 2
        return ports % self.ends.shape[1] if self.port_lanes is None else self.port_lanes[ports]

    @cached_property
    def _names(self) -> Array:
        return np.array(self.names or [""], object)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names or ())}
