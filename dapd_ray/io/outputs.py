"""A folder of output that always holds one whole set of files, and never loses one of the user's.

A manifest names the files that were written, with their checksums.
"""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Self

from dapd_ray.migrations.folders import implied_manifest
from dapd_ray.support.errors import InputError
from dapd_ray.support.storage.files import Folder, check_version
from dapd_ray.support.storage.outputs import (
    CHECKPOINT,
    MARKERS,
    NEXT_CHECKPOINT,
    checksum_of,
    is_checkpoint,
    locked,
    settle,
    staged,
    swap_in,
)

FORMAT_VERSION = 1


class Output:
    """A claim on a folder, for one kind of output. Nobody else writes there until it is closed."""

    def __init__(self, folder: Folder, kind: str) -> None:
        self.folder = folder.prepare()
        self._kind = kind
        self._lock = None
        if local := folder.local:
            with folder.explained(""):
                self._lock = locked(local, folder)
                settle(local)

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
    # It changes too often for a checksum.
    if name in (CHECKPOINT, NEXT_CHECKPOINT):
        return is_checkpoint(folder, name)
    manifest = _manifest(folder, kind)
    manifest = implied_manifest(folder, kind, name) if manifest is None else manifest
    return name in manifest and manifest[name] == checksum_of(folder, name)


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
