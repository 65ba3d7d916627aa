"""The proved mode against its equations and its theorem, and the quick rules under outages."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pytest
from support import FAULTS, ROOT, blocks_of, lowered, sim

import dapd_ray
from dapd_ray import generate, load_result, read_network, solve
from dapd_ray.algorithms.dapd_dr import round_kernels
from dapd_ray.algorithms.dapd_dr.round_kernels import LEGS, ROUNDS, Legs
from dapd_ray.experiments.reference import saddle_point
from dapd_ray.problem.scales import Scales
from dapd_ray.runtime.layout import regions
from dapd_ray.runtime.simulation import Simulation
from dapd_ray.solver import fallback
from dapd_ray.support.settings import Settings

PROVED = {"proved": True}
MAKER = ROOT / "tests" / "released" / "ef9deac" / "maker"


@dataclass
class Rhythm(dapd_ray.Fault):
    period: int = 50
    in_batches: bool = False

    def apply(self, messages):
        wait = -messages.tick % self.period
        if self.in_batches:
            messages.delay += wait
        elif wait:
            messages.lose(np.ones(len(messages.link), bool))

    def longest_delay(self, tick):
        return self.period * self.in_batches


@dataclass
class Schedule(dapd_ray.Fault):
    """Each link has a rhythm of its own, and any delays and losses between its sure ticks."""

    longest: int = 7

    def apply(self, messages):
        period = 1 + (self.longest * messages.random(tick=0, draw=1)).astype(int)
        chance = messages.random(tick=messages.tick // 20, draw=2)
        messages.delay += (self.longest * messages.random(draw=3) * chance).astype(int)
        messages.lose((messages.tick % period > 0) & (messages.random() < 2 * chance))

    def longest_delay(self, tick):
        return self.longest


def in_lockstep(problem, rounds, first_leg):
    """The equations with frozen steps, and no messages: the flows after each round."""
    scales = Scales.of(problem)
    matrix = problem.sparse_matrix.toarray()
    is_port = matrix != 0
    step = scales.span / (2 * scales.price)
    w = anchor = np.zeros(matrix.shape)
    start, end, legs = 0, first_leg, 0
    history = []
    for done in range(1, rounds + 1):
        inflow = (matrix * w).sum(axis=1)
        lack = inflow.clip(problem.min_inflow, problem.max_inflow) - inflow
        price = lack / (matrix**2 @ step).clip(min=1e-300)
        z = w + 2 * matrix * price[:, None] * step
        ports = is_port.sum(axis=0)
        flows = (z.sum(axis=0) - problem.cost * step) / ports
        history.append(flows.clip(problem.minimum, problem.capacity))
        reflected = is_port * (2 * history[-1] - z)
        w = reflected + (anchor - reflected) / (done - start + 1)
        if done == end:
            w = anchor = reflected
            legs += 1
            start, end = end, end + int(first_leg * 1.25**legs)
    return np.array(history)


def scheduled(problem, seed, **params):
    """Yields the blocks after each tick. Odd seeds have three regions with mirrors."""
    scope = ["message", "border", "message", "bundle"][seed % 4]
    settings = Settings(
        engine="sim",
        fault=Schedule(2 + seed % 7),
        fault_scope=scope,
        seed=seed,
        sleep=0.2 * (seed % 4 == 2),
        params=PROVED | params,
    )
    blocks = blocks_of(problem, settings, regions(problem, 3, True) if seed % 2 else None)
    simulation = Simulation(blocks, settings)
    while True:
        simulation.advance(1, lambda: False, 10**9)
        yield blocks


def problem_of(seed):
    return lowered(read_network(MAKER) if seed % 3 == 0 else generate(6, seed=seed))


@pytest.mark.parametrize("seed", range(8))
def test_any_bounded_schedule_gives_the_iterates_of_a_run_without_faults(seed):
    problem = problem_of(seed)
    expected = in_lockstep(problem, 40, first_leg=6)
    ticks = scheduled(problem, seed, reweighting=False, first_leg=6)
    apart = 0
    for blocks in ticks:
        rounds = [block.algorithm.memory()["round_clocks"][1][ROUNDS] for block in blocks]
        if max(map(max, rounds)) > len(expected):
            break
        apart = max(apart, np.ptp(np.concatenate(rounds)))
        for block, own in zip(blocks, rounds, strict=True):
            lanes = block.assignment.members.lanes[own > 0]
            wanted = expected[own[own > 0].astype(int) - 1, lanes]
            assert block.algorithm.flows[own > 0] == pytest.approx(wanted, abs=1e-7)
    assert apart >= 1


@pytest.mark.parametrize("seed", range(8))
def test_its_distance_from_an_optimum_never_rises(seed):
    """That of the anchors after each leg, over the factors by which steps were free to change."""
    problem = problem_of(seed)
    best_flows, best_prices = saddle_point(problem)
    reweighting = seed < 6
    legs = Legs(4, 1.25, 8.0 if reweighting else 1.0, 1.0)
    count = 12
    distances = np.zeros(count + 1)
    reached = np.zeros(problem.lane_count, int)
    for blocks in scheduled(problem, seed, first_leg=4, reweighting=reweighting):
        for block in blocks:
            memory = {name: array for name, (_, array) in block.algorithm.memory().items()}
            local = block.assignment.local
            members = block.assignment.members.lanes
            lane = local.matrix.port_lanes()
            step = memory["round_step"][lane]
            values = local.matrix.port_values()
            fixed = best_flows[members][lane] - values * best_prices[local.port_node_ids] * step
            terms = (values != 0) * (memory["round_anchor"] - fixed) ** 2 / step
            leg = memory["round_clocks"][LEGS].astype(int)
            is_new = ((leg > reached[members]) & (leg <= count))[lane]
            np.add.at(distances, leg[lane][is_new], terms[is_new])
            reached[members] = leg
        if reached.min() >= count:
            break
    allowed = np.cumprod([round_kernels.largest_change(legs, leg) for leg in range(count)])
    measures = distances[1:] / allowed
    assert all(after <= before * (1 + 1e-9) for before, after in pairwise(measures))
    assert distances[-1] < distances[1] or reweighting


@pytest.mark.parametrize(
    ("network", "faults"),
    [
        (generate(20, commodities=3), FAULTS),
        (generate(20, quadratic=1), {"burst_loss": 0.3, "duplicate": 0.2, "reorder": 0.2}),
        (MAKER, FAULTS | {"fault_scope": "border"}),
        (generate(20), {"event_triggered": True, "max_delay": 2}),
        (generate(20), {"barrier": True, "loss": 0.1}),
    ],
)
def test_it_finds_the_optimum_alone(network, faults):
    result = sim(network, params=PROVED, **faults)
    assert (result.status, result.cost) == ("optimal", pytest.approx(sim(network).cost, rel=2e-4))


def test_it_resumes_in_another_layout():
    network = generate(20)
    sim(network, params=PROVED, max_ticks=300, out="plan", **FAULTS)
    result = sim(network, resume="plan", fault_scope="border", max_ticks=20_000, out="plan")
    assert (result.status, result.cost) == ("optimal", pytest.approx(sim(network).cost, rel=2e-4))


def test_an_ordinary_run_never_falls_back_and_a_stalled_one_does():
    ordinary = sim(generate(100), **FAULTS)
    assert ordinary.ticks == sim(generate(100), params={"fallback": False}, **FAULTS).ticks
    assert ordinary.proved_ticks == 0
    stalled = {"relaxation": 1e-6, "region_solves": False}
    assert (
        sim(generate(9), params=stalled | {"fallback": False}, max_ticks=9000).status != "optimal"
    )
    result = sim(generate(9), params=stalled, max_ticks=9000, out="plan")
    assert result.status == "optimal"
    assert 0 < result.proved_ticks == load_result("plan").proved_ticks < result.ticks


@pytest.mark.parametrize(("error", "proved"), [(0.01, "PROVED"), (0.1, "PROVED_AFRESH")])
def test_the_quick_rules_return_and_both_modes_keep_having_turns(error, proved):
    turns = fallback.Fallback(lanes=100)
    seen = []
    for _ in range(3000):
        turns.note(100, error=error, awake=1.0)
        seen.append(turns.turn.name)
    changes = [after for before, after in pairwise(seen) if before != after]
    assert changes[:4] == [proved, "QUICK", proved, "QUICK"]


@pytest.mark.parametrize("layout", ["tiers", "regions"])
@pytest.mark.slow
def test_actors_take_turns_too(layout, shared_ray, monkeypatch):
    monkeypatch.setattr(fallback, "_PATIENCE", 20.0)
    network = generate(6, seed=1, quadratic=1)
    params = {"relaxation": 1e-6}
    result = solve(network, layout=layout, actors=2, params=params, loss=0.1, time_limit=90)
    assert (result.status, result.cost) == ("optimal", pytest.approx(sim(network).cost, rel=2e-4))
    assert result.proved_ticks > 0


@pytest.mark.parametrize(
    ("period", "in_batches", "retailers"), [(7, False, 5), (50, True, 30), (100, False, 12)]
)
def test_a_border_that_fails_in_a_rhythm_is_got_over(period, in_batches, retailers):
    network = generate(retailers, seed=period)
    limit = 400 * period if period >= 50 else 20_000
    result = sim(network, fault=Rhythm(period, in_batches), fault_scope="border", max_ticks=limit)
    assert (result.status, result.cost) == ("optimal", pytest.approx(sim(network).cost, rel=2e-4))
