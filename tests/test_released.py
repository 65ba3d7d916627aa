"""What release ff7693a stored still opens, and what it offered is still there.

The files under `released` were written by that release, and must never be written again.
"""

import inspect
import json
import shutil
from functools import reduce
from pathlib import Path

import pytest
from support import ROOT, logged_runs, rows_of, sim

import dapd_ray
from dapd_ray.cli.main import dapd as command

RELEASED = ROOT / "tests" / "released"
INTERFACE = json.loads((RELEASED / "interface.json").read_text())


@pytest.fixture(autouse=True)
def released_files(in_scratch_folder):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)


def test_its_names_arguments_and_flags():
    for name, released in INTERFACE["names"].items():
        assert name.partition(".")[0] in dapd_ray.__all__
        found = reduce(getattr, name.split("."), dapd_ray)
        now = list(inspect.signature(found).parameters.values()) if released else []
        described = [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in now
        ]
        for place, argument in enumerate(released):
            assert argument in described, name
            assert argument[1] != "POSITIONAL_OR_KEYWORD" or described[place] == argument, name
        assert all(
            default or "VAR" in kind
            for _, kind, default in (a for a in described if a not in released)
        ), name
    for name, flags in INTERFACE["flags"].items():
        now = {flag for p in command.commands[name].params for flag in p.opts + p.secondary_opts}
        assert set(flags) <= now, name


def test_its_result_loads_gives_a_warm_start_and_can_be_replaced():
    old = dapd_ray.load_result("result")
    assert (old.status, old.cost, old.shippable, list(old.flows)) == (
        "optimal",
        50,
        True,
        [6, 3, 4, 2],
    )
    assert old.network is None and old.history().num_rows > 3
    new = sim("network", warm_start="result", out="result")
    assert new.cost == 50 and new.ticks < old.ticks
    assert new.network.fingerprint == old.summary()["network"]["fingerprint"]
    assert old.summary().keys() <= new.summary().keys()
    assert new.flow_table().column_names == old.flow_table().column_names
    assert new.price_table().column_names == old.price_table().column_names


def test_its_checkpoint_resumes():
    result = dapd_ray.solve("network", resume="stopped")
    assert (result.status, result.cost) == ("optimal", 50)
    assert result.history()["tick"][0].as_py() == 25
    assert result.messages_sent == 24 * result.ticks


def test_its_trials_are_kept_and_marked_until_they_are_run_again(dapd, request):
    stored = rows_of("experiment/trials.csv")
    arguments = ("experiment", "sweep.toml", "--out", "experiment", "--no-mlflow")
    code, table, said = dapd(*arguments)
    assert code == 0 and "2 trials, 2 done before" in said and "(by 0.1.0)" in table
    assert rows_of("experiment/trials.csv") == [row | {"version": "0.1.0"} for row in stored]
    request.getfixturevalue("shared_ray")
    assert "0 done before" in dapd(*arguments, "--rerun")[2]
    assert {row["version"] for row in rows_of("experiment/trials.csv")} == {dapd_ray.__version__}


def test_its_journal_uploads(dapd):
    assert dapd("upload", "journal")[0] == 0
    client, (run,) = logged_runs()
    assert (run.info.status, run.data.metrics["final_cost"]) == ("FINISHED", 43)
    assert len(client.list_artifacts(run.info.run_id)) == 6
    assert not Path("journal/mlflow-outbox").exists()
