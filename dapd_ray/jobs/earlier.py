"""What an experiment's earlier jobs have done, so that the next one runs only the rest."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

from dapd_ray.api.recording import RESULTS, safe_name
from dapd_ray.experiments.archive import INDEX, keys_in
from dapd_ray.jobs.client import job_label
from dapd_ray.support.storage.files import Folder
from dapd_ray.support.storage.keys import TrialInputs
from dapd_ray.support.storage.outputs import CHECKPOINT

_JOB_ID_DIGITS = 8


def latest_results(experiment: str) -> Path | None:
    """The newest folder to which this experiment's results came without `--out`."""
    results = Path(RESULTS)
    of_jobs = f"{job_label(experiment)}-{'[0-9a-f]' * _JOB_ID_DIGITS}/{INDEX}"
    indexes = [*results.glob(of_jobs), *results.glob(f"{safe_name(experiment)}/{INDEX}")]
    return max(indexes, key=lambda index: index.stat().st_mtime).parent if indexes else None


def copy_trials(source: Path, trials: list[TrialInputs], target: Path, room: int) -> int:
    """Copy these trials, finished or with a checkpoint. Returns how many did not fit in `room`."""
    if not _is_experiment(source):
        return 0
    wanted = set(keys_in(Folder.at(source), trials))
    folders = [f for f in source.glob("trials/*") if f.name.rpartition("-")[2] in wanted]
    begun = [f for f in folders if (f / "trial.json").exists() or (f / CHECKPOINT).exists()]
    if not begun:
        return 0
    target.mkdir()
    shutil.copyfile(source / INDEX, target / INDEX)
    left_out = 0
    for size, folder in sorted((_size(folder), folder) for folder in begun):
        if size > room:
            left_out += 1
        else:
            room -= size
            shutil.copytree(folder, target / "trials" / folder.name)
    return left_out


def _is_experiment(folder: Path) -> bool:
    with suppress(OSError, ValueError, TypeError):
        return "run_key" in json.loads((folder / INDEX).read_bytes())
    return False


def _size(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
