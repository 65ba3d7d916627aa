"""Cells that say yes or no."""

import re
from collections.abc import Mapping

import numpy as np

from dapd_ray.io.grids.sheet import Sheet
from dapd_ray.network.checks import refuse
from dapd_ray.support.numerics.arrays import Floats

_YES = "yes y true t 1 x ja wahr oui vrai si sí sim"
_NO = "no n false f 0 nein falsch non faux não"
YES_OR_NO = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)


def spelling(cell: str) -> str:
    """The same for `TRUE` and `true`, and for `1` and `1.0`."""
    return re.sub(r"^([01])[.,]0+$", r"\1", cell.casefold())


def flags(sheet: Sheet, column: int, words: Mapping[str, bool]) -> Floats:
    """1 for yes and 0 for no. An empty cell is NaN, unless the words give it a meaning."""
    known = {"": np.nan} | {spelling(word): float(says) for word, says in words.items()}
    coded = sheet.coded(column)
    said = [known.get(spelling(cell), -1.0) for cell in coded.dictionary.to_pylist()]
    values = np.array(said, float)[coded.indices.to_numpy()]
    refuse(
        values < 0,
        sheet.locate,
        lambda row: (
            f"{sheet.headers[column] or 'value'} {coded[row].as_py()[:40]!r} is not known to mean "
            "yes or no; add it to the column's `words` in a mapping"
        ),
    )
    return values
