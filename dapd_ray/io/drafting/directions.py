"""Which way lanes run, where no header says: away from supplies, and towards demands."""

import numpy as np

from dapd_ray.io.drafting import vocabulary
from dapd_ray.io.drafting.draft import Draft, Inquiry, Series
from dapd_ray.network.checks import MAX_MAGNITUDE
from dapd_ray.support.numerics.arrays import Bools

_SIDES = ("supply", "demand")

Sides = tuple[set[str], set[str]]


def settle_directions(inquiry: Inquiry) -> None:
    drafts = inquiry.of("lanes", "matrix", "tariffs")
    if not (
        open_ones := [
            draft for draft in drafts if not draft.is_directed or draft.mapped.role == "matrix"
        ]
    ):
        return
    sides = {
        draft: tuple(set(end.dictionary.to_pylist()) for end in draft.ends()) for draft in drafts
    }
    listed: dict[str, set[str]] = {"supply": set(), "demand": set(), "capacity": set()}
    is_firm = True
    for series in inquiry.series("supply", "demand", "capacity", "balance", sites=True):
        for side, rows in _sides(inquiry, series).items():
            listed[side] |= set(series.sites.filter(rows).to_pylist())
        is_firm &= not (series.values < 0).any() or _positive(inquiry, series) is not None
    steps = {side: _steps(names, [*sides.values()]) for side, names in listed.items()}  # type: ignore[list-item]
    for draft in open_ones:
        leans = [
            sign * _lean(steps[side], *sides[draft])
            for side, sign in (("supply", -1), ("demand", 1))
        ]
        lean = sum(leans) or _said(draft) or -_lean(steps["capacity"], *sides[draft])
        if sides[draft][0] == sides[draft][1] and draft.mapped.role == "matrix":
            lean = _said(draft)
        elif leans[0] * leans[1] < 0 or (lean < 0 <= _said(draft) and not is_firm):
            key = (
                "sources"
                if draft.mapped.role == "matrix"
                else draft.sheet.keys[draft.columns("source")[0]]
            )
            inquiry.ask(
                draft,
                key,
                f"{draft.place}: which way do these lanes run? The supplies and demands do not "
                "settle it",
            )
        if lean < 0:
            _turn(draft)


def _positive(inquiry: Inquiry, series: Series) -> str | None:
    named = vocabulary.words(series.header).removeprefix("net ")
    return inquiry.reading.options.positive or (named if named in _SIDES else None)


def _sides(inquiry: Inquiry, series: Series) -> dict[str, Bools]:
    """The rows that are supplies, demands or capacities, as far as the table itself shows."""
    draft = series.draft
    values = series.values
    if (kinds := draft.columns("kind")) and series.entry.means == "balance":
        coded = draft.sheet.coded(kinds[0])
        hints = np.array([vocabulary.side_hint(kind) for kind in coded.dictionary.to_pylist()])
        return {side: (hints == side)[coded.indices.to_numpy()] for side in _SIDES}
    if (values < 0).any() and series.entry.means != "capacity":
        # Only the greater total can be the supply.
        total = np.nansum(values.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE))
        sign = {"supply": 1, "demand": -1, None: np.sign(total)}[_positive(inquiry, series)]
        return {"supply": sign * values > 0, "demand": sign * values < 0}
    if series.entry.means != "balance":
        return {series.entry.means: values > 0}
    texts = (*(draft.headers[c] for c in draft.columns("node")), *draft.titles)
    hint = next(filter(None, map(vocabulary.side_hint, texts)), None)
    return {hint: values > 0} if hint and draft.mapped.role != "matrix" else {}


def _steps(start: set[str], tables: list[Sides]) -> dict[str, int]:
    """How many tables of lanes lie between each site and these."""
    steps = dict.fromkeys(start, 0)
    reached = start
    for step in range(1, len(tables) + 1):
        across = [far for pair in tables for near, far in (pair, pair[::-1]) if near & reached]
        reached = set().union(*across) - steps.keys()
        steps |= dict.fromkeys(reached, step)
    return steps


def _lean(steps: dict[str, int], sources: set[str], targets: set[str]) -> int:
    """1 if the sources are further than the targets, −1 if they are nearer, and otherwise 0."""
    found = [[steps[name] for name in side if name in steps] for side in (sources, targets)]
    return int(np.sign(np.median(found[0]) - np.median(found[1]))) if all(found) else 0


def _said(draft: Draft) -> int:
    """What its own headers and margins suggest: 1 for the way that it has now."""
    if draft.mapped.role != "matrix":
        return int(
            all(vocabulary.tier(draft.headers[c]) for c in draft.columns("source", "target"))
        )
    leans = {"supply": 1, "capacity": 1, "demand": -1}
    down, across = (
        sum(leans.get(entry.means, 0) for entry in entries.values())
        for entries in (draft.mapped.columns, draft.mapped.rows)
    )
    corner = vocabulary.words(draft.headers[draft.columns("node")[0]]).split()[:1]
    return int(np.sign(down - across)) or (-1 if corner in (["to"], ["destination"]) else 0)


def _turn(draft: Draft) -> None:
    if draft.mapped.role == "matrix":
        draft.mapped.sources = "columns"
    else:
        source = draft.entry(draft.columns("source")[0])
        target = draft.entry(draft.columns("target")[0])
        source.means = "target"
        target.means = "source"
