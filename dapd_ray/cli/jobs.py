"""`dapd submit` and `dapd fetch`."""

import os
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from dapd_ray.cli import display
from dapd_ray.cli.options import tracking_options, tracking_uri_option
from dapd_ray.cli.tracking import upload
from dapd_ray.support.processes.addresses import redacted
from dapd_ray.tracking.store import is_server, store_uri

if TYPE_CHECKING:
    from dapd_ray.jobs.client import Cluster

_F = TypeVar("_F", bound=Callable[..., Any])
_CREDENTIALS = ("MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN")


def _cluster_options(command: _F) -> _F:
    for option in (
        click.option("--out", metavar="DIR", help="Where results go.  [default: dapd-results/JOB]"),
        click.option(
            "--token-file", type=click.Path(path_type=Path), help="[default: as for Ray itself]"
        ),
        click.option(
            "--address",
            metavar="URL",
            help="The Jobs API.  [default: RAY_ADDRESS, or http://127.0.0.1:8265]",
        ),
    ):
        command = option(command)
    return command


@click.command("submit")
@click.argument("file", type=click.Path(path_type=Path))
@_cluster_options
@click.option("--no-wait", is_flag=True, help="Print the job's id and leave it running.")
@tracking_options
def submit_command(
    file: Path,
    address: str | None,
    token_file: Path | None,
    out: str | None,
    no_wait: bool,
    no_mlflow: bool,
    tracking_uri: str | None,
) -> int:
    """Run the experiment in FILE as a job on a Ray cluster, and bring its results back."""
    from dapd_ray.experiments.spec import read_experiment
    from dapd_ray.experiments.sweep import checked_networks
    from dapd_ray.jobs import staging, transfer
    from dapd_ray.jobs.client import Cluster
    from dapd_ray.support.storage.files import Folder

    experiment = read_experiment(file)
    uri = store_uri(tracking_uri)
    cluster = Cluster(address, token_file)
    checked_networks(experiment)
    # A job writes to an object store itself. Any other folder is on the user's machine.
    shared = out if out and "://" in out and not out.startswith("file:") else None
    if shared and redacted(shared) != shared:
        raise click.UsageError(
            "--out would show its secrets in the job's log; give them to the cluster's environment"
        )
    if out and not shared:
        Folder.at(out).prepare()
    lacks_package, missing = cluster.what_it_lacks()
    if lacks_package or missing:
        display.say(
            f"Shipping {', '.join(['this dapd-ray'] * lacks_package + missing)} with the job."
        )
    # Ray logs a job's environment, so a store that needs a secret is written to from here.
    direct = is_server(uri) and redacted(uri) == uri and not any(map(os.environ.get, _CREDENTIALS))
    environment: dict[str, Any] = {
        "env_vars": {
            "MLFLOW_TRACKING_URI": uri if direct else "sqlite:///mlflow.db",
            transfer.WANTED: "1",
            # Ray would kill a stopped job after 3 s, before it has sent anything back.
            "RAY_JOB_STOP_WAIT_TIME_S": "60",
        }
    }
    job = cluster.submit(
        experiment.name,
        [
            "experiment",
            staging.FILE_NAME,
            "--out",
            shared or "results",
            *["--no-mlflow"] * no_mlflow,
        ],
        lambda folder: staging.stage(experiment, folder, lacks_package),
        environment | ({"pip": missing} if missing else {}),
    )
    later = ["dapd", "fetch", job, "--address", redacted(cluster.address)]
    for flag, value in (
        ("--token-file", token_file),
        ("--out", out),
        ("--tracking-uri", tracking_uri),
    ):
        later += [flag, redacted(str(value))] if value else []
    display.say(f"Submitted. To get its results later: {shlex.join(later)}")
    if no_wait:
        click.echo(job)
        return 0
    return _bring_home(cluster, job, out, uri)


@click.command("fetch")
@click.argument("job")
@_cluster_options
@tracking_uri_option
def fetch_command(
    job: str,
    address: str | None,
    token_file: Path | None,
    out: str | None,
    tracking_uri: str | None,
) -> int:
    """Wait for JOB, and bring back its results and its MLflow runs."""
    from dapd_ray.jobs.client import Cluster

    uri = store_uri(tracking_uri)
    return _bring_home(Cluster(address, token_file), job, out, uri)


def _bring_home(cluster: "Cluster", job: str, out: str | None, uri: str) -> int:
    from dapd_ray.api.recording import RESULTS, safe_name
    from dapd_ray.jobs.transfer import unpack
    from dapd_ray.support.storage.files import Folder
    from dapd_ray.tracking.journal import pending_journals

    code, packed = cluster.follow(job, display.say)
    display.say(f"\nJob {job} ended with exit code {code}.")
    if packed:
        folder = (Folder.at(out).local if out else None) or Path(RESULTS, safe_name(job))
        unpack(packed, folder)
        if pending_journals(folder):
            upload(folder, uri)
        else:
            display.show_destination(folder, None, "", [])
    return code
