"""Measurements of dapd-ray against itself."""

import subprocess
import sys
import tempfile
import threading
import time
import timeit
from contextlib import suppress
from dataclasses import replace
from statistics import median

import numpy as np
import psutil
from measuring import REPEATS, chain, median_run, table

from dapd_ray import LiveRun, Settings, solve
from dapd_ray.engines.block import Block
from dapd_ray.engines.cutting import assignments
from dapd_ray.engines.layout import regions
from dapd_ray.network.scales import Scales

MILLION = 1_000_000
FAULTS = {"max_delay": 5, "loss": 0.1}


def actors(options):
    def row(quadratic):
        network = chain(MILLION, quadratic)
        one, two = (median_run(network, actors=count) for count in (1, 2))
        return {
            "network": network.name,
            "1 actor": f"{one.solve_seconds:.2f} s, {one.ticks} ticks",
            "2 actors": f"{two.solve_seconds:.2f} s, {two.ticks} ticks",
            "speed-up": f"{one.solve_seconds / two.solve_seconds:.2f}",
            "finishing adds": f"{1 / (one.solve_seconds / one.finish_seconds - 1):.0%}",
        }

    table(map(row, (0, 1)))


def faults(options):
    def row(quadratic):
        network = chain(MILLION, quadratic)
        clear, faulty = median_run(network), median_run(network, 1, **FAULTS)
        return {
            "network": network.name,
            "ticks, no faults": clear.ticks,
            "with faults": f"{faulty.ticks:,} ({faulty.status}, {faulty.solve_seconds:.0f} s)",
            "ratio": f"{faulty.ticks / clear.ticks:.1f}",
        }

    table(map(row, (0, 1)))


