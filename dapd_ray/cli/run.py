"""`dapd run`."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dapd_ray.cli import display
from dapd_ray.cli.networks import load_network
from dapd_ray.cli.options import GroupedCommand, given, options_of, tracking_options
from dapd_ray.io.options import ReadOptions
from dapd_ray.support.errors import InputError
from dapd_ray.support.processes.startup import skip_optional_imports
from dapd_ray.support.settings import PLUGINS, Settings
from dapd_ray.support.user_code import anchored

if TYPE_CHECKING:
    from dapd_ray.io.parts.manifest import SplitNetwork
    from dapd_ray.network.network import Network
    from dapd_ray.solver.design.task import DesignTask
    from dapd_ray.solver.run import Run

_COMMON = (
    "out",
    "as_json",
    "warm_start",
    "no_mlflow",
    "algorithm",
    "params",
    "engine",
    "tol",
    "time_limit",
    "design",
    "max_delay",
    "loss",
)
_EXAMPLES = """\b
Examples:
  dapd run my-tables --engine sim --out plan     a plan, in one process
  dapd run my-tables --max-delay 5 --loss 0.1    on Ray actors, over a bad network
  dapd run my-tables --warm-start plan           from last week's plan
  dapd run my-tables --design --time-limit 60    choose which sites to open
  dapd run --algorithm mine.py:Mine --param step=0.2
"""
# Up to these many lanes, with and without faults, `sim` usually needs under a second.
_SMALL_WITH_FAULTS = 10_000
_SMALL = 100_000
_ABOUT_ACTORS = {"engine", "layout", "actors", "cluster_wait", "transport", "exchange_every"}
_LARGE_INPUT = 4 * 2**20


@click.command("run", cls=GroupedCommand, common=_COMMON, epilog=_EXAMPLES)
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
    """Solve NETWORK: a DIMACS file, a folder of tables, a workbook or a split network.

    It may also be paper-figure or paper-experiment. Without it, a generated chain of about
    10,000 agents is solved.
    """
    skip_optional_imports()
    display.announce_compiling()
    from dapd_ray.api.recording import Destination, Recording, fresh_folder
    from dapd_ray.api.solving import prepared, recorded_run
    from dapd_ray.io.parts.manifest import is_split
    from dapd_ray.jobs.transfer import send_home
    from dapd_ray.runtime.faults.conditions import Conditions
    from dapd_ray.solver.checkpoint import read_checkpoint
    from dapd_ray.solver.run import Run
    from dapd_ray.support.storage.files import Folder, to_json

    checkpoint = read_checkpoint(Folder.at(resume)) if resume else None
    chosen = given(values, Settings)
    if "trace" in chosen:
        chosen["trace"] = str(Path(chosen["trace"]).absolute())
    chosen |= {role: anchored(chosen[role], Path.cwd()) for role in PLUGINS if role in chosen}
    settings = checkpoint.settings_with(chosen) if checkpoint else Settings.of(chosen)
    path = os.path.abspath(network) if network and os.path.exists(network) else network  # noqa: PTH100, PTH110
    source: Any = {"name": path, "options": given(values, ReadOptions), "seed": settings.seed}
    if checkpoint and network is None:
        if not (source := checkpoint.context.get("source")):
            raise InputError(f"{checkpoint.place} does not say where its network is: name it")
        network = source["name"]
        if network and Path(network).exists() and not is_split(network):
            # The checkpoint's fingerprint refuses any other reading than the one that was run.
            source["options"] |= {"accept_reading": True}
    with ExitStack() as ray:
        loaded = _read(network, source, settings, ray)
        run = prepared(loaded, settings, checkpoint, values["warm_start"])
        if not (checkpoint or chosen.keys() & _ABOUT_ACTORS) and _needs_no_ray(run):
            run.settings = run.settings.but(engine="sim")
        loaded = run.network
        destination = Destination(
            out or resume or fresh_folder(loaded.name),
            not values["no_mlflow"],
            *(
                values[name]
                for name in ("tracking_uri", "experiment", "run_name", "checkpoint_every")
            ),
        )
        recording = Recording(loaded, run.settings, destination, display.warn, source, checkpoint)
        for line in display.description(loaded):
            display.say(line)
        if run.settings.engine == "ray":
            small = _SMALL_WITH_FAULTS if Conditions(settings).links_fail else _SMALL
            is_chosen = checkpoint or chosen.keys() & {*_ABOUT_ACTORS, "algorithm"}
            if not is_chosen and loaded.lane_count <= small:
                display.say(
                    "This network is small: --engine sim skips Ray, "
                    "and usually needs a second or less."
                )
            display.say("Starting Ray and the actors, which takes a few seconds.")
        # Ray prints its own notices, such as an actor's death, where only the summary may go.
        with (
            redirect_stdout(sys.stderr),
            closing(display.Progress(shows_bound=not isinstance(run, Run))) as progress,
        ):
            result = recorded_run(run, recording, progress, ray.pop_all())
    display.show_result(result)
    display.show_destination(recording.folder, recording.tracker, recording.key, recording.pending)
    send_home(recording.folder, destination.mlflow)
    if values["as_json"]:
        click.echo(to_json(result.summary(), indent=2))
    return result.status.exit_code


def _needs_no_ray(run: "Run | DesignTask") -> bool:
    """Whether it is so small, and free of faults, that it would have one actor and no channel."""
    from dapd_ray.runtime.engine import has_cluster
    from dapd_ray.runtime.faults.conditions import Conditions
    from dapd_ray.runtime.layout import LARGE_NETWORK
    from dapd_ray.runtime.shared_rows import uses_mirrors
    from dapd_ray.solver.design.task import DesignTask
    from dapd_ray.solver.whole import WholeRun

    settings = run.settings
    is_one_region = isinstance(run, DesignTask) or (isinstance(run, WholeRun) and not run.conserves)
    is_flawless = uses_mirrors(settings) and not Conditions(settings).links_fail
    futures = getattr(run.network, "futures", None)
    lanes = run.network.lane_count * (len(futures.names) if futures else 1)
    is_small = lanes < LARGE_NETWORK and settings.scope != "border"
    return is_one_region and is_flawless and is_small and not has_cluster()


def _read(
    name: str | None, source: dict[str, Any], settings: Settings, ray: ExitStack
) -> "Network | SplitNetwork":
    """A large network is read while Ray starts. A small one is not, so that errors come at once."""
    from dapd_ray.cli.dialogue import confirmed

    read = partial(load_network, name, source["options"], source["seed"])
    size = 0
    with suppress(OSError):
        path = Path(name or os.devnull)
        size = sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path]))
    if (
        settings.engine != "ray"
        or settings.actors
        or settings.layout == "agents"
        or size < _LARGE_INPUT
    ):
        return confirmed(read, name, source["options"])
    from dapd_ray.runtime.ray.cluster import ray_runtime

    with ThreadPoolExecutor(1) as pool, redirect_stdout(sys.stderr):
        reading = pool.submit(read)
        ray.enter_context(ray_runtime())
        # Any question is asked from this thread, which Ctrl-C reaches.
        attempts = iter((reading.result, read))
        return confirmed(lambda: next(attempts)(), name, source["options"])
