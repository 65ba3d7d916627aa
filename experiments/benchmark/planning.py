"""A maker's year and the design networks, beside general solvers that get the whole problem."""

import csv
import math
import signal
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.compute as pc
from measuring import FAULTS, median_run, table
from scipy import sparse

from dapd_ray import Settings, read_network, solve
from dapd_ray.network.decisions import Vehicles
from dapd_ray.network.generator import generate_shape
from dapd_ray.network.lowering.steps import lower
from dapd_ray.network.tables import stated_amounts
from dapd_ray.solver.design.model import model_of
from dapd_ray.solver.design.ranges import ranges_within, useful_flows
from dapd_ray.solver.design.task import DesignTask

GENERAL_PEERS = ("HiGHS interior point", "PDLP")
# A peer that is this many times slower is beaten, and need not be waited for.
WELL_BEATEN = 15
# HiGHS can overrun its own time limit, and is ended at this many times that.
OVERRUN = 2


def factories(options):
    def row(columns):
        network = generate_shape("factories", int(columns), seed=options.seeds[0])
        ours = median_run(network, actors=1)
        problem = lower(network).problem
        limit = max(options.limit, WELL_BEATEN * ours.solve_seconds)
        cells = {"columns": f"{problem.lane_count:,}", "dapd-dr": our_cell(ours)}
        for peer in GENERAL_PEERS:
            found = run_peer(peer, problem, problem.rows(), options, limit)
            cells[peer] = f"over {limit:.0f}"
            if found:
                error = problem.cost @ found["flows"] / ours.cost - 1
                cells[peer] = f"{found['seconds']:.3g} (cost {error:+.0e})"
        return cells

    table(row(columns) for columns in options.lanes if columns <= 1e6)
    network = generate_shape("factories", 100_000, seed=options.seeds[0])
    faulty = median_run(network, actors=2, fault_scope="border", **FAULTS)
    table([{"100,000 columns, two actors, border faults": our_cell(faulty)}])


def our_cell(run):
    return f"{run.solve_seconds:.3g} ({run.status}, {run.ticks:,} ticks)"


def design(options):
    def row(name, best):
        network = read_network(options.data / name)
        ours = solve(network, design=True, time_limit=options.limit)
        return {
            "network": Path(name).name,
            "lanes": f"{network.lane_count:,}",
            "ours": design_cell(ours.cost, ours.lower_bound, ours.solve_seconds, best),
            **{
                f"HiGHS, {name}": design_cell(*found, best)
                for name, found in by_highs(network, best, options)
            },
        }

    with (options.data / "optima-design.csv").open() as file:
        table(row(each["path"], float(each["value"])) for each in csv.DictReader(file))


def lots(options):
    """Set-ups and vehicles. The plans are compared with the cheapest of the three."""

    def row(columns):
        network = maker_with_decisions(columns, options.seeds[0])
        ours = solve(network, time_limit=options.limit)
        peers = dict(by_highs(network, ours.cost, options))
        best = min(ours.cost, *(found[0] for found in peers.values()))
        return {
            "columns": f"{columns:,}",
            "ours": design_cell(ours.cost, ours.lower_bound, ours.solve_seconds, best),
            **{f"HiGHS, {name}": design_cell(*found, best) for name, found in peers.items()},
        }

    table(map(row, (10_000, 100_000)))


def maker_with_decisions(columns, seed):
    """A set-up costs 15% of a usual run. Half a plant's freight is paid by the vehicle."""
    network = generate_shape("factories", columns, seed=seed)
    runs = network.production
    demand = network.axes.by_period(stated_amounts(network).demand).mean(axis=0)
    weekly = demand.reshape(network.axes.sites, -1).sum(axis=0)
    makers = np.bincount(runs.recipe) / network.axes.periods
    setup = 0.15 * runs.cost * weekly[runs.recipe] / makers[runs.recipe]
    is_trunk = np.asarray(pc.starts_with(network.node_names.take(network.source), "Plant"))
    depots = len(np.unique(network.axes.site_of(network.target[is_trunk])))
    volume = weekly @ network.commodities.volume
    # Five vehicles a week serve a usual depot.
    capacity = np.where(is_trunk, round(volume / depots / 5), np.inf)
    cost = np.where(is_trunk, network.cost / 2 * weekly.sum() / depots / 5, 0.0)
    return replace(
        network,
        cost=np.where(is_trunk, network.cost / 2, network.cost),
        production=replace(runs, setup_cost=setup.round()),
        vehicles=Vehicles(capacity=capacity, cost=cost.round()),
    )


def design_cell(cost, bound, seconds, best):
    if cost == math.inf:
        return "no plan"
    return f"{cost / best - 1:.2%} above, gap {1 - max(bound, 0) / cost:.2%}, {seconds:.2g} s"


def by_highs(network, best, options):
    """Its cost, bound and seconds on the strong formulation, and on the smaller, weak one."""
    task = DesignTask(network, Settings(design=True))
    flows = useful_flows(task.lowering)
    if np.isinf(flows.capacity).any():
        flows = replace(flows, capacity=ranges_within(flows, 2 * best))
    model = model_of(flows, task.lowering, math.inf)
    problem = model.problem
    each_tie = np.arange(len(model.ties.column))
    strong = model.tie_rows(each_tie)
    weak = sparse.csr_array((np.ones(len(each_tie)), (model.ties.choice, each_tie))) @ strong
    for name, ties in (("a row for each lane", strong), ("a row for each site", weak)):
        rows = (
            sparse.vstack([problem.sparse_matrix, ties]),
            np.pad(problem.min_inflow, (0, ties.shape[0])),
            np.pad(problem.max_inflow, (0, ties.shape[0]), constant_values=np.inf),
        )
        limit = OVERRUN * options.limit
        more = {"whole": len(task.choices), "time_limit": options.limit}
        found = run_peer("HiGHS MILP", problem, rows, options, limit, **more)
        if found and len(found["flows"]):
            yield name, (problem.cost @ found["flows"], found["prices"][0], found["seconds"])
        else:
            yield name, (math.inf, 0.0, limit)


def run_peer(peer, problem, rows, options, limit, **more):
    """What the peer wrote, or None if it did not end in time."""
    matrix, lo, hi = rows
    columns = {
        name: getattr(problem, name) for name in ("cost", "quadratic", "minimum", "capacity")
    }
    matrix = sparse.csc_matrix(matrix)
    entries = {"entries": matrix.data, "rows": matrix.indices, "starts": matrix.indptr}
    with tempfile.TemporaryDirectory() as folder:
        instance = Path(folder, "instance.npz")
        answer = Path(folder, "answer.npz")
        np.savez(instance, lo=lo, hi=hi, **columns, **entries, **more)
        script = Path(__file__).with_name("peers.py")
        command = [options.peers, script, peer, instance, answer, str(limit), "1e-4"]
        finished = subprocess.run(command, check=False)
        if finished.returncode == -signal.SIGALRM:
            return None
        finished.check_returncode()
        with np.load(answer) as found:
            return dict(found)
