"""Runs the trials that an experiment's folder lacks, and sums them all up."""

import functools
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa
import ray
from ray.exceptions import RayError

from dapd_ray._errors import ClusterError, InputError
from dapd_ray._files import Folder
from dapd_ray.engines.ray.runtime import ray_runtime
from dapd_ray.engines.team import Stop
from dapd_ray.network.model import Network
from dapd_ray.network.reader import read_network
from dapd_ray.network.writer import write_table
from dapd_ray.study import checkpoint
from dapd_ray.study.driver import Hooks, Watcher
from dapd_ray.study.experiments import figures, tables
from dapd_ray.study.experiments.archive import Archive
from dapd_ray.study.experiments.logbook import Logbook
from dapd_ray.study.experiments.spec import Experiment, NetworkSpec, Trial
from dapd_ray.study.experiments.trial import (
    Outcome,
    changed_by,
    run_trial,
    trial_key,
    trial_network,
)
from dapd_ray.study.tracking.runs import parameters


@dataclass(frozen=True)
class Audience:
    say: Callable[[str], None]
    warn: Callable[[str], None]
    progress: Watcher
    stop: Stop


@dataclass
class Findings:
    done: tables.Done = field(default_factory=list)
    table: pa.Table | None = None
    logbook: Logbook | None = None
    run_key: str = ""
    pending: list[Path] = field(default_factory=list)


def checked_networks(experiment: Experiment) -> dict[NetworkSpec, Network]:
    """Read the networks that are in files, and refuse now whatever would fail in every trial."""
    figures.check_plots(experiment)
    specs = {trial.network for trial in experiment.trials}
    networks = {spec: read_network(spec.path, **spec.read_options()) for spec in specs if spec.path}
    first = experiment.trials[0]
    if first.events:
        try:
            functools.reduce(
                changed_by, first.events, networks.get(first.network) or trial_network(first)
            )
        except InputError as error:
            raise InputError(f"{experiment.path}: [[events]]: {error}") from None
    return networks


class Sweep:
    def __init__(self, experiment: Experiment, audience: Audience) -> None:
        self._experiment, self._audience = experiment, audience
        self._networks = checked_networks(experiment)
        prints = {spec: network.fingerprint for spec, network in self._networks.items()}
        self._trials = {
            trial_key(trial, prints.get(trial.network)): trial for trial in experiment.trials
        }
        for network in self._networks.values():
            for note in network.notes:
                audience.say(note)
            for warning in network.warnings:
                audience.warn(warning)

    def run(self, folder: Folder, tracking_uri: str | None) -> Findings:
        self._archive = archive = Archive(folder)
        outcomes = {
            key: found
            for key, trial in self._trials.items()
            if (found := archive.finished(key, trial.keep_plan))
        }
        self._audience.say(
            f"{self._experiment.name}: {len(self._trials):,} trials, {len(outcomes):,} done before"
        )
        self._logbook = logbook = (
            Logbook(self._experiment, archive, tracking_uri, self._audience.warn)
            if tracking_uri
            else None
        )
        findings, files, status = Findings(logbook=logbook, run_key=archive.run_key), [], "FAILED"
        try:
            for key, outcome in outcomes.items():
                self._log(key, outcome)
            for key, outcome in self._run_missing(
                [key for key in self._trials if key not in outcomes]
            ):
                outcomes[key] = outcome
                archive.store(key, self._trials[key].name, outcome)
                self._log(key, outcome)
                self._tell(len(outcomes), self._trials[key], outcome)
            keys = [key for key in self._trials if key in outcomes]
            findings.done = [(self._trials[key], outcomes[key]) for key in keys]
            if keys:
                findings.table = tables.cell_table(findings.done)
                files = self._write(findings.done, findings.table, keys)
            status = "KILLED" if self._audience.stop() else "FINISHED"
        finally:
            if logbook:
                findings.pending = logbook.close(status, files)
        return findings

    def _run_missing(self, keys: list[str]) -> Iterator[tuple[str, Outcome]]:
        if not keys:
            return
        with ray_runtime():
            yield from self._run_as_tasks(
                [key for key in keys if self._trials[key].settings.engine == "sim"]
            )
            # A trial on the Ray engine has the cluster to itself, and its driver stays here.
            for key in keys:
                if self._trials[key].settings.engine == "ray" and not self._audience.stop():
                    yield key, self._run_here(key)

    def _run_as_tasks(self, keys: list[str]) -> Iterator[tuple[str, Outcome]]:
        task, shipped = (
            ray.remote(num_cpus=1)(run_trial),
            {s: ray.put(n) for s, n in self._networks.items() if keys},
        )
        running = {
            task.remote(self._trials[key], shipped.get(self._trials[key].network)): key
            for key in keys
        }
        begun = time.monotonic()
        try:
            while running and not self._audience.stop():
                for finished in ray.wait(list(running), timeout=0.3)[0]:
                    key = running.pop(finished)
                    try:
                        yield key, ray.get(finished)
                    except RayError as error:
                        yield key, Outcome.failure(self._trials[key], error)
                waited = time.monotonic() - begun
                if (
                    waited > self._trials[keys[0]].settings.cluster_wait
                    and ray.cluster_resources().get("CPU", 0) < 1
                ):
                    raise ClusterError(
                        "the cluster is too small: a trial needs one CPU, and it has none"
                    )
        finally:
            for unfinished in running:
                ray.cancel(unfinished, force=True)

    def _run_here(self, key: str) -> Outcome:
        """With checkpoints, from which a second pass goes on."""
        trial, folder = self._trials[key], self._archive.trial_folder(key).prepare()
        try:
            network = self._networks.get(trial.network) or trial_network(trial)
            resumes = folder.has(checkpoint.FILE_NAME) and not trial.events
            start = checkpoint.read_checkpoint(folder).state if resumes else None
        except InputError as error:
            return Outcome.failure(trial, error)
        watchers = [self._audience.progress]
        if self._logbook:
            watchers.append(self._logbook.watcher(key, trial, parameters(network, trial.settings)))
        keeper = (
            None
            if trial.events
            else checkpoint.Checkpointer(folder, network, trial.settings, {}, self._audience.warn)
        )
        return run_trial(
            trial, network, Hooks(self._audience.stop, watchers, checkpointer=keeper), start
        )

    def _log(self, key: str, outcome: Outcome) -> None:
        if self._logbook:
            self._logbook.log(key, self._trials[key], outcome)

    def _tell(self, count: int, trial: Trial, outcome: Outcome) -> None:
        summary, total = outcome.summary, len(self._trials)
        failed = summary["status"] == "failed"
        if failed or count % max(total // 20, 1) == 0:
            detail = (
                summary["message"]
                if failed or not summary["ticks"]
                else f"{summary['ticks']:,} ticks"
            )
            self._audience.say(f"[{count:,}/{total:,}] {trial.name}: {summary['status']}, {detail}")

    def _write(self, done: tables.Done, cells: pa.Table, keys: list[str]) -> list[str]:
        folder, names = self._archive.folder, []
        for stem, table in (("table", cells), ("trials", tables.trial_table(done, keys))):
            for name in (f"{stem}.csv", f"{stem}.parquet"):
                write_table(folder, name, table)
                names.append(name)
        for name, picture in figures.figures(self._experiment, done):
            folder.write(name, picture)
            names.append(name)
        return names
