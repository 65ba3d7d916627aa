"""Does harm to the actors of real runs, and checks what comes of it.

    python experiments/chaos.py kill --runs 20
    python experiments/chaos.py stall --seconds 300

It signals only processes of the embedded Ray that it started itself.
"""

import argparse
import random
import sys
import time
from contextlib import suppress

import psutil
import ray
from ray._private.internal_api import get_memory_info_reply, get_state_from_address

import dapd_ray
from dapd_ray.experiments.reference import saddle_point
from dapd_ray.network.lowering.steps import lower
from dapd_ray.runtime.ray.cluster import ray_runtime

KINDS = ("EdgeActor", "RetailerActor", "ChannelActor")
FAULTS = {"layout": "tiers", "max_delay": 2, "loss": 0.1}


def actors_of(kind):
    found = []
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if "".join(process.cmdline()[:1]).startswith(f"ray::{kind}"):
                found.append(process)
    return found


def killed_run(seed):
    """The result of a run that lost an actor of each kind, and its error against the optimum."""
    chance, network = random.Random(seed), dapd_ray.generate(100, quadratic=1, seed=seed)
    # All well before the run could end.
    schedule = sorted((chance.randrange(5, 60), kind) for kind in KINDS)

    def kill_when_due(row):
        while schedule and row["tick"] >= schedule[0][0]:
            chance.choice(actors_of(schedule.pop(0)[1])).kill()

    result = dapd_ray.solve(
        network, actors=3, seed=seed, time_limit=120, progress=kill_when_due, **FAULTS
    )
    problem = lower(network).problem
    optimum = problem.lanes.total_cost(saddle_point(problem)[0])
    return result, abs(result.cost / optimum - 1)


def kill(options):
    good = 0
    for seed in range(options.runs):
        result, error = killed_run(seed)
        good += result.status == "optimal" and error < 1e-4 and result.restarts == len(KINDS)
        print(
            f"seed {seed}: {result.status}, {result.restarts} restarts, cost off by {error:.0e}",
            flush=True,
        )
    print(f"{good} of {options.runs} runs ended optimal, with the right cost")
    return good == options.runs


def stall(options):
    """One edge actor is stopped, while all memory and the object store are watched."""
    samples, stalled = [], []

    def watch(row):
        if not stalled and row["tick"] > 20:
            stalled.extend([actors_of("EdgeActor")[0], time.monotonic()])
            stalled[0].suspend()
        if not stalled:
            return
        waited = time.monotonic() - stalled[1]
        if waited > options.seconds:
            stalled[0].resume()
        elif waited > options.seconds * (len(samples) + 1) / 11:
            family = [psutil.Process(), *psutil.Process().children(recursive=True)]
            memory = sum(process.memory_full_info().uss for process in family) / 2**20
            samples.append(memory)
            store = get_memory_info_reply(
                get_state_from_address(ray.get_runtime_context().gcs_address)
            ).store_stats
            print(
                f"{waited:4.0f} s: tick {row['tick']:,}, {memory:,.0f} MiB private, "
                f"{store.object_store_bytes_used / 2**20:.1f} MiB of objects",
                flush=True,
            )

    result = dapd_ray.solve(
        dapd_ray.generate(2000, quadratic=1), actors=3, progress=watch, **FAULTS
    )
    print(f"{result.status} in the end; memory grew by {samples[-1] / samples[0] - 1:.1%}")
    return result.status == "optimal" and samples[-1] < 1.05 * samples[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("harm", choices=["kill", "stall"])
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seconds", type=float, default=300)
    arguments = parser.parse_args()
    with ray_runtime():
        passed = {"kill": kill, "stall": stall}[arguments.harm](arguments)
    sys.exit(0 if passed else 1)
