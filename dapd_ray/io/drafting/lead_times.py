"""How the unit of a lead time turns into periods."""

import re

import numpy as np

from dapd_ray.io.calendar.moments import DAYS
from dapd_ray.io.drafting.draft import Draft, Inquiry
from dapd_ray.io.drafting.measures import time_unit

_WITH_A_UNIT = re.compile(r"p?t?([0-9]+(?:\.[0-9]+)?) ?([a-z]+)(?:,? 0?0:00:00)?")
_CLOCK = re.compile(r"(?:([0-9]+) days?,? )?([0-9]+):([0-9]{2}):00")
_MOST_DURATIONS = 1000


def read_durations(inquiry: Inquiry) -> None:
    """Before any number is read, since a lead time's cells may name their unit."""
    for draft in inquiry.of("lanes", "production"):
        for column in draft.columns("lead_time"):
            _read_durations(draft, column)


def _read_durations(draft: Draft, column: int) -> None:
    """Cells such as "2 days" and "36 h" are read as days, if all of them are such."""
    cells = list(filter(None, draft.names(column)[:_MOST_DURATIONS].to_pylist()))
    days = {cell: _in_days(cell.casefold()) for cell in cells}
    if draft.sheet.is_numeric(column) or not days or None in days.values():
        return
    # Many places, so that no mark could be taken to group thousands.
    draft.read_as(column, {cell: f"{length:.9f}" for cell, length in days.items()})
    draft.units[draft.sheet.positions[column]] = "days"


def _in_days(text: str) -> float | None:
    if clock := _CLOCK.fullmatch(text):
        return int(clock[1] or 0) + int(clock[2]) / 24 + int(clock[3]) / 1440
    found = _WITH_A_UNIT.fullmatch(text)
    unit = found and ("week" if found[2] == "w" else time_unit(found[2]))
    return float(found[1]) * DAYS[unit] if found and unit else 0.0 if text == "0" else None


def settle_lead_times(inquiry: Inquiry, unit: str) -> None:
    for series in inquiry.series("lead_time"):
        in_cells = series.draft.units.get(series.sheet.positions[series.column], "")
        stated = time_unit(in_cells) or time_unit(series.header)
        if not stated or stated == unit:
            continue
        doubt = f"{series.draft.place}: '{series.header}' is in {stated}s, and"
        cure = "A factor turns it into periods, which are rounded up"
        if not unit:
            inquiry.ask_for_factor(series, f"{doubt} the length of a period is not known. {cure}")
            continue
        series.scale(factor := DAYS[stated] / DAYS[unit])
        periods = np.nan_to_num(series.values) * factor
        if not np.allclose(periods, periods.round(), rtol=0, atol=1e-9):
            inquiry.suggest(series.draft, series.key, f"{doubt} the periods are {unit}s. {cure}")
