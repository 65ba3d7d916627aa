"""How the numbers are written: the decimal mark, and stand-ins for no bound or no lane."""

import re

import numpy as np
import pyarrow.compute as pc

from dapd_ray.io.drafting.draft import Inquiry, Series, first
from dapd_ray.io.drafting.vocabulary import LENGTH, MONEY, all_words
from dapd_ray.io.grids.numbers import ambiguity, parsed, shown_marks
from dapd_ray.io.grids.sheet import mask

_LIMITS = ("capacity", "throughput", "storage")


def settle_decimals(inquiry: Inquiry) -> None:
    """1.234 is read as the table's other numbers show."""
    for draft in inquiry.drafts if not inquiry.reading.options.decimal else ():
        found = {series: parsed(series.sheet, series.column) for series in draft.series()}
        if (shown := shown_marks([*found.values()])) is None:
            continue
        draft.mapped.decimal = "comma" if shown == {"comma"} else "point"
        if len(shown) != 1:
            series = next(series for series in found if found[series].ambiguous.any())
            row = first(found[series].ambiguous)
            doubt = ambiguity(series.sheet, series.column, row)
            inquiry.ask(draft, "decimal", f"{series.sheet.locate(row)}: {doubt}")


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
        inquiry.suggest(None, "unlimited", doubt)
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


def settle_missing_lanes(inquiry: Inquiry) -> None:
    """A table with a cell for every pair of sites needs some value for there being no lane."""
    for series in inquiry.series("cost", "km", "miles"):
        if series.draft.mapped.role != "tariffs" and not series.entry.period:
            _doubt_negatives(inquiry, series)
        if series.is_body:
            _doubt_zeros(inquiry, series)


def _doubt_negatives(inquiry: Inquiry, series: Series) -> None:
    values = series.values
    negative = np.unique(values[values < 0])
    if len(negative) != 1 or not re.fullmatch(r"-(1|9+)", f"{negative[0]:.15g}"):
        return
    text = all_words(series.header)
    is_length = series.entry.means != "cost" or (LENGTH.search(text) and not MONEY.search(text))
    doubt = (
        f"{series.sheet.locate(first(values < 0))}: does the negative {negative[0]:g} mean that "
        "there is no lane? If it is a true value, write no_lane = []"
    )
    if is_length:
        series.draft.mapped.no_lane = (float(negative[0]),)
        inquiry.suggest(series.draft, "no_lane", doubt)
    elif series.is_body or (negative[0] < -9 and series.header != "cost"):
        inquiry.ask(series.draft, "no_lane", doubt)


def _doubt_zeros(inquiry: Inquiry, series: Series) -> None:
    """A site's way to itself is free, and so is a dummy's whole row or column."""
    down, across = (series.sheet.coded(side) for side in (0, 1))
    is_apart = mask(pc.not_equal(down.dictionary_decode(), across.dictionary_decode()))
    is_zero = (series.values == 0) & is_apart
    is_square = not is_apart.all()
    for side in () if is_square else (down, across):
        lines = side.indices.to_numpy()
        is_zero &= (np.bincount(lines, series.values != 0) > 0)[lines]
    if not is_zero.any() or not np.nan_to_num(series.values).any():
        return
    place = series.sheet.locate(first(is_zero))
    has_blanks = np.isnan(series.values[is_apart]).any() or np.isinf(series.values).any()
    if has_blanks:
        inquiry.reading.warnings.append(f"{place}: a cost of zero is taken as a lane that is free")
    else:
        inquiry.ask(
            series.draft,
            "no_lane",
            f"{place}: is a zero a lane that is free, or no lane? Write no_lane = [] or [0]",
        )
