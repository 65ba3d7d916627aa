"""Whether the tables have periods, and what that makes of their stock."""

import numpy as np
import pyarrow as pa

from dapd_ray.io.attributes import OF_STOCK, OVER_TIME, UNUSED
from dapd_ray.io.calendar.moments import Scale
from dapd_ray.io.calendar.order import settle_calendar
from dapd_ray.io.calendar.timeline import MAX_PERIODS, timeline, with_years
from dapd_ray.io.drafting.claims import claim_of
from dapd_ray.io.drafting.draft import Draft, Inquiry, overlap
from dapd_ray.io.drafting.labels import settle_labels
from dapd_ray.io.drafting.lead_times import settle_lead_times
from dapd_ray.io.drafting.measures import time_unit
from dapd_ray.io.drafting.validity import is_validity, settle_validity
from dapd_ray.io.drafting.vocabulary import WEAK


def settle_periods(inquiry: Inquiry) -> str | None:
    """Returns the length of a period: '' if it is not known, and None if there are no periods."""
    waiting = [
        (draft, column)
        for draft in inquiry.of("lanes", "nodes", "tariffs")
        if (column := _period_column(inquiry, draft)) is not None
    ]
    for draft, column in waiting:
        rank = (claim_of(inquiry, draft.headers[column], "nodes") or ("", WEAK))[1]
        if rank != WEAK or _tells_rows_apart(draft, [column, *draft.columns("year")]):
            draft.put(column, "period")
    labels = _period_labels(inquiry)
    for draft, column in waiting if labels else ():
        own = list(filter(None, draft.names(column)[:50].to_pylist()))
        is_alike = overlap(own, pa.array(labels)) > 0.5 or timeline([*labels[:50], *own])
        if is_alike or (draft.columns("year") and timeline(own)):
            draft.put(column, "period")
    for draft in (draft for draft in inquiry.drafts if not draft.columns("period")):
        for column in draft.columns("year"):
            draft.put(column, UNUSED)
    settle_labels(inquiry, "period")
    if not _period_labels(inquiry):
        _ask_what_stock_terms_mean(inquiry)
        return None
    _ask_if_only_lanes_are_timed(inquiry)
    headers = [draft.headers[c] for draft in inquiry.drafts for c in draft.columns("period")]
    line, unit = settle_calendar(
        _labels_by_table(inquiry),
        next(filter(None, map(time_unit, headers)), ""),
        bool(inquiry.series(*OVER_TIME)),
        inquiry.mapping,
        inquiry.reading.warnings,
    )
    settle_validity(inquiry, line)
    settle_lead_times(inquiry, unit)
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
        return _unnamed_period_column(inquiry, draft)
    years = [c for *_, c in claims if time_unit(draft.headers[c]) == "year"] if claims[1:] else []
    column = min(claim for claim in claims if claim[2] not in years[:1])[2]
    if years and _needs_its_year(draft, column):
        draft.put(years[0], "year")
    for *_, other in claims:
        labels = [column, *draft.columns("year")]
        if draft.sheet.distinct_rows([*labels, other]) > draft.sheet.distinct_rows(labels):
            one = draft.headers[column]
            second = draft.headers[other]
            inquiry.ask(
                draft,
                draft.sheet.keys[other],
                f"{draft.place}: '{one}' and '{second}' give the period only together; write both "
                f"in one column, as in 2026-W07, or pass --ignore '{second}'",
            )
    return column


def _needs_its_year(draft: Draft, column: int) -> bool:
    """Whether its labels have no year, and the table has several."""
    line = timeline(filter(None, draft.names(column)[:400].to_pylist()))
    years = [c for c, header in enumerate(draft.headers) if time_unit(header) == "year"]
    return bool(line and line.scale is Scale.NUMBER and len(draft.names(years[0])) > 1)


def _unnamed_period_column(inquiry: Inquiry, draft: Draft) -> int | None:
    """Whatever its header, a column of weeks or dates that tells a site's rows apart."""
    for column in inquiry.spare(draft) if draft.mapped.role == "nodes" else ():
        labels = list(filter(None, draft.names(column)[:50].to_pylist()))
        line = timeline(labels) if labels and not is_validity(draft.headers[column]) else None
        if line and (line.has_days or line.stated_unit) and not draft.sheet.is_numeric(column):
            return column if _tells_rows_apart(draft, [column]) else None
    return None


def _tells_rows_apart(draft: Draft, columns: list[int]) -> bool:
    labels = draft.columns("node", "source", "target", "ends", "commodity")
    is_varied = draft.sheet.distinct_rows(columns) > 1
    return is_varied and draft.sheet.distinct_rows([*labels, *columns]) > draft.sheet.distinct_rows(
        labels
    )


def _ask_if_only_lanes_are_timed(inquiry: Inquiry) -> None:
    """Then the dates may be those of past rates, and the demand may not recur."""
    has_column = {draft for draft in inquiry.drafts if draft.columns("period")}
    timed = [each for each in inquiry.series() if each.entry.period or each.draft in has_column]
    if (
        timed
        and not any(series.is_about_sites for series in timed)
        and not inquiry.series(*OVER_TIME)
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
    for series in inquiry.series(*OF_STOCK, "backorder_cost", "receipts"):
        header = series.header
        if header.casefold() not in inquiry.chosen and np.nan_to_num(series.values).any():
            inquiry.ask(
                series.draft,
                series.key,
                f"{series.draft.place}: '{header}' is about stock, and there are no periods. Pass "
                f"--column ROLE='{header}' with a role such as handling_cost, throughput or "
                f"supply, or --ignore '{header}'",
            )


def _labels_by_table(inquiry: Inquiry) -> list[list[str]]:
    drafts = inquiry.of("nodes") + inquiry.of("lanes", "tariffs", "production", "bom", "limits")
    return list(map(_labels_of, drafts))


def _period_labels(inquiry: Inquiry) -> list[str]:
    return list(dict.fromkeys(label for own in _labels_by_table(inquiry) for label in own))


def _labels_of(draft: Draft) -> list[str]:
    labels = [entry.period for entry in draft.mapped.columns.values()]
    for column in draft.columns("period"):
        if years := draft.columns("year"):
            labels += with_years(*(draft.sheet.text(c).to_pylist() for c in (column, years[0])))
        else:
            labels += draft.names(column)[: MAX_PERIODS + 1].to_pylist()
    return list(filter(None, dict.fromkeys(labels)))
