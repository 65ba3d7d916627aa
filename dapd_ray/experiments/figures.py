"""An experiment's figures, as PNG and PDF."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from dapd_ray.api.recording import safe_name
from dapd_ray.experiments.measures import CURVES
from dapd_ray.experiments.spec import Experiment, Plot
from dapd_ray.experiments.tables import (
    STANDARD,
    Done,
    by_cell,
    converged,
    measured_columns,
    quartiles,
    value_of,
)
from dapd_ray.experiments.trial import trial_network
from dapd_ray.network.labels import lane_label
from dapd_ray.report.plots import COLOURS, log_scale, rendered, styled
from dapd_ray.support.errors import InputError, suggestion

_STANDARD_CURVES = (
    "cost",
    "lower_bound",
    "gap",
    "violation",
    "imbalance",
    "messages_sent",
    "messages_dropped",
    "staleness",
    "seconds",
)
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
FORMATS = ("png", "pdf")


def check_plots(experiment: Experiment) -> None:
    first = experiment.trials[0]
    trials = experiment.trials
    curves = [
        *_STANDARD_CURVES,
        *(name for measure in first.measure for name in CURVES.get(measure, ())),
    ]
    columns = [*STANDARD, *measured_columns(first)]
    axes = {key for trial in trials for key in trial.cell}
    for plot in experiment.plots:
        wanted: list[tuple[str | None, Any]] = [
            (label, {t.variant for t in trials}) for label in plot.only
        ]
        if plot.kind != "flows":
            wanted += [
                (name, curves if plot.kind == "curves" else columns) for name in plot.show or [""]
            ]
        wanted += {
            "map": [(plot.x, axes), (plot.y, axes)],
            "line": [(plot.x, {*axes, *columns})],
        }.get(plot.kind, [])
        for name, known in wanted:
            if name not in known:
                advice = suggestion(name or "", known) if known else "It needs a grid."
                raise InputError(
                    f"{experiment.path}: a {plot.kind} plot cannot use {name!r}. {advice}"
                )
        if plot.kind == "flows" and "flows" not in first.measure:
            raise InputError(f'{experiment.path}: a flows plot needs measure = ["flows"]')


def named_plots(experiment: Experiment) -> dict[str, Plot]:
    """Each plot by the stem of its files. Names that would collide, even by case, get a number."""
    plots = experiment.plots or [
        Plot(name="convergence"),
        Plot(kind="bars", name="ticks", show=("ticks",)),
    ]
    named: dict[str, Plot] = {}
    for number, plot in enumerate(plots, 1):
        name = safe_name(plot.name or f"{plot.kind}-{number}")
        while name.casefold() in map(str.casefold, named):
            name += f"-{number}"
        named[name] = plot
    return named


def figures(experiment: Experiment, done: Done) -> Iterator[tuple[str, bytes]]:
    for name, plot in named_plots(experiment).items():
        chosen = [
            (t, o) for t, o in done if o.history and (not plot.only or t.variant in plot.only)
        ]
        if chosen:
            with styled():
                figure = _DRAWERS[plot.kind](plot, chosen)
                pictures = {kind: rendered(figure, kind) for kind in FORMATS}
            yield from ((f"{name}.{kind}", picture) for kind, picture in pictures.items())


def _panels(count: int, height: float = 3.3, margin: float = 2.0) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(3.9 * count + margin, height))
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index // len(COLOURS) % 4]}


def _words(name: str) -> str:
    return name.rpartition(".")[2].replace("_", " ")


def _curves(plot: Plot, done: Done) -> Figure:
    """The median over seeds, with the quartiles shaded, until half of the seeds have stopped."""
    figure, panels = _panels(len(plot.show))
    cells = by_cell(done)
    for axes, name in zip(panels, plot.show, strict=True):
        for index, (label, group) in enumerate(list(cells.items())[:_MOST_LINES]):
            histories = [outcome.history for _, outcome in group]
            typical = sorted(histories, key=lambda rows: rows[-1]["tick"])[len(histories) // 2]
            ticks = np.array([row["tick"] for row in typical])
            values = [
                np.interp(ticks, [row["tick"] for row in rows], [row[name] for row in rows])
                for rows in histories
            ]
            bands = np.quantile(np.clip(values, -1e100, 1e100), [0.25, 0.5, 0.75], axis=0)
            low, middle, high = (
                bands
                if name in _LINEAR
                else np.where((bands > 1e-12) & (bands < 1e12), bands, np.nan)
            )
            axes.plot(ticks, middle, label=label, linewidth=1.3, **_style(index))
            axes.fill_between(
                ticks, low, high, color=_style(index)["color"], alpha=0.15, linewidth=0
            )
        axes.set(xlabel="ticks", ylabel=_words(name))
        _scales(axes, plot, name)
    title = f"first {_MOST_LINES} of {len(cells)}" if len(cells) > _MOST_LINES else None
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside right upper",
        title=title,
        fontsize=8 if len(cells) < 14 else 6,
    )
    return figure


def _flows(plot: Plot, done: Done) -> Figure:
    """Each lane's flow in the first seed of each cell."""
    cells = list(by_cell(done).items())[:4]
    figure, panels = _panels(len(cells))
    for axes, (label, group) in zip(panels, cells, strict=True):
        trial = group[0][0]
        history = group[0][1].history
        network = None if trial.network.path else trial_network(trial)
        ticks = [row["tick"] for row in history]
        for lane in range(group[0][1].summary["network"]["lanes"]):
            name = f"x{lane + 1}" + (f": {lane_label(network, lane)}" if network else "")
            axes.plot(
                ticks,
                [row[f"flow_{lane}"] for row in history],
                label=name,
                linewidth=1.2,
                **_style(lane),
            )
        axes.set(xlabel="ticks", ylabel="flow", title=f"{label}, seed {trial.settings.seed}")
        _scales(axes, plot, "cost")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", fontsize=8)
    return figure


