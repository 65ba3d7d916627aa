"""Recognises lists of lanes, and their two ends."""

import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.drafting import vocabulary
from dapd_ray.io.drafting.claims import Claims, claim_of, claims_in, grant, leave_the_rest
from dapd_ray.io.drafting.costs import claim_costs
from dapd_ray.io.drafting.draft import Draft, Inquiry, overlap
from dapd_ray.io.drafting.labels import fill_down
from dapd_ray.io.drafting.making import claim_uses
from dapd_ray.io.drafting.switches import claim_switches
from dapd_ray.io.drafting.vocabulary import WEAK, words
from dapd_ray.io.drafting.wide import claim_wide, said_by_titles
from dapd_ray.io.grids.matrix import PAIR
from dapd_ray.io.grids.sheet import joined, looks_numeric

_ENDS = ("source", "target")
_AMOUNTS = {"supply", "demand", "capacity", "balance"}
_LETTERS = (["i", "j"], ["u", "v"])


def find_lanes(inquiry: Inquiry) -> None:
    for by_content in (False, True):
        for draft in inquiry.of("unused"):
            claims = claims_in(inquiry, draft, "lanes")
            ends = (
                _ends_by_content(inquiry, draft, claims)
                if by_content
                else _ends_by_header(inquiry, draft, claims)
            )
            if ends:
                _take(draft, ends, "above" in claims)


def describe_lanes(inquiry: Inquiry, draft: Draft) -> None:
    draft.skip_totals(draft.columns(*_ENDS, "ends"), None, inquiry.reading)
    fill_down(draft, draft.columns(*_ENDS))
    draft.refuse_stray_cells()
    claim_uses(inquiry, draft)
    claim_switches(inquiry, draft, "lanes")
    claim_wide(inquiry, draft, "lanes")
    for column in draft.free():
        if (
            _is_vague(draft.headers[column])
            and (titled := said_by_titles(draft, "lanes"))
            and titled not in claims_in(inquiry, draft, "lanes")
            and not draft.columns(titled)
        ):
            draft.put(column, titled)
    claim_costs(inquiry, draft)
    claims = claims_in(inquiry, draft, "lanes")
    grant(
        inquiry,
        draft,
        {m: c for m, c in claims.items() if m not in (*_ENDS, "ends", "cost", "period")},
        "lanes",
    )
    leave_the_rest(draft)


def names_elsewhere(inquiry: Inquiry, draft: Draft, with_amounts: bool = False) -> pa.Array:
    """What other tables may be using as names of sites, also along the top or without headers."""
    names = []
    for other in inquiry.drafts:
        if other is draft or other.mapped.role in ("bom", "limits"):
            continue
        if other.mapped.role in ("lanes", "tariffs"):
            names += [] if with_amounts else [end.dictionary for end in other.ends()]
            continue
        claims = claims_in(inquiry, other, "nodes")
        texts = [
            c
            for c in other.free()[:8]
            if not other.sheet.is_numeric(c) and c not in claims.get("commodity", [])
        ]
        if claims.keys() & _AMOUNTS or not with_amounts or len(other.sheet.columns) == 2:
            labels = {*other.columns("node"), *claims.get("node", [])} or {*other.free()[:1]}
            # A region or a type is no site.
            labels |= {*texts[: 1 if with_amounts else None]}
            names += [other.names(column) for column in labels]
        if len(other.sheet) == 1:
            names.append(
                pa.array(
                    [h for h in other.headers if len(h) < 2 or not vocabulary.meaning(h, "nodes")],
                    pa.string(),
                )
            )
        elif len(other.headers) == 2 and looks_numeric(other.headers[1]):
            names.append(pa.array(other.headers[:1]))
    return joined(names)


def _take(draft: Draft, ends: list[int], has_breaks: bool) -> None:
    draft.mapped.role = "tariffs" if has_breaks else "lanes"
    for column, means in zip(ends, _ENDS if ends[1:] else ["ends"], strict=True):
        draft.put(column, means)


def _is_vague(header: str) -> bool:
    return words(header) in ("value", "val", "amount", "0")


def _has_values(draft: Draft, claims: Claims) -> bool:
    if any(map(_is_vague, draft.headers[:60])) and said_by_titles(draft, "lanes") in (
        "cost",
        "capacity",
    ):
        return True
    return "cost" in claims or any(
        vocabulary.MONEY.search(vocabulary.all_words(h)) for h in draft.headers[:60]
    )


