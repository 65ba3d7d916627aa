"""Recognises matrices: names down the side and along the top, and amounts in any margin."""

import re

import numpy as np
import pyarrow as pa

from dapd_ray.io.attributes import UNUSED
from dapd_ray.io.calendar.timeline import are_periods
from dapd_ray.io.grids.flags import spelling
from dapd_ray.io.grids.matrix import CROSSED_OUT, row_keys
from dapd_ray.io.grids.numbers import parsed
from dapd_ray.io.grids.sheet import looks_numeric
from dapd_ray.io.guessing import vocabulary
from dapd_ray.io.guessing.claims import claim_of
from dapd_ray.io.guessing.draft import Draft, Inquiry, joined, overlap
from dapd_ray.io.guessing.lanes import names_elsewhere
from dapd_ray.io.guessing.switches import claim_switches, says_open
from dapd_ray.io.guessing.totals import is_only_a_result
from dapd_ray.io.guessing.vocabulary import all_words
from dapd_ray.io.guessing.wide import said_by_titles
from dapd_ray.io.mapping import Column
from dapd_ray.support.errors import InputError

_OBLIGED = re.compile(r"\b(mandatory|obligatory|compulsory|contracted|at least)\b")
# What a solver's sheet works out from its answer.
_RESULT = re.compile(
    r"\b(shipments?|shipped|flows?|solution|decisions?|allocations?|sent|got|received|delivered|used|totals?|sum|objective|slack|plan|quantit(y|ies))\b"
)
_MOST_ROWS = 50_000
_ROWS_SUMMED = 200


def find_matrices(inquiry: Inquiry) -> None:
    for draft in inquiry.of("unused"):
        if 0 < len(draft.sheet) <= _MOST_ROWS and (label := label_column(draft)) is not None:
            _try(inquiry, draft, label)
    _drop_answers(inquiry)
    _drop_repeated_margins(inquiry)


def label_column(draft: Draft) -> int | None:
    """The column that names the rows: text if there is any before the numbers."""
    free = draft.free()
    texts = [c for c in free[:4] if not draft.is_numeric(c) and not _is_crossed_out(draft, c)]
    leading = [
        c
        for c in texts
        if sum(
            draft.is_numeric(b)
            and bool(draft.headers[b])
            and not draft.is_index(b)
            and not _margin(None, draft.headers[b])
            for b in free
            if b < c
        )
        == 0
    ]
    if leading:
        return max(leading, key=lambda column: len(draft.names(column)))
    return next(
        (
            c
            for c in free
            if not _margin(None, draft.headers[c]) or (c == 0 and draft.headers[1:2] != [""])
        ),
        None,
    )


def _is_crossed_out(draft: Draft, column: int) -> bool:
    cells = draft.sheet.text(column)[:200].to_pylist()
    return all(
        cell.lower() in (*CROSSED_OUT, "", "-", "–", "inf", "n/a", "na") or looks_numeric(cell)
        for cell in cells
    )


def _margin(inquiry: Inquiry | None, label: str) -> str | None:
    """The meaning of a row or a column that is no site."""
    bare = re.sub(r"(?i)^total\W+(?=\w)", "", label)
    claim = claim_of(inquiry, bare, "nodes") if inquiry else vocabulary.meaning(bare, "nodes")
    if vocabulary.FIXED.search(all_words(label)):
        return "fixed_cost"
    if claim and claim.means not in ("node", "kind", "commodity", "period", "volume"):
        is_notation = re.fullmatch(r"[abds][_ (]?[ij]\)?", label)
        if (
            (len(label) > 3 and (bare == label or claim.means != "site_cost"))
            or is_notation
            or claim.rank < 0
        ):
            return claim.means
    return UNUSED if _RESULT.match(all_words(label)) and not re.search(r"\d", label) else None


def _sums_up(draft: Draft, label: int, name: str) -> bool:
    """Whether the row or the column of this name could be worked out, and is no site's costs."""
    sheet = draft.sheet
    rows = [sheet.cells(row) for row in range(min(len(sheet), _ROWS_SUMMED))]
    headers = draft.headers
    if name not in headers:
        rows = [list(column) for column in zip(*map(sheet.cells, range(len(sheet))), strict=True)]
        headers = sheet.text(label).to_pylist()
    own = headers.index(name)
    sites = [c for c, header in enumerate(headers) if c != own and not _margin(None, header)]
    numbers = [
        (_plain_number(cells[own]), sum(_plain_number(cells[c]) for c in sites)) for cells in rows
    ]
    return all(not value or np.isclose(value, total) for value, total in numbers)


def _plain_number(cell: str) -> float:
    return float(cell) if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", cell) else 0.0


