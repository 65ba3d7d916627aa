"""Reads a network from whatever the user has. Tables go by way of grids and a mapping."""

import os
from collections.abc import Callable, Sequence
from collections.abc import Mapping as AnyMapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from dapd_ray.io.building.accounts import Accounts
from dapd_ray.io.building.assembly import assemble
from dapd_ray.io.dimacs import is_dimacs, read_dimacs
from dapd_ray.io.grids import sources
from dapd_ray.io.grids.grid import Grid
from dapd_ray.io.grids.parquet import PARQUET_SUFFIXES, is_versioned
from dapd_ray.io.grids.typed import grid_of_frame
from dapd_ray.io.guessing.guess import guess_mapping
from dapd_ray.io.guessing.set_aside import set_aside, speaks_of_a_plan
from dapd_ray.io.mapping import (
    FILE_NAME,
    SETTINGS,
    Mapping,
    Question,
    TableMap,
    as_toml,
    read_mapping,
)
from dapd_ray.io.options import ReadOptions
from dapd_ray.io.suspects import suspicious_names
from dapd_ray.io.text import Reading, read_text
from dapd_ray.network.costs import receiving_costs, stated_costs, with_lane_costs
from dapd_ray.network.network import Network, checked
from dapd_ray.network.terms import LaneCosts, Provenance
from dapd_ray.support.errors import InputError
from dapd_ray.support.storage.outputs import SPLIT_MANIFEST

_DIMACS_SUFFIXES = (".min", ".dmx", ".dimacs", ".net")
_GUIDES_TO_GUESSING = ("column", "ignore", "positive", "shared_names")
_MOST_QUESTIONS = 30
_ADVICE = (
    "`dapd check NETWORK --write-mapping FILE` writes a mapping with these questions, to "
    "answer and pass with --mapping."
)

Source = str | os.PathLike[str] | AnyMapping[str, Any] | list[Any]


class UnsettledError(InputError):
    """The guess leaves questions open, or gives no network. `mapping` is that guess, as TOML."""

    def __init__(self, message: str, cause: str = "", mapping: str = "") -> None:
        super().__init__(message)
        self.cause = cause
        self.mapping = mapping


def read_network(source: Source, **options: Any) -> Network:
    """Read a DIMACS file, a folder of tables, a workbook, or data frames in a dict or a list.

    The options are those of `dapd check`. The result's `notes` say how the input was understood.
    """
    for name in ("column", "ignore"):
        if isinstance(options.get(name), str):
            options[name] = [options[name]]
    if isinstance(options.get("mapping"), os.PathLike):
        options["mapping"] = os.fspath(options["mapping"])
    reading = Reading(ReadOptions.of(options))
    if isinstance(source, list | tuple):
        source = {str(number): frame for number, frame in enumerate(source, 1)}
    if isinstance(source, AnyMapping):
        frames = {str(name): frame for name, frame in source.items()}
        network = _from_tables(
            frames,
            lambda name, _: [grid_of_frame(name, frames[name])],
            "the tables",
            "network",
            reading,
        )
    elif isinstance(source, str | os.PathLike):
        network = _from_path(Path(source), reading)
    else:
        raise InputError(f"a network cannot be read from a {type(source).__name__}")
    if (factor := reading.options.cost_factor) != 1:
        network = _with_costs_times(network, factor)
        reading.notes.append(f"every lane's cost is multiplied by {factor:g}")
    if (
        not (network.min_inflow > 0).any()
        and not (network.cost < 0).any()
        and not network.shared_limits
    ):
        reading.warnings.append("no node has a demand")
    notes = tuple(dict.fromkeys(reading.notes))
    warnings = tuple(dict.fromkeys(reading.warnings))
    return replace(network, notes=notes, warnings=warnings)


def _from_path(path: Path, reading: Reading) -> Network:
    try:
        is_folder = path.is_dir()
        is_file = path.is_file()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not (is_folder or is_file):
        raise InputError(f"{path}: there is no such file or folder")
    text = None
    if is_file and path.suffix.lower() not in sources.BINARY_SUFFIXES:
        text = read_text(path, reading)
        if path.suffix.lower() in _DIMACS_SUFFIXES or is_dimacs(text):
            asked = [
                key
                for key in ("mapping", "cost_per_km", "cost_per_mile", "detour", "connect")
                if getattr(reading.options, key)
            ]
            if asked:
                raise InputError(f"{path}: {asked[0]} is for tables, and this is a DIMACS file")
            return read_dimacs(text, path, reading)
    if is_folder and (path / SPLIT_MANIFEST).exists():
        raise InputError(
            f"{path} is a split network, which only `dapd run` and `solve` take, and without "
            "options for reading"
        )
    if is_folder and (path / FILE_NAME).is_file() and not reading.options.mapping:
        reading.options = replace(reading.options, mapping=str(path / FILE_NAME))
    is_table = is_file or (path.suffix.lower() in PARQUET_SUFFIXES) or is_versioned(path)
    files = {file.name: file for file in ([path] if is_table else sources.table_files(path))}
    if not files:
        raise InputError(f"{path}: there are no tables here (CSV, TSV, Parquet or xlsx)")

    def opened(name: str, wanted: Callable[[str], bool]) -> list[Grid]:
        # A mapping may name another encoding than the one that was tried.
        return sources.grids_in_file(
            files[name], reading, wanted, None if reading.options.mapping else text
        )

    return _from_tables(
        files,
        opened,
        str(path),
        sources.stem_of(path.name) if is_table else path.resolve().name,
        reading,
        [] if is_table else [each.name for each in sources.unread_data(path, [*files.values()])],
    )


