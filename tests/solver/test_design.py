"""Choosing what to open: worked examples, HiGHS's MILP on random mixes, and published optima."""

import csv
import json
import signal
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from manual import Tables
from mixes import making_mix, with_fixed_costs
from support import (
    DATA,
    FAULTS,
    QUICK,
    ROOT,
    assert_has_optimum,
    folder_of,
    logged_runs,
    needs_data,
    rows_of,
    running,
    seeds,
    sim,
    wait_for_checkpoint,
)

from dapd_ray import InputError, LiveRun, load_result, read_network, solve
from dapd_ray.solver.design import search

WAREHOUSES = ROOT / "experiments" / "warehouses"
# A alone costs 30 + 10 + 40 = 80, B alone 25 + 50 + 10 = 85, and both 55 + 20 = 75.
LANES = "source,target,cost\nA,X,1\nA,Y,4\nB,X,5\nB,Y,1\n"
NODES = "node,supply,demand,fixed_cost,{}\nA,20,,30,{}\nB,20,,25,{}\nX,,10,,\nY,,10,,\n"


def two_sites(column="must_open", of_a="", of_b=""):
    return folder_of(lanes_csv=LANES, nodes_csv=NODES.format(column, of_a, of_b))


def opened(result):
    return [row["node"] for row in result.design_table().to_pylist() if row["open"]]


def best_known(name):
    with (DATA / "optima-design.csv").open() as file:
        return next(float(r["value"]) for r in csv.DictReader(file) if r["path"][7:] == name)


@pytest.mark.parametrize(
    ("cells", "max_open", "cost", "sites"),
    [
        ((), None, 75, ["A", "B"]),
        ((), 1, 80, ["A"]),
        (("must_open", "no", "yes"), 1, 85, ["B"]),
        # Y takes the rest at 1 each, until that is dearer than closing B.
        (("min_throughput", "", 13), None, 78, ["A", "B"]),
        (("min_throughput", "", 17), None, 80, ["A"]),
    ],
)
def test_two_sites_by_hand(cells, max_open, cost, sites):
    result = sim(two_sites(*cells), design=True, max_open=max_open)
    assert (result.status, result.cost) == ("optimal", pytest.approx(cost, rel=1e-4))
    assert opened(result) == sites
    assert result.costs["fixed"] == sum({"A": 30, "B": 25}[site] for site in sites)


def test_without_the_flag_everything_is_open_and_the_caveat_names_it(dapd):
    code, out, messages = dapd("run", two_sites(), *QUICK, "--out", "plan")
    assert (code, load_result("plan").cost) == (0, 20)
    assert "--design" in out + messages
    assert not Path("plan/design.csv").exists()


def test_too_few_sites_are_proved_infeasible():
    nodes = NODES.format("must_open", "", "").replace("20,", "12,")
    result = sim(folder_of(lanes_csv=LANES, nodes_csv=nodes), design=True, max_open=1)
    assert result.status == "infeasible" and "opens at most 1" in result.message


@pytest.mark.parametrize("seed", sorted({*seeds(14), 273, 304}))
def test_a_mix_with_candidates_costs_what_the_milp_says(seed):
    mix = with_fixed_costs(seed, making_mix(50_000 + seed))
    tables = Tables(mix)
    tables.design = True
    settings = {"design": True, "seed": seed} | (FAULTS if seed % 4 == 3 else {})
    if seed % 3 == 2:
        tables.max_open = settings["max_open"] = 3
    best = tables.least_cost()
    try:
        result = sim(read_network(mix.write("net", True)), **settings)
    except InputError as error:
        assert best is None, error
        return
    assert_has_optimum(result, best)
    if best is None:
        return
    assert result.cost == pytest.approx(best, rel=1.001e-4)
    bounds = [*result.history()["lower_bound"].to_pylist(), result.lower_bound]
    assert max(bounds) <= best + 1e-6 * abs(best)
    assert all(row["open"] or row["use"] < 1e-7 for row in result.design_table().to_pylist())


