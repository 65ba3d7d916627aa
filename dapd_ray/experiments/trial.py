"""Runs one trial, wherever it is called: in a Ray task, or in the experiment's own process."""

import hashlib
import json
import tempfile
from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import dapd_ray
from dapd_ray.algorithms.registry import own_algorithm
from dapd_ray.api.result import result_of
from dapd_ray.api.solving import driver_of, run_of
from dapd_ray.experiments.measures import Measurer
from dapd_ray.experiments.spec import Event, Trial
from dapd_ray.network import live_edits
from dapd_ray.network.network import Network
from dapd_ray.runtime.faults.conditions import own_fault
from dapd_ray.runtime.faults.trace import trace_of
from dapd_ray.runtime.state import WarmStart
from dapd_ray.solver.checkpoint import Checkpoint
from dapd_ray.solver.driver import Driver, Hooks, Row
from dapd_ray.solver.solution import Solution
from dapd_ray.solver.whole import WholeRun
from dapd_ray.support.errors import InputError
from dapd_ray.support.settings import Settings
from dapd_ray.support.storage.files import Folder
from dapd_ray.support.user_code import short_name
from dapd_ray.tracking.runs import parameters

_KEY_VERSION = "0.1.0"
_LATER_KEYS = (
    *("shape", "lanes", "params", "barrier", "fault", "fault_params"),
    *("mapping", "cost_per_km", "cost_per_mile", "detour", "connect"),
    *("transport", "exchange_every", "watch", "design", "max_open"),
)


@dataclass(frozen=True)
class Outcome:
    """`summary` is that of `dapd run`, or only a status and a message if the trial failed."""

    summary: dict[str, Any]
    parameters: dict[str, Any]
    measured: Row
    history: list[Row]
    # The result's files, if the plan is to be kept.
    files: dict[str, bytes]

    @property
    def version(self) -> str:
        """The release that ran it."""
        return str(self.summary.get("version", dapd_ray.__version__))

    @staticmethod
    def failure(trial: Trial, error: BaseException) -> "Outcome":
        message = f"{type(error).__name__}: {str(error).strip()}".removeprefix(
            "InputError: "
        ).removeprefix("UserCodeError: ")
        return Outcome({"status": "failed", "message": message}, asdict(trial.settings), {}, [], {})


def trial_key(trial: Trial, fingerprint: str | None) -> str:
    """The same for the same computation, and another if any input or the user's code changes."""
    settings = trial.settings
    trace = trace_of(trial.settings)
    # Settings that came after the first release count only when they are used, so that the keys
    # of its trials still hold.
    stated, network = (
        {
            name: value
            for name, value in asdict(part).items()
            if name not in _LATER_KEYS or (value and value != getattr(Settings, name, None))
        }
        for part in (settings, trial.network)
    )
    for role, own in (("algorithm", own_algorithm(settings)), ("fault", own_fault(settings))):
        stated |= {role: [short_name(stated[role]), own.digest]} if own else {}
    inputs: list[Any] = [
        network | {"path": fingerprint} | dict.fromkeys(network.keys() & {"mapping"}),
        stated | {"trace": trace and trace.digest},
        [asdict(event) for event in trial.events],
        [trial.name, trial.measure, _KEY_VERSION],
    ]
    if trial.scenario:
        inputs.append([asdict(change) for change in trial.scenario.changes])
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:16]


def trial_network(trial: Trial, read: Network | None = None) -> Network:
    """`read` is its network if that is in a file."""
    network = read or trial.network.generated(trial.settings.seed)
    return trial.scenario.applied(network) if trial.scenario else network


def run_trial(
    trial: Trial,
    read: Network | None,
    hooks: Hooks | None = None,
    start: Checkpoint | WarmStart | None = None,
) -> Outcome:
    """`read` is the trial's network before its scenario, if that is at hand."""
    try:
        # Copies make arrays from Ray's object store writable.
        network = trial_network(trial, read and replace(read))
        if isinstance(start, WarmStart):
            network = replace(network, notes=(*network.notes, "warm start: from the base plan"))
            start = deepcopy(start)
        run = run_of(network, trial.settings, start)
        measurer = Measurer(trial.measure)
        hooks = replace(hooks or Hooks(), probe=measurer.probe if trial.measure else None)
        with driver_of(run, hooks) as driver:
            if isinstance(driver, Driver) and isinstance(run, WholeRun):
                result = _with_events(driver, run, trial.events)
            elif trial.events or trial.measure:
                raise InputError("a design run takes no events and no measures")
            else:
                result = driver.converge()
        if trial.scenario:
            result = replace(result, details=result.details | {"scenario": trial.scenario.record()})
        history = [measurer.completed(row) for row in result._history]
        measured = measurer.conclusions(result, history)
        if history:
            measured["last_error"] = max(history[-1]["gap"], history[-1]["violation"])
        if recoveries := result.details.get("events"):
            measured["recovery_ticks"] = recoveries[-1]["ticks_after"]
        files = _files(result) if trial.keep_plan else {}
        return Outcome(
            result.summary(), parameters(network, trial.settings), measured, history, files
        )
    except Exception as error:  # one trial's failure, of whatever kind, must not end the others
        return Outcome.failure(trial, error)


def changed_by(network: Network, event: Event) -> Network:
    def nodes(amounts: dict[str, float]) -> dict[live_edits.Node, float]:
        return {
            (name, event.commodity) if event.commodity else name: value
            for name, value in amounts.items()
        }

    steps: tuple[tuple[Callable[[Network, Any], Network], Any], ...] = (
        (live_edits.with_demands, nodes(event.demands)),
        (live_edits.with_supplies, nodes(event.supplies)),
        (live_edits.with_costs, {entry[:2]: entry[2] for entry in event.costs}),
        (live_edits.with_capacities, {entry[:2]: entry[2] for entry in event.capacities}),
        (live_edits.with_lane_closed, event.close_lane),
        (live_edits.with_site_closed, event.close_site),
    )
    for edit, changes in steps:
        network = edit(network, changes) if changes else network
    return network


def _with_events(driver: Driver, run: WholeRun, events: tuple[Event, ...]) -> Solution:
    applied: list[int] = []
    for event in events:
        result = driver.converge(until=event.tick)
        on_time = event.tick and result.status == "tick_limit" and driver.tick >= event.tick
        if result.status != "optimal" and not on_time:
            break
        run.change(changed_by(run.network, event))
        applied.append(driver.tick)
    else:
        result = driver.converge()
    if not applied:
        return result
    ends = [*applied[1:], result.ticks]
    record = [
        {"tick": tick, "ticks_after": end - tick} for tick, end in zip(applied, ends, strict=True)
    ]
    return replace(result, details=result.details | {"events": record})


def _files(result: Solution) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        result_of(result)._write(Folder.at(folder))
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}
