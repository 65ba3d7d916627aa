"""Which columns and tables make up a lane's cost."""

import re
from itertools import combinations

import numpy as np

from dapd_ray.io.attributes import UNUSED
from dapd_ray.io.grids.numbers import parsed
from dapd_ray.io.guessing import vocabulary
from dapd_ray.io.guessing.claims import claim_of, claims_in, grant, is_share
from dapd_ray.io.guessing.draft import Draft, Inquiry, Series, lane_names, overlap
from dapd_ray.io.guessing.vocabulary import CHOSEN, LENGTH, MONEY, PLAIN, all_words
from dapd_ray.support.errors import InputError

# What is paid on top of the carriage. Costs by truck and by rail, say, are alternatives instead.
_ON_TOP = re.compile(
    r"\b(handling|fuel|toll|dut[yi]e?|tariff|insurance|loading|unloading|packaging|packing|custom|"
    r"taxe?|purchas\w+|production|processing|surcharge|labou?r|carbon|material|port|terminal)s?\b"
)
_CARRIAGE = re.compile(r"\b(transport\w*|shipping|freight|haul\w*|linehaul|delivery|carriage)\b")
_LOAD_SIZE = re.compile(
    r"\b(truck|vehicle|container|load) (capacity|size)|\bper (truck|vehicle|container|load)"
)


def claim_costs(inquiry: Inquiry, draft: Draft) -> None:
    headers = draft.headers
    options = inquiry.reading.options
    claims = {c: claim_of(inquiry, headers[c], "lanes") for c in draft.free()}
    if chosen := [c for c, claim in claims.items() if claim == ("cost", CHOSEN)]:
        for column in chosen:
            draft.put(column, "cost")
        return
    numeric = [
        c
        for c, claim in claims.items()
        if (not claim or claim.means == "cost") and draft.is_numeric(c)
    ]
    texts = {
        c: all_words(headers[c])
        for c in numeric
        if not (vocabulary.FIXED.search(all_words(headers[c])) or is_share(draft, c))
    }
    rates = [
        c
        for c, text in texts.items()
        if vocabulary.PER_LENGTH.search(text)
        and (MONEY.search(text) or re.search("[$€£]", headers[c]))
    ]
    lengths = [
        c
        for c, text in texts.items()
        if c not in rates and LENGTH.search(text) and not vocabulary.is_weighty(text)
    ]
    money = [
        c
        for c, text in texts.items()
        if c not in rates and MONEY.search(text) and not vocabulary.PER_LOAD.search(text)
    ]
    plain = [c for c, claim in claims.items() if claim == ("cost", PLAIN)]
    money = sorted(
        {
            *plain,
            *(
                c
                for c in money
                if claims[c]
                or _ON_TOP.search(texts[c])
                or _CARRIAGE.search(texts[c])
                or "total" in texts[c]
            ),
        }
    )
    if money:
        _add_up(inquiry, draft, money)
    elif not rates:
        _by_load(inquiry, draft)
    if (
        rates
        or options.cost_per_km
        or options.cost_per_mile
        or {"cost_per_km", "cost_per_mile"} & {*inquiry.chosen.values()}
    ):
        _by_length(inquiry, draft, rates, lengths)
    elif not draft.columns("cost"):
        weak = claims_in(inquiry, draft, "lanes").get("cost", [])
        # A distance does not stand in for the cost while another column may be the real one.
        if not any(MONEY.search(text) for c, text in texts.items() if c not in weak):
            grant(inquiry, draft, {"cost": weak}, "lanes")
    elif lengths and all(_ON_TOP.search(texts.get(c, "")) and not claims[c] for c in money):
        inquiry.ask(
            draft,
            draft.sheet.keys[lengths[0]],
            f"{draft.place}: no column gives the cost of carriage. Is it '{headers[lengths[0]]}', "
            "and at what factor?",
        )
        draft.put(lengths[0], "cost")


