"""What a plan did in the periods that have passed, and where newer tables say otherwise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.api.result import Result
from dapd_ray.api.warm_start import amounts_of, of_future, rows_of_future
from dapd_ray.migrations.ledgers import implied_ledger
from dapd_ray.network.labels import lane_label, node_label, node_labels
from dapd_ray.network.ledger import (
    Entry,
    ledger_of,
    nodes_named,
    of_kind,
    on_nodes,
    own_amounts,
    summed,
    terms_of,
)
from dapd_ray.network.lowering.helpers import Role
from dapd_ray.network.network import Network
from dapd_ray.network.past import LastPlan
from dapd_ray.network.steadiness import Amounts, last_plan
from dapd_ray.support.errors import InputError, suggestion
from dapd_ray.support.numerics.arrays import Bools, Floats

ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class History:
    place: str
    # The plan's periods that have passed, and the place of the next among the tables' periods.
    gone: pa.Array
    first: int
    # The ledger's rows of those periods, and of the time before the plan.
    ledger: pa.Table
    amounts: Amounts
    # The whole plan, for the rows of the newer tables.
    last: LastPlan
    design: pa.Table | None
    is_first_plan: bool

    def at_the_end(self, kind: Entry) -> pa.Table:
        rows = of_kind(self.ledger, kind)
        return rows.filter(pc.equal(rows["period"], self.gone[-1]))


def history_of(
    plan: Result,
    place: str,
    network: Network,
    passed: int,
    future: str | None,
    tell: Callable[[str], None] | None,
) -> History:
    """Without `tell`, the tables are not compared with the past."""
    if not network.periods:
        raise InputError(f"{network.name} has no periods, so there is nothing to roll")
    if not plan.shippable:
        raise InputError(f"{place} has no plan that can be shipped. {plan.message}")
    future = _that_came(plan, place, future)
    amounts = of_future(amounts_of(plan), future)
    if "period" not in amounts["price"].column_names:
        raise InputError(f"{place} has no periods, so there is nothing to roll")
    planned = amounts["price"]["period"].unique()
    first = _next_period(network, planned.to_pylist(), passed, place)
    last = last_plan(network, amounts, place)
    by_the_tables = ledger_of(terms_of(network), lambda role: _amounts(last, role))
    try:
        ledger = rows_of_future(plan.ledger_table(), future, is_sparse=True)
    except InputError:
        ledger = implied_ledger(network, last, by_the_tables, amounts, planned[:passed], place)
    is_past = pc.is_in(ledger["period"], pa.concat_arrays([planned[:passed], pa.array([""])]))
    history = History(
        place=place,
        gone=planned[:passed],
        first=first,
        ledger=ledger.filter(is_past),
        amounts=amounts,
        last=last,
        design=plan.design_table() if "design" in plan.details else None,
        is_first_plan="rolled" not in plan.summary()["network"].get("reading", ()),
    )
    if tell:
        for difference in _other_terms(network, history, by_the_tables):
            tell(f"{difference}. What has passed is taken from the plan")
    return history


def _that_came(plan: Result, place: str, future: str | None) -> str:
    if "futures" not in plan.details:
        if future is not None:
            raise InputError(f"{place} has no futures, so leave out --future")
        return ""
    names = plan.outcome_table()["future"].to_pylist()
    if future not in names:
        raise InputError(
            f"{place} has a plan for each future. Name the one that came with --future, or the "
            f"nearest and correct it with --actuals. {suggestion(future or '', names[:20])}"
        )
    return str(future)


def _next_period(network: Network, planned: list[str], passed: int, place: str) -> int:
    assert network.periods
    labels: list[str] = network.periods.labels.to_pylist()
    if not 1 <= passed <= len(planned):
        raise InputError(f"--periods must be from 1 to the {len(planned):,} that {place} has")
    if planned[passed - 1] in labels:
        first = labels.index(planned[passed - 1]) + 1
    elif labels[:1] == planned[passed : passed + 1]:
        first = 0
    else:
        raise InputError(
            f"{network.name} has the periods {labels[0]!r} to {labels[-1]!r}. They must begin no "
            f"later than the one after {planned[passed - 1]!r}, and be spelt as in {place}"
        )
    if first == len(labels):
        raise InputError(
            f"no period of {network.name} is left after {labels[-1]!r}: one must remain"
        )
    shared = min(first, passed)
    ahead = min(len(labels) - first, len(planned) - passed)
    if labels[first - shared : first + ahead] != planned[passed - shared : passed + ahead]:
        raise InputError(f"{place} and {network.name} do not have the same periods in one order")
    return first


def _amounts(last: LastPlan, role: Role) -> Floats:
    assert last.stocks is not None
    known = {Role.LANE: last.flows, Role.MAKING: last.made}
    known |= {Role.STOCK: last.stocks[0], Role.BACKORDER: last.stocks[1]}
    return np.nan_to_num(known.get(role, np.zeros(len(last.prices))))


def _other_terms(network: Network, history: History, by_the_tables: pa.Table) -> Iterator[str]:
    assert network.periods
    shared = history.gone.filter(pc.is_in(history.gone, network.periods.labels))
    flows = history.last.flows
    is_past = network.axes.period_of(network.source) < history.first
    beyond = np.abs(flows - flows.clip(network.minimum, network.capacity))
    for lane in np.flatnonzero(is_past & (beyond > ROUNDING * np.abs(flows)))[:1]:
        name = lane_label(network, lane, ("commodity", "period"))
        yield f"{network.name} would not have let {name} carry the plan's {flows[lane]:g}"
    done = history.amounts["flow"]
    moved = np.abs(done.filter(pc.is_in(done["period"], shared))["flow"].to_numpy()).sum()
    if moved - np.nansum(np.abs(flows[is_past])) > ROUNDING * moved:
        yield f"{network.name} lacks lanes that the plan used, or they would now arrive too late"
    kinds = [Entry.ARRIVING, Entry.CARRIED]
    limits = network.resources
    kinds += [Entry.USED] * (not limits or limits.on_supplies is None)
    negated = by_the_tables.set_column(8, "amount", pc.negate(by_the_tables["amount"]))
    both = pa.concat_tables([history.ledger, negated])
    both = both.filter(pc.field("period").isin(shared) & pc.field("kind").isin(kinds))
    largest = np.abs(both["amount"].to_numpy()).max(initial=0)
    differing = summed(both).filter(pc.abs(pc.field("amount")) > ROUNDING * largest)
    for row in differing[:1].to_pylist():
        yield (
            f"{network.name} has other lead times, yields or rates than the plan had, first at "
            f"{row['node']} in {row['period']}"
        )


def contradictions(network: Network, history: History, is_settled: Bools) -> list[str]:
    """Demands, receipts and stocks of the past that differ. Actuals settle a site's commodity."""
    assert network.periods
    axes = network.axes
    is_open = ~is_settled[axes.in_first_period()]
    is_shared = np.asarray(pc.is_in(node_labels(network)["period"], history.gone))
    found = []
    for kind, stated in own_amounts(network).items():
        planned = on_nodes(network, of_kind(history.ledger, kind))
        differs = is_shared & ~np.isclose(stated, planned, ROUNDING, ROUNDING)
        if kind is Entry.OPENING:
            differs, planned = _other_opening_stocks(network, history)
        for node in np.flatnonzero(differs & is_open)[:1]:
            more = int((differs & is_open).sum()) - 1
            found.append(
                f"{network.name} gives {kind} of {stated[node]:g} at {node_label(network, node)}, "
                f"and {history.place} had {planned[node]:g}"
                + (f" (and {more:,} more differ)" if more else "")
            )
    return found


