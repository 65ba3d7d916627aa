"""The names of the networks that can be made. Light to import, since `dapd --help` lists them."""

from typing import Literal

Shape = Literal["open_lanes", "weeks", "dense", "roads", "factories"]
Preset = Literal["paper-figure", "paper-experiment"]
