"""A Ray cluster and an MLflow server on this machine, on loopback only.

    python clusters/local.py start      then:  . .dapd-cluster/env
    python clusters/local.py stop

`stop` ends the processes that `start` began, by their ids, and no others.
"""

import json
import os
import secrets
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import click
import psutil

from dapd_ray.support.errors import ClusterError, InputError
from dapd_ray.support.processes.interrupts import stop_requests
from dapd_ray.support.processes.services import descendants, end_processes, free_port, is_alive
from dapd_ray.tracking.server import mlflow_server
from dapd_ray.tracking.store import store_uri
from dapd_ray.tracking.tracker import Tracker

state_option = click.option(
    "--state",
    type=click.Path(path_type=Path),
    default=".dapd-cluster",
    show_default=True,
    help="Holds the token, the addresses and the log.",
)


@click.group(help=__doc__.splitlines()[0])
def cluster():
    pass


@cluster.command()
@state_option
@click.option("--workers", default=0, help="Ray nodes besides the head.")
@click.option("--port", default=8265, show_default=True, help="The Jobs API and the dashboard.")
@click.option("--mlflow-port", default=5000, show_default=True)
def start(state, workers, port, mlflow_port):
    """Start it in the background. MLflow serves ./mlflow.db, the store of `dapd run`."""
    if supervisor(state):
        raise click.ClickException(f"a cluster is running already; its files are in {state}")
    state.mkdir(mode=0o700, parents=True, exist_ok=True)
    (state / "env").unlink(missing_ok=True)
    command = [
        sys.executable,
        __file__,
        "serve",
        *map(str, (state.absolute(), workers, port, mlflow_port)),
    ]
    with (state / "log").open("w") as log:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
        )
    (state / "supervisor").write_text(
        json.dumps([process.pid, psutil.Process(process.pid).create_time()])
    )
    while not (state / "env").exists():
        if process.poll() is not None:
            raise click.ClickException(" ".join((state / "log").read_text().splitlines()[-1:]))
        time.sleep(0.2)
    click.echo(f"Ray is at http://127.0.0.1:{port} and MLflow at http://127.0.0.1:{mlflow_port}.")
    click.echo(f"To use them from this shell:  . {shlex.quote(str(state / 'env'))}")


@cluster.command()
@state_option
def stop(state):
    """Stop it."""
    if not (process := supervisor(state)):
        click.echo("No cluster is running.")
        return
    family = descendants(process.pid)
    process.terminate()
    deadline = time.monotonic() + 30
    while is_alive(process) and time.monotonic() < deadline:
        time.sleep(0.1)
    end_processes([process, *family])
    for name in ("supervisor", "env", "token"):
        (state / name).unlink(missing_ok=True)
    click.echo("Stopped.")


@cluster.command(hidden=True)
@click.argument("state", type=click.Path(path_type=Path))
@click.argument("numbers", type=int, nargs=3)
def serve(state, numbers):
    workers, port, mlflow_port = numbers
    with stop_requests() as stopped, ExitStack() as stack:
        # A start that fails halfway leaves some of Ray's processes running.
        stack.callback(lambda: end_processes(descendants(os.getpid())))
        try:
            free_port(port)
            store = store_uri("sqlite:///mlflow.db")
            Tracker(store, print).close()  # makes the store, safely beside other runs
            tracking = stack.enter_context(mlflow_server(store, mlflow_port, stopped)).address
        except (InputError, ClusterError) as error:
            raise click.ClickException(str(error)) from None
        (state / "token").touch(mode=0o600)
        (state / "token").write_text(secrets.token_hex(32))
        variables = {
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN_PATH": str(state / "token"),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "MLFLOW_TRACKING_URI": tracking,
        }
        variables["RAY_ADDRESS"] = start_ray(variables, workers, port, stack)
        variables["RAY_API_SERVER_ADDRESS"] = f"http://127.0.0.1:{port}"
        lines = [f"export {name}={shlex.quote(value)}\n" for name, value in variables.items()]
        (state / "env.new").write_text("unset RAY_AUTH_TOKEN\n" + "".join(lines))
        (state / "env.new").replace(state / "env")
        while not stopped():
            time.sleep(0.2)


def start_ray(variables, workers, port, stack):
    for name in ("RAY_AUTH_TOKEN", "RAY_ADDRESS", "RAY_API_SERVER_ADDRESS"):
        os.environ.pop(name, None)
    # Before Ray is imported, which is when it reads them. Jobs call `python` and `dapd` by name.
    os.environ.update(
        variables, PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    )
    from ray.cluster_utils import Cluster

    from dapd_ray.runtime.ray.cluster import local_cores, private_home, short_temp_folder

    folder = short_temp_folder()
    stack.callback(shutil.rmtree, folder, ignore_errors=True)
    (folder / "ray").mkdir()
    os.environ.update(private_home(folder), RAY_TMPDIR=str(folder))
    size = {"num_cpus": local_cores(), "object_store_memory": psutil.virtual_memory().total // 8}
    head = {
        "include_dashboard": True,
        "dashboard_host": "127.0.0.1",
        "dashboard_port": port,
        # Any free one. If its default is taken, the agent stays up but no job can be submitted.
        "dashboard_agent_listen_port": 0,
    }
    nodes = Cluster(initialize_head=True, head_node_args=size | head, shutdown_at_exit=False)
    stack.callback(nodes.shutdown)
    for number in range(workers):
        # Nodes that shared a folder would overwrite each other's copy of a job's files.
        nodes.add_node(temp_dir=str(folder / str(number)), **size)
    return nodes.address


def supervisor(state):
    """The process that `start` began. Its start time tells it from a later one with the same id."""
    with suppress(OSError, ValueError, psutil.Error):
        pid, created = json.loads((state / "supervisor").read_text())
        process = psutil.Process(pid)
        if abs(process.create_time() - created) < 1 and is_alive(process):
            return process
    return None


if __name__ == "__main__":
    cluster()
