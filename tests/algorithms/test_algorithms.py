import math

import numpy as np
import pytest
from support import FAULTS, blocks_of, by_clarabel, lowered, named, sim

from dapd_ray import InputError, Settings, generate
from dapd_ray.network.lowering.steps import lower
from dapd_ray.network.presets import paper_experiment, paper_figure
from dapd_ray.problem.scales import Scales
from dapd_ray.runtime.faults.conditions import Conditions
from dapd_ray.runtime.faults.models import Links
from dapd_ray.runtime.layout import lay_out
from dapd_ray.runtime.simulation import reports_of


class CircularBuffer:
    """The paper's B[0:τ]."""

    def __init__(self, tau):
        self.slots, self.in_flight, self.newest, self.stored_at = [0.0] * (tau + 1), [], -1, 0

    def send(self, k, value, delay):
        if delay >= 0:
            self.in_flight.append((k + 1 + delay, k, value))

    def receive_and_read(self, k):
        for arrival, sent, value in self.in_flight:
            if arrival == k and sent > self.newest:
                self.slots[k % len(self.slots)], self.newest, self.stored_at = value, sent, k
        self.in_flight = [message for message in self.in_flight if message[0] > k]
        delta = k - self.stored_at
        return self.slots[(k - delta) % len(self.slots)]


def papers_algorithms(network, settings, steps):
    """Algorithms 1 and 2, one scalar at a time. Only the channel's draws are shared."""
    edges = range(network.lane_count)
    demand = {i: d for i, d in enumerate(network.min_inflow) if d > 0}
    x, price = [0.0 for _ in edges], dict.fromkeys(demand, 0.0)
    prices_heard, flows_heard = ([CircularBuffer(5) for _ in edges] for _ in range(2))

    def delay(link, k):
        return Conditions(settings).delays(
            Links(np.array([link], np.uint32), np.array([False])), k
        )[0][0]

    for k in range(steps):
        alpha, beta = (
            (s / math.sqrt(k + 1) if settings.step_decay else s)
            for s in (settings.alpha, settings.beta)
        )
        for e in edges:
            gradient = network.cost[e] - prices_heard[e].receive_and_read(k)
            x[e] = min(max(x[e] - alpha * gradient, 0), network.capacity[e])
            flows_heard[e].send(k, x[e], delay(2 * e, k))
        for i in demand:
            inbound = [e for e in edges if network.target[e] == i]
            residual = demand[i] - sum(flows_heard[e].receive_and_read(k) for e in inbound)
            price[i] = max(price[i] + beta * residual, 0)
            for e in inbound:
                prices_heard[e].send(k, price[i], delay(2 * e + 1, k))
        yield list(x), [price.get(i, 0.0) for i in range(network.node_count)]


@pytest.mark.parametrize("network", [paper_figure(), generate(3)], ids=["figure", "chain"])
@pytest.mark.parametrize(
    "options", [{}, FAULTS, {**FAULTS, "step_decay": 0, "alpha": 0.1, "beta": 0.3}]
)
def test_dapd_is_the_papers_algorithm_step_for_step(network, options):
    settings = Settings(algorithm="dapd", engine="sim", **options)
    (block,) = blocks_of(lower(network, "paper").problem, settings)
    seen = []
    for flows, prices in papers_algorithms(network, settings, 120):
        block.advance()
        seen.append(flows)
        assert block.algorithm.flows == pytest.approx(flows, abs=1e-9)
        assert block.algorithm.prices == pytest.approx(prices, abs=1e-9)
    assert np.max(seen) > 1
    assert block.algorithm.iterates()["average"][0] == pytest.approx(np.mean(seen, axis=0))


def test_in_the_papers_lp_goods_come_from_nowhere():
    result = sim(paper_figure(), formulation="paper")
    assert list(result.flows) == [0, 0, 3, 4, 2, 5]
    assert list(sim(paper_figure()).flows) == [7, 7, 3, 4, 2, 5]


@pytest.mark.parametrize(
    "method",
    [
        {"algorithm": "dapd", "alpha": 0.3, "beta": 0.05, "step_decay": 0},
        {"algorithm": "sync-pd", "alpha": 0.5, "beta": 0.1, "step_decay": 0},
        {"algorithm": "admm"},
    ],
    ids=lambda method: " ".join(map(str, method.values())),
)
def test_each_method_reaches_the_optimum_of_a_strongly_convex_network(method):
    network = paper_experiment(1)
    result = sim(network, finish=False, tol=1e-5, **method)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(by_clarabel(network), rel=1e-4)


@pytest.mark.parametrize(("loss", "tolerance"), [(0, 1e-3), (0.3, 5e-3)])
def test_gradient_push_reaches_the_optimum_and_loss_does_not_bias_it(loss, tolerance):
    # Its error falls as 1/k at best, so the network is tiny. By hand: 2.5 go by way of B.
    lanes = [("A", "B", 1), ("A", "C", 4), ("B", "C", 1)]
    network = named(lanes, {"A": 9}, {"C": 4}, quadratic=[1, 2, 1])
    steps = {"algorithm": "gradient-push", "alpha": 30, "step_decay": 1, "iterate": "last"}
    result = sim(network, finish=False, tol=tolerance, loss=loss, **steps)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(19.5, rel=2 * tolerance)


