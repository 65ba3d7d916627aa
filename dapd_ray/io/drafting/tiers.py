"""The tiers of sites: their order, and the names that two of them share."""

from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.drafting.draft import Draft, Inquiry, Series, first, overlap
from dapd_ray.io.drafting.sites import tier_of
from dapd_ray.io.drafting.vocabulary import depth, side_hint, tiers_in
from dapd_ray.io.grids.sheet import among, joined, mask
from dapd_ray.support.errors import InputError

_UPSTREAM = "supplier"


def order_tiers(inquiry: Inquiry) -> None:
    """For `connect`. Without kinds that we know, supplies and demands make the tiers."""
    kinds: dict[str, str | None] = {}
    for draft in (draft for draft in inquiry.of("nodes") if draft.columns("node")):
        if columns := draft.columns("kind"):
            kinds |= {kind: _tier_of_kind(kind) for kind in draft.names(columns[0]).to_pylist()}
        elif tier := tier_of(draft):
            kinds[tier] = draft.mapped.kind = tier
    if len(set(kinds.values())) > 1 and len(kinds) <= 20:
        inquiry.mapping.tiers = sorted(kinds, key=lambda kind: depth(kinds[kind] or "warehouse"))
        if len(set(kinds.values()) - {None}) < len(kinds):
            inquiry.suggest(
                None,
                "tiers",
                f"{inquiry.place}: do goods pass the kinds of sites in the order "
                f"{', '.join(inquiry.mapping.tiers)}?",
            )


def _tier_of_kind(kind: str) -> str | None:
    return next(iter(tiers_in(kind)), None) or {"supply": _UPSTREAM, "demand": "retailer"}.get(
        side_hint(kind) or ""
    )


def settle_shared_names(inquiry: Inquiry) -> None:
    """Plant 1 and customer 1 may be two sites; merged, the one would serve the other for free."""
    choice = inquiry.reading.options.shared_names
    if choice == "same":
        return
    _ask_about_types(inquiry)
    listings = [
        (series, tier)
        for series in inquiry.series("supply", "demand", "capacity", "throughput", sites=True)
        if (tier := _listed_tier(series))
    ]
    if not (doubt := _doubt(inquiry, listings)):
        return
    if choice is None:
        inquiry.suggest(
            doubt[0],
            None,
            f"{doubt[0].place}: {doubt[1]}. Pass --shared-names same if that is one site, or "
            "--shared-names separate",
        )
    top = min((tier for _, tier in listings), key=depth, default=_UPSTREAM)
    each = [
        joined([s.sites for s, own in listings if own == tier]).unique()
        for tier in {tier for _, tier in listings}
    ]
    counts = joined(each).value_counts()
    inquiry.shared = counts.field(0).filter(pc.greater(counts.field(1), 1))
    for draft in inquiry.of("matrix"):
        _doubt_direction(inquiry, draft)
    for series, tier in listings:
        draft = series.draft
        if draft.mapped.role == "nodes":
            for entry in (draft.entry(c) for c in draft.columns("node") or [series.column]):
                entry.tier = None if tier == top else tier
    for draft in inquiry.of("nodes"):
        if (tier := tier_of(draft)) not in (None, top) and all(
            series.draft is not draft for series, _ in listings
        ):
            for column in draft.columns("node"):
                draft.entry(column).tier = tier
    for draft in inquiry.of("lanes", "matrix", "tariffs"):
        source, target = (
            None if tier == top else tier for tier in _tiers_of_ends(draft, listings, top)
        )
        if draft.mapped.role == "matrix":
            down, across = (source, target) if draft.mapped.sources == "rows" else (target, source)
            draft.entry(draft.columns("node")[0]).tier = down
            draft.mapped.column_tier = across
        else:
            for column in draft.columns("source", "target"):
                draft.entry(column).tier = (
                    source if draft.entry(column).means == "source" else target
                )
    inquiry.reading.notes.append(
        "a site that is named like one of an earlier tier has its tier added, as in '1 (retailer)'"
    )


def _doubt_direction(inquiry: Inquiry, draft: Draft) -> None:
    """Where both tiers have a side's names, those names cannot show which way the lanes run."""
    one, other = (end.dictionary for end in draft.ends())
    corner = draft.headers[draft.columns("node")[0]]
    is_headed = any(corner in each.headers for each in inquiry.of("nodes") if corner)
    is_shared = any(among(names, inquiry.shared).all() for names in (one, other))
    if is_shared and not draft.mapped.rows and (is_headed or len(one) != len(other)):
        inquiry.ask(
            draft, "sources", f"{draft.place}: do lanes start from its rows or its columns?"
        )


def _listed_tier(series: Series) -> str | None:
    """The tier of all the sites that it lists, if the table has just the one."""
    draft = series.draft
    means = series.entry.means
    if draft.mapped.role == "nodes":
        if draft.columns("kind") or (
            draft.columns("demand") and draft.columns("supply", "capacity", "throughput")
        ):
            return None
        if means != "demand" and (tier := tier_of(draft)):
            return tier
    return "retailer" if means == "demand" else None if means == "throughput" else _UPSTREAM


