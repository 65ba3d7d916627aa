"""Results travel back from a job inside its log, which is all that the Jobs API keeps of it."""

import base64
import binascii
import io
import os
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

from dapd_ray.api.recording import travelling_folder
from dapd_ray.api.result import RUN_FILES
from dapd_ray.io.outputs import Output
from dapd_ray.support.errors import ClusterError, InputError
from dapd_ray.support.storage.files import Folder
from dapd_ray.support.storage.outputs import MARKERS
from dapd_ray.tracking.journal import OUTBOX, pending_journals
from dapd_ray.tracking.store import in_ray_job

MARK = "dapd-parcel-1 "
NOTICE = "The results follow, packed. `dapd fetch JOB` unpacks them."
# Set by `dapd submit`, which waits for the results.
WANTED = "DAPD_SEND_HOME"
_END = "end"
MAX_BYTES = 256 * 2**20
_LINE_BYTES = 3 * 2**14


def send_home(folder: Folder | None, logged: bool) -> None:
    """Inside a job, print the files that would vanish with it."""
    if not (folder and in_ray_job()):
        return
    local = travelling_folder(folder)
    # A plain job whose runs are all in MLflow has its results there, and keeps its log short.
    if logged and not pending_journals(local) and WANTED not in os.environ:
        return
    files = sorted((p for p in local.rglob("*") if p.is_file()), key=lambda p: p.stat().st_size)
    sys.stdout.flush()
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for path in files:
            # Tables shrink to about a third.
            if buffer.tell() + path.stat().st_size / 3 > MAX_BYTES:
                print(
                    f"warning: {path.name} is too large to travel back; give --out a shared folder",
                    file=sys.stderr,
                )
            else:
                archive.write(path, path.relative_to(local))
    print(NOTICE, file=sys.stderr)
    content = buffer.getbuffer()
    for start in range(0, len(content), _LINE_BYTES):
        print(
            MARK + base64.b64encode(content[start : start + _LINE_BYTES]).decode(), file=sys.stderr
        )
    print(MARK + _END, file=sys.stderr, flush=True)


def unpack(lines: list[str], folder: Path) -> None:
    """`lines` are those of the log that start with the mark."""
    *parts, last = [line.removeprefix(MARK).strip() for line in lines]
    try:
        if last != _END:
            raise ValueError("the log ends early")
        content = b"".join(base64.b64decode(part, validate=True) for part in parts)
        with (
            zipfile.ZipFile(io.BytesIO(content)) as archive,
            tempfile.TemporaryDirectory() as scratch,
        ):
            if damaged := archive.testzip():
                raise ValueError(f"{damaged} is damaged")
            # extractall keeps every file inside the folder, whatever its name.
            archive.extractall(scratch)
            _deliver(Folder.at(scratch), Folder.at(folder))
    except InputError:
        raise
    except (ValueError, binascii.Error, zipfile.BadZipFile) as error:
        raise ClusterError(f"the job's results could not be unpacked: {error}") from None


def _deliver(arrived: Folder, folder: Folder) -> None:
    """Each folder's files replace the earlier set as a run's would, sparing the user's."""
    assert arrived.local
    entries = sorted(path for path in arrived.local.iterdir() if not path.name.startswith("."))
    names = [path.name for path in entries if path.is_file()]
    kind = next((kind for kind in ("experiment", "trial") if MARKERS[kind] in names), "result")
    with Output(folder, kind) as output:
        output.refuse_foreign(names)
        for path in filter(Path.is_dir, entries):
            if path.name == OUTBOX:
                shutil.copytree(path, Path(folder.path, OUTBOX), dirs_exist_ok=True)
            else:
                _deliver(arrived.below(path.name), folder.below(path.name))
        if names:
            with output.replacing(RUN_FILES if kind == "result" else ()) as staging:
                for name in names:
                    staging.copy(arrived, name)
