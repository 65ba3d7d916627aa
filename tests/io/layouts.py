"""Random chains, written in the ways that planners write them."""

import csv
import random
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
from pyarrow import parquet

PLACES = [
    "Alder",
    "Birch",
    "Cedar",
    "Derry",
    "Essen",
    "Forst",
    "Gent",
    "Hull",
    "Ipswich",
    "Jena",
    "Köln",
    "Lyon",
    "Metz",
    "Nice",
]
NOUNS = ["plant", "warehouse", "customer"]
ENDS = [
    ("source", "target"),
    ("From", "To"),
    ("Origin ID", "Dest. ID"),
    ("from_depot", "to_region"),
    ("i", "j"),
    ("tail", "head"),
]
COSTS = ["cost", "Unit Cost ($)", "c_ij", "Freight cost per unit", "rate"]
CAPACITIES = ["capacity", "Upper bound", "u_ij", "Max flow"]


@dataclass
class Chain:
    tiers: list
    costs: dict
    capacities: dict
    supply: dict
    demand: dict

    @property
    def content(self):
        lanes = {
            (*ends, cost, self.capacities.get(ends, np.inf)) for ends, cost in self.costs.items()
        }
        return lanes, {name: -amount for name, amount in self.supply.items()} | self.demand


def content(network):
    names = network.node_names.to_pylist()
    columns = (network.source, network.target, network.cost, network.capacity)
    lanes = {(names[s], names[t], c, u) for s, t, c, u in zip(*columns, strict=True)}
    assert len(lanes) == network.lane_count and network.sites is None
    return lanes, {name: lo for name, lo in zip(names, network.min_inflow, strict=True) if lo}


def random_chain(rng, tiers=None, limited=None):
    levels = [0, 1, 2] if (tiers or rng.choice([2, 3])) == 3 else [0, 2]
    style, places = rng.randrange(5), iter(rng.sample(PLACES, 12))
    spellings = [
        lambda level, k: next(places),
        lambda level, k: f"{'PWC'[level]}{k + 1}",
        lambda level, k: f"{NOUNS[level].title()} {'ABCD'[k]}",
        lambda level, k: str(100 * (level + 1) + k),
        lambda level, k: f"{'SMD'[level]}_{k}",
    ]
    names = [[spellings[style](level, k) for k in range(rng.randint(2, 4))] for level in levels]
    costs = {
        (a, b): rng.randint(2, 60) / 2
        for upper, lower in pairwise(names)
        for i, a in enumerate(upper)
        for j, b in enumerate(lower)
        if i * j == 0 or rng.random() < 0.8
    }
    is_limited = rng.random() < 0.5 if limited is None else limited
    return Chain(
        names,
        costs,
        {ends: rng.randint(40, 90) for ends in costs if is_limited and rng.random() < 0.8},
        {name: rng.randint(110, 190) for name in names[0]},
        {name: rng.randint(5, 30) for name in names[-1]},
    )


def lane_list(rng, chain, lanes=None, ends=None):
    ends = ends or rng.choice(ENDS)
    rows = [[*ends, rng.choice(COSTS), *[rng.choice(CAPACITIES)] * bool(chain.capacities)]]
    for pair in lanes or chain.costs:
        rows.append(
            [*pair, chain.costs[pair], *[chain.capacities.get(pair, "")] * bool(chain.capacities)]
        )
    if rng.random() < 0.3:
        rows = [[*row, rng.choice(["road", "rail"]) if n else "mode"] for n, row in enumerate(rows)]
    if rng.random() < 0.3:
        rows = [[*row, rng.randint(1, 99) if n else "Notes"] for n, row in enumerate(rows)]
    return indexed(rng, rows)


def indexed(rng, rows):
    """As pandas leaves it, now and then."""
    return (
        [[n - 1 if n else "", *row] for n, row in enumerate(rows)] if rng.random() < 0.15 else rows
    )


def node_lists(rng, chain):
    style = rng.randrange(6)
    supply, demand = list(chain.supply.items()), list(chain.demand.items())
    if style == 0:
        rows = [[name, amount, ""] for name, amount in supply]
        return {"nodes": [["node", "supply", "demand"], *rows, *([n, "", d] for n, d in demand)]}
    if style == 1:
        sign, header = rng.choice([1, -1]), rng.choice(["balance", "b_i", "quantity"])
        rows = [[n, sign * s] for n, s in supply] + [[n, -sign * d] for n, d in demand]
        return {"sites": indexed(rng, [["id", header], *rows])}
    if style == 2:
        rows = [[n, "Factory", s] for n, s in supply] + [[n, "Store", d] for n, d in demand]
        return {"sites": [["name", "type", "quantity"], *rows]}
    if style == 3:
        return {
            "supply": [list(chain.supply), list(chain.supply.values())],
            "demand": [["", *chain.demand], ["Demand", *chain.demand.values()]],
        }
    plants = [["Plant", rng.choice(["Capacity", "supply"])], *map(list, supply)]
    customers = [["Customer", rng.choice(["Demand", "Requirement"])], *map(list, demand)]
    if style == 4:
        customers = [
            [*row, *([rng.randint(1, 9), rng.randint(1, 9)] if n else "xy")]
            for n, row in enumerate(customers)
        ]
    if rng.random() < 0.3:
        plants.append(["Total", sum(chain.supply.values())])
    return {"plants": indexed(rng, plants), "customers": indexed(rng, customers)}


