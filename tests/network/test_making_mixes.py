"""Random mixes with yields, stock rules, recipes and limits, against the manual's linear program.

DAPD_MIXES=1000 draws that many for each test, in place of the few that are quick.
"""

import random
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from manual import Tables
from mixes import making_mix, random_changes, random_edit
from scipy import optimize
from support import FAULTS, ROOT, answered, lowered, rows_of, seeds, sim
from test_mixes import REFUSALS

from dapd_ray import InputError, LiveRun, generate, read_network, write_network
from dapd_ray.cli.main import exit_code
from dapd_ray.experiments.scenarios import read_scenarios
from dapd_ray.network.lowering.helpers import Role
from dapd_ray.solver.finishing import problem_at
from dapd_ray.solver.presolve import Presolve

BAKERY = ROOT / "experiments" / "bakery"


def read(mix, with_mapping=True):
    try:
        return answered(mix.write("net", with_mapping))
    except InputError as error:
        if "the minimums take" in str(error) or "above storage" in str(error):
            assert Tables(mix).least_cost() is None
            pytest.skip("its minimums do not fit, which is refused on reading")
        raise


def assert_is_right(result, tables):
    best = tables.least_cost()
    if best is None:
        assert result.status == "infeasible", result.message
        return
    assert result.status == "optimal", result.message
    slack = 1e-7 * abs(best) + 1e-9
    assert result.lower_bound - slack <= best <= result.cost + slack
    assert result.cost == pytest.approx(best, rel=1.0001e-4, abs=slack)
    assert sum(result.costs.values()) == pytest.approx(result.cost)
    assert max(result.history()["lower_bound"].to_pylist()[-1:], default=best) <= best + slack


def assert_files_balance(folder, tables):
    """At each site, going by the written amounts and by the mix's own yields and recipes."""
    net, volume = Counter(), Counter()

    def rows(name):
        for row in rows_of(f"{folder}/{name}") if Path(folder, name).exists() else ():
            yield row, row.get("commodity"), int(row["period"]) if "period" in row else None

    def add(site, kind, period, amount):
        net[site, kind, period] += amount
        volume[site, kind, period] += abs(amount)

    for row, kind, period in rows("flows.csv"):
        lane = tables.lanes[row["source"], row["target"], kind, period]
        add(row["source"], kind, period, -float(row["flow"]))
        add(
            row["target"],
            kind,
            period and period + lane["lead_time"],
            lane["yield"] * float(row["flow"]),
        )
    for row, kind, period in rows("production.csv"):
        site, made, recipe = row["node"], float(row["made"]), row.get("recipe") or None
        (stated,) = {each.get("recipe") for each in tables.production if each["node"] == site}
        _, arrival = tables.run(site, kind, stated, period)
        add(site, kind, arrival, made)
        for entry in (each for each in tables.bom if each.get("recipe") == recipe):
            when = period if entry["quantity"] > 0 else arrival
            add(site, entry["component"], when, -entry["quantity"] * made)
    for row, kind, period in rows("stock.csv"):
        site, stock, late = row["node"], float(row["stock"]), float(row["backorders"])
        add(site, kind, period, late - stock)
        add(
            site,
            kind,
            period + 1,
            stock * (1 - tables.nodes[site, kind, period]["spoilage"]) - late,
        )
    for name, column in (("supplied.csv", "supplied"), ("prices.csv", "shortage")):
        for row, kind, period in rows(name):
            add(row["node"], kind, period, float(row[column]))
    for key, node in tables.nodes.items():
        demand = 0 if node["closed"] else node["demand"]
        add(*key, node["receipts"] + node["initial_stock"] * (key[2] == 1) - demand)
        may_take_more = demand and key[2] is None
        assert (min(net[key], 0) if may_take_more else net[key]) == pytest.approx(
            0, abs=4e-9 * max(volume[key], 1)
        ), key
    for row in rows_of(f"{folder}/limits.csv") if tables.limits else ():
        assert float(row["used"]) <= (float(row["limit"]) + float(row["excess"])) * (1 + 1e-9)