def _doubt(inquiry: Inquiry, listings: list[tuple[Series, str]]) -> tuple[Draft, str] | None:
    names: dict[tuple[Draft, str], list[Series]] = {}
    for series, tier in listings:
        names.setdefault((series.draft, tier), []).append(series)
    loops = _priced_loops(
        inquiry,
        inquiry.of("lanes", "matrix")
        if len({tier for _, tier in names}) > 1
        else [draft for draft in inquiry.of("lanes", "matrix") if all(_nouns(draft))],
    )
    for ((_, one), mine), ((draft, other), theirs) in combinations(names.items(), 2):
        if one == other:
            continue
        own, their = (
            joined([series.sites for series in group if series.entry.node or series is group[0]])
            for group in (mine, theirs)
        )
        if not len(shared := own.filter(among(own, their))):
            continue
        is_full = all(
            (series.values > 0).all() and not series.draft.columns("commodity")
            for series in (*mine, *theirs)
        )
        has_nouns = all(tier_of(group[0].draft) for group in (mine, theirs))
        if is_full or has_nouns or among(shared, joined([names for _, names in loops])).any():
            upper, lower = sorted((one, other), key=depth)
            return draft, f"{shared[0].as_py()!r} is among both the {upper}s and the {lower}s"
    for draft, looped in loops:
        if len(set(tiers := _nouns(draft))) == 2 and all(tiers):
            return draft, f"{looped[0].as_py()!r} is among both the {tiers[0]}s and the {tiers[1]}s"
    return None


def _priced_loops(inquiry: Inquiry, drafts: list[Draft]) -> list[tuple[Draft, pa.Array]]:
    """A lane from a name to itself that has a cost joins two sites, most likely."""
    loops = []
    for series in (series for series in inquiry.series("cost") if series.draft in drafts):
        draft = series.draft
        source, target = (
            (series.sheet.coded(0), series.sheet.coded(1)) if series.is_body else draft.ends()
        )
        twin = pc.index_in(source.dictionary, target.dictionary).fill_null(-1).to_numpy()
        is_loop = twin[source.indices.to_numpy()] == target.indices.to_numpy()
        if (is_loop := is_loop & (series.values > 0) & np.isfinite(series.values)).any():
            loops.append((draft, source.filter(is_loop).dictionary_decode()))
    return loops


def _nouns(draft: Draft) -> list[str | None]:
    """The tiers that the headers, or else a title, give to its source and its target."""
    if draft.mapped.role != "matrix":
        found = [
            next(iter(tiers_in(draft.headers[c])), None)
            for end in ("source", "target")
            for c in draft.columns(end)
        ]
        if any(found):
            return found
    titled = next(
        (
            tiers
            for text in (*draft.titles, *draft.headers[:1])
            if len(tiers := tiers_in(text)) == 2
        ),
        [],
    )
    return [*sorted(titled, key=depth)] or [None, None]


def _tiers_of_ends(draft: Draft, listings: list[tuple[Series, str]], top: str) -> list[str]:
    tiers = []
    for noun, names, usual in zip(_nouns(draft), draft.ends(), (top, "retailer"), strict=True):
        holding = {
            tier for series, tier in listings if overlap(names.dictionary, series.sites) == 1
        }
        listed = {tier for _, tier in listings}
        # Warehouses between plants and retailers need no table of their own.
        if noun and (noun in listed or (noun == "warehouse" and top == "plant")):
            tiers.append(noun)
        else:
            tiers.append(holding.pop() if len(holding) == 1 else usual)
    return tiers


def _ask_about_types(inquiry: Inquiry) -> None:
    """One list may give a name to a plant and again to a customer."""
    for draft in inquiry.of("nodes"):
        if not (draft.columns("kind") and draft.columns("node")):
            continue
        names = draft.sheet.coded(draft.columns("node")[0])
        kinds = draft.sheet.coded(draft.columns("kind")[0])
        tiers = pa.array(
            [next(iter(tiers_in(kind)), None) for kind in kinds.dictionary[:1000].to_pylist()]
            + [None] * (len(kinds.dictionary) - 1000),
            pa.string(),
        ).take(kinds.indices)
        earliest = tiers.take(pc.index_in(names.indices, names.indices))
        if (differs := mask(pc.not_equal(tiers, earliest).fill_null(False))).any():
            row = first(differs)
            doubt = (
                f"{draft.sheet.locate(row)}: {names[row].as_py()!r} is both a "
                f"{earliest[row].as_py()} and a {tiers[row].as_py()}"
            )
            if inquiry.reading.options.shared_names:
                raise InputError(f"{doubt}. To keep them apart, give each tier a table of its own")
            inquiry.suggest(
                draft,
                None,
                f"{doubt}. Pass --shared-names same if that is one site; if not, rename one",
            )
