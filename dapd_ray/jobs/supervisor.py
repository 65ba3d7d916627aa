"""The process that holds a local cluster's Ray nodes and MLflow server, until it gets SIGTERM."""

import json
import os
import secrets
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import psutil

from dapd_ray.jobs.local_cluster import LocalCluster, Wishes
from dapd_ray.support.errors import ClusterError, InputError
from dapd_ray.support.processes.interrupts import stop_requests
from dapd_ray.support.processes.machine import free_memory, local_cores
from dapd_ray.support.processes.services import descendants, end_processes, free_port, is_alive
from dapd_ray.tracking.server import mlflow_server
from dapd_ray.tracking.store import store_uri
from dapd_ray.tracking.tracker import Tracker

_JOBS_PORT = 8265
_OBJECT_STORE_SHARE = 0.125
_NODE_STEPS = (
    "initialization",
    "setup",
    "head_setup",
    "worker_setup",
    "head_start_ray",
    "worker_start_ray",
)
_POLL_SECONDS = 0.2
_POLLS_BETWEEN_NOTES = 10


def serve(cluster: LocalCluster, wishes: Wishes, stopped: Callable[[], bool]) -> None:
    family: set[psutil.Process] = set()
    with ExitStack() as stack:
        # A start that fails halfway leaves some of Ray's processes running.
        stack.callback(lambda: end_processes([*family, *descendants(os.getpid())]))
        port = free_port(wishes.port, preferred=_JOBS_PORT)
        store = store_uri("sqlite:///mlflow.db")
        # This makes the store, safely beside other runs.
        Tracker(store, print).close()
        tracking = stack.enter_context(mlflow_server(store, wishes.mlflow_port, stopped))
        cluster.token_file.touch(mode=0o600)
        cluster.token_file.write_text(secrets.token_hex(32))
        variables = {
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN_PATH": str(cluster.token_file),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "MLFLOW_TRACKING_URI": tracking.address,
        }
        variables["RAY_ADDRESS"] = _start_ray(variables, wishes, port, stack)
        variables["RAY_API_SERVER_ADDRESS"] = f"http://127.0.0.1:{port}"
        cluster.announce(variables)
        polls = 0
        while not stopped():
            if polls % _POLLS_BETWEEN_NOTES == 0:
                family = {*filter(is_alive, family), *descendants(os.getpid())}
                with suppress(OSError):
                    cluster.note_family(list(family))
            polls += 1
            time.sleep(_POLL_SECONDS)
        family.update(descendants(os.getpid()))


def _start_ray(variables: dict[str, str], wishes: Wishes, port: int, stack: ExitStack) -> str:
    for name in ("RAY_AUTH_TOKEN", "RAY_ADDRESS", "RAY_API_SERVER_ADDRESS"):
        os.environ.pop(name, None)
    # Before Ray is imported, which is when it reads them. Jobs call `python` and `dapd` by name.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
    os.environ.update(variables, PATH=path)
    from ray.cluster_utils import Cluster

    from dapd_ray.runtime.ray.cluster import private_home, short_temp_folder

    folder = short_temp_folder()
    stack.callback(shutil.rmtree, folder, ignore_errors=True)
    (folder / "ray").mkdir()
    os.environ.update(private_home(folder), RAY_TMPDIR=str(folder))
    size = {
        "num_cpus": wishes.cpus or local_cores(),
        "object_store_memory": int(_OBJECT_STORE_SHARE * free_memory()),
    }
    head: dict[str, Any] = {
        "include_dashboard": True,
        "dashboard_host": "127.0.0.1",
        "dashboard_port": port,
        # If its default is taken, the agent stays up but no job can be submitted.
        "dashboard_agent_listen_port": free_port(),
    }
    if wishes.max_workers:
        head |= _autoscaled_head(wishes, size, folder)
    nodes = Cluster(initialize_head=True, head_node_args=size | head, shutdown_at_exit=False)
    stack.callback(nodes.shutdown)
    for number in range(0 if wishes.max_workers else wishes.workers):
        # Nodes that shared a folder would overwrite each other's copy of a job's files.
        nodes.add_node(temp_dir=str(folder / str(number)), **size)
    return nodes.address


def _autoscaled_head(wishes: Wishes, size: dict[str, int], folder: Path) -> dict[str, Any]:
    """Ray's own autoscaler, with the provider whose nodes are processes on this machine."""
    from ray.autoscaler._private.fake_multi_node.node_provider import (
        FAKE_HEAD_NODE_ID,
        FAKE_HEAD_NODE_TYPE,
    )

    port = free_port()
    cores = {"CPU": size["num_cpus"]}
    worker = cores | {
        "memory": int(free_memory() / (1 + (wishes.max_workers or 0))),
        "object_store_memory": size["object_store_memory"],
    }
    config = {
        "cluster_name": "dapd",
        "max_workers": wishes.max_workers,
        "idle_timeout_minutes": 1,
        "provider": {
            "type": "external",
            "module": "dapd_ray.jobs.local_nodes.LocalNodes",
            "gcs_address": f"127.0.0.1:{port}",
            "head_node_id": FAKE_HEAD_NODE_ID,
            "launch_multiple": True,
            "use_node_id_as_ip": True,
            "disable_node_updaters": True,
            "disable_launch_config_check": True,
        },
        # The nodes are this very installation, so there is nothing to copy or to set up.
        **{f"{step}_commands": [] for step in _NODE_STEPS},
        "file_mounts": {},
        "cluster_synced_files": [],
        "auth": {},
        "head_node_type": FAKE_HEAD_NODE_TYPE,
        "available_node_types": {
            FAKE_HEAD_NODE_TYPE: {"resources": cores, "node_config": {}, "max_workers": 0},
            "worker": {
                "resources": worker,
                "node_config": {},
                "min_workers": wishes.workers,
                "max_workers": wishes.max_workers,
            },
        },
    }
    file = folder / "autoscaling.json"
    file.write_text(json.dumps(config))
    os.environ.update(RAY_FAKE_CLUSTER="1", AUTOSCALER_UPDATE_INTERVAL_S="1")
    switches = {
        "RAY_enable_autoscaler_v2": "1",
        "RAY_CLOUD_INSTANCE_ID": FAKE_HEAD_NODE_ID,
        "RAY_OVERRIDE_NODE_ID_FOR_TESTING": FAKE_HEAD_NODE_ID,
        "RAY_NODE_TYPE_NAME": FAKE_HEAD_NODE_TYPE,
    }
    os.environ.update(switches)
    return {"autoscaling_config": str(file), "gcs_server_port": port}


def main() -> None:
    _, folder, wishes = sys.argv
    try:
        with stop_requests() as stopped:
            serve(LocalCluster(Path(folder)), Wishes(**json.loads(wishes)), stopped)
    except (InputError, ClusterError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
