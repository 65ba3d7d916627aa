"""Servers that this process starts on loopback, and ends again with all that they started."""

import http.client
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from dapd_ray.support.errors import ClusterError, InputError
from dapd_ray.support.processes.addresses import redacted

_START_SECONDS = 120
_STOP_SECONDS = 8


@dataclass(frozen=True)
class Service:
    process: "subprocess.Popen[bytes]"
    address: str


def free_port(wanted: int | None = None, preferred: int = 0) -> int:
    """`wanted` if it is given and free; otherwise `preferred`, or any."""
    for port in [wanted] if wanted else [preferred, 0]:
        with socket.socket() as probe, suppress(OSError):
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(("127.0.0.1", port))
            return int(probe.getsockname()[1])
    raise InputError(f"port {wanted} is in use")


@contextmanager
def service(
    name: str,
    command: Sequence[str],
    variables: Mapping[str, str],
    port: int,
    health_path: str,
    stop: Callable[[], bool],
    folder: Path | None = None,
) -> Iterator[Service]:
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            command, env=variables, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
        try:
            deadline = time.monotonic() + _START_SECONDS
            while not _answers(port, health_path):
                if stop():
                    raise KeyboardInterrupt
                if process.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    last = log.read().decode(errors="replace").strip().splitlines()[-3:]
                    raise ClusterError(redacted(f"{name} did not start: {' '.join(last)}"))
                time.sleep(0.2)
            yield Service(process, f"http://127.0.0.1:{port}")
        finally:
            family = descendants(process.pid)
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_SECONDS)
            process.kill()
            process.wait()
            end_processes(family)


def descendants(pid: int) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return list(psutil.Process(pid).children(recursive=True))
    return []


def end_processes(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    deadline = time.monotonic() + _STOP_SECONDS
    while any(map(is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.02)


def is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _answers(port: int, path: str) -> bool:
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=2)) as connection:
        try:
            connection.request("GET", path)
            return connection.getresponse().status == 200
        except (OSError, http.client.HTTPException):
            return False
