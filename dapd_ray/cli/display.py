"""What the commands show people. It all goes to standard error."""

import functools
import re
import shlex
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dapd_ray.support.display.figures import in_full
from dapd_ray.support.processes.addresses import redacted
from dapd_ray.tracking.store import is_server, runs_table, store_uri

if TYPE_CHECKING:
    from dapd_ray.api.result import Result
    from dapd_ray.io.parts.manifest import SplitNetwork
    from dapd_ray.network.network import Network
    from dapd_ray.tracking.tracker import Tracker

_SECONDS_BETWEEN_LINES = 2.0


def printable(text: str) -> str:
    """Names from a file must not be able to send commands to the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def say(text: str = "") -> None:
    print(printable(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    say(f"warning: {text}")


@functools.cache
def announce_compiling() -> None:
    """numba tells its listeners only when a kernel is not in its cache."""
    from numba.core import event

    class Notice(event.Listener):  # type: ignore[misc]
        def on_start(self, happening: object) -> None:
            _say_compiling()

        def on_end(self, happening: object) -> None:
            pass

    event.register("numba:compile", Notice())


@functools.cache
def _say_compiling() -> None:
    say("Compiling kernels. This can take a minute, and later runs will not need it.")


def in_columns(lines: list[list[str]]) -> str:
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def description(network: "Network | SplitNetwork") -> list[str]:
    facts = network.facts()
    return [
        f"{network.name}: {facts.pop('size')}",
        "  " + "; ".join(f"{name} {text}" for name, text in facts.items()),
        *(f"  {note}" for note in network.notes),
        *(f"warning: {warning}" for warning in (*network.warnings, *network.caveats)),
    ]


class Progress:
    """One live line on a terminal; elsewhere, a plain line every two seconds."""

    def __init__(self, first_words: str = "starting", shows_bound: bool = False) -> None:
        self._shows_bound = shows_bound
        self._last_line = -_SECONDS_BETWEEN_LINES
        self._status: Any = None
        if sys.stderr.isatty():
            from rich.console import Console

            self._status = Console(stderr=True, highlight=False).status(first_words)
            self._status.start()

    def __call__(self, row: dict[str, float]) -> None:
        line = (
            f"tick {row['tick']:>7,}  cost {in_full(row['cost']):<16} gap {row['gap']:.1e}  "
            f"violation {row['violation']:.1e}  staleness {row['staleness']:.1f}"
        )
        if self._shows_bound:
            line = (
                f"{row['seconds']:>6.1f} s  best design {in_full(row['cost']):<16} bound "
                f"{in_full(row['lower_bound']):<16} gap {row['gap']:.2%}"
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
    from dapd_ray.report.facts import facts_of

    say(f"\n{result.status}: {result.message}")
    for label, text in facts_of(result).items():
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
