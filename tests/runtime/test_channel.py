"""What really arrives, against what the settings ask for."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import FAULTS, sim

from dapd_ray import InputError, Network, Settings, generate
from dapd_ray.runtime.channel import Channel, Envelope
from dapd_ray.runtime.faults.conditions import Conditions
from dapd_ray.runtime.faults.mailbox import Mailbox
from dapd_ray.runtime.faults.models import Links

COUNT = 20_000
PORTS = np.arange(COUNT, dtype=np.uint32)
LINKS = Links(PORTS, PORTS % 2 == 1)


def arrivals(tick=0, **faults):
    """When a lone message on each link reaches the inbox, in ticks after sending; −1 if never."""
    conditions = Conditions(Settings(**faults))
    longest = conditions.longest_delay(tick)
    mailbox, when = Mailbox(np.zeros((1, COUNT)), PORTS, longest), np.full(COUNT, -1)
    for delays in conditions.delays(LINKS, tick):
        mailbox.post(np.ones((1, COUNT)), PORTS, delays, tick, tick)
    for waited in range(longest + 3):
        mailbox.collect(tick + waited)
        when[(mailbox.inbox[0] == 1) & (when < 0)] = waited
    return when


def losses(ticks, **faults):
    conditions = Conditions(Settings(**faults))
    return np.array([conditions.delays(LINKS[PORTS[:2000]], tick)[0] < 0 for tick in range(ticks)])


def test_uniform_delay_and_loss():
    shares = np.bincount(arrivals(**FAULTS) + 1) / COUNT
    assert shares == pytest.approx([0.1] + [0.15] * 6, abs=0.01)


def test_fixed_heavy_tailed_and_growing_delay():
    assert set(arrivals(max_delay=4, delay_model="fixed")) == {4}
    heavy = arrivals(max_delay=50, delay_model="heavy-tailed")
    assert [np.mean(heavy >= d) for d in (1, 9, 50)] == pytest.approx(
        [1 / 2, 1 / 10, 1 / 51], rel=0.15
    )
    assert set(arrivals(10_000, delay_growth=0.25)) == set(range(11))


def test_duplicates_reordering_and_a_short_buffer():
    assert np.mean(arrivals(loss=0.5, duplicate=0.4) < 0) == pytest.approx(0.5 * 0.8, abs=0.01)
    assert np.mean(arrivals(reorder=0.3) >= 2) == pytest.approx(0.3, abs=0.01)
    assert np.mean(arrivals(max_delay=5, buffer=1) < 0) == pytest.approx(4 / 6, abs=0.01)


def test_independent_loss_has_no_memory_and_bursty_loss_has_its_length():
    for faults, length in (({"loss": 0.2}, 1 / 0.8), ({"burst_loss": 0.2, "burst_length": 8}, 8)):
        lost = losses(200, **faults)
        assert lost.mean() == pytest.approx(0.2, abs=0.01)
        assert lost[:-1].sum() / (lost[:-1] & ~lost[1:]).sum() == pytest.approx(length, rel=0.05)
        assert abs(np.corrcoef(lost[:, :-1].ravel(), lost[:, 1:].ravel())[0, 1]) < 0.02


def test_intermittent_links_are_up_in_every_window_and_partitions_heal():
    down = losses(40, link_window=7, link_uptime=0)
    assert down.mean() == pytest.approx(6 / 7, abs=0.01)
    assert not any(down[start : start + 7].all(axis=0).any() for start in range(33))
    assert list(losses(6, partition="1:3,4:5").mean(axis=1)) == [0, 0.5, 0.5, 0, 0.5, 0]


def test_the_newest_message_wins():
    mailbox, port = Mailbox(np.zeros((1, 1)), PORTS[:1], 5), PORTS[:1]
    seen = []
    for now, delay in enumerate([4, 0, -1, -1, -1, -1]):
        mailbox.post(np.full((1, 1), now + 1.0), port, np.array([delay], np.int32), now, now)
        seen.append((mailbox.collect(now)[0], mailbox.inbox[0, 0]))
    assert seen == [(0, 0), (0, 2), (1, 2), (2, 2), (3, 2), (4, 2)]


@pytest.mark.parametrize("scope", ["message", "bundle"])
def test_a_run_reports_the_loss_and_staleness_that_theory_gives(scope):
    result = sim(generate(10), tol=0, max_ticks=4000, fault_scope=scope, **FAULTS)
    # The value in use is older than k unless one of the last k + 1 messages has arrived.
    expected = np.cumprod([1 - 0.9 * min(k + 1, 6) / 6 for k in range(30)]).sum()
    assert result.mean_staleness == pytest.approx(expected, rel=0.04)
    assert result.messages_dropped / result.messages_sent == pytest.approx(0.1, abs=0.01)
    assert result.messages_sent == 4 * result.network.lane_count * 4000


def test_sleeping_agents_send_nothing():
    for faults, share in (
        ({"sleep": 0.3}, 0.7),
        ({"stragglers": 1, "straggler_slowdown": 4}, 0.25),
    ):
        result = sim(generate(10), tol=0, max_ticks=400, **faults)
        assert result.messages_sent / (4 * result.network.lane_count * 400) == pytest.approx(
            share, abs=0.02
        )


def test_the_channel_delays_and_drops_bundles_and_holds_few_for_a_stalled_receiver():
    channel, dropped, delays = Channel(Settings(**FAULTS), 2, barrier=False), 0, []
    for tick in range(3000):
        delivered = channel.exchange(1, (0, tick), []).deliveries
        delays += [tick - 1 - envelope.sequence[1] for envelope in delivered]
        reply = channel.exchange(0, (0, tick), [Envelope(0, 1, (0, tick), 1, object())])
        dropped += reply.dropped.get(1, 0)
    assert dropped / 3000 == pytest.approx(0.1, abs=0.02)
    assert set(delays) == set(range(6))
    for tick in range(3000, 4000):
        channel.exchange(0, (0, tick), [Envelope(0, 1, (0, tick), 1, object())])
    assert len(channel._held[1]) <= 6


def test_a_fresh_channel_holds_few_for_a_receiver_that_it_has_never_heard_from():
    channel = Channel(Settings(**FAULTS), 2, barrier=False)
    for tick in range(5000, 6000):
        channel.exchange(0, (0, tick), [Envelope(0, 1, (0, tick), 1, object())])
    assert len(channel._held[1]) <= 6
    (newest,) = channel.exchange(1, (0, 3), []).deliveries
    assert newest.sequence[1] > 5990


@pytest.mark.parametrize(
    "network", [generate(20), Network.build([0], [2], 1, supply=[3, 0, 0], demand=[0, 0, 2])]
)
@pytest.mark.parametrize("where", [{}, {"fault_scope": "bundle", "layout": "regions", "actors": 1}])
def test_a_partition_always_happens(network, where):
    result = sim(network, partition="1:300", **where)
    assert result.status == "optimal"
    assert result.messages_dropped > 0 and result.ticks > 300
    assert "ended before the partition" in sim(network, partition="9000:9001", **where).message


@pytest.mark.parametrize("fault", ["demand_noise", "demand_drift", "capacity_drift", "cost_noise"])
def test_a_fault_that_could_not_happen_is_refused(fault):
    network = Network.build([0], [1], 0, supply=[2, 0], demand=[0, 2])
    with pytest.raises(InputError, match=f"{fault} would do nothing"):
        sim(replace(network, max_inflow=network.min_inflow), **{fault: 0.1})


def test_a_trace_is_replayed_in_its_order():
    Path("trace.csv").write_text("link;delay_ms;lost\na;5;0\nb;30,5;0\na;12;0\na;;1\nb;31;no\n")
    conditions = Conditions(Settings(trace="trace.csv", tick_ms=10))
    replayed = np.array(
        [conditions.delays(LINKS[PORTS[:200]], tick)[0].clip(min=-1) for tick in range(4)]
    )
    assert set(map(tuple, replayed.T)) == {
        (0, 1, -1, 0),
        (1, -1, 0, 1),
        (-1, 0, 1, -1),
        (3, 3, 3, 3),
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("delay\n1\n-1\n", "line 3.*-1"),
        ("delay\n1\nsoon\n", "line 3.*soon"),
        ("delay_ms\n1\n", "--tick-ms"),
        ("ping\n1\n", "column 'delay'"),
        ("delay,lost\n1,2\n", "line 2"),
    ],
)
def test_a_bad_trace_is_refused(text, cause):
    Path("trace.csv").write_text(text)
    with pytest.raises(InputError, match=f"trace.csv.*{cause}"):
        sim(generate(3), trace="trace.csv")


def test_messages_in_flight_must_fit_in_memory():
    with pytest.raises(InputError, match="GiB"):
        sim(generate(5000), max_delay=10_000)
