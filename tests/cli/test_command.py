"""The command's output, files and exit codes, on the sim engine."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import QUICK, folder_of, named, rows_of, running, sim, wait_for_checkpoint, wait_until

from dapd_ray import InputError, Settings, generate, write_network
from dapd_ray.solver.checkpoint import read_checkpoint
from dapd_ray.support.storage.files import Folder

LANES, NODES = "source,target,cost,capacity\nA,B,5,\nA,B,1,3\n", "node,supply,demand\nA,9,\nB,,4\n"


def test_a_run_writes_its_plan_and_prints_only_json(dapd):
    code, out, said = dapd(
        "run", folder_of(lanes_csv=LANES, nodes_csv=NODES), *QUICK, "--json", "--out", "out"
    )
    summary = json.loads(out)
    assert (code, summary["status"], summary["cost"], summary["agents"]) == (0, "optimal", 8, 4)
    assert summary == json.loads(Path("out/summary.json").read_text())
    assert {
        "lower_bound",
        "gap",
        "violation",
        "ticks",
        "messages_sent",
        "messages_dropped",
        "startup_seconds",
        "solve_seconds",
    } <= set(summary)
    assert [list(row.values())[:3] for row in rows_of("out/flows.csv")] == [
        ["A", "B", "1"],
        ["A", "B", "3"],
    ]
    assert list(rows_of("out/prices.csv")[0])[:2] == ["node", "price"]
    assert "lanes.csv: 2 rows of lanes" in said and "results   out" in said

    folder_of(nodes_csv=NODES.replace("9", "2"))
    assert dapd("run", "net", *QUICK, "--out", "out")[0] == dapd("check", "net")[0] == 3
    assert not Path("out/flows.csv").exists()
    assert rows_of("out/shortages.csv") == [{"node": "B", "shortage": "2"}]


def test_limits_exit_with_4_and_still_write_the_best_point(dapd):
    assert dapd("generate", "--retailers", 100, "--out", "net")[0] == dapd("check", "net")[0] == 0
    for limit, status in (
        (("--max-ticks", 20), "tick_limit"),
        (("--tol", 0, "--time-limit", 0.1), "time_limit"),
    ):
        code, out, _ = dapd("run", "net", *QUICK, *limit, "--json", "--out", status)
        assert (code, json.loads(out)["status"]) == (4, status)
        assert len(rows_of(f"{status}/flows.csv")) == 408


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run missing", "missing: there is no such file"),
        ("run --loss 1", "loss cannot be 1.0"),
        ("run --loss nan", "loss cannot be nan"),
        ("run --max-delay -1", "max_delay cannot be -1"),
        ("run --max-dealy 1", "--max-delay"),
        ("run --layout agents", "10,410 actors need"),
        ("run --partition 5", "START:END"),
        ("run --out file/below", "file/below"),
        ("run --tracking-uri ./mlruns", "not an MLflow store"),
        ("run --resume nowhere", "nowhere/checkpoint.arrow"),
        ("run --warm-start nowhere", "nowhere/summary.json"),
        ("generate --retailers 0 --out net", "at least 1"),
        ("generate --retailers 10000000000 --out net", "past the limit"),
        ("generate --retailers 49000000 --out net", "past the limit"),
        ("run --algorithm dapd-rd", "Did you mean 'dapd-dr'"),
        ("run --algorithm none.py:Mine", "none.py: No such file"),
        ("run --algorithm no.such:Mine", "no module 'no.such'"),
        ("run --algorithm json:JSONDecoder", "subclass of dapd_ray.Algorithm"),
        ("run --param dampin=false", "Did you mean 'damping'"),
        ("run --param damping", "NAME=VALUE"),
        ("examples papr", "Did you mean 'paper'"),
        ("experiment missing.toml", "missing.toml"),
        ("ui", "no MLflow store"),
    ],
)
def test_bad_usage_gets_one_message_and_leaves_nothing(dapd, arguments, cause):
    Path("file").write_text("")
    code, out, said = dapd(*arguments.split())
    assert (code, out, len(said.splitlines())) == (2, "", 1)
    assert cause in said
    assert [path.name for path in Path().iterdir()] == ["file"]


def test_a_users_own_table_is_never_replaced(dapd):
    folder_of(prices_csv=LANES, nodes_csv=NODES)
    code, _, said = dapd("run", "net", *QUICK, "--out", "net")
    assert (code, Path("net/prices.csv").read_text()) == (2, LANES)
    assert "prices.csv is not from an earlier run" in said


def test_settings_are_checked_from_python_too():
    with pytest.raises(InputError, match="Did you mean 'max_delay'"):
        sim(generate(2), maxdelay=1)
    with pytest.raises(InputError, match="max_delay cannot be True"):
        Settings(max_delay=True)


def test_help_imports_nothing_heavy():
    program = "import sys; from dapd_ray.cli.main import exit_code; "
    program += "exit_code(['run', '--help']); print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "--max-delay" in modules
    assert not {"numpy", "numba", "ray", "mlflow", "pyarrow", "pydantic"} & set(modules)


def test_a_failed_write_leaves_the_old_file():
    folder = Folder.at("out").prepare()
    folder.write("a", b"old")
    with pytest.raises(RuntimeError), folder.writing("a") as stream:
        stream.write(b"half")
        raise RuntimeError
    assert [(path.name, path.read_bytes()) for path in Path("out").iterdir()] == [("a", b"old")]


def test_names_stay_text_in_tables_and_in_the_report(page):
    odd = "<b>x</b><script>document.title='run'</script>"
    sim(
        named([("=1+1", odd, 1, 2), ("=1+1", odd, 3), (odd, "@R", 1)], {"=1+1": 5}, {"@R": 4}),
        out="out",
    )
    assert [row["node"] for row in rows_of("out/prices.csv")] == ["'=1+1", odd, "'@R"]
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(Path("out/report.html").absolute().as_uri())
    assert page.title() == "network: optimal"
    assert f"=1+1 → {odd}" in page.inner_text("body")
    assert (page.locator("script").count(), len(fetched)) == (1, 1)
    assert page.locator("#flows circle").count() == 3
    assert page.locator("#convergence polyline").count() == 2


def test_a_large_report_is_grouped():
    sim(generate(5000, quadratic=1), out="out")
    report = Path("out/report.html").read_text()
    assert "5,225 sites are drawn as" in report
    assert len(report) < 600_000


def test_resuming_repeats_an_unbroken_run_exactly(dapd):
    write_network(generate(40), "net")
    fixed = (*QUICK, "--tol", 0)
    dapd("run", "net", *fixed, "--max-ticks", 120, "--out", "whole")
    dapd("run", "net", *fixed, "--max-ticks", 50, "--out", "parts")
    code, out, _ = dapd("run", "--resume", "parts", "--no-mlflow", "--max-ticks", 120, "--json")
    assert (code, json.loads(out)["ticks"], json.loads(out)["messages_sent"]) == (
        4,
        120,
        120 * 4 * 168,
    )
    assert Path("parts/flows.csv").read_text() == Path("whole/flows.csv").read_text()


def test_a_foreign_damaged_or_newer_checkpoint_is_refused_by_name():
    network = generate(10)
    out = Path("out").absolute().as_uri()
    sim(network, max_ticks=10, out=out)
    with pytest.raises(InputError, match=r"checkpoint\.arrow belongs to another network: chain-10"):
        sim(generate(11), resume=out)
    with pytest.raises(InputError, match="made with algorithm dapd-dr"):
        sim(network, resume=out, algorithm="dapd")
    path = Path("out/checkpoint.arrow")
    whole = path.read_bytes()
    inside = whole.index(read_checkpoint(Folder.at(out)).state.memory["anchor"][1].tobytes())
    flipped = bytes(byte ^ (place == inside) for place, byte in enumerate(whole))
    newer = whole.replace(b'"format_version": 2', b'"format_version": 9')
    for content, cause in (
        (whole[:-40], "damaged"),
        (flipped, "damaged"),
        (b"", "damaged"),
        (newer, "newer"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=rf"checkpoint\.arrow.*{cause}"):
            sim(network, resume=out)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_writes_its_best_point(number):
    with running(
        "run",
        "paper-figure",
        *QUICK,
        "--tol",
        0,
        "--max-ticks",
        10**9,
        "--out",
        "out",
        "--checkpoint-every",
        0.1,
    ) as process:
        wait_for_checkpoint(process)
        wait_until(lambda: read_checkpoint(Folder.at("out")).state.tick > 500)
        process.send_signal(number)
        assert process.wait(60) == 130
    assert json.loads(Path("out/summary.json").read_text())["status"] == "interrupted"
    assert sum(float(row["flow"]) for row in rows_of("out/flows.csv")) == pytest.approx(28, abs=0.1)


def test_help_is_short_and_help_all_is_whole(dapd):
    short, whole = (
        set(re.findall(r"(?m)^  (--[\w-]+)", dapd("run", flag)[1]))
        for flag in ("--help", "--help-all")
    )
    assert len(short) <= 13 and len(whole) > 60 and short < whole


def test_examples_are_listed_copied_and_never_overwrite(dapd):
    assert "paper         The paper's experiment" in dapd("examples")[1]
    assert dapd("examples", "groceries")[0] == dapd("examples", "--out", ".")[0] == 0
    assert dapd("run", "groceries", *QUICK)[0] == 0
    Path("own_method.py").write_text("mine")
    assert dapd("examples", "own_method")[0] == 2
    assert Path("own_method.py").read_text() == "mine"
