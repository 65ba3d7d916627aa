"""What each sheet is, going by its headers and its content rather than by its name."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dapd_ray._errors import InputError
from dapd_ray.io.tables import vocabulary
from dapd_ray.io.tables.columns import Table, candidates, chosen_columns, settle
from dapd_ray.io.tables.matrix import looks_like_matrix, read_matrix, rows_are_sources
from dapd_ray.io.tables.sheet import Sheet, as_names, looks_numeric, mask
from dapd_ray.io.tables.sources import is_ignored
from dapd_ray.io.tables.vocabulary import LANE_COLUMNS, NODE_COLUMNS
from dapd_ray.io.text import Reading

_LANE_VALUES = {"cost", "capacity", "minimum", "quadratic"}
_LABELS = {"node", "kind", "commodity"}


@dataclass
class Tables:
    lanes: list[Table] = field(default_factory=list)
    nodes: list[Table] = field(default_factory=list)
    commodities: list[Table] = field(default_factory=list)
    tariffs: list[Table] = field(default_factory=list)


def recognise(sheets: list[Sheet], place: str, reading: Reading) -> Tables:
    headers = {header.casefold() for sheet in sheets for header in sheet.headers}
    for header, role in chosen_columns(reading).items():
        if header not in headers:
            raise InputError(f"--column {role}={header}: no table in {place} has such a column")
    sheets = [
        sheet.without({c for c, h in enumerate(sheet.headers) if h and is_ignored(reading, h)})
        for sheet in sheets
    ]
    tables, matrices, others = Tables(), [], []
    for sheet in sheets:
        if table := _lane_table(sheet, sheets, reading):
            (tables.tariffs if "above" in table else tables.lanes).append(table)
            table.explain("tariff breaks" if "above" in table else "lanes", LANE_COLUMNS)
        else:
            others.append(sheet)
    lists = []
    for sheet in others:
        if looks_like_matrix(sheet) and (
            not tables.lanes or _names_its_columns(sheet, tables, sheets)
        ):
            matrices.append(read_matrix(sheet, reading))
        else:
            lists.append(sheet)
    if not tables.lanes and not matrices:
        raise InputError(_no_lanes(sheets, place))

    ends = [table.names(end).unique() for table in tables.lanes for end in ("source", "target")]
    ends += [pa.array(sorted(m.row_names | m.column_names), pa.string()) for m in matrices]
    known = pa.concat_arrays(ends).unique()
    for sheet in lists:
        _add_list(sheet, known, tables, reading)
    for matrix in matrices:
        tables.nodes += matrix.margins
    named = {name for matrix in matrices for name in matrix.row_names}
    named |= (
        {name for table in tables.nodes for name in table.names("node").to_pylist()}
        if matrices
        else set()
    )
    for matrix in matrices:
        # A list of lanes without its header row also has names down the side and numbers.
        if tables.nodes and len(matrix.column_names & named) <= len(matrix.column_names) / 2:
            raise InputError(
                f"{matrix.cells.place}: this needs a header row such as source, target, cost. "
                "It is no cost matrix, since most cells of its first row are not nodes in any "
                "other table"
            )
        tables.lanes.append(matrix.as_lanes(rows_are_sources(matrix, tables.nodes), reading))
    if not tables.nodes:
        tables.nodes = _listed_beside_lanes(tables.lanes)
    if not tables.nodes:
        raise InputError(
            f"{place}: there is no table of supplies and demands, with columns such as "
            "node, supply, demand"
        )
    return tables


def _lane_table(sheet: Sheet, sheets: list[Sheet], reading: Reading) -> Table | None:
    claims = candidates(sheet, LANE_COLUMNS, reading)
    if not claims.keys() & _LANE_VALUES and not {"source", "target"} <= claims.keys():
        return None
    if not {"source", "target"} <= claims.keys():
        ends = _unnamed_ends(sheet, sheets, claims, reading)
        if ends is None:
            return None
        claims = {"source": [ends[0]], "target": [ends[1]]} | claims
    table = settle(sheet, claims, reading)
    return replace(
        table, sheet=without_totals(sheet, [table.roles["source"], table.roles["target"]], reading)
    )


def _unnamed_ends(
    sheet: Sheet, sheets: list[Sheet], claims: dict[str, list[int]], reading: Reading
) -> tuple[int, int] | None:
    """The ends of lanes whose columns are named after tiers, such as 'plant' and 'market'."""
    if not claims.keys() & {"cost", "source", "target"}:
        return None
    tiers = {
        c: level for c, h in enumerate(sheet.headers) if (level := vocabulary.tier(h)) is not None
    }
    tiers |= dict.fromkeys(claims.get("source", []), -1) | dict.fromkeys(
        claims.get("target", []), 3
    )
    if len(tiers) == 2 and len(set(tiers.values())) == 2:
        first, second = sorted(tiers, key=tiers.__getitem__)
        return first, second
    # Failing that, by content: one column lists suppliers and another retailers.
    taken = {column for columns in claims.values() for column in columns}
    sides: dict[str, list[int]] = {"supply": [], "demand": []}
    for other in sheets:
        amounts = candidates(other, NODE_COLUMNS, reading).keys() & {"supply", "capacity", "demand"}
        if other is not sheet and len(amounts) == 1 and len(other):
            for column in set(range(len(sheet.headers))) - taken:
                if _overlap(sheet.text(column), other.text(0)) > 0.9:
                    sides["demand" if "demand" in amounts else "supply"].append(column)
    if len(sides["supply"]) == len(sides["demand"]) == 1 and sides["supply"] != sides["demand"]:
        return sides["supply"][0], sides["demand"][0]
    return None


def _names_its_columns(sheet: Sheet, tables: Tables, sheets: list[Sheet]) -> bool:
    """Whether the headers are names that other tables use for nodes."""
    names = [table.names(end) for table in tables.lanes for end in ("source", "target")]
    names += [other.text(0) for other in sheets if other is not sheet and other.columns]
    return _overlap(pa.array(sheet.headers[1:], pa.string()), pa.concat_arrays(names)) > 0.5


def _add_list(sheet: Sheet, known: pa.Array, tables: Tables, reading: Reading) -> None:
    sheet = _as_list(sheet, known)
    claims = candidates(sheet, NODE_COLUMNS, reading)
    if "volume" in claims and not claims.keys() & {"supply", "demand", "balance"}:
        name = claims.get("commodity") or claims.get("node") or [0]
        if _overlap(sheet.text(name[0]), known) < 0.5:
            table = settle(sheet, {"commodity": name[:1], "volume": claims["volume"]}, reading)
            tables.commodities.append(table)
            return table.explain("commodities", NODE_COLUMNS)
    if claims.keys() & {"supply", "demand", "capacity"} and "balance" in claims:
        weak = vocabulary.meaning(sheet.headers[claims["balance"][0]], NODE_COLUMNS)
        if weak == ("balance", 1):
            del claims["balance"]
    node = _node_column(sheet, claims, known)
    if node is None:
        tell = reading.notes if sheet.title.lower().endswith(".txt") else reading.warnings
        return tell.append(f"{sheet.title} names no node that a lane has, and was not used")
    claims = {"node": [node]} | {r: c for r, c in claims.items() if r != "node" and c != [node]}
    rest = [column for column in range(len(sheet.headers)) if column != node]
    if len(rest) == 1 and looks_numeric(sheet.headers[rest[0]] or "0"):
        claims["balance"] = rest
    table = settle(without_totals(sheet, [node], reading, known), claims, reading)
    table.explain("nodes", NODE_COLUMNS)
    unused = set(rest) - set(table.roles.values())
    if table.roles.keys() <= _LABELS | {"x", "y"} and any(
        sheet.numeric_share(c) > 0.5 for c in unused if sheet.headers[c]
    ):
        raise InputError(
            f"{sheet.place}: it lists nodes, but no column ({_listed(sheet)}) is known as "
            f"a supply or a demand. Pass --column demand=HEADER, or --ignore '{sheet.title}'"
        )
    return tables.nodes.append(table)


def _as_list(sheet: Sheet, known: pa.Array) -> Sheet:
    """Turn names along the top into rows, and give back a first row that was no header."""
    headers = as_names(pa.array(sheet.headers, pa.string()))
    is_node = mask(pc.is_in(headers, known))
    if len(sheet) == 1 and len(headers) > 1 and is_node[1:].all():
        first = int(not is_node[0])
        label = sheet.text(0)[0].as_py() if first else ""
        values = pa.concat_arrays([sheet.text(c) for c in range(first, len(headers))])
        lines = np.full(len(values), sheet.lines[0])
        return replace(sheet, headers=["", label], columns=[headers[first:], values], lines=lines)
    if len(headers) == 2 and is_node[0] and looks_numeric(sheet.headers[1]):
        columns = [pa.concat_arrays([headers[c : c + 1], sheet.text(c)]) for c in (0, 1)]
        lines = np.r_[sheet.lines[0] - 1 if len(sheet) else 1, sheet.lines]
        return replace(sheet, headers=["", ""], columns=columns, lines=lines)
    return sheet


def _node_column(sheet: Sheet, claims: dict[str, list[int]], known: pa.Array) -> int | None:
    """The column that names most of the lanes' nodes. A header that says so breaks a tie."""
    taken = {c for role, columns in claims.items() if role != "node" for c in columns}
    named = claims.get("node", [])
    free = [column for column in range(len(sheet.headers)) if column not in taken]

    def merit(column: int) -> tuple[bool, bool, float]:
        overlap = _overlap(sheet.text(column), known)
        return overlap > 0 and column in named, overlap > 0.5, overlap

    best = max(free, key=merit, default=None)
    if best is not None and merit(best)[2] > 0:
        return best
    # A table of demands whose names all miss the lanes still counts: its retailers are cut off.
    amounts = claims.keys() & {"supply", "demand", "min_inflow"}
    return (named or free)[0] if amounts and free else None