def test_a_barrier_changes_the_time_and_the_traffic_but_not_the_iterates():
    network, method = (
        generate(8, quadratic=1),
        {"algorithm": "admm", "check_every": 1, "finish": False},
    )
    clear, faulty = sim(network, **method), sim(network, **method, **FAULTS)
    assert np.array_equal(clear.flows, faulty.flows)
    assert clear.messages_sent == 4 * network.lane_count * clear.ticks
    assert faulty.messages_sent - faulty.messages_dropped == clear.messages_sent
    assert faulty.ticks > 10 * clear.ticks
    assert (
        sim(network, **method, max_delay=3, delay_model="fixed").ticks == (1 + 2 * 3) * clear.ticks
    )


def test_gradient_push_refuses_a_network_past_its_limit():
    with pytest.raises(InputError, match="at most 2,000,000"):
        sim(generate(1000), algorithm="gradient-push")


def test_long_steps_end_as_diverged_with_the_best_point():
    result = sim(paper_figure(), algorithm="dapd", alpha=1e3, beta=1e3, step_decay=0, max_ticks=500)
    assert result.status == "tick_limit"
    unlimited = generate(5, quadratic=1)
    object.__setattr__(unlimited, "capacity", unlimited.capacity * np.inf)
    object.__setattr__(unlimited, "minimum", unlimited.minimum - 1e40)
    result = sim(unlimited, algorithm="dapd", alpha=1e3, beta=1e3, step_decay=0)
    assert result.status == "diverged"
    assert np.isfinite(result.flows).all()


def test_the_fused_sweep_is_the_same_algorithm_as_the_messages():
    network = lowered(generate(60))
    # A partition that never comes sends every message through a mailbox.
    (fused,), (posted,) = (
        blocks_of(network, Settings(engine="sim", partition=p)) for p in (None, "9998:9999")
    )
    for _ in range(40):
        fused.advance()
        posted.advance()
    assert posted.algorithm.flows == pytest.approx(fused.algorithm.flows, abs=1e-6)


@pytest.mark.parametrize(("layout", "count"), [("tiers", 5), ("regions", 3)])
@pytest.mark.parametrize("commodities", [1, 3])
def test_the_certificate_from_parts_is_the_certificate_of_the_whole(layout, count, commodities):
    from dapd_ray.problem.certificate import certify
    from dapd_ray.runtime.border import Border

    network, settings = (
        lowered(generate(150, commodities=commodities)),
        Settings(layout=layout, actors=count),
    )
    blocks = blocks_of(network, settings, lay_out(network, settings, count))
    for _ in range(30):
        for index, block in enumerate(blocks):
            block.advance()
            for peer in block.peers:
                blocks[peer].accept(index, block.bundle(peer), block.tick)
    border = Border(network, Scales.of(network), [block.assignment.members for block in blocks])
    summed = border.observe(reports_of(blocks, border, False)).certificates["last"]
    whole = certify(
        network, *border.assemble([block.monitor.points(False)["last"] for block in blocks])
    )
    assert vars(summed) == pytest.approx(vars(whole), rel=1e-9)
    assert whole.violation < 0.5


def test_sim_repeats_bit_for_bit():
    network, faults = (
        generate(30),
        {**FAULTS, "sleep": 0.1, "duplicate": 0.1, "burst_loss": 0.05, "cost_noise": 0.01},
    )
    first, again, other = (sim(network, seed=seed, max_ticks=300, **faults) for seed in (5, 5, 6))
    assert first.flows.tobytes() == again.flows.tobytes() != other.flows.tobytes()
    assert first.history().drop_columns("seconds") == again.history().drop_columns("seconds")


@pytest.mark.parametrize(
    "faults",
    [
        {"max_delay": 50, "loss": 0.5},
        {"max_delay": 8, "delay_model": "fixed"},
        {"max_delay": 50, "delay_model": "heavy-tailed"},
        {"delay_growth": 0.4},
        {"burst_loss": 0.3},
        {"duplicate": 0.3, "reorder": 0.3},
        {"sleep": 0.5},
        {"stragglers": 0.2},
        {"link_window": 20},
        {"link_window": 40, "link_uptime": 0.1},
        {"partition": "10:400"},
        {**FAULTS, "buffer": 1},
        {**FAULTS, "fault_scope": "bundle"},
        {**FAULTS, "fault_scope": "bundle", "layout": "regions", "actors": 3},
        {**FAULTS, "event_triggered": True},
        {"link_window": 10, "event_triggered": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("quadratic", [0, 1])
def test_dapd_dr_converges_under_every_fault_model(faults, quadratic):
    network = generate(25, quadratic=quadratic)
    result = sim(network, max_ticks=40_000, **faults)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(by_clarabel(network), rel=1.1e-4)
    assert result.ticks > (400 if "partition" in faults else 0)
    assert result.max_staleness > 0
