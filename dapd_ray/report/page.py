"""report.html: a plan for a planner to hand on."""

from typing import Any

import numpy as np
import pyarrow as pa

from dapd_ray.network.lowering.helpers import Role
from dapd_ray.network.plan import Plan
from dapd_ray.network.tables import stated_amounts
from dapd_ray.report import wording
from dapd_ray.report.charts import convergence_chart, stock_chart
from dapd_ray.report.flow_picture import flow_pictures
from dapd_ray.report.html import rendered_page
from dapd_ray.report.inside import inside_of
from dapd_ray.report.limits import limits_worth_raising
from dapd_ray.report.lists import flow_list, node_rows, totals_over_time
from dapd_ray.report.making import made_listing, resource_listing
from dapd_ray.report.totals import without_dust
from dapd_ray.solver.advice.advice import Advice
from dapd_ray.solver.design.candidates import candidate_name
from dapd_ray.solver.watching import Watched

_MOST_OPENED = 40


def render_report(
    summary: dict[str, Any],
    plan: Plan | None,
    advice: Advice | None,
    history: list[dict[str, float]],
    watched: Watched | None = None,
    design: pa.Table | None = None,
) -> str:
    usable = plan is not None and np.isfinite(plan.lowered_flows).all()
    return rendered_page(
        "report.html.jinja",
        summary=summary,
        has_cost=wording.has_cost(summary),
        verdict=wording.verdict(summary),
        service=wording.service(summary),
        scenario=wording.scenario(summary),
        made=made_listing(summary),
        resources=resource_listing(summary),
        design=summary["details"].get("design"),
        opened=design and _opened(design),
        inside=watched and inside_of(watched),
        faults=wording.faults(summary),
        convergence=convergence_chart(history, summary["settings"]["tol"]),
        **(_about(plan, advice, design) if plan and usable else {}),
    )


def _opened(design: pa.Table) -> list[tuple[str, float, float]]:
    rows = design.filter(design["open"]).sort_by([("use", "descending")])[:_MOST_OPENED].to_pylist()
    return [(candidate_name(row), row["fixed_cost"], row["use"]) for row in rows]


def _about(plan: Plan, advice: Advice | None, design: pa.Table | None) -> dict[str, Any]:
    network = plan.network
    flows = without_dust(plan.flows())
    savings = advice.lane_worth.saving if advice else np.zeros(len(flows))
    demand = stated_amounts(network).demand
    about = {
        "periods": len(network.periods or ()),
        "has_plan": True,
        "pictures": flow_pictures(network, flows, savings, design) if network.lane_count else [],
        "flows": flow_list(network, flows),
        "stock": stock_chart(plan),
        "short": totals_over_time(network, plan.shortage(), demand),
        "late": totals_over_time(network, plan.amounts(Role.BACKORDER), demand),
    }
    if advice:
        is_priced = (demand > 0) & advice.can_get_more
        about["limits"] = limits_worth_raising(network, advice)
        about["retailers"] = node_rows(network, np.flatnonzero(is_priced), demand, advice.prices)
        about["cut_off"] = node_rows(network, np.flatnonzero((demand > 0) & ~is_priced), demand)
    return about
