"""How plans differ from the first of them, for the terminal and as a page."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.report import wording
from dapd_ray.report.html import rendered_page
from dapd_ray.report.lists import largest
from dapd_ray.report.wording import Summary
from dapd_ray.support.display.figures import in_full, money, percent_met
from dapd_ray.support.numerics.arrays import Floats, sum_by

_ROWS = 10

Row = list[str]


@dataclass(frozen=True)
class Candidate:
    name: str
    summary: Summary
    flows: pa.Table | None


@dataclass(frozen=True)
class Difference:
    name: str
    sentence: str
    lanes: list[Row]
    sites: list[Row]


@dataclass(frozen=True)
class Comparison:
    names: list[str]
    # A label, and then a cell for each plan.
    overview: list[Row]
    caveats: list[str]
    differences: list[Difference]

    @staticmethod
    def of(plans: list[Candidate]) -> "Comparison":
        caveats = [
            caveat for plan in plans for caveat in plan.summary["network"].get("caveats", ())
        ]
        differences = [
            Difference(
                other.name, _sentence(plans[0], other), *_changes(plans[0].flows, other.flows)
            )
            for other in plans[1:]
        ]
        return Comparison(
            [plan.name for plan in plans],
            _overview(plans),
            list(dict.fromkeys(caveats)),
            differences,
        )

    def as_page(self) -> str:
        return rendered_page("comparison.html.jinja", comparison=self)

    def as_text(self, rows: int) -> str:
        """With so many of the lanes and the sites that changed most."""
        lines = [*_aligned([["", *self.names], *self.overview]), *self.caveats]
        for each in self.differences:
            lines += ["", each.sentence]
            for title, changed in (("Lane", each.lanes[:rows]), ("Site", each.sites[:rows])):
                listed = _aligned([[title, self.names[0], each.name, "change", "moved"], *changed])
                lines += [f"  {line}" for line in listed if changed]
        return "\n".join(lines)


def _aligned(rows: list[Row]) -> list[str]:
    rows = [[" ".join(cell.split("\n"))[:60] for cell in row] for row in rows]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def _overview(plans: list[Candidate]) -> list[Row]:
    summaries = [plan.summary for plan in plans]

    def with_changes(
        label: str, values: list[float | None], written: Callable[..., str] = money
    ) -> list[Row]:
        base = values[0]
        cells = ["-" if value is None else written(value) for value in values]
        changes = [
            "" if value is None or base is None else written(value - base, signed=True)
            for value in values[1:]
        ]
        return [
            [label, *cells],
            *[["  change", "", *changes]]
            * any(change not in ("", "0", "0.00") for change in changes),
        ]

    def each(key: str) -> list[float | None]:
        return [summary.get(key) if wording.has_cost(summary) else None for summary in summaries]

    rows = [
        ["Status", *(summary["status"] for summary in summaries)],
        *with_changes("Cost", each("cost")),
    ]
    costs = [summary.get("costs") for summary in summaries]
    for component in dict.fromkeys(name for own in costs for name in own or ()):
        rows += with_changes(
            component.capitalize(), [own.get(component, 0.0) if own else None for own in costs]
        )
    rows += with_changes("Demand", each("demand"), in_full) + with_changes(
        "Unmet demand", each("shortage"), in_full
    )
    shares = list(map(wording.service, summaries))
    for key, label in [("met", "Demand met"), *[("on_time", "On time")] * any(each("late"))]:
        rows.append(
            [label, *(percent_met(share[key]) if key in share else "-" for share in shares)]
        )
    return rows


def _sentence(base: Candidate, other: Candidate) -> str:
    for plan in (other, base):
        if not wording.has_cost(plan.summary):
            return f"{plan.name}: {wording.verdict(plan.summary)} {plan.summary['message']}"
    one = base.summary
    two = other.summary
    change = two["cost"] - one["cost"]
    share = f" ({100 * abs(change / one['cost']):.2f}%)" if one["cost"] else ""
    said = (
        f"{other.name} costs {money(abs(change))}{share} {'less' if change < 0 else 'more'} "
        f"than {base.name}."
        if change
        else f"{other.name} costs the same as {base.name}."
    )
    if unfinished := [
        plan.name for plan in (base, other) if not wording.is_shippable(plan.summary)
    ]:
        return (
            f"{said} The flows of {' and '.join(unfinished)} cannot be shipped, so that "
            "difference is not certified."
        )
    # Each optimum lies between its plan's lower bound and its cost.
    slack = [
        max(s["cost"] - (-np.inf if s["lower_bound"] is None else s["lower_bound"]), 0.0)
        for s in (one, two)
    ]
    low = change - slack[1]
    high = change + slack[0]
    rounding = 1e-12 * abs(one["cost"])
    between = f"between {money(low, signed=True)} and {money(high, signed=True)}"
    if not np.isfinite(slack).all():
        return (
            f"{said} The certificates cannot tell them apart, because a run ended without a lower "
            "bound."
        )
    if low - rounding <= 0 <= high + rounding and (change or any(slack)):
        return (
            f"{said} The certificates cannot tell them apart: the true difference lies {between}. "
            "A smaller --tol narrows that."
        )
    return said + f" The true difference lies {between}." * (money(low) != money(high))


def _changes(one: pa.Table | None, two: pa.Table | None) -> tuple[list[Row], list[Row]]:
    """By how much flow moved, in any period and of any commodity."""
    if one is None or two is None:
        return [], []
    extra = [
        key
        for key in ("commodity", "period")
        if key in one.column_names and key in two.column_names
    ]
    parts = []
    for table, is_first in ((one, True), (two, False)):
        used = table.filter(pc.not_equal(table["flow"], 0))
        flow = used["flow"].to_numpy()
        labels = {key: used[key].cast(pa.string()) for key in ("source", "target", *extra)}
        parts.append(pa.table(labels | {"one": flow * is_first, "two": flow * (not is_first)}))
    both = pa.concat_tables(parts)
    leaving = _summed(both, ["source", *extra]).rename_columns({"source": "site"})
    arriving = _summed(both, ["target", *extra]).rename_columns({"target": "site"})
    # What passes a site is the greater of what leaves it and what arrives.
    passing = _summed(pa.concat_tables([leaving, arriving]), ["site", *extra], "max")
    return _most_moved(
        _summed(both, ["source", "target", *extra]), ["source", "target"]
    ), _most_moved(passing, ["site"])


def _summed(table: pa.Table, keys: list[str], how: str = "sum") -> pa.Table:
    summed = table.group_by(keys, use_threads=False).aggregate([("one", how), ("two", how)])
    return summed.rename_columns({f"one_{how}": "one", f"two_{how}": "two"})


def _most_moved(table: pa.Table, keys: list[str]) -> list[Row]:
    if not len(table):
        return []
    names = (
        pc.binary_join_element_wise(*(table[key] for key in keys), " → ")
        .combine_chunks()
        .dictionary_encode()
    )
    one = table["one"].to_numpy()
    two = table["two"].to_numpy()

    def total(values: Floats) -> Floats:
        return sum_by(names.indices.to_numpy(), values, len(names.dictionary))

    before = total(one)
    after = total(two)
    moved = total(np.abs(two - one))
    chosen = largest(
        np.flatnonzero(moved > 1e-9 * np.maximum(np.abs(before), np.abs(after))), moved, _ROWS
    )
    return [
        [
            names.dictionary[k].as_py(),
            in_full(before[k]),
            in_full(after[k]),
            in_full(after[k] - before[k], signed=True),
            in_full(moved[k]),
        ]
        for k in chosen
    ]
