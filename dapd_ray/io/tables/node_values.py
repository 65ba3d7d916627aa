"""Reads what the node tables say about each node, and what their signs and capacities mean."""

from dataclasses import dataclass

import numpy as np

from dapd_ray._arrays import Bools, Floats, Ints
from dapd_ray._errors import InputError
from dapd_ray.io.tables.columns import Table
from dapd_ray.io.tables.vocabulary import side_hint, words
from dapd_ray.model.checks import Describe, check_numbers, refuse

DEFAULTS = {
    "supply": 0.0,
    "demand": 0.0,
    "throughput": np.inf,
    "handling_cost": 0.0,
    "production_cost": 0.0,
    "shortage_penalty": np.inf,
    "min_inflow": np.nan,
    "max_inflow": np.nan,
}
_LIMITS = ("supply", "throughput", "shortage_penalty", "max_inflow", "capacity")


@dataclass(frozen=True)
class Listed:
    """A node table, with the node that each of its rows is about."""

    table: Table
    nodes: Ints


class NodeValues:
    """One array for each role in DEFAULTS, and the row that each value came from."""

    def __init__(self, listed: list[Listed], has_inbound: Bools, has_outbound: Bools) -> None:
        count = len(has_inbound)
        self.values = {role: np.full(count, default) for role, default in DEFAULTS.items()}
        self._listed, self._inbound, self._outbound = listed, has_inbound, has_outbound
        self._origins: dict[str, Ints] = {}
        self._first_row = np.cumsum([0, *(len(entry.nodes) for entry in listed)])
        stated = {role for entry in listed for role in entry.table.roles}
        for index, entry in enumerate(listed):
            for role in filter(entry.table.__contains__, DEFAULTS):
                values = self._read(entry, role)
                other = {"supply": "demand", "demand": "supply"}.get(role)
                if other and other not in stated and (values < 0).any() and (values > 0).any():
                    self._put_balance(index, role, values)
                else:
                    self._put(index, role, values)
            if "balance" in entry.table:
                self._put_balance(index, "balance", self._read(entry, "balance"))
        for index, entry in enumerate(listed):
            if "capacity" in entry.table:
                self._put_capacity(index, self._read(entry, "capacity"))
        for index, entry in enumerate(listed):
            if "site_cost" in entry.table:
                self._put_site_cost(index, self._read(entry, "site_cost"))

    def locate(self, node: int) -> str:
        rows = [origins[node] for origins in self._origins.values() if origins[node] >= 0]
        return self._place(rows[0]) if rows else self._listed[0].table.sheet.place

    def _place(self, origin: int) -> str:
        index = int(np.searchsorted(self._first_row, origin, side="right")) - 1
        return self._listed[index].table.sheet.locate(origin - self._first_row[index])

    def _read(self, entry: Listed, role: str) -> Floats:
        return entry.table.numbers(role, np.nan, limit=role in _LIMITS)

    def _put(self, index: int, role: str, values: Floats) -> None:
        """Record the values that are not NaN. No node may be given one twice."""
        entry = self._listed[index]
        rows = np.flatnonzero(~np.isnan(values) & (values != DEFAULTS[role]))
        if role == "throughput" or "inflow" in role:
            rows = np.flatnonzero(~np.isnan(values))
        nodes, given = entry.nodes[rows], values[rows]

        def locate(position: int) -> str:
            return entry.table.sheet.locate(rows[position])

        if "inflow" not in role:
            signed = role.endswith("_cost")
            check_numbers(
                role.replace("_", " "), given, locate, unlimited=role in _LIMITS, signed=signed
            )
        origins = self._origins.setdefault(role, np.full(len(self._inbound), -1))
        own = self._first_row[index] + rows
        fresh = origins[nodes] < 0
        # Written backwards, so that of two rows for one node the first is what remains.
        origins[nodes[fresh][::-1]] = own[fresh][::-1]
        refuse(
            origins[nodes] != own,
            locate,
            lambda k: (
                f"{entry.table.names('node')[rows[k]].as_py()!r} already has a "
                f"{role.replace('_', ' ')}, at {self._place(origins[nodes[k]])}; "
                "keep one, or add them up"
            ),
        )
        self.values[role][nodes] = given

    def _put_balance(self, index: int, role: str, values: Floats) -> None:
        entry = self._listed[index]
        table = entry.table
        if (values < 0).any():
            positive = table.reading.options.positive or self._meaning_of_positive(
                entry, role, values
            )
            supplied = values if positive == "supply" else -values
            negative = "demand" if positive == "supply" else "supply"
            said = f"positive is {positive} and negative is {negative}"
        else:
            is_supply = self._suppliers_among(entry, values > 0)
            supplied = np.where(is_supply, values, -values)
            sides = {True: "supply", False: "demand"}
            said = " and ".join(sides[side] for side in sorted(set(is_supply[values > 0].tolist())))
            said = f"the numbers are {said or 'all zero'}"
        table.reading.notes.append(f"{table.sheet.title}: under '{table.header(role)}', {said}")
        self._put(index, "supply", supplied.clip(min=0))
        self._put(index, "demand", (-supplied).clip(min=0))

    def _sides(self, entry: Listed) -> Floats:
        """+1 for rows that must be suppliers, −1 for retailers, by their type or their lanes."""
        sides = self._outbound[entry.nodes].astype(np.float64) - self._inbound[entry.nodes]
        if "kind" in entry.table:
            kinds = entry.table.sheet.text(entry.table.roles["kind"]).dictionary_encode()
            hints = [side_hint(kind) for kind in kinds.dictionary.to_pylist()]
            typed = np.array([{"supply": 1, "demand": -1, None: 0}[hint] for hint in hints])
            by_type = typed[kinds.indices.to_numpy()]
            sides = np.where(by_type != 0, by_type, sides)
        return sides

    def _meaning_of_positive(self, entry: Listed, role: str, values: Floats) -> str:
        votes = np.sign(np.nan_to_num(values)) * self._sides(entry)
        meanings = {
            side for side, seen in (("supply", votes > 0), ("demand", votes < 0)) if seen.any()
        }
        header = words(entry.table.header(role))
        if named := {"net supply": "supply", "net demand": "demand"}.get(
            header, role != "balance" and role
        ):
            meanings.add(str(named))
        if len(meanings) != 1:
            row = int(np.argmax(values < 0))
            raise InputError(
                f"{entry.table.sheet.locate(row)}: '{entry.table.header(role)}' is negative here, "
                "and neither its name nor the lanes settle which sign is supply; "
                "pass --positive supply or --positive demand"
            )
        return meanings.pop()

    def _suppliers_among(self, entry: Listed, counted: Bools) -> Bools:
        """For a column of amounts without signs: which rows are suppliers."""
        table = entry.table
        hint = side_hint(table.header("node")) or side_hint(table.sheet.stem)
        sides = self._sides(entry)
        if hint and "kind" not in table:
            return np.full(len(sides), hint == "supply")
        refuse(
            counted & (sides == 0),
            table.sheet.locate,
            lambda _: (
                f"'{table.header('balance')}' could be a supply or a demand here; "
                "name the column supply or demand, or pass --column supply=HEADER"
            ),
        )
        return sides > 0

    def _put_capacity(self, index: int, values: Floats) -> None:
        """The capacity of a site that nothing reaches is its supply; any other's a throughput."""
        entry = self._listed[index]
        origin = ~self._inbound[entry.nodes] & (self.values["supply"][entry.nodes] == 0)
        origin &= self.values["demand"][entry.nodes] == 0
        sheet, header = entry.table.sheet, entry.table.header("capacity")
        refuse(
            origin & self._outbound[entry.nodes] & np.isnan(values) & ("supply" not in entry.table),
            sheet.locate,
            lambda _: f"'{header}' is empty for a supplier; write a number, or 'unlimited'",
        )
        self._refuse_negative(values, header, sheet.locate)
        self._split(index, header, values, origin, "supply", "throughput")

    def _put_site_cost(self, index: int, values: Floats) -> None:
        entry = self._listed[index]
        makes = self.values["supply"][entry.nodes] > 0
        header = entry.table.header("site_cost")
        refuse(
            ~makes & ~self._outbound[entry.nodes] & (np.nan_to_num(values) != 0),
            entry.table.sheet.locate,
            lambda _: (
                f"it is unclear what '{header}' means for a retailer; pass "
                f"--column 'shortage_penalty={header}' or --ignore '{header}'"
            ),
        )
        self._split(index, header, values, makes, "production_cost", "handling_cost")

    def _split(self, index: int, header: str, values: Floats, first: Bools, *roles: str) -> None:
        table = self._listed[index].table
        for role, rows in zip(roles, (first, ~first), strict=True):
            if count := int((rows & ~np.isnan(values)).sum()):
                self._put(index, role, np.where(rows, values, np.nan))
                meaning = role.replace("_", " ")
                table.reading.notes.append(
                    f"{table.sheet.title}: '{header}' is the {meaning} of {count:,} sites"
                )

    @staticmethod
    def _refuse_negative(values: Floats, header: str, locate: Describe) -> None:
        refuse(
            values < 0,
            locate,
            lambda row: (
                f"{header} {values[row]:g} is negative; if it means none, "
                f"pass --unlimited={values[row]:g}"
            ),
        )
