"""Nothing is passed over: what no rule has used is a plain label, or a question.

And no suggested answer drops anything.
"""

import re
from dataclasses import replace

import pyarrow as pa

from dapd_ray.io.attributes import UNUSED
from dapd_ray.io.calendar.moments import Convention
from dapd_ray.io.calendar.timeline import days_of
from dapd_ray.io.grids.flags import YES_OR_NO, spelling
from dapd_ray.io.guessing import vocabulary
from dapd_ray.io.guessing.calendars import period_labels
from dapd_ray.io.guessing.draft import Draft, Inquiry, joined, overlap
from dapd_ray.io.guessing.vocabulary import PLAIN, WEAK, all_words
from dapd_ray.io.mapping import Question

# Dates that only say when a row was written.
_BOOKKEEPING = re.compile(
    r"updat|creat|modif|export|extract|load|record|as of|stamp|found|built|since|review|audit|enter"
)
_LABELS = [(means, rank) for means in ("period", "commodity") for rank in (PLAIN, WEAK)]
_SAMPLE = 200
_MOST_COLUMNS = 60


def ask_about_leftovers(inquiry: Inquiry, has_periods: bool) -> None:
    asked = {(id(question.table), question.key) for question in inquiry.mapping.questions}
    for draft in inquiry.of("lanes", "nodes", "tariffs", "commodities", *vocabulary.OF_MAKING):
        for column in inquiry.spare(draft):
            key = draft.sheet.keys[column]
            if (id(draft.mapped), key) in asked or (draft, column) in inquiry.settled:
                continue
            if holds := _what_it_holds(draft, column, has_periods):
                header = draft.headers[column]
                inquiry.ask_openly(
                    draft,
                    key,
                    f"{draft.place}: the {holds} under '{header}' would not be used. If the plan "
                    f"does not depend on them, pass --ignore '{header}'",
                )
    tables = {id(question.table) for question in inquiry.mapping.questions}
    for draft in inquiry.of("unused"):
        if id(draft.mapped) not in tables and (weighty := _weighty_header(inquiry, draft)):
            inquiry.ask_openly(
                draft,
                "role",
                f"{draft.place}: '{weighty}' belongs to no site and no lane. Move it to the "
                f"table of those that it is about, or pass --ignore '{draft.sheet.title}'",
            )


def _what_it_holds(draft: Draft, column: int, has_periods: bool) -> str | None:
    """Dates or flags that differ from row to row, if they do not merely repeat another column."""
    header = draft.headers[column]
    cells = list(filter(None, draft.names(column)[:_SAMPLE].to_pylist()))
    if not header or not cells or len(draft.names(column)) < 2 or draft.is_index(column):
        return None
    if any(
        draft.distinct_rows([c, column]) == len(draft.names(c)) for c in draft.columns("period")
    ):
        return None
    if not draft.is_numeric(column) or all(len(cell) > 7 for cell in cells):
        is_telling = has_periods or re.search("clos|due|end|until|dead", all_words(header))
        if (
            is_telling
            and not _BOOKKEEPING.search(all_words(header))
            and days_of(cells, Convention())
        ):
            return "dates"
    is_flag = all(spelling(cell) in YES_OR_NO for cell in cells)
    # Numbers that are not used have a warning already.
    return "yes-or-no values" if is_flag and not draft.is_numeric(column) else None


def _weighty_header(inquiry: Inquiry, draft: Draft) -> str | None:
    """That of costs, limits or amounts, in a table about the plan's commodities or periods."""
    columns = range(len(draft.headers))[:_MOST_COLUMNS]
    titled = any(map(vocabulary.is_weighty, draft.titles))
    weighty = [
        draft.headers[c]
        for c in columns
        if (vocabulary.is_weighty(draft.headers[c]) or (titled and c))
        and not vocabulary.NO_COST.search(all_words(draft.headers[c]))
        and not vocabulary.FIXED.search(all_words(draft.headers[c]))
        and not inquiry.is_set_aside(draft.headers[c])
        and draft.is_numeric(c)
    ]
    if not weighty:
        return None
    labels = [
        other.names(c) for other in inquiry.drafts for c in other.columns("commodity", "kind")
    ]
    labels += [pa.array(period_labels(inquiry), pa.string()), *inquiry.lane_ends()]
    labels += [
        other.names(c)
        for other in inquiry.of("lanes", "nodes")
        for c in inquiry.spare(other)[:_MOST_COLUMNS]
        if not other.is_numeric(c)
    ]
    known = joined(labels)
    keys = [
        c
        for c in columns
        if not draft.is_numeric(c) or vocabulary.meaning(draft.headers[c], "nodes") in _LABELS
    ]
    is_about_the_plan = any(overlap(draft.names(c), known) > 0.5 for c in keys)
    says_product = any(
        vocabulary.meaning(draft.headers[c], "nodes") == ("commodity", PLAIN) for c in keys
    )
    return (
        weighty[0] if is_about_the_plan or (says_product and "cost" in weighty[0].lower()) else None
    )


def withhold_answers_that_drop(inquiry: Inquiry) -> None:
    """Whether a cost or a limit may be left out is for the user alone to say."""

    def checked(question: Question) -> Question:
        table = question.table
        if table and table.role == "unused":
            return replace(question, key="role", blank="value")
        if not table or question.blank:
            return question
        entry = (table.columns | table.rows).get(question.key or "")
        means = table.values if question.key == "values" else entry and entry.means
        return replace(question, blank="value") if means in (UNUSED, "fixed_cost") else question

    inquiry.mapping.questions[:] = map(checked, inquiry.mapping.questions)
