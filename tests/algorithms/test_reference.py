"""The kernels of dapd-dr against its plain reference."""

import numpy as np
import pytest
from shapes import awkward_network
from support import FAULTS, blocks_of, lowered, sim

from dapd_ray import LiveRun, Settings, generate
from dapd_ray.algorithms.dapd_dr.reference import Reference
from dapd_ray.runtime.layout import lay_out

NETWORKS = [generate(30), generate(30, quadratic=1), awkward_network(4)]


@pytest.mark.parametrize("network", NETWORKS, ids=lambda network: network.name)
@pytest.mark.parametrize(
    "options",
    [
        {},
        FAULTS,
        {"burst_loss": 0.3, "sleep": 0.2, "duplicate": 0.1},
        {"actors": 3, "layout": "regions"},
        {"actors": 3, "layout": "tiers", **FAULTS},
        *({"params": {rule: False}, **FAULTS} for rule in ("damping", "caution", "reweighting")),
        {"params": {"period": 3, "relaxation": 0.7, "weight": 5, "youth": 8}},
    ],
    ids=str,
)
def test_tick_by_tick(network, options, monkeypatch):
    # The reference has only lanes' own messages, so regions cut lanes here.
    monkeypatch.setattr("dapd_ray.algorithms.dapd_dr.agents.DapdDr.takes_mirrors", False)
    problem, runs = lowered(network), []
    for algorithm in ("dapd-dr", Reference):
        settings = Settings(algorithm=algorithm, fault_scope="message", **options)
        layout = lay_out(problem, settings, settings.actors) if settings.actors else None
        runs.append(blocks_of(problem, settings, layout))
    for tick in range(150):
        for blocks in runs:
            for index, block in enumerate(blocks):
                block.advance()
                for peer in block.peers:
                    blocks[peer].accept(index, block.bundle(peer), blocks[peer].tick)
        for name in ("flows", "prices"):
            tuned, plain = (
                np.concatenate([getattr(b.algorithm, name) for b in run]) for run in runs
            )
            assert np.abs(tuned - plain).max() <= 1e-7 * np.abs(plain).max(), (tick, name)
    assert plain.any()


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
