"""An experiment's table as Markdown and as LaTeX, with means and standard deviations."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from dapd_ray.experiments.tables import (
    Done,
    by_cell,
    is_judged,
    mean_and_deviation,
    measured_columns,
    unconverged,
    value_of,
)

_COLUMNS = ("ticks", "messages_sent", "solve_seconds", "cost", "gap")
_CAPTION = "Means and sample standard deviations over the seeds."
_FOOTNOTE = "Not every trial converged. A trial that gave up counts with the values at its limit."
_IN_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row, these would be read as part of the line break before it.
    "[": "{[}",
    "*": "{*}",
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
}


class _Notation(NamedTuple):
    escaped: Callable[[str], str]
    number: Callable[[str], str]
    plus_minus: str
    dagger: str


def as_markdown(done: Done) -> str:
    notation = _Notation(_markdown_text, str, "±", "†")
    header, *rows = _cells(done, notation)
    rule = ["---", *["---:"] * (len(header) - 1)]
    lines = [f"| {' | '.join(row)} |" for row in (header, rule, *rows)]
    return "\n".join([*lines, "", _note(done, notation), ""])


def as_latex(done: Done) -> str:
    """A tabular that needs no package."""
    notation = _Notation(_latex_text, _latex_number, r"$\pm$", r"$^\dagger$")
    header, *rows = _cells(done, notation)
    lines = [
        rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
        r"\hline",
        " & ".join(header) + r" \\",
        r"\hline",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\hline",
        r"\end{tabular}",
        rf"\par{{\footnotesize {_note(done, notation)}}}",
    ]
    return "\n".join([*lines, ""])


def _cells(done: Done, notation: _Notation) -> list[list[str]]:
    columns = [*_COLUMNS, *measured_columns(done[0][0])]
    rows = [["", "converged", *(column.replace("_", " ") for column in columns)]]
    for name, group in by_cell(done).items():
        missed = len(unconverged(group))
        label = notation.escaped(" ".join(name.split())) + (notation.dagger if missed else "")
        count = f"{len(group) - missed}/{len(group)}" if is_judged(group[0][0]) else "-"
        values = ([value_of(outcome, column) for _, outcome in group] for column in columns)
        rows.append([label, count, *(_figure(each, notation) for each in values)])
    return rows


def _figure(values: list[float], notation: _Notation) -> str:
    mean, deviation = mean_and_deviation(values)
    if not math.isfinite(mean):
        return "-"
    text = notation.number(_rounded(mean, 4))
    if math.isfinite(deviation):
        text += f" {notation.plus_minus} {notation.number(_rounded(deviation, 3))}"
    return text


def _rounded(value: float, digits: int) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"


def _note(done: Done, notation: _Notation) -> str:
    return f"{_CAPTION} {notation.dagger} {_FOOTNOTE}" if unconverged(done) else _CAPTION


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_|<>\[\]&~$]", r"\\\g<0>", text)


def _latex_text(text: str) -> str:
    return "".join(_IN_LATEX.get(letter, letter) for letter in text)


def _latex_number(text: str) -> str:
    digits, _, power = text.partition("e")
    digits = digits.replace(",", "{,}")
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$"
