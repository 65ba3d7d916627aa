"""At a terminal, a draft's questions are asked and the mapping is written."""

import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from dapd_ray.cli import display
from dapd_ray.io.attributes import UNUSED, attributes_of
from dapd_ray.io.mapping import (
    CHOICES,
    UNANSWERED,
    Mapping,
    Question,
    as_toml,
    kept_beside,
    mapping_of,
)
from dapd_ray.io.options import GUIDES
from dapd_ray.io.settling import UnsettledError
from dapd_ray.support.errors import InputError, suggestion

_T = TypeVar("_T")
_LISTS = {"periods": str, "tiers": str, "no_lane": float}


def confirmed(read: Callable[[], _T], name: str | None, options: dict[str, Any]) -> _T:
    """`read` uses these options. Those that a new mapping takes over are removed from them."""
    try:
        return read()
    except UnsettledError as error:
        if not (name and sys.stdin.isatty() and sys.stderr.isatty()) or error.draft.fault:
            raise
        path = kept_beside(Path(name))
        write_mapping(path, _answered(error, path))
    for guide in GUIDES:
        options.pop(guide, None)
    return read()


def write_mapping(path: Path, text: str) -> None:
    """A file that is there already may hold the user's answers."""
    try:
        if not (path.is_file() and path.read_bytes() == text.encode()):
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists already; delete it, or name another file") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    display.say(f"The mapping is written to {path}.")


def _answered(error: UnsettledError, path: Path) -> str:
    draft = error.draft
    content = tomllib.loads(error.mapping)
    _tell("This is how the tables would be read.", draft)
    numbers = {id(table): number for number, table in enumerate(draft.tables)}
    # A table's role decides what its columns can mean.
    questions = sorted(draft.questions, key=lambda question: question.key != "role")
    answered = set()
    for question in questions:
        table = content["tables"][numbers[id(question.table)]] if question.table else content
        slot = id(table), question.key, question.blank if question.key else question.text
        is_left_out = table.get("role") in (UNUSED, "ignored") and question.key != "role"
        if slot not in answered and not is_left_out:
            answered.add(slot)
            display.say()
            display.say(question.text)
            _ask(question, table)
    mapping = mapping_of(content, path)
    if draft.questions:
        _tell("With your answers, it is this.", mapping)
    _agree(f"Read them so, and keep that in {path}?")
    return as_toml(mapping)


def _tell(lead: str, mapping: Mapping) -> None:
    from dapd_ray.io.drafting.account import account_of

    for line in ("", lead, *account_of(mapping).splitlines()):
        display.say(line)


def _agree(text: str) -> None:
    if not click.confirm(display.printable(text), default=None, err=True):
        raise InputError(
            "nothing is solved. `dapd check NETWORK --write-mapping FILE` writes the draft for you "
            "to correct"
        )


def _ask(question: Question, table: dict[str, Any]) -> None:
    key = question.key
    if key is None:
        return _agree("Go on as drafted?")
    group = next((table[name] for name in ("columns", "rows") if key in table.get(name, ())), None)
    is_own_key = key in CHOICES and table.get(key) == UNANSWERED
    if group is not None and not is_own_key:
        entry = group[key] if isinstance(group[key], dict) else {"means": group[key]}
        group[key] = entry
        if question.blank != "factor":
            entry |= _meaning(key, table["role"])
        elif entry.get("factor") == UNANSWERED:
            entry["factor"] = _prompt("Its numbers are multiplied by", _factor)
        return None
    suggested = None if question.blank else table.get(key)
    if key in CHOICES:
        table[key] = _prompt(key, click.Choice(CHOICES[key]), suggested)
    elif key == "values":
        said = _meaning("its cells", "lanes")
        table |= {"values": said.pop("means")} | said
    elif key in _LISTS:
        default = "" if suggested is None else "; ".join(map(str, suggested))
        table[key] = _prompt(f"{key}, with ; between them", _list_of(_LISTS[key]), default)
    elif key in ("closed", "two_way", "add_up"):
        table[key] = click.confirm(key, default=None, err=True)
    else:
        table[key] = _prompt(key, _factor if key.endswith("factor") else float, suggested)
    return None


def _prompt(text: str, kind: Any, default: Any = None) -> Any:
    return click.prompt(display.printable(text), default, type=kind, err=True)


def _factor(text: str) -> float:
    if not 0 < (factor := float(text)) < 1e60:
        raise ValueError("a factor must be above 0")
    return factor


def _list_of(kind: type) -> Callable[[str], list[Any]]:
    return lambda text: [kind(part.strip()) for part in text.split(";") if part.strip()]


def _meaning(what: str, role: str) -> dict[str, Any]:
    known = [name for name, each in attributes_of(role).items() if each.kind != "unsettled"]

    def read(text: str) -> dict[str, Any]:
        means, _, factor = (part.strip() for part in text.partition("*"))
        if means not in (*known, UNUSED):
            raise ValueError(suggestion(means, [*known, UNUSED]))
        return {"means": means} | ({"factor": _factor(factor)} if factor else {})

    hint = "unused, a meaning such as capacity, or cost * 0.09; ? lists them"
    return dict(_prompt(f"The meaning of {what} ({hint})", read))
