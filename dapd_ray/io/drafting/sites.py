"""What a balance, a capacity or a cost is at each site, going by the lanes and the other tables."""

import re

import numpy as np
import pyarrow as pa

from dapd_ray.io.drafting import vocabulary
from dapd_ray.io.drafting.draft import Draft, Inquiry, Series, first
from dapd_ray.io.drafting.vocabulary import PLAIN, all_words, side_hint, tiers_in, words
from dapd_ray.io.grids.sheet import among, joined
from dapd_ray.network.checks import refuse
from dapd_ray.support.numerics.arrays import Bools, Floats

_OTHER = {"supply": "demand", "demand": "supply"}


class Amounts:
    """The columns of one table that have one meaning, as a single run of numbers."""

    def __init__(self, group: list[Series], ships: pa.Array, fed: pa.Array) -> None:
        self.group = group
        self.first = group[0]
        self.draft = group[0].draft
        self.sites = joined([series.sites for series in group])
        self.values = np.concatenate([series.values for series in group])
        self.ships, self.fed = among(self.sites, ships), among(self.sites, fed)

    def locate(self, row: int) -> str:
        return self.first.sheet.locate(row % len(self.first.sheet))

    def means(self, meaning: str, suppliers: Bools | None = None) -> None:
        for series in self.group:
            series.entry.means = meaning
        if suppliers is not None:
            listed = self.sites.filter(suppliers).unique().to_pylist()
            self.draft.mapped.suppliers = tuple(
                dict.fromkeys([*self.draft.mapped.suppliers, *listed])
            )

    def split(self, suppliers: Bools, counted: Bools, otherwise: str, mixed: str) -> None:
        if suppliers[counted].all() or not suppliers[counted].any():
            self.means("supply" if suppliers[counted].any() else otherwise)
        else:
            self.means(mixed, suppliers & counted)

    def kinds(self) -> list[str] | None:
        if columns := self.draft.columns("kind"):
            return self.draft.sheet.text(columns[0]).to_pylist() * len(self.group)
        return None

    def sides(self) -> Floats:
        """+1 for rows that must be suppliers, −1 for retailers, by their type or their lanes."""
        sides = self.ships.astype(np.float64) - self.fed
        if kinds := self.kinds():
            hints = {
                kind: {"supply": 1, "demand": -1, None: 0}[side_hint(kind)] for kind in set(kinds)
            }
            by_type = np.array([hints[kind] for kind in kinds])
            sides = np.where(by_type != 0, by_type, sides)
        return sides


def tier_of(draft: Draft) -> str | None:
    """The one tier that a list's header or title names."""
    for text in (*(draft.headers[c] for c in draft.columns("node")), *draft.titles):
        if len(tiers := tiers_in(re.sub(r"(?i)facilit(y|ies)", "", text))) == 1:
            return tiers[0]
    return None


def settle_balances(inquiry: Inquiry) -> None:
    stated = {series.entry.means for series in inquiry.series(*_OTHER, sites=True)}
    for means in (side for side, other in _OTHER.items() if other not in stated):
        for amounts in _each(inquiry, means):
            if (
                (amounts.values < 0).any()
                and (amounts.values > 0).any()
                and amounts.draft.mapped.role == "nodes"
            ):
                _signed(inquiry, amounts, means)
    for amounts in _each(inquiry, "balance"):
        if (amounts.values < 0).any():
            _signed(inquiry, amounts, None)
        else:
            _unsigned(inquiry, amounts)


def settle_capacities_and_costs(inquiry: Inquiry) -> None:
    _question_supplies(inquiry)
    capacities = _each(inquiry, "capacity")
    for amounts in capacities:
        others = [
            other.sites.filter(~other.fed & other.ships)
            for other in capacities
            if other is not amounts and tier_of(other.draft) != "warehouse"
        ]
        supplying, demanding = (_with_amounts(inquiry, side, amounts.first.tier) for side in _OTHER)
        has_others = len(joined([supplying, *others])) > 0 or bool(
            inquiry.series("supply", sites=True) and len(inquiry.shared)
        )
        _capacity(inquiry, amounts, supplying, demanding, has_others)
    for amounts in _each(inquiry, "site_cost", "handling_cost"):
        # What the plain tables call a handling cost needs no second look.
        if amounts.first.header != "handling_cost":
            _cost(
                inquiry,
                amounts,
                among(amounts.sites, _with_amounts(inquiry, "supply", amounts.first.tier)),
            )


