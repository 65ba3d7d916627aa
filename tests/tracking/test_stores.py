"""Stores that others have used, and servers that are busy."""

import http.client
import sqlite3
import threading
from contextlib import closing
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from support import logged_runs

from dapd_ray.support.processes.services import free_port
from dapd_ray.tracking.journal import Journal
from dapd_ray.tracking.server import mlflow_server
from dapd_ray.tracking.store import experiment_name, store_uri
from dapd_ray.tracking.uploader import Uploader, _Followed


def journal(key, ended=True):
    made = Journal(
        Path("out/mlflow-outbox").absolute(), key, experiment="dapd", name=key, params={}, tags={}
    )
    made.log_metrics(1, {"gap": 0.5})
    (made.folder / "flows.csv").write_text("x")
    made._write("artifact", name="flows.csv")
    if ended:
        made.end("FINISHED", {})
    return made


def upload(made, followed=None):
    followed = followed or _Followed(made.folder)
    Uploader(store_uri(None)).catch_up(followed)
    return followed


def test_what_a_user_deleted_stays_deleted(monkeypatch):
    # MLflow caches a store by its file's name, which an uploader's own process never meets twice.
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///tidied.db")
    logged = partial(logged_runs, store="tidied.db")
    first = journal("first", ended=False)
    followed = upload(first)
    client, (run,) = logged()
    client.delete_run(run.info.run_id)
    first.log_metrics(2, {"gap": 0.1})
    first.end("FINISHED", {})
    assert upload(first, followed).ended and upload(first).ended and not logged()[1]
    client.delete_experiment(run.info.experiment_id)
    upload(journal("second"))
    assert client.get_experiment_by_name("dapd").lifecycle_stage == "deleted"
    assert [run.info.run_name for run in logged("dapd-2")[1]] == ["second"]


@pytest.mark.slow
def test_a_busy_server_is_waited_for_and_its_store_then_serves_plain_runs(dapd):
    Uploader(store_uri(None))
    with mlflow_server(store_uri(None), free_port(), lambda: False) as server:
        requests = []

        class Busy(BaseHTTPRequestHandler):
            def relay(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                requests.append(self.path)
                status, content = 429, b"{}"
                if len(requests) % 4:
                    real = http.client.HTTPConnection(server.address.removeprefix("http://"))
                    real.request(self.command, self.path, body, dict(self.headers))
                    answer = real.getresponse()
                    status, content = answer.status, answer.read()
                self.send_response(status)
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content)

            do_GET = do_POST = do_PUT = relay  # noqa: N815

        with HTTPServer(("127.0.0.1", 0), Busy) as proxy:
            threading.Thread(target=proxy.serve_forever, daemon=True).start()
            journal("served")
            code, _, said = dapd(
                "upload", "out", "--tracking-uri", f"http://127.0.0.1:{proxy.server_port}"
            )
            proxy.shutdown()
    assert code == 0 and len(requests) > 8, said
    upload(journal("plain"))
    _, runs = logged_runs()
    assert all(run.info.artifact_uri.startswith("mlflow-artifacts:") for run in runs)
    assert len(runs) == len(list(Path("mlflow-artifacts").rglob("flows.csv"))) == 2


def test_an_experiment_on_databricks_is_a_path():
    names = [experiment_name(name, "databricks://work") for name in ("dapd", "/Users/me/x")]
    assert names == ["/Shared/dapd", "/Users/me/x"]
    assert experiment_name("dapd", "http://127.0.0.1") == "dapd"


def test_a_refused_artifact_holds_up_nothing_else_and_a_folders_name_is_no_address(
    dapd, monkeypatch, tmp_path
):
    folder = tmp_path / "a%20b?c"
    folder.mkdir()
    monkeypatch.chdir(folder)
    (journal("first").folder / "flows.csv").unlink()
    journal("second")
    code, _, said = dapd("upload", "out")
    assert code == 1 and "did not take flows.csv" in said
    assert list(tmp_path.iterdir()) == [folder]
    assert len(list(Path("mlflow-artifacts").rglob("flows.csv"))) == 1
    with closing(sqlite3.connect("mlflow.db")) as database:
        assert database.execute("select status from runs").fetchall() == [("FINISHED",)] * 2
