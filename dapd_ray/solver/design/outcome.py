"""What a search has found, and the result that it amounts to."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from dapd_ray.network.lowering.choices import Choices, Kind
from dapd_ray.runtime.faults.traffic import Traffic
from dapd_ray.solver import verdict
from dapd_ray.solver.design.listing import decision_details, design_table, names_of
from dapd_ray.solver.design.pricing import Priced
from dapd_ray.solver.design.relaxation import Relaxation
from dapd_ray.solver.design.task import DesignTask
from dapd_ray.solver.disposal import disposal_remarks
from dapd_ray.solver.futures.outcomes import tally_of
from dapd_ray.solver.making_summary import sales_details
from dapd_ray.solver.solution import Solution
from dapd_ray.support.display.figures import money, percent_at_most
from dapd_ray.support.numerics.arrays import Floats
from dapd_ray.support.status import Status

_NEXT_BEST = 8


@dataclass(kw_only=True)
class Findings:
    bound: float
    # Of the relaxation, and of the runs that priced designs in this process.
    ticks: int
    best: Priced | None = None
    all_open: Priced | None = None
    relaxation: Relaxation | None = None
    price_bound: float = -math.inf
    # The best that rests on certificates alone.
    certified_bound: float = -math.inf
    prover: str
    # How often HiGHS was asked, and the most candidates that it was left to choose among.
    rounds: int = 0
    most_choices: int = 0
    designs: int = 0
    next_best: list[tuple[Floats, float]] = field(default_factory=list)
    # How many single changes to the best design there are, and how many of them were planned.
    changes: int = 0
    changes_priced: int = 0
    history: list[dict[str, float]] = field(default_factory=list)
    is_interrupted: bool = False
    seconds: float = 0.0
    startup_seconds: float = 0.0

    @property
    def lower_bound(self) -> float:
        """Rounding may put the bound a hair above the cost. The search drops one that is more."""
        return min(self.bound, self.best.cost) if self.best else self.bound

    @property
    def gap(self) -> float:
        if not self.best or self.bound == -math.inf:
            return 1.0
        cost = self.best.cost
        return (cost - self.lower_bound) / (abs(cost) or abs(self.lower_bound) or 1.0)

    def row(self, seconds: float) -> dict[str, float]:
        """Of the history, with the best design's cost."""
        assert self.best
        seen = self.relaxation and self.relaxation.latest
        traffic = seen.traffic if seen else Traffic()
        return {
            "tick": self.ticks,
            "seconds": seconds,
            "cost": self.best.cost,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "violation": self.best.run.violation,
            "imbalance": self.best.run.imbalance,
            "messages_sent": traffic.sent,
            "messages_dropped": traffic.dropped,
            "staleness": traffic.mean_age,
        }


def solution_of(task: DesignTask, found: Findings) -> Solution:
    fields: dict[str, Any] = {
        "network": task.network,
        "settings": task.settings,
        "agents": task.network.agent_count,
        "ticks": found.ticks,
        "solve_seconds": found.seconds,
        "startup_seconds": found.startup_seconds,
        "history_rows": found.history,
    }
    relaxation = found.relaxation
    if relaxation and relaxation.engine and relaxation.latest:
        fields |= verdict.effort(relaxation.engine, relaxation.latest)
    if not (best := found.best):
        return _without_design(task, found, fields)
    status = Status.OPTIMAL if found.gap <= task.settings.tol else Status.FEASIBLE
    status = Status.INTERRUPTED if found.is_interrupted else status
    fields["region_solves"] = fields.get("region_solves", False) or best.run.region_solves
    plan = best.run.workings.plan
    assert plan and best.start
    table = design_table(task.lowering, best.values, best.start.flows)
    details = {key: value for key, value in best.run.details.items() if key != "channel"}
    workings = replace(best.run.workings, design=table)
    if workings.outlook:
        tally = tally_of(plan, best.values)
        costs, remarks = tally.costs, tally.remarks
        details |= tally.details
        workings = replace(workings, outlook=tally.outlook)
    else:
        costs, remarks = best.run.costs | task.choices.costs(best.values), disposal_remarks(plan)
        details |= sales_details(plan, best.cost)
    details["design"] = _details(task.choices, found, best) | decision_details(
        table, task.choices.kind
    )
    return replace(
        best.run,
        status=status,
        message=" ".join([*_sentences(details["design"], found, status), *remarks]),
        cost=best.cost,
        lower_bound=found.lower_bound,
        gap=found.gap,
        zero_to_rounding=False,
        costs=costs,
        details=details,
        workings=workings,
        **fields,
    )


