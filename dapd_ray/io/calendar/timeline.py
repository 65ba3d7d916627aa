"""All the labels of a plan's periods, read together: which are the same, and in which order.

A label may be read under several conventions. The one that holds is that under which the labels are
most evenly spaced.
"""

import datetime
import re
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dapd_ray.io.calendar.moments import (
    DAYS,
    MONTHS,
    WEEKDAYS,
    Convention,
    Moment,
    Scale,
    moment,
)
from dapd_ray.support.numerics.arrays import Floats

MAX_PERIODS = 100_000
_CONVENTIONS = (
    Convention(),
    Convention(day_first=False),
    Convention(part_of_year="week"),
    Convention(part_of_year="quarter"),
    Convention(has_no_years=True),
    Convention(has_no_years=True, day_first=False),
    Convention(part_of_year=""),
    Convention(packs_dates=False),
)
_IN_A_YEAR = {"week": 52, "month": 12, "quarter": 4}
_LONG_UNITS = ("month", "quarter", "year")
# Months differ in length, and a clock may change by an hour.
_SLACK = 0.11


@dataclass(frozen=True)
class Timeline:
    moments: dict[str, Moment]
    convention: Convention
    # What a header says that the periods are.
    said_unit: str = ""

    @property
    def scale(self) -> Scale:
        return next(iter(self.moments.values())).scale

    @cached_property
    def places(self) -> dict[str, float]:
        """Each label's place on one line. Labels with the same place are one period."""
        if self.scale is Scale.NUMBER_IN_YEAR:
            longest = max(when.at for when in self.moments.values())
            length = max(longest, _IN_A_YEAR.get(self.stated_unit, 0))
            return {label: when.year * length + when.at for label, when in self.moments.items()}
        places = {label: when.at for label, when in self.moments.items()}
        if self.scale is Scale.DATE and self.stated_unit in _LONG_UNITS:
            places |= self._month_ends_as_starts()
        if self.cycle and (first := self._first_in_cycle(list(places.values()))):
            return {label: at + self.cycle * (at < first) for label, at in places.items()}
        return places

    @cached_property
    def line(self) -> Floats:
        return np.unique(list(self.places.values()))

    @cached_property
    def periods(self) -> list[str]:
        """In their order, each in its first spelling."""
        first = {place: label for label, place in reversed(self.places.items())}
        return [first[place] for place in self.line.tolist()]

    @cached_property
    def stated_unit(self) -> str:
        return next((when.unit for when in self.moments.values() if when.unit), "")

    @cached_property
    def unit(self) -> str:
        """A period's length, if it is one of the usual ones and is known."""
        if self.stated_unit or not self.has_days or len(self.line) < 2:
            return self.stated_unit or self.said_unit
        near = (unit for unit, days in DAYS.items() if abs(self.step / days - 1) < _SLACK)
        return next(near, "")

    @property
    def has_days(self) -> bool:
        return self.scale in (Scale.DATE, Scale.DAY_OF_YEAR)

    @cached_property
    def step(self) -> float:
        """From one period to the next, on the line."""
        if self.has_days and self.stated_unit:
            return DAYS[self.stated_unit]
        if self.scale is not Scale.NUMBER and not self.has_days:
            return 1.0
        return float(np.diff(self.line).min()) if len(self.line) > 1 else 1.0

    @cached_property
    def steps(self) -> Floats:
        """How many periods pass from each one to the next."""
        return np.diff(self.line) / self.step

    @cached_property
    def unevenness(self) -> int:
        return int((np.abs(self.steps - 1) > _SLACK + 0.05 * (self.step == 1)).sum())

    @cached_property
    def cycle(self) -> int:
        """After how many its numbers start again, if they have no year."""
        if self.scale in (Scale.WEEKDAY, Scale.DAY_OF_YEAR):
            return 7 if self.scale is Scale.WEEKDAY else 366
        length = _IN_A_YEAR.get(self.stated_unit or self.said_unit, 0)
        numbers = [when.at for when in self.moments.values()]
        length += length == 52 and max(numbers) == 53
        fits = self.scale is Scale.NUMBER and min(numbers) >= 1 and max(numbers) <= length
        return length if fits else 0

    @property
    def is_whole_cycle(self) -> bool:
        return len(self.line) == self.cycle

    def filled(self) -> list[str] | None:
        """With the periods that are missing, unless those are most or have no plain place."""
        counts = np.round(self.steps).astype(int)
        is_on_grid = (np.abs(self.steps - counts) < 2 * _SLACK).all() and counts.min() >= 1
        if not is_on_grid or counts.sum() >= 2 * len(self.line) or self._skips_weekends():
            return None
        periods = []
        for label, place, count in zip(self.periods, self.line, [*counts, 1], strict=True):
            periods += [label, *(self._spelt(place, later, label) for later in range(1, count))]
        again = timeline(periods, self.said_unit)
        return periods if again and again.periods == periods and not again.unevenness else None

    def _first_in_cycle(self, numbers: list[float]) -> float | None:
        """The one after the widest gap. A whole cycle has none, so there the rows may say."""
        listed = np.array(list(dict.fromkeys(numbers)))
        if len(listed) == self.cycle:
            return float(listed[0]) if (np.diff(listed) % self.cycle == 1).all() else None
        ordered = np.sort(listed)
        gaps = np.diff(ordered, prepend=ordered[-1] - self.cycle)
        # Months 1 and 12 may be a year's ends. Only an even run round the year's end is taken.
        others = np.delete(gaps, widest := int(gaps.argmax()))
        is_even = (
            len(others) and others.max() <= 2.2 * others.min() and gaps[widest] > 1.6 * others.max()
        )
        return float(ordered[widest]) if is_even else None

    def _month_ends_as_starts(self) -> dict[str, float]:
        """Beside "2026-01", 31 January is that month too."""
        months = {"month": 1, "quarter": 3, "year": 12}[self.stated_unit]
        starts = {}
        for label, when in self.moments.items():
            day = datetime.date.fromordinal(int(when.at))
            if not when.unit and day.month % months == 0 and _day_after(day).day == 1:
                starts[label] = float(day.replace(month=day.month - months + 1, day=1).toordinal())
        return starts

    def _skips_weekends(self) -> bool:
        """Whether goods move then is not for the data to say."""
        is_daily = self.scale is Scale.DATE and self.unit == "day"
        return is_daily and all((at - 1) % 7 < 5 for at in self.line) and 3 in np.round(self.steps)

    def _spelt(self, place: float, later: int, neighbour: str) -> str:
        if self.has_days:
            return self._spelt_as_day(datetime.date.fromordinal(int(place)), later)
        number = round(place + later * self.step)
        number = (number - 1) % self.cycle + 1 if self.cycle else number
        if self.scale is Scale.WEEKDAY:
            return WEEKDAYS[number - 1][:3].title()
        if not re.search(r"\d", neighbour):
            return MONTHS[number - 1][:3].title()
        return re.sub(
            r"\d+", lambda old: str(number).zfill(len(old[0]) * (old[0] < "1")), neighbour
        )

    def _spelt_as_day(self, day: datetime.date, later: int) -> str:
        if self.unit in _LONG_UNITS:
            months = 12 * day.year + day.month - 1 + later * round(DAYS[self.unit] / DAYS["month"])
            day = datetime.date(months // 12, months % 12 + 1, min(day.day, 28))
        else:
            day += datetime.timedelta(round(later * self.step))
        if self.scale is Scale.DAY_OF_YEAR:
            return f"{day.day} {MONTHS[day.month - 1][:3].title()}"
        year, week, _ = day.isocalendar()
        return {
            "week": f"{year}-W{week:02}",
            "month": f"{day:%Y-%m}",
            "quarter": f"{day.year}-Q{(day.month + 2) // 3}",
        }.get(self.stated_unit, day.isoformat())


def _day_after(day: datetime.date) -> datetime.date:
    return day + datetime.timedelta(day < datetime.date.max)


def timelines(labels: Iterable[str], said_unit: str = "") -> list[Timeline]:
    """Each way in which all the labels are one calendar, the likeliest first."""
    labels = list(dict.fromkeys(labels))
    found: list[Timeline] = []
    for convention in _CONVENTIONS:
        moments = _on_one_scale(labels, convention)
        if moments and all(moments != other.moments for other in found):
            found.append(Timeline(moments, convention, said_unit))

    def unlikeliness(line: Timeline) -> tuple[bool, int, int, bool]:
        # Where a reading makes periods of two spellings meet, it is the one that was meant.
        is_other_unit = bool(said_unit) and line.unit != said_unit
        return bool(line.unevenness), len(line.line), line.unevenness, is_other_unit

    return sorted(found, key=unlikeliness)


def timeline(labels: Iterable[str], said_unit: str = "") -> Timeline | None:
    return next(iter(timelines(labels, said_unit)), None)


def is_period(label: str) -> bool:
    """Whether a header could be one. A word with a number could as well be a site."""
    found = (moment(label, convention) for convention in _CONVENTIONS)
    return any(when and not when.word for when in found)


def are_periods(labels: Iterable[str]) -> bool:
    line = timeline(labels)
    return line is not None and not any(when.word for when in line.moments.values())


def _on_one_scale(labels: list[str], convention: Convention) -> dict[str, Moment] | None:
    moments = {}
    for label in labels:
        if not (when := moment(label, convention)):
            return None
        moments[label] = when
    # Period 1 may be called week 1 elsewhere, but week 1 is not month 1.
    kinds = {when.unit or when.word for when in moments.values()} - {""}
    is_one = len({when.scale for when in moments.values()}) == 1 and len(kinds) <= 1
    return moments if is_one else None


def in_order(labels: list[str], stated: list[str]) -> tuple[list[str], dict[str, int]]:
    """The periods, and each label's place among them; −1 if `stated` is given and lacks it.

    A date belongs to a stated week, month or quarter in which it lies.
    """
    line = timeline([*stated, *labels])
    keys = (
        line.places
        if line
        else {label: n for n, label in enumerate(dict.fromkeys([*stated, *labels]))}
    )
    first: dict[float, str] = {}
    for label in stated or (line.periods if line else labels):
        first.setdefault(keys[label], label)
    numbers = {key: number for number, key in enumerate(first)}
    starts = sorted(first)

    def number(label: str) -> int:
        key = keys[label]
        if key in numbers or not (line and line.has_days and line.stated_unit):
            return numbers.get(key, -1)
        start = starts[max(bisect_right(starts, key) - 1, 0)]
        return numbers[start] if start <= key < end_of(start, line.stated_unit) else -1

    return list(first.values()), {label: number(label) for label in labels}


def end_of(start: float, unit: str) -> float:
    """The first moment after the period of this unit that begins at this ordinal."""
    if unit not in _LONG_UNITS:
        return start + DAYS[unit]
    day = datetime.date.fromordinal(int(start))
    months = 12 * day.year + day.month - 1 + round(DAYS[unit] / DAYS["month"])
    year = min(months // 12, datetime.MAXYEAR)
    return float(datetime.date(year, months % 12 + 1, 1).toordinal() + day.day - 1)


def with_years(labels: Iterable[str], years: Iterable[str]) -> list[str]:
    """For periods that stand in two columns."""
    return [
        f"{year}-{label.zfill(2)}" if year and label else label
        for label, year in zip(labels, years, strict=True)
    ]


def days_of(labels: Iterable[str], like: Convention) -> dict[str, float] | None:
    """Dates that are no periods, as ordinals. Where the day may come first, `like` decides."""
    labels = list(labels)
    for day_first in (like.day_first, not like.day_first):
        found = {label: moment(label, Convention(day_first=day_first)) for label in labels}
        days = {
            label: when.at for label, when in found.items() if when and when.scale is Scale.DATE
        }
        if len(days) == len(found):
            return days
    return None