def _map(plot: Plot, done: Done) -> Figure:
    """A panel for each variant. A cell is coloured only if every seed converged."""
    assert plot.x and plot.y
    done = [(trial, outcome) for trial, outcome in done if {plot.x, plot.y} <= trial.cell.keys()]
    groups = defaultdict(list)
    for trial, outcome in done:
        groups[trial.variant, trial.cell[plot.y], trial.cell[plot.x]].append((trial, outcome))
    variants, ys, xs = (list(dict.fromkeys(key[axis] for key in groups)) for axis in range(3))
    medians = {
        key: quartiles([value_of(o, plot.show[0]) for _, o in group])[1]
        for key, group in groups.items()
    }
    successes = {key: sum(converged(*pair) for pair in group) for key, group in groups.items()}
    good = {
        key: value
        for key, value in medians.items()
        if successes[key] == len(groups[key]) and value > 0
    }
    norm = LogNorm(min(good.values(), default=1), max(good.values(), default=1) * 1.001)
    across = min(len(variants), 3) or 1
    down = math.ceil(len(variants) / across) or 1
    figure = Figure(figsize=(3.6 * across, 2.9 * down + 0.3))
    for number, variant in enumerate(variants, 1):
        axes = figure.add_subplot(down, across, number, facecolor="#eeeeee")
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
    figure.suptitle(
        f"Median {_words(plot.show[0])}; in grey, how many seeds converged", fontsize=10
    )
    return figure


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
            axes.fill_between(xs, low, high, color=_style(index)["color"], alpha=0.15, linewidth=0)
        axes.set(xlabel=_words(plot.x), ylabel=_words(name))
        _scales(axes, plot, name)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", fontsize=8)
    return figure


def _bars(plot: Plot, done: Done) -> Figure:
    """Medians as dots with their quartiles: a bar's length would mean nothing on a log axis."""
    cells = by_cell(done)
    figure, panels = _panels(len(plot.show), min(1.0 + 0.22 * len(cells), 60), margin=2.6)
    variants = list(dict.fromkeys(trial.variant for trial, _ in done))
    for axes, name in zip(panels, plot.show, strict=True):
        for row, group in enumerate(cells.values()):
            low, middle, high = quartiles([value_of(outcome, name) for _, outcome in group])
            colour = _style(variants.index(group[0][0].variant))["color"]
            axes.plot([low, high], [row, row], color=colour)
            axes.plot(middle, row, "o", color=colour, markersize=5)
        axes.set_yticks(range(len(cells)), list(cells) if axes is panels[0] else [""] * len(cells))
        axes.set(xlabel=_words(name), ylim=(len(cells) - 0.5, -0.5))
        low, high = axes.dataLim.intervalx
        if name not in _LINEAR and 0 < 10 * low < high:
            log_scale(axes.xaxis)
    return figure


def _scales(axes: Axes, plot: Plot, shown: str) -> None:
    low, high = axes.dataLim.intervaly
    if shown not in _LINEAR and 0 < 10 * low < high:
        log_scale(axes.yaxis)
    if plot.log_x:
        log_scale(axes.xaxis)


_DRAWERS: dict[str, Callable[[Plot, Done], Figure]] = {
    "curves": _curves,
    "flows": _flows,
    "map": _map,
    "line": _line,
    "bars": _bars,
}
