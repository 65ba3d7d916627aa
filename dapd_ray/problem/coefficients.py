"""The matrix of a problem whose columns are not all plain lanes.

A column has a *port* in each row that it enters. With E columns, port e is at column e's target,
port E + e at its source, and the further ports follow in the order of their columns.
"""

from dataclasses import dataclass

import numpy as np

from dapd_ray.support.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """What a unit of each column brings to a row, or takes from it if that is negative."""

    at_target: Floats
    # Zero for a column that draws on nothing. Its source is then its target.
    at_source: Floats
    # The further ports, sorted by column.
    lane: Ints
    node: Ints
    value: Floats

    @staticmethod
    def of_plain_lanes(count: int) -> "Coefficients":
        nobody = np.empty(0, np.int32)
        return Coefficients(
            at_target=np.ones(count),
            at_source=np.full(count, -1.0),
            lane=nobody,
            node=nobody,
            value=np.empty(0),
        )

    def of_ports(self) -> Floats:
        return np.concatenate([self.at_target, self.at_source, self.value])

    def of_lanes(self, is_kept: Bools) -> "Coefficients":
        """For a problem that has only these columns."""
        ports = is_kept[self.lane]
        number = np.cumsum(is_kept, dtype=np.int32) - 1
        return Coefficients(
            at_target=self.at_target[is_kept],
            at_source=self.at_source[is_kept],
            lane=number[self.lane[ports]],
            node=self.node[ports],
            value=self.value[ports],
        )
