"""The ticks that warm starts and live runs save, and the messages that triggering saves."""

from dataclasses import replace
from itertools import product
from statistics import median

import numpy as np
from measuring import chain, table

from dapd_ray import LiveRun, solve
from dapd_ray.network.live_edits import with_site_closed
from dapd_ray.network.lowering.steps import lower
from dapd_ray.solver.bottleneck import find_bottleneck

# Ticks vary much from one chain to the next. No constant was tuned on these.
SEEDS = range(100, 109)


def warm(options):
    def row(quadratic):
        ticks = []
        for seed in SEEDS:
            network, rng = chain(100_000, quadratic, seed), np.random.default_rng(seed)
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

    table(map(row, (0, 1)))


def live(options):
    def row(engine, quadratic, busiest):
        ticks = []
        for seed in SEEDS:
            network = chain(100_000, quadratic, seed)
            with LiveRun(network, engine=engine) as run:
                first = run.wait()
                run.close_site(_closable_warehouse(first, busiest))
                after = run.wait()
                assert after.status == "optimal", after.message
            ticks.append([solve(after.network, engine=engine).ticks, after.ticks - first.ticks])
        labels = {"engine": engine, "warehouse": "the busiest" if busiest else "at random"}
        return labels | _against_cold(network, ticks)

    table(row(*case) for case in product(("sim", "ray"), (0, 1), (False, True)))


def _closable_warehouse(result, busiest):
    """One that is in use, and without which there is still a plan."""
    network = result.network
    passing = np.bincount(network.target, result.flows, network.node_count)
    used = np.flatnonzero((passing > 0) & (network.min_inflow == 0))
    order = (
        used[np.argsort(-passing[used])] if busiest else np.random.default_rng(0).permutation(used)
    )
    names = (network.node_names[node].as_py() for node in order)
    return next(
        name
        for name in names
        if not find_bottleneck(lower(with_site_closed(network, name)).problem, result.flows)
    )


def _against_cold(network, ticks):
    cold, again = np.median(ticks, axis=0)
    shares = [second / first for first, second in ticks]
    return {
        "network": network.name,
        "cold ticks": int(cold),
        "ticks": int(again),
        "share": f"{median(shares):.2f} ({min(shares):.2f} to {max(shares):.2f})",
    }


def triggering(options):
    def row(quadratic):
        ratios = []
        for seed in SEEDS:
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
