import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from dapd_ray.support.processes.startup import collect_garbage_seldom
from dapd_ray.tracking.store import QUIET_MLFLOW

collect_garbage_seldom()
# Before anything imports MLflow.
os.environ.update(QUIET_MLFLOW)
for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS"):
    os.environ.pop(name, None)
sys.path.append(str(Path(__file__).parent.parent / "experiments"))

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# These start many processes each, and slow each other far more than they slow the rest.
CROWDED = {"test_cluster", "test_hosts", "test_ray", "test_tracking"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes the crowded files, from the start. Each other file goes to any worker."""
    items.sort(key=lambda item: item.path.stem not in CROWDED)
    for item in items:
        group = "crowded" if item.path.stem in CROWDED else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def shared_ray():
    from dapd_ray.runtime.ray.cluster import ray_runtime

    with ray_runtime():
        yield


@pytest.fixture
def dapd(capsys):
    """Runs the command in this process, and gives its exit code, output and messages."""
    from dapd_ray.cli.main import exit_code

    def run(*arguments):
        capsys.readouterr()
        code = exit_code([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def page():
    import shutil

    browser_path = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not browser_path:
        pytest.skip("there is no Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path)
        opened = browser.new_page(viewport={"width": 1500, "height": 900})
        opened.route(
            lambda url: not url.startswith(("http://127.0.0.1", "file:")),
            lambda route: route.abort(),
        )
        yield opened
        browser.close()
