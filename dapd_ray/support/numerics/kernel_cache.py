"""Where compiled kernels are kept: in a folder that is named for all of their source.

numba notices a change only in a kernel's own file. After an upgrade it would go on serving a kernel
with the old code of those that it calls.
"""

import functools
import hashlib
import os
import re
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import dapd_ray
from dapd_ray.support.processes import startup

_PACKAGE = Path(dapd_ray.__file__).parent
_HAS_KERNELS = re.compile(rb"^@(kernel|inlined|summing)\b|^Constants = ", re.MULTILINE)
_PREFIX = "dapd-kernels-"


@functools.cache
def kernel_folder() -> str:
    """A folder that can be written to, or "" if there is none."""
    name = _PREFIX + _digest()
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return _writable(Path(chosen, name))
    beside = _PACKAGE / "__pycache__"
    if folder := _writable(beside / name):
        # No other install uses these, and pip would leave them behind.
        for earlier in set(beside.glob(f"{_PREFIX}*")) - {beside / name}:
            shutil.rmtree(earlier, ignore_errors=True)
        return folder
    caches = os.environ.get("XDG_CACHE_HOME") or startup.home() / ".cache"
    if folder := _writable(Path(caches, name)):
        return folder
    temporary = startup.private_temp_folder()
    return temporary and _writable(Path(temporary, name))


def _digest() -> str:
    digest = hashlib.sha256(dapd_ray.__version__.encode())
    for package in ("support", "problem", "network", "algorithms", "runtime", "solver", "io"):
        for file in sorted((_PACKAGE / package).rglob("*.py")):
            source = file.read_bytes()
            if _HAS_KERNELS.search(source):
                digest.update(source)
    return digest.hexdigest()[:16]


def _writable(folder: Path) -> str:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return str(folder)
    return ""
