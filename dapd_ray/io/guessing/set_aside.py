"""What the user has set aside, to be named beside the verdict."""

import re

from dapd_ray.io.attributes import UNUSED
from dapd_ray.io.guessing import vocabulary
from dapd_ray.io.guessing.validity import is_validity
from dapd_ray.io.guessing.vocabulary import all_words
from dapd_ray.io.mapping import Mapping, TableMap
from dapd_ray.io.options import ReadOptions

_OF_A_PLAN = re.compile(r"\b(lane|route|arc|edge|site|node|closure|closed|constraint|time)s?\b")
_MOST_NAMED = 12


def speaks_of_a_plan(name: str) -> bool:
    is_result = re.search(r"result|output|solution|backup|old", all_words(name))
    return not is_result and (
        vocabulary.is_weighty(name) or bool(_OF_A_PLAN.search(all_words(name)))
    )


def set_aside(mapping: Mapping, options: ReadOptions, is_stated: bool) -> list[str]:
    """One sentence, or none. Of a mapping's unused columns, plain labels are not named."""
    ignored = {name.strip().casefold() for name in options.ignore}

    def is_named(header: str) -> bool:
        if not is_stated:
            return header.casefold() in ignored
        is_weighty = vocabulary.is_weighty(header) or vocabulary.YIELD.search(all_words(header))
        return bool(is_weighty or is_validity(header) or re.search(r"\btime\b", all_words(header)))

    names = []
    for table in mapping.tables:
        if table.role == "ignored" or (is_stated and UNUSED in (table.role, table.values)):
            names.append(_title(table))
        unused = [
            key for key, entry in (table.columns | table.rows).items() if entry.means == UNUSED
        ]
        names += [f"'{key}' in {_title(table)}" for key in filter(is_named, unused)]
    more = f", and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    listed = ", ".join(names[:_MOST_NAMED])
    return [f"Set aside, and not in the plan: {listed}{more}."] if names else []


def _title(table: TableMap) -> str:
    return " ".join(filter(None, [table.sheet or table.file, table.cells]))