def _overlap(cells: pa.Array, known: pa.Array) -> float:
    sample = as_names(cells[:5000].unique())
    return float(mask(pc.is_in(sample, known)).mean()) if len(sample) else 0.0


def without_totals(
    sheet: Sheet, labels: list[int], reading: Reading, known: pa.Array | None = None
) -> Sheet:
    """Drop a last row that sums up the others, and repeats of the header."""
    if not len(sheet):
        return sheet
    kept = ~np.all([mask(pc.equal(sheet.text(c), sheet.headers[c])) for c in labels], axis=0)
    kept |= np.any([sheet.empty(c) for c in labels], axis=0)
    if not kept.all():
        others = [c for c in range(len(sheet.headers)) if c not in labels]
        kept |= ~np.all([mask(pc.equal(sheet.text(c), sheet.headers[c])) for c in others], axis=0)
    last = [sheet.text(column)[-1].as_py() for column in labels]
    is_node = len(labels) > 1 and all(last)
    is_node |= known is not None and last[0] in known.filter(pc.equal(known, last[0])).to_pylist()
    if any(map(vocabulary.is_total, last)) and not is_node:
        kept[-1] = False
    if kept.all():
        return sheet
    lines = ", ".join(map(str, sheet.lines[~kept][:8]))
    reading.notes.append(f"{sheet.title}: skipped as a total or a repeated header: line {lines}")
    return sheet.rows(kept)


def _listed_beside_lanes(lanes: list[Table]) -> list[Table]:
    """One flat table, in which each lane repeats its source's supply and its target's demand."""
    tables = []
    for table in lanes:
        for amount, end in (("supply", "source"), ("demand", "target")):
            if amount in table:
                filled = np.flatnonzero(~table.sheet.empty(table.roles[amount]))
                codes = table.names(end).dictionary_encode().indices.to_numpy()
                pairs = np.stack([codes, table.numbers(amount, 0.0, limit=True)], axis=1)[filled]
                rows = filled[np.sort(np.unique(pairs, axis=0, return_index=True)[1])]
                roles = {"node": table.roles[end], amount: table.roles[amount]}
                tables.append(Table(table.sheet.rows(rows), roles, table.reading))
    return tables


def _listed(sheet: Sheet) -> str:
    return ", ".join(repr(header[:30]) for header in sheet.headers[:10])


def _no_lanes(sheets: list[Sheet], place: str) -> str:
    found = "".join(f" {sheet.title} has {_listed(sheet)}." for sheet in sheets[:6])
    return (
        f"{place}: no table has lanes. One needs a header row with source, target and cost, or "
        f"a cost matrix.{found} To name the columns, pass --column source=HEADER and so on"
    )
