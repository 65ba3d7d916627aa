"""Recognises bills of materials, tables of production and of limits, and plans without lanes."""

import re

import pyarrow as pa

from dapd_ray.io.attributes import UNUSED
from dapd_ray.io.guessing import vocabulary
from dapd_ray.io.guessing.claims import Claims, claims_in, grant, leave_the_rest
from dapd_ray.io.guessing.draft import Draft, Inquiry, joined, overlap
from dapd_ray.io.guessing.vocabulary import all_words, words

_SAYS_PRODUCTION = re.compile(r"(production|making|manufacturing)( (options?|lines?|table|rows))?")
# What only a site's own table has.
_OF_SITES = {"supply", "demand", "balance", "holding_cost", "storage", "initial_stock"}
_MOST_RESOURCES = 1000


def find_making(inquiry: Inquiry) -> None:
    """Before the lanes, whose ends these tables' names could pass for."""
    for draft in inquiry.of("unused"):
        if {"commodity", "component", "quantity"} <= claims_in(inquiry, draft, "bom").keys():
            _take(inquiry, draft, "bom")
        elif "resource" in (claims := claims_in(inquiry, draft, "limits")) and (
            claims.keys() & {"maximum", "total"}
        ):
            _take(inquiry, draft, "limits")
    for draft in inquiry.of("unused"):
        if _is_production(inquiry, draft):
            claim_uses(inquiry, draft)
            _take(inquiry, draft, "production")


def claim_uses(inquiry: Inquiry, draft: Draft) -> None:
    """A column that has a resource's name gives its use."""
    resources = _resources(inquiry)
    for column in draft.free() if resources else ():
        header = draft.headers[column]
        if header.casefold() not in inquiry.chosen and (name := resources.get(all_words(header))):
            draft.put(column, "use")
            draft.entry(column).resource = name if name != header else None


def _resources(inquiry: Inquiry) -> dict[str, str]:
    return {
        all_words(name): name
        for draft in inquiry.of("limits")
        for name in draft.names(draft.columns("resource")[0])[:_MOST_RESOURCES].to_pylist()
    }


def _is_production(inquiry: Inquiry, draft: Draft) -> bool:
    """Alone, a site's commodity and cost may be a supply's. So something more must show it."""
    claims = claims_in(inquiry, draft, "production")
    of_lanes = claims_in(inquiry, draft, "lanes")
    is_of_sites = claims_in(inquiry, draft, "nodes").keys() & _OF_SITES - {"supply"}
    if "node" not in claims or {"source", "target"} <= of_lanes.keys() or is_of_sites:
        return False
    if any(vocabulary.meaning(h, "nodes") == ("supply", vocabulary.PLAIN) for h in draft.headers):
        return False
    uses = any(all_words(header) in _resources(inquiry) for header in draft.headers)
    names_recipes = "recipe" in claims and bool(inquiry.of("bom"))
    if any(_SAYS_PRODUCTION.fullmatch(words(title)) for title in draft.titles):
        return bool(inquiry.of("bom") or uses or _is_plain_production(inquiry, draft, claims))
    return "commodity" in claims and (names_recipes or (uses and "target" not in of_lanes))


def _is_plain_production(inquiry: Inquiry, draft: Draft, claims: Claims) -> bool:
    """Whether it has the manual's own headers, and could not mean the same as a table of sites."""
    is_plain = all(draft.headers[columns[0]] == means for means, columns in claims.items())
    says_more = claims.keys() - {"node", "commodity", "period", "cost"}
    if not (is_plain and "cost" in claims):
        return False
    labels = claims.keys() & {"node", "commodity"}
    if says_more or any(
        overlap(draft.names(claims[c][0]), _supplied(inquiry, c)) < 1 for c in labels
    ):
        return True
    inquiry.reading.warnings.append(
        f"{draft.sheet.title} is taken as the cost of the supplies that those sites have. If they "
        "can make more than that, give it a column capacity, which may be empty"
    )
    return False


def _supplied(inquiry: Inquiry, label: str) -> pa.Array:
    """The sites, or the commodities, that have a supply."""
    names = []
    for draft in inquiry.of("unused"):
        claims = claims_in(inquiry, draft, "nodes")
        if label in claims and "supply" in claims:
            has_supply = ~draft.sheet.empty(claims["supply"][0])
            names.append(draft.sheet.coded(claims[label][0]).filter(has_supply).cast(pa.string()))
    return joined(names)


def _take(inquiry: Inquiry, draft: Draft, role: str) -> None:
    draft.mapped.role = role  # type: ignore[assignment]
    draft.refuse_stray_cells()
    grant(inquiry, draft, claims_in(inquiry, draft, role), role)
    for column in draft.free():
        header = draft.headers[column]
        is_fixed = role == "production" and vocabulary.FIXED.search(all_words(header))
        if is_fixed or not header or draft.is_index(column):
            continue
        claim = vocabulary.meaning(header, "nodes")
        if draft.is_numeric(column) or (claim and claim.means in ("node", "period", "commodity")):
            draft.put(column, UNUSED)
            inquiry.ask_openly(
                draft,
                draft.sheet.keys[column],
                f"{draft.place}: a table of {role} has no use for '{header}'. If the plan does "
                f"not depend on it, pass --ignore '{header}'"
                + ". If it is a resource, give it a row among the limits"
                * (role == "production"),
            )
    leave_the_rest(inquiry, draft, "nodes")


def find_lone_site(inquiry: Inquiry) -> None:
    """The only table may be about one site over time, and so need not name it."""
    if len(inquiry.drafts) != 1 or not (drafts := inquiry.of("unused")):
        return
    (draft,) = drafts
    claims = claims_in(inquiry, draft, "nodes")
    if "node" in claims or not {"period", "demand"} <= claims.keys():
        return
    draft.mapped.role = "nodes"
    renamed = {"capacity": "supply", "site_cost": "production_cost"}
    for said, meant in renamed.items():
        if said in claims and meant not in claims:
            claims[meant] = claims.pop(said)
    grant(inquiry, draft, claims, "nodes")
    leave_the_rest(inquiry, draft, "nodes")
    for series in draft.series():
        series.entry.node = draft.sheet.stem or "site"


def needs_no_lanes(inquiry: Inquiry) -> bool:
    """Whether every table is understood, and each site with a demand has goods of its own."""
    if inquiry.of("unused"):
        return False
    having = {
        name
        for series in inquiry.series("supply", "capacity", "initial_stock", "receipts", sites=True)
        for name in series.sites.filter(series.values > 0).unique().to_pylist()
    }
    for draft in inquiry.of("production"):
        having |= {*draft.names(draft.columns("node")[0]).to_pylist()}
    wanting = {
        name
        for series in inquiry.series("demand", sites=True)
        for name in series.sites.filter(series.values > 0).unique().to_pylist()
    }
    return bool(wanting) and wanting <= having