def _add_up(inquiry: Inquiry, draft: Draft, columns: list[int]) -> None:
    headers = draft.headers
    keys = draft.sheet.keys
    for column in columns:
        draft.put(column, "cost")
    if len(columns) == 1:
        return
    texts = {c: all_words(headers[c]) for c in columns}
    wholes = [c for c in columns if not _ON_TOP.search(texts[c]) and not _CARRIAGE.search(texts[c])]
    values = {c: np.nan_to_num(parsed(draft.sheet, c).values, posinf=0, neginf=0) for c in columns}
    for whole in wholes:
        parts = [c for c in columns if c != whole]
        if np.allclose(values[whole], sum(values[c] for c in parts), rtol=1e-9, atol=0) and (
            parts[1:] or parts[0] in wholes
        ):
            for part in parts:
                draft.put(part, UNUSED)
            inquiry.reading.notes.append(
                f"{draft.sheet.title}: '{headers[whole]}' is the sum of the other costs"
            )
            return
    carriage = [c for c in columns if not _ON_TOP.search(texts[c])]
    # A selling price or a total beside the cost is no part of it.
    carriage.sort(key=lambda c: (not re.search("cost|kosten", texts[c]), "total" in texts[c]))
    for column in carriage[1:]:
        one = headers[carriage[0]]
        other = headers[column]
        is_freighted = bool(_CARRIAGE.search(texts[column])) != bool(
            _CARRIAGE.search(texts[carriage[0]])
        )
        draft.put(
            column, "cost" if is_freighted and "price" in one.lower() + other.lower() else UNUSED
        )
        inquiry.ask(
            draft,
            keys[column],
            f"{draft.place}: both '{one}' and '{other}' could be the cost; pass --column "
            f"'cost={one}' or 'cost={other}', or both if they add up",
        )
    for column in (c for c in columns if c not in carriage and carriage and carriage[0] in wholes):
        if values[column].any():
            main = headers[carriage[0]]
            extra = headers[column]
            draft.put(column, UNUSED if "total" in texts[carriage[0]] else "cost")
            inquiry.ask(
                draft,
                keys[column],
                f"{draft.place}: does '{extra}' come on top of '{main}'? If so pass --column "
                f"'cost={main}' --column 'cost={extra}'; if it is included, --ignore '{extra}'",
            )


def _by_load(inquiry: Inquiry, draft: Draft) -> None:
    """A cost for each truck is one for each unit, if all trucks hold the same and may be shared."""
    texts = {c: all_words(draft.headers[c]) for c in draft.free() if draft.is_numeric(c)}
    costs = [c for c, t in texts.items() if vocabulary.PER_LOAD.search(t) and MONEY.search(t)]
    sizes = [c for c, text in texts.items() if c not in costs and _LOAD_SIZE.search(text)]
    if len(costs) != 1 or len(sizes) != 1:
        return
    size = parsed(draft.sheet, sizes[0]).values
    if len(size) and (size == size[0]).all() and 1e-9 < size[0] < 1e9:
        draft.put(sizes[0], UNUSED)
        draft.put(costs[0], "cost")
        draft.entry(costs[0]).factor = float(1 / size[0])
        inquiry.ask(
            draft,
            draft.sheet.keys[costs[0]],
            f"{draft.place}: loads cannot be kept whole. May each unit pay "
            f"'{draft.headers[costs[0]]}' divided by '{draft.headers[sizes[0]]}'?",
        )


