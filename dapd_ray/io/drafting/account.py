"""What a mapping says, in plain words."""

from collections import defaultdict

from dapd_ray.io.attributes import UNUSED
from dapd_ray.io.mapping import Column, Mapping, TableMap

_MOST_TABLES = 30
_ROLES = {
    "nodes": "lists sites",
    "bom": "is a bill of materials",
    "production": "says what is made where",
    "unused": "is not used",
    "ignored": "is not opened",
}


def account_of(mapping: Mapping) -> str:
    in_doubt = {(id(each.table), each.key) for each in mapping.questions if each.blank == "value"}
    lines = []
    for table in mapping.tables[:_MOST_TABLES]:
        keys = {key for owner, key in in_doubt if owner == id(table)}
        said = "is not understood" if "role" in keys else _of_table(table, keys)
        lines.append(f"{table.title} {said}.")
    if left := len(mapping.tables[_MOST_TABLES:]):
        lines.append(f"The written mapping has {left:,} more tables.")
    if mapping.tiers:
        lines.append(f"Goods pass the tiers in the order {', '.join(mapping.tiers)}.")
    return "\n".join(f"  {line}" for line in lines)


def _of_table(table: TableMap, in_doubt: set[str | None]) -> str:
    said = _ROLES.get(table.role, f"lists {table.role}")
    if table.role == "matrix":
        values = "?" if "values" in in_doubt else _times(table.values or "", table.factor)
        said = f"is a matrix of lanes that start from its {table.sources}, with their {values}"
    headers = defaultdict(list)
    for key, entry in (table.columns | table.rows).items():
        headers["in question" if key in in_doubt else _of_column(entry)].append(repr(key))
    parts = [
        f"{' and '.join(keys) if len(keys) < 4 else f'{keys[0]} to {keys[-1]}'} "
        f"{'are' if keys[1:] else 'is'} {meaning}"
        for meaning, keys in headers.items()
    ]
    if table.suppliers:
        parts.append(f"it is a supply at {len(table.suppliers):,}, such as {table.suppliers[0]!r}")
    parts += [f"the row {text[:40]!r} is skipped" for text in table.skip[:3]]
    parts += [f"an empty {key!r} repeats the name above it" for key in table.fill_down]
    parts += [f"some cells of {key!r} are respelt" for key in table.read_as]
    return f"{said}: {'; '.join(parts)}" if parts else said


def _of_column(entry: Column) -> str:
    if entry.means == UNUSED:
        return "no part of the plan"
    if entry.means in ("open", "two_way", "must_open"):
        return f"the switch {entry.means}"
    about = [f" of each {key}" for key in ("period", "node", "commodity") if getattr(entry, key)]
    return f"the {_times(entry.means + ''.join(about), entry.factor)}"


def _times(meaning: str, factor: float) -> str:
    return meaning.replace("_", " ") + f", times {factor:g}" * (factor != 1)
