"""Fills the pages' templates. Each page is one file that fetches nothing."""

import base64
import hashlib
import math
from functools import cache
from importlib import resources
from typing import Any

import jinja2

from dapd_ray.support.display.figures import in_full, money, percent_met

_LONGEST_NAME = 120


def rendered_page(template: str, **content: Any) -> str:
    # The page's policy lets this very script run, and no other.
    script = _source("flows.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return _environment().get_template(template).render(script=script, digest=digest, **content)


@cache
def _environment() -> jinja2.Environment:
    """It is kept, since compiling a template takes longer than solving a small network."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_source), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "number": _number,
        "money": money,
        "percent": percent_met,
        "name": _shortened,
    }
    return environment


def _source(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _number(value: float | None) -> str:
    return "unlimited" if value == math.inf else in_full(value)


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[:_LONGEST_NAME]}…"
