"""`dapd cluster`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dapd_ray.cli import display

if TYPE_CHECKING:
    from dapd_ray.jobs.local_cluster import LocalCluster

_PORT = click.IntRange(1, 65535)
_state_option = click.option(
    "--state",
    type=click.Path(file_okay=False, path_type=Path),
    help="Holds the token, the addresses and the log.  [default: .dapd-cluster]",
)


@click.group("cluster")
def cluster_command() -> None:
    """Start, show or stop a Ray cluster and an MLflow server on this machine."""


@cluster_command.command()
@_state_option
@click.option("--workers", type=click.IntRange(0, 64), default=0, help="Nodes besides the head.")
@click.option(
    "--max-workers", type=click.IntRange(1, 64), help="Let Ray's autoscaler add up to so many."
)
@click.option("--cpus", type=click.IntRange(1), help="For each node.  [default: the machine's]")
@click.option("--port", type=_PORT, help="The Jobs API.  [default: 8265, or a free one]")
@click.option("--mlflow-port", type=_PORT, help="[default: 5000, or a free one]")
def start(state: Path | None, **wishes: Any) -> None:
    """Start it in the background, on loopback. MLflow serves ./mlflow.db, as `dapd ui` does."""
    from dapd_ray.jobs.local_cluster import STATE, LocalCluster, Wishes

    if wishes["workers"] > (wishes["max_workers"] or wishes["workers"]):
        raise click.UsageError("--workers cannot be more than --max-workers")
    cluster = LocalCluster(state or Path(STATE))
    display.say("Starting Ray and MLflow, which takes about 20 s.")
    cluster.start(Wishes(**wishes))
    _show_addresses(cluster)
    if state is None:
        click.echo("`dapd submit FILE.toml` finds it from this folder, and from those below.")
    click.echo(
        f"To use it for every command of this shell:  . {shlex.quote(str(cluster.env_file))}"
    )


@cluster_command.command()
@_state_option
def status(state: Path | None) -> int:
    """Show its addresses, nodes and running jobs. The exit code is 1 if none is running."""
    from dapd_ray.jobs.client import Cluster
    from dapd_ray.jobs.local_cluster import HOW_TO_START

    cluster = _chosen(state)
    if cluster.has_orphans():
        click.echo(
            "Its supervisor has died, and its processes run on. `dapd cluster stop` ends them."
        )
        return 1
    if not cluster.supervisor():
        click.echo(f"No cluster is running here. {HOW_TO_START}.")
        return 1
    _show_addresses(cluster)
    api = Cluster(cluster.jobs_address, cluster.token_file)
    running = sum(not job.has_ended for job in api.jobs())
    click.echo(f"It is running. Nodes: {api.node_count()}. Jobs under way: {running}.")
    return 0


@cluster_command.command()
@_state_option
def stop(state: Path | None) -> None:
    """End the processes that `start` began, and no others. Jobs end with them."""
    click.echo("Stopped." if _chosen(state).stop() else "No cluster is running.")


def _chosen(state: Path | None) -> "LocalCluster":
    from dapd_ray.jobs.local_cluster import STATE, LocalCluster

    if state or Path(STATE, "supervisor").exists():
        return LocalCluster(state or Path(STATE))
    return LocalCluster.running_here() or LocalCluster(Path(STATE))


def _show_addresses(cluster: "LocalCluster") -> None:
    click.echo(f"Ray is at {cluster.jobs_address} and MLflow at {cluster.mlflow_address}.")
