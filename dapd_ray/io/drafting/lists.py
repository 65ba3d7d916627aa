"""Recognises lists of sites and of commodities, also ones that lie on their side."""

from dataclasses import replace

import pyarrow as pa

from dapd_ray.io.attributes import NODE_ATTRIBUTES, UNUSED
from dapd_ray.io.calendar.timeline import MAX_PERIODS
from dapd_ray.io.drafting.claims import Claims, claim_of, claims_in, grant, leave_the_rest
from dapd_ray.io.drafting.draft import Draft, Inquiry, overlap
from dapd_ray.io.drafting.labels import fill_down, join_ids_and_names
from dapd_ray.io.drafting.making import claim_uses
from dapd_ray.io.drafting.switches import claim_switches
from dapd_ray.io.drafting.vocabulary import WEAK
from dapd_ray.io.drafting.wide import claim_wide, said_by_titles
from dapd_ray.io.grids.grid import row_text
from dapd_ray.io.grids.sheet import among, joined, looks_numeric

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
        if not (_on_its_side(inquiry, draft, known) or _of_commodities(inquiry, draft, known)):
            _of_sites(inquiry, draft, known)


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
            inquiry.settled |= {(own, label) for label in labels if means or not names[row]}
        inquiry.drafts.remove(draft)
        return True
    if not labels:
        return False
    draft.mapped.role = "nodes"
    draft.skip_totals(labels, None, inquiry.reading)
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
    own = {means: claims[means] for means in ("volume", "weight", "unit") if means in claims}
    if not own or claims.keys() & {"supply", "demand", "balance", "capacity", "latitude"}:
        return False
    name = (claims.get("commodity") or claims.get("node") or [0])[0]
    if overlap(draft.names(name), known) >= 0.5 or any(name in each for each in own.values()):
        return False
    if "commodity" in claims and any(
        overlap(draft.names(c), known) >= 0.5 for c in claims.get("node", [])
    ):
        return False
    draft.mapped.role = "commodities"
    grant(inquiry, draft, {"commodity": [name]} | own, "nodes")
    leave_the_rest(draft)
    return True


def _of_sites(inquiry: Inquiry, draft: Draft, known: pa.Array) -> None:
    claims = claims_in(inquiry, draft, "nodes")
    if (node := _node_column(inquiry, draft, claims, known)) is None:
        return
    if node not in claims.get("node", []) and draft.sheet.empty(node).sum() > len(draft.sheet) / 2:
        # It only mentions a site here and there.
        return
    draft.mapped.role = "nodes"
    draft.put(node, "node")
    draft.skip_totals([node], known, inquiry.reading)
    fill_down(draft, [node])
    claim_uses(inquiry, draft)
    claim_switches(inquiry, draft, "nodes")
    claim_wide(inquiry, draft, "nodes")
    headers = draft.headers
    claims = claims_in(inquiry, draft, "nodes")
    rest = [c for c in draft.free() if not draft.sheet.is_index(c) or c > node]
    titled = said_by_titles(draft, "nodes")
    if len(rest) == 1 and len(draft.mapped.columns) == 1 and looks_numeric(headers[rest[0]] or "0"):
        claims["balance"] = rest
    elif rest and draft.mapped.header_row == 0:
        claims["balance"] = rest[:1]
        inquiry.ask(
            draft,
            draft.sheet.keys[rest[0]],
            f"{draft.place}: it has no headers. What do its columns mean?",
        )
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
    if "commodity" not in claims:
        claims = {means: own for means, own in claims.items() if means not in ("volume", "weight")}
    grant(inquiry, draft, {m: c for m, c in claims.items() if m not in ("node", "period")}, "nodes")
    draft.refuse_stray_cells()
    leave_the_rest(draft)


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
            and not draft.sheet.is_numeric(0)
            and c not in claims.get("commodity", []) + claims.get("period", [])
        )
    ]
    free = [
        c
        for place, c in enumerate(free)
        if place < 3 or c in named or not draft.sheet.is_numeric(c)
    ]
    if len(named) == 1 and named[0] in free and among(draft.names(named[0])[:50], known).any():
        return named[0]
    shares = {column: overlap(draft.names(column), known) for column in free}
    best = max(
        free,
        key=lambda c: (
            shares[c] > 0 and c in named,
            shares[c] > 0.5,
            not draft.sheet.is_index(c),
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
    texts = [c for c in free if not draft.sheet.is_index(c)]
    return (named or texts or free)[0] if counts and free else None
