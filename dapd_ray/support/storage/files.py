"""Folders on any pyarrow file system, and writes that either happen whole or not at all."""

import json
import math
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import fs

from dapd_ray.support.errors import InputError
from dapd_ray.support.processes.addresses import redacted

Location = str | os.PathLike[str]


@dataclass(frozen=True)
class Folder:
    filesystem: fs.FileSystem
    path: str
    # As the user gave it, less any secret.
    label: str
    # The address that `at` was given, if it is not a local path.
    uri: str | None = field(default=None, repr=False)

    @staticmethod
    def at(location: Location) -> "Folder":
        text = os.fspath(location)
        if "://" not in text:
            return Folder(fs.LocalFileSystem(), str(Path(text).expanduser().absolute()), text)
        try:
            filesystem, path = fs.FileSystem.from_uri(text)
        except (pa.ArrowException, OSError, ValueError, ImportError) as error:
            raise InputError(redacted(f"{text}: cannot open this folder: {error}")) from None
        return Folder(filesystem, path, redacted(text), text)

    def __str__(self) -> str:
        return self.label

    @property
    def address(self) -> str:
        """By which another process opens a folder that `at` made."""
        return self.uri or self.path

    @property
    def local(self) -> Path | None:
        return Path(self.path) if isinstance(self.filesystem, fs.LocalFileSystem) else None

    def prepare(self) -> "Folder":
        """Make the folder, and find out now rather than after a long run if it takes files."""
        probe = f".probe-{uuid.uuid4().hex}"
        with self.explained(""):
            self.filesystem.create_dir(self.path)
        self.write(probe, b"")
        self.remove(probe)
        return self

    def has(self, name: str) -> bool:
        with self.explained(name):
            return bool(self.filesystem.get_file_info(self._path(name)).type == fs.FileType.File)

    def holds(self, name: str) -> bool:
        """Whether anything at all has this name, even a folder."""
        with self.explained(name):
            return bool(
                self.filesystem.get_file_info(self._path(name)).type != fs.FileType.NotFound
            )

    def below(self, name: str) -> "Folder":
        return Folder(self.filesystem, self._path(name), f"{self.label.rstrip('/')}/{name}")

    def chunks(self, name: str, size: int = 1 << 22) -> Iterator[bytes]:
        with self.explained(name), self.filesystem.open_input_file(self._path(name)) as stream:
            yield from iter(lambda: stream.read(size), b"")

    def copy(self, origin: "Folder", name: str, new_name: str | None = None) -> None:
        """Files here are replaced and never changed, so a hard link serves as a copy."""
        with suppress(OSError):
            if self.local and origin.local:
                return (self.local / (new_name or name)).hardlink_to(
                    (origin.local / name).resolve()
                )
        with self.writing(new_name or name) as stream:
            for chunk in origin.chunks(name):
                stream.write(chunk)
        return None

    def read(self, name: str) -> pa.Buffer:
        with self.explained(name), self.filesystem.open_input_file(self._path(name)) as stream:
            return stream.read_buffer()

    def remove(self, name: str) -> None:
        if self.has(name):
            with self.explained(name):
                self.filesystem.delete_file(self._path(name))

    def folders(self) -> list[str]:
        with self.explained(""):
            entries = self.filesystem.get_file_info(fs.FileSelector(self.path))
        return sorted(entry.base_name for entry in entries if entry.type == fs.FileType.Directory)

    def remove_folder(self, name: str) -> None:
        if self.holds(name):
            with self.explained(name):
                self.filesystem.delete_dir(self._path(name))

    def write(self, name: str, content: bytes) -> None:
        with self.writing(name) as stream:
            stream.write(content)

    def write_json(self, name: str, content: Any) -> None:
        self.write(name, to_json(content, indent=2).encode() + b"\n")

    @contextmanager
    def writing(self, name: str) -> Iterator[pa.NativeFile]:
        partial = self._path(f".{name}.{uuid.uuid4().hex[:8]}.partial")
        try:
            with self.explained(name):
                with self.filesystem.open_output_stream(partial, compression=None) as stream:
                    yield stream
                self.filesystem.move(partial, self._path(name))
        except BaseException:
            with suppress(OSError):
                self.filesystem.delete_file(partial)
            raise

    def _path(self, name: str) -> str:
        return f"{self.path.rstrip('/')}/{name}"

    @contextmanager
    def explained(self, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else redacted(str(error))
            raise InputError(f"{self.label.rstrip('/')}/{name}: {cause}") from None


def to_json(content: Any, indent: int | None = None) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_finite(content), indent=indent, allow_nan=False)


def _finite(content: Any) -> Any:
    if isinstance(content, float) and not math.isfinite(content):
        return None
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_finite(value) for value in content]
    return content


def check_version(found: Any, newest: int, place: object) -> None:
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise InputError(f"{place}: {found!r} is not a format version")
    if found > newest:
        raise InputError(
            f"{place}: format version {found} is newer than this release reads ({newest}); "
            "upgrade dapd-ray"
        )
