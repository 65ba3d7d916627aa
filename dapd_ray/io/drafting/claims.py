"""Which column has the best claim to each meaning, and what becomes of the others."""

from collections import defaultdict

from dapd_ray.io.attributes import UNUSED
from dapd_ray.io.drafting import vocabulary
from dapd_ray.io.drafting.draft import Draft, Inquiry
from dapd_ray.io.drafting.vocabulary import ATTRIBUTES, CHOSEN, Claim, all_words

Claims = dict[str, list[int]]


def claim_of(inquiry: Inquiry, header: str, component: str) -> Claim | None:
    if chosen := inquiry.chosen.get(header.casefold()):
        return Claim(chosen, CHOSEN) if chosen in ATTRIBUTES[component] else None
    return vocabulary.meaning(header, component)


def claims_in(inquiry: Inquiry, draft: Draft, component: str) -> Claims:
    """For each meaning, the free columns that say it most plainly."""
    ranked: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    headers = draft.headers
    for column in draft.free():
        if claim := claim_of(inquiry, headers[column], component):
            ranked[claim.means][claim.rank].append(column)
    return {means: ranks[min(ranks)] for means, ranks in ranked.items()}


def grant(inquiry: Inquiry, draft: Draft, claims: Claims, component: str) -> None:
    headers = draft.headers
    for means, columns in claims.items():
        attribute = ATTRIBUTES[component][means]
        free = set(draft.free())
        if not (columns := [column for column in columns if column in free]):
            continue
        draft.put(columns[0], means)
        for column in columns[1:]:
            one = headers[columns[0]]
            other = headers[column]
            adds_up = attribute.kind == "cost" and attribute.default == 0 and one != other
            draft.put(column, means if adds_up else UNUSED)
            is_twin = attribute.kind == "label" and draft.say_the_same(columns[0], column)
            if not (adds_up or is_twin):
                cure = (
                    "rename one"
                    if one == other
                    else f"pass --column '{means}={one}' or '{means}={other}'"
                )
                inquiry.ask(
                    draft,
                    draft.sheet.keys[column],
                    f"{draft.place}: both '{one}' and '{other}' could be the {means}; {cure}",
                )


def leave_the_rest(draft: Draft) -> None:
    """What has no meaning yet is unused. Unless it is a label, it is asked about in the end."""
    has_designs = "fixed_cost" in draft.mapped.attributes
    for column in draft.free():
        is_fixed = has_designs and vocabulary.FIXED.search(all_words(draft.headers[column]))
        draft.put(column, "fixed_cost" if is_fixed and draft.sheet.is_numeric(column) else UNUSED)
