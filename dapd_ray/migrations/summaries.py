"""Keys that results and logged runs of earlier releases lack."""

from typing import Any

from dapd_ray.support.status import Status

# What a run that ended optimal logs once more, under another name.
_TO_OPTIMAL = {"ticks_to_optimal": "ticks", "seconds_to_optimal": "solve_seconds"}


def upgraded_summary(summary: dict[str, Any]) -> dict[str, Any]:
    # The first release finished every optimal plan, unless it was told not to.
    is_finished = summary["status"] == Status.OPTIMAL and summary["settings"]["finish"]
    shippable = summary.get("shippable", is_finished)
    # Before 0.3, the prices were the agents' own.
    advice = summary.get("advice", "estimated" if shippable else "none")
    return summary | {"shippable": shippable, "advice": advice}


def missing_metrics(tags: dict[str, str], metrics: dict[str, float]) -> dict[str, float]:
    """Of a run in MLflow."""
    if tags.get("status") != Status.OPTIMAL:
        return {}
    return {
        name: metrics[total]
        for name, total in _TO_OPTIMAL.items()
        if total in metrics and name not in metrics
    }
