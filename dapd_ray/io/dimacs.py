"""The DIMACS min-cost flow format."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray.io.reading import Reading
from dapd_ray.network.checks import Describe, check_numbers, check_size, refuse
from dapd_ray.network.network import Network, checked
from dapd_ray.network.terms import Amounts
from dapd_ray.support.errors import InputError
from dapd_ray.support.numerics.arrays import Floats, Ints

_NUMBER = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
# So that a short file cannot ask for gigabytes.
_MOST_IDLE_NODES = 1_000_000


def is_dimacs(text: str) -> bool:
    return re.search(r"(?im)^[ \t]*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+", text[: 1 << 20]) is not None


def read_dimacs(text: str, path: Path, reading: Reading) -> Network:
    lines = pc.utf8_trim_whitespace(pc.split_pattern(pa.array([text]), "\n").flatten())
    kinds = pc.utf8_lower(pc.utf8_slice_codeunits(lines, 0, 1))

    def lines_of(*letters: str) -> Ints:
        return np.flatnonzero(pc.is_in(kinds, pa.array(letters)).to_numpy(zero_copy_only=False))

    def at(rows: Ints) -> Describe:
        return lambda index: f"{path}, line {rows[index] + 1}"

    unknown = np.ones(len(lines), bool)
    unknown[lines_of("", "c", "p", "n", "a")] = False
    refuse(
        unknown,
        lambda row: f"{path}, line {row + 1}",
        lambda row: f"a DIMACS line starts with c, p, n or a, not {lines[row].as_py()[:30]!r}",
    )
    problem_rows = lines_of("p")
    node_rows = lines_of("n")
    arc_rows = lines_of("a")
    if not len(problem_rows):
        raise InputError(f"{path}: there is no problem line, 'p min NODES ARCS'")
    refuse(problem_rows > problem_rows[0], at(problem_rows), lambda _: "a second problem line")
    nodes = _node_count(lines[problem_rows[0]].as_py(), len(arc_rows), at(problem_rows)(0))

    node, supply = _fields(lines.take(node_rows), "n ID SUPPLY", at(node_rows))
    listed = _node_numbers(node, nodes, at(node_rows))
    repeated = np.ones(len(listed), bool)
    repeated[np.unique(listed, return_index=True)[1]] = False
    refuse(repeated, at(node_rows), lambda i: f"node {node[i]:.0f} is listed twice")
    check_numbers("supply", supply, at(node_rows))
    inflow = np.zeros(nodes)
    inflow[listed] -= supply

    arcs = _fields(lines.take(arc_rows), "a FROM TO MINIMUM CAPACITY COST", at(arc_rows))
    source, target, minimum, capacity, cost = arcs
    reading.notes.append(f"{path.name}: DIMACS min-cost flow, where each node's balance is exact")
    network = Network(
        source=_node_numbers(source, nodes, at(arc_rows)),
        target=_node_numbers(target, nodes, at(arc_rows)),
        cost=cost,
        quadratic=np.zeros(len(cost)),
        minimum=minimum,
        capacity=np.where(capacity == reading.options.unlimited, np.inf, capacity),
        min_inflow=inflow,
        max_inflow=inflow.copy(),
        name=path.stem,
        amounts=Amounts.of_bounds(inflow, np.ones(nodes, bool)),
        given_names=pa.array(np.arange(1, nodes + 1)).cast(pa.string()),
    )
    return checked(network, at(arc_rows))


def _node_count(line: str, arcs_found: int, place: str) -> int:
    match = re.fullmatch(r"(?ia)p\s+(\w+)\s+(\d{1,30})\s+(\d{1,30})", line)
    if not match:
        raise InputError(f"{place}: expected 'p min NODES ARCS', not {line[:40]!r}")
    if match[1].lower() != "min":
        raise InputError(
            f"{place}: this is a '{match[1]}' problem; only 'min' has costs to plan by"
        )
    nodes = int(match[2])
    arcs = int(match[3])
    check_size(nodes, arcs, place)
    if arcs != arcs_found:
        raise InputError(f"{place}: {arcs:,} arcs are promised, but the file has {arcs_found:,}")
    if not arcs:
        raise InputError(f"{place}: the network has no arcs")
    if nodes > 2 * arcs + _MOST_IDLE_NODES:
        raise InputError(
            f"{place}: {nodes:,} nodes with {arcs:,} arcs leaves more than the limit of "
            f"{_MOST_IDLE_NODES:,} nodes on no arc"
        )
    return nodes


def _fields(lines: pa.Array, form: str, locate: Describe) -> list[Floats]:
    words = pc.utf8_split_whitespace(lines)
    names = form.split()
    misshapen = pc.list_value_length(words).to_numpy() != len(names)
    if not misshapen.any():
        misshapen = pc.utf8_length(pc.list_element(words, 0)).to_numpy() != 1
    refuse(misshapen, locate, lambda i: f"expected '{form}', not {lines[i].as_py()[:60]!r}")
    return [_numbers(pc.list_element(words, k), names[k], locate) for k in range(1, len(names))]


def _numbers(words: pa.Array, field: str, locate: Describe) -> Floats:
    wrong = ~pc.match_substring_regex(words, _NUMBER).to_numpy(zero_copy_only=False)
    refuse(wrong, locate, lambda i: f"{field.lower()} {words[i].as_py()[:30]!r} is not a number")
    return np.array(words.cast(pa.float64()))


def _node_numbers(numbers: Floats, nodes: int, locate: Describe) -> Ints:
    wrong = (numbers < 1) | (numbers > nodes) | (numbers != np.floor(numbers))
    refuse(wrong, locate, lambda i: f"there is no node {numbers[i]:g}: nodes run from 1 to {nodes}")
    return numbers.astype(np.int32) - 1
