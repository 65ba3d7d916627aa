"""Where one run's results, checkpoints and metrics go."""

import re
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dapd_ray._errors import InputError
from dapd_ray._files import Folder, Location
from dapd_ray.network.model import Network
from dapd_ray.results.result import RESULT_FILES, Result
from dapd_ray.settings import Settings
from dapd_ray.study.checkpoint import FILE_NAME, Checkpoint, Checkpointer
from dapd_ray.study.tracking import runs
from dapd_ray.study.tracking.journal import OUTBOX, Journal
from dapd_ray.study.tracking.store import in_ray_job, store_uri
from dapd_ray.study.tracking.tracker import Tracker

RESULTS = "dapd-results"


@dataclass(frozen=True)
class Destination:
    out: Location | None = None
    mlflow: bool = False
    tracking_uri: str | None = None
    experiment: str | None = None
    run_name: str | None = None
    # None chooses by the network's size, and 0 writes none.
    checkpoint_every: float | None = None


def safe_name(name: str) -> str:
    """A name that can be part of a path and of a command."""
    return re.sub(r"[^\w.-]+", "-", name).strip("-.")[:60] or "network"


def fresh_folder(name: str) -> Path:
    return Path(
        RESULTS, f"{safe_name(name)}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
    )


def outbox_for(folder: Folder) -> Path:
    return (
        travelling_folder(folder) if in_ray_job() else folder.local or Path(RESULTS).absolute()
    ) / OUTBOX


def travelling_folder(folder: Folder) -> Path:
    """What a job sends back: its results, unless they outlast it where they are."""
    local = folder.local
    return local if local and local.is_relative_to(Path.cwd()) else Path(RESULTS).absolute()


def _refuse_foreign_files(folder: Folder) -> None:
    """A run replaces an earlier run's results, but never a user's own table of the same name."""
    present = [name for name in RESULT_FILES if folder.has(name)]
    summary = folder.read("summary.json").to_pybytes() if "summary.json" in present else b""
    if present and b'"format_version"' not in summary and not folder.has(FILE_NAME):
        raise InputError(
            f"{folder}: {present[0]} is not from an earlier run, and would be replaced"
        )


class Recording:
    def __init__(
        self,
        network: Network,
        settings: Settings,
        destination: Destination,
        warn: Callable[[str], None],
        source: dict[str, Any] | None = None,
        resumed: Checkpoint | None = None,
    ) -> None:
        """`source` says how to read the network again, for a run that resumes without naming it."""
        earlier = resumed.context if resumed else {}
        uri = store_uri(destination.tracking_uri) if destination.mlflow else None
        self.location = destination.out or (fresh_folder(network.name) if uri else None)
        self.folder = Folder.at(self.location).prepare() if self.location else None
        self.key = earlier.get("run_key") or uuid.uuid4().hex
        self.tracker: Tracker | None = None
        self.checkpointer: Checkpointer | None = None
        self.pending: list[Path] = []
        self._journal: Journal | None = None
        if not self.folder:
            return
        _refuse_foreign_files(self.folder)
        experiment = earlier.get("experiment") or destination.experiment or "dapd"
        if destination.checkpoint_every != 0:
            context = {"run_key": self.key, "experiment": experiment, "source": source}
            period = destination.checkpoint_every
            self.checkpointer = Checkpointer(self.folder, network, settings, context, warn, period)
        if uri:
            self._journal = Journal(
                outbox_for(self.folder),
                self.key,
                experiment=experiment,
                name=destination.run_name or f"{network.name} {settings.algorithm}",
                params=runs.parameters(network, settings),
                tags={},
            )
            self.tracker = Tracker(uri, warn)
            self.tracker.follow(self._journal.folder)

    def watch(self, row: dict[str, float]) -> None:
        if self._journal:
            runs.log_row(self._journal, row)

    def finish(self, result: Result) -> None:
        if not (self.folder and self.location):
            return
        result.save(self.location)
        if self.checkpointer and not self.checkpointer.has_written and result.status == "optimal":
            # One left by an earlier run in this folder would resume that run, not this one.
            self.folder.remove(FILE_NAME)
        if journal := self._journal:
            names = [name for name in RESULT_FILES if self.folder.has(name)]
            if result._history:
                from dapd_ray.study.plots import convergence_plot

                self.folder.write("convergence.png", convergence_plot(result))
                names.append("convergence.png")
            for name in names:
                journal.attach(self.folder, name)
            runs.log_outcome(journal, result.summary())
            self._journal = None

    def close(self) -> None:
        if self._journal:
            self._journal.end("FAILED", {"status": "failed"})
        if self.tracker:
            self.pending = self.tracker.close()
