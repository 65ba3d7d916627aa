"""report.html: one file, with no script and nothing to fetch.

Its pictures are SVG from the template, because importing matplotlib would double a small run.
"""

import math
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from dapd_ray.model.labels import lane_capacity, lane_label, node_label, one_row_for_each_lane
from dapd_ray.model.plan import Plan
from dapd_ray.report.flow_picture import WIDTH, flow_picture

_ROWS = 12
_LEFT, _RIGHT, _TOP, _BOTTOM = 60, WIDTH - 20, 12, 232


def render_report(
    summary: dict[str, Any], plan: Plan | None, history: list[dict[str, float]]
) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["number"] = number
    template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
    usable = plan is not None and np.isfinite(plan.lowered_flows).all()
    return environment.from_string(template).render(
        summary=summary,
        width=WIDTH,
        chart=_chart(history, summary["settings"]["tol"]),
        **(_about(plan) if plan and usable else {}),
    )


def number(value: float | None) -> str:
    if value is None or not math.isfinite(value):
        return "none"
    if value and not 1e-3 <= abs(value) < 1e13:
        return f"{value:.2e}"
    return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 1000 else f"{value + 0:.6g}"


def _about(plan: Plan) -> dict[str, Any]:
    network, flows, prices = plan.network, plan.flows(), plan.prices()
    value, shortage, capacity = plan.capacity_value(), plan.shortage(), lane_capacity(network)
    lanes = one_row_for_each_lane(network, np.flatnonzero(value))
    retailers = np.flatnonzero(network.min_inflow > 0)
    suppliers = np.flatnonzero(network.min_inflow < 0)

    def top(chosen: Any, key: Any) -> Any:
        return chosen[np.argsort(-key[chosen], kind="stable")[:_ROWS]]

    return {
        "picture": flow_picture(network, flows, value),
        "valuable": [(lane_label(network, e), capacity[e], value[e]) for e in top(lanes, value)],
        "retailers": [
            (node_label(network, i), network.min_inflow[i], prices[i])
            for i in top(retailers, prices)
        ],
        "suppliers": [
            (node_label(network, i), -network.min_inflow[i], prices[i])
            for i in top(suppliers, prices)
        ],
        "short": [
            (node_label(network, i), shortage[i]) for i in top(np.flatnonzero(shortage), shortage)
        ],
    }


def _chart(history: list[dict[str, float]], tolerance: float) -> dict[str, Any] | None:
    """The gap and the violation against ticks, on a logarithmic axis."""
    series = {
        name: [
            (row["tick"], math.log10(row[name])) for row in history if 1e-16 < row[name] < math.inf
        ]
        for name in ("gap", "violation")
    }
    levels = [level for points in series.values() for _, level in points]
    if len(history) < 2 or not levels:
        return None
    levels += [math.log10(tolerance)] if tolerance else []
    low, high = math.floor(min(levels)), math.floor(max(levels)) + 1
    last = max(history[-1]["tick"], 1)
    unit = 10 ** math.floor(math.log10(last))
    spacing = max(1, int(unit / (5 if last < 2 * unit else 2 if last < 5 * unit else 1)))

    def x(tick: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * tick / last, 1)

    def y(level: float) -> float:
        return round(_TOP + (_BOTTOM - _TOP) * (high - level) / (high - low), 1)

    return {
        "left": _LEFT,
        "right": _RIGHT,
        "bottom": _BOTTOM,
        "series": {
            n: " ".join(f"{x(t)},{y(v)}" for t, v in points) for n, points in series.items()
        },
        "levels": [
            (y(level), f"1e{level}") for level in range(low, high + 1, (high - low) // 9 + 1)
        ],
        "ticks": [(x(tick), f"{tick:,}") for tick in range(0, int(last) + 1, spacing)],
        "tolerance": y(math.log10(tolerance)) if tolerance else None,
    }
