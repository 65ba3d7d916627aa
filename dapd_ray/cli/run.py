"""`dapd run`."""

import os
import sys
from contextlib import closing, redirect_stdout
from pathlib import Path
from typing import Any

import click

from dapd_ray._errors import InputError
from dapd_ray._startup import skip_optional_imports
from dapd_ray.cli import display
from dapd_ray.cli.networks import load_network
from dapd_ray.cli.options import GroupedCommand, given, options_of, tracking_options
from dapd_ray.network.options import ReadOptions
from dapd_ray.settings import Settings


@click.command("run", cls=GroupedCommand)
@click.argument("network", required=False)
@click.option("--out", metavar="DIR", help="Where results go.  [default: under dapd-results]")
@click.option("--json", "as_json", is_flag=True, help="Print the summary on standard output.")
@click.option("--resume", metavar="DIR", help="Go on from the checkpoint in this folder.")
@click.option("--warm-start", metavar="DIR", help="Start near the result in this folder.")
@click.option(
    "--checkpoint-every",
    type=click.FloatRange(0),
    metavar="SECONDS",
    help="0 writes none.  [default: 2, and more for large networks]",
)
@tracking_options
@click.option("--experiment", metavar="NAME", help="The MLflow experiment.  [default: dapd]")
@click.option("--run-name", metavar="NAME", help="The MLflow run's name.")
@options_of(Settings)
@options_of(ReadOptions)
def run_command(network: str | None, out: str | None, resume: str | None, **values: Any) -> int:
    """Solve NETWORK: a DIMACS file, a folder of tables or a workbook.

    It may also be paper-figure or paper-experiment. Without it, a generated chain of about
    10,000 agents is solved.
    """
    skip_optional_imports()
    from dapd_ray._files import Folder, to_json
    from dapd_ray.results.result import EXIT_CODES
    from dapd_ray.study.checkpoint import read_checkpoint
    from dapd_ray.study.driver import check_run
    from dapd_ray.study.jobs.parcel import send_home
    from dapd_ray.study.recording import Destination, Recording, fresh_folder
    from dapd_ray.study.solving import recorded_run, starting_point

    checkpoint = read_checkpoint(Folder.at(resume)) if resume else None
    chosen = given(values, Settings)
    if "trace" in chosen:
        chosen["trace"] = str(Path(chosen["trace"]).absolute())
    settings = checkpoint.settings_with(chosen) if checkpoint else Settings.of(chosen)
    path = os.path.abspath(network) if network and os.path.exists(network) else network  # noqa: PTH100, PTH110
    source: Any = {"name": path, "options": given(values, ReadOptions), "seed": settings.seed}
    if checkpoint and network is None:
        if not (source := checkpoint.context.get("source")):
            raise InputError(f"{checkpoint.place} does not say where its network is: name it")
        network = source["name"]
    loaded = load_network(network, source["options"], source["seed"])
    loaded, start = starting_point(loaded, checkpoint, values["warm_start"])
    check_run(loaded, settings)
    destination = Destination(
        out or resume or fresh_folder(loaded.name),
        not values["no_mlflow"],
        *(values[name] for name in ("tracking_uri", "experiment", "run_name", "checkpoint_every")),
    )
    recording = Recording(loaded, settings, destination, display.warn, source, checkpoint)
    for line in display.description(loaded):
        display.say(line)
    # Ray prints its own notices, such as an actor's death, where only the summary may go.
    with redirect_stdout(sys.stderr), closing(display.Progress()) as progress:
        result = recorded_run(loaded, settings, start, recording, progress)
    display.show_result(result)
    display.show_destination(recording.folder, recording.tracker, recording.key, recording.pending)
    send_home(recording.folder, destination.mlflow)
    if values["as_json"]:
        click.echo(to_json(result.summary(), indent=2))
    return EXIT_CODES[result.status]
