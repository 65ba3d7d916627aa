"""Small inputs that mix features, each with an answer that was worked by hand or by HiGHS."""

import json
import math
import re
import tomllib

import numpy as np
import pytest
from support import CASES, FAULTS, ROOT, accepted, answered, folder_of, sim
from units import in_units

from dapd_ray import InputError, LiveRun, read_network, write_network
from dapd_ray.experiments.scenarios import read_scenarios
from dapd_ray.network.labels import node_label

LONG = ("false-infeasible-products",)
SOLVED = [
    pytest.param(case, marks=[pytest.mark.slow] if case.name in LONG else [])
    for kind in ("meaning", "terms", "hard", "futures", "decisions")
    for case in sorted((CASES / kind).iterdir())
]
ALE_AND_RUM = (
    "node,commodity,supply,demand\nP,ale,10,\nP,rum,10,\nQ,ale,10,\nQ,rum,10,\nS,ale,,5\nS,rum,,5\n"
)


def changed(network, changes):
    entries = tomllib.loads(f"[[scenarios]]\nname = 'a'\nchanges = [{changes}]")["scenarios"]
    return read_scenarios(entries)[1].applied(network)


def tables(**texts):
    files = {f"{name}_csv": text.replace(" / ", "\n") for name, text in texts.items()}
    return answered(folder_of(**files))


@pytest.mark.parametrize("case", SOLVED, ids=lambda case: case.name)
def test_the_cases_of_meaning(case):
    right = json.loads((case / "right.json").read_text())
    network = answered(case / "in")
    if (case / "x.toml").exists():
        experiment = tomllib.loads((case / "x.toml").read_text())
        network = read_scenarios(experiment["scenarios"])[1].applied(network)
        right["settings"] = {"design": experiment.get("settings", {}).get("design", False)}
    result = sim(network, **right.get("settings", {}))
    assert result.status == right.get("status", "optimal")
    if "cost" in right:
        assert result.cost == pytest.approx(right["cost"], rel=1e-4)
    if "short_by" in right:
        said = re.search(r"short by ([\d.]+)", result.message)[1]
        assert float(said) == result.shortage == pytest.approx(right["short_by"], rel=1e-3)
        assert result.details["full_lanes"]
    for table, where, column, value in right.get("values", []):
        rows = getattr(result, f"{table}_table")().to_pylist()
        found = next(row[column] for row in rows if where.items() <= row.items())
        assert found == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize(
    ("lanes", "cost", "warning"),
    [
        # Rum has 2 of its own within the 6 that both share: 2 rum and 4 ale go cheaply.
        ("P,S,,2,6 / P,S,rum,1,2 / Q,S,,10,", 2 + 8 + 40, ""),
        ("P,S,,2,6 / P,S,rum,1,8 / Q,S,,10,", 5 + 2 + 40, "has no effect"),
        ("P,S,,2,6 / P,S,ale,2,8 / P,S,rum,1,8 / Q,S,,10,", 5 + 6 + 20, ""),
        # The row for all gives only the capacity, and ale has no cost on that lane.
        ("P,S,,,4 / P,S,rum,1, / Q,S,,10,", 4 + 60, ""),
        ("P,S,,2,3 / P,S,,3,3 / P,S,rum,1,2 / Q,S,,10,", 2 + 6 + 9 + 20, "one more lane"),
    ],
)
def test_a_commoditys_row_beside_a_row_for_all(lanes, cost, warning):
    network = tables(lanes=f"source,target,commodity,cost,capacity / {lanes}", nodes=ALE_AND_RUM)
    assert warning in " ".join(network.warnings) and bool(network.warnings) == bool(warning)
    write_network(network, "again")
    for each in (network, read_network("again")):
        assert sim(each, **FAULTS).cost == pytest.approx(cost, rel=1e-4)


def test_closing_one_of_two_parallel_rows_does_not_move_the_other_onto_its_lane():
    lanes = "P,S,ale,1,4,no / P,S,rum,1,4,yes / P,S,ale,2,7,yes / P,S,rum,2,7,yes"
    header = "source,target,commodity,cost,capacity,active"
    assert sim(tables(lanes=f"{header} / {lanes}", nodes=ALE_AND_RUM)).cost == pytest.approx(
        16, rel=1e-4
    )


def test_a_row_for_a_period_does_not_open_what_a_commoditys_row_closes():
    network = tables(
        lanes="source,target,period,cost,active / P,S,1,1,yes / P,S,2,1,yes / Q,S,,10,yes",
        closures="source,target,commodity,active / P,S,rum,no",
        nodes=ALE_AND_RUM,
    )
    assert sim(network).cost == pytest.approx(110, rel=1e-4)


def test_two_tables_that_disagree_at_one_rank_are_refused():
    with pytest.raises(InputError, match=r"line 2: .*line 3 gives this lane another capacity"):
        tables(
            lanes="source,target,period,cost,capacity / P,S,,1,9 / P,S,2,,5",
            limits="source,target,period,capacity / P,S,2,6",
            nodes="node,period,supply,demand / P,,9, / S,1,,1 / S,2,,1",
        )


def test_a_site_that_makes_what_leaves_it_reports_that_as_production(dapd):
    network = tables(
        lanes="source,target,cost / P,M,1 / M,S,0",
        nodes="node,supply,demand,production_cost,handling_cost / P,20,,, / M,,,5,1 / S,,10,,",
    )
    dapd("split", "net", "--parts", 2, "--out", "split")
    for each in (network, "split"):
        costs = sim(each).costs
        assert costs == pytest.approx({"transport": 10, "production": 50, "handling": 10}, rel=1e-3)


