"""Whether the tables have periods, in which order, and what that makes of stock and lead times."""

import re

import numpy as np
import pyarrow as pa

from dapd_ray.io.attributes import UNUSED
from dapd_ray.io.guessing import vocabulary
from dapd_ray.io.guessing.claims import claim_of
from dapd_ray.io.guessing.draft import Draft, Inquiry, overlap
from dapd_ray.io.guessing.vocabulary import WEAK, all_words
from dapd_ray.io.periods import MAX_PERIODS, Moment, moments

DAYS = {
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 365 / 12,
    "quarter": 365 / 4,
    "year": 365.0,
}
_TIME_WORD = re.compile(
    r"\b(hour|hr|h|day|daily|d|week|weekly|wk|month|monthly|quarter|quarterly|year|yearly|annual|"
    r"yr)s?\b"
)
_SPELLINGS = {
    "hr": "hour",
    "h": "hour",
    "daily": "day",
    "d": "day",
    "wk": "week",
    "annual": "year",
    "yr": "year",
}
_CYCLES = {"month 0": 12, "weekday": 7, "week": 52}
_STOCK = ("stock", "inventory", "on hand")
_WITHOUT_PERIODS = {
    "holding_cost": "handling_cost",
    "storage": "capacity",
    "initial_stock": "supply",
    "backorder_cost": "shortage_penalty",
}
_OVER_TIME = ("lead_time", "holding_cost", "storage", "initial_stock", "backorder_cost")


def time_unit(text: str) -> str | None:
    found = _TIME_WORD.search(all_words(text))
    return found and _SPELLINGS.get(found[1], found[1].removesuffix("ly"))


def settle_periods(inquiry: Inquiry) -> str | None:
    """Returns the length of a period: '' if it is not known, and None if there are no periods."""
    waiting = [
        (draft, column)
        for draft in inquiry.of("lanes", "nodes", "tariffs")
        if (column := _period_column(inquiry, draft)) is not None
    ]
    for draft, column in waiting:
        rank = (claim_of(inquiry, draft.headers[column], "nodes") or ("", WEAK))[1]
        if rank != WEAK or _tells_rows_apart(draft, column):
            draft.put(column, "period")
    if not (labels := _labels(inquiry)):
        _ask_what_stock_terms_mean(inquiry)
        return None
    for draft, column in waiting:
        if overlap(draft.names(column), pa.array(labels)) > 0.5 or moments(
            [*labels[:50], *filter(None, draft.names(column)[:50].to_pylist())]
        ):
            draft.put(column, "period")
    labels = _labels(inquiry)
    _ask_if_only_lanes_are_timed(inquiry)
    _settle_stock(inquiry)
    known = moments(labels) if len(labels) <= MAX_PERIODS else None
    headers = [draft.headers[c] for draft in inquiry.drafts for c in draft.columns("period")]
    unit = _spacing(known or {}) or next(filter(None, map(time_unit, headers)), "")
    if known:
        _settle_order(inquiry, known, unit)
    _settle_lead_times(inquiry, unit)
    return unit


def _period_column(inquiry: Inquiry, draft: Draft) -> int | None:
    if draft.columns("period") or any(entry.period for entry in draft.mapped.columns.values()):
        return None
    claims = [
        (claim.rank, -len(draft.names(c)), c)
        for c in inquiry.spare(draft)
        if (claim := claim_of(inquiry, draft.headers[c], "nodes")) and claim.means == "period"
    ]
    if not claims:
        return None
    column = min(claims)[2]
    for *_, other in claims:
        if draft.distinct_rows([column, other]) > len(draft.names(column)):
            one = draft.headers[column]
            second = draft.headers[other]
            inquiry.ask(
                draft,
                draft.sheet.keys[column],
                f"{draft.place}: '{one}' and '{second}' give the period only together; write both "
                f"in one column, as in 2026-W07, or pass --ignore '{second}'",
            )
    return column


def _tells_rows_apart(draft: Draft, column: int) -> bool:
    labels = draft.columns("node", "source", "target", "ends", "commodity")
    return len(draft.names(column)) > 1 and draft.distinct_rows(
        [*labels, column]
    ) > draft.distinct_rows(labels)


def _labels(inquiry: Inquiry) -> list[str]:
    labels = []
    for draft in inquiry.of("nodes") + inquiry.of("lanes", "tariffs"):
        labels += [
            name
            for c in draft.columns("period")
            for name in draft.names(c)[: MAX_PERIODS + 1].to_pylist()
        ]
        labels += [entry.period for entry in draft.mapped.columns.values()]
    return list(filter(None, dict.fromkeys(labels)))


