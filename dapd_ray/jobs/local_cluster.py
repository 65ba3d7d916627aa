"""The cluster that `dapd cluster start` leaves running: its folder, its start and its end."""

import fcntl
import json
import os
import shlex
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

from dapd_ray.support.errors import ClusterError
from dapd_ray.support.processes.services import descendants, end_processes, is_alive

STATE = ".dapd-cluster"
HOW_TO_START = "`dapd cluster start` starts one on this machine"
# It says that the cluster's files in its folder are the cluster's.
_MARK = ".dapd-state"
_WHILE_RUNNING = ("supervisor", "family", "env", "token")
_STOP_SECONDS = 30
_POLL_SECONDS = 0.1


@dataclass(frozen=True, kw_only=True)
class Wishes:
    """None leaves the choice open."""

    workers: int
    max_workers: int | None
    cpus: int | None
    port: int | None
    mlflow_port: int | None


@dataclass(frozen=True)
class LocalCluster:
    """One supervisor process owns all of the others, and this folder names it."""

    folder: Path

    @staticmethod
    def running_here() -> "LocalCluster | None":
        """The one that was started in this folder, or in the nearest above it."""
        here = Path.cwd()
        found = (LocalCluster(folder / STATE) for folder in (here, *here.parents))
        return next((cluster for cluster in found if cluster.supervisor()), None)

    @property
    def token_file(self) -> Path:
        return self.folder / "token"

    @property
    def env_file(self) -> Path:
        return self.folder / "env"

    @property
    def jobs_address(self) -> str:
        return self._variables()["RAY_API_SERVER_ADDRESS"]

    @property
    def mlflow_address(self) -> str:
        return self._variables()["MLFLOW_TRACKING_URI"]

    def supervisor(self) -> psutil.Process | None:
        """Its start time tells it from a later process with the same id."""
        with suppress(OSError, ValueError, TypeError, psutil.Error):
            record = self.folder / "supervisor"
            pid, created = json.loads(record.read_text())
            process = psutil.Process(pid)
            is_ours = record.stat().st_uid == os.getuid()
            if is_ours and abs(process.create_time() - created) < 1 and is_alive(process):
                return process
        return None

    def start(self, wishes: Wishes) -> None:
        try:
            self._claim_folder()
            with (self.folder / _MARK).open() as mark:
                # Of two starts at once, the second then finds the first one's supervisor.
                fcntl.flock(mark, fcntl.LOCK_EX)
                if self.supervisor():
                    raise ClusterError(
                        f"a cluster is running already; its files are in {self.folder}"
                    )
                self.stop()
                process = self._spawned(wishes)
        except OSError as error:
            raise ClusterError(f"{self.folder}: cannot write there: {error.strerror}") from None
        log_file = self.folder / "log"
        try:
            while not self.env_file.exists():
                if process.poll() is not None:
                    cause = " ".join(log_file.read_text(errors="replace").splitlines()[-1:])
                    raise ClusterError(f"the cluster did not start: {cause}")
                time.sleep(_POLL_SECONDS)
        except BaseException:
            self.stop()
            raise

    def stop(self) -> bool:
        """End what `start` began, by process id. Returns whether anything was running."""
        family = self._noted_family()
        if process := self.supervisor():
            family += [process, *descendants(process.pid)]
            process.terminate()
            deadline = time.monotonic() + _STOP_SECONDS
            while is_alive(process) and time.monotonic() < deadline:
                time.sleep(_POLL_SECONDS)
        end_processes(family)
        for name in _WHILE_RUNNING if self._is_our_folder() else ():
            (self.folder / name).unlink(missing_ok=True)
        return bool(family)

    def has_orphans(self) -> bool:
        """Whether its processes run on, although their supervisor has died."""
        return not self.supervisor() and bool(self._noted_family())

    def _is_our_folder(self) -> bool:
        return self.folder.name == STATE or (self.folder / _MARK).exists()

    def _claim_folder(self) -> None:
        """A user's folder will do, unless it has a file of a name that the cluster writes."""
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        names = (*_WHILE_RUNNING, "family.new", "env.new", "log", ".gitignore")
        taken = [name for name in names if os.path.lexists(self.folder / name)]
        if taken and not self._is_our_folder():
            raise ClusterError(
                f"{self.folder / taken[0]} is not a cluster's file; give --state a new folder"
            )
        (self.folder / _MARK).touch()
        # The token must not get into the user's repository, and their own files still may.
        ignored = "".join(f"/{name}\n" for name in (*names, _MARK))
        (self.folder / ".gitignore").write_text(ignored)

    def _spawned(self, wishes: Wishes) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-P", "-m", "dapd_ray.jobs.supervisor"]
        command += [str(self.folder.absolute()), json.dumps(asdict(wishes))]
        with (self.folder / "log").open("w") as log:
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )
        identity = [process.pid, psutil.Process(process.pid).create_time()]
        (self.folder / "supervisor").write_text(json.dumps(identity))
        return process

    def note_family(self, family: list[psutil.Process]) -> None:
        """So that `stop` finds these even if their parents have died."""
        identities = []
        for process in family:
            with suppress(psutil.Error):
                identities.append([process.pid, process.create_time()])
        self._write("family", json.dumps(identities))

    def announce(self, variables: dict[str, str]) -> None:
        """Say that it is up, in a file that a shell can read."""
        lines = [f"export {name}={shlex.quote(value)}\n" for name, value in variables.items()]
        self._write("env", "unset RAY_AUTH_TOKEN\n" + "".join(lines))

    def _noted_family(self) -> list[psutil.Process]:
        family = []
        with suppress(OSError, ValueError, TypeError):
            for pid, created in json.loads((self.folder / "family").read_text()):
                with suppress(psutil.Error):
                    process = psutil.Process(pid)
                    if abs(process.create_time() - created) < 1 and is_alive(process):
                        family += [process, *descendants(pid)]
        return family

    def _variables(self) -> dict[str, str]:
        try:
            words = shlex.split(self.env_file.read_text())
        except OSError:
            raise ClusterError(f"the cluster in {self.folder} is still starting") from None
        return dict(word.split("=", 1) for word in words if "=" in word)

    def _write(self, name: str, text: str) -> None:
        draft = self.folder / f"{name}.new"
        draft.write_text(text)
        draft.replace(self.folder / name)
