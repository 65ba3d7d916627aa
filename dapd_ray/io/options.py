"""The options that settle an ambiguous input. Light to import, since `dapd --help` lists them."""

from dataclasses import dataclass
from typing import Literal

from dapd_ray.settings import Checked, Positive, setting


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Checked):
    cost_factor: Positive = setting(1.0, "Input", "Multiplies every lane's cost, as for distances.")
    column: tuple[str, ...] = setting((), "Input", "ROLE=HEADER, as in cost=Miles. May repeat.")
    ignore: tuple[str, ...] = setting((), "Input", "A file, sheet or column to skip. May repeat.")
    positive: Literal["supply", "demand"] | None = setting(
        None, "Input", "What a positive number means in a balance column."
    )
    unlimited: float | None = setting(None, "Input", "A capacity that means none, such as -1.")
    decimal: Literal["point", "comma"] | None = setting(None, "Input", "The decimal mark.")
    encoding: str | None = setting(None, "Input", "The text encoding, such as cp1250.")
    shared_names: Literal["same", "separate"] | None = setting(
        None, "Input", "Whether a name among both suppliers and retailers is one site or two."
    )
