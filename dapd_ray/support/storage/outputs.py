"""A folder of output that always holds one whole set of files, and never loses one of the user's.

A manifest names the files that were written, with their checksums. A new set is written aside. Then
each name becomes a link to its old content by way of `current`, which is turned to the new set in
one step, and the links become files again. At any instant, all names show one set.
"""

import errno
import fcntl
import json
import os
import re
import shutil
import tempfile
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Self

from dapd_ray.support.errors import InputError
from dapd_ray.support.storage.files import Folder, check_version

FORMAT_VERSION = 1
# Each kind of output, with the file whose presence says that the rest is whole.
MARKERS = {"result": "summary.json", "trial": "trial.json", "experiment": "experiment.json"}
CHECKPOINT = "checkpoint.arrow"
NEXT_CHECKPOINT = ".next-checkpoint.arrow"
SPLIT_MANIFEST = "dapd-parts.json"
_SWAP = ".dapd-swap"
_LOCK_SECONDS = 2.0
# What these files begin with. A checkpoint changes too often for a checksum, and the folders of
# format version 1 have no manifest.
_SIGNATURES = {
    r"\.?(next-)?checkpoint\.arrow": rb'ARROW1.*"fingerprint"',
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


class Output:
    """A claim on a folder, for one kind of output. Nobody else writes there until it is closed."""

    def __init__(self, folder: Folder, kind: str) -> None:
        self.folder = folder.prepare()
        self._kind = kind
        self._lock = None
        if local := folder.local:
            with folder.explained(""):
                self._lock = _locked(local, folder)
                _settle(local)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
        self._lock = None

    def refuse_foreign(self, names: Iterable[str]) -> None:
        for name in names:
            if self.folder.holds(name) and not is_ours(self.folder, self._kind, name):
                raise InputError(
                    f"{self.folder}: {name} is not from an earlier run, or was changed since, and "
                    "would be replaced. Move it, or choose another folder"
                )

    @contextmanager
    def replacing(
        self,
        superseded: Iterable[str] = (),
        gather: Callable[[Folder], list[str]] = lambda staging: [],
    ) -> Iterator[Folder]:
        """What is written to the folder that this yields replaces the earlier set, all at once.

        `gather` may add folders of files to the set, and names those in folders that are to go.
        """
        folder = self.folder
        kind = self._kind
        with staged(folder) as staging:
            yield staging
            assert staging.local
            names = sorted(path.name for path in staging.local.iterdir())
            self.refuse_foreign(names)
            earlier = {*(_manifest(folder, kind) or ()), *superseded} - set(names)
            obsolete = [
                name for name in earlier if folder.has(name) and is_ours(folder, kind, name)
            ]
            record_files(staging, kind, names)
            swap_in(staging, folder, [*obsolete, *gather(staging)], MARKERS[kind])


def record_files(folder: Folder, kind: str, names: list[str]) -> None:
    checksums = {name: checksum_of(folder, name) for name in names}
    folder.write_json(_manifest_name(kind), {"format_version": FORMAT_VERSION, "crc32": checksums})


def files_written(folder: Folder, kind: str, checked: bool = True) -> list[str]:
    """The manifest and the files that it names; if `checked`, less any that were changed since."""
    if (manifest := _manifest(folder, kind)) is None:
        return []
    ours = [name for name in manifest if not checked or is_ours(folder, kind, name)]
    return [_manifest_name(kind), *ours]


def is_ours(folder: Folder, kind: str, name: str) -> bool:
    if not folder.has(name):
        return False
    if name in (CHECKPOINT, NEXT_CHECKPOINT):
        return _has_signature(folder, name)
    if (manifest := _manifest(folder, kind)) is not None:
        return name in manifest and manifest[name] == checksum_of(folder, name)
    vouchers = (MARKERS[kind], *[CHECKPOINT] * (kind != "experiment"))
    return any(_has_signature(folder, each) for each in vouchers) and _has_signature(folder, name)


@contextmanager
def staged(folder: Folder) -> Iterator[Folder]:
    """A local folder to write a set in, whose errors name the folder that the set is for."""
    if not (local := folder.local):
        with tempfile.TemporaryDirectory() as scratch:
            yield replace(Folder.at(scratch), label=folder.label)
        return
    try:
        with folder.explained(""):
            _settle(local)
            (local / _SWAP / "new").mkdir(parents=True)
        yield replace(folder, path=str(local / _SWAP / "new"))
    finally:
        with folder.explained(""):
            _settle(local)


def swap_in(staging: Folder, folder: Folder, obsolete: Iterable[str], marker: str) -> None:
    """Names may lie one folder down. Such a folder goes when its last file does."""
    assert staging.local
    files = filter(Path.is_file, staging.local.rglob("*"))
    names = sorted(path.relative_to(staging.local).as_posix() for path in files)
    local = folder.local
    with folder.explained(""):
        if local and _links_to_old(local, [*names, *obsolete]):
            _relink(local / _SWAP / "current", "new", local)
            return
    # An object store has no links. There, a set is whole only while its marker stands.
    for name in (marker, *obsolete):
        folder.remove(name)
    for name in sorted(names, key=marker.__eq__):
        below, _, file = name.rpartition("/")
        home = folder.below(below).prepare() if below else folder
        home.remove(file)
        home.copy(staging.below(below), file)


def _links_to_old(local: Path, names: list[str]) -> bool:
    old = local / _SWAP / "old"
    old.mkdir()
    try:
        (local / _SWAP / "current").symlink_to("old")
        for name in names:
            (old / name).parent.mkdir(exist_ok=True)
            if (local / name).exists():
                (old / name).hardlink_to((local / name).resolve())
    except OSError as error:
        if error.errno in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS, errno.EXDEV):
            return False
        raise
    for name in names:
        (local / name).parent.mkdir(exist_ok=True)
        _relink(local / name, f"{'../' * name.count('/')}{_SWAP}/current/{name}", local)
    return True


