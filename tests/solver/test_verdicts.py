"""Verdicts on networks that have tempted the solver into a wrong one, or into none."""

import os
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import optimize
from shapes import awkward_network
from support import CASES, FAULTS, assert_adds_up, by_clarabel, highs, lowered, named, rows_of, sim

from dapd_ray import (
    InputError,
    Network,
    from_networkx,
    generate,
    read_network,
    with_congestion,
    write_network,
)
from dapd_ray.solver.repair.balancing import balanced_flows

WITHIN_TOL = 1.0001e-4


@pytest.mark.parametrize("faults", [{}, FAULTS], ids=["clear", "faulty"])
@pytest.mark.parametrize(
    ("case", "cost"), [("forbidden-by-cost", 28), ("tied-costs", 3650), ("shared-minimum", 20)]
)
def test_the_cases(case, cost, faults):
    result = sim(CASES / case, max_ticks=10_000, **faults)
    assert (result.status, result.cost) == ("optimal", pytest.approx(cost, rel=WITHIN_TOL))
    assert_adds_up(result)


def test_awkward_networks_agree_with_highs():
    """DAPD_NETWORKS sets how many."""
    statuses = set()
    for seed in range(1000, 1000 + int(os.environ.get("DAPD_NETWORKS", 72))):
        network = awkward_network(seed)
        result, (status, optimum) = sim(network), highs(network)
        assert result.status == status, seed
        statuses.add(status)
        if status == "optimal":
            assert result.cost == pytest.approx(optimum, rel=WITHIN_TOL), seed
            assert_adds_up(result)
            assert "fractions" in network.name or not (result.flows % 1).any(), seed
    assert "optimal" in statuses


@pytest.mark.parametrize(("lanes", "power"), [(200, 5), (100, 10)])
def test_steep_parallel_lanes(lanes, power):
    weights = np.random.default_rng(0).uniform(0.5, 2, lanes)
    network = Network.build([0] * lanes, [1] * lanes, 1, supply=[np.inf, 0], demand=[0, lanes])

    def flows(price):
        return (price / (power * weights)) ** (1 / (power - 1))

    best = flows(optimize.brentq(lambda price: flows(price).sum() - lanes, 0, 1e3))
    result = sim(with_congestion(network, np.arange(lanes), weights, power))
    optimum = (best + weights * best**power).sum()
    assert (result.status, result.cost) == ("optimal", pytest.approx(optimum, rel=WITHIN_TOL))


@pytest.mark.parametrize("finish", [True, False])
@pytest.mark.parametrize("cost", [0, 1, 1e4, -1])
@pytest.mark.parametrize("quadratic", [0, 1])
def test_an_unrelated_part_does_not_loosen_the_test(quadratic, cost, finish):
    chain = generate(10, quadratic=quadratic)
    extra = {
        "source": chain.node_count,
        "target": chain.node_count + 1,
        "cost": cost,
        "quadratic": 0,
    }
    extra |= {
        "minimum": 0,
        "capacity": np.inf,
        "min_inflow": [-1e9, 1e9],
        "max_inflow": [0, np.inf],
    }
    result = sim(
        Network(**{key: np.r_[getattr(chain, key), more] for key, more in extra.items()}),
        finish=finish,
    )
    assert result.status == "optimal"
    own_cost = lowered(chain).lanes.total_cost(result.flows[:-1])
    assert own_cost == pytest.approx(by_clarabel(chain), rel=WITHIN_TOL if finish else 1e-3)


@pytest.mark.parametrize(
    "network",
    [
        named([("A", "B", 0), ("A", "B", 3)], {"A": 9}, {"B": 4.3}),
        named([("A", "B", 0), ("A", "B", 0)], {"A": 9}, {"B": 4.3}, quadratic=[0, 1]),
        named([("A", "B", 0.3), ("B", "C", -0.1), ("C", "D", -0.2)], {"A": 4.3}, {"D": 4.3}),
        named([("A", "B", -2, 5), ("B", "A", 3)]),
    ],
    ids=["free", "curved", "cancelling", "idle"],
)
def test_only_an_optimum_of_zero_uses_a_floor_and_says_so(network):
    result = sim(network, max_ticks=5000)
    assert (result.status, result.zero_to_rounding) == ("optimal", True)
    assert abs(result.cost) < 1e-12 and "zero to rounding" in result.message
    dearer = sim(replace(network, cost=network.cost + 1e-7, minimum=network.minimum + 1e-3))
    assert (dearer.status, dearer.zero_to_rounding) == ("optimal", False)
    assert dearer.cost - dearer.lower_bound <= 1e-4 * dearer.cost


