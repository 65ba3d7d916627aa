"""A cluster's Jobs API, with errors that come quickly and say what to do."""

import importlib.metadata
import inspect
import ipaddress
import json
import logging
import os
import re
import shlex
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import requests
from packaging.requirements import Requirement
from packaging.version import InvalidVersion, Version

from dapd_ray.api.recording import safe_name
from dapd_ray.jobs import probe, staging, transfer
from dapd_ray.jobs.local_cluster import HOW_TO_START, LocalCluster
from dapd_ray.support.errors import ClusterError, InputError
from dapd_ray.support.processes import startup
from dapd_ray.support.processes.addresses import NO_RAY_CLIENT, check_reachable, redacted

DEFAULT_ADDRESS = "http://127.0.0.1:8265"
_ANSWER_SECONDS = 5
_PROBE_SECONDS = 120
_PROBE = "dapd-probe-"
_POLL_SECONDS = 0.5
# A job's log has these lines for each finished trial, and every two seconds within one.
_PROGRESS = re.compile(r"^(?:\[[\d,]+/[\d,]+\] |tick ).*", re.MULTILINE)


class Job(NamedTuple):
    name: str
    status: str
    has_ended: bool
    seconds: float
    progress: str


def job_label(experiment: str) -> str:
    """What the ids of an experiment's jobs begin with."""
    return safe_name(experiment.encode("ascii", "ignore").decode())


