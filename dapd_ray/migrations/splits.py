"""Split networks of version 1, whose lanes run from part to part. Reading gives them mirrors.

A part's lanes and nodes keep their numbers, and its links and mirrors follow them.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from dapd_ray.migrations.checkpoints import Memory
from dapd_ray.network.lowering.mirroring import with_mirrors
from dapd_ray.support.numerics.arrays import Ints, sum_by


def upgraded_entries(version: int, parts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Only a part knows how many mirrors it gets, so its sizes make room for the most."""
    if version > 1:
        return parts
    upgraded = []
    for part in parts:
        most = min(part["lanes"], sum(parts[peer]["border"] for peer in part["peers"]))
        upgraded.append(part | {"lanes": part["lanes"] + most, "nodes": part["nodes"] + most})
    return upgraded


def upgraded_tables(version: int, tables: dict[str, pa.Table], index: int) -> dict[str, pa.Table]:
    return tables if version > 1 else with_mirrors(tables, index)


def had_cut_lanes(tables_version: int, checkpoint_version: int) -> bool:
    """Whether a part's checkpoint was made before its tables were given mirrors."""
    return tables_version == checkpoint_version == 1


def memory_with_mirrors(stored: Memory, fresh: Memory, ends: tuple[Ints, Ints]) -> Memory:
    """A mirror has the price that its lanes last heard, and its link carries what they take."""
    source, target = ends
    lanes = len(stored["flow"][1])
    with_links = len(fresh["flow"][1])
    arrays = {name: array for name, (_, array) in fresh.items()}
    arrays["price"][source[:lanes]] = stored["down"][1][-1, lanes : 2 * lanes]
    for name, (holder, old) in stored.items():
        new = arrays[name]
        if holder.endswith("port"):
            new[..., :lanes] = old[..., :lanes]
            new[..., with_links : with_links + lanes] = old[..., lanes : 2 * lanes]
        else:
            new[..., : old.shape[-1]] = old
    links = np.arange(lanes, with_links)
    taken = sum_by(source[:lanes], stored["flow"][1], len(arrays["price"]))
    arrays["flow"][links] = flow = taken[target[links]]
    price = arrays["price"][target[links]]
    for sign, ports in ((1, links), (-1, with_links + links)):
        arrays["down"][0, ports] = flow
        arrays["down"][-1, ports] = price
        for name in arrays.keys() & {"w", "anchor"}:
            arrays[name][ports] = flow - sign * price * arrays["step"][links]
    return fresh
