"""Separate hosts, whose packets are really lost."""

import sys
from pathlib import Path

import pytest
from support import ROOT, sim

sys.path.append(str(ROOT / "clusters"))
import hosts


def test_parts_that_only_their_hosts_can_read_resume_over_a_lossy_network():
    if cause := hosts.why_impossible():
        pytest.skip(cause)
    with hosts.Hosts(3, seconds=300) as cluster:
        cluster.start_ray((1, 2, 3))
        cluster.lose(1)
        summary = hosts.killed_and_resumed(cluster, 300)
        assert cluster.start(1, "ls", "split/part-2").communicate()[0] == ""
    assert (summary["status"], summary["ray_nodes"]) == ("optimal", 3)
    assert summary["cost"] == pytest.approx(sim("split").cost, rel=2e-4)
    assert summary["max_age_ms"] > summary["mean_age_ms"] > summary["injected_delay_ms"] > 0
    assert summary["round_trip_ms"] > summary["network_delay_ms"] > 0
    assert Path("out/part-3/flows.csv").exists()
