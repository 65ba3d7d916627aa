"""One label as a place in time, under one convention for what its numbers stand for."""

import datetime
import re
from contextlib import suppress
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

DAYS = {
    "nanosecond": 1e-9 / 86_400,
    "microsecond": 1e-6 / 86_400,
    "millisecond": 1e-3 / 86_400,
    "second": 1 / 86_400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 365 / 12,
    "quarter": 365 / 4,
    "year": 365.0,
}
MONTHS = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_UNIT_OF_WORD = {
    word: unit
    for unit, words in {
        "day": "day d tag jour",
        "week": "week wk w cw kw ww woche semaine semana",
        "month": "month m mo monat mois mes",
        "quarter": "quarter q qtr quartal",
        "year": "year y fy",
        "": "period p t per",
    }.items()
    for word in words.split()
}
_FILLERS = ("of", "de", "st", "nd", "rd", "th", "wc", "we", "starting", "commencing", "ending")
_YEAR = re.compile(r"(?:19|20|21)\d\d")
_TIME = re.compile(
    r"(?:[ t,]+|^)(\d\d?):(\d\d)(?::(\d\d)(?:\.\d*)?)? ?([ap]m)?"
    r" ?(?:z|utc|gmt|ces?t|[+-]\d\d:?\d{0,2})?$"
)
_RANGE = re.compile(r"(\d{4}-\d\d-\d\d) ?(?:/|–| - | to ) ?\d{4}-\d\d-\d\d")
# Spreadsheets count days from here. These are the years 2000 to 2099.
_SERIAL_ZERO = datetime.date(1899, 12, 30).toordinal()
_SERIALS = range(36_526, 73_051)
# A day without a year is placed in a leap year, so that every such day exists.
ANY_YEAR = 2000


class Scale(Enum):
    """Only moments on one scale can be compared."""

    # `at` is the ordinal of its first day, with the time as a fraction.
    DATE = auto()
    DAY_OF_YEAR = auto()
    # `at` is its number, in its `year` if it has one.
    NUMBER = auto()
    NUMBER_IN_YEAR = auto()
    WEEKDAY = auto()


class Moment(NamedTuple):
    scale: Scale
    at: float
    # A day, a week, a month, a quarter or a year, if the label says.
    unit: str = ""
    year: int = 0
    # A word that is no unit, such as the `stage` of "Stage 3".
    word: str = ""


class Convention(NamedTuple):
    day_first: bool = True
    # What the 7 of 2026-07 is. Without a unit, no week or month of a year is put on its dates.
    part_of_year: str = "month"
    # Whether the 19 of "19 Jan" is a day, and not a year.
    has_no_years: bool = False
    # Whether 46048, 20260126 and 202601 are dates.
    packs_dates: bool = True


@lru_cache(200_000)
def moment(label: str, convention: Convention) -> Moment | None:
    text = label[:100].strip().lower()
    if span := _RANGE.fullmatch(text):
        text = span[1]
    if re.fullmatch(r"(?a)-?\d{1,15}(\.\d+)?", text):
        return _packed(text, convention) or Moment(Scale.NUMBER, float(text))
    if time := _TIME.search(text):
        return _timed(text[: time.start()], time, convention)
    parts = re.findall(r"[^\W\d_]+|[0-9]{1,9}", re.sub(r"^w/[ce]\b", "", text))
    names = [part for part in parts if not part.isdigit() and part not in _FILLERS]
    numbers = [part for part in parts if part.isdigit()]
    with suppress(ValueError, OverflowError):
        return _of_parts(names, numbers, convention)
    return None


def _of_parts(names: list[str], numbers: list[str], convention: Convention) -> Moment | None:
    if names and not numbers and len(names) == 1:
        return _of_name(names[0])
    if len(names) + len(numbers) > 3:
        # As in "Mon 5 Jan 2026" and "week of 2026-01-05".
        names = [n for n in names if _month(n) or not (_weekday(n) or n == "week")]
    month = _month(names[0]) if len(names) == 1 else None
    if month and 1 <= len(numbers) <= 2:
        return _in_named_month(month, numbers, convention)
    if not names and len(numbers) == 3:
        first, second, third = map(int, numbers)
        if len(numbers[0]) == 4:
            return _on(first, second, third)
        return _on(third, *((second, first) if convention.day_first else (first, second)))
    years = [number for number in numbers if _YEAR.fullmatch(number)][:1]
    if len(numbers) == 2 and not years:
        return _without_full_year(names, numbers, convention)
    if not 1 <= len(numbers) <= 2 or len(names) > 1 + bool({"fy", "y", "year"} & {*names}):
        return None
    word = next((name for name in names if _UNIT_OF_WORD.get(name) != "year"), "".join(names[:1]))
    unit = _UNIT_OF_WORD.get(word)
    if len(numbers) == 1:
        return Moment(
            Scale.NUMBER, int(numbers[0]), unit or "", word="" if unit is not None else word
        )
    number = int(numbers[1 - numbers.index(years[0])])
    unit = (unit or "") if names else convention.part_of_year
    # A fiscal year's parts have an order, but no dates.
    is_dated = convention.part_of_year and "fy" not in names
    return _in_year(int(years[0]), number, unit, bool(is_dated))


