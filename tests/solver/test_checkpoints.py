"""A checkpoint is never given to other agents than its own."""

import shutil
from dataclasses import replace

import pytest
from support import QUICK, ROOT, sim

from dapd_ray import load_result, read_network
from dapd_ray.network.lowering.helpers import Helpers
from dapd_ray.solver.checkpoint import read_checkpoint, write_checkpoint
from dapd_ray.support.storage.files import Folder

WEEKS = ROOT / "tests" / "released" / "9c38472" / "weeks"


def test_agents_in_another_order_start_warm_and_say_so(monkeypatch):
    network = read_network(WEEKS)
    stopped = sim(network, max_ticks=150, out="out")
    add_lanes = Helpers.add_lanes

    def in_front(helpers, *arguments, **columns):
        add_lanes(helpers, *arguments, **columns)
        helpers._lanes.insert(0, helpers._lanes.pop())

    monkeypatch.setattr(Helpers, "add_lanes", in_front)
    result = sim(network, resume="out")
    assert "only its flows and prices carry over" in result.network.notes[-1]
    assert (result.status, result.cost) == ("optimal", pytest.approx(310.25, rel=1e-4))
    assert result.history()["tick"][0].as_py() > stopped.ticks


def test_an_older_checkpoint_of_another_size_starts_warm():
    network = read_network(WEEKS)
    sim(network, max_ticks=150, out="out")
    stored = read_checkpoint(Folder.at("out"))
    memory = {
        name: (holder, array[..., :-1]) for name, (holder, array) in stored.state.memory.items()
    }
    older = replace(stored, problem_digest=None, state=replace(stored.state, memory=memory))
    write_checkpoint(Folder.at("out"), older, "checkpoint.arrow")
    result = sim(network, resume="out")
    assert result.status == "optimal" and "carry over" in result.network.notes[-1]


def test_a_part_ignores_the_checkpoint_of_another(dapd):
    dapd("generate", "--retailers", 40, "--parts", 2, "--out", "split")
    dapd("run", "split", *QUICK, "--max-ticks", 30, "--out", "out")
    shutil.copy("out/part-1/checkpoint.arrow", "out/part-2")
    assert dapd("run", "--resume", "out", "--no-mlflow")[0] == 0
    assert load_result("out").cost == pytest.approx(sim("split").cost, rel=2e-4)
