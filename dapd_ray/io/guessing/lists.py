"""Recognises lists of sites and of commodities, also ones that lie on their side."""

import re
from dataclasses import replace

import pyarrow as pa

from dapd_ray.io.attributes import NODE_ATTRIBUTES, UNUSED
from dapd_ray.io.calendar.timeline import MAX_PERIODS
from dapd_ray.io.grids.grid import row_text
from dapd_ray.io.grids.sheet import looks_numeric
from dapd_ray.io.guessing import vocabulary
from dapd_ray.io.guessing.claims import Claims, claim_of, claims_in, grant, leave_the_rest
from dapd_ray.io.guessing.draft import Draft, Inquiry, among, joined, overlap
from dapd_ray.io.guessing.labels import fill_down, join_ids_and_names
from dapd_ray.io.guessing.switches import claim_switches
from dapd_ray.io.guessing.totals import skip_totals
from dapd_ray.io.guessing.vocabulary import WEAK
from dapd_ray.io.guessing.wide import claim_wide, said_by_titles

_MOST_ATTRIBUTES = 12


def find_lists(inquiry: Inquiry) -> None:
    makers = [draft.names(draft.columns("node")[0]) for draft in inquiry.of("production")]
    known = joined([*inquiry.lane_ends(), *makers])
    join_ids_and_names(inquiry, known)
    for draft in inquiry.of("unused"):
        headers = draft.sheet.headers
        is_sideways = len(draft.sheet) == 1 and overlap(headers, known) == 1 > overlap(
            draft.names(0), known
        )
        if (
            headers[1:]
            and not is_sideways
            and not draft.grid.typed
            and all(map(looks_numeric, headers[1:]))
            and overlap(headers[:1], known)
            and (len(headers) == 2 or overlap(headers[1:], known) < 1)
        ):
            draft.mapped.header_row = 0
        if not (
            _on_its_side(inquiry, draft, known)
            or _of_commodities(inquiry, draft, known)
            or _of_sites(inquiry, draft, known)
        ):
            _leave(inquiry, draft)


def _on_its_side(inquiry: Inquiry, draft: Draft, known: pa.Array) -> bool:
    """Sites along the top. The rows are periods, commodities or attributes."""
    headers = draft.headers
    free = draft.free()
    sheet = draft.sheet
    if len(sheet) > MAX_PERIODS:
        return False
    is_site = among(pa.array(headers, pa.string()), known)
    sites = [c for c in free if is_site[c]]
    labels = [c for c in free if not is_site[c]]
    if not sites or not len(sheet) or len(labels) > 1:
        return False
    first = (claim_of(inquiry, headers[labels[0]], "nodes") or [""])[0] if labels else ""
    if labels and first != "period" and overlap(draft.names(labels[0]), known) > 0.5:
        return False
    names = sheet.text(labels[0]).to_pylist() if labels else [""] * len(sheet)
    claims = [claim_of(inquiry, name, "nodes") for name in names[: _MOST_ATTRIBUTES + 1]]
    said = [
        claim.means if claim and NODE_ATTRIBUTES[claim.means].kind != "label" else None
        for claim in claims
    ]
    otherwise = said_by_titles(draft, "nodes") or "balance"
    if len(sheet) == 1 or (all(said) and len(sheet) <= _MOST_ATTRIBUTES):
        texts = [row_text(sheet.cells(row)) for row in range(len(sheet))]
        for row, means in enumerate(said):
            mapped = replace(
                draft.mapped,
                role="nodes",
                columns={},
                skip=(*draft.mapped.skip, *texts[:row], *texts[row + 1 :]),
            )
            inquiry.drafts.insert(
                inquiry.drafts.index(draft),
                own := replace(
                    draft, mapped=mapped, heading=names[row] if means else draft.heading
                ),
            )
            _put_sites(own, sites, means or otherwise, labels, UNUSED)
        inquiry.drafts.remove(draft)
        return True
    if not labels:
        return False
    draft.mapped.role = "nodes"
    skip_totals(inquiry, draft, labels)
    _put_sites(draft, sites, otherwise, labels, "commodity" if first == "commodity" else "period")
    return True


def _put_sites(
    draft: Draft, sites: list[int], means: str, labels: list[int], label_means: str
) -> None:
    for column in labels:
        draft.put(column, label_means)
    for column in sites:
        draft.put(column, means, node=draft.headers[column])


def _of_commodities(inquiry: Inquiry, draft: Draft, known: pa.Array) -> bool:
    claims = claims_in(inquiry, draft, "nodes")
    if "volume" not in claims or claims.keys() & {"supply", "demand", "balance", "latitude"}:
        return False
    name = (claims.get("commodity") or claims.get("node") or [0])[0]
    if overlap(draft.names(name), known) >= 0.5 or name in claims["volume"]:
        return False
    if "commodity" in claims and any(
        overlap(draft.names(c), known) >= 0.5 for c in claims.get("node", [])
    ):
        return False
    draft.mapped.role = "commodities"
    grant(inquiry, draft, {"commodity": [name], "volume": claims["volume"]}, "nodes")
    leave_the_rest(inquiry, draft, "nodes")
    return True


