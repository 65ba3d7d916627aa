"""The options that settle an ambiguous input. Light to import, since `dapd --help` lists them."""

import re
from dataclasses import dataclass
from typing import Literal

from dapd_ray.support.errors import InputError
from dapd_ray.support.settings import Checked, Positive, setting

# A mapping has all that these would say.
GUIDES = ("column", "ignore", "positive", "shared_names")


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Checked):
    cost_factor: Positive = setting(1.0, "Input", "Multiplies every lane's cost, as for distances.")
    column: tuple[str, ...] = setting((), "Input", "ROLE=HEADER, as in cost=Miles. May repeat.")
    ignore: tuple[str, ...] = setting((), "Input", "A file, sheet or column to skip. May repeat.")
    positive: Literal["supply", "demand"] | None = setting(
        None, "Input", "What a positive number means in a balance column."
    )
    unlimited: float | None = setting(
        None, "Input", "A number that stands for no bound, such as -1."
    )
    decimal: Literal["point", "comma"] | None = setting(None, "Input", "The decimal mark.")
    encoding: str | None = setting(None, "Input", "The text encoding, such as cp1250.")
    shared_names: Literal["same", "separate"] | None = setting(
        None, "Input", "Whether a name in two tiers is one site or two."
    )
    accept_reading: bool = setting(
        False, "Input", "Take a drafted mapping that leaves no question open."
    )
    mapping: str | None = setting(
        None, "Input", "A mapping to obey.  [default: dapd.toml in the folder]"
    )
    cost_per_km: Positive | None = setting(
        None, "Input", "Adds this to a lane's cost for each km of it."
    )
    cost_per_mile: Positive | None = setting(None, "Input", "The same for each mile.")
    detour: Positive | None = setting(
        None, "Input", "A lane's length over its great circle.  [default: 1]"
    )
    connect: str | None = setting(
        None, "Input", "Make the lanes between tiers: all, nearest:K or within:DISTANCE."
    )

    def is_set_aside(self, name: str) -> bool:
        return name.casefold() in {entry.strip().casefold() for entry in self.ignore}

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cost_per_km and self.cost_per_mile:
            raise InputError("give cost_per_km or cost_per_mile, but not both")
        if self.connect and not re.fullmatch(
            r"(?a)all|nearest:[1-9]\d{0,8}|within:\d{1,9}(\.\d+)?", self.connect
        ):
            raise InputError(
                f"connect cannot be {self.connect!r}: write all, nearest:3 or within:500"
            )