def _by_length(inquiry: Inquiry, draft: Draft, rates: list[int], lengths: list[int]) -> None:
    headers = draft.headers

    def in_miles(column: int, otherwise: bool) -> bool:
        text = all_words(headers[column])
        return bool(re.search(r"\bmi(les?|leage)?\b", text)) or (
            otherwise and not re.search("km|kilom", text)
        )

    by_mile = in_miles(rates[0], False) if rates else bool(inquiry.reading.options.cost_per_mile)
    if lengths:
        draft.put(lengths[0], "miles" if in_miles(lengths[0], by_mile) else "km")
    if not rates:
        return
    rate = rates[0]
    key = draft.sheet.keys[rates[0]]
    header = headers[rates[0]]
    draft.put(rate, "cost_per_mile" if by_mile else "cost_per_km")
    costs = [c for c in draft.columns("cost") if not _ON_TOP.search(all_words(headers[c]))]
    if costs:
        cost = parsed(draft.sheet, costs[0]).values
        each = parsed(draft.sheet, rate).values
        length = parsed(draft.sheet, (lengths or rates)[0]).values
        for column in (rate, *lengths[:1]):
            draft.put(column, UNUSED)
        if not (lengths and np.allclose(cost, each * length, rtol=1e-3, atol=0.006)):
            inquiry.ask(
                draft,
                key,
                f"{draft.place}: does '{header}' come on top of '{headers[costs[0]]}'? If so it "
                f"means cost_per_km or cost_per_mile; if not, pass --ignore '{header}'",
            )
    elif not lengths and not any(
        claims_in(inquiry, other, "nodes").get("latitude") or other.columns("latitude")
        for other in inquiry.drafts
    ):
        draft.put(rate, "cost")
        inquiry.ask(
            draft,
            key,
            f"{draft.place}: '{header}' is a rate by distance, but no table gives distances or "
            f"coordinates. If it is the whole cost of a unit, pass --column 'cost={header}'",
        )


def settle_rival_costs(inquiry: Inquiry) -> None:
    """Two tables may price the same lanes: a distance and a cost, or a freight and a toll."""
    priced = {
        series.draft: series
        for series in reversed(inquiry.series("cost"))
        if series.draft.mapped.role != "tariffs"
    }
    for pair in combinations(reversed(priced.values()), 2):
        kept, other = sorted(pair, key=_standing)
        if any(series.draft not in priced for series in pair) or not _same_lanes(
            kept.draft, other.draft
        ):
            continue
        del priced[other.draft]
        text = all_words(other.header)
        title = kept.draft.heading or kept.draft.sheet.title
        is_length = _standing(kept) < _standing(other) == 3
        is_freighted = bool(_CARRIAGE.search(all_words(kept.header))) != bool(
            _CARRIAGE.search(text)
        )
        means = (
            "extra_cost"
            if _ON_TOP.search(text) or (is_freighted and _standing(other) == 0)
            else UNUSED
        )
        if other.is_body:
            other.draft.mapped.values = means
        for series in other.draft.series():
            if series.entry.means == "cost":
                series.entry.means = means
        if not is_length and not (_ON_TOP.search(text) and is_freighted):
            inquiry.ask(
                other.draft,
                other.key,
                f"{other.draft.place}: its lanes have a cost in {title} too. If this comes on "
                "top, it means extra_cost; if one is a copy, pass --ignore with its name",
            )


def _standing(series: Series) -> int:
    """The lower, the likelier that it is the main cost."""
    text = all_words(series.header)
    if _ON_TOP.search(text):
        return 2
    if MONEY.search(text):
        return 0
    return 3 if LENGTH.search(text) or re.search(r"\btimes?\b", text) else 1


def _same_lanes(one: Draft, other: Draft) -> bool:
    def about(draft: Draft) -> tuple[bool, bool]:
        timed = bool(draft.columns("period")) or any(
            entry.period for entry in draft.mapped.columns.values()
        )
        return timed, bool(draft.columns("commodity"))

    if any(about(one)) or any(about(other)) or one.end_tiers != other.end_tiers:
        return False
    try:
        ends = one.ends(), other.ends()
    except InputError:
        return False
    if not all(
        overlap(mine.dictionary, theirs.dictionary) for mine, theirs in zip(*ends, strict=True)
    ):
        return False
    return overlap(lane_names(*ends[1]), lane_names(*ends[0])) > 0.5
