"""A result's summary in a planner's words. It needs neither the network nor the plan."""

import math
from dataclasses import fields
from typing import Any

from dapd_ray.support.display.figures import money, percent_at_most
from dapd_ray.support.settings import Settings
from dapd_ray.support.status import Status

Summary = dict[str, Any]


def has_cost(summary: Summary) -> bool:
    return summary["cost"] is not None and math.isfinite(summary["cost"])


def verdict(summary: Summary) -> str:
    if not has_cost(summary):
        return {
            Status.INFEASIBLE: "No plan meets all the demands and limits.",
            Status.UNBOUNDED: "There is no cheapest plan, because the cost can fall without end.",
        }.get(summary["status"], "The run ended without a plan.")
    cost = summary["cost"]
    bound = summary["lower_bound"]
    if not summary["shippable"]:
        return (
            f"These flows cost {money(cost)}, but they do not add up, so they are not a plan to "
            "ship."
        )
    if bound is None or not math.isfinite(bound):
        return (
            f"This plan costs {money(cost)}. The run ended before it could tell how good that is."
        )
    excess = max(cost - bound, 0.0)
    if "design" in summary.get("details", {}) and summary["status"] != Status.OPTIMAL:
        return (
            f"This design costs {money(cost)}. No design can be more than {money(excess)} cheaper, "
            f"which is {percent_at_most(summary['gap'])}."
        )
    if abs(bound) > excess:
        return (
            f"This plan costs {money(cost)}, which is at most "
            f"{percent_at_most(excess / abs(bound))} above the cheapest possible plan."
        )
    return (
        f"This plan costs {money(cost)}, which is at most {money(excess)} above the cheapest "
        "possible plan."
    )


def service(summary: Summary) -> dict[str, float]:
    """The shares of the demand that are met at all, and in their own period."""
    if not (has_cost(summary) and (demand := summary.get("demand"))):
        return {}
    met = 1 - summary["shortage"] / demand
    late = summary.get("late")
    return {"met": met} | (
        {"on_time": met - late / demand} if late is not None and late >= 0 else {}
    )


def faults(summary: Summary) -> list[str]:
    """Those that were on, as the flags that ask for them."""
    flags = []
    for entry in fields(Settings):
        value = summary["settings"].get(entry.name, entry.default)
        if (
            entry.metadata["group"] in ("Faults", "Disturbances")
            and value
            and value != entry.default
        ):
            flags.append(f"--{entry.name.replace('_', '-')} {value}")
    return flags


def scenario(summary: Summary) -> dict[str, Any]:
    """Its `name` and its `changes`, if the run was one."""
    return dict(summary.get("details", {}).get("scenario", {}))
