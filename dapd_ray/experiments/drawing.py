"""Draws each kind of an experiment's plots. A cross marks a trial that did not converge."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from dapd_ray.experiments.plot_spec import CLOCKS, Plot
from dapd_ray.experiments.tables import Done, by_cell, converged, quartiles, unconverged, value_of
from dapd_ray.experiments.trial import trial_network
from dapd_ray.network.labels import lane_label
from dapd_ray.report.plots import COLOURS, log_scale
from dapd_ray.support.numerics.arrays import Floats

_LINEAR = (
    "cost",
    "lower_bound",
    "staleness",
    "mean_staleness",
    "gap_slope",
    "lyapunov_rises",
    "message_ratio",
)
_DASHES = ("-", "--", ":", "-.")
_MOST_LINES = 24
_MOST_FLOW_PANELS = 4
_CROSS: dict[str, Any] = {"marker": "x", "markersize": 7, "markeredgewidth": 1.6, "linestyle": ""}


def _panels(count: int, height: float = 3.3, margin: float = 2.0) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(3.9 * count + margin, height))
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index // len(COLOURS) % 4]}


def _words(name: str) -> str:
    return name.rpartition(".")[2].replace("_", " ")


def _marked(label: str, group: Done) -> str:
    missed = len(unconverged(group))
    return f"{label} ({missed} of {len(group)} not converged)" if missed else label


def _legend(figure: Figure, axes: Axes, done: Done, title: str | None = None) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if unconverged(done):
        handles.append(Line2D([], [], color="black", **_CROSS))
        labels.append("did not converge")
    size = 8 if len(labels) < 15 else 6
    figure.legend(handles, labels, loc="outside right upper", title=title, fontsize=size)


def _legend_margin(labels: list[str]) -> float:
    return max(2.0, 0.7 + 0.065 * min(max(map(len, labels)), 100))


def _column(history: list[dict[str, float]], name: str) -> Floats:
    return np.array([row[name] for row in history], float)


def _curves(plot: Plot, done: Done) -> Figure:
    """The median over seeds, with the quartiles shaded, until half of the seeds have stopped."""
    cells = by_cell(done)
    drawn = {_marked(label, group): group for label, group in list(cells.items())[:_MOST_LINES]}
    figure, panels = _panels(len(plot.show), margin=_legend_margin(list(drawn)))
    clock = CLOCKS[plot.x or "ticks"]
    for axes, name in zip(panels, plot.show, strict=True):
        for index, (label, group) in enumerate(drawn.items()):
            histories = [outcome.history for _, outcome in group]
            typical = sorted(histories, key=lambda rows: rows[-1][clock])[len(histories) // 2]
            xs = _column(typical, clock)
            values = [np.interp(xs, _column(h, clock), _column(h, name)) for h in histories]
            bands = np.quantile(np.clip(values, -1e100, 1e100), [0.25, 0.5, 0.75], axis=0)
            low, middle, high = _drawable(bands, name)
            colour = _style(index)["color"]
            axes.plot(xs, middle, label=label, linewidth=1.3, **_style(index))
            axes.fill_between(xs, low, high, color=colour, alpha=0.15, linewidth=0)
            for _, outcome in unconverged(group):
                own = _drawable(_column(outcome.history, name), name)
                last = np.flatnonzero(np.isfinite(own))[-1:]
                axes.plot(_column(outcome.history, clock)[last], own[last], color=colour, **_CROSS)
        axes.set(xlabel=_clock_words(clock), ylabel=_words(name))
        _scales(axes, plot, name)
    title = f"first {_MOST_LINES} of {len(cells)}" if len(cells) > _MOST_LINES else None
    _legend(figure, panels[0], done, title)
    return figure


def _drawable(values: Floats, name: str) -> Floats:
    return (
        values if name in _LINEAR else np.where((values > 1e-12) & (values < 1e12), values, np.nan)
    )


def _clock_words(clock: str) -> str:
    return "ticks" if clock == "tick" else _words(clock)


def _flows(plot: Plot, done: Done) -> Figure:
    """Each lane's flow in the first seed of each cell."""
    every = list(by_cell(done).items())
    cells = every[:_MOST_FLOW_PANELS]
    clock = CLOCKS[plot.x or "ticks"]
    figure, panels = _panels(len(cells))
    for axes, (label, group) in zip(panels, cells, strict=True):
        trial = group[0][0]
        history = group[0][1].history
        network = None if trial.network.path else trial_network(trial)
        for lane in range(group[0][1].summary["network"]["lanes"]):
            name = f"x{lane + 1}" + (f": {lane_label(network, lane)}" if network else "")
            axes.plot(
                _column(history, clock),
                _column(history, f"flow_{lane}"),
                label=name,
                linewidth=1.2,
                **_style(lane),
            )
        title = f"{label}, seed {trial.settings.seed}"
        title += " (not converged)" if unconverged(group[:1]) else ""
        axes.set(xlabel=_clock_words(clock), ylabel="flow", title=title)
        _scales(axes, plot, "cost")
    if len(cells) < len(every):
        figure.suptitle(f"The first {len(cells)} of {len(every)} cells", fontsize=10)
    _legend(figure, panels[0], [])
    return figure


def _map(plot: Plot, done: Done) -> Figure:
    """A panel for each variant and column. A cell is coloured only if every seed converged."""
    done = [(trial, outcome) for trial, outcome in done if {plot.x, plot.y} <= trial.cell.keys()]
    variants = len({trial.variant for trial, _ in done}) or 1
    across = min(variants, 3)
    down = math.ceil(variants / across)
    figure = Figure(figsize=(3.6 * across, (2.9 * down + 0.3) * len(plot.show)))
    parts = figure.subfigures(len(plot.show), squeeze=False)[:, 0]
    for part, name in zip(parts, plot.show, strict=True):
        _draw_maps(part, (down, across), plot, name, done)
    return figure


