"""The labels of periods: which ones mean the same, and their natural order."""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

MAX_PERIODS = 100_000
_MONTHS = (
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
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_UNITS = {
    "day": "day d",
    "week": "week wk w cw kw",
    "month": "month m",
    "quarter": "quarter q",
    "year": "year y fy",
    "": "period p t per",
}
_YEAR = r"(?:19|20)\d\d"


class Moment(NamedTuple):
    """Labels with the same `order` are one period. Only those of one `scale` can be compared."""

    scale: str
    order: tuple[float, ...]
    # A day, a week, a month, a quarter or a year, if the label says.
    unit: str = ""


def moment(label: str, day_first: bool = True) -> Moment | None:
    text = re.sub(r"[ t]00:00(:00)?(\.0*)?z?$", "", label.strip().lower())
    if re.fullmatch(r"(?a)-?\d{1,15}(\.\d+)?", text):
        return Moment("number", (float(text),))
    if date := _date(text, day_first):
        return Moment("date", (date.toordinal(),))
    parts = re.findall(r"[^\W\d_]+|[0-9]{1,9}", text)
    names = [p for p in parts if not p.isdigit()]
    numbers = [p for p in parts if p.isdigit()]
    years = [int(n) for n in numbers if re.fullmatch(_YEAR, n)][:1]
    rest = [int(n) for n in numbers if not years or int(n) != years[0]]
    if len(names) == 1 and (month := _month(names[0])) and len(numbers) <= 1:
        return Moment(f"month {len(numbers)}", (*(int(n) % 100 for n in numbers), month), "month")
    if len(names) == 1 and not numbers and len(names[0]) >= 3:
        day = next((n for n, name in enumerate(_WEEKDAYS, 1) if name.startswith(names[0])), None)
        return Moment("weekday", (day,), "day") if day else None
    if not names and years and len(rest) == 1:
        return Moment("month 1", (years[0] % 100, rest[0]), "month" if rest[0] <= 12 else "")
    unit = next(
        (unit for unit, known in _UNITS.items() if names[-1:] and names[-1] in known.split()), None
    )
    if (
        unit is None
        or len(names) > 1 + (names[0] in ("fy", "y"))
        or not 1 <= len(numbers) <= 1 + len(years)
    ):
        return None
    return Moment("number" if len(numbers) == 1 else "numbered", (*years, *rest), unit)


def moments(labels: Iterable[str], day_first: bool = True) -> dict[str, Moment] | None:
    """Each label's moment, if all have one on the same scale. Dates may have the month first."""
    labels = list(labels)
    for first in (day_first, not day_first):
        found = {label: when for label in labels if (when := moment(label, first))}
        if len(found) == len(set(labels)) and len({when.scale for when in found.values()}) == 1:
            # Period 1 may be called week 1 elsewhere, but week 1 is not month 1.
            return found if len({when.unit for when in found.values()} - {""}) <= 1 else None
    return None


def in_order(
    labels: list[str], stated: list[str], day_first: bool = True
) -> tuple[list[str], dict[str, int]]:
    """The periods, and each label's place among them; −1 if `stated` is given and lacks it."""
    known = moments([*stated, *labels], day_first)
    keys = {label: known[label].order if known else label for label in [*stated, *labels]}
    first: dict[object, str] = {}
    for label in stated or labels:
        first.setdefault(keys[label], label)
    order = sorted(first) if known and not stated else list(first)  # type: ignore[type-var]
    place = {key: number for number, key in enumerate(order)}
    return [first[key] for key in order], {label: place.get(keys[label], -1) for label in labels}


def _month(name: str) -> int | None:
    matches = (
        n
        for n, names in enumerate(_MONTHS, 1)
        if any(full.startswith(name) for full in names.split())
    )
    return next(matches, None) if len(name) >= 3 else None


def _date(text: str, day_first: bool) -> datetime.date | None:
    parts = re.findall(r"[^\W\d_]+|[0-9]{1,9}", text)
    if len(parts) != 3 or parts[1] in ("w", "q", "m", "p"):
        return None
    named = [part for part in parts if not part.isdigit()]
    with suppress(ValueError):
        if named:
            (month,) = map(_month, named)
            day, year = (int(part) for part in parts if part.isdigit())
            day, year = (year, day) if day > 31 else (day, year)
        elif len(parts[0]) == 4:
            year, month, day = map(int, parts)
        else:
            day, month, year = (
                int(parts[place]) for place in ((0, 1, 2) if day_first else (1, 0, 2))
            )
        return datetime.date(year + 2000 * (year < 100), month or 0, day)
    return None
