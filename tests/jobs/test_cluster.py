"""Jobs on the local cluster, and the files for other clusters."""

import json
import os
import re
import shlex
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import yaml
from support import DAPD, ROOT, logged_runs, rows_of, running, wait_for_checkpoint

from dapd_ray import generate, write_network
from dapd_ray.support.processes.services import descendants, free_port, is_alive

LOCAL = [sys.executable, ROOT / "clusters" / "local.py"]
JOB = '[network]\npath = "secret data"\n[settings]\nengine = "ray"\n'


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A head and a worker. Gives their folder, their variables and their processes."""
    folder = tmp_path_factory.mktemp("cluster")
    ports = ["--port", str(free_port()), "--mlflow-port", str(free_port())]
    # As any other Ray on this machine would, take the default port of Ray's job agent.
    squatter = socket.socket()
    with suppress(OSError):
        squatter.bind(("127.0.0.1", 52365))
        squatter.listen()
    try:
        subprocess.run(
            [*LOCAL, "start", "--workers", "1", *ports], cwd=folder, check=True, timeout=240
        )
        lines = (folder / ".dapd-cluster/env").read_text().splitlines()[1:]
        variables = dict(shlex.split(line)[1].split("=", 1) for line in lines)
        family = descendants(json.loads((folder / ".dapd-cluster/supervisor").read_text())[0])
        yield (
            folder,
            {k: v for k, v in os.environ.items() if k != "RAY_AUTH_TOKEN"} | variables,
            family,
        )
    finally:
        squatter.close()
        subprocess.run([*LOCAL, "stop"], cwd=folder, check=True, timeout=120)
    assert not [process for process in family if is_alive(process)]


def command(variables, *arguments):
    return subprocess.run(
        [*DAPD, *map(str, arguments)],
        env=variables,
        capture_output=True,
        text=True,
        timeout=240,
        check=False,
    )


def test_a_job_ships_ignored_data_and_its_run_comes_back_to_the_users_store(cluster):
    _, variables, family = cluster
    write_network(generate(20, quadratic=1), "secret data")
    Path(".gitignore").write_text("secret data\n*.csv\n")
    Path("job.toml").write_text(JOB)
    without_server = {
        name: value for name, value in variables.items() if name != "MLFLOW_TRACKING_URI"
    }
    done = command(without_server, "submit", "job.toml", "--out", "out")
    assert done.returncode == 0, done.stderr
    assert "optimal" in done.stderr and "dapd-parcel" not in done.stderr
    assert len(next(Path("out").glob("trials/*/flows.csv")).read_text().splitlines()) == 1 + 88
    assert sorted(run.data.tags.get("status", "") for run in logged_runs("job")[1]) == [
        "",
        "optimal",
    ]
    listening = [
        s.laddr.ip
        for p in family
        if is_alive(p)
        for s in p.net_connections()
        if s.status == "LISTEN"
    ]
    assert {address.removeprefix("::ffff:") for address in listening} == {"127.0.0.1"}


def test_a_job_left_alone_logs_to_the_server_and_gives_its_exit_code_later(cluster):
    folder, variables, _ = cluster
    Path("short.toml").write_text("[network]\nretailers = 20\n[settings]\nmax_ticks = 10\n")
    job = command(variables, "submit", "short.toml", "--no-wait").stdout.strip()
    assert command(variables, "fetch", job).returncode == 4
    assert "tick_limit" in [
        run.data.tags.get("status") for run in logged_runs("short", folder / "mlflow.db")[1]
    ]
    assert Path("dapd-results", job, "table.csv").exists() and not Path("mlflow.db").exists()


def test_a_job_ships_the_users_method_with_what_it_imports_and_spares_their_files(cluster):
    _, variables, _ = cluster
    Path("code").mkdir()
    Path("code/base.py").write_text((ROOT / "experiments" / "own_method.py").read_text())
    Path("code/mine.py").write_text("import base\nclass Mine(base.OwnMethod): pass\n")
    Path("own.toml").write_text(
        '[network]\nretailers = 50\nquadratic = 1\n[settings]\nalgorithm = "code/mine.py:Mine"\n'
        'engine = "ray"\nmax_delay = 5\nloss = 0.1\nparams.step = 0.07\ntime_limit = 150\n'
    )
    Path("table.csv").write_text("mine")
    done = command(variables, "submit", "own.toml", "--out", ".", "--no-mlflow")
    assert (done.returncode, Path("table.csv").read_text()) == (2, "mine"), done.stderr
    job = re.search(r"dapd fetch (\S+)", done.stderr)[1]
    assert command(variables, "fetch", job, "--out", "out").returncode == 0
    assert rows_of("out/trials.csv")[0]["status"] == "optimal"


def test_a_stopped_job_sends_back_its_best_point_and_its_checkpoint(cluster):
    _, variables, _ = cluster
    Path("long.toml").write_text(
        "[network]\nretailers = 20\n[settings]\ntol = 0\nmax_ticks = 1000000000\n"
    )
    with running("submit", "long.toml", "--out", "out", "--no-mlflow", env=variables) as process:
        job = next(
            re.search(r"dapd fetch (\S+)", line)[1]
            for line in process.stderr
            if "dapd fetch" in line
        )
        next(line for line in process.stderr if line.startswith("tick"))
        stop = f"from ray.job_submission import JobSubmissionClient as C; C().stop_job({job!r})"
        subprocess.run([sys.executable, "-c", stop], env=variables, check=True, timeout=60)
        process.communicate(timeout=120)
    (trial,) = Path("out/trials").iterdir()
    assert process.returncode == 130 and (trial / "checkpoint.arrow").exists()
    assert json.loads((trial / "summary.json").read_text())["status"] == "interrupted"


def test_a_wrong_address_token_or_job_gets_a_clear_message(cluster):
    _, variables, _ = cluster
    Path("job.toml").write_text("[network]\nretailers = 3\n")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for changes, arguments, cause in (
            ({"RAY_AUTH_TOKEN": "hunter2"}, ("submit", "job.toml"), "refused the token"),
            (
                {},
                ("submit", "job.toml", "--address", f"127.0.0.1:{closed.getsockname()[1]}"),
                "cannot reach",
            ),
            (
                {},
                ("submit", "job.toml", "--address", variables["MLFLOW_TRACKING_URI"]),
                "does not answer as Ray",
            ),
            ({}, ("fetch", "nothing"), "has no job nothing"),
        ):
            done = command(variables | changes, *arguments)
            assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), done.stderr
            assert cause in done.stderr and "hunter2" not in done.stderr


def test_a_run_spans_two_nodes_and_outlives_the_worker(cluster):
    _, variables, family = cluster
    (worker,) = (
        p for p in family if is_alive(p) and p.name() == "raylet" and "--head" not in p.cmdline()
    )
    options = (
        "--max-delay",
        5,
        "--loss",
        0.1,
        "--no-mlflow",
        "--json",
        "--out",
        "out",
        "--checkpoint-every",
        1,
    )
    with running("run", *options, env=variables) as process:
        wait_for_checkpoint(process)
        psutil.Process(worker.pid).terminate()
        summary = json.loads(process.communicate(timeout=240)[0])
    assert (summary["status"], summary["ray_nodes"]) == ("optimal", 2)
    assert summary["restarts"] >= 1


def test_the_autoscaler_file_fits_rays_schema_and_opens_nothing_to_the_world():
    import jsonschema
    import ray

    text = (ROOT / "clusters" / "aws.yaml").read_text()
    config = yaml.safe_load(text)
    jsonschema.validate(
        config, json.loads((Path(ray.__file__).parent / "autoscaler/ray-schema.json").read_text())
    )
    assert all(
        node["node_config"]["SecurityGroupIds"] for node in config["available_node_types"].values()
    )
    assert "0.0.0.0" not in text


def test_the_ray_jobs_pods_fit_the_kubernetes_schema():
    from kubernetes_validate import utils

    spec = yaml.safe_load((ROOT / "clusters" / "kuberay-job.yaml").read_text())["spec"][
        "rayClusterSpec"
    ]
    for group in (spec["headGroupSpec"], *spec["workerGroupSpecs"]):
        template = {
            "apiVersion": "v1",
            "kind": "PodTemplate",
            "metadata": {"name": "x"},
            "template": group["template"],
        }
        utils.validate(template, utils.latest_version(), strict=True)
    assert (spec["authOptions"]["mode"], spec["headGroupSpec"]["serviceType"]) == (
        "token",
        "ClusterIP",
    )


def test_the_image_has_a_home_and_a_job_fits_rays_upload():
    from ray._private.ray_constants import DASHBOARD_CLIENT_MAX_SIZE

    from dapd_ray.jobs import staging

    assert re.search(r"(?m)^ENV HOME=/home/ray", (ROOT / "clusters" / "Dockerfile").read_text())
    package = sum(file.stat().st_size for file in staging.PACKAGE.rglob("*.py"))
    assert staging.MAX_BYTES + package < DASHBOARD_CLIENT_MAX_SIZE
