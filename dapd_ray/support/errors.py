"""The errors that users are meant to read."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, option or argument cannot be used. The message says where and why."""


class ClusterError(RuntimeError):
    """A Ray cluster cannot be reached, or cannot hold the run."""


class UserCodeError(RuntimeError):
    """The user's own algorithm or fault model raised an error. The message has its traceback."""


def suggestion(word: str, known: Iterable[str], *, listed: bool = True) -> str:
    """A sentence offering the known word nearest to a misspelt one, or else listing them all."""
    choices = sorted(known)
    for spelling in (word, word.lower()):
        if near := difflib.get_close_matches(spelling, choices, n=1):
            return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(choices)}." if listed and choices else ""
