"""Which column has the best claim to each meaning, and what becomes of the others."""

import re
from collections import defaultdict

import numpy as np

from dapd_ray.io.attributes import UNUSED
from dapd_ray.io.grids.flags import spelling
from dapd_ray.io.grids.numbers import parsed
from dapd_ray.io.grids.sheet import WITH_A_UNIT
from dapd_ray.io.guessing import vocabulary
from dapd_ray.io.guessing.draft import Draft, Inquiry
from dapd_ray.io.guessing.vocabulary import ATTRIBUTES, CHOSEN, Claim, all_words
from dapd_ray.io.options import ReadOptions
from dapd_ray.support.errors import InputError, suggestion

Claims = dict[str, list[int]]

_ANY_WILL_DO = ("kind", "x", "y", "longitude", "latitude")
# A slip of the pen in one of these would silently change the plan.
_WEIGHTY = ("limit", "amount", "cost", "unsettled")


# Costs by such means are alternatives.
_MODE = re.compile(r"\b(truck|road|rail|train|air|sea|ship|barge|express|standard|old|new)\b")
_AD_VALOREM = re.compile(r"(import )?(duty|tax|vat|customs|insurance) rate")
_AS_A_YIELD = (
    "is not plain: write a lane's yield as what arrives of each unit, such as 0.98, or a site's "
    "spoilage as a share"
)
_OF_TIME = re.compile(r"\b(speed|duration|(travel|driving|drive) time)\b")
_NOT_AT_THE_START = re.compile(r"\b(end|ending|final|closing|safety|target) (stock|inventory)")


def chosen_columns(options: ReadOptions) -> dict[str, str]:
    chosen = {}
    known = {name for component in ATTRIBUTES.values() for name in component}
    for entry in options.column:
        means, equals, header = (part.strip() for part in entry.partition("="))
        if not equals:
            raise InputError(f"--column {entry}: write ROLE=HEADER, as in cost=Miles")
        if means not in known:
            raise InputError(f"--column {entry}: '{means}' is no role. {suggestion(means, known)}")
        chosen[header.casefold()] = means
    return chosen


def claim_of(inquiry: Inquiry, header: str, component: str) -> Claim | None:
    if chosen := inquiry.chosen.get(header.casefold()):
        return Claim(chosen, CHOSEN) if chosen in ATTRIBUTES[component] else None
    return vocabulary.meaning(header, component)


def claims_in(inquiry: Inquiry, draft: Draft, component: str) -> Claims:
    """For each meaning, the free columns that say it most plainly."""
    ranked: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    headers = draft.headers
    for column in draft.free():
        if claim := claim_of(inquiry, headers[column], component):
            ranked[claim.means][claim.rank].append(column)
    return {means: ranks[min(ranks)] for means, ranks in ranked.items()}


def grant(inquiry: Inquiry, draft: Draft, claims: Claims, component: str) -> None:
    headers = draft.headers
    for means, columns in claims.items():
        attribute = ATTRIBUTES[component][means]
        free = set(draft.free())
        if not (columns := [column for column in columns if column in free]):
            continue
        draft.put(columns[0], means)
        for column in columns[1:]:
            one = headers[columns[0]]
            other = headers[column]
            adds_up = attribute.kind == "cost" and attribute.default == 0 and one != other
            draft.put(column, means if adds_up else UNUSED)
            if not (adds_up or means in _ANY_WILL_DO):
                cure = (
                    "rename one"
                    if one == other
                    else f"pass --column '{means}={one}' or '{means}={other}'"
                )
                inquiry.ask(
                    draft,
                    draft.sheet.keys[column],
                    f"{draft.place}: both '{one}' and '{other}' could be the {means}; {cure}",
                )


