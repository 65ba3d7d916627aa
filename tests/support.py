"""Small networks, independent answers, and ways to watch real processes."""

import csv
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import clarabel
import numpy as np
import pytest
from scipy import optimize, sparse

from dapd_ray import Network, read_network, solve
from dapd_ray.io.settling import UnsettledError
from dapd_ray.network.lowering.steps import lower
from dapd_ray.problem.scales import Scales
from dapd_ray.runtime.block import Block
from dapd_ray.runtime.cutting import pieces_of
from dapd_ray.runtime.engine import Workload
from dapd_ray.runtime.layout import single_block
from dapd_ray.support.processes.services import descendants, end_processes

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared" / "data"
CASES = ROOT / "tests" / "cases"
DAPD = [sys.executable, "-m", "dapd_ray"]
FAULTS = {"max_delay": 5, "loss": 0.1}
QUICK = ("--engine", "sim", "--no-mlflow")
needs_data = pytest.mark.skipif(
    not DATA.exists(), reason="the public networks are not in ../shared/data"
)


def seeds(quick):
    """DAPD_MIXES=1000 draws that many, in place of the few that are quick."""
    return range(int(os.environ.get("DAPD_MIXES", quick)))


def optima(*folders):
    if not DATA.exists():
        return {}
    with (DATA / "optima.csv").open() as file:
        return {
            row["path"]: float(row["optimum"])
            for row in csv.DictReader(file)
            if row["path"].startswith(folders)
        }


def lowered(network):
    return lower(network).problem


def blocks_of(problem, settings, layout=None):
    pieces = pieces_of(
        Workload(problem, Scales.of(problem)), settings, layout or single_block(problem)
    )
    return [Block(piece, settings) for piece in pieces]


def sim(network, **settings):
    return solve(network, engine="sim", accept_reading=True, **settings)


def accepted(source, **options):
    return read_network(source, accept_reading=True, **options)


def answered(source):
    """Equal capacities are shared and idle rows are meant. Any other question is an error."""
    answers = {"equal_capacities": "shared", "unmatched_names": "allow"}
    try:
        return accepted(source)
    except UnsettledError as error:
        if error.draft.fault or {each.key for each in error.draft.questions} - answers.keys():
            raise
        text = error.mapping.replace("QUESTION", "")
    for key, answer in answers.items():
        text = text.replace(f'{key} = "?"', f'{key} = "{answer}"')
    Path("answered.toml").write_text(text, encoding="utf-8")
    return read_network(source, mapping="answered.toml")


def named(lanes, supply=(), demand=(), **more):
    """From (source, target, cost[, capacity]) and amounts by name."""
    supply, demand = dict(supply), dict(demand)
    names = list(dict.fromkeys([*(end for lane in lanes for end in lane[:2]), *supply, *demand]))
    return Network.build(
        [names.index(lane[0]) for lane in lanes],
        [names.index(lane[1]) for lane in lanes],
        [lane[2] for lane in lanes],
        capacity=[lane[3] if len(lane) > 3 else np.inf for lane in lanes],
        supply=[supply.get(name, 0) for name in names],
        demand=[demand.get(name, 0) for name in names],
        node_names=names,
        **more,
    )


def random_network(seed, quadratic=False):
    """With loops, cycles, parallel and closed lanes, minimums, profits and exact balances."""
    rng = np.random.default_rng(seed)
    nodes = rng.integers(2, 8)
    lanes, unit = rng.integers(nodes, 5 * nodes), rng.choice([1, 0.37])
    capacity = np.where(rng.random(lanes) < 0.35, np.inf, rng.integers(0, 12, lanes)) * unit
    role, amount = rng.integers(0, 3, nodes), rng.integers(1, 9, nodes) * unit
    network = Network.build(
        *rng.integers(0, nodes, (2, lanes)),
        rng.integers(-2 if seed % 3 == 0 else 0, 10, lanes),
        capacity=capacity,
        minimum=np.minimum(
            (rng.random(lanes) < 0.06) * rng.choice([-2, 1, 2], lanes) * unit, capacity
        ),
        quadratic=quadratic * rng.random(lanes) * (rng.random(lanes) < 0.8),
        supply=(role == 0) * amount * 3,
        demand=(role == 1) * amount,
    )
    exact = rng.random(nodes) < 0.15
    return replace(network, max_inflow=np.where(exact, network.min_inflow, network.max_inflow))


