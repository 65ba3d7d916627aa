"""Numbers whose header seems plain, until the rest of their table is looked at."""

import re

import numpy as np
import pyarrow as pa

from dapd_ray.io.attributes import UNUSED
from dapd_ray.io.guessing import vocabulary
from dapd_ray.io.guessing.draft import Draft, Inquiry, Series, among
from dapd_ray.io.guessing.vocabulary import MONEY, WEAK, all_words, words

_ORDERS = re.compile(r"\b(orders?|sales)\b")
_QUANTITY = re.compile(r"\b(quantity|qty|units|pieces|pcs|cases|pallets|tons|tonnes|volume)\b")
_IN_MONEY = re.compile(r"[$€£]|\b(usd|eur|gbp|chf)\b", re.IGNORECASE)
_RECURS = re.compile(
    r"\b(per (day|week|month|year|annum)|daily|weekly|monthly|annual|yearly)\b(?!.* per )"
)
_EDITION = re.compile(r"scenario|version|revision|(valid|effective)( from| date)?")
_A_RATE = re.compile(r"\b(per|unit|holding|handling|shortage|penalty|production)\b")
_MOST_PARAMETERS = 50
_MOST_EDITIONS = 12
# No cost for each unit at a site is so many times that of the dearest lane.
_OUT_OF_SCALE = 1000


def doubt_lookalikes(inquiry: Inquiry) -> None:
    for series in inquiry.series("demand", "supply", "site_cost", "balance", sites=True):
        is_a_column = series.draft.mapped.role == "nodes" and series.header == series.key
        if is_a_column and series.header.casefold() not in inquiry.chosen:
            _DOUBTS.get(series.entry.means, lambda *_: None)(inquiry, series)
            _doubt_repeated_orders(inquiry, series)
    for draft in inquiry.of("lanes"):
        _doubt_editions(inquiry, draft)
    for draft in inquiry.of("unused"):
        _doubt_parameters(inquiry, draft)


def _doubt_demand(inquiry: Inquiry, series: Series) -> None:
    """Beside a quantity, `order` is the order's number, and `sales` is money."""
    draft = series.draft
    header = series.header
    if not (_ORDERS.fullmatch(words(header)) or _IN_MONEY.search(header)):
        return
    for column in inquiry.spare(draft):
        other = draft.headers[column]
        is_quantity = _QUANTITY.search(all_words(other)) and not MONEY.search(all_words(other))
        if is_quantity and draft.is_numeric(column):
            series.entry.means = UNUSED
            draft.put(column, "demand")
            inquiry.ask(
                draft,
                draft.sheet.keys[column],
                f"{draft.place}: both '{header}' and '{other}' could be the demand; pass --column "
                f"'demand={other}' or 'demand={header}'",
            )
            _doubt_repeated_orders(inquiry, next(s for s in draft.series() if s.column == column))
            return


def _doubt_supply(inquiry: Inquiry, series: Series) -> None:
    """Beside a plant's capacity, its `production` may be what it makes today."""
    draft = series.draft
    header = series.header
    if (
        vocabulary.meaning(header, "nodes") == ("supply", WEAK)
        and re.search("production|output", words(header))
        and (limits := draft.columns("capacity"))
        and not among(series.sites, inquiry.lane_ends(series.tier)[1]).any()
    ):
        series.entry.means = UNUSED
        other = draft.headers[limits[0]]
        inquiry.ask(
            draft,
            series.key,
            f"{draft.place}: both '{header}' and '{other}' could be the supply; pass --column "
            f"'supply={header}', or --ignore '{header}'",
        )


def _doubt_site_cost(inquiry: Inquiry, series: Series) -> None:
    draft = series.draft
    header = series.header
    text = all_words(header)
    if re.search(r"\b(unit|variable)\b", text) or not np.nan_to_num(series.values).any():
        return
    is_recurring = _RECURS.search(text) and " per " not in _RECURS.sub("", text)
    if is_recurring or (text == "cost" and _dwarfs_the_lanes(inquiry, series)):
        series.entry.means = "fixed_cost"
        inquiry.ask(
            draft,
            series.key,
            f"{draft.place}: '{header}' seems to be a fixed cost. If it is paid for each unit, "
            f"pass --column 'site_cost={header}'; if not, --column 'fixed_cost={header}'",
        )


