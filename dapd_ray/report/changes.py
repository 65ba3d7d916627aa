"""The lanes, the sites and the shortages that differ most between two plans."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.report.lists import largest
from dapd_ray.report.totals import kinds_of, shipments, summed
from dapd_ray.support.display.figures import in_full
from dapd_ray.support.numerics.arrays import Floats, sum_by

ROWS = 10
# A difference below this share of the two amounts is rounding.
_ROUNDING = 1e-9
_BOTH = ("one", "two")

Row = list[str]


def difference(one: Floats | float, two: Floats | float) -> Floats:
    change = np.subtract(two, one)
    is_rounding = np.abs(change) <= _ROUNDING * np.maximum(np.abs(one), np.abs(two))
    return np.where(is_rounding & np.isfinite(change), 0.0, change)


def flow_changes(one: pa.Table, two: pa.Table) -> tuple[list[Row], list[Row]]:
    """The lanes and the sites, by how much flow moved in any period and of any commodity.

    A site's figure is what leaves it, or what arrives if it ships nothing in either plan.
    """
    kinds = kinds_of(one, two)
    both = _side_by_side(shipments(one), shipments(two), ["source", "target", *kinds], "flow")
    ends_here = pc.invert(pc.is_in(both["target"], both["source"].combine_chunks()))
    leaving = both.drop_columns("target").rename_columns({"source": "site"})
    arriving = both.filter(ends_here).drop_columns("source").rename_columns({"target": "site"})
    if "period" in kinds:
        # Goods that leave earlier on a slower lane may well arrive just when they did.
        timeless = pa.repeat("", len(arriving))
        arriving = arriving.set_column(arriving.column_names.index("period"), "period", timeless)
    sites = summed(pa.concat_tables([leaving, arriving]), ["site", *kinds], _BOTH)
    return _most_moved(both, ["source", "target"]), _most_moved(sites, ["site"])


def shortage_changes(one: pa.Table | None, two: pa.Table | None) -> tuple[list[Row], int]:
    """Who goes shortest over all periods in either plan, and how many do at all."""
    tables = [table for table in (one, two) if table is not None]
    if not tables:
        return [], 0
    keys = ["node", *(kind for kind in kinds_of(*tables) if kind == "commodity")]
    one, two = (tables[0].slice(0, 0) if table is None else table for table in (one, two))
    both = _side_by_side(one, two, keys, "shortage")
    before, after = (both[plan].to_numpy() for plan in _BOTH)
    chosen = largest(np.arange(len(both)), np.maximum(before, after), ROWS)
    rows = []
    for row in chosen:
        node, *commodity = (both[key][row].as_py() for key in keys)
        name = f"{node} ({commodity[0]})" if commodity else node
        rows.append([name, *_figures(before[row], after[row])])
    return rows, len(both)


def _side_by_side(one: pa.Table, two: pa.Table, keys: list[str], value: str) -> pa.Table:
    parts = []
    for table, is_first in ((one, True), (two, False)):
        amounts = table[value].to_numpy()
        labels = {key: table[key] for key in keys}
        parts.append(
            pa.table(labels | {"one": amounts * is_first, "two": amounts * (not is_first)})
        )
    return summed(pa.concat_tables(parts), keys, _BOTH)


def _figures(before: float, after: float) -> Row:
    change = float(difference(before, after))
    return [in_full(before), in_full(after), in_full(change, signed=True)]


def _most_moved(table: pa.Table, keys: list[str]) -> list[Row]:
    if not len(table):
        return []
    joined = pc.binary_join_element_wise(*(table[key] for key in keys), " → ")
    names = joined.combine_chunks().dictionary_encode()
    one, two = (table[plan].to_numpy() for plan in _BOTH)
    before, after, moved = (
        sum_by(names.indices.to_numpy(), values, len(names.dictionary))
        for values in (one, two, np.abs(difference(one, two)))
    )
    return [
        [names.dictionary[k].as_py(), *_figures(before[k], after[k]), in_full(moved[k])]
        for k in largest(np.flatnonzero(moved), moved, ROWS)
    ]
