"""Resting, region solves and fused bundles, on networks small enough for HiGHS to judge."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse
from shapes import awkward_network
from support import FAULTS, assert_adds_up, blocks_of, incidence, lowered, sim

from dapd_ray import InputError, LiveRun, Network, Settings, generate, solve, with_congestion
from dapd_ray.algorithms.dapd_dr.parameters import Parameters
from dapd_ray.algorithms.dapd_dr.region import RegionSolve
from dapd_ray.network.generator import generate_shape
from dapd_ray.network.shapes import SHAPES
from dapd_ray.runtime.layout import lay_out, regions

RESTING = {"fewest_lanes": 1, "region_solves": False}
PIVOTS = {"fewest_lanes": 1, "long_path": 0}
REGION = PIVOTS | {"pivoting": False}
BORDER = {"fault_scope": "border", **FAULTS}
RULES = {"resting": RESTING, "region": REGION, "pivots": PIVOTS}
each_rule = pytest.mark.parametrize("params", RULES.values(), ids=RULES)


def optimum(network):
    lanes, lo, hi = np.arange(network.lane_count), network.min_inflow, network.max_inflow
    ends = (np.r_[network.target, network.source], np.tile(lanes, 2))
    rows = sparse.csr_array((np.repeat([1.0, -1.0], len(lanes)), ends), (len(lo), len(lanes)))
    bounds = optimize.Bounds(network.minimum, network.capacity)
    return optimize.milp(network.cost, constraints=(rows, lo, hi), bounds=bounds).fun


def assert_optimal(result):
    assert result.status == "optimal"
    assert result.cost == pytest.approx(optimum(result.network), rel=1e-4, abs=1e-9)
    assert_adds_up(result)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_has_its_size_and_reaches_the_optimum(shape):
    network = generate_shape(shape, 20_000, seed=3)
    assert 0.8 < network.lane_count / 20_000 < 1.25
    assert np.array_equal(network.cost, generate_shape(shape, 20_000, seed=3).cost)
    result = sim(network)
    assert_optimal(result)
    assert result.summary()["region_solves"] == (shape in ("roads", "weeks"))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("lanes", [1, 300])
def test_the_smallest_shapes_have_plans(shape, lanes):
    for seed in range(5):
        assert optimum(generate_shape(shape, lanes, seed=seed)) > 0


@each_rule
@pytest.mark.parametrize("seed", range(12))
def test_no_rule_changes_a_verdict(params, seed):
    network = awkward_network(seed)
    result, best = sim(network, params=params), optimum(network)
    if best is None:
        assert result.status == sim(network).status != "optimal"
    else:
        assert_optimal(result)


def test_resting_saves_most_messages_and_can_be_switched_off():
    network = generate_shape("dense", 20_000)
    resting, awake = (sim(network, params=RESTING | {"resting": on}) for on in (True, False))
    assert awake.messages_sent == 4 * network.lane_count * awake.ticks
    assert resting.messages_sent < awake.messages_sent / 3
    assert_optimal(resting)


def test_a_region_solve_follows_its_equations():
    problem = lowered(generate_shape("roads", 150))
    local = blocks_of(problem, Settings())[0].algorithm.local
    lanes, nodes, lo, hi = local.lanes, len(local.node_ids), local.min_inflow, local.max_inflow
    parameters = Parameters(region_steps=60, region_period=1000)
    flows, prices = np.zeros(len(lanes)), np.zeros(nodes)
    region = RegionSolve(local, parameters, flows, prices)

    # A node with a range of inflows gets a lane to the ground.
    matrix = np.c_[incidence(problem), -np.eye(nodes)[:, lo < hi]]
    cost = np.pad(lanes.cost, (0, (lo < hi).sum()))
    least, most = np.r_[lanes.minimum, lo[lo < hi]], np.r_[lanes.capacity, hi[lo < hi]]
    step, w = lo[lo > 0].mean() / local.price_scale, np.clip(0.0, least, most)
    for _ in range(30):
        region.step_lanes()
        region.step_nodes(np.zeros(nodes), np.zeros(nodes))
        exact = np.linalg.solve(step * matrix @ matrix.T, np.where(lo < hi, 0, lo) - matrix @ w)
        assert prices == pytest.approx(exact, abs=1e-3 * np.abs(exact).max())
        z = w + 2 * step * matrix.T @ exact
        x = np.clip(z - step * cost, least, most)
        w += parameters.region_relaxation * (2 * x - z - w)
    assert x[: len(lanes)].any()


@pytest.mark.parametrize(
    "options", [{"params": PIVOTS | {"region_solves": False}}, {"params": PIVOTS, **FAULTS}]
)
def test_no_region_solves_where_switched_off_or_with_faults_inside(options):
    result = sim(generate_shape("roads", 400), **options)
    assert_optimal(result)
    assert not result.summary()["region_solves"]


@each_rule
@pytest.mark.parametrize("engine", ["sim", pytest.param("ray", marks=pytest.mark.slow)])
def test_border_faults_strike_only_between_regions(params, engine, request):
    request.getfixturevalue("shared_ray") if engine == "ray" else None
    result = solve(generate_shape("open_lanes", 4000), engine=engine, params=params, **BORDER)
    assert_optimal(result)
    assert result.region_solves == (params is not RESTING)
    # Faults on every link would lose a tenth.
    assert 0 < result.messages_dropped < 0.06 * result.messages_sent


def test_border_faults_need_a_border():
    with pytest.raises(InputError, match="2 actors or more"):
        sim(generate(10), actors=1, **BORDER)


@each_rule
def test_a_live_edit_wakes_what_it_needs(params):
    network = generate_shape("dense", 3000)
    with LiveRun(network, engine="sim", params=params) as run:
        busiest = run.wait().flows.argmax()
        run.close_lane(int(busiest))
        result = run.wait()
    assert result.flows[busiest] == 0
    assert_optimal(result)


@pytest.mark.parametrize(
    ("rule", "shape", "lanes", "ticks"),
    [
        ("resting", "open_lanes", 3000, 40),
        ("region", "open_lanes", 3000, 40),
        ("pivots", "roads", 20_000, 1),
    ],
)
def test_a_checkpoint_resumes_to_the_optimum(rule, shape, lanes, ticks):
    network = generate_shape(shape, lanes)
    stopped = sim(network, params=RULES[rule], max_ticks=ticks, tol=1e-4, out="out")
    assert stopped.status == "tick_limit"
    assert_optimal(sim(replace(network), resume="out", max_ticks=100_000))


@pytest.mark.parametrize("faults", [FAULTS, {"max_delay": 3, "duplicate": 0.3, "burst_loss": 0.2}])
def test_fused_bundles_take_the_steps_of_a_run_without_faults_but_wait_for_each(faults):
    problem = lowered(generate_shape("factories", 500))
    (clear,), (faulty,) = (
        blocks_of(problem, Settings(fault_scope="bundle", actors=1, **own)) for own in ({}, faults)
    )
    while clear.tick < 60:
        faulty.advance()
        if not faulty.algorithm.activity.waits:
            clear.advance()
        assert np.array_equal(clear.algorithm.flows, faulty.algorithm.flows)
    assert faulty.tick > 2 * clear.tick and faulty.traffic.dropped > 0.02 * faulty.traffic.sent


def test_hubs_loops_and_parallel_lanes_do_not_spoil_the_cut():
    # Halving alone cuts nearly half of these lanes.
    network = generate_shape("open_lanes", 1_000_000, seed=7)
    source, target = (np.r_[end, end[:500], 7] for end in (network.source, network.target))
    nothing = np.zeros(network.node_count)
    network = Network.build(source, target, np.ones(len(source)), supply=nothing, demand=nothing)
    host = regions(lowered(network), 2).hosts()[1]
    assert np.mean(host[source] != host[target]) < 0.02
    assert np.bincount(host[target]) == pytest.approx(len(target) / 2, rel=0.02)


@pytest.mark.parametrize("feature", ["commodities", "congestion", "recipes"])
@pytest.mark.parametrize("faults", [{}, {"fault_scope": "bundle", "actors": 2, **FAULTS}], ids=str)
def test_every_kind_of_lane_rests(feature, faults):
    dense = generate_shape("dense", 1000)
    network = {
        "commodities": generate(60, commodities=4),
        "congestion": with_congestion(dense, np.arange(dense.lane_count), 1e-4, 3),
        "recipes": generate_shape("factories", 3000),
    }[feature]
    rested, awake = (
        sim(network, params=RESTING | {"resting": on}, layout="regions", **faults)
        for on in (True, False)
    )
    assert rested.status == awake.status == "optimal"
    assert max(rested.lower_bound, awake.lower_bound) <= min(rested.cost, awake.cost) * (1 + 1e-9)
    assert rested.messages_sent / rested.ticks < 0.8 * awake.messages_sent / awake.ticks


def test_lanes_rest_on_links_that_delay_and_lose_bundles():
    network, faults = (
        generate_shape("dense", 12_000),
        {"fault_scope": "bundle", "layout": "regions", "actors": 1, **FAULTS},
    )
    rested, awake = (sim(network, params={"resting": on}, **faults) for on in (True, False))
    assert rested.status == awake.status == "optimal"
    assert max(rested.lower_bound, awake.lower_bound) <= min(rested.cost, awake.cost)
    assert (
        rested.messages_dropped
        and rested.messages_sent / rested.ticks < awake.messages_sent / awake.ticks / 2
    )


@pytest.mark.parametrize(
    ("shape", "settings", "count"),
    [
        ("roads", {}, 1),
        ("roads", {"actors": 2}, 2),
        ("roads", FAULTS, 2),
        ("roads", {"params": {"region_solves": False}}, 2),
        ("roads", {"algorithm": "admm"}, 2),
        ("open_lanes", {}, 2),
    ],
)
def test_size_alone_does_not_split_a_network_with_long_paths(shape, settings, count):
    problem = lowered(generate_shape(shape, 100_000, seed=7))
    assert len(lay_out(problem, Settings(**settings), blocks=2)) == count
