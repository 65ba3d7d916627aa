"""Whether the tables' periods are one calendar, in one order and without a gap."""

import datetime
import re

import numpy as np

from dapd_ray.io.calendar.timeline import (
    MAX_PERIODS,
    Timeline,
    in_order,
    is_period,
    timelines,
    with_years,
)
from dapd_ray.io.guessing.draft import Draft, Inquiry
from dapd_ray.io.guessing.measures import time_unit

_LIST_THEM = "List all the periods in their order under `periods`"


def period_labels(inquiry: Inquiry) -> list[str]:
    drafts = inquiry.of("nodes") + inquiry.of("lanes", "tariffs", "production", "limits")
    return list(dict.fromkeys(label for draft in drafts for label in _labels_of(draft)))


def _labels_of(draft: Draft) -> list[str]:
    labels = [entry.period for entry in draft.mapped.columns.values()]
    for column in draft.columns("period"):
        if years := draft.columns("year"):
            labels += with_years(*(draft.sheet.text(c).to_pylist() for c in (column, years[0])))
        else:
            labels += draft.names(column)[: MAX_PERIODS + 1].to_pylist()
    return list(filter(None, dict.fromkeys(labels)))


def settle_calendar(inquiry: Inquiry, goods_cross: bool) -> tuple[Timeline | None, str]:
    """The calendar and a period's length. `goods_cross` if stock or lead times join the periods."""
    labels = period_labels(inquiry)
    headers = [draft.headers[c] for draft in inquiry.drafts for c in draft.columns("period")]
    said_unit = next(filter(None, map(time_unit, headers)), "")
    readings = timelines(labels, said_unit) if len(labels) <= MAX_PERIODS else []
    if not readings:
        if len(labels) <= MAX_PERIODS:
            _doubt_plain_names(inquiry, labels, goods_cross)
        return None, said_unit
    line = readings[0]
    rivals = [other for other in readings[1:] if _is_rival(line, other)]
    if _has_dates_inside_periods(line):
        _ask_about_two_calendars(inquiry, line, labels)
    elif goods_cross and any(other.periods != line.periods for other in rivals):
        inquiry.ask_openly(
            None,
            "periods",
            f"{inquiry.place}: does {_telling(line, rivals)!r} have the day first, or the month? "
            f"{_LIST_THEM}",
        )
    elif line.unevenness and (goods_cross or _has_strays(inquiry, line)):
        _ask_about_gaps(inquiry, line)
    elif line.periods != in_order(labels, [])[0]:
        inquiry.mapping.periods = line.periods
    if (
        line.is_whole_cycle
        and goods_cross
        and list(dict.fromkeys(line.places.values())) != [*line.line]
    ):
        inquiry.reading.warnings.append(
            f"the periods have no year, and are taken to begin with {line.periods[0]!r}"
        )
    is_sure = all(other.unit == line.unit for other in rivals)
    return line, (line.unit if is_sure else "") or (said_unit if not line.unevenness else "")


def _is_rival(line: Timeline, other: Timeline) -> bool:
    """Whether only the place of the day differs, and neither the spacing nor a header decides."""
    is_turned = other.convention == line.convention._replace(
        day_first=not line.convention.day_first
    )
    is_as_even = bool(other.unevenness) == bool(line.unevenness) and len(other.line) == len(
        line.line
    )
    is_said = bool(line.said_unit) and line.unit == line.said_unit != other.unit
    return is_turned and is_as_even and not is_said


def _telling(line: Timeline, rivals: list[Timeline]) -> str:
    return next(label for label in line.periods if line.places[label] != rivals[0].places[label])


def _has_dates_inside_periods(line: Timeline) -> bool:
    """Whether some labels are weeks or months, and others are days that do not begin one."""
    if not (line.has_days and line.stated_unit):
        return False
    days = [place for label, place in line.places.items() if not line.moments[label].unit]
    if line.stated_unit == "week":
        return any((place - 1) % 7 for place in days)
    return any(datetime.date.fromordinal(int(place)).day != 1 for place in days)


def _ask_about_two_calendars(inquiry: Inquiry, line: Timeline, labels: list[str]) -> None:
    spans = [label for label in line.periods if line.moments[label].unit]
    day = next(label for label in line.periods if not line.moments[label].unit)
    doubt = (
        f"{inquiry.place}: some periods are {line.stated_unit}s, such as {spans[0]!r}, and some "
        f"are days, such as {day!r}."
    )
    is_whole = not timelines(spans)[0].unevenness
    if is_whole and min(in_order(labels, spans)[1].values()) >= 0:
        inquiry.mapping.periods = spans
        inquiry.ask(None, "periods", f"{doubt} Does each day count for its {line.stated_unit}?")
    else:
        inquiry.ask_openly(None, "periods", f"{doubt} Write them all in one way")


def _has_strays(inquiry: Inquiry, line: Timeline) -> bool:
    """Whether a table names a period that the fullest one lacks, as a slip of the pen would."""
    places = [{line.places[label] for label in _labels_of(draft)} for draft in inquiry.drafts]
    is_far = line.has_days and line.steps.max() > 10 * (np.median(line.steps) + len(line.line))
    return is_far or max(map(len, places)) < len(line.line)


def _ask_about_gaps(inquiry: Inquiry, line: Timeline) -> None:
    usual = np.median(line.steps) if len(line.steps) > 2 else 1.0
    before = int(np.abs(line.steps - usual).argmax())
    doubt = (
        f"{inquiry.place}: the periods are not evenly spaced, as between {line.periods[before]!r} "
        f"and {line.periods[before + 1]!r}. Is one missing or mistyped? {_LIST_THEM}"
    )
    if filled := line.filled():
        inquiry.mapping.periods = filled
        inquiry.ask(None, "periods", doubt)
    else:
        inquiry.ask_openly(None, "periods", doubt)


def _doubt_plain_names(inquiry: Inquiry, labels: list[str], goods_cross: bool) -> None:
    """Labels that are no calendar go in the order of their rows, unless some look like one."""
    timed = [label for label in labels if is_period(label)]
    if timed and len(labels) > 1:
        other = next((label for label in labels if not timelines([timed[0], label])), labels[-1])
        inquiry.ask_openly(
            None,
            "periods",
            f"{inquiry.place}: the periods {timed[0]!r} and {other!r} are not of one calendar. "
            f"Write them all in one way, or if each is a period of its own: {_LIST_THEM.lower()}",
        )
    elif goods_cross and all(re.search(r"\d", label) for label in labels):
        by_number = sorted(
            labels, key=lambda label: [int(n) for n in re.findall(r"[0-9]{1,9}", label)]
        )
        if by_number != labels:
            inquiry.ask_openly(
                None,
                "periods",
                f"{inquiry.place}: the order of periods such as {labels[0]!r} is not plain. "
                f"{_LIST_THEM}",
            )