@needs_data
@pytest.mark.parametrize("name", ["cap41", "cap71", "cap101", "cap131", "N104"])
def test_published_optima(name):
    result = sim(DATA / "design" / name, design=True)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(best_known(name), rel=1e-4)
    assert result.details["design"]["price_bound"] <= best_known(name) * (1 + 1e-9)


@needs_data
@pytest.mark.slow
def test_on_two_actors_with_faults_the_bound_is_true(shared_ray):
    result = solve(DATA / "design" / "cap131", design=True, actors=2, tol=4e-3, **FAULTS)
    best = best_known("cap131")
    assert result.cost <= 1.005 * best
    assert 0.95 * best < result.details["design"]["price_bound"] <= best * (1 + 1e-9)
    assert result.actors == 2 and result.messages_dropped > 0


@needs_data
def test_the_best_design_survives_an_interrupt_and_a_resume(dapd):
    network = DATA / "design" / "T200x100_3_1"
    options = ["--design", *QUICK, "--out", "out", "--checkpoint-every", 0.2]
    with running("run", network, *options) as process:
        wait_for_checkpoint(process)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    first = load_result("out")
    assert first.shippable and Path("out/design.csv").exists()
    assert dapd("run", "--resume", "out", "--time-limit", 3, "--no-mlflow")[0] == 0
    second = load_result("out")
    assert second.status == "feasible" and "could cost up to" in second.message
    assert first.lower_bound <= second.lower_bound <= best_known(network.name)
    assert second.cost <= first.cost * (1 + 1e-5)


@pytest.mark.slow
def test_the_files_the_comparison_and_mlflow_agree(dapd):
    assert dapd("run", WAREHOUSES, "--design", "--engine", "sim", "--out", "all")[0] == 0
    assert dapd("run", WAREHOUSES, "--design", "--max-open", 4, *QUICK, "--out", "four")[0] == 0
    rows = rows_of("all/design.csv")
    summary = json.loads(Path("all/summary.json").read_text())
    fixed = sum(float(row["fixed_cost"]) for row in rows if row["open"] == "true")
    assert summary["costs"]["fixed"] == fixed
    for row in rows:
        flows = [each for each in rows_of("all/flows.csv") if each["source"] == row["node"]]
        assert float(row["use"]) == pytest.approx(sum(float(each["flow"]) for each in flows))
    assert len(opened(load_result("four"))) == 4
    dearer = [each["cost"] for each in summary["details"]["design"]["next_best"] if each["cost"]]
    assert dearer and min(dearer) >= summary["cost"] * (1 - 1e-4)
    assert logged_runs()[1][0].data.metrics["cost_fixed"] == fixed
    assert "fixed" in dapd("compare", "all", "four")[1].lower()
    assert dapd("workbook", "all")[0] == 0
    assert "Design" in openpyxl.load_workbook("all.xlsx").sheetnames


def test_a_scenario_changes_the_design_as_the_tables_would(dapd):
    two_sites()
    Path("study.toml").write_text(
        '[network]\npath = "net"\n[settings]\ndesign = true\nengine = "sim"\n'
        '[[scenarios]]\nname = "dear"\nchanges = [{ scale = "fixed_cost", by = 3 }]\n'
    )
    assert dapd("experiment", "study.toml", "--no-mlflow", "--out", "study")[0] == 0
    costs = [load_result(folder).cost for folder in Path("study/trials").iterdir()]
    assert sorted(costs) == pytest.approx([75, 135], rel=1e-4)


def test_what_cannot_design_is_refused_by_name(dapd):
    assert dapd("split", two_sites(), "--parts", 2, "--out", "parts")[0] == 0
    with pytest.raises(InputError, match="split"):
        sim("parts", design=True)
    with pytest.raises(InputError, match="design"):
        LiveRun("net", engine="sim", design=True)
    with pytest.raises(InputError, match="admm"):
        sim("net", design=True, algorithm="admm")
    with pytest.raises(InputError, match="design"):
        sim("net", max_open=1)


