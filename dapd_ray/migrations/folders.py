"""The first release kept no manifest of the files that it wrote."""

import re

from dapd_ray.support.storage.files import Folder
from dapd_ray.support.storage.outputs import (
    CHECKPOINT,
    MARKERS,
    begins_with,
    checksum_of,
    is_checkpoint,
)

# What its files begin with.
_SIGNATURES = {
    r"summary\.json": rb'\{\s*"status": "\w+",\s*"message": ',
    r"trial\.json": rb'\{"summary": \{"status": ',
    r"experiment\.json": rb'\{\s*"format_version": \d+,\s*"run_key"',
    r"flows\.csv": rb'[^\n]*unit_cost"?,"?capacity"?,"?capacity_value',
    r"prices\.csv": rb'[^\n]*price"?,"?net_inflow"?,"?shortage',
    r"shortages\.csv": rb'"?node"?,("?commodity"?,)?"?shortage"?\n',
    r"logged-to\.txt": rb"\w+[:+]",
    r"history\.csv": rb"tick,seconds,cost,lower_bound",
    r"report\.html": rb"\s*<!doctype html>.*\.status\.optimal",
    r"(table|trials)\.csv": rb'"?variant"?,[^\n]*last_error',
    r"(table|trials)\.parquet": rb"PAR1",
    r".*\.png": rb"\x89PNG.*Matplotlib",
    r".*\.pdf": rb"%PDF-1\.4\n%\xac\xdc \xab\xba",
}


def implied_manifest(folder: Folder, kind: str, name: str) -> dict[str, int]:
    """What a manifest would say of this file. Others are left out: a user's may look alike."""
    was_stopped = kind != "experiment" and is_checkpoint(folder, CHECKPOINT)
    is_output = was_stopped or _has_signature(folder, MARKERS[kind])
    return {name: checksum_of(folder, name)} if is_output and _has_signature(folder, name) else {}


def _has_signature(folder: Folder, name: str) -> bool:
    return any(
        re.fullmatch(file, name) and begins_with(folder, name, signature)
        for file, signature in _SIGNATURES.items()
    )