def _ends_by_header(inquiry: Inquiry, draft: Draft, claims: Claims) -> list[int]:
    headers = draft.headers
    free = [c for c in draft.free() if not draft.sheet.is_index(c)]
    draft.is_directed = True
    if [words(headers[c]) for c in free[:2]] in _LETTERS:
        return free[:2]
    named = {
        end: [
            c
            for c in free
            if len(headers[c]) > 1 or headers[c].casefold() in inquiry.chosen
            if (claim := claim_of(inquiry, headers[c], "lanes")) and claim.means == end
        ]
        for end in _ENDS
    }
    if all(named.values()):
        return [_best_end(inquiry, draft, end, named[end]) for end in _ENDS]
    for column in claims.get("ends", []):
        if (
            len(draft.sheet)
            and pc.all(pc.match_substring_regex(draft.sheet.text(column)[:200], PAIR)).as_py()
        ):
            return [column]
    depths = {c: vocabulary.depth(tier) for c in free[:60] if (tier := vocabulary.tier(headers[c]))}
    depths |= dict.fromkeys(named["source"], -1) | dict.fromkeys(named["target"], 9)
    depths = _one_for_each_site(inquiry, draft, depths)
    draft.is_directed = any(named.values())
    if len(depths) == len(set(depths.values())) == 2:
        repeats = all(len(draft.names(c)) < len(draft.sheet) for c in depths)
        if _has_values(draft, claims) or draft.is_directed or (repeats and "demand" not in claims):
            return sorted(depths, key=depths.__getitem__)
    return []


def _one_for_each_site(inquiry: Inquiry, draft: Draft, depths: dict[int, int]) -> dict[int, int]:
    """Of a tier's id and its name, the one that the other tables use."""
    if len(set(depths.values())) != 2 or len(depths) == 2:
        return depths
    known = names_elsewhere(inquiry, draft)
    kept: dict[int, int] = {}
    for column in sorted(depths, key=lambda c: -overlap(draft.names(c), known)):
        twins = (c for c in kept if kept[c] == depths[column] and draft.say_the_same(c, column))
        if next(twins, None) is None:
            kept[column] = depths[column]
    return kept


def _best_end(inquiry: Inquiry, draft: Draft, end: str, columns: list[int]) -> int:
    """Of 'Origin ID' and 'Origin city', the one that the other tables use."""
    if len(columns) == 1:
        return columns[0]
    known = names_elsewhere(inquiry, draft)
    headers = draft.headers

    def merit(column: int) -> tuple[bool, float, int]:
        rank = (claim_of(inquiry, headers[column], "lanes") or ("", WEAK))[1]
        return rank < 0, round(overlap(draft.names(column), known), 1), -rank

    best, second = sorted(columns, key=merit, reverse=True)[:2]
    if merit(best) == merit(second) and not draft.say_the_same(best, second):
        one = headers[best]
        other = headers[second]
        inquiry.ask(
            draft,
            draft.sheet.keys[best],
            f"{draft.place}: both '{one}' and '{other}' could be the {end}; pass --column "
            f"'{end}={one}' or '{end}={other}'",
        )
    return best


def _ends_by_content(inquiry: Inquiry, draft: Draft, claims: Claims) -> list[int]:
    """Two columns that name the sites of other tables. Which is the source is settled later."""
    if not (_has_values(draft, claims) or claims.keys() & {*_ENDS}):
        return []
    taken = {
        c for means, columns in claims.items() if means not in (*_ENDS, "ends") for c in columns
    }
    free = [
        c
        for c in draft.free()[:20]
        if c not in taken
        and not draft.sheet.is_index(c)
        and not vocabulary.is_weighty(draft.headers[c])
    ]
    free = [c for place, c in enumerate(free) if place < 2 or not draft.sheet.is_numeric(c)]
    if len(free) < 2 or not all(draft.headers[c] for c in free[:2]):
        return []
    known = names_elsewhere(inquiry, draft, with_amounts=True)
    is_end = {*claims.get("source", []), *claims.get("target", [])}
    ends = [c for c in free if c in is_end or overlap(draft.names(c), known) > 0.5]
    if len(ends) == 1 and len(free) == 2 and not any(map(draft.sheet.is_numeric, free)):
        # Warehouses need not be listed anywhere, but then they are in another table of lanes.
        ends = (
            free
            if overlap(draft.names(*({*free} - {*ends})), names_elsewhere(inquiry, draft)) > 0.5
            else ends
        )
    if len(ends) != 2:
        return []
    if (
        inquiry.of("lanes")
        and any(len(draft.names(c)) == len(draft.sheet) for c in ends[:1])
        and claims_in(inquiry, draft, "nodes").keys() - {"node", "site_cost"}
    ):
        return []
    draft.is_directed = bool(is_end)
    return (
        ends[::-1]
        if ends[0] in claims.get("target", []) or ends[1] in claims.get("source", [])
        else ends
    )
