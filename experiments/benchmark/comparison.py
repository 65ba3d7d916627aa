"""Times dapd-dr and the central solvers on the same instances, under the same certificate."""

import csv
import math
import signal
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from measuring import REPEATS, chain, median_run, table

from dapd_ray import generate, read_network
from dapd_ray.network.generator import generate_shape
from dapd_ray.network.lowering.steps import lower
from dapd_ray.network.shapes import SHAPES
from dapd_ray.problem.certificate import certify

FLOW_PEERS = ("OR-Tools", "LEMON")
LINEAR_PEERS = (*FLOW_PEERS, "HiGHS", "PDLP")
QUADRATIC_PEERS = ("Clarabel", "OSQP", "PDLP")
# A peer this much slower than the fastest cannot change a ratio, so it is run only once.
FAR_BEHIND = 1.5
WELL_BEATEN = 3
TOLERANCE = 1e-4
SWEEPS_ONLY = {"region_solves": False}


def against_peers(network, peers, options, limit, **settings):
    """A table row: our seconds, each peer's, and how many times as fast as the best we are.

    A peer stops by its own test at 1e-4. If the fastest one's answer then fails the certificate,
    its test is tightened until it passes, and that time is shown too.
    """
    ours = median_run(network, **settings)
    with tempfile.TemporaryDirectory() as folder:
        instance = save_instance(network, Path(folder))
        run = partial(run_peer, instance, network, ours, options.peers, limit)
        firsts = {peer: run(peer, TOLERANCE) for peer in peers}
        fastest = min(seconds for seconds, _ in firsts.values())
        found = {
            peer: repeated(first, partial(run, peer, TOLERANCE), min(FAR_BEHIND * fastest, limit))
            for peer, first in firsts.items()
        }
        cells = {peer: shown(*outcome, limit) for peer, outcome in found.items()}
        winner = min(found, key=lambda peer: found[peer][0])
        (best, error), tolerance = found[winner], TOLERANCE
        while error is not None and error > TOLERANCE and tolerance > TOLERANCE / 100:
            tolerance /= 2
            seconds, error = run(winner, tolerance)
        if tolerance < TOLERANCE:
            cells[winner] += f", then {shown(seconds, error, limit)}"
    swept = ours
    if ours.region_solves:
        swept = median_run(network, **settings | {"time_limit": limit, "params": SWEEPS_ONLY})
    bound = "over " if ours.status == "optimal" else "under "
    return {
        "network": network.name,
        "lanes": f"{network.lane_count:,}",
        "ticks": f"{ours.ticks:,}",
        "start-up": f"{ours.startup_seconds:.1f}",
        "dapd-dr": our_cell(ours),
        "without region solves": our_cell(swept),
        **cells,
        "ratio": bound * (best >= limit or ours.status != "optimal")
        + f"{best / ours.solve_seconds:.3g}",
    }


def our_cell(run):
    cell = (
        shown(run.solve_seconds, run.gap)
        if run.status == "optimal"
        else f"{run.status} ({max(run.gap, run.violation):.0e})"
    )
    return cell + ", region solves" * run.region_solves


def repeated(first, run, worth_repeating):
    again = [run()[0] for _ in range(REPEATS - 1) if first[0] < worth_repeating]
    return median([first[0], *again]), first[1]


def shown(seconds, error, limit=None):
    if seconds == np.inf:
        return "failed"
    return f"over {limit:g}" if error is None else f"{seconds:.3g} ({error:.0e})"


def save_instance(network, folder):
    sharing, nothing = lower(network).problem.sharing, np.empty(0)
    arrays = {
        name: getattr(network, name)
        for name in ("source", "target", "cost", "quadratic", "minimum", "capacity")
    }
    np.savez(
        folder / "instance.npz",
        lo=network.min_inflow,
        hi=network.max_inflow,
        group=sharing.group if sharing else nothing,
        volume=sharing.volume if sharing else nothing,
        shared=sharing.capacity[sharing.starts[:-1]] if sharing else nothing,
        **arrays,
    )
    return folder / "instance.npz"


def run_peer(instance, network, ours, python, limit, peer, tolerance):
    """Seconds to a checked answer, and the larger of its gap and violation."""
    answer, script = instance.with_name("answer.npz"), Path(__file__).with_name("peers.py")
    command = [python, script, peer, instance, answer, str(limit), str(tolerance)]
    finished = subprocess.run(command, check=False)
    if finished.returncode == -signal.SIGALRM:
        return limit, None
    if finished.returncode:
        return np.inf, None
    with np.load(answer) as found:
        # The flow solvers give no prices, so their flows are judged by ours.
        prices = found["prices"] if len(found["prices"]) else ours.prices
        flows, seconds = found["flows"], float(found["seconds"])
    begun = time.perf_counter()
    error = certify(lower(network).problem, flows, prices).error
    return seconds + time.perf_counter() - begun, error


def chains(options):
    for quadratic, peers in ((0, LINEAR_PEERS), (1, QUADRATIC_PEERS)):
        networks = (chain(lanes, quadratic) for lanes in options.lanes)
        table(against_peers(network, peers, options, options.limit) for network in networks)


def shapes(options):
    def row(shape, seed):
        network = generate_shape(shape, int(options.shape_lanes), seed=seed)
        ours = median_run(network, 1, actors=1, time_limit=options.limit)
        # A peer that is this many times slower is beaten, and need not be waited for.
        limit = min(options.limit, math.ceil(WELL_BEATEN * ours.solve_seconds) + 1)
        with tempfile.TemporaryDirectory() as folder:
            instance = save_instance(network, Path(folder))
            run = partial(run_peer, instance, network, ours, options.peers, limit)
            found = {peer: run(peer, TOLERANCE) for peer in FLOW_PEERS}
        best = min(seconds for seconds, _ in found.values())
        return {
            "network": shape,
            "seed": seed,
            "dapd-dr": our_cell(ours),
            **{peer: shown(*outcome, limit) for peer, outcome in found.items()},
            "ratio": "over " * (best >= limit) + f"{best / ours.solve_seconds:.3g}",
        }

    table(row(shape, seed) for shape in SHAPES for seed in options.seeds)


def public(options):
    with (options.data / "optima.csv").open() as file:
        paths = [row["path"] for row in csv.DictReader(file)]
    for kinds, peers in ((("dimacs", "orlib"), LINEAR_PEERS), (("quadratic",), QUADRATIC_PEERS)):
        networks = (read_network(options.data / path) for path in paths if path.startswith(kinds))
        large = (network for network in networks if network.lane_count >= 1000)
        table(against_peers(network, peers, options, options.limit / 6) for network in large)


def commodities(options):
    table(
        [
            against_peers(
                generate(12_020, commodities=20), ("HiGHS", "PDLP"), options, 2 * options.limit
            )
        ]
    )
