"""The connected components of a network: parts that have no say in each other's plans."""

from typing import NamedTuple

import numpy as np

from dapd_ray.support.numerics.arrays import Bools, Floats, Ints, kernel, sum_by, unsigned


class Components(NamedTuple):
    number: int
    of_node: Ints

    def sums(self, nodes: Ints | slice, values: Floats) -> Floats:
        """Each component's sum of the values that stand at these nodes."""
        return sum_by(self.of_node[nodes], values, self.number)


def components_of(source: Ints, target: Ints, is_open: Bools, nodes: int) -> Components:
    return Components(*_label(unsigned(source), unsigned(target), is_open, nodes))


@kernel
def _label(source: Ints, target: Ints, is_open: Bools, nodes: int) -> tuple[int, Ints]:
    """Union-find, in which a node's parent always has a lower number."""
    parent = np.arange(nodes, dtype=np.uint32)
    for e in range(len(source)):
        one = source[e]
        other = target[e]
        while is_open[e] and parent[one] != parent[other]:
            if parent[one] < parent[other]:
                one, other = other, one
            above = parent[one]
            parent[one] = parent[other]
            one = above
    number = 0
    labels = np.empty(nodes, np.int32)
    for node in range(nodes):
        labels[node] = number if parent[node] == node else labels[parent[node]]
        number += parent[node] == node
    return number, labels
