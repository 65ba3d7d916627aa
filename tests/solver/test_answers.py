"""Plans against worked examples, HiGHS, Clarabel and published optima."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize
from support import (
    DATA,
    FAULTS,
    accepted,
    assert_adds_up,
    by_clarabel,
    highs,
    incidence,
    lowered,
    named,
    needs_data,
    optima,
    random_network,
    sim,
)

from dapd_ray import InputError, generate
from dapd_ray.problem.certificate import certify


@pytest.mark.parametrize(
    ("network", "cost", "flows"),
    [
        (
            named([("S", r, 1) for r in "ABC"], {"S": 1}, dict.fromkeys("ABC", 1 / 3)),
            1,
            [1 / 3] * 3,
        ),
        (named([("A", "B", 1, 3), ("A", "B", 5)], {"A": 9}, {"B": 4}), 8, [3, 1]),
        (
            named([("A", "B", 1, 0), ("A", "C", 2), ("C", "B", 2)], {"A": 9}, {"B": 3}),
            12,
            [0, 3, 3],
        ),
        (named([("A", "A", -2, 5), ("A", "B", 1)], {"A": 1}, {"B": 1}), -9, [5, 1]),
        (named([("A", "B", 1)], {"A": 5}), 0, [0]),
        (named([("A", "B", 0)], {"A": 5}, {"B": 5}), 0, [5]),
        (named([("S", "A", 1), ("S", "B", 1)], {"S": 0.3}, {"A": 0.1, "B": 0.2}), 0.3, [0.1, 0.2]),
        (
            named([("A", "B", 1e9), ("A", "B", 2), ("A", "B", 1, 1)], {"A": np.inf}, {"B": 3}),
            5,
            [0, 2, 1],
        ),
    ],
    ids=[
        "thirds",
        "parallel",
        "closed lane",
        "loop",
        "no demand",
        "free",
        "decimals",
        "prohibitive",
    ],
)
def test_worked_examples(network, cost, flows):
    result = sim(network)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(cost, abs=1e-9)
    assert result.flows == pytest.approx(flows, abs=1e-9)
    assert len(result.flow_table()) == len(flows)


def test_a_full_lane_is_named_with_the_shortage():
    network = named([("A", "B", 2, 6)], {"A": 10}, {"B": 7})
    result = sim(network)
    assert (result.status, result.shortage) == ("infeasible", 1)
    assert "B by 1" in result.message and "A → B (capacity 6)" in result.message
    with pytest.raises(InputError, match="no plan"):
        result.flow_table()
    allowed = sim(network, allow_shortage=True)
    assert (allowed.status, allowed.cost, allowed.shortage, list(allowed.flows)) == (
        "optimal",
        12,
        1,
        [6],
    )


def test_an_unreached_retailer_and_an_empty_supplier_are_named():
    assert (
        "No lane reaches Far" in sim(named([("A", "B", 1)], {"A": 5}, {"B": 1, "Far": 2})).message
    )
    assert "A (supply 5)" in sim(named([("A", "W", 1), ("W", "B", 1)], {"A": 5}, {"B": 6})).message


def test_a_negative_cycle_is_named():
    result = sim(
        named([("S", "A", 1), ("A", "B", 1), ("B", "C", -3), ("C", "A", 1)], {"S": 1}, {"B": 1})
    )
    assert result.status == "unbounded"
    assert "A → B → C → A earns 1" in result.message


def test_a_tiny_retailer_among_large_ones_is_served_in_full():
    lanes = [(s, r, 1 + (s == "T")) for s in "ST" for r in "ABc"]
    result = sim(named(lanes, {"S": 1.5e6, "T": 1e6}, {"A": 1e6, "B": 1e6, "c": 0.01}))
    assert result.flows[[2, 5]].sum() == pytest.approx(0.01, rel=1e-9)


@pytest.mark.parametrize(("money", "goods"), [(1e-6, 1), (1, 1e9), (1e6, 1e-7)])
def test_units_do_not_change_the_plan(money, goods):
    network = generate(12, seed=3)
    amounts = {name: getattr(network, name) * goods for name in ("capacity", "min_inflow")}
    plain, scaled = (
        sim(network, tol=1e-7),
        sim(replace(network, cost=network.cost * money, **amounts), tol=1e-7),
    )
    assert scaled.status == "optimal"
    assert scaled.cost == pytest.approx(plain.cost * money * goods, rel=1e-7)
    assert scaled.flows / goods == pytest.approx(plain.flows, abs=1e-3)


def test_random_networks_agree_with_highs():
    statuses = set()
    for seed in range(300):
        network = random_network(seed)
        result, (status, optimum) = (
            sim(network, **(FAULTS if seed % 5 == 0 else {})),
            highs(network),
        )
        assert result.status == status, seed
        statuses.add(status)
        if status == "optimal":
            assert result.cost == pytest.approx(optimum, rel=1.0001e-4, abs=1e-9), seed
            assert result.lower_bound <= optimum + 1e-9, seed
            assert_adds_up(result)
            if (
                not (network.min_inflow % 1).any()
                and not (np.nan_to_num(network.capacity) % 1).any()
            ):
                assert not (result.flows % 1).any(), seed
    assert statuses == {"optimal", "infeasible", "unbounded"}


def test_random_quadratic_networks_agree_with_clarabel():
    for seed in range(100):
        network = random_network(seed, quadratic=True)
        result, optimum = sim(network), by_clarabel(network)
        assert (result.status == "optimal") == (optimum is not None), seed
        if optimum is not None:
            assert result.cost == pytest.approx(optimum, rel=1.1e-4, abs=1e-5), seed
            assert_adds_up(result)


def test_no_prices_at_all_give_a_bound_above_the_optimum():
    rng, checked = np.random.default_rng(0), 0
    for seed in range(200):
        network = random_network(seed)
        status, optimum = highs(network)
        if status == "optimal":
            near = sim(network, tol=1e-2).prices
            for noise in (1e-3, 0.3, 10):
                prices = near + rng.normal(0, noise, network.node_count)
                assert (
                    -np.inf
                    < certify(lowered(network), network.minimum, prices).lower_bound
                    <= optimum + 1e-9
                )
            checked += 1
    assert checked > 50


def test_allowing_shortage_serves_the_most_and_then_costs_the_least():
    checked = 0
    for seed in range(1, 300, 3):
        network = random_network(seed)
        network = replace(
            network,
            minimum=0 * network.minimum,
            max_inflow=np.where(network.min_inflow > 0, np.inf, 0),
        )
        if highs(network)[0] != "infeasible":
            continue
        matrix, demand = incidence(network), network.min_inflow.clip(min=0)
        rules = np.vstack([matrix, -matrix]), np.r_[demand, -network.min_inflow.clip(max=0)]
        served, bounds = (demand > 0) @ matrix, np.c_[network.minimum, network.capacity]
        most = -optimize.linprog(-served, *rules, bounds=bounds).fun
        cheapest = optimize.linprog(network.cost, *rules, [served], [most], bounds).fun
        result = sim(network, allow_shortage=True)
        assert sim(network).shortage == pytest.approx(demand.sum() - most), seed
        assert result.shortage == pytest.approx(demand.sum() - most), seed
        assert result.cost == pytest.approx(cheapest, rel=1.1e-4, abs=1e-5), seed
        checked += 1
    assert checked > 15


def test_a_large_infeasible_network_is_found_out_while_the_agents_run():
    network = generate(15_000)
    supply = network.min_inflow.clip(max=0)
    result = sim(replace(network, min_inflow=network.min_inflow - 0.4 * supply))
    assert result.status == "infeasible"
    assert 0 < result.ticks < 1000
    assert result.shortage >= network.min_inflow.sum() - 0.4 * supply.sum() - 1e-6


def test_limits_and_costs_at_sites():
    lanes = [("P", "W", 1), ("Q", "W", 1), ("W", "R", 1), ("P", "R", 10)]
    terms = {
        "throughput": [np.inf, 6, np.inf, np.inf],
        "handling_cost": [0, 0.5, 0, 0],
        "production_cost": [2, 0, 1, 0],
    }
    # Through W: 4 from Q at 3.5 and 2 from P at 4.5. The other 4 go direct at 12, or unmet at 11.
    served = sim(named(lanes, {"P": 20, "Q": 4}, {"R": 10}, **terms), tol=1e-7)
    assert (served.cost, list(served.flows)) == (71, [2, 4, 6, 4])
    excused = sim(
        named(lanes, {"P": 20, "Q": 4}, {"R": 10}, shortage_penalty=11, **terms), tol=1e-7
    )
    assert (excused.cost, excused.shortage, list(excused.flows)) == (67, 4, [2, 4, 6, 0])
    blocked = sim(named(lanes[:3], {"P": 20, "Q": 4}, {"R": 10}, **terms))
    assert "R by 4" in blocked.message and "W (throughput 6)" in blocked.message


def test_prices_and_capacity_values_are_the_marginal_costs():
    result = sim(named([("A", "B", 1, 3), ("A", "B", 5)], {"A": 9}, {"B": 4}), tol=1e-8)
    assert result.prices == pytest.approx([0, 5], abs=1e-6)
    assert result.flow_table()["capacity_value"].to_pylist() == pytest.approx([4, 0], abs=1e-6)


@needs_data
@pytest.mark.parametrize(
    ("path", "optimum"),
    [
        pytest.param(path, optimum, marks=[pytest.mark.slow] if path == "multi/grid3" else [])
        for path, optimum in optima("dimacs", "orlib", "quadratic", "tables", "multi").items()
    ],
)
def test_public_networks(path, optimum):
    answers = {
        "tables/dantzig": {"cost_factor": 0.09, "ignore": "parameters"},
        "tables/gurobi_ex2": {"ignore": ("min_demand", "distance")},
    }
    network = accepted(DATA / path, **answers.get(path, {}))
    for faults in ({}, FAULTS)[: 1 + (network.lane_count < 5000 or "multi" in path)]:
        result = sim(network, **faults)
        assert result.status == "optimal"
        assert result.cost == pytest.approx(optimum, rel=1e-4)
        # The optima are given to ten digits.
        assert result.lower_bound <= optimum + 1e-9 * abs(optimum)
        assert_adds_up(result)


@pytest.mark.parametrize("shape", [{}, {"tiers": 2}, {"tiers": 5}, {"commodities": 3}])
def test_generated_chains_are_feasible_and_their_limits_bind(shape):
    for seed, retailers in enumerate((1, 7, 40)):
        network = generate(retailers, seed=seed, **shape)
        result, (status, optimum) = sim(network), highs(network)
        assert result.status == status == "optimal"
        assert result.cost == pytest.approx(optimum, rel=1.1e-4)
        assert network.fingerprint == generate(retailers, seed=seed, **shape).fingerprint
    result = sim(generate(1500, **shape))
    assert np.count_nonzero(result.flow_table()["capacity_value"]) > 0
    assert (result.prices[result.network.min_inflow < 0] > 0).any()