def _without_design(task: DesignTask, found: Findings, fields: dict[str, Any]) -> Solution:
    all_open = found.all_open and found.all_open.run
    if all_open and all_open.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        message = f"This holds even with everything open. {all_open.message}"
        return replace(all_open, message=message, **fields)
    limits = [f"opens at most {task.settings.max_open}"] * (task.settings.max_open is not None)
    if len(task.choices.own_rows) and task.choices.are_openings:
        limits.append("keeps every least throughput")
    elif not task.choices.are_openings:
        limits.append("keeps to its lots, sizes and single sources")
    wanted = f"design that {' and '.join(limits)}" if limits else "design"
    if found.bound == math.inf:
        message = f"No {wanted} has a plan, as HiGHS has proved. With everything open there is one."
        return Solution(status=Status.INFEASIBLE, message=message, **fields)
    is_late = found.seconds >= 0.9 * (task.settings.time_limit or math.inf)
    status = (
        Status.INTERRUPTED
        if found.is_interrupted
        else Status.TIME_LIMIT
        if is_late
        else Status.TICK_LIMIT
    )
    message = f"The search ended before it found a {wanted}."
    if found.bound > 0:
        message += f" If there is one, it costs at least {money(found.bound)}."
    return Solution(status=status, message=message, **fields)


def _sentences(said: dict[str, Any], found: Findings, status: Status) -> list[str]:
    best = found.best
    assert best
    sentences = ["Interrupted."] * (status == Status.INTERRUPTED)
    if said["candidates"]:
        count = said["candidates"]
        sentences.append(f"The design opens {said['open_count']:,} of {count:,} candidates.")
    in_all = " in all futures together" if best.run.workings.outlook else ""
    if "runs" in said:
        sentences.append(f"It starts {said['runs']:,} runs{in_all}.")
    if "vehicles" in said:
        sentences.append(
            f"It sends {said['vehicles']:,} vehicles{in_all}, {said['vehicle_fill']:.0%} full."
        )
    if status == Status.OPTIMAL:
        sentences.append(f"The cost is within {found.gap:.1e} of the lower bound.")
    else:
        sentences.append(
            f"It is not proved the cheapest: another could cost up to "
            f"{money(best.cost - found.lower_bound)} less, which is {percent_at_most(found.gap)}."
        )
    if found.rounds:
        verb = "closed" if status == Status.OPTIMAL else "gave"
        sentences.append(
            f"HiGHS settled the doubtful choices, at most {found.most_choices:,} at a time"
            + (f", and {verb} the bound." if found.prover == "HiGHS" else ".")
        )
    if found.prover != "HiGHS" or not found.rounds:
        provers = {"prices": "the agents' prices", "HiGHS": "HiGHS, in an earlier run"}
        sentences.append(f"The bound comes from {provers.get(found.prover, found.prover)}.")
    if best.run.shortage:
        average = " on average" if in_all else ""
        sentences.append(
            f"Demand of {best.run.shortage:,.6g} is left unmet{average}, at its penalty."
        )
    return sentences


def _details(choices: Choices, found: Findings, best: Priced) -> dict[str, Any]:
    is_candidate = choices.kind <= Kind.PRODUCTION
    is_open = is_candidate & (best.values > 0)
    return {
        "candidates": int(is_candidate.sum()),
        "open_count": int(is_open.sum()),
        "open": names_of(choices, is_open),
        "price_bound": found.price_bound,
        "bound_by": found.prover,
        "highs_rounds": found.rounds,
        "highs_most_choices": found.most_choices,
        "designs_priced": found.designs,
        "changes": found.changes,
        "changes_priced": found.changes_priced,
        "next_best": [
            {
                "opens": names_of(choices, design > best.values),
                "closes": names_of(choices, design < best.values),
                "cost": cost if math.isfinite(cost) else None,
            }
            for design, cost in sorted(found.next_best, key=lambda pair: pair[1])[:_NEXT_BEST]
        ],
    }
