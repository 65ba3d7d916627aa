"""Recognises matrices: names down the side and along the top, and amounts in any margin."""

import re

import pyarrow as pa

from dapd_ray.io.attributes import UNUSED
from dapd_ray.io.calendar.timeline import are_periods
from dapd_ray.io.drafting import vocabulary
from dapd_ray.io.drafting.claims import claim_of
from dapd_ray.io.drafting.draft import Draft, Inquiry, overlap
from dapd_ray.io.drafting.lanes import names_elsewhere
from dapd_ray.io.drafting.switches import claim_switches, says_open
from dapd_ray.io.drafting.vocabulary import all_words, is_weighty
from dapd_ray.io.drafting.wide import said_by_titles
from dapd_ray.io.grids.flags import spelling
from dapd_ray.io.grids.matrix import CROSSED_OUT, row_keys
from dapd_ray.io.grids.sheet import joined, looks_numeric
from dapd_ray.io.mapping import Column

_OBLIGED = re.compile(r"\b(mandatory|obligatory|compulsory|contracted|at least)\b")
# What a solver's sheet works out from its answer.
_RESULT = re.compile(
    r"\b(shipments?|shipped|flows?|solution|decisions?|allocations?|sent|got|received|delivered|used|totals?|sum|objective|slack|quantit(y|ies))\b"
)
_MOST_ROWS = 50_000


def find_matrices(inquiry: Inquiry) -> None:
    for draft in inquiry.of("unused"):
        if 0 < len(draft.sheet) <= _MOST_ROWS and (label := label_column(draft)) is not None:
            _try(inquiry, draft, label)


def label_column(draft: Draft) -> int | None:
    """The column that names the rows: text if there is any before the numbers."""
    free = draft.free()
    texts = [c for c in free[:4] if not draft.sheet.is_numeric(c) and not _is_crossed_out(draft, c)]
    leading = [
        c
        for c in texts
        if sum(
            draft.sheet.is_numeric(b)
            and bool(draft.headers[b])
            and not draft.sheet.is_index(b)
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
    if claim and claim.means not in (
        "node",
        "kind",
        "commodity",
        "period",
        "volume",
        "weight",
        "unit",
    ):
        is_notation = re.fullmatch(r"[abds][_ (]?[ij]\)?", label)
        if (
            (len(label) > 3 and (bare == label or claim.means != "site_cost"))
            or is_notation
            or claim.rank < 0
        ):
            return claim.means
    return UNUSED if _RESULT.match(all_words(label)) and not re.search(r"\d", label) else None


def _try(inquiry: Inquiry, draft: Draft, label: int) -> None:
    sheet = draft.sheet
    headers = draft.headers
    others = [c for c in draft.free() if c != label]
    elsewhere = names_elsewhere(inquiry, draft)

    def margin(name: str) -> str | None:
        means = _margin(inquiry, name)
        is_plain = means in ("supply", "demand", "capacity")
        return means if means and (is_plain or not overlap([name], elsewhere)) else None

    sides = {c: means for c in others if (means := margin(headers[c]))}
    body = [
        c
        for c in others
        if c not in sides
        and sheet.headers[c]
        and c > label
        and (draft.sheet.is_numeric(c) or _is_crossed_out(draft, c))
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
            f"{draft.place}: these seem to be earnings, or an earlier plan's flows. Its values "
            "mean cost, capacity or minimum, or are unused",
        )
    draft.put(label, "node")
    claim_switches(inquiry, draft, "nodes")
    for column in sorted({*draft.free()} - {*body}):
        is_bare_margin = (
            not headers[column]
            and draft.sheet.is_numeric(column)
            and not draft.sheet.is_index(column)
        )
        if is_bare_margin and sheet.separator and sheet.empty(column).sum() > len(margins):
            draft.refuse_stray_cells()
        is_amounts = (
            draft.sheet.is_numeric(column)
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
    if len(inquiry.drafts) == 1 and bool(draft.mapped.columns.keys() - {sheet.keys[label]}) != bool(
        margins
    ):
        doubt = "which row and column hold the supplies and the demands? Head them so"
        inquiry.ask(draft, "role", f"{draft.place}: {doubt}")
    for key, entry in [*draft.mapped.columns.items(), *draft.mapped.rows.items()]:
        if entry.means == "amount":
            entry.means = "balance"
            inquiry.reading.notes.append(
                f"{sheet.title}: the margin {key} has no header, and is read as amounts"
            )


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
        if vocabulary.INCOME.search(text) or (_RESULT.search(text) and not is_weighty(text)):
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
