"""Planners' small tables, written on a line each."""

from pathlib import Path

import pytest
from support import accepted, folder_of

from dapd_ray import InputError
from dapd_ray.io.settling import UnsettledError

NODES = "\nn: node,supply,demand / A,30, / B,30, / X,,10"
LANES = "\nl: from,to,cost / A,X,2 / B,X,3"
CHAIN = "\nl: from,to,cost / S,P,1 / S,Q,2 / P,X,1 / Q,X,1\nc: customer,demand / X,10"
WEEKS = "\nl: from,to,cost / A,X,2\np: plant,supply,holding cost / A,10,1"


def settled(source, **options):
    """The network, by the suggested answers if need be, and what was asked."""
    try:
        return accepted(source, **options), ""
    except UnsettledError as error:
        asked = "\n".join(question.text for question in error.draft.questions)
        Path("answers.toml").write_text(error.mapping, encoding="utf-8")
        if error.draft.fault:
            return None, error.draft.fault
        if '= "?"' not in error.mapping:
            return accepted(source, mapping="answers.toml"), asked
        with pytest.raises(InputError, match="Answer the question"):
            accepted(source, mapping="answers.toml")
        return None, asked


def files(text):
    """From 'name: row / row', with a table on each line."""
    tables = (line.strip().partition(": ") for line in text.strip().splitlines())
    return folder_of(**{f"{name}_csv": rows.replace(" / ", "\n") for name, _, rows in tables})