def _from_tables(
    files: AnyMapping[str, Any],
    opened: Callable[[str, Callable[[str], bool]], list[Grid]],
    place: str,
    name: str,
    reading: Reading,
    unread: Sequence[str] = (),
) -> Network:
    """`unread` names what else may hold data there."""
    stated = _stated_mapping(reading)
    ignored = {entry.strip().casefold() for entry in reading.options.ignore}

    def is_wanted(file: str, sheet: str | None = None) -> bool:
        if stated:
            return all((t.role, t.file, t.sheet) != ("ignored", file, sheet) for t in stated.tables)
        return not ignored & {
            each.casefold() for each in ([sheet] if sheet else [file, sources.stem_of(file)])
        }

    grids = [
        grid for file in filter(is_wanted, files) for grid in opened(file, partial(is_wanted, file))
    ]
    mapping = stated or guess_mapping(
        [grid for grid in grids if is_wanted(grid.file, grid.sheet)], place, reading
    )
    if not stated:
        every = [
            *((file, None) for file in (*files, *unread)),
            *((g.file, g.sheet) for g in grids if g.sheet),
        ]
        mapping.tables += [
            TableMap(file=file, sheet=sheet, role="ignored")
            for file, sheet in every
            if not is_wanted(file, sheet)
        ]
    for file in filter(is_wanted, unread):
        _account_for_unread(file, mapping, reading, may_ask=not stated)
    mapping.settings |= _changed_settings(reading.options)
    if mapping.questions:
        asked = _asked(mapping, place)
        raise UnsettledError(f"{asked}\n{_ADVICE}", asked, as_toml(mapping))
    accounts = Accounts()
    try:
        network = assemble(mapping, grids, place, name, reading, accounts)
    except InputError as error:
        if stated:
            raise
        raise UnsettledError(str(error), str(error), as_toml(mapping)) from None
    accounts.caveats += set_aside(mapping, reading.options, is_stated=bool(stated))
    reading.warnings += suspicious_names(network)
    reading.notes += [f"unused: {entry}" for entry in accounts.unused]
    return replace(
        network,
        provenance=Provenance(as_toml(mapping), tuple(accounts.unused), tuple(accounts.caveats)),
    )


def _account_for_unread(file: str, mapping: Mapping, reading: Reading, may_ask: bool) -> None:
    said = f"{file} is not a table that can be read here"
    if may_ask and speaks_of_a_plan(sources.stem_of(file)):
        mapping.tables.append(table := TableMap(file=file, role="ignored"))
        cure = f"Save it as CSV or Parquet beside the others, or pass --ignore '{file}'"
        mapping.questions.append(Question(f"{said}. {cure}", table, "role", "value"))
    else:
        reading.warnings.append(f"{said}, and is not used")


def _stated_mapping(reading: Reading) -> Mapping | None:
    """The user's own mapping. Its settings hold unless an option gives others."""
    options = reading.options
    if not options.mapping:
        return None
    if guide := next((key for key in _GUIDES_TO_GUESSING if getattr(options, key)), None):
        raise InputError(
            f"{options.mapping} is obeyed as it stands: change it, and leave out "
            f"--{guide.replace('_', '-')}"
        )
    mapping, questions = read_mapping(Path(options.mapping))
    given = _changed_settings(options)
    if given.keys() & {"cost_per_km", "cost_per_mile"}:
        mapping.settings = {
            key: value for key, value in mapping.settings.items() if not key.startswith("cost_per")
        }
    reading.options = replace(options, **mapping.settings | given)
    reading.notes.append(f"read as {Path(options.mapping).name} says")
    if questions:
        reading.warnings.append(
            f"{options.mapping} still marks {questions} of its answers as questions; they are "
            "used as they stand"
        )
    return mapping


def _changed_settings(options: ReadOptions) -> dict[str, Any]:
    return {
        key: getattr(options, key)
        for key in SETTINGS
        if getattr(options, key) != getattr(ReadOptions, key)
    }


def _asked(mapping: Mapping, place: str) -> str:
    texts = list(dict.fromkeys(question.text for question in mapping.questions))
    listed = "".join(
        f"\n  {number}. {text}" for number, text in enumerate(texts[:_MOST_QUESTIONS], 1)
    )
    return f"{place} leaves {len(texts):,} questions open:{listed}" if texts[1:] else texts[0]


def _with_costs_times(network: Network, factor: float) -> Network:
    """What sites charge is in money already, so the factor is not for that."""
    tariffs = network.tariffs
    curves = network.curves
    said = stated_costs(network)
    costs = LaneCosts(
        cost=said.cost * factor,
        distance_cost=said.distance_cost * factor,
        extra_cost=said.extra_cost * factor,
    )
    scaled = replace(
        with_lane_costs(network, costs),
        cost=said.total * factor + receiving_costs(network),
        quadratic=network.quadratic * factor,
        tariffs=tariffs and replace(tariffs, rate=tariffs.rate * factor),
        curves=curves and replace(curves, congestion=curves.congestion * factor),
    )
    return checked(
        scaled, lambda lane: f"{network.name} with --cost-factor {factor:g}, lane {lane}"
    )