def _draw_maps(
    figure: SubFigure, shape: tuple[int, int], plot: Plot, name: str, done: Done
) -> None:
    assert plot.x and plot.y
    groups = defaultdict(list)
    for trial, outcome in done:
        groups[trial.variant, trial.cell[plot.y], trial.cell[plot.x]].append((trial, outcome))
    variants, ys, xs = (list(dict.fromkeys(key[axis] for key in groups)) for axis in range(3))
    medians = {
        key: quartiles([value_of(o, name) for _, o in group])[1] for key, group in groups.items()
    }
    successes = {key: sum(converged(*pair) for pair in group) for key, group in groups.items()}
    good = {
        key: value
        for key, value in medians.items()
        if successes[key] == len(groups[key]) and value > 0
    }
    norm = LogNorm(min(good.values(), default=1), max(good.values(), default=1) * 1.001)
    for number, variant in enumerate(variants, 1):
        axes = figure.add_subplot(*shape, number, facecolor="#eeeeee")
        shades = [[good.get((variant, y, x), np.nan) for x in xs] for y in ys]
        axes.imshow(shades, norm=norm, cmap="viridis_r", origin="lower", aspect="auto")
        for key in (key for key in groups if key[0] == variant):
            text = f"{good[key]:,.5g}" if key in good else f"{successes[key]}/{len(groups[key])}"
            dark = key in good and norm(good[key]) > 0.55
            axes.text(
                xs.index(key[2]),
                ys.index(key[1]),
                text,
                ha="center",
                va="center",
                color="white" if dark else "black",
            )
        axes.set_xticks(range(len(xs)), map(str, xs))
        axes.set_yticks(range(len(ys)), map(str, ys))
        axes.set(title=variant, xlabel=_words(plot.x), ylabel=_words(plot.y))
        axes.grid(False)
    figure.suptitle(f"Median {_words(name)}; in grey, how many seeds converged", fontsize=10)


def _line(plot: Plot, done: Done) -> Figure:
    assert plot.x
    figure, panels = _panels(len(plot.show))
    lines = defaultdict(list)
    for group in by_cell(done).values():
        trial = group[0][0]
        x = (
            trial.cell[plot.x]
            if plot.x in trial.cell
            else quartiles([value_of(o, plot.x) for _, o in group])[1]
        )
        rest = [
            f"{_words(k)}={v}"
            for k, v in trial.cell.items()
            if k != plot.x and plot.x in trial.cell
        ]
        lines[" ".join([trial.variant, *rest])].append((x, group))
    for axes, name in zip(panels, plot.show, strict=True):
        for index, (label, points) in enumerate(lines.items()):
            low, middle, high = np.transpose(
                [quartiles([value_of(o, name) for _, o in group]) for _, group in points]
            )
            xs = [x for x, _ in points]
            axes.plot(xs, middle, marker="o", markersize=3.5, label=label, **_style(index))
            colour = _style(index)["color"]
            axes.fill_between(xs, low, high, color=colour, alpha=0.15, linewidth=0)
            for x, group in points:
                missed = [value_of(outcome, name) for _, outcome in unconverged(group)]
                axes.plot([x] * len(missed), missed, color=colour, **_CROSS)
        axes.set(xlabel=_words(plot.x), ylabel=_words(name))
        _scales(axes, plot, name)
    _legend(figure, panels[0], done)
    return figure


def _bars(plot: Plot, done: Done) -> Figure:
    """Medians as dots with their quartiles: a bar's length would mean nothing on a log axis."""
    cells = by_cell(done)
    labels = [_marked(label, group) for label, group in cells.items()]
    height = min(1.0 + 0.22 * len(cells), 60)
    figure, panels = _panels(len(plot.show), height, _legend_margin(labels))
    variants = list(dict.fromkeys(trial.variant for trial, _ in done))
    for axes, name in zip(panels, plot.show, strict=True):
        for row, group in enumerate(cells.values()):
            low, middle, high = quartiles([value_of(outcome, name) for _, outcome in group])
            colour = _style(variants.index(group[0][0].variant))["color"]
            axes.plot([low, high], [row, row], color=colour)
            missed = [value_of(outcome, name) for _, outcome in unconverged(group)]
            axes.plot(missed, [row] * len(missed), color=colour, **_CROSS)
            if len(missed) < len(group):
                axes.plot(middle, row, "o", color=colour, markersize=5)
        axes.set_yticks(range(len(cells)), labels if axes is panels[0] else [""] * len(cells))
        axes.set(xlabel=_words(name), ylim=(len(cells) - 0.5, -0.5))
        _choose_scale(axes.xaxis, name, plot.log_x)
    return figure


def _scales(axes: Axes, plot: Plot, shown: str) -> None:
    _choose_scale(axes.yaxis, shown, plot.log_y)
    if plot.log_x:
        log_scale(axes.xaxis)


def _choose_scale(axis: Axis, shown: str, wants_log: bool | None) -> None:
    low, high = axis.get_data_interval()
    spans_powers = shown not in _LINEAR and 0 < 10 * low < high
    if spans_powers if wants_log is None else wants_log:
        log_scale(axis)


DRAWERS: dict[str, Callable[[Plot, Done], Figure]] = {
    "curves": _curves,
    "flows": _flows,
    "map": _map,
    "line": _line,
    "bars": _bars,
}
