"""`dapd experiment`."""

import math
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import dapd_ray
from dapd_ray.cli import display
from dapd_ray.cli.options import tracking_options
from dapd_ray.support.status import Status

if TYPE_CHECKING:
    from dapd_ray.experiments.sweep import Findings


@click.command("experiment")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--out", metavar="DIR", help="Where results go.  [default: dapd-results/NAME]")
@click.option("--rerun", is_flag=True, help="Run again the trials that another release stored.")
@tracking_options
def experiment_command(
    file: Path, out: str | None, rerun: bool, no_mlflow: bool, tracking_uri: str | None
) -> int:
    """Run the trials in FILE that are not done yet, and compare them all."""
    from dapd_ray.experiments.spec import read_experiment
    from dapd_ray.tracking.store import store_uri

    experiment = read_experiment(file)
    uri = None if no_mlflow else store_uri(tracking_uri)

    from dapd_ray.api.recording import RESULTS, safe_name
    from dapd_ray.experiments.sweep import Callbacks, Sweep
    from dapd_ray.jobs.transfer import send_home
    from dapd_ray.support.processes.interrupts import stop_requests
    from dapd_ray.support.storage.files import Folder

    display.announce_compiling()
    folder = Folder.at(out or Path(RESULTS, safe_name(experiment.name)))
    with stop_requests() as stop, closing(display.Progress("running trials")) as progress:
        findings = Sweep(experiment, Callbacks(display.say, display.warn, progress, stop)).run(
            folder, uri, rerun
        )
    # Scenarios alone have nothing to take medians of.
    if findings.done and len(findings.done) != len(
        findings.comparison.names if findings.comparison else ()
    ):
        click.echo(display.printable("\n" + _as_text(findings)))
    if findings.comparison:
        click.echo(display.printable(f"\n{findings.comparison.as_text(rows=0)}\n"))
        display.say(f"  {'compared':<10}{folder}/comparison.html")
    tracker = findings.mlflow_runs.tracker if findings.mlflow_runs else None
    display.show_destination(folder, tracker, findings.run_key, findings.pending)
    send_home(folder, not no_mlflow)
    statuses = [outcome.summary["status"] for _, outcome in findings.done]
    if stop():
        return Status.INTERRUPTED.exit_code
    if Status.FAILED in statuses:
        return Status.FAILED.exit_code
    return Status(statuses[0]).exit_code if len(statuses) == 1 else 0


def _as_text(findings: "Findings") -> str:
    from dapd_ray.experiments.tables import by_cell, measured_columns, unconverged

    assert findings.table
    own = measured_columns(findings.done[0][0])
    columns = ["ticks", "cost", *(own or ["gap", "violation"]), "messages_sent"]
    lines = [["", "converged", *columns]]
    for name, row in zip(by_cell(findings.done), findings.table.to_pylist(), strict=True):
        count = "-" if row["converged"] is None else f"{row['converged']}/{row['trials']}"
        count += f", {row['failed']} failed" if row["failed"] else ""
        name += " †" if row["converged"] not in (None, row["trials"]) else ""
        name += f" (by {row['version']})" * (row["version"] != dapd_ray.__version__)
        lines.append([name, count, *(_with_spread(row, column) for column in columns)])
    table = display.in_columns(lines)
    notes = ["Medians over the seeds, ± half the range between the quartiles."]
    if unconverged(findings.done):
        notes.append("† Not every trial converged. Those count with the values at their limit.")
    return "\n".join([table, *notes, ""])


def _with_spread(row: dict[str, Any], column: str) -> str:
    if row[column] is None or math.isinf(row[column]):
        return "never" if row[column] and column == "convergence_time" else "-"
    spread = (row[f"{column}_q3"] - row[f"{column}_q1"]) / 2
    return _short(row[column], 4) + (f" ±{_short(spread, 2)}" if spread else "")


def _short(value: float, digits: int) -> str:
    return (
        f"{value:,.0f}"
        if 10 ** (digits - 1) <= abs(value) < math.inf
        else f"{value:.{digits - (abs(value) < 0.1) * (digits - 2)}g}"
    )