def _of_name(name: str) -> Moment | None:
    if month := _month(name):
        return Moment(Scale.NUMBER, month, "month")
    return Moment(Scale.WEEKDAY, day, "day") if (day := _weekday(name)) else None


def _in_named_month(month: int, numbers: list[str], convention: Convention) -> Moment | None:
    if len(numbers) == 2:
        day, year = map(int, numbers)
        return _on(day, month, year) if day > 31 else _on(year, month, day)
    if convention.has_no_years and len(numbers[0]) <= 2:
        return _on(ANY_YEAR, month, int(numbers[0]))._replace(scale=Scale.DAY_OF_YEAR)
    return _on(int(numbers[0]), month, 1)._replace(unit="month") if len(numbers[0]) > 1 else None


def _without_full_year(
    names: list[str], numbers: list[str], convention: Convention
) -> Moment | None:
    first, second = map(int, numbers)
    if not names and convention.has_no_years:
        month, day = (second, first) if convention.day_first else (first, second)
        return _on(ANY_YEAR, month, day)._replace(scale=Scale.DAY_OF_YEAR)
    units = [_UNIT_OF_WORD.get(name) for name in names] or [convention.part_of_year]
    if None in units or len(units) > 2:
        return None
    # As in "Q1-26" and "FY26 Q1".
    year, number = (
        (first, second) if units[0] == "year" or not convention.day_first else (second, first)
    )
    unit = next((unit for unit in units if unit and unit != "year"), "")
    is_dated = bool(convention.part_of_year) and "fy" not in names
    return _in_year(2000 + year, number, unit, is_dated) if 10 <= year < 100 else None


def _in_year(year: int, number: int, unit: str, is_dated: bool) -> Moment:
    if not is_dated or unit not in ("week", "month", "quarter"):
        return Moment(Scale.NUMBER_IN_YEAR, number, unit, year)
    if unit == "week":
        return Moment(Scale.DATE, datetime.date.fromisocalendar(year, number, 1).toordinal(), unit)
    return _on(year, number if unit == "month" else 3 * number - 2, 1)._replace(unit=unit)


def _on(year: int, month: int, day: int) -> Moment:
    century = 0 if year >= 100 else 2000 if year < 80 else 1900
    return Moment(Scale.DATE, datetime.date(century + year, month, day).toordinal())


def _packed(text: str, convention: Convention) -> Moment | None:
    if not convention.packs_dates:
        return None
    if int(float(text)) in _SERIALS:
        return Moment(Scale.DATE, round(_SERIAL_ZERO + float(text), 5))
    with suppress(ValueError):
        if _YEAR.match(text) and text.isdigit() and len(text) == 8:
            return _on(int(text[:4]), int(text[4:6]), int(text[6:]))
        if _YEAR.match(text) and text.isdigit() and len(text) == 6:
            return _in_year(int(text[:4]), int(text[4:]), convention.part_of_year, True)
    return None


def _timed(day: str, time: re.Match[str], convention: Convention) -> Moment | None:
    """The time is taken as it is written, on the clock of its own zone."""
    hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
    hours = hour + int(time[2]) / 60 + int(time[3] or 0) / 3600
    if not day:
        return Moment(Scale.NUMBER, hours, word="o'clock")
    found = moment(day, convention)
    if not found or found.scale not in (Scale.DATE, Scale.DAY_OF_YEAR):
        return None
    return found._replace(at=round(found.at + hours / 24, 5))


@lru_cache(4096)
def _month(name: str) -> int | None:
    for number, names in enumerate(MONTHS, 1):
        if len(name) >= 3 and any(full.startswith(name) for full in names.split()):
            return number
    return None


def _weekday(name: str) -> int | None:
    days = (number for number, day in enumerate(WEEKDAYS, 1) if day.startswith(name))
    return next(days, None) if len(name) >= 3 else None