def _try(inquiry: Inquiry, draft: Draft, label: int) -> None:
    sheet = draft.sheet
    headers = draft.headers
    others = [c for c in draft.free() if c != label]
    elsewhere = names_elsewhere(inquiry, draft)

    def margin(name: str) -> str | None:
        means = _margin(inquiry, name)
        if means == UNUSED and not is_only_a_result(name) and not _sums_up(draft, label, name):
            return None
        is_plain = means in ("supply", "demand", "capacity", UNUSED)
        return means if means and (is_plain or not overlap([name], elsewhere)) else None

    sides = {c: means for c in others if (means := margin(headers[c]))}
    body = [
        c
        for c in others
        if c not in sides
        and sheet.headers[c]
        and c > label
        and (draft.is_numeric(c) or _is_crossed_out(draft, c))
    ]
    if not body or (claim_of(inquiry, headers[label], "nodes") or [""])[0] == "period":
        return
    labels = sheet.text(label).to_pylist()
    keys = row_keys(sheet, label)
    edge = {*range(min(3, len(keys))), *range(max(len(keys) - 6, 0), len(keys))}
    margins = {
        row: means
        for row in sorted(edge)
        if (means := margin(labels[row]) if labels[row] else "amount")
    }
    doubt = _unnamed_margin(inquiry, draft, body, sides, margins, labels)
    sites = [name for row, name in enumerate(labels) if row not in margins]
    names = [headers[c] for c in body]
    if not sites or not _has_sites_on_top(
        inquiry, draft, names, sites, {*margins.values()} - {UNUSED}, {*sides.values()}
    ):
        return
    draft.mapped.role = "matrix"
    draft.mapped.sources = "rows"
    draft.mapped.values = _values(draft, headers[label], body)
    if draft.mapped.values == UNUSED:
        inquiry.ask(
            draft,
            "values",
            f"{draft.place}: these seem to be earnings, and a plan makes its cost least. Give each "
            "lane its cost instead; if they are costs, let the values mean cost",
        )
    draft.put(label, "node")
    claim_switches(inquiry, draft, "nodes")
    for column in sorted({*draft.free()} - {*body}):
        is_bare_margin = (
            not headers[column] and draft.is_numeric(column) and not draft.is_index(column)
        )
        if is_bare_margin and sheet.separator and sheet.empty(column).sum() > len(margins):
            draft.refuse_stray_cells()
        is_amounts = (
            draft.is_numeric(column)
            or _is_crossed_out(draft, column)
            or sides.get(column) in ("supply", "capacity")
        )
        draft.put(
            column,
            sides[column]
            if column in sides and is_amounts
            else "amount"
            if is_bare_margin
            else UNUSED,
        )
    for row, means in margins.items():
        has_numbers = any(looks_numeric(sheet.cells(row)[c]) for c in body)
        draft.mapped.rows[keys[row]] = Column(means=means if has_numbers or labels[row] else UNUSED)
    for key, entry in [*draft.mapped.columns.items(), *draft.mapped.rows.items()]:
        if entry.means == "amount" and key in doubt:
            entry.means = "balance"
            inquiry.ask(
                draft,
                key,
                f"{draft.place}: does '{key}' hold the supplies or the demands? If so, name it so",
            )
        elif entry.means == "amount":
            entry.means = "balance"
            inquiry.reading.notes.append(
                f"{sheet.title}: the margin {key} has no header, and is read as amounts"
            )


def _unnamed_margin(
    inquiry: Inquiry,
    draft: Draft,
    body: list[int],
    sides: dict[int, str],
    margins: dict[int, str],
    labels: list[str],
) -> list[str]:
    """Marks as amounts, and returns, the margins that only their place gives away."""
    sheet = draft.sheet
    headers = draft.headers
    found: list[str] = []
    if len(inquiry.drafts) > 1:
        return []
    if {*sides.values()} == {*margins.values()} == {UNUSED}:
        found = [headers[column := max(sides)], labels[row := max(margins)]]
        sides[column] = margins[row] = "amount"
    elif len(body) > 1 and bool(sides) != bool(margins):
        # Where two margins meet, the cell is empty.
        if margins and not sheet.cells(max(margins))[body[-1]] and margins[max(margins)] != UNUSED:
            found = [headers[body[-1]]]
            sides[body.pop()] = "amount"
        elif (
            sides
            and len(labels) > 2
            and not sheet.cells(len(labels) - 1)[max(sides)]
            and sides[max(sides)] in ("supply", "demand", "capacity")
        ):
            found = labels[-1:]
            margins[len(labels) - 1] = "amount"
    return found


