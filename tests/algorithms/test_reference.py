"""The kernels of dapd-dr against its plain reference."""

from pathlib import Path

import numpy as np
import pytest
from shapes import awkward_network
from support import FAULTS, ROOT, blocks_of, lowered, sim

from dapd_ray import LiveRun, Settings, generate, read_network
from dapd_ray.algorithms import registry
from dapd_ray.algorithms.dapd_dr import column_review, reference_review, review
from dapd_ray.algorithms.dapd_dr.agents import DapdDr
from dapd_ray.algorithms.dapd_dr.reference import Reference
from dapd_ray.problem.coefficients import Coefficients
from dapd_ray.problem.matrix import Matrix
from dapd_ray.runtime.layout import lay_out

BAKERY = read_network(Path(ROOT, "experiments", "bakery"))
NETWORKS = [generate(30), generate(30, quadratic=1), awkward_network(4), BAKERY]
REGIONS = {"actors": 3, "layout": "regions"}


@pytest.mark.parametrize("network", NETWORKS, ids=lambda network: network.name)
@pytest.mark.parametrize(
    ("options", "has_mirrors"),
    [
        ({}, False),
        (FAULTS, False),
        ({"burst_loss": 0.3, "sleep": 0.2, "duplicate": 0.1}, False),
        (REGIONS, True),
        (REGIONS | {"barrier": True}, False),
        ({"actors": 3, "layout": "tiers", **FAULTS}, False),
        *(
            ({"params": {rule: False}, **FAULTS}, False)
            for rule in ("damping", "caution", "reweighting")
        ),
        ({"params": {"period": 3, "relaxation": 0.7, "weight": 5, "youth": 8}}, False),
    ],
    ids=str,
)
def test_tick_by_tick(network, options, has_mirrors, monkeypatch):
    problem, runs = lowered(network), []
    settings = Settings(fault_scope="message", **options)
    for algorithm in (DapdDr, Reference):
        monkeypatch.setitem(registry._BUILT_IN, "dapd-dr", algorithm)
        layout = lay_out(problem, settings, settings.actors) if settings.actors else None
        runs.append(blocks_of(problem, settings, layout))
    assert any(block.assignment.local.shared for block in runs[1]) == has_mirrors
    for tick in range(150):
        for blocks in runs:
            for index, block in enumerate(blocks):
                block.advance()
                # Mirrors miss some news, so that their smoothing and their deafness count too.
                for peer in () if has_mirrors and 40 < tick + 9 * index < 60 else block.peers:
                    blocks[peer].accept(index, block.bundle(peer), blocks[peer].tick)
        for name in ("flows", "prices"):
            tuned, plain = (
                np.concatenate([getattr(b.algorithm, name) for b in run]) for run in runs
            )
            assert np.abs(tuned - plain).max() <= 1e-7 * np.abs(plain).max(), (tick, name)
    assert plain.any()


@pytest.mark.parametrize("seed", range(6))
def test_both_back_ends_of_resting_follow_the_plain_rules(seed):
    rng = np.random.default_rng(seed)
    plain = 250
    source, target = (rng.integers(*span, 400).astype(np.uint32) for span in ((5, 20), (20, 170)))
    at_ends = np.where(
        np.arange(400) < plain, [[1], [-1]], rng.uniform(0.5, 2, (2, 400)) * [[1], [-1]]
    )
    further = np.arange(plain, 400, 3), rng.integers(0, 5, 50), rng.normal(0, 1, 50)
    matrix = Matrix(target, source, 170, Coefficients.of(*at_ends, further))
    dense = matrix.as_sparse().toarray()
    cost, quadratic, moved = rng.uniform(0, 9, 400), rng.random(400) * (seed % 2), rng.random(400)
    prices, rise = rng.uniform(0, 5, 170) * (np.arange(170) % 9 > 0), rng.normal(0, 0.2, 170)
    flows = rng.choice([0.0, 0.0, 0.0, 2.0, 5.0], 400)
    regret = cost + quadratic * flows - prices @ dense
    lately = np.maximum(abs(rise @ dense), moved / 2)
    awake = reference_review.stays_awake(dense, regret, flows < 5, flows > 0, lately, prices == 0)

    lanes = (cost, quadratic, np.zeros(400), np.full(400, 5.0)), flows
    back_ends = {
        review: [(target[:plain], source[:plain])],
        column_review: [plain, matrix.entries(np.arange(plain, 400))],
    }
    offers = review.Offers(*np.float32([0 * cost, moved]), np.full(340, np.inf, np.float32))
    left = review.Left(np.zeros(170), np.zeros(171, np.int32))
    for back_end, own in back_ends.items():
        back_end.make_offers(*own, *lanes, prices, rise, offers)
    review.relax_best(offers.best, prices, (-np.ones(170), np.zeros(170)))
    found = [
        back_end.awake_lanes(*own, *lanes, offers, left) for back_end, own in back_ends.items()
    ]
    assert list(np.concatenate(found)) == list(np.flatnonzero(awake)) and 50 < awake.sum() < 350
    assert left.inflow == pytest.approx(dense @ (flows * ~awake))

    demand = rng.uniform(0, 9, 170)
    lacking = (demand - left.inflow)[target] / at_ends[0]
    fits = (lacking >= 0) & (lacking <= 5)
    expected = np.flatnonzero(awake)[
        reference_review.settles(dense[:, awake], target[awake], fits[awake])
    ]
    settled = [
        back_end.settle(chosen, *own, *lanes, prices, (demand, demand), left)[1]
        for chosen, (back_end, own) in zip(found, back_ends.items(), strict=True)
    ]
    assert list(np.concatenate(settled)) == list(expected) and all(map(len, settled))
    assert flows[expected] == pytest.approx(lacking[expected])


def test_each_switch_changes_the_run():
    off = [{}, *({rule: False} for rule in ("damping", "caution", "reweighting"))]
    assert (
        len({sim(NETWORKS[0], params=params, max_ticks=100, **FAULTS).cost for params in off}) == 4
    )


def test_a_barrier_takes_the_steps_of_a_run_without_faults():
    clear, waiting = (
        sim(NETWORKS[0], check_every=1, barrier=True, **faults) for faults in ({}, FAULTS)
    )
    assert np.array_equal(clear.flows, waiting.flows) and waiting.ticks > 10 * clear.ticks
    assert np.array_equal(clear.flows, sim(NETWORKS[0], check_every=1).flows)


def test_a_warm_run_resumes_exactly():
    with LiveRun(generate(60), engine="sim") as run:
        earlier = run.wait()
        run.set_demands({"R1": 1, "R7": 2})
        network, fixed = run.network, {"tol": 0, "check_every": 20}
    whole = sim(network, warm_start=earlier, max_ticks=60, **fixed)
    sim(network, warm_start=earlier, max_ticks=20, out="out", **fixed)
    assert np.array_equal(sim(network, resume="out", max_ticks=60).flows, whole.flows)
