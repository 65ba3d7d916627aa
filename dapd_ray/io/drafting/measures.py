"""The unit that a header states: what it measures, for which span of time, and in which money."""

import re
from dataclasses import dataclass

from dapd_ray.io.drafting.vocabulary import all_words
from dapd_ray.io.units import UNITS

_CODES = (
    "usd eur gbp chf inr jpy cny rmb cad aud nzd sek nok dkk pln czk huf brl mxn zar sgd hkd krw"
)
_CURRENCIES = {code.upper(): rf"\b{code}\b" for code in _CODES.split()} | {
    "USD": r"\$|\busd\b|\bdollars?\b",
    "EUR": r"€|\beur(os?)?\b",
    "GBP": r"£|\bgbp\b",
    "INR": r"₹|\binr\b",
}
_CURRENCY = rf"\b(us|{_CODES.replace(' ', '|')})\b"
_MULTIPLES = {
    r"\b(thousands?( of)?|k|1 ?000s?|0{3}s?)\b": 1e3,
    r"\b(millions?( of)?|mio)\b": 1e6,
    r"\b(100|hundred)\b": 100.0,
    r"\b(cents?|ct|pence)\b": 0.01,
}
_TIME_WORD = re.compile(
    r"\b((?:nano|micro|milli)?second|minute|hour|hr|h|day|daily|d|week|weekly|wk|month|monthly|"
    r"quarter|quarterly|year|yearly|annual|yr)s?\b"
)
_TIME_SPELLINGS = {"hr": "hour", "h": "hour", "daily": "day", "d": "day", "wk": "week"} | {
    "annual": "year",
    "yr": "year",
}
_IN_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_RECURRING = re.compile(r"\b(daily|weekly|monthly|quarterly|yearly|annual)\b")
# What brackets hold beside units.
_REMARKS = re.compile(
    r"\b(in|max|maximum|min|minimum|avg|average|est|total|forecast|optional|variable|fixed|qty|"
    r"quantity|dollars?|euros?)\b"
)


@dataclass(frozen=True)
class Unit:
    """For a cost, the measure is what it is paid for."""

    measure: str | None
    multiple: float
    time: str | None
    currency: str | None = None
    money: float = 1.0


def time_unit(text: str) -> str | None:
    found = _TIME_WORD.search(all_words(text))
    return found and _TIME_SPELLINGS.get(found[1], found[1].removesuffix("ly"))


def unit_in(header: str, is_cost: bool) -> Unit:
    """What its brackets hold that is not known is a measure too, which converts to no other."""
    header = header[:200].replace("³", "3")
    inside = " ".join(
        each for each in _IN_BRACKETS.findall(header) if not re.search(r"\d{4}", each)
    )
    outside = all_words(_IN_BRACKETS.sub(" ", header))
    recurring = _RECURRING.search(f"{outside} {all_words(inside)}")
    time = time_unit(recurring[0]) if recurring else None
    first, *later = f"{outside} ".split(" per ")
    said = _RECURRING.sub("", all_words(inside))
    head, *tail = re.split(r"(?:^| )per ", _REMARKS.sub("", said) + " ")
    # Outside brackets, only the known words after the header's own are units.
    known = [word for word in first.split()[1:] if word in UNITS or _multiple(word)[0] != 1]
    if is_cost:
        known = [word for word in known if word not in UNITS]
    else:
        known += [word for word in first.split()[1:] if time_unit(word) and word.endswith("s")]
    top = re.sub(_CURRENCY, "", " ".join([*known, head]))
    per = []
    for part in filter(None, map(str.strip, [*later, *tail])):
        is_time = part == "period" or _TIME_WORD.fullmatch(part)
        time = time_unit(part) if is_time else time
        per += [re.sub(_CURRENCY, "", part)] * (not is_time)
    size, measure = _multiple(top)
    if not is_cost:
        return Unit(" per ".join(filter(None, [measure, *per])) or None, size, time)
    multiple, paid_for = _multiple(" per ".join(per))
    # Money in a form that is not known, such as M$, is a currency of its own.
    currency = f"{measure} {currency_in(header) or ''}".strip() or None
    return Unit(paid_for or None, multiple, time, currency, size)


def currency_in(header: str) -> str | None:
    text = f"{header} {all_words(header)}"
    return next((name for name, spelt in _CURRENCIES.items() if re.search(spelt, text)), None)


def is_row_of_units(cells: list[str]) -> bool:
    def is_unit(cell: str) -> bool:
        words = all_words(cell)
        is_known = currency_in(cell) or _multiple(words)[0] != 1 or _IN_BRACKETS.fullmatch(cell)
        is_whole = words.split(" per ")[0] in UNITS
        return bool(is_known or is_whole or _TIME_WORD.fullmatch(words) or words == "km")

    said = [cell for cell in cells[:60] if cell not in ("", "-", "–")]
    has_amounts = any(re.fullmatch(r"[\W\d]*\d[\W\d]*", cell) for cell in said)
    return bool(said) and not has_amounts and sum(map(is_unit, said)) > len(said) / 2


def _multiple(words: str) -> tuple[float, str]:
    """The multiple that these words name, and the rest of them."""
    for pattern, size in _MULTIPLES.items():
        if re.search(pattern, words):
            return size, " ".join(re.sub(pattern, "", words).split())
    return 1.0, " ".join(words.split())
