"""Times and memory of dapd-ray against itself."""

import json
import subprocess
import sys
import tempfile
import threading
import time
import timeit
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from measuring import FAULTS, REPEATS, chain, median_of, median_run, table

from dapd_ray import Settings, generate, read_network
from dapd_ray.network.lowering.steps import lower
from dapd_ray.network.shapes import SHAPES
from dapd_ray.problem.scales import Scales
from dapd_ray.runtime.block import Block
from dapd_ray.runtime.cutting import pieces_of
from dapd_ray.runtime.engine import Workload
from dapd_ray.runtime.layout import regions

MILLION = 1_000_000


def faults(options):
    """Ray's defaults under faults, which are two actors that talk through the channel."""

    def row(network, **settings):
        faulty = [
            median_run(network, 1, layout="auto", seed=seed, **FAULTS, **settings)
            for seed in range(REPEATS)
        ]
        assert {run.status for run in faulty} == {"optimal"}
        run = median_of(faulty)
        return {
            "network": network.name,
            "lanes": f"{network.lane_count:,}",
            "actors": run.actors,
            "ticks": f"{run.ticks:,}",
            "references": f"{run.references_sent:,}",
            "seconds": f"{run.solve_seconds:.1f}",
        }

    def rows():
        for name in ("groceries", "seasons"):
            yield row(read_network(Path(__file__).parents[1] / name))
        for actors in (2, 4):
            yield row(generate(600), actors=actors)
        for retailers in (1_000, 12_000, 120_000):
            yield row(generate(retailers))
        for quadratic in (0, 1):
            yield row(chain(MILLION, quadratic))
            yield row(chain(MILLION, quadratic), actors=1)

    table(rows())


def kernels(options):
    """Each kernel beside numpy merely reading as many bytes as it reads and writes."""
    network = lower(chain(MILLION)).problem

    def block(settings):
        built = Block(
            next(pieces_of(Workload(network, Scales.of(network)), settings, regions(network, 1))),
            settings,
        )
        for _ in range(20):
            built.advance()
        return built

    direct, other, faulty = (
        block(Settings(params={"reweighting": False, "resting": False})),
        block(Settings(params={"reweighting": False, "resting": False})),
        block(Settings(engine="sim", **FAULTS)),
    )
    eager = block(Settings(params={"period": 1, "period_share": 0, "resting": False}))
    agents, lanes = direct.algorithm, network.lane_count

    def nanoseconds(work):
        return median(timeit.repeat(work, number=1, repeat=15)) / lanes * 1e9

    def row(name, size, work):
        stream = np.ones(size * lanes // 8)
        return {
            "kernel": name,
            "bytes a lane": size,
            "ns a lane": f"{nanoseconds(work):.1f}",
            "streaming": f"{nanoseconds(stream.max):.1f}",
        }

    def sweep(swept=direct):
        swept.algorithm.step_inside()

    table(
        row(*kernel)
        for kernel in (
            ("fused sweep", 67, sweep),
            ("node prices", 10, lambda: agents.step_nodes(direct.messaging.up.collect(0))),
            ("a sweep and a reweighting", 196, lambda: sweep(eager)),
            ("certificate", 62, lambda: direct.report(False)),
            ("a whole tick with a fault draw for each message", 1000, faulty.advance),
        )
    )
    # The most that a second actor could gain on this machine: two sweeps that share nothing.
    with ThreadPoolExecutor(2) as pool:
        together = nanoseconds(lambda: list(pool.map(sweep, (direct, other))))
    in_turn = nanoseconds(lambda: list(map(sweep, (direct, other))))
    table([{"two sweeps at once, against in turn": f"{in_turn / together:.2f}"}])


def scale(options):
    table(_alone(f"generate({round(lanes / 4.16)})") for lanes in (800_000, 8_000_000))


def growth(options):
    sizes = int(options.shape_lanes / 10), int(options.shape_lanes)
    table(_alone(f"generate_shape('{shape}', {n}, seed=7)") for shape in SHAPES for n in sizes)


def parts(options):
    """The driver's own peak memory, on a network that it never holds."""
    program = (
        "import resource; from dapd_ray.cli.main import exit_code; "
        "exit_code(['run', 'split', '--no-mlflow', '--out', 'plan']); "
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    )

    def row(retailers):
        generate = f"-m dapd_ray generate --retailers {retailers} --parts 4 --out split".split()
        with tempfile.TemporaryDirectory() as folder:
            for arguments in (generate, ["-c", program]):
                done = subprocess.run(
                    [sys.executable, *arguments], cwd=folder, capture_output=True, check=True
                )
            summary = json.loads(Path(folder, "plan/summary.json").read_text())
        return {
            "agents": f"{summary['agents']:,}",
            "status": summary["status"],
            "seconds": f"{summary['solve_seconds']:.1f}",
            "the driver's MiB": int(done.stdout.split()[-1]) // 1024,
        }

    table(map(row, (192_000, 1_925_000)))


def _alone(network):
    """In a process of its own, with its own Ray, whose memory is counted whole."""
    program = (
        "from dapd_ray import solve; from dapd_ray.network.generator import *; "
        f"r = solve({network}, time_limit=120); "
        "print(r.network.lane_count, r.status, r.agents, r.ticks, r.solve_seconds)"
    )
    process = subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, text=True)
    peak = [0]
    threading.Thread(target=watch_memory, args=(process, peak), daemon=True).start()
    lanes, status, agents, ticks, seconds = process.communicate()[0].split()
    return {
        "network": network,
        "lanes": f"{int(lanes):,}",
        "agents": f"{int(agents):,}",
        "status": status,
        "ticks": ticks,
        "seconds": f"{float(seconds):.2f}",
        "GiB": f"{peak[0] / 2**30:.2f}",
    }


def watch_memory(process, peak):
    while process.poll() is None:
        with suppress(psutil.Error):
            root = psutil.Process(process.pid)
            family = [root, *root.children(recursive=True)]
            peak[0] = max(peak[0], sum(member.memory_full_info().pss for member in family))
        time.sleep(1)


def commands(options):
    def row(arguments):
        command = [sys.executable, "-m", "dapd_ray", *arguments.split()]
        with tempfile.TemporaryDirectory() as folder:
            seconds = timeit.repeat(
                lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True),
                number=1,
                repeat=REPEATS,
            )
        return {"command": f"dapd {arguments}", "seconds": f"{median(seconds):.2f}"}

    table(map(row, ("--help", "run paper-figure --engine sim --no-mlflow")))
