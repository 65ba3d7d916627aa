"""A cluster's Jobs API, with errors that come quickly and say what to do."""

import asyncio
import importlib.metadata
import inspect
import json
import logging
import os
import shlex
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import requests
from packaging.requirements import Requirement

from dapd_ray.api.recording import safe_name
from dapd_ray.jobs import probe, staging, transfer
from dapd_ray.support.errors import ClusterError, InputError
from dapd_ray.support.processes import startup
from dapd_ray.support.processes.addresses import check_reachable, redacted

DEFAULT_ADDRESS = "http://127.0.0.1:8265"
_ANSWER_SECONDS = 5
_PROBE_SECONDS = 120


class Cluster:
    def __init__(self, address: str | None, token_file: Path | None) -> None:
        from_environment = os.environ.get("RAY_API_SERVER_ADDRESS") or os.environ.get(
            "RAY_ADDRESS", ""
        )
        address = address or (
            from_environment if from_environment.startswith("http") else DEFAULT_ADDRESS
        )
        self.address = (address if "://" in address else f"http://{address}").rstrip("/")
        if not self.address.startswith(("http://", "https://")):
            raise ClusterError(
                f"{redacted(address)} is not the address of a Jobs API, such as {DEFAULT_ADDRESS}"
            )
        token = _token(token_file)
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._check(headers)
        # Ray's client prefers these to the address that it is given.
        os.environ.pop("RAY_ADDRESS", None)
        os.environ.pop("RAY_API_SERVER_ADDRESS", None)
        from ray.job_submission import JobSubmissionClient

        logging.disable(logging.INFO)
        with self._explained():
            self._client = JobSubmissionClient(self.address, headers=headers)

    def what_it_lacks(self) -> tuple[bool, list[str]]:
        """Whether it lacks this very package, and which of its requirements."""
        listed = map(Requirement, importlib.metadata.requires("dapd-ray") or [])
        needed = [need for need in listed if not need.marker and need.name != "ray"]
        command = ["python", "-c", inspect.getsource(probe), *(need.name for need in needed)]
        with self._explained():
            job = self._client.submit_job(
                entrypoint=shlex.join(command), submission_id=f"dapd-probe-{uuid.uuid4().hex[:8]}"
            )
            deadline = time.monotonic() + _PROBE_SECONDS
            while not self._client.get_job_status(job).is_terminal():
                if time.monotonic() > deadline:
                    self._client.stop_job(job)
                    raise ClusterError(
                        f"the cluster did not start a trivial job in {_PROBE_SECONDS} s"
                    )
                time.sleep(0.2)
            log = self._client.get_job_logs(job).splitlines()
            self._client.delete_job(job)
        reports = [line.removeprefix(probe.MARK) for line in log if line.startswith(probe.MARK)]
        if not reports:
            raise ClusterError(f"the cluster cannot run `python`: {' '.join(log[-1:])}")
        report = json.loads(reports[-1])
        if report["python"] < [3, 11]:
            raise ClusterError("dapd-ray needs Python 3.11 or later, and the cluster's is older")
        found = report["versions"]
        missing = [
            str(need)
            for need in needed
            if not (found[need.name] and found[need.name] in need.specifier)
        ]
        return report["digest"] != probe.source_digest(staging.PACKAGE), missing

    def submit(
        self,
        name: str,
        arguments: list[str],
        prepare: Callable[[Path], None],
        environment: dict[str, Any],
    ) -> str:
        label = safe_name(name.encode("ascii", "ignore").decode())
        with tempfile.TemporaryDirectory() as folder:
            prepare(Path(folder))
            with self._explained():
                return self._client.submit_job(
                    entrypoint=shlex.join(["python", "-m", "dapd_ray", *arguments]),
                    submission_id=f"{label}-{uuid.uuid4().hex[:8]}",
                    runtime_env={"working_dir": folder, **environment},
                )

    def follow(self, job: str, say: Callable[[str], None]) -> tuple[int, list[str]]:
        """Show the job's log until it ends. Returns its exit code, and its packed results."""

        async def stream() -> None:
            rest = ""
            async for chunk in self._client.tail_job_logs(job):
                *lines, rest = (rest + chunk).split("\n")
                for line in lines:
                    if not line.startswith((transfer.MARK, transfer.NOTICE)):
                        say(line)

        with self._explained(job):
            self._client.get_job_status(job)
            asyncio.run(stream())
            while not (info := self._client.get_job_info(job)).status.is_terminal():
                time.sleep(1)
            packed = [
                line
                for line in self._client.get_job_logs(job).splitlines()
                if line.startswith(transfer.MARK)
            ]
        if info.status == "STOPPED":
            return 130, packed
        if info.driver_exit_code is None and info.status != "SUCCEEDED":
            raise ClusterError(
                redacted(f"job {job} did not run to its end: {str(info.message).strip()[-500:]}")
            )
        code = info.driver_exit_code or 0
        return code if code >= 0 else 128 - code, packed

    def _check(self, headers: dict[str, str]) -> None:
        """Ray's client has no time limit, and explains a wrong token with a traceback."""
        shown = redacted(self.address)
        check_reachable(self.address, "a Ray cluster")
        try:
            answer = requests.get(
                f"{self.address}/api/version", headers=headers, timeout=_ANSWER_SECONDS
            )
            if answer.status_code in (401, 403):
                cause = "refused the token" if headers else "needs a token"
                raise ClusterError(
                    f"the cluster at {shown} {cause}. "
                    "Give its token with --token-file, RAY_AUTH_TOKEN_PATH or RAY_AUTH_TOKEN"
                )
            answer.json()["ray_version"]
        except (requests.RequestException, LookupError, TypeError):
            raise ClusterError(
                f"{shown} does not answer as Ray's Jobs API does; its port is usually 8265"
            ) from None

    @contextmanager
    def _explained(self, job: str | None = None) -> Iterator[None]:
        try:
            yield
        except (ClusterError, InputError):
            raise
        except Exception as error:  # the client raises those of requests, aiohttp and Ray alike
            if job and "does not exist" in str(error):
                raise ClusterError(
                    f"the cluster at {redacted(self.address)} has no job {job}"
                ) from None
            cause = (str(error).strip().splitlines() or [type(error).__name__])[-1][:300]
            advice = (
                f". If the job goes on, `dapd fetch {shlex.quote(job)}` gets its results"
                if job
                else ""
            )
            raise ClusterError(
                redacted(f"the cluster at {self.address} failed: {cause}{advice}")
            ) from None


def _token(file: Path | None) -> str | None:
    """From where Ray itself looks, unless a file is named."""
    token = None if file else os.environ.get("RAY_AUTH_TOKEN")
    named = file or os.environ.get("RAY_AUTH_TOKEN_PATH")
    path = Path(named or startup.home() / ".ray" / "auth_token")
    if not token and (named or path.exists()):
        try:
            token = path.read_text("utf-8-sig", errors="replace")
        except OSError as error:
            raise InputError(f"{path}: cannot read the token: {error.strerror}") from None
    token = token and token.strip()
    if token and not (token.isascii() and token.isprintable()):
        raise InputError("the token must be one line of plain characters")
    return token