def test_a_cost_factor_is_not_for_what_sites_charge():
    folder = folder_of(
        lanes_csv="source,target,distance\nP,S,100\n",
        nodes_csv="node,supply,demand,receiving_cost\nP,20,,\nS,,10,3\n",
    )
    assert sim(accepted(folder, cost_factor=0.02)).cost == 10 * (2 + 3)


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ('{close = "site", where = {node = "D"}}, {set = "capacity", to = 90}', 90),
        ('{close = "lane", where = {target = "D"}}, {set = "minimum", to = 0}', 90),
        (
            '{close = "site", where = {node = "S"}}, {set = "demand", to = 4, where.node = "S"}',
            0,
        ),
        # The row runs from S to D, and goods take its way back.
        ('{set = "cost", to = 3, where = {source = "S", target = "D"}}', 40),
        ('{set = "cost", to = 4, where = {source = "D", target = "S"}}', 50),
    ],
)
def test_what_is_closed_stays_closed_and_a_way_back_follows_its_row(changes, cost):
    network = tables(
        lanes="source,target,cost,two_way / P,D,1,no / S,D,1,yes / P,S,9,no",
        nodes="node,supply,demand / P,20, / S,,10",
    )
    assert sim(changed(network, changes)).cost == cost


def test_cost_is_the_listed_one_or_else_that_by_distance():
    mapping = (
        '[[tables]]\nfile = "lanes.csv"\nrole = "lanes"\n'
        'columns = {a = "source", b = "target", cost = "cost", km = "km", rate = "cost_per_km"}\n'
        '[[tables]]\nfile = "nodes.csv"\nrole = "nodes"\n'
        'columns = {node = "node", supply = "supply", demand = "demand"}\n'
    )
    folder_of(dapd_toml=mapping)
    network = tables(
        lanes="a,b,cost,km,rate / P,S,1,10,0.5 / P,T,,10,0.5",
        nodes="node,supply,demand / P,20, / S,,1 / T,,1",
    )
    assert list(changed(network, '{scale = "cost", by = 2}').cost) == [7, 10]
    assert list(changed(network, '{scale = "distance_cost", by = 2}').cost) == [11, 5]
    with LiveRun(network, engine="sim") as run:
        run.set_costs({("P", "S"): 3})
        assert run.wait().cost == 8 + 5


@pytest.mark.parametrize(
    ("tags", "cost"),
    [
        ("south,south,north,north", 10 + 2),
        ("south,,north,", 10 + 2),
        ("south,,south,", 2 * (2 + 1) + 3 + 1),
        ("north,south,north,north", 2 + 6 + 2),
    ],
    ids=["on every row", "on each site's first row", "on one commodity's rows", "on one row"],
)
def test_a_column_chooses_the_rows_that_it_is_about(tags, cost):
    zones = tags.split(",")
    places = ["S,ale,,2", "S,rum,,3", "T,ale,,1", "T,rum,,1"]
    demands = " / ".join(map(",".join, zip(places, zones, strict=True)))
    network = tables(
        lanes="source,target,cost / P,S,1 / P,T,1",
        plants="node,commodity,supply / P,ale,9 / P,rum,9",
        shops=f"node,commodity,supply,demand,zone / {demands}",
    )
    result = sim(changed(network, '{scale = "demand", by = 2, where = {zone = "south"}}'))
    assert result.cost == pytest.approx(cost, rel=1e-4)


def test_a_by_product_that_has_nowhere_to_go_is_named():
    result = sim(CASES / "by-hand" / "by-product-message")
    assert result.status == "infeasible"
    assert "nowhere to go: Mill (chips)" in result.message and "No route" not in result.message


def test_a_plan_that_burns_stock_in_a_loop_says_so():
    result = sim(CASES / "by-hand" / "stock-burnt-in-a-loop")
    assert result.cost == pytest.approx(82, rel=1e-4)
    assert "both ways only to be rid of them, and 21 are lost" in result.message
    assert "both ways" not in sim(ROOT / "experiments" / "bakery").message


def test_a_split_network_without_a_plan_is_proved_so(dapd):
    assert dapd("split", CASES / "by-hand" / "split-infeasible", "--parts", 2, "--out", "p")[0] == 0
    for faults in ({}, FAULTS):
        assert sim("p", max_ticks=20_000, **faults).status == "infeasible"


def test_a_model_that_may_be_unbounded_never_has_a_bound():
    result = sim(CASES / "hard" / "false-bound-unbounded" / "in", max_ticks=10)
    assert (result.status, result.lower_bound, result.gap) == ("tick_limit", -math.inf, 1)
    assert set(result.history()["lower_bound"].to_pylist()) == {-math.inf}


def test_a_run_in_other_units_resumes_is_watched_and_starts_warm():
    network = in_units(read_network(ROOT / "experiments" / "bakery"), 10.0 ** np.arange(-5, 7, 2))
    sim(network, max_ticks=200, out="plan")
    result = sim(network, resume="plan", out="plan", watch="Paris")
    assert (result.status, result.cost) == ("optimal", pytest.approx(1_442_209, rel=1e-4))
    assert not any("warm start" in note for note in result.network.notes)
    last = {row["agent"]: row["value"] for row in result.workings.watched.values.to_pylist()}
    prices = result.workings.plan.agent_prices()
    at_paris = np.flatnonzero(network.node_names.to_numpy(False) == "Paris")
    dearest = at_paris[np.argmax(prices[at_paris])]
    assert last[node_label(network, dearest)] == pytest.approx(prices[dearest], rel=1e-6)
    assert sim(network, warm_start=result).ticks < result.ticks / 2
