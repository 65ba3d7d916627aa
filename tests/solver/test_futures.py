"""Plans for several futures: worked examples, HiGHS on random mixes, and published optima."""

import csv
import json
import shutil
from collections import defaultdict
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from manual import Tables, least_over_futures
from mixes import futures_of, making_mix, with_decisions, with_fixed_costs
from support import (
    CASES,
    DATA,
    FAULTS,
    QUICK,
    ROOT,
    answered,
    assert_has_optimum,
    folder_of,
    logged_runs,
    needs_data,
    rows_of,
    seeds,
    sim,
)
from units import in_units

from dapd_ray import (
    InputError,
    LiveRun,
    load_result,
    read_network,
    roll,
    solve,
    split,
    write_network,
)
from dapd_ray.network.futures import in_each_future
from dapd_ray.network.lowering.models import lowering_for
from dapd_ray.runtime.layout import regions
from dapd_ray.support.settings import Settings

FARMER = CASES / "futures" / "farmer" / "in"
COATS = ROOT / "experiments" / "coats"
LANES = "source,target,cost,committed\nMill,Shop,2,yes\n"
NODES = "node,future,supply,demand,shortage_penalty\nMill,,100,,\nShop,,,,6\n"
NODES += "Shop,low,,10,\nShop,high,,40,\n"
FUTURES = "future,probability\nlow,0.5\nhigh,0.5\n"


def shop(lanes=LANES, nodes=NODES, futures=FUTURES):
    return folder_of(lanes_csv=lanes, nodes_csv=nodes, futures_csv=futures)


def assert_commitments_are_equal(folder):
    amounts = defaultdict(set)
    for file, column, ends in (
        ("flows", "flow", ("source", "target")),
        ("production", "made", ("node", "")),
    ):
        for row in rows_of(f"{folder}/{file}.csv") if Path(folder, f"{file}.csv").exists() else ():
            names = [row.get(key, "") for key in (*ends, "commodity", "period", "recipe")]
            amounts[tuple(names)].add(row[column])
    for row in rows_of(f"{folder}/committed.csv"):
        names = [row.get(key, "") for key in ("node", "target", "commodity", "period", "recipe")]
        assert amounts[tuple(names)] == {row["amount"]}, row


def futures_in_units(network, seed):
    rng = np.random.default_rng(seed)
    factors = 10 ** rng.uniform(-6, 6, network.axes.commodities)
    of_resources = 10 ** rng.uniform(
        -6, 6, len(network.resources.names) if network.resources else 0
    )
    return in_each_future(network, lambda each: in_units(each, factors, of_resources))


def check_a_mix(seed, is_whole=False, in_other_units=False, **settings):
    mix = making_mix(70_000 + seed)
    if is_whole:
        mix = with_decisions(seed, with_fixed_costs(seed, mix))
    chances, futures = futures_of(seed, mix)
    settings |= {"risk_weight": [0, 0.5, 0, 0.9, 1][seed % 5], "risk_level": [0.5, 0.8][seed % 2]}
    settings |= {"commit": int(seed % 7 == 0), "design": is_whole}
    tables = [Tables(own) for (own,) in futures]
    for each in tables:
        each.commit, each.design = settings["commit"], is_whole
    best = least_over_futures(tables, chances, settings["risk_weight"], settings["risk_level"])
    try:
        network = answered(mix.write("net"))
        network = futures_in_units(network, seed) if in_other_units else network
        result = sim(network, out="out", seed=seed, **settings)
    except InputError as error:
        if "joins two regions" in str(error):
            # Nothing is committed, so the futures have no border.
            shutil.rmtree("net")
            check_a_mix(seed, is_whole, **settings | {"fault_scope": "bundle"})
        else:
            assert best is None, error
        return
    assert_has_optimum(result, best)
    if best is None:
        assert is_whole or "The future 'f" in result.message
        return
    assert_commitments_are_equal("out")
    write_network(result.network, "again")
    if seed % 4 == 0:
        again = sim(read_network("again"), **settings)
        assert again.cost == pytest.approx(best, rel=1.001e-4, abs=1e-7)


