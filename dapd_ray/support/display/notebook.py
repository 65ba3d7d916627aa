"""The small table that a notebook shows for a network or a result."""

from collections.abc import Iterable, Mapping
from html import escape


def facts_as_html(title: str, facts: Mapping[str, str], notes: Iterable[str]) -> str:
    cell = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(text)}</td></tr>"
        for name, text in facts.items()
    )
    remarks = "".join(f"<p>{escape(note)}</p>" for note in notes)
    # The classes keep a notebook from typesetting what stands between two dollar signs.
    body = f"<b>{escape(title)}</b><table>{rows}</table>{remarks}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
