"""A row for each trial, and a row for each cell: its median and quartiles over the seeds."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa

from dapd_ray.experiments.measures import COLUMNS
from dapd_ray.experiments.spec import Trial
from dapd_ray.experiments.trial import Outcome

STANDARD = (
    "ticks",
    "cost",
    "gap",
    "violation",
    "last_error",
    "messages_sent",
    "bytes_sent",
    "mean_staleness",
    "solve_seconds",
    "agents",
)
Done = list[tuple[Trial, Outcome]]


def measured_columns(trial: Trial) -> list[str]:
    own = [column for measure in trial.measure for column in COLUMNS.get(measure, ())]
    return own + ["recovery_ticks"] * bool(trial.events)


def value_of(outcome: Outcome, column: str) -> float:
    value = outcome.measured.get(column, outcome.summary.get(column))
    return math.nan if value is None else float(value)


def converged(trial: Trial, outcome: Outcome) -> bool:
    """By the paper's thresholds where those are measured, and otherwise by the certificate."""
    if "paper" in trial.measure:
        return math.isfinite(value_of(outcome, "convergence_time"))
    return bool(outcome.summary["status"] == "optimal")


def by_cell(done: Done) -> dict[str, Done]:
    cells = defaultdict(list)
    for trial, outcome in done:
        cells[trial.cell_name].append((trial, outcome))
    return dict(cells)


def quartiles(values: list[float]) -> tuple[float, float, float]:
    known = np.sort([value for value in values if not math.isnan(value)])
    if not len(known):
        return math.nan, math.nan, math.nan
    # Interpolating towards "never" would give NaN.
    method = "linear" if np.isfinite(known).all() else "higher"
    low, middle, high = np.quantile(known, [0.25, 0.5, 0.75], method=method)  # type: ignore[call-overload]
    return float(low), float(middle), float(high)


def trial_table(done: Done, keys: list[str]) -> pa.Table:
    return _table(
        [
            {"variant": trial.variant, **trial.cell, "seed": trial.settings.seed}
            | {"status": outcome.summary["status"]}
            | {
                column: value_of(outcome, column)
                for column in (*STANDARD, *measured_columns(trial))
            }
            | {
                "message": outcome.summary["message"],
                "folder": f"trials/{key}",
                "version": outcome.version,
            }
            for (trial, outcome), key in zip(done, keys, strict=True)
        ],
        done,
    )


def cell_table(done: Done) -> pa.Table:
    rows = []
    for group in by_cell(done).values():
        trial = group[0][0]
        row: dict[str, Any] = {"variant": trial.variant, **trial.cell, "trials": len(group)}
        # A run with no tolerance, or with drifting data, has nothing to converge to.
        judged = "paper" in trial.measure or (trial.settings.tol and not trial.settings.drifts)
        row["converged"] = sum(converged(*pair) for pair in group) if judged else None
        row["failed"] = sum(outcome.summary["status"] == "failed" for _, outcome in group)
        for column in (*STANDARD, *measured_columns(trial)):
            low, middle, high = quartiles([value_of(outcome, column) for _, outcome in group])
            row |= {column: middle, f"{column}_q1": low, f"{column}_q3": high}
        rows.append(row | {"version": " ".join(sorted({outcome.version for _, outcome in group}))})
    return _table(rows, done)


def _table(rows: list[dict[str, Any]], done: Done) -> pa.Table:
    """Variants may have grids of their own, so not every row has every column."""
    names = [
        "variant",
        *(key for trial, _ in done for key in trial.cell),
        *(key for row in rows for key in row),
    ]
    columns = {}
    for name in dict.fromkeys(names):
        values = [row.get(name) for row in rows]
        if any(isinstance(value, str) for value in values):
            values = [None if value is None else str(value) for value in values]
        columns[name] = pa.array([None if value != value else value for value in values])
    return pa.table(columns)