@pytest.mark.parametrize("seed", sorted({*seeds(15), 49}))
def test_a_mix_of_futures_costs_what_highs_says(seed):
    check_a_mix(seed)


# The further seeds have a lossy loop and no plan, prices that cancel, and a risk in other units.
@pytest.mark.parametrize("seed", sorted({*seeds(5), 20, 29, 116}))
def test_a_mix_of_futures_costs_the_same_under_faults(seed):
    check_a_mix(1000 + seed, fault_scope=["border", "bundle", "message"][seed % 3], **FAULTS)


@pytest.mark.parametrize("seed", seeds(6))
def test_a_mix_of_futures_costs_the_same_in_any_units(seed):
    check_a_mix(3000 + seed, in_other_units=True)


# Further seeds: only dear designs; only the risk limits a lane; a closed site; rounding in units.
@pytest.mark.parametrize("seed", sorted({*seeds(6), 9, 14, 20, 127}))
def test_a_mix_of_futures_with_whole_numbers_costs_what_the_milp_says(seed):
    check_a_mix(2000 + seed, is_whole=True)


def test_the_farmer_has_the_textbooks_plan_and_values(dapd):
    code, out, said = dapd(
        "run", FARMER, "--engine", "sim", "--appraise", "--tol", 1e-7, "--out", "plan"
    )
    assert code == 0 and "commit now" in out + said
    acres = {row["target"]: float(row["amount"]) for row in rows_of("plan/committed.csv")}
    assert acres == pytest.approx({"Wheat": 170, "Corn": 80, "Beets": 250}, abs=0.01)
    stored = load_result("plan")
    costs = stored.outcome_table()["cost"].to_pylist()
    assert costs == pytest.approx([-48_820, -109_350, -167_000], abs=1)
    values = {
        name: stored.details["futures"][f"value_of_{name}"] for name in ("planning", "foresight")
    }
    assert values == pytest.approx({"planning": 1150, "foresight": 7015.6}, abs=1)
    metrics = logged_runs()[1][0].data.metrics
    assert metrics["value_of_planning"] == values["planning"] and metrics["futures"] == 3
    stored.save_workbook("plan.xlsx")
    assert openpyxl.load_workbook("plan.xlsx").sheetnames[:3] == [
        "Summary",
        "Commit now",
        "Futures",
    ]


@needs_data
@pytest.mark.parametrize("name", ["netdes-10-10-L-01", "netdes-10-30-H-01"])
def test_published_designs(name):
    with (DATA / "optima-futures.csv").open() as file:
        best = next(
            float(row["best"]) for row in csv.DictReader(file) if row["path"].endswith(name)
        )
    result = sim(DATA / "futures" / name, design=True)
    assert (result.status, result.cost) == ("optimal", pytest.approx(best, rel=1e-4))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"futures": FUTURES.replace("high,0.5", "high,0.4")}, r"futures.csv, line 3.*sum to 0.9,"),
        ({"nodes": NODES.replace("high", "hihg")}, r"nodes.csv, line 5.*'hihg'.*mean 'high'"),
        ({"nodes": NODES.replace("40", "-40")}, r"nodes.csv, line 5.*negative"),
        (
            {"lanes": "source,target,future,cost,committed\nMill,Shop,,9,\nShop,Mill,low,2,yes\n"},
            r"lanes.csv, line 3.*committed, but the future 'high' lacks it",
        ),
    ],
)
def test_bad_futures_are_refused_with_their_row(change, cause):
    with pytest.raises(InputError, match=cause):
        read_network(shop(**change))


