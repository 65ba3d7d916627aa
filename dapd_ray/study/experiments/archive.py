"""An experiment's folder: which trials are done, and what came of them."""

import json
import uuid
from dataclasses import asdict, replace

from dapd_ray._errors import InputError
from dapd_ray._files import Folder, check_version
from dapd_ray.study.experiments.trial import Outcome

FORMAT_VERSION = 1
_INDEX, _RECORD, _LOGGED = "experiment.json", "trial.json", "logged-to.txt"


class Archive:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder.prepare()
        if not folder.has(_INDEX):
            folder.write_json(
                _INDEX, {"format_version": FORMAT_VERSION, "run_key": uuid.uuid4().hex}
            )
        # Names the parent run in MLflow, so that a second pass adds to the same one.
        self.run_key: str = _read(folder, _INDEX)["run_key"]

    def trial_folder(self, key: str) -> Folder:
        folder = self.folder
        return replace(
            folder, path=f"{folder.path}/trials/{key}", label=f"{folder.label}/trials/{key}"
        )

    def finished(self, key: str, with_plan: bool) -> Outcome | None:
        """The trial's outcome, unless it has yet to run, failed or was interrupted."""
        folder = self.trial_folder(key)
        if not folder.has(_RECORD) or (with_plan and not folder.has("summary.json")):
            return None
        record = _read(folder, _RECORD)
        if record["summary"]["status"] in ("failed", "interrupted"):
            return None
        return Outcome(
            *(record[name] for name in ("summary", "parameters", "measured", "history")), {}
        )  # type: ignore[call-arg]

    def store(self, key: str, name: str, outcome: Outcome) -> None:
        folder = self.trial_folder(key).prepare()
        for file, content in outcome.files.items():
            folder.write(file, content)
        record = asdict(replace(outcome, files={})) | {
            "name": name,
            "format_version": FORMAT_VERSION,
        }
        del record["files"]
        # Python's JSON, with Infinity and NaN: "never converged" is not the same as "not measured".
        folder.write(_RECORD, json.dumps(record).encode())
        folder.remove(_LOGGED)

    def is_logged(self, key: str, store: str) -> bool:
        folder = self.trial_folder(key)
        return folder.has(_LOGGED) and folder.read(_LOGGED).to_pybytes().decode() == store

    def mark_logged(self, key: str, store: str) -> None:
        self.trial_folder(key).write(_LOGGED, store.encode())


def _read(folder: Folder, name: str) -> dict:  # type: ignore[type-arg]
    try:
        content = json.loads(folder.read(name).to_pybytes())
        version = content["format_version"]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"{folder}/{name} is damaged; remove it, or choose another --out"
        ) from None
    check_version(version, FORMAT_VERSION, f"{folder}/{name}")
    return content
