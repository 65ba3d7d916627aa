"""The coefficients of a matrix's *general* columns. Every other column is *plain*.

A plain column has +1 in the row of its target, −1 in that of its source, and nothing else.
"""

from dataclasses import dataclass

import numpy as np

from dapd_ray.support.numerics.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """What a unit of each general column brings to a row, or takes from it if that is negative."""

    # The general columns in rising order, and what each has at its two ends.
    general: Ints
    at_target: Floats
    # Zero for a column that draws on nothing. Its source is then its target.
    at_source: Floats
    # Their further ports, sorted by column.
    lane: Ints
    node: Ints
    value: Floats

    @staticmethod
    def none() -> "Coefficients":
        return Coefficients.of(np.empty(0), np.empty(0))

    @staticmethod
    def of(
        at_target: Floats, at_source: Floats, further: tuple[Ints, Ints, Floats] | None = None
    ) -> "Coefficients":
        """From those at all the columns' ends, and each further port's column, row and value."""
        lane, node, value = further or (np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))
        is_general = (at_target != 1) | (at_source != -1)
        is_general[lane] = True
        general = np.flatnonzero(is_general).astype(np.int32)
        order = np.argsort(lane, kind="stable")
        return Coefficients(
            general=general,
            at_target=at_target[general].astype(float),
            at_source=at_source[general].astype(float),
            lane=lane[order].astype(np.int32),
            node=node[order].astype(np.int32),
            value=value[order].astype(float),
        )

    def at_ends(self, count: int) -> Floats:
        """Of all `count` columns: a row for their targets, and one for their sources."""
        values = np.repeat([[1.0], [-1.0]], count, axis=1)
        values[:, self.general] = self.at_target, self.at_source
        return values

    def of_lanes(self, chosen: Ints, count: int) -> tuple["Coefficients", Ints]:
        """For a matrix of just these of the `count` columns, in this order.

        Also returns the places here of its further ports.
        """
        if not len(self.general):
            return self, self.lane
        number = np.full(count, -1, np.int32)
        number[chosen] = np.arange(len(chosen), dtype=np.int32)
        columns = _in_new_order(number[self.general])
        ports = _in_new_order(number[self.lane])
        taken = Coefficients(
            general=number[self.general[columns]],
            at_target=self.at_target[columns],
            at_source=self.at_source[columns],
            lane=number[self.lane[ports]],
            node=self.node[ports],
            value=self.value[ports],
        )
        return taken, ports

    def of_first(self, count: int) -> "Coefficients":
        """For a matrix of just so many of the first columns."""
        columns = slice(np.searchsorted(self.general, count))
        ports = slice(np.searchsorted(self.lane, count))
        return Coefficients(
            general=self.general[columns],
            at_target=self.at_target[columns],
            at_source=self.at_source[columns],
            lane=self.lane[ports],
            node=self.node[ports],
            value=self.value[ports],
        )


def _in_new_order(numbers: Ints) -> Ints:
    kept = np.flatnonzero(numbers >= 0)
    return kept[np.argsort(numbers[kept], kind="stable")].astype(np.int32)
