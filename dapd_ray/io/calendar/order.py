"""Whether the tables' periods are one calendar, in one order and without a gap."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from dapd_ray.io.calendar.timeline import MAX_PERIODS, Timeline, in_order, is_period, timelines
from dapd_ray.io.mapping import Mapping, Question

_LIST_THEM = "List all the periods in their order under `periods`"
_ZONE = re.compile(r"(\d\d:\d\d)(?::[\d.]+)? ?(Z|[+-]\d\d:?\d{0,2})$")


class _Doubt(NamedTuple):
    text: str
    suggested: list[str] | None = None


def settle_calendar(
    by_table: list[list[str]],
    said_unit: str,
    goods_cross: bool,
    mapping: Mapping,
    warnings: list[str],
) -> tuple[Timeline | None, str]:
    """The calendar and a period's length. `goods_cross` if stock or lead times join the periods."""
    labels = list(dict.fromkeys(label for own in by_table for label in own))
    if len(labels) > MAX_PERIODS:
        return None, said_unit
    readings = timelines(labels, said_unit)
    line = readings[0] if readings else None
    rivals = [other for other in readings[1:] if _is_rival(readings[0], other)]
    if not line:
        doubt = _about_plain_names(labels, goods_cross)
    elif _has_dates_inside_periods(line):
        doubt = _about_two_calendars(line, labels)
    elif goods_cross and any(other.periods != line.periods for other in rivals):
        label = _telling(line, rivals)
        doubt = _Doubt(f"does {label!r} have the day first, or the month? {_LIST_THEM}")
    elif line.unevenness and (goods_cross or _has_strays(by_table, line)):
        doubt = _about_gaps(line)
    elif not (doubt := _about_zones(labels)) and line.periods != in_order(labels, [])[0]:
        mapping.periods = line.periods
    if doubt:
        mapping.periods = doubt.suggested or []
        blank: Any = None if doubt.suggested else "value"
        mapping.questions.append(Question(doubt.text, None, "periods", blank))
    if not line:
        return None, said_unit
    is_shuffled = list(dict.fromkeys(line.places.values())) != [*line.line]
    if line.is_whole_cycle and goods_cross and is_shuffled:
        warnings.append(
            f"the periods have no year, and are taken to begin with {line.periods[0]!r}"
        )
    is_sure = all(other.unit == line.unit for other in rivals)
    return line, (line.unit if is_sure else "") or (said_unit if not line.unevenness else "")


def _about_zones(labels: list[str]) -> _Doubt | None:
    """Midnight in any zone is a day. Other times are read by their clocks, which must agree."""
    zoned = [found for label in labels if (found := _ZONE.search(label))]
    zones = {re.sub(r"\D", "", found[2]).ljust(4, "0"): found.string for found in zoned}
    if len(zones) < 2 or all(found[1] == "00:00" for found in zoned):
        return None
    one, other, *_ = zones.values()
    return _Doubt(f"the periods {one!r} and {other!r} are in two time zones. Write all in one")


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


def _about_two_calendars(line: Timeline, labels: list[str]) -> _Doubt:
    spans = [label for label in line.periods if line.moments[label].unit]
    day = next(label for label in line.periods if not line.moments[label].unit)
    doubt = (
        f"some periods are {line.stated_unit}s, such as {spans[0]!r}, and some are days, such as "
        f"{day!r}."
    )
    is_whole = not timelines(spans)[0].unevenness
    if is_whole and min(in_order(labels, spans)[1].values()) >= 0:
        return _Doubt(f"{doubt} Does each day count for its {line.stated_unit}?", spans)
    return _Doubt(f"{doubt} Write them all in one way")


def _has_strays(by_table: list[list[str]], line: Timeline) -> bool:
    """Whether a table names a period that the fullest one lacks, as a slip of the pen would."""
    places = [{line.places[label] for label in own} for own in by_table]
    is_far = line.has_days and line.steps.max() > 10 * (np.median(line.steps) + len(line.line))
    return is_far or max(map(len, places)) < len(line.line)


def _about_gaps(line: Timeline) -> _Doubt:
    usual = np.median(line.steps) if len(line.steps) > 2 else 1.0
    before = int(np.abs(line.steps - usual).argmax())
    return _Doubt(
        f"the periods are not evenly spaced, as between {line.periods[before]!r} and "
        f"{line.periods[before + 1]!r}. Is one missing or mistyped? {_LIST_THEM}",
        line.filled(),
    )


def _about_plain_names(labels: list[str], goods_cross: bool) -> _Doubt | None:
    """Labels that are no calendar go in the order of their rows, unless some look like one."""
    timed = [label for label in labels if is_period(label)]
    if timed and len(labels) > 1:
        other = next((label for label in labels if not timelines([timed[0], label])), labels[-1])
        return _Doubt(
            f"the periods {timed[0]!r} and {other!r} are not of one calendar. Write them all in "
            f"one way, or if each is a period of its own: {_LIST_THEM.lower()}"
        )
    if not (goods_cross and all(re.search(r"\d", label) for label in labels)):
        return None
    by_number = sorted(labels, key=lambda label: [*map(int, re.findall(r"[0-9]{1,9}", label))])
    if by_number == labels:
        return None
    return _Doubt(f"the order of periods such as {labels[0]!r} is not plain. {_LIST_THEM}")
