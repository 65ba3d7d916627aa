"""What it costs to start from tables: reading them, and planning over their periods."""

import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa
from measuring import REPEATS, chain, table
from pyarrow import csv
from scipy.spatial import KDTree

from dapd_ray import Network, read_network, solve, write_network
from dapd_ray.io.writer import plain_tables
from dapd_ray.network.lowering.steps import lower
from dapd_ray.problem.graph import arrays_of

WEEKS = 52


def timed(action):
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(REPEATS):
        start, result = time.perf_counter(), action()
        seconds.append(time.perf_counter() - start)
    return median(seconds), result


def write_year(folder, lanes, first_week, seed):
    """Five plants, depots with stock and lead times, and customers with a peak who may wait."""
    rng, count = np.random.default_rng(seed), round(lanes / WEEKS / 4.1)
    plants, depots, shops = (rng.random((size, 2)) for size in (5, count // 40, count))
    usual, weeks = rng.lognormal(3, 0.6, count), np.arange(first_week, first_week + WEEKS)
    noise = rng.lognormal(0, 0.2, (2 * WEEKS, count))[weeks]
    demand = np.ceil(np.outer(1 + 0.6 * np.exp(-np.square((weeks - 42) / 4)), usual) * noise)
    distance, near = KDTree(depots).query(shops, 4)
    served = np.bincount(near[:, 0], usual, len(depots)) + usual.mean()
    trunk = np.linalg.norm(plants[:, None] - depots, axis=2).ravel()
    p, d, s = (
        np.char.add(tier, np.arange(len(at)).astype(str))
        for tier, at in zip("PDS", (plants, depots, shops), strict=True)
    )
    tables = {
        "plants": {"plant": p, "supply": np.full(5, np.ceil(0.25 * usual.sum()))},
        "depots": {
            "depot": d,
            "holding_cost": rng.uniform(0.3, 0.9, len(d)).round(2),
            "storage": np.ceil(6 * served),
            "initial_stock": np.ceil(3 * served),
        },
        "customers": {"customer": s, "shortage_penalty": np.full(count, 300)},
        "demand": {
            "customer": np.tile(s, WEEKS),
            "week": np.repeat(weeks, count),
            "demand": demand.ravel(),
        },
        "lanes": {
            "source": np.r_[np.repeat(p, len(d)), d[near.ravel()]],
            "target": np.r_[np.tile(d, 5), np.repeat(s, 4)],
            "cost": np.r_[30 * trunk, 2 + 100 * distance.ravel()].round(2),
            "lead_time": np.r_[1 + (trunk > 0.5), np.zeros(near.size, int)],
        },
    }
    folder.mkdir()
    for name, columns in tables.items():
        csv.write_csv(pa.table(columns), folder / f"{name}.csv")
    return folder


def periods(options):
    def row(seed):
        with tempfile.TemporaryDirectory() as scratch:
            now, later = (
                write_year(Path(scratch, str(week)), options.shape_lanes, week, seed)
                for week in (1, 2)
            )
            arrays = arrays_of(lower(read_network(now)).problem)
            plain, _ = timed(lambda: solve(Network(**arrays), engine="sim"))
            read, plan = timed(lambda: solve(now, engine="sim"))
            cold, cold_plan = timed(lambda: solve(later, engine="sim"))
            warm, warm_plan = timed(lambda: solve(later, engine="sim", warm_start=plan))
        return {
            "lanes": f"{plan.network.lane_count:,}",
            "status": " ".join({each.status for each in (plan, cold_plan, warm_plan)}),
            "as arrays": f"{plain:.1f}",
            "from tables": f"{read:.1f} ({read / plain:.2f}×)",
            "a week on, cold": f"{cold:.1f}, {cold_plan.ticks:,} ticks",
            "warm": f"{warm:.1f} ({warm / cold:.2f}×), {warm_plan.ticks:,} ticks",
        }

    table(map(row, (100, 101)))


def reading(options):
    from openpyxl import Workbook

    def row(form, lanes):
        network = chain(lanes)
        with tempfile.TemporaryDirectory() as folder:
            if form == "xlsx":
                book = Workbook(write_only=True)
                for name, content in plain_tables(network).items():
                    sheet = book.create_sheet(name)
                    for cells in [
                        content.column_names,
                        *zip(*content.to_pydict().values(), strict=True),
                    ]:
                        sheet.append(cells)
                book.save(Path(folder, "chain.xlsx"))
            else:
                write_network(network, folder, form)
            return {
                "form": form,
                "lanes": f"{lanes:,}",
                "seconds": f"{timed(lambda: read_network(folder))[0]:.2f}",
            }

    table(row(*case) for case in (("csv", 1_000_000), ("parquet", 1_000_000), ("xlsx", 104_000)))
