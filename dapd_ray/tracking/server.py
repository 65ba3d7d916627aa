"""An MLflow server on loopback, for as long as a command runs."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dapd_ray.support.processes.services import Service, free_port, service
from dapd_ray.tracking.store import ARTIFACTS, SERVER_ENVIRONMENT, sqlite_path, store_beside


@contextmanager
def mlflow_server(uri: str, port: int | None, stop: Callable[[], bool]) -> Iterator[Service]:
    port = free_port(port, preferred=5000)
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port)]
    folder, store = store_beside(uri)
    variables = os.environ | SERVER_ENVIRONMENT | {"MLFLOW_BACKEND_STORE_URI": store}
    if database := sqlite_path(uri):
        command += ["--artifacts-destination", (database.parent / ARTIFACTS).as_uri()]
    with service(
        "MLflow", [*command, "--workers", "1"], variables, port, "/health", stop, folder
    ) as running:
        yield running