def random_depots(seed, scale):
    rng = np.random.default_rng(seed)
    costs = rng.uniform(1, 9, (6, 9))
    lanes = [f"D{d},S{s},{float(cost / scale)!r}" for (d, s), cost in np.ndenumerate(costs)]
    nodes = [f"D{d},{rng.integers(30, 70) * scale:g},,{rng.integers(40, 160)}" for d in range(6)]
    nodes += [f"S{s},,{rng.integers(5, 25) * scale:g}," for s in range(9)]
    return folder_of(
        lanes_csv="\n".join(["source,target,cost", *lanes]),
        nodes_csv="\n".join(["node,supply,demand,fixed_cost", *nodes]),
    )


@pytest.mark.parametrize("seed", seeds(4))
def test_a_design_has_the_same_optimum_in_any_unit(seed):
    plain, *scaled = (sim(random_depots(seed, scale), design=True) for scale in (1, 1e8, 1e-6))
    for result in scaled:
        assert (result.status, result.cost) == ("optimal", pytest.approx(plain.cost, rel=2e-4))


def test_a_bound_above_a_priced_design_is_dropped(monkeypatch):
    honest = search.settled
    monkeypatch.setattr(search, "settled", lambda *given: honest(*given)._replace(bound=1e9))
    result = sim(random_depots(1, 1), design=True)
    assert result.status == "feasible" and result.gap > 1e-4
    assert result.details["design"]["bound_by"] == "prices"


def test_the_next_best_are_the_cheapest_of_all_single_changes():
    design = sim(ROOT / "experiments" / "warehouses", design=True).details["design"]
    first = design["next_best"][0]
    assert design["changes_priced"] == design["changes"]
    assert {*first["opens"], *first["closes"]} == {"Ulm", "Leipzig"}


def test_a_floor_holds_without_a_design_while_its_site_can_ship():
    folder = folder_of(
        lanes_csv="source,target,cost,lead_time\nOld,Shop,5,1\nNew,Shop,1,0\n",
        nodes_csv="node,period,supply,demand,min_throughput\nOld,,90,,30\nNew,,90,,\n"
        "Shop,1,,40,\nShop,2,,40,\n",
    )
    result = sim(folder)
    assert result.cost == pytest.approx(40 + 150 + 10, rel=1e-4)
    assert any("nothing can leave the site then" in note for note in result.network.notes)


def test_a_run_that_finds_nothing_keeps_the_folders_design():
    best = sim(network := random_depots(0, 1), design=True, out="plan")
    with pytest.warns(UserWarning, match="keeps what an earlier run left"):
        assert not sim(network, design=True, out="plan", max_ticks=1).shippable
    assert load_result("plan").cost == best.cost and Path("plan/checkpoint.arrow").exists()


@pytest.mark.parametrize(
    ("lanes", "nodes", "cost"),
    [
        # B would earn 2 on each of A's 20 if it could take them, but opening it costs 50.
        ("A,B,-2", "A,20,,\nB,,5,50", -10),
        ("A,B,-2", "A,20,,\nB,,5,25", -15),
        # Closed, B cannot serve itself.
        ("A,B,3", "A,20,,\nB,9,5,50", 15),
        ("A,B,3", "A,20,,\nB,9,5,10", 10),
    ],
)
def test_a_closed_site_takes_only_its_demand_and_supplies_nothing(lanes, nodes, cost):
    folder = folder_of(
        lanes_csv=f"source,target,cost\n{lanes}",
        nodes_csv=f"node,supply,demand,fixed_cost\n{nodes}",
    )
    result = sim(folder, design=True)
    assert (result.status, result.cost) == ("optimal", pytest.approx(cost, rel=1e-4))
