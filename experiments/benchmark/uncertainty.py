"""A maker's year under many futures: beside solvers that get all of it, and with a slow actor."""

import importlib
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import numpy as np
import psutil
from measuring import FAULTS, table
from planning import WELL_BEATEN, our_cell, run_peer

from dapd_ray import read_network, solve

COLUMNS = 10_000
PEERS = ("HiGHS interior point", "PDLP", "mpi-sppy")
ON_TWO_ACTORS = {"actors": 2, "fault_scope": "border", **FAULTS}
SLOWDOWN = 5
SECONDS_AWAKE = 0.005


def drawn(count, options):
    """The network, and the same model as a matrix. Its generator stands beside the public data."""
    sys.path.append(str(options.data.parent / "tools"))
    generator = importlib.import_module("futures")
    model = generator.draw(COLUMNS, count, options.seeds[0])
    with tempfile.TemporaryDirectory() as folder:
        generator.factories.write(generator.tables(model), folder)
        network = read_network(folder)
    whole = generator.matrix(model)
    whole.probability = model.probability
    return network, whole


def peer_cell(peer, whole, cost, limit, options):
    zeros = np.zeros(len(whole.cost))
    columns = SimpleNamespace(cost=whole.cost, quadratic=zeros, minimum=zeros, capacity=whole.upper)
    more = {name: getattr(whole, name) for name in ("future", "row_future", "probability", "span")}
    found = run_peer(peer, columns, (whole.A, whole.lo, whole.hi), options, limit, **more)
    if not found:
        return f"over {limit:.0f}"
    return f"{found['seconds']:.3g} (cost {whole.cost @ found['flows'] / cost - 1:+.0e})"


def futures(options):
    def row(count):
        network, whole = drawn(count, options)
        ours = solve(network, **ON_TWO_ACTORS)
        limit = max(options.limit, WELL_BEATEN * ours.solve_seconds)
        peers = {peer: peer_cell(peer, whole, ours.cost, limit, options) for peer in PEERS}
        return {"futures": count, "dapd-dr": our_cell(ours), **peers}

    table(map(row, (10, 100)))


def slow_actor(options):
    network, _ = drawn(10, options)

    def cell(barrier):
        with slowing_an_actor() as begin:
            limit = 10 * options.limit
            run = solve(network, barrier=barrier, time_limit=limit, progress=begin, **ON_TWO_ACTORS)
        return our_cell(run)

    table([{"no barrier": cell(False), "barrier": cell(True)}])


@contextmanager
def slowing_an_actor():
    """Gives a watcher. From its first call, the busiest of our own actors runs only in turns."""
    done = threading.Event()

    def slow():
        actors = psutil.Process().children(recursive=True)
        actor = max(filter(_hosts_agents, actors), key=lambda each: each.cpu_times().user)
        with suppress(psutil.NoSuchProcess):
            while not done.wait(SECONDS_AWAKE):
                actor.suspend()
                time.sleep((SLOWDOWN - 1) * SECONDS_AWAKE)
                actor.resume()

    slower = threading.Thread(target=slow)
    try:
        yield lambda _: slower.ident or slower.start()
    finally:
        done.set()
        if slower.ident:
            slower.join()


def _hosts_agents(process):
    with suppress(psutil.Error):
        return " ".join(process.cmdline()).startswith("ray::Region")
    return False