def incidence(network):
    matrix = np.zeros((network.node_count, network.lane_count))
    np.add.at(matrix, (network.target, np.arange(network.lane_count)), 1)
    np.add.at(matrix, (network.source, np.arange(network.lane_count)), -1)
    return matrix


def inequalities(network):
    """Every constraint but the lanes' own limits, as rows·x ≤ limits."""
    rows, limits = (
        [incidence(network), -incidence(network)],
        [network.max_inflow, -network.min_inflow],
    )
    if products := network.commodities:
        member = products.group_of_lane == np.arange(len(products.group_capacity))[:, None]
        load = member * products.volume[products.of_node[network.target]]
        rows += [load, -load]
        limits += [products.group_capacity, -products.group_minimum]
    rows, limits = np.vstack(rows), np.concatenate(limits)
    return rows[np.isfinite(limits)], limits[np.isfinite(limits)]


def highs(network):
    """The status and the cost, by HiGHS."""
    bounds = np.c_[network.minimum, network.capacity]
    if optimize.linprog(0 * network.cost, *inequalities(network), bounds=bounds).status == 2:
        return "infeasible", None
    found = optimize.linprog(network.cost, *inequalities(network), bounds=bounds)
    return ("optimal", found.fun) if found.success else ("unbounded", None)


def by_clarabel(network):
    """The optimal cost, or None if there is none."""
    (rows, limits), identity = inequalities(network), np.eye(network.lane_count)
    limited = np.isfinite(network.capacity)
    rows, limits = (
        np.vstack([rows, identity[limited], -identity]),
        np.r_[limits, network.capacity[limited], -network.minimum],
    )
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.NonnegativeConeT(len(limits))]
    problem = (
        sparse.diags(network.quadratic, format="csc"),
        network.cost,
        sparse.csc_matrix(rows),
        limits,
    )
    found = clarabel.DefaultSolver(*problem, cones, settings).solve()
    return found.obj_val if str(found.status) == "Solved" else None


def assert_adds_up(result):
    network, flows = result.network, result.flows
    assert (network.minimum <= flows).all() and (flows <= network.capacity).all()
    inflow, volume = np.zeros((2, network.node_count))
    for ends, sign in ((network.target, 1), (network.source, -1)):
        np.add.at(inflow, ends, sign * flows)
        np.add.at(volume, ends, np.abs(flows))
    assert (
        np.abs(inflow - inflow.clip(network.min_inflow, network.max_inflow)) <= 1e-9 * volume
    ).all()
    if products := network.commodities:
        load = np.bincount(
            products.group_of_lane, flows * products.volume[products.of_node[network.target]]
        )
        assert (load <= products.group_capacity * (1 + 1e-9)).all()
        assert (load >= products.group_minimum * (1 - 1e-9)).all()


def assert_has_optimum(result, best):
    """`best` is None if there is no plan."""
    assert result.status == ("infeasible" if best is None else "optimal"), result.message
    if best is not None:
        assert result.cost == pytest.approx(best, rel=1.001e-4, abs=1e-7)
        assert result.lower_bound <= best + 1e-6 * abs(best) + 1e-9
        assert sum(result.costs.values()) == pytest.approx(result.cost)


def folder_of(name="net", **files):
    """Tables from text or bytes. `lanes_csv` is written as lanes.csv."""
    folder = Path(name)
    folder.mkdir(exist_ok=True)
    for key, content in files.items():
        data = content.encode() if isinstance(content, str) else content
        (folder / ".".join(key.rsplit("_", 1))).write_bytes(data)
    return folder


def rows_of(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@contextmanager
def running(*arguments, **options):
    """The command as a real process. It and its children are ended if the test leaves them."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [*DAPD, *map(str, arguments)], process_group=0, **pipes, **options
    ) as process:
        try:
            yield process
        finally:
            family = descendants(process.pid) if process.poll() is None else []
            process.kill()
            end_processes(family)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return found


def wait_for_checkpoint(process, name="checkpoint.arrow"):
    wait_until(lambda: Path("out", name).exists() or process.poll() is not None)
    assert process.poll() is None, process.stderr.read()


def logged_runs(experiment="dapd", store="mlflow.db"):
    from mlflow import MlflowClient

    client = MlflowClient(f"sqlite:///{Path(store).absolute()}")
    return client, client.search_runs([client.get_experiment_by_name(experiment).experiment_id])
