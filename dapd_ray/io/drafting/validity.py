"""Columns of dates that say from when, and until when, a row holds."""

import re

import numpy as np

from dapd_ray.io.calendar.moments import Convention, Scale
from dapd_ray.io.calendar.timeline import Timeline, days_of, end_of
from dapd_ray.io.drafting.draft import Draft, Inquiry
from dapd_ray.io.drafting.vocabulary import words

_HOLDS = r"(valid(ity)?|effective|eff|active|available|open|contract|rate|gultig)"
_EDGES = {
    "valid_from": re.compile(
        rf"{_HOLDS}( date)?( (from|start|since|ab|begin))?( date)?|"
        r"(start|from|begin) date|date from"
    ),
    "valid_to": re.compile(
        rf"{_HOLDS}( date)? (to|until|till|thru|through|end|bis)( date)?|(end|to) date|date to|"
        r"(expir\w+|until)( date| on)?"
    ),
}
_MOST_DATES = 5000


def is_validity(header: str) -> bool:
    return any(pattern.fullmatch(words(header)) for pattern in _EDGES.values())


def settle_validity(inquiry: Inquiry, line: Timeline | None) -> None:
    if not line or line.scale is not Scale.DATE:
        return
    for draft in inquiry.of("lanes", "nodes", "production", "bom"):
        if not (draft.columns("period") or _is_wide(draft)):
            for means, (column, days) in _edges_in(inquiry, draft, line.convention).items():
                draft.put(column, means)
                _doubt_cut_periods(inquiry, draft, column, means, days, line)


def _is_wide(draft: Draft) -> bool:
    return any(entry.period for entry in draft.mapped.columns.values())


def _edges_in(
    inquiry: Inquiry, draft: Draft, convention: Convention
) -> dict[str, tuple[int, list[float]]]:
    edges = {}
    for column in inquiry.spare(draft):
        for means, pattern in _EDGES.items():
            if pattern.fullmatch(words(draft.headers[column])):
                cells = filter(None, draft.names(column)[:_MOST_DATES].to_pylist())
                if days := days_of(cells, convention):
                    edges[means] = column, list(days.values())
    return edges


def _doubt_cut_periods(
    inquiry: Inquiry, draft: Draft, column: int, means: str, days: list[float], line: Timeline
) -> None:
    changes = np.floor(days) + (means == "valid_to")
    end = end_of(line.line[-1], line.unit) if line.unit else line.line[-1]
    is_inside = (changes > line.line[0]) & (changes < end) & ~np.isin(changes, line.line)
    if is_inside.any():
        period = line.periods[int(np.searchsorted(line.line, changes[is_inside][0])) - 1]
        inquiry.ask(
            draft,
            draft.sheet.keys[column],
            f"{draft.place}: a date under '{draft.headers[column]}' falls inside the period "
            f"{period!r}. If each period's first day decides, let the column mean {means}",
        )
