"""The one form of A, for a whole problem and for any piece of one.

A column has a *port* in each row that it enters. With E columns, port e is at column e's target,
port E + e at its source, and the further ports follow in the order of their columns.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dapd_ray.problem.coefficients import Coefficients
from dapd_ray.support.numerics.arrays import Floats, Ints, kernel


class Entries(NamedTuple):
    """Some columns' ports, less those with a zero. The k-th has `start[k]` to `start[k + 1]`."""

    start: Ints
    port: Ints
    row: Ints
    coefficient: Floats

    @property
    def columns(self) -> int:
        return len(self.start) - 1


@dataclass(frozen=True, eq=False)
class Matrix:
    """Two arrays of unsigned indices stand for all the plain columns."""

    target: Ints
    source: Ints
    rows: int
    coefficients: Coefficients

    @property
    def columns(self) -> int:
        return len(self.target)

    @property
    def port_count(self) -> int:
        return 2 * self.columns + len(self.coefficients.lane)

    def port_nodes(self) -> Ints:
        ends = self.target.view(np.int32), self.source.view(np.int32)
        return np.concatenate([*ends, self.coefficients.node])

    def port_lanes(self) -> Ints:
        lanes = np.arange(self.columns, dtype=np.int32)
        return np.concatenate([lanes, lanes, self.coefficients.lane])

    def port_values(self) -> Floats:
        return np.r_[self.coefficients.at_ends(self.columns).ravel(), self.coefficients.value]

    def inflow(self, flows: Floats) -> Floats:
        """A·x."""
        return _sums(self.target, self.source, self._general, flows, self.rows, False)

    def volume(self, flows: Floats) -> Floats:
        """For each row, the greater of what arrives and what leaves."""
        both_ways = _sums(self.target, self.source, self._general, flows, self.rows, True)
        return 0.5 * (both_ways + np.abs(self.inflow(flows)))

    def gains(self, prices: Floats) -> Floats:
        """What a unit of each column is worth at the rows' prices, before its own cost."""
        return _gains(self.target, self.source, self._general, prices)

    def entries(self, chosen: Ints) -> Entries:
        """Of these columns, which must be in rising order."""
        found = _entries(self.target, self.source, self._general, chosen.astype(np.uint32))
        return Entries(*found)

    def of_first(self, count: int, rows: int) -> "Matrix":
        """So many of the first columns, which enter only so many of the first rows."""
        coefficients = self.coefficients.of_first(count)
        return Matrix(self.target[:count], self.source[:count], rows, coefficients)

    def as_sparse(self) -> Any:
        """For scipy, stored by column and without zeros."""
        from scipy import sparse

        entries = self.port_values(), (self.port_nodes(), self.port_lanes())
        matrix = sparse.csc_array(entries, (self.rows, self.columns))
        matrix.eliminate_zeros()
        return matrix

    @property
    def _general(self) -> tuple[Any, ...]:
        own = self.coefficients
        return own.general, own.at_target, own.at_source, own.lane, own.node, own.value


@kernel
def _sums(
    target: Ints, source: Ints, coefficients: Any, flows: Floats, rows: int, of_sizes: bool
) -> Floats:
    """Σ a·x in each row, or Σ |a·x|."""
    general, at_target, at_source, lane, node, value = coefficients
    sums = np.zeros(rows)
    place = 0
    for e in range(len(flows)):
        arriving = np.float64(flows[e])
        leaving = -arriving
        if place < len(general) and general[place] == e:
            leaving = at_source[place] * arriving
            arriving = at_target[place] * arriving
            place += 1
        sums[target[e]] += abs(arriving) if of_sizes else arriving
        sums[source[e]] += abs(leaving) if of_sizes else leaving
    for port in range(len(lane)):
        brought = value[port] * flows[lane[port]]
        sums[node[port]] += abs(brought) if of_sizes else brought
    return sums


@kernel
def _gains(target: Ints, source: Ints, coefficients: Any, prices: Floats) -> Floats:
    general, at_target, at_source, lane, node, value = coefficients
    gain = np.empty(len(target))
    for e in range(len(target)):
        gain[e] = prices[target[e]] - prices[source[e]]
    for place, e in enumerate(general):
        gain[e] = at_target[place] * prices[target[e]] + at_source[place] * prices[source[e]]
    for port in range(len(lane)):
        gain[lane[port]] += value[port] * prices[node[port]]
    return gain


@kernel
def _entries(
    target: Ints, source: Ints, coefficients: Any, chosen: Ints
) -> tuple[Ints, Ints, Ints, Floats]:
    general, at_target, at_source, lane, node, value = coefficients
    most_entries = 2 * len(chosen) + len(lane)
    start = np.zeros(len(chosen) + 1, np.uint32)
    port = np.empty(most_entries, np.uint32)
    row = np.empty(most_entries, np.uint32)
    coefficient = np.empty(most_entries)
    count = place = further = 0
    for number, e in enumerate(chosen):
        while place < len(general) and general[place] < e:
            place += 1
        while further < len(lane) and lane[further] < e:
            further += 1
        is_general = place < len(general) and general[place] == e
        ends = (at_target[place], at_source[place]) if is_general else (1.0, -1.0)
        for end in range(2):
            port[count] = end * len(target) + e
            row[count] = source[e] if end else target[e]
            coefficient[count] = ends[end]
            count += ends[end] != 0
        while further < len(lane) and lane[further] == e:
            port[count] = 2 * len(target) + further
            row[count] = node[further]
            coefficient[count] = value[further]
            count += value[further] != 0
            further += 1
        start[number + 1] = count
    return start, port[:count], row[:count], coefficient[:count]
