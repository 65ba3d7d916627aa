"""What a run's end amounts to, as the fields of a `Solution` and in words."""

from dataclasses import asdict
from typing import Any

import numpy as np

from dapd_ray.network.labels import node_label
from dapd_ray.network.network import stated_amounts
from dapd_ray.network.plan import Plan
from dapd_ray.runtime.monitoring import Observation
from dapd_ray.solver.diagnosis import Diagnosis
from dapd_ray.solver.finishing import Certified
from dapd_ray.solver.presolve import Presolve
from dapd_ray.support.display.figures import in_full

Fields = dict[str, Any]
_OPENINGS = {
    "optimal": "The cost is within {gap:.1e} of the lower bound.",
    "tick_limit": "Stopped at the limit of {ticks:,} ticks.",
    "time_limit": "Stopped at the time limit.",
    "interrupted": "Interrupted.",
    "diverged": "The iterates grew without bound: try shorter steps.",
}


def opening(status: str, gap: float, ticks: int) -> str:
    return _OPENINGS[status].format(gap=gap, ticks=ticks)


def without_plan(diagnosis: Diagnosis) -> Fields:
    short = diagnosis.shortage
    return {
        "status": diagnosis.status,
        "message": diagnosis.message,
        "details": diagnosis.details,
        "shortage": 0.0 if short is None else float(short.sum()),
        "_shortages": short,
    }


def with_plan(
    status: str, iterate: str, certified: Certified, presolve: Presolve, latest: Observation | None
) -> Fields:
    plan = certified.plan
    certificate = certified.certificate
    excuse = presolve.excuse
    ticks = latest.tick if latest else 0
    shortages = plan.shortage()
    shortage = float(shortages.sum())
    sentences = [opening(status, certificate.gap, ticks)]
    if certified.zero_to_rounding:
        sentences.append(
            "The optimum, or that of a separate part, is zero to rounding, so its gap is measured "
            "against the costs and earnings that cancel."
        )
    if plan.imbalance is not None:
        sentences.append(_why_not_shippable(plan, shortage))
    elif status != "optimal":
        sentences.append("The flows add up, but are not shown to be the cheapest.")
    if shortage and plan.imbalance is None:
        reason = "no plan serves more" if excuse else "its penalty is cheaper than serving it"
        sentences.append(
            f"Demand of {in_full(shortage)} is left unmet{f': {reason}' * (status == 'optimal')}."
        )
    if missed := [start for start, _ in presolve.settings.partition_windows() if start >= ticks]:
        sentences.append(f"The run ended before the partition at tick {missed[0]:,}.")
    details: Fields = (
        {key: value for key, value in excuse.details.items() if key != "short"} if excuse else {}
    )
    if latest and len(latest.certificates) > 1:
        details["iterates"] = {name: asdict(each) for name, each in latest.certificates.items()}
    return asdict(certificate) | {
        "status": status,
        "message": " ".join(sentences),
        "details": details,
        "shippable": plan.imbalance is None,
        "imbalance": 0.0 if plan.imbalance is None else float(np.abs(plan.imbalance).sum()),
        "zero_to_rounding": certified.zero_to_rounding,
        "costs": plan.costs(),
        "shortage": shortage,
        "demand": float(stated_amounts(plan.network).demand.sum()),
        "late": plan.late(),
        "iterate": iterate,
        "flow_moved": certified.flow_moved,
        "_plan": plan,
        "_shortages": shortages,
    }


def effort(engine: Any, latest: Observation) -> Fields:
    traffic = latest.traffic
    return {
        name: getattr(engine, name) for name in ("layout", "actors", "ray_nodes", "restarts")
    } | {
        "region_solves": traffic.region_solves > 0,
        "messages_sent": traffic.sent,
        "messages_dropped": traffic.dropped,
        "bytes_sent": traffic.bytes,
        "messages_between_actors": traffic.crossing if engine.actors else 0,
        "bytes_between_actors": traffic.crossing_bytes if engine.actors else 0,
        "mean_staleness": traffic.mean_age,
        "max_staleness": traffic.max_age,
        **traffic.milliseconds(),
    }


def _why_not_shippable(plan: Plan, shortage: float) -> str:
    assert plan.imbalance is not None
    errors = plan.lowering.on_user_nodes(np.abs(plan.imbalance))
    demand = plan.network.min_inflow.clip(min=0).sum()
    unmet = (
        f", and {shortage:.4g} of demand ({100 * shortage / max(demand, shortage):.3g}%) is unmet"
        if shortage
        else ""
    )
    worst = int(np.argmax(errors))
    return (
        f"These flows cannot be shipped: they are off by {errors.sum():.4g} in all, most at "
        f"{node_label(plan.network, worst)} ({errors[worst]:.4g}){unmet}."
    )
