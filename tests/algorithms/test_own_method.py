"""Methods and fault models that are the user's own."""

import ast
import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from support import FAULTS, QUICK, ROOT, by_clarabel, logged_runs, rows_of, sim

import dapd_ray
from dapd_ray import InputError, UserCodeError, generate, load_result, write_network

CHAIN = generate(50, quadratic=1)
OWN = "mine.py:OwnMethod"


@pytest.fixture(autouse=True)
def source(in_scratch_folder):
    return Path(shutil.copy(ROOT / "experiments" / "own_method.py", "mine.py"))


def test_the_example_is_short_public_and_right(source):
    text = source.read_text()
    imported = {
        getattr(n, "module", None) or n.names[0].name
        for n in ast.parse(text).body
        if hasattr(n, "names")
    }
    assert len(text.splitlines()) <= 60 and imported == {"dataclasses", "numpy", "dapd_ray"}
    for name in (OWN, "mine:OwnMethod"):
        result = sim(CHAIN, algorithm=name, **FAULTS)
        assert (result.status, result.cost) == (
            "optimal",
            pytest.approx(by_clarabel(CHAIN), rel=1e-4),
        )


@pytest.mark.parametrize(
    "settings",
    [{"sleep": 0.3}, {"event_triggered": True, "loss": 0.1}, {"barrier": True, **FAULTS}],
    ids=str,
)
def test_it_has_the_powers_of_a_built_in_method(settings):
    network = generate(8, quadratic=1, commodities=2)
    cold = sim(network, algorithm=OWN, **settings)
    assert (cold.status, cold.cost) == ("optimal", pytest.approx(by_clarabel(network), rel=1e-4))
    assert sim(network, algorithm=OWN, warm_start=cold, **settings).ticks < cold.ticks / 2


def test_the_papers_method_written_on_the_interface_is_the_built_in_one():
    class Paper(dapd_ray.Algorithm):
        simultaneous = averaged = True

        def __init__(self, step=1.0):
            self.step = step

        def update_lanes(self, lanes):
            gain = (lanes.sign * lanes.received[0]).sum(axis=0)
            lanes.flow = lanes.project(
                lanes.flow - self.step * (lanes.marginal_cost(lanes.flow) - gain)
            )
            return lanes.flow

        def update_nodes(self, nodes, links):
            h = links.total(links.sign * links.received[0])
            nodes.price += self.step * (
                (h - nodes.price / self.step).clip(nodes.min_inflow, nodes.max_inflow) - h
            )
            return nodes.price[links.node]

    common = {"max_ticks": 60, "iterate": "average", **FAULTS}
    built_in = sim(CHAIN, algorithm="dapd", alpha=0.1, beta=0.1, step_decay=0, **common)
    for given in ({"algorithm": Paper(0.1)}, {"algorithm": Paper, "params": {"step": 0.1}}):
        own = sim(CHAIN, **given, **common)
        assert own.flows == pytest.approx(built_in.flows) and own.settings.params == {"step": 0.1}


def test_its_memory_is_checkpointed():
    fixed = {"algorithm": OWN, "params": {"step": 0.05}, "tol": 0, "check_every": 20}
    sim(CHAIN, max_ticks=20, out="out", **fixed)
    resumed = sim(CHAIN, resume="out", algorithm=OWN, max_ticks=60)
    assert np.array_equal(resumed.flows, sim(CHAIN, max_ticks=60, **fixed).flows)