@pytest.mark.parametrize("seed", sorted({*seeds(24), 528, 543, 819}))
def test_a_mix_costs_what_the_manual_says_and_its_files_balance(seed):
    mix = making_mix(seed)
    for row in mix.tables["production"][:1]:
        # Alone, a cost in this table is that of the site's supply.
        row.setdefault("minimum", 0)
    network = read(mix, with_mapping=seed % 2 or bool(mix.tables["tolls"]))
    result = sim(network, out="plan")
    assert_is_right(result, Tables(mix))
    if result.shippable:
        assert_files_balance("plan", Tables(mix))
    write_network(network, "again")
    assert_is_right(sim(read_network("again")), Tables(mix))


@pytest.mark.parametrize("seed", seeds(15))
def test_a_mix_costs_the_same_under_faults(seed):
    mix = making_mix(10_000 + seed)
    scope = ["message", "bundle", "border"][seed % 3]
    more = [{}, {}, {"sleep": 0.2}, {"event_triggered": True}, {"barrier": True}][seed % 5]
    # Blocks this small would never rest.
    more |= {"params": {"fewest_lanes": 1}} if seed % 2 else {}
    try:
        result = sim(read(mix), fault_scope=scope, seed=seed, out="plan", **FAULTS, **more)
    except InputError as error:
        assert scope == "border" and "joins two regions" in str(error)
        pytest.skip("it falls apart into regions that have no border")
    assert_is_right(result, Tables(mix))
    if result.shippable:
        assert_files_balance("plan", Tables(mix))


@pytest.mark.parametrize("seed", seeds(12))
def test_a_mix_that_may_go_short_serves_the_most_and_then_costs_the_least(seed):
    mix = making_mix(50_000 + seed)
    for row in mix.tables["nodes"]:
        row.pop("shortage_penalty", None)
        row |= {"demand": 3 * row["demand"]} if "demand" in row else {}
    result = sim(read(mix), allow_shortage=True, out="plan", **[{}, FAULTS][seed % 2])

    def with_penalty(penalty):
        for row in mix.tables["nodes"]:
            row["shortage_penalty"] = penalty
        return Tables(mix).least_cost()

    # At such penalties the least cost is a straight line, whose slope is the least shortage.
    if (dear := with_penalty(1e5)) is None:
        assert result.status == "infeasible", result.message
        return
    least = (with_penalty(2e5) - dear) / 1e5
    assert result.status == "optimal", result.message
    assert result.shortage == pytest.approx(least, rel=1e-4, abs=1e-6)
    assert result.cost == pytest.approx(dear - 1e5 * least, rel=1e-3, abs=1e-3)
    assert_files_balance("plan", Tables(mix))


@pytest.mark.parametrize("algorithm", ["admm", "dapd", "sync-pd"])
def test_the_baselines_take_coefficients(algorithm):
    network = read_network(ROOT / "tests" / "released" / "ef9deac" / "maker")
    steps = {"alpha": 0.1, "beta": 0.1, "step_decay": 0, "step_weights": "scaled"}
    steps = {"beta": 0.5} if algorithm == "admm" else steps
    network = replace(network, quadratic=np.full(network.lane_count, 0.2))
    result = sim(network, algorithm=algorithm, tol=1e-3, max_ticks=50_000, loss=0.05, **steps)
    assert (result.status, result.cost) == ("optimal", pytest.approx(sim(network).cost, rel=1e-3))


@pytest.mark.parametrize("datum", ["cost", "demand", "capacity"])
@pytest.mark.parametrize("network", ["bakery", "commodities"])
def test_the_agents_follow_data_that_drift(network, datum):
    given = read_network(BAKERY) if network == "bakery" else generate(12, commodities=3)
    drift = {f"{datum}_drift": 0.05, "drift_period": 10**9}
    result = sim(given, max_ticks=4000, **drift)
    presolve = Presolve(given, result.settings)
    best = least_cost(problem_at(presolve, result.ticks))
    assert best != pytest.approx(least_cost(presolve.problem), rel=1e-5)
    assert result.cost == pytest.approx(best, rel=2e-3) and result.violation < 2e-3


def test_noise_reaches_a_bakerys_agents_and_not_its_certificate():
    clear, noisy = (sim(BAKERY, tol=0, max_ticks=3000, demand_noise=noise) for noise in (0, 0.05))
    assert noisy.violation > 10 * clear.violation
    assert noisy.lower_bound <= least_cost(lowered(clear.network))