def _relink(path: Path, target: str, local: Path) -> None:
    (local / _SWAP / "link").symlink_to(target)
    (local / _SWAP / "link").replace(path)


def _settle(local: Path) -> None:
    """Turn the links of a swap into the files that they show, whether or not it was cut short."""
    below = [local / old.name for old in (local / _SWAP / "old").glob("*") if old.is_dir()]
    for path in [path for folder in (local, *below) for path in folder.glob("*")]:
        if path.is_symlink() and _SWAP in path.readlink().parts[:2]:
            path.resolve().replace(path) if path.exists() else path.unlink()
        elif re.fullmatch(r"\.\.?[\w-]*checkpoint\.arrow\.[0-9a-f]{8}\.partial", path.name):
            path.unlink()
    for folder in below:
        with suppress(OSError):
            folder.rmdir()
    shutil.rmtree(local / _SWAP, ignore_errors=True)


def _locked(local: Path, folder: Folder) -> int:
    """The lock is on the folder itself, so it leaves no file, and it ends with its process."""
    descriptor = os.open(local, os.O_RDONLY)
    deadline = time.monotonic() + _LOCK_SECONDS
    while time.monotonic() < deadline:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.05)
            continue
        except OSError:
            pass  # Some network file systems have no locks.
        return descriptor
    os.close(descriptor)
    raise InputError(
        f"{folder}: another run is writing here. Wait for it, or choose another folder"
    )


def _manifest_name(kind: str) -> str:
    return f".dapd-{kind}.json"


def _manifest(folder: Folder, kind: str) -> dict[str, int] | None:
    if not folder.has(name := _manifest_name(kind)):
        return None
    with suppress(json.JSONDecodeError, UnicodeError, LookupError, TypeError, AttributeError):
        content = json.loads(folder.read(name).to_pybytes())
        check_version(content["format_version"], FORMAT_VERSION, f"{folder}/{name}")
        return {file: crc for file, crc in content["crc32"].items() if "/" not in file}
    raise InputError(f"{folder}/{name} is damaged; remove it, or choose another folder")


def checksum_of(folder: Folder, name: str) -> int:
    checksum = 0
    for chunk in folder.chunks(name):
        checksum = zlib.crc32(chunk, checksum)
    return checksum


def _has_signature(folder: Folder, name: str) -> bool:
    start = next(folder.chunks(name, 4096), b"") if folder.has(name) else b""
    return any(
        re.fullmatch(file, name) and re.match(signature, start, re.S)
        for file, signature in _SIGNATURES.items()
    )
