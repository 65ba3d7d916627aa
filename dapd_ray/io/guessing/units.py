"""Units in headers. Those that disagree are converted to the demand's, or asked about."""

import re
from dataclasses import dataclass, replace

from dapd_ray.io.attributes import LANE_ATTRIBUTES, NODE_ATTRIBUTES
from dapd_ray.io.guessing.draft import Inquiry, Series
from dapd_ray.io.guessing.timing import DAYS, time_unit
from dapd_ray.io.guessing.vocabulary import all_words

# For each unit: its spellings, what it measures, and its size.
_MEASURES = {
    "kg": ("kgs?|kilos?|kilograms?", "mass", 1.0),
    "g": ("g|grams?", "mass", 1e-3),
    "tonnes": ("t|mt|tonnes?|metric tons?", "mass", 1e3),
    "tons": ("tons?", "mass", 1e3),
    "kt": ("kt|kilotonnes?", "mass", 1e6),
    "lb": ("lbs?|pounds?", "mass", 0.45359237),
    "litres": ("l|litres?|liters?", "volume", 1.0),
    "hl": ("hl|hectolit(?:re|er)s?", "volume", 100.0),
    "m3": ("m3|cbm", "volume", 1e3),
    "gallons": ("gal|gallons?", "gallons", 1.0),
    "pallets": ("pallets?|plt", "pallets", 1.0),
    "cases": ("cases?|cartons?|box(?:es)?", "cases", 1.0),
    "trucks": ("trucks?|truckloads?|containers?|teus?", "trucks", 1.0),
    "hours": ("(?<!per )(?:hours|hrs)", "hours", 1.0),
    "units": ("units?|pieces?|pcs|items?", "units", 1.0),
}
_CURRENCIES = {
    "USD": r"\$|\busd\b|\bdollars?\b",
    "EUR": r"€|\beur(os?)?\b",
    "GBP": r"£|\bgbp\b",
    "CHF": r"\bchf\b",
    "INR": r"₹|\binr\b",
}
_MULTIPLES = {
    r"\b(thousands?|k|0{3}s?|1 ?000s?)\b": 1e3,
    r"\b(millions?|mio)\b": 1e6,
    r"^(100|hundred) \w": 100.0,
}
_OF_UNITS = re.compile(
    r"((quantity|qty|demand|supply|capacity|cost|price|base) )?(units?|uom)|"
    r"units? of measure(ment)?|einheit"
)
_OF_CURRENCIES = re.compile(r"(\w+ )?(currency|ccy)( code)?|wahrung")
# So many of one make exactly so many of the other.
_CALENDAR = {"month", "quarter", "year"}
_NOT_RATES = ("storage", "initial_stock")


@dataclass(frozen=True)
class _Unit:
    """For a cost, the measure is what it is paid for."""

    measure: str | None
    multiple: float
    time: str | None
    currency: str | None = None
    money: float = 1.0


def settle_units(inquiry: Inquiry, period: str | None) -> None:
    attributes = LANE_ATTRIBUTES | NODE_ATTRIBUTES
    kinds = {series: attributes[series.entry.means].kind for series in inquiry.series()}
    units = {
        series: _with_unit_columns(inquiry, series, kind == "cost")
        for series, kind in kinds.items()
        if kind != "number"
    }
    costs = [series for series in units if kinds[series] == "cost"]
    amounts = sorted(
        (series for series in units if kinds[series] != "cost"),
        key=lambda series: "demand" not in series.entry.means,
    )
    _settle_quantities(inquiry, [*amounts, *costs], units, set(costs))
    if amounts and units[amounts[0]].measure is None:
        for series in (series for series in amounts if units[series].measure == "hours"):
            _ask(inquiry, series, f"is in hours, and '{amounts[0].header}' is not")
    rates = [s for s in amounts if s.entry.means not in _NOT_RATES]
    rates += [
        s
        for s in costs
        if s.entry.means in ("holding_cost", "backorder_cost") and period is not None
    ]
    _settle_times(
        inquiry,
        {series: time for series in rates if (time := units[series].time)},
        period,
        set(costs),
    )
    stated = [series for series in costs if units[series].currency or units[series].money != 1]
    for series in stated[1:]:
        unit = units[series]
        base = units[stated[0]]
        series.scale(unit.money / base.money)
        if unit.currency and base.currency and unit.currency != base.currency:
            _ask(
                inquiry,
                series,
                f"is in {unit.currency}, and '{stated[0].header}' in {base.currency}",
            )


