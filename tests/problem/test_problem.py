"""What a lowered problem promises, and the proof that one has no plan."""

from dataclasses import replace

import numpy as np
import pytest
from manual import Tables
from mixes import random_mix
from scipy import optimize
from support import lowered, named, sim

from dapd_ray import generate, read_network
from dapd_ray.problem.infeasibility import proves_no_plan
from dapd_ray.solver.bottleneck import find_bottleneck


@pytest.mark.parametrize("seed", range(30))
def test_the_matrix_is_the_manuals_program_and_keeps_its_invariants(seed):
    mix = random_mix(seed)
    problem = lowered(read_network(mix.write("net")))
    rows = problem.rows()
    bounds = optimize.Bounds(problem.minimum, problem.capacity)
    found = optimize.milp(problem.cost, constraints=optimize.LinearConstraint(*rows), bounds=bounds)
    assert found.fun == pytest.approx(Tables(mix).least_cost())
    assert np.isfinite(problem.minimum).all() and (problem.minimum <= problem.capacity).all()
    assert (rows.lo <= rows.hi).all() and (rows.lo < np.inf).all() and (rows.hi > -np.inf).all()
    if sharing := problem.sharing:
        assert set(np.diff(sharing.group, prepend=-1)) <= {0, 1} and (sharing.volume > 0).all()
        assert (problem.layer[problem.source] == problem.layer[problem.target]).all()
        first = sharing.starts[sharing.group]
        for shared in (sharing.capacity, sharing.minimum, problem.site[problem.source]):
            assert (shared == shared[first]).all()


@pytest.mark.parametrize("seed", range(20))
def test_no_prices_prove_that_a_feasible_problem_has_no_plan(seed):
    rng = np.random.default_rng(seed)
    problem = lowered(generate(5, commodities=1 + seed % 3, seed=seed))
    for scale in (1e-20, 1, 1e12):
        assert not proves_no_plan(problem, scale * rng.normal(size=problem.node_count))
        assert not proves_no_plan(problem, scale * (rng.random(problem.node_count) < 0.7))


def test_a_cut_is_a_proof_only_beyond_rounding():
    def behind_the_lanes(demand):
        problem = lowered(named([("A", "B", 1, 0.1), ("A", "B", 1, 0.7)], {"A": 9}, {"B": demand}))
        return proves_no_plan(problem, np.array([0.0, 1.0]))

    assert 0.1 + 0.7 < 0.8
    assert not behind_the_lanes(0.8) and behind_the_lanes(0.8 + 1e-9)


def test_dust_in_the_agents_flows_is_no_shortage():
    network = named([("A", "B", 1), ("C", "D", 1, 0.5), ("D", "E", 1)], {"A": 9.5}, {"B": 3.5})
    for dust in (9e-20, 1e-300):
        assert find_bottleneck(lowered(network), np.array([3.5, dust, 3 * dust])) is None


def test_commodities_that_miss_by_a_little_are_proved_infeasible_by_any_method():
    network = generate(6, commodities=3, seed=1)
    problem = lowered(network)
    rows = problem.rows()
    # The least factor on the shared capacities at which the commodities still fit.
    is_shared = np.arange(len(rows.hi)) >= problem.node_count
    matrix = np.c_[rows.coefficients.toarray(), -np.where(is_shared, rows.hi, 0)]
    limits = np.where(is_shared, -np.inf, rows.lo), np.where(is_shared, 0, rows.hi)
    costs = np.r_[np.zeros(problem.lane_count), 1]
    least = optimize.milp(costs, constraints=optimize.LinearConstraint(matrix, *limits)).fun
    products = network.commodities
    for factor, method, status in (
        (0.999, "dapd-dr", "infeasible"),
        (0.999, "dapd", "infeasible"),
        (1.001, "dapd-dr", "optimal"),
    ):
        tight = replace(products, group_capacity=products.group_capacity * least * factor)
        assert sim(replace(network, commodities=tight), algorithm=method).status == status
