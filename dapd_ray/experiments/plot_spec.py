"""`[[plots]]`: what an experiment is to draw."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from dapd_ray.support.errors import InputError
from dapd_ray.support.settings import Checked

# What a curve may be drawn against, and the column of the history that holds it.
CLOCKS = {
    "ticks": "tick",
    "tick": "tick",
    "messages_sent": "messages_sent",
    "messages": "messages_sent",
    "seconds": "seconds",
}
_KEYS_OF_ALL = ("kind", "name", "only")
_OWN_KEYS = {
    "curves": ("show", "x", "y", "log_x", "log_y"),
    "line": ("show", "x", "y", "log_x", "log_y"),
    "flows": ("x", "log_x", "log_y"),
    "bars": ("show", "log_x"),
    "map": ("show", "x", "y"),
}


@dataclass(frozen=True, kw_only=True)
class Plot(Checked):
    kind: Literal["curves", "flows", "map", "line", "bars"] = "curves"
    name: str | None = None
    show: tuple[str, ...] = ("gap", "violation")
    x: str | None = None
    y: str | None = None
    # Labels of the variants to draw; all of them if empty.
    only: tuple[str, ...] = ()
    # None leaves the choice to the values that are drawn.
    log_x: bool | None = None
    log_y: bool | None = None


def read_plot(table: dict[str, Any]) -> Plot:
    """A key that means nothing for the plot's kind is refused."""
    plot = Plot.of(table)
    own = _OWN_KEYS[plot.kind]
    for key in table:
        if key not in (*_KEYS_OF_ALL, *own):
            raise InputError(
                f"'{key}' means nothing in a {plot.kind} plot, which takes {', '.join(own)}. "
                "Take it out"
            )
    if plot.kind == "map":
        return plot if "show" in table else replace(plot, show=plot.show[:1])
    if plot.y and "show" in table and plot.show != (plot.y,):
        raise InputError(f"y and show both say what a {plot.kind} plot draws: give one of them")
    return replace(plot, show=(plot.y,)) if plot.y else plot
