"""How the numbers are written: the decimal mark, and a stand-in for no bound."""

import re

import numpy as np

from dapd_ray.io.grids.numbers import ambiguity, parsed
from dapd_ray.io.guessing.draft import Inquiry, Series, first

_LIMITS = ("capacity", "throughput", "storage")


def settle_decimals(inquiry: Inquiry) -> None:
    """1.234 is read as the table's other numbers show."""
    for draft in inquiry.drafts if not inquiry.reading.options.decimal else ():
        found = {series: parsed(series.sheet, series.column) for series in draft.series()}
        doubtful = {series: numbers for series, numbers in found.items() if numbers.ambiguous.any()}
        shown = {mark for numbers in doubtful.values() for mark in numbers.shown} or {
            mark for numbers in found.values() for mark in numbers.shown
        }
        if not doubtful or (
            "comma" not in shown and all(each.point_implied for each in doubtful.values())
        ):
            continue
        draft.mapped.decimal = (
            "comma"
            if shown == {"comma"} or (len(shown) != 1 and draft.sheet.separator == ";")
            else "point"
        )
        if len(shown) != 1:
            series, numbers = next(iter(doubtful.items()))
            row = first(numbers.ambiguous)
            inquiry.ask(
                draft,
                "decimal",
                f"{series.sheet.locate(row)}: {ambiguity(series.sheet, series.column, row)}",
            )


def settle_stand_ins(inquiry: Inquiry) -> None:
    """A negative limit is impossible, unless the lane may run backwards."""
    if inquiry.reading.options.unlimited is not None:
        return
    every = inquiry.series(*_LIMITS, "minimum")
    for series in sorted(every, key=lambda series: series.entry.means == "minimum"):
        values = series.values
        means = series.entry.means
        negative = values[(values < 0) & np.isfinite(values)]
        if not len(negative) or (negative != negative[0]).any() or _runs_backwards(series, every):
            continue
        doubt = (
            f"{series.sheet.locate(first(values == negative[0]))}: {means} {negative[0]:g} is "
            f"negative; if it means none, pass --unlimited={negative[0]:g}"
        )
        if means == "minimum" and not re.fullmatch(
            r"-(1|9+)", f"{negative[0]:.0f}" if negative[0] % 1 == 0 else ""
        ):
            continue
        if series.header == "minimum":
            # In the plain tables, which must always open, this lets the lane run backwards.
            inquiry.reading.warnings.append(doubt)
            continue
        inquiry.mapping.settings["unlimited"] = float(negative[0])
        inquiry.ask(None, "unlimited", doubt)
        return


def _runs_backwards(series: Series, every: list[Series]) -> bool:
    if series.entry.means != "capacity":
        return False
    lower = (
        other.values
        for other in every
        if other.sheet is series.sheet and other.entry.means == "minimum"
    )
    is_negative = series.values < 0
    return any((values[is_negative] < series.values[is_negative]).all() for values in lower)
