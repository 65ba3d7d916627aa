"""Seeded properties of the reader."""

import random
import re
from pathlib import Path

import pytest
from layouts import content, random_input, written
from support import accepted, seeds

from dapd_ray import InputError
from dapd_ray.io.settling import UnsettledError

DIMACS = b"c x\np min 3 2\nn 1 4\nn 3 -4\na 1 2 0 5 1\na 2 3 1 6 2\n"
JUNK = [
    *(bytes([code]) for code in b',;\n"-\0\xff \t#=[]{}.0'),
    *b"9999999999999999999999 e9 nan inf total supply period Jan matrix unused true".split(),
    b"",
    b"\n\n",
]


def test_every_layout_reads_back_the_same_network_or_asks():
    asked = 0
    for seed in seeds(200):
        chain, tables, form = random_input(seed)
        folder = written(tables, form, f"n{seed}")
        try:
            network = accepted(folder)
        except UnsettledError as error:
            assert "# QUESTION:" in error.mapping, (seed, error)
            asked += 1
            continue
        assert content(network) == chain.content, seed
        (folder / "dapd.toml").write_text(network.provenance.mapping, encoding="utf-8")
        assert accepted(folder).fingerprint == network.fingerprint, seed
    assert asked < 0.05 * len(seeds(200))


def seen(folder):
    try:
        network = accepted(folder)
    except InputError:
        return None
    return network.fingerprint, network.node_names, network.provenance.unused


@pytest.mark.parametrize("seed", seeds(12))
def test_changing_any_one_number_changes_the_network_or_what_is_unused(seed):
    _, tables, form = random_input(seed)
    before = seen(written(tables, form, "before"))
    rows = [row for table in tables.values() for row in table if before]
    numbers = [(row, c) for row in rows for c, cell in enumerate(row) if not isinstance(cell, str)]
    for count, (row, column) in enumerate(numbers):
        row[column] += 1
        assert seen(written(tables, form, f"after{count}")) != before, (row, column)
        row[column] -= 1


def damaged(rng, data):
    for _ in range(rng.randint(1, 4)):
        place = rng.randrange(len(data) + 1)
        if rng.random() < 0.3 and (words := list(re.finditer(rb"\w+", data))):
            one, other = rng.choice(words), rng.choice(words)
            data = data[: one.start()] + other[0] + data[one.end() :]
        else:
            data = data[:place] + rng.choice(JUNK) + data[place + rng.choice([0, 1, 1, 3, 12]) :]
    return data


def check_damage(seed):
    rng = random.Random(seed)
    source = written(*random_input(seed)[1:], f"n{seed}")
    if seed % 10 == 0:
        Path(source := f"n{seed}.min").write_bytes(damaged(rng, DIMACS))
    else:
        if seed % 3 == 0 and seen(source):
            mapping = accepted(source).provenance.mapping
            (source / "dapd.toml").write_text(mapping, encoding="utf-8")
        files = sorted(source.iterdir())
        victim = rng.choice([*files, *[path for path in files if path.suffix == ".toml"] * 5])
        victim.write_bytes(damaged(rng, victim.read_bytes()))
    try:
        assert accepted(source).lane_count > 0
    except InputError as error:
        assert f"n{seed}" in str(error)


def test_damage_gives_a_network_or_a_clear_error():
    for seed in seeds(150):
        check_damage(seed)
