"""Units in headers. Those that disagree are converted to the demand's, or asked about."""

import re
from dataclasses import replace

from dapd_ray.io.attributes import LANE_ATTRIBUTES, NODE_ATTRIBUTES
from dapd_ray.io.calendar.moments import DAYS
from dapd_ray.io.grids.grid import row_text
from dapd_ray.io.grids.sheet import looks_numeric
from dapd_ray.io.guessing.draft import Draft, Inquiry, Series
from dapd_ray.io.guessing.measures import (
    Unit,
    currency_in,
    is_row_of_units,
    known_measure,
    size_in,
    unit_in,
)
from dapd_ray.io.guessing.vocabulary import all_words

_OF_UNITS = re.compile(
    r"((quantity|qty|demand|supply|capacity|cost|price|base) )?(units?|uom)|"
    r"units? of measure(ment)?|einheit"
)
_OF_CURRENCIES = re.compile(r"(\w+ )?(currency|ccy)( code)?|wahrung")
# So many of one make exactly so many of the other.
_CALENDAR = {"month", "quarter", "year"}
_NOT_RATES = ("storage", "initial_stock", "receipts", "min_stock")


def read_rows_of_units(draft: Draft) -> None:
    """A row under the headers that has words where the rest of its columns have numbers."""
    draft.units |= draft.grid.units
    sheet = draft.sheet
    if len(sheet) < 2 or not is_row_of_units(cells := sheet.cells(0)):
        return
    below = sheet.cells(1)
    said = {c: cell for c, cell in enumerate(cells) if cell not in ("", "-", "–")}
    if sum(looks_numeric(below[c]) or not below[c] for c in said) >= max(len(said) - 1, 1):
        draft.units |= {sheet.positions[c]: cell.strip("()[]") for c, cell in said.items()}
        draft.mapped.skip += (row_text(cells),)


def settle_units(inquiry: Inquiry, period: str | None) -> None:
    attributes = LANE_ATTRIBUTES | NODE_ATTRIBUTES
    made = [series for draft in inquiry.of("production") for series in draft.series()]
    kinds = {series: attributes[series.entry.means].kind for series in [*inquiry.series(), *made]}
    spare = {draft: inquiry.spare(draft) for draft in inquiry.drafts}
    units = {
        series: _with_unit_columns(inquiry, series, kind == "cost", spare[series.draft])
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


def _with_unit_columns(inquiry: Inquiry, series: Series, is_cost: bool, spare: list[int]) -> Unit:
    """A column of units or currencies says what the header leaves open, if its rows agree."""
    draft = series.draft
    unit = unit_in(series.header_with_unit, is_cost)
    for column in spare:
        header = draft.headers[column]
        is_money = bool(_OF_CURRENCIES.fullmatch(all_words(header)))
        if not (is_cost if is_money else _OF_UNITS.fullmatch(all_words(header))):
            continue
        if draft.is_numeric(column):
            continue
        cells = draft.sheet.coded(column).filter(~draft.sheet.empty(column))
        said = {
            (cell.upper() if is_money else known_measure(all_words(cell)) or cell)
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
            unit = replace(unit, currency=unit.currency or currency_in(min(said)) or min(said))
        elif said and not unit.measure:
            unit = replace(unit, measure=min(said))
    return unit


def _settle_quantities(
    inquiry: Inquiry, every: list[Series], units: dict[Series, Unit], costs: set[Series]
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
    common = units[measured].measure
    has_changed = False
    for series in stated[1:]:
        unit = units[series]
        size = size_in(unit.measure, common) if unit.measure and common else 1.0
        if size is None:
            _ask(inquiry, series, f"is in {unit.measure}, and '{measured.header}' in {common}")
        factor = unit.multiple / units[base].multiple * (size or 1.0)
        if factor != 1:
            series.scale(1 / factor if series in costs else factor)
            has_changed = True
    has_unit = set(stated)
    for series in (series for series in every if series not in has_unit):
        if has_changed or (units[base].multiple != 1 and series not in costs and base not in costs):
            _ask(
                inquiry,
                series,
                f"names no unit, and the other headers do, such as '{base.header}'",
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
                # A week may have five working days or seven.
                _ask(inquiry, series, f"is for each {time}, and {like}")


def _ask(inquiry: Inquiry, series: Series, doubt: str) -> None:
    inquiry.ask_for_factor(
        series,
        f"{series.draft.place}: '{series.header}' {doubt}. Its `factor` in a mapping converts it",
    )