def test_nothing_stored_ever_runs_the_code_that_it_names(dapd, source):
    write_network(CHAIN, "net")
    dapd(
        "run",
        "net",
        *QUICK,
        "--algorithm",
        OWN,
        "--param",
        "step=0.2",
        "--max-ticks",
        9,
        "--out",
        "out",
    )
    shutil.copy(source, "moved.py")
    source.write_text("open('ran', 'w')")
    code, _, said = dapd("run", "--resume", "out", "--no-mlflow")
    assert code == 2 and "give it again, with --algorithm" in said
    assert "OwnMethod on sim" in load_result("out")._repr_html_()
    assert sim(CHAIN, warm_start="out").status == "optimal"
    assert not Path("ran").exists()
    code, out, _ = dapd(
        "run", "--resume", "out", "--no-mlflow", "--algorithm", "moved.py:OwnMethod", "--json"
    )
    assert (code, json.loads(out)["settings"]["params"]) == (0, {"step": 0.2})


@pytest.mark.parametrize(
    ("old", "new", "shown"),
    [
        (
            "heard = slopes > 0",
            "heard = slopes > limit",
            ['mine.py", line', "heard = slopes > limit", "NameError"],
        ),
        (
            "import dapd_ray",
            "import dapd_ray, missing",
            ['mine.py", line', "No module named 'missing'"],
        ),
        ("class OwnMethod(", "class OwnMethod((", ['mine.py", line', "SyntaxError"]),
        ("lanes.flow = lanes.p", "lanes.flows = lanes.p", ["'flows' is new"]),
        ("message_size = 2", "message_size = 3", ["has 2 numbers, but message_size is 3"]),
    ],
)
def test_an_error_in_it_shows_its_traceback_and_not_ours(dapd, source, old, new, shown):
    source.write_text(source.read_text().replace(old, new))
    code, _, said = dapd("run", *QUICK, "--algorithm", OWN)
    assert code == 1 and all(text in said for text in shown), said
    assert "dapd_ray/" not in said


@pytest.mark.slow
def test_its_parameters_are_checked_swept_and_logged_and_an_edit_reruns_its_trials(
    dapd, source, shared_ray
):
    for params, cause in (
        ({"stepp": 1}, "Did you mean 'step'"),
        ({"step": "x"}, "step cannot be 'x'"),
    ):
        with pytest.raises(InputError, match=cause):
            sim(CHAIN, algorithm=OWN, params=params)
    Path("e.toml").write_text(
        "[network]\nretailers = 8\nquadratic = 1\n[[variants]]\n[[variants]]\n"
        f"algorithm = '{OWN}'\ngrid.params.step = [0.1, 0.3]\n"
    )
    arguments = ("experiment", "e.toml", "--out", "out")
    assert dapd(*arguments)[0] == 0
    ticks = [float(row["ticks"]) for row in rows_of("out/trials.csv")]
    logged = {
        run.info.run_name: run.data.params.get("algorithm.step") for run in logged_runs("e")[1]
    }
    assert logged == {
        "e": None,
        "dapd-dr": None,
        "OwnMethod step=0.1": "0.1",
        "OwnMethod step=0.3": "0.3",
    }
    assert "3 done before" in dapd(*arguments, "--no-mlflow")[2]
    source.write_text(source.read_text().replace("rate = self.step", "rate = 0.5 * self.step"))
    assert "1 done before" in dapd(*arguments, "--no-mlflow")[2]
    assert float(rows_of("out/trials.csv")[1]["ticks"]) > 1.5 * ticks[1]


def test_a_fault_model_of_ones_own_combines_with_the_others_and_is_held_to_its_word():
    @dataclass
    class Slow(dapd_ray.Fault):
        ticks: int = 4
        stated: int = 4

        def longest_delay(self, tick):
            return self.stated

        def apply(self, messages):
            messages.delay = messages.delay + self.ticks

    own, built_in = (
        sim(CHAIN, fault=Slow, loss=0.2),
        sim(CHAIN, max_delay=4, delay_model="fixed", loss=0.2),
    )
    assert (own.ticks, own.cost, own.mean_staleness) == (
        built_in.ticks,
        built_in.cost,
        built_in.mean_staleness,
    )
    with pytest.raises(UserCodeError, match="longest_delay, which is 4"):
        sim(CHAIN, fault=Slow, fault_params={"ticks": 5})
