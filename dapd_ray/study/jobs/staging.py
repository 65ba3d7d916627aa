"""The folder that a job runs in: the experiment, its data, and perhaps this package.

It is a fresh copy, because Ray would leave out whatever a .gitignore names, such as data.
"""

import json
import shutil
import uuid
from pathlib import Path
from typing import Any

import dapd_ray
from dapd_ray._errors import InputError
from dapd_ray.network.tables.sources import table_files
from dapd_ray.study.experiments.spec import Experiment

FILE_NAME = "experiment.json"
# Ray refuses a larger working folder.
MAX_BYTES = 500 * 2**20
PACKAGE = Path(dapd_ray.__file__).parent


def stage(experiment: Experiment, folder: Path, with_package: bool) -> None:
    copies: dict[str, str] = {}

    def shipped(value: Any) -> Any:
        if isinstance(value, list):
            return [shipped(entry) for entry in value]
        if value not in copies:
            source = (experiment.path.parent / Path(value).expanduser()).absolute()
            copies[value] = f"data/{len(copies)}/{source.resolve().name}"
            _copy(source, folder / copies[value], folder)
        return copies[value]

    def relocated(node: Any, key: str = "") -> Any:
        if key in ("path", "network.path", "trace"):
            return shipped(node)
        if isinstance(node, dict) and key not in ("demands", "supplies"):
            return {name: relocated(value, name) for name, value in node.items()}
        return [relocated(entry) for entry in node] if isinstance(node, list) else node

    content = relocated(experiment.content) | {"name": experiment.name}
    (folder / FILE_NAME).write_text(json.dumps(content))
    # Ray gives jobs with the same files the same folder, and so each other's results.
    (folder / "job-id").write_text(uuid.uuid4().hex)
    if with_package:
        shutil.copytree(
            PACKAGE, folder / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__")
        )


def _copy(source: Path, target: Path, root: Path) -> None:
    pairs = (
        [(file, target / file.name) for file in table_files(source)]
        if source.is_dir()
        else [(source, target)]
    )
    present = [file for file in root.rglob("*") if file.is_file()]
    if sum(file.stat().st_size for file in (*present, *(pair[0] for pair in pairs))) > MAX_BYTES:
        raise InputError(
            f"{source}: a job can carry {MAX_BYTES >> 20} MiB of data. Save it as Parquet, or put "
            "it on the cluster and use `ray job submit`"
        )
    for original, copy in pairs:
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(original, copy)