def matrix(rng, values, upper, lower, turned=False, is_cost=True):
    blank = rng.choice(["", "-", "x"] if is_cost else [""])
    rows = [["", *lower], *([a, *(values.get((a, b), blank) for b in lower)] for a in upper)]
    return [list(row) for row in zip(*rows, strict=True)] if turned else rows


def as_lists(rng):
    chain = random_chain(rng)
    return chain, {"lanes": lane_list(rng, chain)} | node_lists(rng, chain)


def as_a_list_for_each_tier(rng):
    chain = random_chain(rng, 3)
    tables = node_lists(rng, chain)
    for level in (0, 1):
        lanes = [pair for pair in chain.costs if pair[0] in chain.tiers[level]]
        tables[f"leg{level}"] = lane_list(rng, chain, lanes, NOUNS[level : level + 2])
    return chain, tables


def as_matrices(rng):
    chain = random_chain(rng)
    tables, turned = node_lists(rng, chain), rng.random() < 0.3
    for level, pair in enumerate(pairwise(chain.tiers)):
        tables[f"cost {level}"] = matrix(rng, chain.costs, *pair, turned)
        if chain.capacities:
            tables[f"capacity {level}"] = matrix(rng, chain.capacities, *pair, turned, False)
    return chain, tables


def as_a_tableau(rng):
    chain = random_chain(rng, 2, limited=False)
    rows = matrix(rng, chain.costs, *chain.tiers)
    margin = [rng.choice(["Supply", "Capacity", "Total supply"]), *chain.supply.values()]
    place = rng.choice([1, len(rows[0])])
    rows = [[*row[:place], amount, *row[place:]] for row, amount in zip(rows, margin, strict=True)]
    demands = ["Demand", *chain.demand.values()]
    demands.insert(place, "")
    rows.insert(rng.choice([0, 1, len(rows)]), demands)
    if rng.random() < 0.3 and not rows[0][0]:
        rows = [list(row) for row in zip(*rows, strict=True)]
    if rng.random() < 0.3 and not rows[0][0]:
        rows = [
            [*row, "Remarks" if n == 0 else "ask again" * (n == 2)] for n, row in enumerate(rows)
        ]
    return chain, {"transport": rows}


def as_one_flat_table(rng):
    chain = random_chain(rng, 2, limited=False)
    rows = [[a, b, cost, chain.supply[a], chain.demand[b]] for (a, b), cost in chain.costs.items()]
    return chain, {"all": [[*rng.choice(ENDS), "cost", "supply", "demand"], *rows]}


LAYOUTS = (as_lists, as_a_list_for_each_tier, as_matrices, as_a_tableau, as_one_flat_table)


def cluttered(rng, tables):
    """With titles and remarks, and perhaps all on one sheet."""
    way = rng.choice(["apart", "apart", "stacked", "beside"])
    if way == "apart":
        return {
            name: [["Plan of 2026"], []] * (rng.random() < 0.3)
            + rows
            + [[], ["Source: our own records"]] * (rng.random() < 0.3)
            for name, rows in tables.items()
        }
    blocks = [[[name.title()], *rows] for name, rows in tables.items()]
    if way == "stacked":
        return {"model": [row for block in blocks for row in [*block, []]]}
    widths = [max(map(len, block)) + 1 for block in blocks]
    return {
        "model": [
            [
                cell
                for part, width in zip(parts, widths, strict=True)
                for cell in [*part, *[""] * width][:width]
            ]
            for parts in zip_longest(*blocks, fillvalue=[])
        ]
    }


def written(tables, form, folder):
    folder = Path(folder)
    folder.mkdir()
    if form == "xlsx":
        book = openpyxl.Workbook()
        for name, rows in tables.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append([None if cell == "" else cell for cell in row])
        book.save(folder / "plan.xlsx")
    for name, rows in tables.items() if form != "xlsx" else ():
        if form == "parquet":
            columns = [
                [None if c == "" else c for c in column] for column in zip(*rows[1:], strict=True)
            ]
            arrays = [
                pa.array(
                    [c and str(c) for c in column]
                    if any(isinstance(c, str) for c in column)
                    else column
                )
                for column in columns
            ]
            parquet.write_table(pa.table(arrays, names=rows[0]), folder / f"{name}.parquet")
            continue
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            mark = "," if form == ";" else "."
            cells = [
                [str(c).replace(".", mark) if isinstance(c, float) else c for c in row]
                for row in rows
            ]
            csv.writer(file, delimiter=form).writerows(cells)
    return folder


def random_input(seed):
    """The chain, its tables, and the form to write them in."""
    rng = random.Random(seed)
    chain, tables = LAYOUTS[seed % len(LAYOUTS)](rng)
    form = rng.choice([",", ";", "\t", "xlsx", "parquet"])
    if form == "parquet" and all(isinstance(c, str) for rows in tables.values() for c in rows[0]):
        return chain, tables, form
    return chain, cluttered(rng, tables), form.replace("parquet", ",")
