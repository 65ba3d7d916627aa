"""MLflow's client, as the uploader needs it: patient with a busy server, and only with that."""

import re
import time
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from mlflow import MlflowClient
from mlflow.store.artifact.local_artifact_repo import LocalArtifactRepository

from dapd_ray.tracking.store import ARTIFACTS, sqlite_path

_PAUSES = (0.5, 1, 2, 4, 8, 16, 30, 30, 30)
_SERVED = "mlflow-artifacts:"


class Client:
    """MLflow's own retries cannot tell a busy server from a dead one, so they are switched off."""

    def __init__(self, uri: str) -> None:
        self._client, self._database = MlflowClient(uri), sqlite_path(uri)

    def __getattr__(self, name: str) -> Any:
        return partial(self._patiently, getattr(self._client, name))

    def attach(self, run_id: str, file: Path) -> None:
        place = self.get_run(run_id).info.artifact_uri if self._database else ""
        if self._database and place.startswith(_SERVED):
            # A server of this store made the experiment, and serves its files from here.
            inside = [
                part
                for part in PurePosixPath(place.removeprefix(_SERVED)).parts
                if part.strip("/.")
            ]
            folder = self._database.parent.joinpath(ARTIFACTS, *inside)
            LocalArtifactRepository(folder.as_uri()).log_artifact(str(file))
        else:
            self.log_artifact(run_id, str(file))

    @staticmethod
    def _patiently(call: Any, *arguments: Any, **keywords: Any) -> Any:
        for pause in _PAUSES:
            try:
                return call(*arguments, **keywords)
            except Exception as error:  # that of MLflow or of requests, by the kind of call
                if not re.search(
                    r"many 429|code 429|429 Client|REQUEST_LIMIT_EXCEEDED", str(error)
                ):
                    raise
            time.sleep(pause)
        return call(*arguments, **keywords)
