"""Warnings about a network that is valid, but probably not what was meant."""

import difflib

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.network.making import NO_RECIPE
from dapd_ray.network.network import Network
from dapd_ray.support.numerics.arrays import Bools, Ints

_MOST_WARNINGS = 10
_NUMBERING = r"\d+|([a-z _-])[A-Z]$"
_MOST_COMPARED = 20_000
_MOST_RECIPES = 100


def suspicious_names(network: Network) -> list[str]:
    """Names that differ only in their spelling, and dead ends with a near namesake."""
    site = network.axes.site_of()
    first_node = network.axes.first_nodes
    names = network.node_names.take(first_node)

    def sites_with(nodes: Ints | Bools) -> Bools:
        return np.bincount(site[nodes], minlength=len(names)) > 0

    entered = sites_with(network.target)
    left = sites_with(network.source)
    gives = sites_with(network.min_inflow < 0)
    takes = sites_with(network.max_inflow > 0)
    if runs := network.production:
        # A site that makes things is an end of its own.
        entered |= sites_with(runs.node)
        takes |= sites_with(runs.node)
    dead_end = ~(entered | gives) | ~(left | takes)
    pairs = _alike(names)
    warnings = [
        f"{second!r} and {first!r} are read as two nodes; is one a typo?" for first, second in pairs
    ]
    warnings += _unmatched_recipes(network)
    warned = {name for pair in pairs for name in pair}
    for node in np.flatnonzero(dead_end)[:_MOST_WARNINGS]:
        name = names[node].as_py()
        if name not in warned and (other := _namesake(name, names)):
            lacks = "no lane leaves" if entered[node] or gives[node] else "no lane reaches"
            warnings.append(f"{lacks} {name!r}; is it a typo of {other!r}?")
            warned.add(other)
        elif name not in warned and gives[node] and not (entered[node] or left[node]):
            warnings.append(f"the supplier {name!r} is on no lane")
    return warnings[:_MOST_WARNINGS]


def _unmatched_recipes(network: Network) -> list[str]:
    """Commodities that are made from nothing, although one of nearly their name has a recipe."""
    if not ((runs := network.production) and (commodities := network.commodities)):
        return []
    has_recipe = commodities.names.take(np.unique(runs.recipes.product))
    from_nothing = np.unique(commodities.of_node[runs.node[runs.recipe == NO_RECIPE]])
    return [
        f"{name!r} has no recipe, and is made from nothing; is it a typo of {other!r}?"
        for name in commodities.names.take(from_nothing[:_MOST_RECIPES]).to_pylist()
        if (other := _namesake(name, has_recipe))
    ]


def _alike(names: pa.Array) -> list[tuple[str, str]]:
    """Pairs that are the same but for case, spaces, punctuation, leading zeros or a final .0."""
    keys = pc.utf8_lower(names)
    if pc.any(pc.match_substring_regex(keys, r"[^a-z0-9]|(^|\D)0")).as_py():
        for pattern, kept in (
            (r"\.0+$", ""),
            (r"(^|\D)0+(\d)", r"\1\2"),
            (r"(\pL)[\pP\s]+|[\pP\s]+(\pL)", r"\1\2"),
        ):
            keys = pc.replace_substring_regex(keys, pattern, kept)
    first = pc.index_in(keys, keys).to_numpy()
    later = np.flatnonzero(first != np.arange(len(first)))[:_MOST_WARNINGS]
    return [(names[first[node]].as_py(), names[node].as_py()) for node in later]


def _namesake(name: str, names: pa.Array) -> str | None:
    near_in_length = pc.less_equal(pc.abs(pc.subtract(pc.utf8_length(names), len(name))), 2)
    near = names.filter(near_in_length)[:_MOST_COMPARED]
    # W7 is not a typo of W1, although they differ in one place only.
    stems = pc.replace_substring_regex(
        pa.concat_arrays([pa.array([name]), near]), _NUMBERING, r"\1"
    )
    others = near.filter(pc.not_equal(stems[1:], stems[0])).to_pylist()
    others = [other for other in others if other[0] == name[0] or len(others) < 2000]
    return next(iter(difflib.get_close_matches(name[:200], others, n=1, cutoff=0.66)), None)