def _dwarfs_the_lanes(inquiry: Inquiry, series: Series) -> bool:
    lanes = [each.values for each in inquiry.series("cost")]
    dearest = max((np.abs(costs[np.isfinite(costs)]).max(initial=0) for costs in lanes), default=0)
    dearest *= inquiry.reading.options.cost_factor
    return bool(0 < dearest * _OUT_OF_SCALE < series.values[series.values > 0].min(initial=np.inf))


_DOUBTS = {"demand": _doubt_demand, "supply": _doubt_supply, "site_cost": _doubt_site_cost}


def _doubt_repeated_orders(inquiry: Inquiry, series: Series) -> None:
    draft = series.draft
    if series.entry.means not in ("demand", "balance") or draft.mapped.add_up:
        return
    if not any(_ORDERS.search(all_words(text)) for text in (*draft.titles, *draft.headers)):
        return
    labels = draft.columns("node", "period", "commodity")
    if draft.distinct_rows(labels) < len(draft.sheet) and (series.values > 0).all():
        series.entry.means = "demand"
        draft.mapped.add_up = True
        inquiry.ask(draft, "add_up", f"{draft.place}: a site has several rows. Do they add up?")


def _doubt_editions(inquiry: Inquiry, draft: Draft) -> None:
    """Old and new rates for one lane are no parallel lanes."""
    labels = draft.columns("source", "target", "ends", "period", "commodity", "open")
    asked = {(id(question.table), question.key) for question in inquiry.mapping.questions}
    for column in inquiry.spare(draft):
        header = draft.headers[column]
        if (id(draft.mapped), draft.sheet.keys[column]) in asked:
            continue
        if _EDITION.fullmatch(words(header)) and (
            draft.distinct_rows([*labels, column]) > draft.distinct_rows(labels)
        ):
            editions = draft.names(column).to_pylist()
            cells = draft.sheet.text(column)
            newest = max(editions)
            covers_all = among(cells, pa.array([newest])).sum() == draft.distinct_rows(labels)
            if covers_all and len(editions) <= _MOST_EDITIONS:
                draft.put(column, "open")
                draft.entry(column).words = {edition: edition == newest for edition in editions}
            inquiry.ask(
                draft,
                draft.sheet.keys[column],
                f"{draft.place}: a lane has a row for each '{header}'. Which rows hold? Keep "
                f"only those, or if all are lanes side by side, pass --ignore '{header}'",
            )


def _doubt_parameters(inquiry: Inquiry, draft: Draft) -> None:
    """A short list of names and values may hold a rate that is meant for all lanes or sites."""
    sheet = draft.sheet
    options = inquiry.reading.options
    if len(sheet) > _MOST_PARAMETERS or not 2 <= len(sheet.columns) <= 4:
        return
    rows = [sheet.headers, *map(sheet.cells, range(len(sheet)))]
    for name, value, *_ in rows:
        text = all_words(name)
        is_rate = MONEY.search(text) and _A_RATE.search(text)
        if not is_rate or vocabulary.FIXED.search(text) or "total" in text:
            continue
        if not re.fullmatch(r"\d*\.?\d+", value) or not float(value):
            continue
        doubt = f"{draft.place}: '{name}' belongs to no site and no lane"
        otherwise = f"If the plan does not depend on it, pass --ignore '{sheet.title}'"
        if vocabulary.PER_LENGTH.search(text):
            if options.cost_factor != 1 or options.cost_per_km or options.cost_per_mile:
                continue
            if _is_priced_by_length(inquiry):
                inquiry.mapping.settings["cost_factor"] = float(value)
                cure = f"If it multiplies the distances, pass --cost-factor {value}"
                inquiry.ask(None, "cost_factor", f"{doubt}. {cure}. {otherwise}")
                continue
        cure = "Give it a column in the table of those that pay it"
        inquiry.ask_openly(draft, "role", f"{doubt}. {cure}. {otherwise}")


def _is_priced_by_length(inquiry: Inquiry) -> bool:
    texts = [all_words(series.header) for series in inquiry.series("cost")]
    return bool(texts) and all(vocabulary.LENGTH.search(t) and not MONEY.search(t) for t in texts)