def _has_sites_on_top(
    inquiry: Inquiry,
    draft: Draft,
    names: list[str],
    sites: list[str],
    margins: set[str],
    sides: set[str],
) -> bool:
    elsewhere = names_elsewhere(inquiry, draft)
    tops = [
        pa.array(other.headers, pa.string())
        for other in inquiry.drafts
        if other is not draft and other.mapped.role != "lanes" and len(other.sheet) <= _MOST_ROWS
    ]
    unknown = [name for name in names if not vocabulary.meaning(name, "nodes") or len(name) == 1]
    is_dated = len(names) > 1 and are_periods(names)
    if is_dated and said_by_titles(draft, "nodes") not in (
        None,
        "site_cost",
        "capacity",
        "balance",
    ):
        return False
    on_top = overlap(names, joined([elsewhere, pa.array(sites, pa.string())]))
    down_the_side = overlap(sites, joined([elsewhere, *tops, pa.array(names, pa.string())])) > 0
    if on_top > 0.5 and (
        len(names) > 1 or (unknown and (not looks_numeric(names[0]) or bool(margins)))
    ):
        # Otherwise the rows are periods or attributes, and it is a list on its side.
        return (
            bool(margins or sides)
            or down_the_side
            or (len(sites) > 1 and not are_periods(sites) and not inquiry.of("lanes"))
        )
    is_list = {name.lower() for name in names} <= {"x", "y", "b"} and not margins
    if is_list or len(unknown) <= len(names) / 2:
        return False
    if margins and (sides or len(names) > 1) and not inquiry.of("lanes"):
        return True
    # Demands may be listed along the top of another table, and warehouses in another matrix.
    return (
        len(names) > 1
        and down_the_side
        and overlap(names, joined(tops)) > 0.5
        and not inquiry.of("lanes")
        and not (is_dated and said_by_titles(draft, "lanes") != "cost" and _has_one_axis(names))
    )


def _has_one_axis(names: list[str]) -> bool:
    """Whether these can only be periods, and not sites such as W1 and W2."""
    return not all(re.fullmatch(r"[A-Za-z]?[_ ]?\d{1,3}", name) for name in names)


def _values(draft: Draft, corner: str, body: list[int]) -> str:
    def holds_flags(column: int) -> bool:
        return {spelling(cell) for cell in draft.names(column).to_pylist()} <= {"0", "1"}

    for text in map(all_words, (draft.heading, corner, draft.sheet.stem)):
        if vocabulary.FIXED.search(text):
            return "fixed_cost"
        if vocabulary.MONEY.search(text):
            return "cost"
        if vocabulary.INCOME.search(text):
            return UNUSED
        if re.search(r"\b(lead|transit)", text):
            return "lead_time"
        if vocabulary.LEAST.search(text) or _OBLIGED.search(text):
            return "minimum"
        if vocabulary.MOST.search(text) or "capacit" in text:
            return "capacity"
        if says_open(text) and all(map(holds_flags, body)):
            return "open"
    return "cost"


def _drop_answers(inquiry: Inquiry) -> None:
    """A solver's sheet has its answer, or room for it, in the same shape as its costs."""

    def is_answer(draft: Draft) -> bool:
        text = all_words(draft.titles[0])
        if draft.mapped.values == "minimum":
            return False
        if _RESULT.search(text) and not vocabulary.is_weighty(text):
            return True
        return draft.mapped.values == "cost" and not total(draft)

    def total(draft: Draft) -> float:
        return float(np.abs(np.nan_to_num(parsed(draft.matrix().cells, 2).values)).sum())

    def shape(draft: Draft) -> tuple[object, ...]:
        return draft.mapped.values, *(
            {*draft.matrix().cells.coded(c).dictionary.to_pylist()} for c in (0, 1)
        )

    matrices = inquiry.of("matrix")
    answers = [draft for draft in matrices if is_answer(draft)] if matrices[1:] else []
    for draft in answers:
        if any(shape(draft) == shape(other) for other in matrices if other not in answers):
            if total(draft) and not is_only_a_result(draft.titles[0]):
                inquiry.ask_openly(
                    draft,
                    "values",
                    f"{draft.place}: are these an earlier plan's flows, or does the plan have to "
                    "keep to them? Its values mean unused, minimum or capacity",
                )
            draft.mapped.values = UNUSED
            for entry in [*draft.mapped.columns.values(), *draft.mapped.rows.values()]:
                entry.means = UNUSED if entry.means == "balance" else entry.means


def _drop_repeated_margins(inquiry: Inquiry) -> None:
    """A solver's sheet repeats the amounts beside its answer."""
    matrices = inquiry.of("matrix")
    said: list[tuple[list[str], list[float]]] = []
    for draft in sorted(matrices, key=lambda draft: draft.mapped.values != "cost"):
        own = []
        for series in [series for series in draft.series() if series.is_about_sites]:
            own.append((series.sites.to_pylist(), np.nan_to_num(series.values).tolist()))
            if own[-1] in said:
                series.entry.means = UNUSED
        said += own


def refuse_headless(inquiry: Inquiry) -> None:
    """A list of lanes without its header row has names down the side and numbers too."""
    for draft in inquiry.of("unused"):
        if len(draft.headers) > 2 and looks_numeric(draft.headers[2]) and not draft.is_numeric(1):
            raise InputError(f"{draft.place}: this needs a header row such as source, target, cost")
