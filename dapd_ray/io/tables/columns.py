"""Which column plays which role."""

from dataclasses import dataclass

import pyarrow as pa

from dapd_ray._arrays import Floats
from dapd_ray._errors import InputError, suggestion
from dapd_ray.io.tables import vocabulary
from dapd_ray.io.tables.numbers import numbers
from dapd_ray.io.tables.sheet import Sheet
from dapd_ray.io.tables.vocabulary import LANE_COLUMNS, NODE_COLUMNS, Vocabulary
from dapd_ray.io.text import Reading

_TEXT_ROLES = ("source", "target", "node", "commodity", "kind")
# Leaving out one of these by a slip of the pen would silently change the plan.
_WEIGHTY_ROLES = ("capacity", "minimum", "quadratic", "supply", "demand", "throughput", "cost")


@dataclass(frozen=True, eq=False)
class Table:
    """A sheet whose columns have their roles."""

    sheet: Sheet
    roles: dict[str, int]
    reading: Reading

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    def header(self, role: str) -> str:
        return self.sheet.headers[self.roles[role]]

    def names(self, role: str) -> pa.Array:
        return self.sheet.names(self.roles[role])

    def numbers(self, role: str, empty: float | None, *, limit: bool = False) -> Floats:
        related = [column for other, column in self.roles.items() if other not in _TEXT_ROLES]
        return numbers(
            self.sheet, self.roles[role], self.reading, empty=empty, limit=limit, related=related
        )

    def explain(self, kind: str, known: Vocabulary) -> None:
        """Say how the table was read, and refuse if a column that matters may have been missed."""
        sheet = self.sheet
        roles = [
            role if self.header(role) == role else f"{role} = '{self.header(role)}'"
            for role in self.roles
        ]
        unused = [c for c, h in enumerate(sheet.headers) if h and c not in self.roles.values()]
        note = f"{sheet.title}: {len(sheet):,} rows of {kind} ({', '.join(roles)})"
        if unused:
            note += "; not used: " + ", ".join(f"'{sheet.headers[column]}'" for column in unused)
        self.reading.notes.append(note)
        for column in unused:
            header = sheet.headers[column]
            if sheet.numeric_share(column) < 0.5 or vocabulary.meaning(header, known):
                continue
            role = vocabulary.near_miss(header, known)
            if role in _WEIGHTY_ROLES and role not in self and "fixed" not in header.lower():
                raise InputError(
                    f"{sheet.place}: is the column '{header}' the {role}? If so pass "
                    f"--column '{role}={header}'; if not, --ignore '{header}'"
                )
            self.reading.warnings.append(
                f"{sheet.title}: the numbers under '{header}' are not used. "
                "--column ROLE=HEADER uses them, and --ignore HEADER ends this warning"
            )


def chosen_columns(reading: Reading) -> dict[str, str]:
    """The user's own choices, from header to role."""
    chosen = {}
    for entry in reading.options.column:
        role, equals, header = (part.strip() for part in entry.partition("="))
        if not equals:
            raise InputError(f"--column {entry}: write ROLE=HEADER, as in cost=Miles")
        if role not in (known := {*LANE_COLUMNS, *NODE_COLUMNS}):
            raise InputError(f"--column {entry}: '{role}' is no role. {suggestion(role, known)}")
        chosen[header.casefold()] = role
    return chosen


def candidates(sheet: Sheet, known: Vocabulary, reading: Reading) -> dict[str, list[int]]:
    """For each role, the columns with the best claim to it."""
    chosen = chosen_columns(reading)
    claims: dict[str, dict[int, list[int]]] = {}
    for column, header in enumerate(sheet.headers):
        asked = chosen.get(header.casefold())
        found = (asked, -1) if asked else vocabulary.meaning(header, known)
        if found and found[0] in known:
            claims.setdefault(found[0], {}).setdefault(found[1], []).append(column)
    return {role: ranks[min(ranks)] for role, ranks in claims.items()}


def settle(sheet: Sheet, claims: dict[str, list[int]], reading: Reading) -> Table:
    for role, columns in claims.items():
        if len(columns) > 1 and role not in ("kind", "x", "y"):
            first, second = (sheet.headers[column] for column in columns[:2])
            cure = (
                "rename one"
                if first == second
                else f"pass --column '{role}={first}' or '{role}={second}'"
            )
            raise InputError(
                f"{sheet.place}: both '{first}' and '{second}' could be the {role}; {cure}"
            )
    return Table(sheet, {role: columns[0] for role, columns in claims.items()}, reading)