def leave_the_rest(inquiry: Inquiry, draft: Draft, component: str) -> None:
    """Numbers that may be a cost, a limit or an amount are a question. Others get a warning."""
    headers = draft.headers
    for column in draft.free():
        header = headers[column]
        key = draft.sheet.keys[column]
        draft.put(column, UNUSED)
        if not header or draft.is_index(column):
            continue
        claim = vocabulary.meaning(header, component)
        if cause := _beyond_the_model(draft, column):
            inquiry.ask(
                draft,
                key,
                f"{draft.place}: '{header}' {cause}. If the plan does not depend on it, pass "
                f"--ignore '{header}'",
            )
        elif not draft.is_numeric(column):
            continue
        elif vocabulary.FIXED.search(all_words(header)):
            draft.put(column, "fixed_cost")
        elif claim and (
            ATTRIBUTES[component][claim.means].kind == "label" or claim.means == "cost"
        ):
            continue
        elif not claim and (means := _suspected(draft, column, component)):
            adds_up = means.endswith("cost") and not _MODE.search(all_words(header))
            is_free = means != UNUSED and (not draft.columns(means) or adds_up)
            draft.put(column, means if is_free else UNUSED)
            doubt = (
                f"is the column '{header}' the {means.replace('site_', '')}? If so pass --column "
                f"'{means}={header}'; if not,"
                if is_free
                else f"what is the column '{header}'? If the plan does not depend on it, pass"
            )
            inquiry.ask(draft, key, f"{draft.place}: {doubt} --ignore '{header}'")
        else:
            inquiry.reading.warnings.append(
                f"{draft.sheet.title}: the numbers under '{header}' are not used. "
                "--column ROLE=HEADER uses them, and --ignore HEADER ends this warning"
            )


def _beyond_the_model(draft: Draft, column: int) -> str | None:
    """Why numbers that seem to matter cannot be used as they stand."""
    header = draft.headers[column]
    is_numeric = draft.is_numeric(column)
    text = all_words(header)
    if not is_numeric and (
        _OF_TIME.search(text) or draft.sheet.numeric_share(column, WITH_A_UNIT) < 0.5
    ):
        return None
    if vocabulary.YIELD.search(text) and not vocabulary.MONEY.search(text):
        cells = {spelling(cell.rstrip("% ")) for cell in draft.names(column)[:50].to_pylist()}
        is_neutral = cells - {""} in ({"0"}, {"1"}, {"100"}) and ("0" in cells) != bool(
            re.search("yield|gain|multiplier", text)
        )
        return None if is_neutral else _AS_A_YIELD
    if (
        not vocabulary.is_weighty(header)
        or vocabulary.NO_COST.search(text)
        or vocabulary.FIXED.search(text)
    ):
        return None
    if not is_numeric:
        return "has units in its cells: write plain numbers, with the unit in the header"
    if is_share(draft, column) and not _is_implied(draft, column):
        return "is a percentage: write the cost or the amount that it comes to"
    return None


def is_share(draft: Draft, column: int) -> bool:
    """Whether its numbers are shares of something else, as a duty rate of 0.05 is."""
    header = draft.headers[column]
    if _AD_VALOREM.fullmatch(all_words(header)):
        return not (parsed(draft.sheet, column).values >= 1).any()
    return bool(vocabulary.SHARE.search(header))


def _suspected(draft: Draft, column: int, component: str) -> str | None:
    """The likeliest meaning of an unknown header; None if the plan can hardly depend on it."""
    header = draft.headers[column]
    text = all_words(header)
    near = vocabulary.near_miss(header, component)
    if near and ATTRIBUTES[component][near].kind not in _WEIGHTY and near != "quadratic":
        near = None
    if not (near or vocabulary.is_weighty(header)) or _is_implied(draft, column):
        return None
    if vocabulary.MONEY.search(text):
        if vocabulary.NO_COST.search(text):
            return None
        return (
            near
            if near and near.endswith(("cost", "penalty"))
            else "cost"
            if component == "lanes"
            else "site_cost"
        )
    if component == "nodes" and "demand" in text and not draft.columns("demand"):
        # A site gets at least its demand, so of a range it is the least that counts.
        has_least = any(vocabulary.LEAST.search(all_words(each)) for each in draft.headers)
        if has_least:
            return "demand" if vocabulary.LEAST.search(text) else None
    if vocabulary.LEAST.search(text):
        return "minimum" if component == "lanes" else UNUSED
    if _NOT_AT_THE_START.search(text):
        return UNUSED
    return near or ("capacity" if vocabulary.MOST.search(text) else UNUSED)


def _is_implied(draft: Draft, column: int) -> bool:
    """A least demand that the demand itself covers changes nothing, and nor do costs of 0."""
    text = all_words(draft.headers[column])
    demand = draft.columns("demand")
    try:
        values = np.nan_to_num(parsed(draft.sheet, column).values)
        if demand and "demand" in text:
            excess = values - np.nan_to_num(parsed(draft.sheet, demand[0]).values)
            if vocabulary.LEAST.search(text):
                return bool((excess <= 0).all())
            return bool(vocabulary.MOST.search(text) and (excess >= 0).all())
    except InputError:
        return False
    return not values.any() and not vocabulary.MOST.search(text)
