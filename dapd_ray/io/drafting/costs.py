"""Which columns and tables make up a lane's cost."""

import re
from itertools import combinations

from dapd_ray.io.attributes import UNUSED
from dapd_ray.io.drafting import vocabulary
from dapd_ray.io.drafting.claims import claim_of, claims_in, grant
from dapd_ray.io.drafting.draft import Draft, Inquiry, Series, lane_names, overlap
from dapd_ray.io.drafting.vocabulary import CHOSEN, LENGTH, MONEY, PLAIN, all_words
from dapd_ray.support.errors import InputError

# What is paid on top of the carriage. Costs by truck and by rail, say, are alternatives instead.
_ON_TOP = re.compile(
    r"\b(handling|fuel|toll|dut[yi]e?|tariff|insurance|loading|unloading|packaging|packing|custom|"
    r"taxe?|purchas\w+|production|processing|surcharge|labou?r|carbon|material|port|terminal)s?\b"
)
_CARRIAGE = re.compile(r"\b(transport\w*|shipping|freight|haul\w*|linehaul|delivery|carriage)\b")
_NOT_FOR_A_UNIT = re.compile(
    rf"{vocabulary.FIXED.pattern}|{vocabulary.PER_LOAD.pattern}|"
    r"(duty|tax|vat|customs|insurance) rate"
)


def claim_costs(inquiry: Inquiry, draft: Draft) -> None:
    headers = draft.headers
    options = inquiry.reading.options
    claims = {c: claim_of(inquiry, headers[c], "lanes") for c in draft.free()}
    if chosen := [c for c, claim in claims.items() if claim == ("cost", CHOSEN)]:
        for column in chosen:
            draft.put(column, "cost")
        return
    texts = {
        c: all_words(headers[c])
        for c, claim in claims.items()
        if (not claim or claim.means == "cost") and draft.sheet.is_numeric(c)
        if not (
            _NOT_FOR_A_UNIT.search(all_words(headers[c])) or vocabulary.SHARE.search(headers[c])
        )
    }
    is_money = {
        c: MONEY.search(text) or re.search("[$€£]", headers[c]) for c, text in texts.items()
    }
    rates = [c for c, text in texts.items() if vocabulary.PER_LENGTH.search(text) and is_money[c]]
    others = {c: text for c, text in texts.items() if c not in rates}
    lengths = [c for c, text in others.items() if LENGTH.search(text) and not is_money[c]]
    money = [
        c
        for c, text in others.items()
        if MONEY.search(text) and (claims[c] or _ON_TOP.search(text) or _CARRIAGE.search(text))
    ]
    money = sorted({*money, *(c for c, claim in claims.items() if claim == ("cost", PLAIN))})
    _add_up(inquiry, draft, money)
    has_rate = {"cost_per_km", "cost_per_mile"} & {*inquiry.chosen.values()}
    if rates or has_rate or options.cost_per_km or options.cost_per_mile:
        _by_length(inquiry, draft, rates, lengths)
    elif not money:
        grant(inquiry, draft, {"cost": claims_in(inquiry, draft, "lanes").get("cost", [])}, "lanes")


def _add_up(inquiry: Inquiry, draft: Draft, columns: list[int]) -> None:
    """Fees come on top of the carriage. Any other cost may include them, or stand in its place."""
    texts = {c: all_words(draft.headers[c]) for c in columns}
    main = [c for c in columns if not _ON_TOP.search(texts[c])]
    adds_up = not main or (len(main) == 1 and _CARRIAGE.search(texts[main[0]]))
    for column in columns:
        draft.put(column, "cost")
        if columns[1:] and not adds_up and (main[1:] or column not in main):
            listed = " and ".join(f"'{draft.headers[c]}'" for c in columns)
            inquiry.ask(
                draft,
                draft.sheet.keys[column],
                f"{draft.place}: {listed} could be the cost, or one may come on top of another. "
                "Pass --column 'cost=HEADER' for each that adds up, and --ignore for the others",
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
    header = headers[rates[0]]
    draft.put(rates[0], "cost_per_mile" if by_mile else "cost_per_km")
    if any(not _ON_TOP.search(all_words(headers[c])) for c in draft.columns("cost")):
        doubt = f"does '{header}' come on top of the cost? If not, pass --ignore '{header}'"
        inquiry.ask(draft, draft.sheet.keys[rates[0]], f"{draft.place}: {doubt}")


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
        is_extra = _ON_TOP.search(text) and _CARRIAGE.search(all_words(kept.header))
        means = "extra_cost" if is_extra else UNUSED
        if other.is_body:
            other.draft.mapped.values = means
        for series in other.draft.series():
            if series.entry.means == "cost":
                series.entry.means = means
        if not is_extra:
            inquiry.ask(
                other.draft,
                other.key,
                f"{other.draft.place}: its lanes have a cost in {kept.draft.mapped.title} too. If "
                "this comes on top, it means extra_cost; if not, it is unused",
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