class Cluster:
    def __init__(self, address: str | None, token_file: Path | None) -> None:
        """Without an address: the environment's, this folder's own cluster, or Ray's usual one."""
        named = address or _address_in_environment()
        local = LocalCluster.running_here()
        address = named or (local.jobs_address if local else DEFAULT_ADDRESS)
        self.address = (address if "://" in address else f"http://{address}").rstrip("/")
        if self.address.startswith("ray://"):
            raise ClusterError(NO_RAY_CLIENT)
        if not self.address.startswith(("http://", "https://")):
            raise ClusterError(
                f"{redacted(address)} is not the address of a Jobs API, such as {DEFAULT_ADDRESS}"
            )
        try:
            check_reachable(self.address, "a Ray cluster")
        except ClusterError as error:
            advice = "" if named else f". {HOW_TO_START}, and --address names another"
            raise ClusterError(f"{error}{advice}") from None
        is_local = local is not None and (not named or self.address == local.jobs_address)
        # The MLflow server that was started with it, unless the user had to say where it is.
        self.mlflow_address = local.mlflow_address if local and not named else None
        if local and is_local and not (named and "RAY_AUTH_TOKEN" in os.environ):
            token_file = token_file or local.token_file
        _keep_token_from_proxy_and_netrc(self.address)
        self._headers, self._ray_version = self._greet(_token(token_file))
        # Ray's client prefers these to the address that it is given.
        os.environ.pop("RAY_ADDRESS", None)
        os.environ.pop("RAY_API_SERVER_ADDRESS", None)
        from ray.job_submission import JobSubmissionClient

        logging.disable(logging.INFO)
        with self._explained():
            self._client = JobSubmissionClient(self.address, headers=self._headers)

    def what_it_lacks(self) -> tuple[bool, list[str]]:
        """Whether it lacks this very package, and which of its requirements."""
        listed = list(map(Requirement, importlib.metadata.requires("dapd-ray") or []))
        for wanted in (need.specifier for need in listed if need.name == "ray"):
            if not wanted.contains(self._ray_version, prereleases=True):
                raise ClusterError(
                    f"the cluster at {redacted(self.address)} runs Ray {self._ray_version}, and "
                    f"dapd-ray needs ray{wanted}"
                )
        needed = [need for need in listed if not need.marker and need.name != "ray"]
        command = ["python", "-c", inspect.getsource(probe), *(need.name for need in needed)]
        with self._explained():
            job = self._client.submit_job(
                entrypoint=shlex.join(command), submission_id=f"{_PROBE}{uuid.uuid4().hex[:8]}"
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
        with tempfile.TemporaryDirectory() as folder:
            prepare(Path(folder))
            with self._explained():
                return self._client.submit_job(
                    entrypoint=shlex.join(["python", "-m", "dapd_ray", *arguments]),
                    submission_id=f"{job_label(name)}-{uuid.uuid4().hex[:8]}",
                    runtime_env={"working_dir": folder, **environment},
                )

    def follow(self, job: str, say: Callable[[str], None]) -> tuple[int, list[str]]:
        """Show the job's log until it ends. Returns its exit code, and its packed results."""
        shown = 0
        with self._explained(job):
            # By plain requests, since a proxy may refuse the WebSocket of Ray's own client.
            while True:
                info = self._client.get_job_info(job)
                has_ended = info.status.is_terminal()
                *lines, rest = self._client.get_job_logs(job).split("\n")
                lines += [rest] if rest and has_ended else []
                for line in lines[shown:]:
                    if not line.startswith((transfer.MARK, transfer.NOTICE)):
                        say(line)
                shown = max(shown, len(lines))
                if has_ended:
                    break
                time.sleep(_POLL_SECONDS)
        packed = [line for line in lines if line.startswith(transfer.MARK)]
        if info.status == "STOPPED":
            return 130, packed
        if info.driver_exit_code is None and info.status != "SUCCEEDED":
            raise ClusterError(
                redacted(f"job {job} did not run to its end: {str(info.message).strip()[-500:]}")
            )
        code = info.driver_exit_code or 0
        return code if code >= 0 else 128 - code, packed

    def stop(self, job: str) -> bool:
        """Ask it to end with its best point. Returns whether it was still running."""
        with self._explained(job):
            return bool(self._client.stop_job(job))

    def jobs(self) -> list[Job]:
        """The submitted ones, oldest first."""
        with self._explained():
            found = [
                job
                for job in self._client.list_jobs()
                if job.submission_id and not job.submission_id.startswith(_PROBE)
            ]
            return [self._described(job) for job in sorted(found, key=lambda j: j.start_time or 0)]

    def node_count(self) -> int:
        with self._explained():
            answer = requests.get(
                f"{self.address}/api/v0/nodes", headers=self._headers, timeout=_ANSWER_SECONDS
            )
            nodes = answer.json()["data"]["result"]["result"]
            return sum(node["state"] == "ALIVE" for node in nodes)

    def _described(self, job: Any) -> Job:
        has_ended = job.status.is_terminal()
        if has_ended:
            code = job.driver_exit_code
            progress = "" if code is None else f"exit code {code}"
        else:
            lines = _PROGRESS.findall(self._client.get_job_logs(job.submission_id))
            progress = " ".join(lines[-1].split()) if lines else "starting"
        now = 1000 * time.time()
        return Job(
            name=job.submission_id,
            status=job.status.value.lower(),
            has_ended=has_ended,
            seconds=max((job.end_time or now) - (job.start_time or now), 0) / 1000,
            progress=progress,
        )

    def _greet(self, token: str | None) -> tuple[dict[str, str], Version]:
        """The headers that the cluster accepts, and its version of Ray.

        Ray's client has no time limit, and explains a wrong token with a traceback.
        """
        shown = redacted(self.address)
        # A cluster without authentication refuses any token. An empty header passes there, and
        # keeps Ray's client from insisting on a token of its own.
        offers = [f"Bearer {token}", ""] if token else [""]
        try:
            for offer in offers:
                headers = {"Authorization": offer}
                answer = requests.get(
                    f"{self.address}/api/version", headers=headers, timeout=_ANSWER_SECONDS
                )
                if answer.status_code not in (401, 403):
                    return headers, Version(answer.json()["ray_version"])
        except (requests.RequestException, LookupError, TypeError, InvalidVersion):
            raise ClusterError(
                f"{shown} does not answer as Ray's Jobs API does; its port is usually 8265"
            ) from None
        cause = "refused the token" if token else "needs a token"
        raise ClusterError(
            f"the cluster at {shown} {cause}. "
            "Give its token with --token-file, RAY_AUTH_TOKEN_PATH or RAY_AUTH_TOKEN"
        )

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
            cause = (str(error).strip(" .\n").splitlines() or [type(error).__name__])[-1][:300]
            advice = (
                f". If the job goes on, `dapd fetch {shlex.quote(job)}` gets its results"
                if job
                else ""
            )
            raise ClusterError(
                redacted(f"the cluster at {self.address} failed: {cause}{advice}")
            ) from None


def _keep_token_from_proxy_and_netrc(address: str) -> None:
    """Ray's client takes no session, so the environment is the only way to tell `requests`."""
    os.environ["NETRC"] = os.devnull
    host = urlsplit(address).hostname or ""
    is_loopback = host == "localhost"
    with suppress(ValueError):
        is_loopback = ipaddress.ip_address(host).is_loopback
    if is_loopback:
        others = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
        os.environ["no_proxy"] = ",".join(filter(None, [host, others]))


def _address_in_environment() -> str | None:
    """RAY_ADDRESS may also be the head's own port, which says nothing of the Jobs API."""
    address = os.environ.get("RAY_API_SERVER_ADDRESS") or os.environ.get("RAY_ADDRESS", "")
    return address if address.startswith(("http", "ray://")) else None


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
