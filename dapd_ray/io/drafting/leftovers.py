"""Nothing is passed over: what no rule has used is a listed label, or a question."""

import re

from dapd_ray.io.attributes import UNUSED, header_key, labels_of
from dapd_ray.io.drafting import vocabulary
from dapd_ray.io.drafting.draft import Draft, Inquiry
from dapd_ray.io.drafting.vocabulary import MONEY, WEAK, all_words

_NO_COST = re.compile(rf"{vocabulary.LENGTH.pattern}|\b(times?|duration|hours|days|weights?)\b")
_NO_SUPPLY = re.compile(r"\b(stock|inventory|on hand|production|output)\b")
_NAMING = {"node", "source", "target", "commodity", "period"}


def ask_about_stand_ins(inquiry: Inquiry) -> None:
    """A distance, a time or a weight is no cost, and a stock no supply, unless the user says so."""
    has_rate = inquiry.reading.options.cost_factor != 1
    for series in inquiry.series("cost", "supply"):
        header = series.header
        text = all_words(header)
        if header.casefold() in inquiry.chosen:
            continue
        if series.entry.means == "supply":
            if _NO_SUPPLY.search(text) and vocabulary.meaning(header, "nodes") == ("supply", WEAK):
                doubt = f"is '{header}' the supply? If so, pass --column 'supply={header}'"
                inquiry.ask(series.draft, series.key, f"{series.draft.place}: {doubt}")
        elif _NO_COST.search(text) and not (MONEY.search(text) or has_rate):
            inquiry.ask(
                series.draft,
                series.key,
                f"{series.draft.place}: '{header}' is not money. If it stands for the cost, "
                "let it mean cost, with any rate as its factor, or pass --cost-factor",
            )


def ask_about_leftovers(inquiry: Inquiry) -> None:
    asked = {(id(question.table), question.key) for question in inquiry.mapping.questions}
    for draft in inquiry.drafts:
        if draft.mapped.role == UNUSED:
            _ask_about_table(inquiry, draft)
            continue
        for column in inquiry.spare(draft):
            key = draft.sheet.keys[column]
            is_known = (id(draft.mapped), key) in asked or (draft, column) in inquiry.settled
            if not (is_known or _is_label(draft, column)):
                _ask_about_column(inquiry, draft, column)
        for key in (key for key, entry in draft.mapped.rows.items() if entry.means == UNUSED):
            inquiry.ask(draft, key, f"{draft.place}: what does the row '{key}' mean?")


def _ask_about_table(inquiry: Inquiry, draft: Draft) -> None:
    """Whatever role it is given, each of its columns then needs a meaning."""
    listed = ", ".join(repr(header[:30]) for header in draft.headers[:10])
    inquiry.ask(
        draft,
        "role",
        f"{draft.place}: what is this table, with {listed}? If the plan does not depend on it, "
        f"pass --ignore '{draft.sheet.title}'",
    )
    for column in draft.free():
        draft.put(column, UNUSED)
        inquiry.ask(draft, draft.sheet.keys[column], f"{draft.place}: what do its columns mean?")


def _ask_about_column(inquiry: Inquiry, draft: Draft, column: int) -> None:
    header = draft.headers[column] or draft.sheet.keys[column]
    role = draft.mapped.role
    component = role if role in vocabulary.ATTRIBUTES else "lanes" if role == "tariffs" else "nodes"
    near = vocabulary.near_miss(header, component)
    hint = f" If it is the {near}, pass --column '{near}={header}'." * bool(near)
    inquiry.ask(
        draft,
        draft.sheet.keys[column],
        f"{draft.place}: what does the column '{header}' mean?{hint} If the plan does not depend "
        f"on it, pass --ignore '{header}'",
    )


def _is_label(draft: Draft, column: int) -> bool:
    """A listed one, an index, or a second name for what another column names."""
    header = draft.headers[column]
    if header_key(header) in labels_of(draft.mapped.role) or draft.sheet.is_index(column):
        return True
    claims = [vocabulary.meaning(header, component) for component in vocabulary.COMPONENTS]
    meanings = {claim.means for claim in claims if claim} & _NAMING
    meanings |= {"source", "target"} if "node" in meanings else set()
    return any(draft.say_the_same(other, column) for other in draft.columns(*meanings))
