"""Light actors, and what a cluster has room for."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import FAULTS, sim

from dapd_ray import generate
from dapd_ray.runtime.ray import placement, room
from dapd_ray.runtime.ray.room import Team


def python(program, **variables):
    done = subprocess.run(
        [sys.executable, "-c", program], env=os.environ | variables, capture_output=True, text=True
    )
    assert not done.returncode, done.stderr
    return done.stdout.split()


def test_interpreted_kernels_take_the_same_steps_without_numba():
    options = {"max_ticks": 60, "tol": 0, "burst_loss": 0.1, **FAULTS}
    printed = python(
        "import sys, dapd_ray, dapd_ray.support.processes.startup as s; s.interpret_kernels()\n"
        f"r = dapd_ray.solve(dapd_ray.generate(3), engine='sim', **{options})\n"
        "print('numba' in sys.modules, r.messages_dropped, r.cost)"
    )
    compiled = sim(generate(3), **options)
    assert printed[:2] == ["False", str(compiled.messages_dropped)]
    assert float(printed[2]) == pytest.approx(compiled.cost, rel=1e-9)


def test_kernels_are_cached_without_a_writable_install_or_home():
    Path("temp").mkdir()
    program = (
        "import numpy as np, dapd_ray.support.numerics.arrays as a; "
        "print(a.sum_by(np.arange(2), np.ones(2), 2).sum())"
    )
    # Only numba's own setting is looked at, as if the other two places could not be written to.
    variables = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "TMPDIR": str(Path("temp").absolute()),
    }
    assert python(program, **variables) == ["2.0"]
    assert list(Path("temp").rglob("*.nbi"))


def test_more_actors_than_fit_are_refused_before_ray_starts(dapd, monkeypatch):
    monkeypatch.setattr(room, "get_system_memory", lambda: 2 * 2**30)
    monkeypatch.setattr(room.ray, "is_initialized", lambda: False)
    code, _, said = dapd("run", "--actors", 1000, "--no-mlflow")
    assert (
        code == 2
        and "1,000 actors need 78.1 GiB, at 80 MiB each" in said
        and "Starting" not in said
    )


@pytest.fixture
def cluster(monkeypatch):
    """Ray's own figures for a cluster of 2 CPUs, which a test may change."""
    figures = {
        "total": {"CPU": 2, "memory": 2**35},
        "free": {"CPU": 2, "memory": 2**35},
        "most": None,
    }
    monkeypatch.setattr(room.ray, "cluster_resources", lambda: figures["total"])
    monkeypatch.setattr(room.ray, "available_resources", lambda: figures["free"])
    monkeypatch.setattr(room.ray, "nodes", list)
    monkeypatch.setattr(
        room.ray_state, "get_max_resources_from_cluster_config", lambda: figures["most"]
    )
    return figures


def test_busy_actors_ask_an_autoscaler_for_whole_cores(cluster):
    assert Team(8, 10**6).cpus_each() == 0.1
    cluster["most"] = {"CPU": 34}
    assert [Team(*size).cpus_each() for size in ((8, 10**6), (40, 10**6), (8, 8))] == [1, 0.1, 0.01]


def test_a_cluster_that_is_full_of_our_own_slow_actors_is_not_too_small(cluster):
    fitting, excessive = (placement.Placement(Team(actors, 10**6)) for actors in (20, 21))
    cluster["free"] = {"memory": 2**34}
    assert (fitting._lacks_room(), excessive._lacks_room()) == (False, True)
