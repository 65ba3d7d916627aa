"""The unit that a header states: what it measures, for which span of time, and in which money."""

import functools
import re
from dataclasses import dataclass
from typing import Any

from dapd_ray.io.guessing.vocabulary import all_words

# The spellings of each unit. Pint knows those that are named as it names them.
_SPELLINGS = {
    "kilogram": "kgs?|kilos?|kilograms?",
    "gram": "g|grams?",
    "tonne": "t|mt|tonnes?|metric tons?",
    "tons": "tons?",
    "kilotonne": "kt|kilotonnes?",
    "pound": "lbs?|pounds?",
    "ounce": "oz|ounces?",
    "litre": "l|litres?|liters?",
    "hectolitre": "hl|hectolit(?:re|er)s?",
    "m**3": "m3|cbm|cubic met(?:re|er)s?",
    "ft**3": "ft3|cuft|cubic feet",
    "oil_barrel": "bbls?|barrels?",
    **{f"{prefix}Wh": f"{prefix.lower()} ?wh" for prefix in "kMGT"},
    **{f"{prefix}J": f"{prefix.lower()}j" for prefix in "MGTP"},
    "gallons": "gal|gallons?",
    "pallets": "pallets?|plt",
    "cases": "cases?|cartons?|box(?:es)?",
    "trucks": "trucks?|truckloads?|containers?|teus?",
    "hours": "(?<!per )(?:hours|hrs)",
    "units": "units?|pieces?|pcs|items?",
}
_PATTERNS = {name: re.compile(rf"\b({spelt})\b") for name, spelt in _SPELLINGS.items()}
# A ton and a gallon each have several sizes.
_WITHOUT_SIZE = ("tons", "gallons", "pallets", "cases", "trucks", "hours", "units")
_CODES = (
    "usd eur gbp chf inr jpy cny rmb cad aud nzd sek nok dkk pln czk huf brl mxn zar sgd hkd krw"
)
_CURRENCIES = {code.upper(): rf"\b{code}\b" for code in _CODES.split()} | {
    "USD": r"\$|\busd\b|\bdollars?\b",
    "EUR": r"€|\beur(os?)?\b",
    "GBP": r"£|\bgbp\b",
    "INR": r"₹|\binr\b",
}
_MULTIPLES = {
    r"\b(thousands?|k|0{3}s?|1 ?000s?)\b": 1e3,
    r"\b(millions?|mio)\b": 1e6,
    r"^(100|hundred) \w": 100.0,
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
# What brackets hold beside units.
_REMARKS = re.compile(
    r"\b(in|per|max\w*|min\w*|avg|average|mean|est\w*|approx\w*|total|net|gross|actual|plan\w*|"
    r"forecast|optional|required|new|old|base|current|variable|fixed|period|qty|quantity|cents?|"
    r"ct|pence|thousands?|millions?|mio|k|hundred|each|incl\w*|excl\w*|vat|[a-z]|\w*\d\w*)\b"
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
    text = all_words(header.replace("³", "3"))
    before, per, after = text.partition(" per ")
    quantity = after if is_cost else before
    # A lone letter is a unit only after the header's own word.
    padded = quantity if per and is_cost else quantity.partition(" ")[2]
    measure = known_measure(padded) or _other_measure(header, is_cost)
    said = re.search(
        r"\b(per \w+|daily|weekly|monthly|quarterly|yearly|annual)\b",
        text.replace(f"per {after.partition(' ')[0]} per", "per") if is_cost else text,
    )
    time = time_unit(said[0]) if said else None
    if not is_cost:
        return Unit(measure, _multiple(padded), time)
    money = 0.01 if re.search(r"\b(cents?|ct|pence)\b", text) else _multiple(before)
    return Unit(measure, _multiple(after), time, currency_in(header), money)


def known_measure(words: str) -> str | None:
    return next((name for name, spelt in _PATTERNS.items() if spelt.search(words)), None)


def currency_in(header: str) -> str | None:
    text = f"{header} {all_words(header)}"
    return next((name for name, spelt in _CURRENCIES.items() if re.search(spelt, text)), None)


def size_in(measure: str, base: str) -> float | None:
    """How many of the base one of this measure is, if the two can be converted."""
    if measure == base or {measure, base} == {"tons", "tonne"}:
        return 1.0
    if measure in _WITHOUT_SIZE or base in _WITHOUT_SIZE:
        return None
    try:
        return float(f"{_registry().Quantity(1, measure).to(base).magnitude:.15g}")
    except Exception:  # Pint's parser raises errors of many kinds on what is no unit
        return None


def is_row_of_units(cells: list[str]) -> bool:
    def is_unit(cell: str) -> bool:
        words = all_words(cell)
        is_known = currency_in(cell) or _multiple(words) != 1 or _IN_BRACKETS.fullmatch(cell)
        is_whole = any(spelt.fullmatch(words.split(" per ")[0]) for spelt in _PATTERNS.values())
        return bool(is_known or is_whole or _TIME_WORD.fullmatch(words) or words == "km")

    said = [cell for cell in cells[:60] if cell not in ("", "-", "–")]
    has_amounts = any(re.fullmatch(r"[\W\d]*\d[\W\d]*", cell) for cell in said)
    return bool(said) and not has_amounts and sum(map(is_unit, said)) > len(said) / 2


def _other_measure(header: str, is_cost: bool) -> str | None:
    """One word in brackets that is no remark. For a cost, it is the one after the stroke."""
    for inside in _IN_BRACKETS.findall(header[:200]):
        parts = re.split(r"\s*/\s*|\s*\bper\b\s*", inside.strip())
        word = "".join(parts[1:2]) if is_cost else parts[0].removeprefix("in ")
        is_remark = _REMARKS.fullmatch(word.casefold()) or time_unit(word) or currency_in(word)
        if re.fullmatch(r"[^\W\d_]{2,20}", word) and not is_remark:
            return word
    return None


def _multiple(words: str) -> float:
    return next((size for pattern, size in _MULTIPLES.items() if re.search(pattern, words)), 1.0)


@functools.cache
def _registry() -> Any:
    """Loading it takes half a second, so only tables with two units wait for that."""
    import pint

    return pint.UnitRegistry()