def _of_sites(inquiry: Inquiry, draft: Draft, known: pa.Array) -> bool:
    claims = claims_in(inquiry, draft, "nodes")
    if (node := _node_column(inquiry, draft, claims, known)) is None:
        return False
    if node not in claims.get("node", []) and draft.sheet.empty(node).sum() > len(draft.sheet) / 2:
        # It only mentions a site here and there.
        return False
    draft.mapped.role = "nodes"
    draft.put(node, "node")
    skip_totals(inquiry, draft, [node], known)
    fill_down(draft, [node])
    claim_switches(inquiry, draft, "nodes")
    claim_wide(inquiry, draft, "nodes")
    headers = draft.headers
    claims = claims_in(inquiry, draft, "nodes")
    rest = [c for c in draft.free() if not draft.is_index(c) or c > node]
    titled = said_by_titles(draft, "nodes")
    if len(rest) == 1 and len(draft.mapped.columns) == 1 and looks_numeric(headers[rest[0]] or "0"):
        claims["balance"] = rest
    elif rest and draft.mapped.header_row == 0:
        claims["balance"] = rest[:1]
        inquiry.ask_openly(
            draft,
            draft.sheet.keys[rest[0]],
            f"{draft.place}: it has no headers. What do its columns mean?",
        )
    for column in rest:
        said = vocabulary.all_words(headers[column])
        if (
            "unit" in said.split()
            and "cost" in said.split()
            and not claim_of(inquiry, headers[column], "nodes")
            and not vocabulary.PER_LENGTH.search(said)
            and not vocabulary.FIXED.search(said)
            and not re.search("stor|hold|invent|short|lost|unmet|late|back", said)
        ):
            claims.setdefault("site_cost", []).append(column)
    if "balance" in claims and _is_vague(inquiry, headers[claims["balance"][0]]):
        if claims.keys() & {"supply", "demand", "capacity"}:
            del claims["balance"]
        elif titled not in (None, "supply", "demand", "volume") and "kind" not in claims:
            claims[titled] = claims.pop("balance")
    if "site_cost" in claims and titled in (
        "holding_cost",
        "backorder_cost",
        "shortage_penalty",
        "handling_cost",
    ):
        claims.setdefault(titled, claims.pop("site_cost"))
    if "fixed" in " ".join(draft.titles).lower() and len(rest) == 1:
        claims = {"fixed_cost": rest}
    if "commodity" not in claims and "volume" in claims:
        volume = claims.pop("volume")
        if not claims.keys() & {"supply", "demand", "capacity"}:
            claims.setdefault("balance", volume)
    grant(inquiry, draft, {m: c for m, c in claims.items() if m not in ("node", "period")}, "nodes")
    draft.refuse_stray_cells()
    unknown = [
        c
        for c in draft.free()
        if headers[c]
        and draft.is_numeric(c)
        and not vocabulary.meaning(headers[c], "nodes")
        and not draft.is_index(c)
    ]
    asked = len(inquiry.mapping.questions)
    leave_the_rest(inquiry, draft, "nodes")
    if (
        unknown
        and asked == len(inquiry.mapping.questions)
        and not any(draft.series())
        and not draft.columns("fixed_cost")
    ):
        draft.put(unknown[0], "balance")
        header = headers[unknown[0]]
        inquiry.ask_openly(
            draft,
            draft.sheet.keys[unknown[0]],
            f"{draft.place}: it lists nodes, but no column is known as a supply or a demand. Pass "
            f"--column 'demand={header}' or 'supply={header}', or --ignore '{draft.sheet.title}'",
        )
    return True


def _is_vague(inquiry: Inquiry, header: str) -> bool:
    return (claim_of(inquiry, header, "nodes") or ("", WEAK))[1] == WEAK


def _node_column(inquiry: Inquiry, draft: Draft, claims: Claims, known: pa.Array) -> int | None:
    """The column that names most of the lanes' nodes. A header that says so breaks a tie."""
    taken = {c for means, columns in claims.items() if means != "node" for c in columns}
    named = claims.get("node", [])
    # A title may stand in the corner, above the names.
    free = [
        c
        for c in draft.free()[:30]
        if c not in taken
        or (
            c == 0
            and not named
            and not draft.is_numeric(0)
            and c not in claims.get("commodity", []) + claims.get("period", [])
        )
    ]
    free = [c for place, c in enumerate(free) if place < 3 or c in named or not draft.is_numeric(c)]
    if len(named) == 1 and named[0] in free and among(draft.names(named[0])[:50], known).any():
        return named[0]
    shares = {column: overlap(draft.names(column), known) for column in free}
    best = max(
        free,
        key=lambda c: (
            shares[c] > 0 and c in named,
            shares[c] > 0.5,
            not draft.is_index(c),
            shares[c],
        ),
        default=None,
    )
    if best is not None and shares[best] > 0:
        return best
    # A table of demands whose names all miss the lanes still counts: its retailers are cut off.
    counts = claims.keys() & {"supply", "demand", "min_inflow", "receipts"} or (
        inquiry.reading.options.connect and (named or "latitude" in claims)
    )
    texts = [c for c in free if not draft.is_index(c)]
    return (named or texts or free)[0] if counts and free else None


def _leave(inquiry: Inquiry, draft: Draft) -> None:
    sheet = draft.sheet
    is_adrift = draft.mapped.cells and len(sheet) > 1 and all(map(draft.is_numeric, draft.free()))
    if is_adrift and (header := next(filter(vocabulary.is_weighty, draft.headers), None)):
        inquiry.ask(
            draft,
            "role",
            f"{draft.place}: whose numbers are those under '{header}'? If they belong to the "
            "table beside them, close the gap",
        )
    draft.mapped.columns.clear()
    is_prose = sheet.title.lower().endswith(".txt") or (
        draft.mapped.cells and not any(map(draft.is_numeric, range(len(sheet.columns))))
    )
    tell = inquiry.reading.notes if is_prose else inquiry.reading.warnings
    tell.append(f"{sheet.title}{draft.corner} names no node that a lane has, and was not used")
