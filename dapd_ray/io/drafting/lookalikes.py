"""Numbers whose header seems plain, until the rest of their table is looked at."""

import re

import numpy as np

from dapd_ray.io.drafting.draft import Inquiry, Series
from dapd_ray.io.drafting.vocabulary import all_words

_IN_MONEY = re.compile(r"[$€£]|\b(usd|eur|gbp|chf)\b", re.IGNORECASE)
_RECURS = re.compile(
    r"\b(per (day|week|month|year|annum)|daily|weekly|monthly|annual|yearly)\b(?!.* per )"
)
# No cost for each unit at a site is so many times that of the dearest lane.
_OUT_OF_SCALE = 1000


def doubt_lookalikes(inquiry: Inquiry) -> None:
    for series in inquiry.series("demand", "supply", "site_cost", "balance", sites=True):
        draft = series.draft
        header = series.header
        if draft.mapped.role != "nodes" or header.casefold() in inquiry.chosen:
            continue
        if series.entry.means == "site_cost":
            _doubt_site_cost(inquiry, series)
        elif _IN_MONEY.search(header):
            inquiry.ask(
                draft, series.key, f"{draft.place}: '{header}' is money. What does it mean?"
            )
        elif header == series.key and series.entry.means != "supply":
            _doubt_repeated_orders(inquiry, series)


def _doubt_site_cost(inquiry: Inquiry, series: Series) -> None:
    header = series.header
    text = all_words(header)
    if re.search(r"\b(unit|variable)\b", text) or not np.nan_to_num(series.values).any():
        return
    is_recurring = _RECURS.search(text) and " per " not in _RECURS.sub("", text)
    if is_recurring or (text == "cost" and _dwarfs_the_lanes(inquiry, series)):
        series.entry.means = "fixed_cost"
        inquiry.ask(
            series.draft,
            series.key,
            f"{series.draft.place}: '{header}' seems to be a fixed cost. If it is paid for each "
            f"unit, pass --column 'site_cost={header}'; if not, --column 'fixed_cost={header}'",
        )


def _dwarfs_the_lanes(inquiry: Inquiry, series: Series) -> bool:
    lanes = [each.values for each in inquiry.series("cost")]
    dearest = max((np.abs(costs[np.isfinite(costs)]).max(initial=0) for costs in lanes), default=0)
    dearest *= inquiry.reading.options.cost_factor
    return bool(0 < dearest * _OUT_OF_SCALE < series.values[series.values > 0].min(initial=np.inf))


def _doubt_repeated_orders(inquiry: Inquiry, series: Series) -> None:
    draft = series.draft
    if not any("order" in all_words(text) for text in (*draft.titles, *draft.headers)):
        return
    labels = draft.columns("node", "period", "commodity")
    if draft.sheet.distinct_rows(labels) < len(draft.sheet) and (series.values > 0).all():
        series.entry.means = "demand"
        draft.mapped.add_up = True
        inquiry.suggest(draft, "add_up", f"{draft.place}: a site has several rows. Do they add up?")