def _other_opening_stocks(network: Network, history: History) -> tuple[Bools, Floats]:
    """Master tables may go on stating a stock that an earlier plan began with."""
    assert network.periods
    stated = network.periods.initial_stock
    label = network.periods.labels[0].as_py()
    before = [None, *history.gone.to_pylist()]
    carried = of_kind(history.ledger, Entry.CARRIED)
    opening = of_kind(history.ledger, Entry.OPENING)
    if history.first < len(history.gone):
        then = carried.filter(pc.equal(carried["period"], before[-1 - history.first]))
    else:
        then = opening.filter(pc.not_equal(opening["period"], ""))
    planned = on_nodes(network, in_period(then, label))
    differs = ~np.isclose(stated, planned, ROUNDING, ROUNDING)
    if not (history.is_first_plan and history.first == len(history.gone)):
        differs &= stated != 0
    nodes = nodes_named(network, in_period(opening, label))
    is_stale = (nodes >= 0) & np.isclose(stated[nodes], opening["amount"].to_numpy(), ROUNDING, 0)
    differs[nodes[is_stale]] = False
    return differs, planned


def in_period(rows: pa.Table, label: str, column: str = "period") -> pa.Table:
    return rows.set_column(rows.column_names.index(column), column, pa.repeat(label, len(rows)))