def test_finishing_works_from_the_middle_of_a_face():
    size = 12
    source, target = np.divmod(np.arange(size * size), size)
    cost = np.where((source + target) % 3 == 0, 1, 50)
    network = Network.build(
        source, size + target, cost, supply=np.repeat([1, 0], size), demand=np.repeat([0, 1], size)
    )
    flows = balanced_flows(lowered(network), (cost == 1) / 4, np.repeat([0.0, 1.0], size), 25.0)
    assert (set(flows), flows @ cost) == ({0, 1}, size)


def two_products(lanes, amounts=4):
    columns = dict(
        zip(
            ("source", "target", "cost", "capacity", "minimum"),
            zip(*lanes, strict=True),
            strict=False,
        )
    )
    nodes = {
        "node": [*"AABB"],
        "commodity": [*"pqpq"],
        "supply": [9, 9, 0, 0],
        "demand": [0, 0, amounts, amounts],
    }
    return read_network({"lanes": columns, "nodes": nodes})


@pytest.mark.parametrize("finish", [True, False])
@pytest.mark.parametrize(("capacity", "status"), [(6, "infeasible"), (8, "unbounded")])
def test_a_negative_cycle_is_unbounded_only_if_the_commodities_fit_together(
    capacity, status, finish
):
    network = two_products([("A", "B", 1, capacity), ("X", "Y", -2, None), ("Y", "X", 1, None)])
    assert sim(network, finish=finish).status == highs(network)[0] == status


def test_shared_minimums_agree_with_highs_and_survive_being_written():
    statuses = set()
    for seed in range(24):
        network, rng = (
            generate(5, commodities=2 + seed % 2, quadratic=seed % 4 == 3, seed=seed),
            np.random.default_rng(seed),
        )
        limits = network.commodities.group_capacity
        floors = limits * rng.uniform(0.2, 0.9, len(limits)) * (rng.random(len(limits)) < 0.3)
        write_network(
            replace(network, commodities=replace(network.commodities, group_minimum=floors)),
            f"net{seed}",
        )
        network = read_network(f"net{seed}")
        assert network.commodities.group_minimum == pytest.approx(floors)
        result, (status, optimum) = (
            sim(network, **(FAULTS if seed % 6 == 0 else {})),
            highs(network),
        )
        assert result.status == status, seed
        statuses.add(status)
        if status == "optimal":
            optimum = by_clarabel(network) if network.quadratic.any() else optimum
            assert result.cost == pytest.approx(optimum, rel=WITHIN_TOL), seed
            assert result.lower_bound <= optimum * (1 + 1e-7), seed
            assert_adds_up(result)
    assert statuses == {"optimal", "infeasible"}


def test_a_shared_minimum_that_cannot_be_filled_is_named():
    result = sim(two_products([("A", "B", 1, None, 19)]))
    assert result.status == "infeasible" and "A → B (minimum 19)" in result.message


def test_a_graphs_attributes_are_used_or_named():
    graph = nx.MultiDiGraph()
    graph.add_nodes_from([("A", {"demand": -10, "stock": 3, "label": "x"}), ("B", {"demand": 10})])
    graph.add_edges_from(
        [("A", "B", {"weight": 1}), ("A", "B", {"weight": 5, "lower": 4, "demand": 2})]
    )
    with pytest.warns(UserWarning) as caught:
        assert sim(graph).cost == 26
    assert [str(warning.message).split(" is not used")[0] for warning in caught] == [
        "the edge attribute 'demand'",
        "the node attribute 'stock'",
    ]
    graph["A"]["B"][1]["minimum"] = 3
    with pytest.raises(InputError, match="minimum and lower disagree"):
        from_networkx(graph)


def test_a_run_that_stops_short_says_that_it_cannot_be_shipped(dapd):
    network = generate(30)
    write_network(network, "net")
    _, _, said = dapd(
        "run",
        "net",
        "--engine",
        "sim",
        "--no-mlflow",
        "--algorithm",
        "dapd",
        "--max-ticks",
        8,
        "--out",
        "out",
    )
    prices, demand = rows_of("out/prices.csv"), network.min_inflow.clip(min=0)
    unmet = (demand - [float(row["net_inflow"]) for row in prices]).clip(min=0) * (demand > 0)
    assert unmet.sum() > demand.sum() / 10
    assert [float(row["shortage"]) for row in prices] == pytest.approx(unmet)
    assert {row["shippable"] for row in rows_of("out/flows.csv")} == {"false"}
    for text in (said, Path("out/report.html").read_text()):
        assert "cannot be shipped" in text and f"{unmet.sum():.4g} of demand" in text
    assert sim(network).shippable
