"""Reads a network from whatever the user has."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from dapd_ray._errors import InputError
from dapd_ray.io.dimacs import is_dimacs, read_dimacs
from dapd_ray.io.options import ReadOptions
from dapd_ray.io.suspects import suspicious_names
from dapd_ray.io.tables import sources
from dapd_ray.io.tables.assembly import assemble
from dapd_ray.io.tables.recognition import recognise
from dapd_ray.io.tables.sheet import Sheet
from dapd_ray.io.text import Reading, read_text
from dapd_ray.model.network import Network, checked

_DIMACS_SUFFIXES = (".min", ".dmx", ".dimacs", ".net")


def read_network(
    source: str | os.PathLike[str] | Mapping[str, Any] | list[Any], **options: Any
) -> Network:
    """Read a DIMACS file, a folder of tables, a workbook, or data frames in a dict or a list.

    The options are those of `dapd check`. The result's `notes` say how the input was understood.
    """
    for name in ("column", "ignore"):
        if isinstance(options.get(name), str):
            options[name] = [options[name]]
    reading = Reading(ReadOptions.of(options))
    if isinstance(source, list | tuple):
        source = {str(number): frame for number, frame in enumerate(source, 1)}
    if isinstance(source, Mapping):
        network = _from_sheets(sources.sheets_of_frames(source), "the tables", "network", reading)
    elif isinstance(source, str | os.PathLike):
        network = _from_path(Path(source), reading)
    else:
        raise InputError(f"a network cannot be read from a {type(source).__name__}")
    if (factor := reading.options.cost_factor) != 1:
        network = _with_costs_times(network, factor)
        reading.notes.append(f"every lane's cost is multiplied by {factor:g}")
    if not (network.min_inflow > 0).any() and not (network.cost < 0).any():
        reading.warnings.append("no node has a demand")
    notes, warnings = (tuple(dict.fromkeys(told)) for told in (reading.notes, reading.warnings))
    return replace(network, notes=notes, warnings=warnings)


def _from_path(path: Path, reading: Reading) -> Network:
    try:
        is_folder, is_file = path.is_dir(), path.is_file()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if is_folder:
        sheets = sources.sheets_in_folder(path, reading)
        return _from_sheets(sheets, str(path), path.resolve().name, reading)
    if not is_file:
        raise InputError(f"{path}: there is no such file or folder")
    suffix, text = path.suffix.lower(), None
    if suffix not in (
        *sources.PARQUET_SUFFIXES,
        *sources.WORKBOOK_SUFFIXES,
        *sources.OTHER_WORKBOOKS,
    ):
        text = read_text(path, reading)
        if suffix in _DIMACS_SUFFIXES or is_dimacs(text):
            return read_dimacs(text, path, reading)
    return _from_sheets(sources.sheets_in_file(path, reading, text), str(path), path.stem, reading)


def _from_sheets(sheets: list[Sheet], place: str, name: str, reading: Reading) -> Network:
    network = assemble(recognise(sheets, place, reading), name, reading)
    reading.warnings += suspicious_names(network)
    return network


def _with_costs_times(network: Network, factor: float) -> Network:
    tariffs, curves = network._tariffs, network._curves
    scaled = replace(
        network,
        cost=network.cost * factor,
        quadratic=network.quadratic * factor,
        _tariffs=tariffs and replace(tariffs, rate=tariffs.rate * factor),
        _curves=curves and replace(curves, congestion=curves.congestion * factor),
    )
    return checked(
        scaled, lambda lane: f"{network.name} with --cost-factor {factor:g}, lane {lane}"
    )
