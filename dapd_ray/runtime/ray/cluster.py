"""Finding a Ray to run on: the caller's, a cluster's, or one embedded for this run alone."""

import logging
import os
import secrets
import shutil
import signal
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import psutil
import ray
from ray._private import ray_constants, services
from ray._private import utils as ray_utils
from ray._private.node import Node
from ray._raylet import GcsClient  # type: ignore[attr-defined]

from dapd_ray.support.errors import ClusterError
from dapd_ray.support.processes import startup
from dapd_ray.support.processes.addresses import check_reachable, redacted
from dapd_ray.support.processes.services import descendants, end_processes

# Socket paths end at 107 bytes, and Ray adds about 64 to this folder's.
_LONGEST_TEMP_FOLDER = 43

# Nobody reads an embedded Ray's metrics and events, which keep each idle actor busy.
_QUIET = {
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_event_stats": "0",
    "RAY_core_worker_internal_heartbeat_ms": "5000",
    "RAY_raylet_death_check_interval_milliseconds": "3000",
    "REPORTER_UPDATE_INTERVAL_MS": "600000",
    # Each actor would otherwise start a BLAS thread for every core.
    "OPENBLAS_NUM_THREADS": "1",
}
# With no dashboard, autoscaler or forwarded logs these have no work, and take 3 s to start.
_UNUSED_PROCESSES = ("start_api_server", "start_monitor", "start_log_monitor")
_LOOKS = 250
_BETWEEN_LOOKS = 0.02

PRIVATE_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    # By value is cheaper than by reference up to here, ten times Ray's default.
    "RAY_max_direct_call_object_size": "1000000",
}


def local_cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


def has_cluster() -> bool:
    return ray.is_initialized() or os.environ.get("RAY_ADDRESS", "local") not in ("", "local")


@contextmanager
def ray_runtime(cpus: int = 1) -> Iterator[None]:
    """Be connected to Ray. An embedded one offers `cpus`, or the machine's cores if more."""
    if ray.is_initialized():
        yield
        return
    with ExitStack() as stack:
        with _signal_handlers_kept(), warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            if has_cluster():
                _connect(os.environ["RAY_ADDRESS"])
                stack.callback(ray.shutdown)
            else:
                _embed(max(cpus, local_cores()), stack)
        yield


def private_home(folder: Path) -> dict[str, str]:
    """The environment under which Ray's processes keep to this machine.

    Ray asks cloud metadata services who it runs on unless it finds this file in its home.
    """
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    home = startup.home()
    return PRIVATE_ENVIRONMENT | {
        "HOME": str(folder),
        # Packages installed for the user, and compiled kernels, stay where they are.
        "PYTHONUSERBASE": os.environ.get("PYTHONUSERBASE", str(home / ".local")),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(home / ".cache")),
    }


def short_temp_folder() -> Path:
    roomy = len(tempfile.gettempdir()) + len("/dapd-12345678") <= _LONGEST_TEMP_FOLDER
    return Path(tempfile.mkdtemp(prefix="dapd-", dir=None if roomy else "/tmp"))


def _connect(address: str) -> None:
    if address.startswith(("http://", "https://")):
        raise ClusterError(
            f"RAY_ADDRESS is {redacted(address)}, which takes jobs: use `dapd submit`, or set it "
            "to the head's own port, such as 127.0.0.1:6379"
        )
    if address != "auto":
        check_reachable(address, "the Ray cluster named by RAY_ADDRESS")
    try:
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, ValueError, RuntimeError) as error:
        cause = str(error).strip().splitlines()[0]
        raise ClusterError(f"cannot join the Ray cluster at {redacted(address)}: {cause}") from None


def _embed(cpus: int, stack: ExitStack) -> None:
    folder = short_temp_folder()
    stack.callback(shutil.rmtree, folder, ignore_errors=True)
    # Actors must not yield to the uploader.
    variables = private_home(folder) | _QUIET | {"RAY_worker_niceness": "0"}
    # Ray would otherwise write a token to the user's home. It caches the first one that it sees.
    if (
        "RAY_AUTH_TOKEN_PATH" not in os.environ
        and not (startup.home() / ".ray/auth_token").exists()
    ):
        os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))
    elif "RAY_AUTH_TOKEN" not in os.environ:
        variables["RAY_AUTH_TOKEN_PATH"] = os.environ.get(
            "RAY_AUTH_TOKEN_PATH", str(startup.home() / ".ray/auth_token")
        )
    # Ray read these switches when it was imported, which may have been before this package was.
    for switch in ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"):
        stack.enter_context(_replaced(ray_constants, switch, False))
    others = set(psutil.Process().children())
    started: list[psutil.Process] = []
    stack.callback(_shut_down, started)
    try:
        with _environment(variables), ExitStack() as patches:
            for starter in _UNUSED_PROCESSES:
                patches.enter_context(_replaced(Node, starter, lambda *_, **__: None))
            # Ray's agent then starts without its servers, which only a dashboard would call.
            patches.enter_context(
                _replaced(ray_utils, "get_dashboard_dependency_error", ImportError)
            )
            patches.enter_context(
                _replaced(services, "get_node", partial(_once_registered, services.get_node))
            )
            # A signal to our whole group must not end Ray before the best point is fetched. Its
            # processes still die with this one.
            patches.enter_context(
                _replaced(services, "ConsolePopen", partial(services.ConsolePopen, process_group=0))
            )
            ray.init(
                address="local",
                num_cpus=cpus,
                num_gpus=0,
                include_dashboard=False,
                logging_level=logging.ERROR,
                log_to_driver=False,
                _temp_dir=str(folder),
            )
    finally:
        started += set(psutil.Process().children()) - others


def _once_registered(get_node: Callable[[str, str], Any], address: str, node: str) -> Any:
    """Ray itself looks for its new node only once a second."""
    client = GcsClient(address)
    for _ in range(_LOOKS):
        if client.get_all_node_info():
            break
        time.sleep(_BETWEEN_LOOKS)
    return get_node(address, node)


def _shut_down(started: list[psutil.Process]) -> None:
    family = started + [child for process in started for child in descendants(process.pid)]
    ray.shutdown()
    # Ray's workers and agents outlive it by a few seconds.
    end_processes(family)


@contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _signal_handlers_kept() -> Iterator[None]:
    """Ray makes SIGTERM exit at once, which would lose the best point so far."""
    with ExitStack() as stack:
        if callable(signal.getsignal(signal.SIGTERM)):
            stack.enter_context(_replaced(ray_utils, "set_sigterm_handler", lambda _: None))
        yield