def _question_supplies(inquiry: Inquiry) -> None:
    """Not all that is headed like a supply is one."""
    lanes = inquiry.of("lanes", "matrix")
    for series in inquiry.series("supply", sites=True):
        draft = series.draft
        header = series.header
        if draft.mapped.role != "nodes" or header.casefold() in inquiry.chosen:
            continue
        if draft.columns("capacity") and vocabulary.meaning(header, "nodes") != ("supply", PLAIN):
            doubt = f"'{header}' stands beside a capacity. Is it the supply, or a switch?"
            inquiry.ask(draft, series.key, f"{draft.place}: {doubt}")
        elif "production" in words(header) and not draft.columns("capacity", "throughput"):
            # A plant that other sites feed makes what it is sent.
            own = series.sites
            for source, target in (each.ends() for each in lanes):
                is_stranger = ~among(source.dictionary, own)[source.indices]
                if (is_stranger & among(target.dictionary, own)[target.indices]).any():
                    series.entry.means = "capacity"


def _each(inquiry: Inquiry, *meanings: str) -> list[Amounts]:
    groups: dict[object, list[Series]] = {}
    for series in inquiry.series(*meanings, sites=True):
        is_wide = series.entry.node or series.entry.period or series.entry.commodity
        groups.setdefault(
            (series.draft, series.entry.means, not is_wide and id(series.entry)), []
        ).append(series)
    return [Amounts(group, *inquiry.lane_ends(group[0].tier)) for group in groups.values()]


def _with_amounts(inquiry: Inquiry, side: str, tier: str | None = None) -> pa.Array:
    names = []
    for series in inquiry.series(
        side, "net_supply", "net_demand", "amount", "capacity", sites=True
    ):
        means = series.entry.means
        has_some = series.values > 0
        if means == f"net_{_OTHER[side]}":
            has_some = series.values < 0
        elif means in ("amount", "capacity"):
            listed = among(series.sites, pa.array(series.draft.mapped.suppliers, pa.string()))
            has_some &= listed if side == "supply" else ~listed & (means == "amount")
        names.append(inquiry.seen_by(tier, series.sites.filter(has_some), series.tier))
    return joined(names)


def _signed(inquiry: Inquiry, amounts: Amounts, named: str | None) -> None:
    header = amounts.first.header
    positive: str | None = inquiry.reading.options.positive
    if not positive:
        votes = np.sign(np.nan_to_num(amounts.values)) * amounts.sides()
        meanings = {
            side for side, seen in (("supply", votes > 0), ("demand", votes < 0)) if seen.any()
        }
        meanings |= {side for side in _OTHER if side == named or words(header) == f"net {side}"}
        positive = (
            next(iter(meanings))
            if len(meanings) == 1
            else "supply"
            if votes.sum() >= 0
            else "demand"
        )
        if len(meanings) != 1:
            inquiry.ask(
                amounts.draft,
                amounts.first.key,
                f"{amounts.locate(first(amounts.values < 0))}: '{header}' is negative here, and "
                "neither its name nor the lanes settle which sign is supply; pass --positive "
                "supply or --positive demand",
            )
    amounts.means(f"net_{positive}")
    inquiry.reading.notes.append(
        f"{amounts.first.sheet.title}: under '{header}', positive is {positive} and negative is "
        f"{_OTHER[str(positive)]}"
    )


def _unsigned(inquiry: Inquiry, amounts: Amounts) -> None:
    draft = amounts.draft
    sides = amounts.sides()
    counted = amounts.values > 0
    if draft.mapped.role == "matrix":
        is_down = not amounts.first.is_a_row
        return amounts.means("supply" if is_down == (draft.mapped.sources == "rows") else "demand")
    texts = (*(draft.headers[c] for c in draft.columns("node")), *draft.titles)
    hint = next(filter(None, map(side_hint, texts)), None)
    if hint and not draft.columns("kind"):
        amounts.means(hint)
        doubtful = counted & (sides == (-1 if hint == "supply" else 1))
    else:
        amounts.split(sides > 0, counted, "demand", "amount")
        doubtful = counted & (sides == 0)
    if doubtful.any():
        inquiry.ask(
            draft,
            amounts.first.key,
            f"{amounts.locate(first(doubtful))}: '{amounts.first.header}' could be a supply or a "
            "demand here; name the column supply or demand, or pass --column supply=HEADER",
        )
    return None