def _with_unit_columns(inquiry: Inquiry, series: Series, is_cost: bool) -> _Unit:
    """A column of units or currencies says what the header leaves open, if its rows agree."""
    draft = series.draft
    unit = _unit(series.header, is_cost)
    for column in inquiry.spare(draft):
        header = draft.headers[column]
        is_money = bool(_OF_CURRENCIES.fullmatch(all_words(header)))
        if not (is_cost if is_money else _OF_UNITS.fullmatch(all_words(header))):
            continue
        if draft.is_numeric(column):
            continue
        cells = draft.sheet.coded(column).filter(~draft.sheet.empty(column))
        said = {
            (
                cell.upper()
                if is_money
                else _unit(f"cost per {cell}", True).measure or cell.casefold()
            )
            for cell in cells.unique().dictionary_decode()[:200].to_pylist()
        }
        # Each commodity may have a unit of its own.
        if not is_money and draft.columns("commodity"):
            kinds = draft.columns("commodity")
            if draft.distinct_rows([*kinds, column]) == draft.distinct_rows(kinds):
                continue
        if len(said) > 1:
            inquiry.ask(
                draft,
                draft.sheet.keys[column],
                f"{draft.place}: the rows differ in their '{header}', and their numbers are not "
                f"converted. Write them all in one; if they are, pass --ignore '{header}'",
            )
        elif said and is_money:
            unit = replace(
                unit, currency=unit.currency or _unit(min(said), True).currency or min(said)
            )
        elif said & _MEASURES.keys() and not unit.measure:
            unit = replace(unit, measure=min(said))
    return unit


def _unit(header: str, is_cost: bool) -> _Unit:
    text = all_words(header.replace("³", "3"))
    before, per, after = text.partition(" per ")
    quantity = after if is_cost else before
    # A lone letter is a unit only after the header's own word.
    padded = quantity if per and is_cost else quantity.partition(" ")[2]
    measure = next(
        (name for name, (spelt, *_) in _MEASURES.items() if re.search(rf"\b({spelt})\b", padded)),
        None,
    )

    def multiple(words: str) -> float:
        return next(
            (size for pattern, size in _MULTIPLES.items() if re.search(pattern, words)), 1.0
        )

    said = re.search(
        r"\b(per \w+|daily|weekly|monthly|quarterly|yearly|annual)\b",
        text.replace(f"per {after.partition(' ')[0]} per", "per") if is_cost else text,
    )
    time = time_unit(said[0]) if said else None
    if not is_cost:
        return _Unit(measure, multiple(padded), time)
    currency = next(
        (name for name, spelt in _CURRENCIES.items() if re.search(spelt, f"{header} {text}")), None
    )
    return _Unit(
        measure,
        multiple(after),
        time,
        currency,
        0.01 if re.search(r"\b(cents?|ct|pence)\b", text) else multiple(before),
    )


def _settle_quantities(
    inquiry: Inquiry, every: list[Series], units: dict[Series, _Unit], costs: set[Series]
) -> None:
    if not any(units[series].measure == "units" for series in every if series not in costs):
        # Then a cost "per unit" is one for whatever the amounts count.
        units = {
            s: replace(u, measure=None) if u.measure == "units" else u for s, u in units.items()
        }
    stated = [series for series in every if units[series].measure or units[series].multiple != 1]
    if not stated:
        return
    base = stated[0]
    measured = next((series for series in stated if units[series].measure), stated[0])
    _, family, size = _MEASURES[units[measured].measure or "units"]
    has_changed = False
    for series in stated[1:]:
        unit = units[series]
        _, own_family, own_size = _MEASURES[unit.measure] if unit.measure else ("", family, size)
        factor = (
            unit.multiple
            / units[base].multiple
            * (own_size / size if own_family == family else 1.0)
        )
        names = {unit.measure or units[measured].measure, units[measured].measure}
        if own_family != family or (len(names) > 1 and "tons" in names and "tonnes" not in names):
            _ask(
                inquiry,
                series,
                f"is in {unit.measure}, and '{measured.header}' in {units[measured].measure}",
            )
        if factor != 1:
            series.scale(1 / factor if series in costs else factor)
            has_changed = True
    for series in (series for series in every if series not in stated):
        if has_changed or (units[base].multiple != 1 and series not in costs and base not in costs):
            _ask(
                inquiry,
                series,
                f"names no unit, and the other headers do. It is taken to be like '{base.header}'",
            )


def _settle_times(
    inquiry: Inquiry, times: dict[Series, str], period: str | None, costs: set[Series]
) -> None:
    if not times:
        return
    base = period or next(iter(times.values()))
    like = f"the periods are {base}s" if period else f"'{next(iter(times)).header}' for each {base}"
    for series, time in times.items():
        if time != base:
            series.scale(DAYS[base] / DAYS[time])
            if not {time, base} <= _CALENDAR:
                _ask(inquiry, series, f"is for each {time}, and {like}")


def _ask(inquiry: Inquiry, series: Series, doubt: str) -> None:
    inquiry.ask(
        series.draft,
        series.key,
        f"{series.draft.place}: '{series.header}' {doubt}. Its `factor` in a mapping converts it",
    )
