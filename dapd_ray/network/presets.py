"""The paper's two networks. It gives their shapes but no numbers; docs/paper.md has the choices."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dapd_ray.network.network import Network


def paper_figure(seed: int = 0) -> Network:
    """Figure 1: one supplier, two warehouses, and two retailers behind each."""
    return Network.build(
        source=[0, 0, 1, 1, 2, 2],
        target=[1, 2, 3, 4, 5, 6],
        cost=[1.0, 1.5, 2.0, 1.0, 1.5, 2.5],
        capacity=[10, 10, 6, 6, 6, 6],
        supply=[20, 0, 0, 0, 0, 0, 0],
        demand=[0, 0, 0, 3, 4, 2, 5],
        node_names=["S", "W1", "W2", "R1", "R2", "R3", "R4"],
        name="paper-figure",
    )


def paper_experiment(seed: int = 0) -> Network:
    """The experiment: 2 suppliers, 3 warehouses and 5 retailers with one variable each, Ax = b.

    Every variable stands in at most two rows of A, so it is a lane and each row is a node. A
    supplier produces what its warehouses take, a warehouse passes that on to its retailers, whose
    variables are negative, and together they consume one unit each.
    """
    rng = np.random.default_rng(seed)
    outside = 0
    market = 6
    network = Network.build(
        source=[outside, outside, 1, 1, 2, *[market] * 5],
        target=[1, 2, 3, 4, 5, 3, 3, 4, 5, 5],
        quadratic=rng.uniform(0.5, 2.0, 10),
        cost=rng.uniform(-1.0, 1.0, 10),
        # The paper gives signs, not limits. Twice the whole demand never binds.
        minimum=[0] * 5 + [-10] * 5,
        capacity=[10] * 5 + [0] * 5,
        supply=np.zeros(7),
        demand=np.zeros(7),
        node_names=["outside", "S1", "S2", "W1", "W2", "W3", "market"],
        name="paper-experiment",
    )
    balance = np.array([0.0, 0, 0, 0, 0, 5])
    return replace(network, min_inflow=np.r_[-np.inf, balance], max_inflow=np.r_[np.inf, balance])


PRESETS: dict[str, Callable[[int], Network]] = {
    "paper-figure": paper_figure,
    "paper-experiment": paper_experiment,
}