def _capacity(
    inquiry: Inquiry, amounts: Amounts, supplying: pa.Array, demanding: pa.Array, has_others: bool
) -> None:
    """The capacity of a site that nothing feeds is its supply, unless its like are fed."""
    draft = amounts.draft
    header = amounts.first.header
    counted = ~np.isnan(amounts.values)
    tier = tier_of(draft)
    kinds = amounts.kinds()
    is_open = ~among(amounts.sites, supplying) & ~among(amounts.sites, demanding)
    origin = ~amounts.fed & is_open
    if draft.mapped.role == "matrix" and len(inquiry.of("matrix", "lanes")) == 1:
        is_start = amounts.first.is_a_row != (draft.mapped.sources == "rows")
        return amounts.means("supply" if is_start else "throughput")
    if inquiry.reading.options.connect:
        of_rows = (
            [next(iter(tiers_in(kind)), None) for kind in kinds] if kinds else [tier] * len(origin)
        )
        top = inquiry.mapping.tiers[:1]
        origin &= np.array([kind in top for kind in kinds or of_rows]) if top else not has_others
        return amounts.split(origin, counted, "throughput", "capacity")
    doubtful = origin & amounts.ships & counted
    if doubtful.any():
        doubtful &= _is_like_a_warehouse(amounts, tier, kinds, is_open, has_others)
    if doubtful.any():
        row = first(doubtful)
        inquiry.ask(
            draft,
            amounts.first.key,
            f"{amounts.locate(row)}: no lane feeds {amounts.sites[row].as_py()!r}. Is a lane "
            f"missing, or does it supply its '{header}' by itself? If so, give it a supply, or "
            "list it under `suppliers` and let the column mean capacity",
        )
        origin &= ~doubtful
    if (
        not draft.columns("supply")
        and not amounts.first.entry.period
        and not draft.columns("period")
    ):
        refuse(
            origin & amounts.ships & ~counted,
            amounts.locate,
            lambda _: f"'{header}' is empty for a supplier; write a number, or 'unlimited'",
        )
    amounts.split(origin, counted, "throughput", "capacity")
    _doubt_throughput(inquiry, amounts, counted & ~origin & amounts.ships, (origin & counted).any())
    return None


def _doubt_throughput(
    inquiry: Inquiry, amounts: Amounts, passing: Bools, others_supply: bool
) -> None:
    """A fed site's capacity is what passes it, unless the rest of its table says otherwise."""
    draft = amounts.draft
    header = amounts.first.header
    if not passing.any() or header.casefold() in inquiry.chosen:
        return
    holds = inquiry.series("holding_cost", "initial_stock")
    with_stock = joined([series.sites.filter(~np.isnan(series.values)) for series in holds])
    stores = passing & among(amounts.sites, with_stock)
    is_of_suppliers = not amounts.kinds() and {*map(side_hint, draft.titles)} == {"supply"}
    if (
        stores.any()
        and not inquiry.series("storage")
        and not re.search(r"\bper\b", all_words(header))
    ):
        rows, other = stores, "storage"
    elif is_of_suppliers and others_supply:
        rows, other = passing, "supply"
    else:
        return
    inquiry.ask(
        draft,
        amounts.first.key,
        f"{amounts.locate(first(rows))}: is '{header}' the most that passes this site, or its "
        f"{other}? Pass --column 'throughput={header}' or '{other}={header}'",
    )


def _is_like_a_warehouse(
    amounts: Amounts, tier: str | None, kinds: list[str] | None, is_open: Bools, has_others: bool
) -> Bools:
    passing = amounts.fed & amounts.ships & is_open
    if tier and not kinds:
        return np.full(len(passing), passing.any() or (tier == "warehouse" and has_others))
    # Without types, Depot B is like Depot A.
    groups = kinds or [
        re.sub(r"[\W_]*(\d+|(?<=[a-z\W_])[A-Z])$", "", name) for name in amounts.sites.to_pylist()
    ]
    fed = {group for group, passes in zip(groups, passing, strict=True) if passes}
    like = {group for group in set(groups) if group in fed or tiers_in(group) == ["warehouse"]}
    is_like = np.array([group in like for group in groups])
    return is_like & (has_others or bool((~amounts.fed & amounts.ships & is_open & ~is_like).any()))


def _cost(inquiry: Inquiry, amounts: Amounts, supplies: Bools) -> None:
    series = amounts.first
    draft = amounts.draft
    header = series.header
    said = series.entry.means
    if inquiry.reading.options.connect:
        at_sink = among(amounts.sites, _with_amounts(inquiry, "demand"))
    else:
        at_sink = ~amounts.ships & amounts.fed & ~supplies
    given = np.nan_to_num(amounts.values) != 0
    at_sink &= given
    if said == "site_cost":
        makes = (supplies & given).any() or tier_of(draft) in ("plant", "supplier")
        amounts.means("production_cost" if makes else "handling_cost")
        is_twice = len(amounts.group) == 1 and len(draft.columns(series.entry.means)) > 1
        is_price = vocabulary.meaning(header, "nodes") not in (None, ("site_cost", PLAIN))
        is_doubtful = at_sink.any() or is_twice or (is_price and not (supplies & given).any())
    else:
        is_doubtful = at_sink.any() and header.casefold() not in inquiry.chosen
    if is_doubtful:
        inquiry.ask(
            draft,
            series.key,
            f"{draft.place}: what is '{header}' paid on? It may be a production_cost, a "
            "handling_cost on what leaves, a receiving_cost on what arrives, a shortage_penalty, "
            "or unused",
        )
