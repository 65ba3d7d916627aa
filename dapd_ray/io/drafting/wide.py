"""Tables with a column for each period, or for each commodity."""

import re
from collections import defaultdict

from dapd_ray.io.calendar.timeline import are_periods, is_period
from dapd_ray.io.drafting import vocabulary
from dapd_ray.io.drafting.draft import Draft, Inquiry
from dapd_ray.io.drafting.vocabulary import COMPONENTS

_BREAK = re.compile(r"[\s_:(\[)\]]+|(?<=[a-z]{3})(?=\d)|(?<=[a-z])[-.](?=\w)")


def said_by_titles(draft: Draft, component: str) -> str | None:
    """What a table's titles, or else its name, call its numbers."""
    for title in draft.titles:
        parts = vocabulary.all_words(title).split()[:12]
        for size in (3, 2, 1):
            for start in range(len(parts) - size + 1):
                phrase = " ".join(parts[start : start + size])
                if len(phrase) > 3 and (means := _numeric_meaning(phrase, component)):
                    return means
    return None


def commodities(inquiry: Inquiry) -> set[str]:
    return {
        name
        for draft in inquiry.drafts
        for column, header in enumerate(draft.headers[:60])
        if vocabulary.meaning(header, "nodes") == ("commodity", vocabulary.PLAIN)
        for name in draft.names(column)[:1000].to_pylist()
    }


def claim_wide(inquiry: Inquiry, draft: Draft, component: str) -> None:
    """A header is a period or a commodity, perhaps with the meaning before or after it."""
    headers, groups = draft.headers, defaultdict(dict)  # type: ignore[var-annotated]
    for column in draft.free():
        if headers[column].casefold() not in inquiry.chosen and (
            draft.sheet.is_numeric(column) or draft.sheet.empty(column).all()
        ):
            means, label = _parted(headers[column], component)
            spanning = draft.spanning(column)
            groups[means or _numeric_meaning(spanning, component)][column] = label
    products = commodities(inquiry) if groups else set()
    for means, labels in groups.items():
        dated = {c: label for c, label in labels.items() if is_period(label)}
        named = {c: label for c, label in labels.items() if label in products}
        about, chosen = ("commodity", named) if named else ("period", dated)
        if len(chosen) < 2 or draft.columns(about) or not (named or are_periods(dated.values())):
            continue
        otherwise = "cost" if component == "lanes" else "balance"
        for column, label in chosen.items():
            draft.put(
                column, means or said_by_titles(draft, component) or otherwise, **{about: label}
            )


def _numeric_meaning(text: str, component: str) -> str | None:
    claim = vocabulary.meaning(text, component) if len(text) > 1 else None
    is_numeric = claim and COMPONENTS[component][claim.means].kind != "label"
    return claim.means if claim and is_numeric else None


def _parted(header: str, component: str) -> tuple[str | None, str]:
    breaks = list(_BREAK.finditer(header[:100]))[:8]
    halves = [(header[: at.start()], header[at.end() :]) for at in reversed(breaks)]
    parts = [
        (one, other.strip(")] "))
        for one, other in [*halves, *(half[::-1] for half in reversed(halves))]
    ]
    for said, label in sorted(parts, key=lambda part: not is_period(part[1])):
        if label and not re.search(r"\d", said) and (means := _numeric_meaning(said, component)):
            return means, label
    return None, header