def test_what_cannot_take_futures_says_so():
    network = read_network(shop())
    for attempt in (lambda: LiveRun(network), lambda: split(network, "parts", parts=2)):
        with pytest.raises(InputError, match="has futures"):
            attempt()
    with pytest.raises(InputError, match="risk_weight needs futures"):
        sim(ROOT / "experiments" / "groceries", risk_weight=0.5)


def test_futures_with_nothing_committed_are_independent():
    result = sim(shop(lanes=LANES.replace("yes", "no")))
    assert result.cost == pytest.approx(50, rel=1e-4) and "independently" in result.message
    assert sim("net", commit=1).cost == pytest.approx(80, rel=1e-4)


def test_a_future_without_a_plan_is_named_with_its_bottleneck():
    result = sim(shop(nodes=NODES.replace("100", "30").replace(",6", ",")))
    assert result.status == "infeasible"
    assert "'high'" in result.message and "Mill (supply 30)" in result.message


@pytest.mark.slow
def test_draws_are_seeded_and_judged_on_fresh_ones():
    """A newsvendor. Its best order is the 2/3 quantile, at an expected cost of 243.6."""
    nodes = "node,supply,demand,demand_sd,shortage_penalty\nMill,500,,,\nShop,,100,20,6\n"
    network = read_network(folder_of(lanes_csv=LANES, nodes_csv=nodes))
    result = sim(network, sample=120, seed=3, out="out")
    assert result.committed_table()["amount"][0].as_py() == pytest.approx(108.6, abs=6)
    fresh = result.details["futures"]["fresh_draws"]
    assert fresh["low"] < 243.6 < fresh["high"] and fresh["draws"] == 120
    assert fresh["mean_cost"] != result.cost
    assert solve(network, resume="out").cost == pytest.approx(result.cost, rel=2e-4)


def test_futures_share_their_tables_and_a_region_holds_whole_futures(dapd):
    assert dapd("generate", "--retailers", 20, "--futures", 6, "--out", "net")[0] == 0
    network = read_network("net")
    first, *others = network.futures.networks
    assert all(
        each.cost is first.cost and each.min_inflow is not first.min_inflow for each in others
    )
    problem = lowering_for(network, Settings()).problem
    host = regions(problem, 2, for_mirrors=True).hosts()[1]
    assert np.array_equal(host, problem.group // 3)


def test_a_plan_for_futures_resumes_starts_warm_and_rolls_on(dapd):
    assert dapd("run", COATS, *QUICK, "--max-ticks", 30, "--out", "plan")[0] != 0
    assert dapd("run", "--resume", "plan", "--no-mlflow")[0] == 0
    first = load_result("plan")
    assert sim(COATS, warm_start="plan").ticks < first.ticks
    with pytest.raises(InputError, match="--future"):
        roll("plan", COATS)
    rolled = roll("plan", COATS, future="cold", out="next")
    afloat = [
        r
        for r in rows_of("plan/flows.csv")
        if (r["future"], r["source"], r["period"]) == ("cold", "Da Nang", "Sep")
    ]
    for future in rolled.futures.networks:
        assert future.periods.receipts.sum() == pytest.approx(sum(float(r["flow"]) for r in afloat))
    assert sim("next").status == "optimal"


def test_the_example_sweeps_risk_against_the_mean(dapd):
    assert dapd("experiment", f"{COATS}.toml", "--out", "out", "--no-mlflow")[0] == 0
    means, risks = (
        [float(r[name]) for r in rows_of("out/trials.csv")] for name in ("mean_cost", "cvar")
    )
    assert means[0] < means[-1] and risks[0] > risks[-1] and Path("out/frontier.png").exists()


def test_the_example_on_two_actors_with_faults(shared_ray):
    result = solve(COATS, actors=2, fault_scope="border", out="out", **FAULTS)
    assert (result.status, result.cost) == ("optimal", pytest.approx(sim(COATS).cost, rel=2e-4))
    assert json.loads(Path("out/summary.json").read_text())["messages_between_actors"] > 0
    assert_commitments_are_equal("out")