def least_cost(problem):
    bounds = optimize.Bounds(problem.minimum, problem.capacity)
    return optimize.milp(problem.cost, constraints=tuple(problem.rows()), bounds=bounds).fun


@pytest.mark.parametrize("seed", seeds(6))
def test_a_split_mix_costs_the_same(seed):
    mix = making_mix(20_000 + seed)
    read(mix)
    if Tables(mix).least_cost() is None:
        pytest.skip("a split network is not checked for a plan")
    assert exit_code(["split", "net", "--parts", "3", "--out", "parts"]) == 0
    result = sim("parts", out="plan", **[{}, FAULTS, FAULTS | {"fault_scope": "bundle"}][seed % 3])
    assert_is_right(result, Tables(mix))
    if mix.tables["limits"]:
        for row in result.limit_table().to_pylist():
            assert row["used"] <= (row["limit"] + row["excess"]) * (1 + 1e-8) + 1e-9


@pytest.mark.parametrize("seed", sorted({*seeds(20), 119}))
def test_a_scenario_and_live_edits_equal_the_same_changes_to_the_tables(seed):
    mix = making_mix(30_000 + seed)
    network = read(mix)
    tables = Tables(mix)
    offered = tables.offered()
    is_shared = bool(tables.shared_at_sites)
    for change in random_changes(seed, mix):
        if is_shared and "supply" in change.values():
            continue
        try:
            network = read_scenarios(({"name": "a", "changes": [change]},))[1].applied(network)
        except InputError as error:
            assert re.search(REFUSALS + "|above storage", str(error))
        else:
            tables.change(change, offered)
    first = sim(network)
    assert_is_right(first, tables)
    method, argument, change = random_edit(random.Random(seed), mix)
    with LiveRun(read_network("net"), engine="sim", max_ticks=200_000) as run:
        run.wait()
        tables = Tables(mix)
        try:
            getattr(run, method)(argument)
        except InputError as error:
            assert re.search(REFUSALS, str(error))
            return
        tables.change(change, offered, is_live=True)
        assert_is_right(run.wait(), tables)
        if first.shippable:
            assert_is_right(sim(run.network, warm_start=first), tables)


@pytest.mark.parametrize("seed", seeds(30))
def test_a_rolled_plan_costs_what_the_rest_of_the_first_did(seed):
    mix = making_mix(40_000 + seed)
    if not mix.periods:
        pytest.skip("it has no periods")
    first = sim(read(mix), out="plan", tol=1e-6)
    if not first.shippable:
        pytest.skip("it has no plan")
    passed = 1 + seed % (len(mix.periods) - 1)
    assert exit_code(["roll", "plan", "net", "--periods", str(passed), "--out", "next"]) == 0
    rolled = sim(read_network("next"), tol=1e-6)
    assert rolled.status == "optimal", rolled.message
    assert rolled.cost == pytest.approx(cost_after(first, passed), abs=1e-4 * abs(first.cost))


def cost_after(result, passed):
    """All that the plan pays after so many periods. A total's excess falls due as it is used."""
    plan = result.workings.plan
    lowering = plan.lowering
    network = lowering.network
    costs = lowering.problem.lanes.costs(plan.lowered_flows)
    owners = lowering.owners()
    is_lane = lowering.roles() == Role.LANE
    owners[is_lane] = network.source[owners[is_lane]]
    rest = costs[owners // network.periods.nodes_each >= passed].sum()
    limits = network.resources
    for limit in range(len(limits or ())):
        if limits.period[limit] < 0 and limits.excess_cost[limit] < float("inf"):
            past = plan.lowered_flows * (owners // network.periods.nodes_each < passed)
            past[lowering.roles() == Role.EXCESS] = 0
            row = lowering.limit_rows[limit]
            used = -lowering.problem.inflow(past)[row] * lowering.node_unit[row]
            beyond = [max(each - limits.size[limit], 0) for each in (plan.limit_use()[limit], used)]
            rest += limits.excess_cost[limit] * (beyond[0] - beyond[1])
    return rest