def kernels(options):
    """Each kernel beside numpy merely reading as many bytes as it reads and writes."""
    network = chain(MILLION)

    def block(settings):
        built = Block(
            next(assignments(network, Scales.of(network), settings, regions(network, 1))), settings
        )
        for _ in range(20):
            built.advance()
        return built

    direct, faulty = block(Settings()), block(Settings(engine="sim", **FAULTS))
    agents, lanes = direct.algorithm, network.lane_count

    def nanoseconds(work):
        return median(timeit.repeat(work, number=1, repeat=9)) / lanes * 1e9

    def row(name, size, work):
        stream = np.ones(size * lanes // 8)
        return {
            "kernel": name,
            "bytes a lane": size,
            "ns a lane": f"{nanoseconds(work):.1f}",
            "streaming": f"{nanoseconds(stream.max):.1f}",
        }

    table(
        row(*kernel)
        for kernel in (
            ("fused sweep", 112, lambda: agents._reflect(agents.down)),
            ("node prices", 24, lambda: agents.step_nodes(direct._up.collect(0))),
            (
                "reweighing, every 8th tick or less",
                232,
                lambda: agents._reweigh(agents._due[:0], agents.down[1], lanes),
            ),
            ("certificate", 120, lambda: direct.report(False)),
            ("a whole tick with a fault draw for each message", 1000, faulty.advance),
        )
    )


def borders(options):
    """What a cost model for many machines needs: the cut, and the time of an exchange."""
    network = chain(MILLION)

    def row(blocks):
        pieces = list(
            assignments(network, Scales.of(network), Settings(), regions(network, blocks))
        )
        ports = [sum(map(len, [*p.lane_routes.values(), *p.node_routes.values()])) for p in pieces]
        cut = sum(len(p.members.lanes) - p.members.inner for p in pieces) / network.lane_count
        peers = max(len({*p.lane_routes, *p.node_routes}) for p in pieces)
        return {
            "regions": blocks,
            "lanes cut": f"{cut:.2%}",
            "most bytes a tick": f"{16 * max(ports):,}",
            "most peers": peers,
        }

    table(map(row, (2, 10, 100)))
    runs = {
        name: solve(chain(100), layout=name, actors=2, tol=0, max_ticks=500)
        for name in ("regions", "tiers")
    }
    table(
        {"layout": name, "ms an exchange": f"{run.solve_seconds / run.ticks * 1e3:.1f}"}
        for name, run in runs.items()
    )


def scale(options):
    """In a process of its own, with its own Ray, whose memory is counted whole."""

    def row(lanes):
        program = (
            "import dapd_ray as d; "
            f"r = d.solve(d.generate({round(lanes / 4.16)})); "
            "print(r.status, r.agents, r.ticks, r.solve_seconds)"
        )
        process = subprocess.Popen(
            [sys.executable, "-c", program], stdout=subprocess.PIPE, text=True
        )
        peak = [0]
        threading.Thread(target=watch_memory, args=(process, peak), daemon=True).start()
        status, agents, ticks, seconds = process.communicate()[0].split()
        return {
            "lanes": f"{lanes:,}",
            "agents": f"{int(agents):,}",
            "status": status,
            "ticks": ticks,
            "seconds": f"{float(seconds):.1f}",
            "GiB": f"{peak[0] / 2**30:.2f}",
        }

    table(map(row, (800_000, 8_000_000)))


def watch_memory(process, peak):
    while process.poll() is None:
        with suppress(psutil.Error):
            root = psutil.Process(process.pid)
            family = [root, *root.children(recursive=True)]
            peak[0] = max(peak[0], sum(member.memory_full_info().pss for member in family))
        time.sleep(1)


def warm(options):
    def row(lanes, quadratic):
        ticks = []
        for seed in range(REPEATS):
            network, rng = chain(lanes, quadratic, seed), np.random.default_rng(seed)
            retailers = np.flatnonzero(network.min_inflow > 0)
            chosen, demand = (
                rng.choice(retailers, len(retailers) // 100, replace=False),
                network.min_inflow.copy(),
            )
            demand[chosen] *= rng.choice([0.9, 1.1], len(chosen))
            changed, earlier = replace(network, min_inflow=demand), solve(network, engine="sim")
            ticks.append(
                [solve(changed, engine="sim", warm_start=start).ticks for start in (None, earlier)]
            )
        return _against_cold(network, ticks)

    table(row(100_000, quadratic) for quadratic in (0, 1))


def live(options):
    def row(quadratic, engine):
        ticks = []
        for seed in range(REPEATS):
            network = chain(100_000, quadratic, seed)
            with LiveRun(network, engine=engine) as run:
                first = run.wait()
                run.close_site(_busiest_closable_warehouse(first))
                after = run.wait()
                assert after.status == "optimal", after.message
            ticks.append([solve(after.network, engine=engine).ticks, after.ticks - first.ticks])
        return {"engine": engine} | _against_cold(network, ticks)

    table(row(quadratic, engine) for engine in ("sim", "ray") for quadratic in (0, 1))


def _busiest_closable_warehouse(result):
    from dapd_ray.network.edits import with_site_closed
    from dapd_ray.results.bottleneck import find_bottleneck

    network = result.network
    passing = np.bincount(network.target, result.flows, network.node_count) * (
        network.min_inflow == 0
    )
    names = (network.node_names[node].as_py() for node in np.argsort(-passing))
    return next(
        name for name in names if not find_bottleneck(with_site_closed(network, name), result.flows)
    )


def _against_cold(network, ticks):
    cold, again = np.median(ticks, axis=0)
    share = median(second / first for first, second in ticks)
    return {
        "network": network.name,
        "cold ticks": int(cold),
        "ticks": int(again),
        "share": f"{share:.2f}",
    }


def triggering(options):
    def row(quadratic):
        ratios = []
        for seed in range(REPEATS):
            network = chain(10_000, quadratic, seed)
            plain, quiet = (
                solve(network, engine="sim", loss=0.1, seed=seed, event_triggered=on)
                for on in (False, True)
            )
            assert plain.status == quiet.status == "optimal"
            ratios.append(
                [
                    plain.messages_sent / quiet.messages_sent,
                    plain.bytes_sent / quiet.bytes_sent,
                    quiet.ticks / plain.ticks,
                ]
            )
        labels = ("fewer messages", "fewer bytes", "more ticks")
        return {"network": network.name} | {
            k: f"{v:.2f}×" for k, v in zip(labels, np.median(ratios, axis=0), strict=True)
        }

    table(map(row, (0, 1)))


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
