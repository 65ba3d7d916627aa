"""What the commands show people. It all goes to standard error."""

import re
import shlex
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dapd_ray._addresses import redacted
from dapd_ray.study.tracking.store import is_server, runs_table, store_uri

if TYPE_CHECKING:
    from dapd_ray.network.model import Network
    from dapd_ray.results.result import Result
    from dapd_ray.study.tracking.tracker import Tracker

_SECONDS_BETWEEN_LINES = 2.0


def printable(text: str) -> str:
    """Names from a file must not be able to send commands to the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def say(text: str = "") -> None:
    print(printable(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    say(f"warning: {text}")


def description(network: "Network") -> list[str]:
    from dapd_ray.network.writer import lane_capacity

    lo, products = network.min_inflow, network._commodities
    lanes = len(products.group_capacity) if products else network.lane_count
    size = f"{network.node_count:,} nodes and {lanes:,} lanes"
    if products:
        kinds = len(products.names)
        size = f"{network.node_count // kinds:,} sites, {lanes:,} lanes and {kinds:,} commodities"
    limited = (lane_capacity(network) < float("inf")).mean()
    return [
        f"{network.name}: {size}, so {network.agent_count:,} agents",
        f"  supply {-lo[lo < 0].sum() + 0:,.10g} at {(lo < 0).sum():,} nodes, demand "
        f"{lo[lo > 0].sum():,.10g} at {(lo > 0).sum():,}; {limited:.0%} of lanes have a capacity",
        *(f"  {note}" for note in network.notes),
        *(f"warning: {warning}" for warning in network.warnings),
    ]


class Progress:
    """One live line on a terminal; elsewhere, a plain line every two seconds."""

    def __init__(self, first_words: str = "starting") -> None:
        self._last_line = -_SECONDS_BETWEEN_LINES
        self._status: Any = None
        if sys.stderr.isatty():
            from rich.console import Console

            self._status = Console(stderr=True, highlight=False).status(first_words)
            self._status.start()

    def __call__(self, row: dict[str, float]) -> None:
        line = (
            f"tick {row['tick']:>7,}  cost {row['cost']:<12.7g} gap {row['gap']:.1e}  "
            f"violation {row['violation']:.1e}  staleness {row['staleness']:.1f}"
        )
        if self._status:
            self._status.update(line)
        elif time.monotonic() - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            say(line)

    def close(self) -> None:
        if self._status:
            self._status.stop()


def show_result(result: "Result") -> None:
    say(f"\n{result.status}: {result.message}")
    if result._plan is None:
        return
    engine = f"{result.settings.algorithm} on {result.settings.engine}"
    if result.actors:
        chosen = ", chosen by size" if result.settings.layout == "auto" else ""
        engine += (
            f": {_counted(result.actors, 'actor')} on {_counted(result.ray_nodes, 'node')}, "
            f"{result.layout} layout{chosen}, {_counted(result.restarts, 'restart')}"
        )
    lost = result.messages_dropped / max(result.messages_sent, 1)
    lines = {
        "cost": f"{result.cost:,.10g} (lower bound {result.lower_bound:,.10g})",
        "error": f"gap {result.gap:.1e}, violation {result.violation:.1e}, "
        f"{result.iterate} iterate",
        "method": engine,
        "time": (
            f"{result.ticks:,} ticks in {result.solve_seconds:.2f} s, after "
            f"{result.startup_seconds:.1f} s of start-up"
        ),
        "messages": (
            f"{result.messages_sent:,} sent, {lost:.1%} lost; staleness "
            f"{result.mean_staleness:.1f} ticks on average, {result.max_staleness:,} at most"
        ),
    }
    if result.status == "optimal" and result.settings.finish:
        lines["finishing"] = (
            f"moved {result.flow_moved:,.4g} of flow in {result.finish_seconds:.3f} s"
        )
    for label, text in lines.items():
        say(f"  {label:<10}{text}")


def show_destination(out: object, tracker: "Tracker | None", key: str, pending: list[Path]) -> None:
    say(f"  {'results':<10}{out}")
    if tracker is None:
        return
    flag = (
        ""
        if tracker.uri == store_uri(None)
        else f" --tracking-uri {shlex.quote(redacted(tracker.uri))}"
    )
    if pending:
        where = shlex.quote(str(pending[0].parent.parent))
        text = (
            "travels back with the job's results"
            if tracker.carried
            else f"not uploaded yet: dapd upload {where}{flag}"
        )
    elif is_server(tracker.uri) and key in tracker.runs:
        text = runs_table(redacted(tracker.uri), tracker.runs[key][1])
    else:
        text = f"open it with: {_command()} ui{flag}"
    say(f"  {'MLflow':<10}{text}")


def _command() -> str:
    """`dapd` as the user called it, in case it is not on their path."""
    import shutil

    if shutil.which("dapd") or Path(sys.argv[0]).name != "dapd":
        return "dapd"
    return shlex.quote(sys.argv[0])


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
