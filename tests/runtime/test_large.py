"""What only large networks use: single precision, partitions, and borders passed through memory."""

import fcntl
from dataclasses import replace

import chaos
import numpy as np
import pytest
from support import assert_adds_up, highs, lowered, sim

from dapd_ray import LiveRun, Settings, generate, solve
from dapd_ray.problem.scales import Scales
from dapd_ray.runtime import block, precision
from dapd_ray.runtime.buffers import Batch
from dapd_ray.runtime.layout import regions
from dapd_ray.runtime.ray.shared_memory import SharedMemoryLink
from dapd_ray.support.processes.services import end_processes

needs_shared_memory = pytest.mark.skipif(
    not SharedMemoryLink.possible(), reason="this is not Linux"
)


@pytest.fixture
def rounding(monkeypatch):
    monkeypatch.setattr(precision, "_FEWEST_LANES", 1000)


def in_decimals(network):
    """No limit of this copy is a number of single precision."""
    scaled = {key: 0.37 * getattr(network, key) for key in ("capacity", "min_inflow", "max_inflow")}
    return replace(network, minimum=1e-3 * network.capacity, **scaled)


def real_of(run):
    return run._run._engine._blocks[0].algorithm.flows.dtype


def test_a_rounded_run_ends_on_the_true_limits_and_follows_a_change(rounding):
    network = in_decimals(generate(300))
    with LiveRun(network, engine="sim", finish=False) as run:
        flows = run.wait().flows
        assert real_of(run) == np.float32
        for limit in (network.minimum, network.capacity):
            near = np.isclose(flows, limit, rtol=1e-7, atol=0)
            assert near.sum() > 50
            assert (flows[near] == limit[near]).all()
    with LiveRun(network, engine="sim") as run:
        assert run.wait().cost == pytest.approx(highs(network)[1], rel=1e-4)
        run.set_costs({0: 500.0, 70: 0.5})
        changed = run.wait()
        assert real_of(run) == np.float64
    assert changed.cost == pytest.approx(highs(changed.network)[1], rel=1e-4)
    assert network.cost[0] != 500
    assert_adds_up(changed)


def test_a_run_that_rounding_holds_up_goes_on_in_double_precision(rounding, monkeypatch):
    monkeypatch.setattr(precision, "_HEADROOM", 0)
    network, settings = generate(300, quadratic=1), {"tol": 1e-10, "max_ticks": 3000}
    result = sim(network, **settings)
    assert result.status == "optimal"
    assert result.ticks > precision.SINGLE_PRECISION_STEPS
    monkeypatch.setattr(block, "SINGLE_PRECISION_STEPS", 10**9)
    assert sim(network, **settings).status == "tick_limit"


def test_a_rounded_run_resumes_where_it_stopped(rounding):
    network = generate(300)
    whole = sim(network, max_ticks=80, check_every=40)
    sim(network, max_ticks=40, check_every=40, out="out")
    assert (sim(network, resume="out", max_ticks=80).flows == whole.flows).all()


def test_agents_round_only_where_the_tolerance_and_the_units_allow(rounding):
    def rounds(network, **settings):
        return precision.may_round(
            lowered(network), Scales.of(lowered(network)), Settings(**settings)
        )

    network = generate(300)
    assert rounds(network)
    assert not rounds(network, tol=1e-6)
    assert not rounds(replace(network, cost=1e12 * network.cost))
    assert not rounds(replace(network, capacity=np.r_[1e-30, network.capacity[1:]]))
    assert not rounds(generate(300, commodities=2))


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(("count", "most_cut"), [(1, 0), (2, 0.03), (7, 0.1), (16, 0.16)])
def test_regions_have_short_borders_and_even_loads(count, most_cut, shuffled):
    network = lowered(generate(25_000))
    if shuffled:
        number = np.random.default_rng(0).permutation(network.node_count)
        network = replace(network, source=number[network.source], target=number[network.target])
    layout = regions(network, count)
    lane_host, host = layout.hosts()
    assert layout.as_given == (count == 1 and not shuffled)
    assert np.array_equal(np.sort(np.concatenate(layout.lanes)), np.arange(network.lane_count))
    assert np.array_equal(np.sort(np.concatenate(layout.nodes)), np.arange(network.node_count))
    assert (lane_host == host[network.target]).all()
    assert np.mean(host[network.source] != host[network.target]) <= most_cut
    assert np.bincount(lane_host) == pytest.approx(network.lane_count / count, rel=0.02)


def test_no_region_is_empty():
    network = lowered(generate(3))
    assert {len(nodes) for nodes in regions(network, network.node_count).nodes} == {1}


def bundle(value):
    return Batch(np.full((2, 3), float(value)), None, None), None


@needs_shared_memory
def test_a_shortcut_holds_the_newest_bundle_and_never_waits():
    here, there = SharedMemoryLink(), SharedMemoryLink()
    here.open(there.address, 0)
    there.open(here.address, 0)
    assert there.receive() is None
    for tick in (1, 2):
        here.send((0, tick), bundle(tick))
    sequence, (up, down) = there.receive()
    assert (sequence, up.values.tolist(), down) == ((0, 2), [[2, 2, 2]] * 2, None)
    assert there.receive() is None
    assert there.works_both_ways and not here.works_both_ways

    here.send((0, 3), bundle(3))
    fcntl.flock(here._outbox, fcntl.LOCK_EX)  # As if the sender stalled while writing.
    assert [there.receive() for _ in range(30)] == [None] * 30
    assert not there.works_both_ways
    here.send((1, 4), bundle(4))
    assert there.receive()[0] == (1, 4)
    assert not there.works_both_ways  # Its way back leads to the sender's last life.


@needs_shared_memory
def test_a_shortcut_opens_no_file_but_the_slot_that_it_was_told_of(tmp_path):
    here, there = SharedMemoryLink(), SharedMemoryLink()
    with (tmp_path / "plan.csv").open("w") as other:
        paths = (f"/proc/self/fd/{other.fileno()}", here.address.path, str(tmp_path / "gone"))
        for life, path in enumerate(paths):
            here.open(there.address._replace(path=path), life)
            assert not here.is_open


@needs_shared_memory
@pytest.mark.usefixtures("shared_ray")
@pytest.mark.slow
def test_two_regions_need_no_channel_and_find_each_other_after_a_death():
    network, paused, killed = generate(55_000), [], []
    settings = {"actors": 2, "tol": 5e-5, "time_limit": 120}

    def pause_the_channel(row):
        if row["tick"] > 10 and not paused:
            paused.extend(chaos.actors_of("ChannelActor"))
            paused[0].suspend()

    def kill_a_region(row):
        if row["tick"] > 50 and not killed:
            killed.append(chaos.actors_of("RegionActor")[0])
            killed[0].kill()

    alone = solve(network, progress=pause_the_channel, **settings)
    end_processes(paused)
    restarted = solve(network, progress=kill_a_region, **settings)
    assert (alone.status, restarted.status, restarted.restarts) == ("optimal", "optimal", 1)
    assert max(alone.lower_bound, restarted.lower_bound) <= min(alone.cost, restarted.cost)
    assert_adds_up(restarted)