def _ask_if_only_lanes_are_timed(inquiry: Inquiry) -> None:
    """Then the dates may be those of past rates, and the demand may not recur."""
    timed = [
        series
        for series in inquiry.series()
        if series.entry.period or series.draft.columns("period")
    ]
    if (
        timed
        and not any(series.is_about_sites for series in timed)
        and not inquiry.series(*_OVER_TIME)
    ):
        draft = timed[0].draft
        key = next((draft.sheet.keys[c] for c in draft.columns("period")), timed[0].key)
        if (claim_of(inquiry, key, "nodes") or ("", WEAK))[1] == WEAK:
            inquiry.ask(
                draft,
                key,
                f"{draft.place}: '{key}' looks like a period, but no supply or demand has one. If "
                f"these recur in each period, pass --column 'period={key}'; if not, --ignore "
                f"'{key}'",
            )


def _ask_what_stock_terms_mean(inquiry: Inquiry) -> None:
    """Without periods nothing is in stock, yet a cost or a limit is never just left out."""
    for series in inquiry.series(*_WITHOUT_PERIODS):
        draft = series.draft
        header = series.header
        means = _WITHOUT_PERIODS[series.entry.means]
        if header.casefold() in inquiry.chosen or not np.nan_to_num(series.values).any():
            continue
        is_taken = means != "handling_cost" and draft.columns(
            means, *["throughput"] * (means == "capacity")
        )
        series.entry.means = UNUSED if is_taken else means
        inquiry.ask(
            draft,
            series.key,
            f"{draft.place}: '{header}' is about stock, and there are no periods. If it is the "
            f"{means.replace('_', ' ')}, pass --column '{means}={header}'; if not, --ignore "
            f"'{header}'",
        )


def _settle_stock(inquiry: Inquiry) -> None:
    """Without periods a stock is a supply. With them it is there once, and does not recur."""
    for draft in inquiry.of("nodes"):
        for column in draft.columns("supply", UNUSED):
            header = draft.headers[column]
            if (
                vocabulary.meaning(header, "nodes") == ("supply", WEAK)
                and any(word in all_words(header) for word in _STOCK)
                and header.casefold() not in inquiry.chosen
                and header.casefold() not in map(str.casefold, inquiry.reading.options.ignore)
                and not draft.columns("initial_stock")
            ):
                if draft.columns("period"):
                    inquiry.ask(
                        draft,
                        draft.sheet.keys[column],
                        f"{draft.place}: is '{header}' a supply in each period, or the initial "
                        f"stock? Pass --column 'supply={header}' or 'initial_stock={header}'",
                    )
                else:
                    draft.put(column, "initial_stock")
                    inquiry.reading.warnings[:] = [
                        text for text in inquiry.reading.warnings if f"under '{header}'" not in text
                    ]


def _spacing(known: dict[str, Moment]) -> str:
    dates = np.unique([when.order[0] for when in known.values() if when.scale == "date"])
    if len(dates) > 1:
        days = np.diff(dates).min()
        return next((unit for unit, length in DAYS.items() if abs(days / length - 1) < 0.1), "")
    return next((when.unit for when in known.values() if when.unit), "")


def _settle_order(inquiry: Inquiry, known: dict[str, Moment], unit: str) -> None:
    by_order = {when.order: label for label, when in reversed(known.items())}
    listed = [order[-1] for order in dict.fromkeys(when.order for when in known.values())]
    scale = next(iter(known.values())).scale
    cycle = _CYCLES.get(unit if scale == "number" else scale)
    steps = np.diff(listed)
    if cycle and (steps < 0).sum() == 1 and np.isin(steps, (1, 1 - cycle, -cycle)).all():
        inquiry.mapping.periods = [by_order[(number,)] for number in listed]
        if len(listed) >= cycle:
            inquiry.ask(
                None,
                "periods",
                f"{inquiry.place}: do the periods start with {inquiry.mapping.periods[0]!r}, as "
                f"the file does, or with {by_order[min(by_order)]!r}?",
            )
        return
    steps = np.diff(sorted(listed)) if len(next(iter(by_order))) == 1 else np.ones(1)
    if len(steps) and steps.max() > 1.6 * steps.min() and inquiry.series(*_OVER_TIME):
        after = by_order[(sorted(listed)[int(steps.argmax())],)]
        inquiry.mapping.periods = [by_order[order] for order in sorted(by_order)]
        if (
            scale == "number"
            and all(map(str.isdigit, known))
            and max(listed) - min(listed) < 3 * len(listed)
        ):
            inquiry.mapping.periods = [
                str(number) for number in range(int(min(listed)), int(max(listed)) + 1)
            ]
        inquiry.ask(
            None,
            "periods",
            f"{inquiry.place}: no table has the period after {after!r}. Stock and lead times "
            "count periods, so list all of them under `periods`",
        )


def _settle_lead_times(inquiry: Inquiry, unit: str) -> None:
    for series in inquiry.series("lead_time"):
        stated = time_unit(series.header)
        if stated and stated != unit:
            series.scale(DAYS[stated] / DAYS[unit or stated])
            periods = f"the periods are {unit}s" if unit else "the length of a period is not known"
            inquiry.ask(
                series.draft,
                series.key,
                f"{series.draft.place}: '{series.header}' is in {stated}s, and {periods}. A "
                "factor turns it into periods, which are rounded up",
            )
