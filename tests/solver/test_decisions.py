"""Set-ups, lots, vehicles, single sources, sizes and discounts, against HiGHS's MILP."""

from collections import Counter, defaultdict
from pathlib import Path

import pytest
from manual import Tables, cell
from mixes import making_mix, sized, with_decisions, with_fixed_costs
from support import (
    FAULTS,
    QUICK,
    ROOT,
    answered,
    assert_has_optimum,
    folder_of,
    logged_runs,
    rows_of,
    seeds,
    sim,
)

from dapd_ray import InputError, LiveRun, load_result, read_network, roll, solve, write_network
from dapd_ray.solver.design import search
from dapd_ray.solver.design.search import Improvement

PAINTS = ROOT / "experiments" / "paints"
NODES = "node,supply,demand,single_source\nA,20,,\nX,,10,\nY,,0,{}\n"


def oracle(mix, is_design, has_sizes):
    """Outside a design, only the fixed costs of sizes count. Floors then hold for all the rest."""
    if not is_design:
        for row in (row for table in mix.tables.values() for row in table):
            if "fixed_cost" in row and not (
                has_sizes and row.get("node") == "M" and "region" in row
            ):
                row |= {"fixed_cost": 1e-9, "must_open": "yes", "period_cost": 0}
    tables = Tables(mix)
    tables.design = True
    return tables


def assert_files_obey(folder, tables):
    def key_of(row):
        return row.get("commodity"), int(row["period"]) if "period" in row else None

    loads, sources, made = Counter(), defaultdict(set), Counter()
    for row in rows_of(f"{folder}/flows.csv"):
        kind, period = key_of(row)
        if size := tables.lanes[row["source"], row["target"], kind, period]["vehicle"][0]:
            loads[row["source"], row["target"], period] += (
                float(row["flow"]) * tables.volumes[kind] / size
            )
        if (
            float(row["flow"])
            and tables.nodes[row["target"], kind, period]["single_source"] == "yes"
        ):
            sources[row["target"]].add(row["source"])
    assert all(len(own) == 1 for own in sources.values())
    listed = rows_of(f"{folder}/design.csv") if Path(folder, "design.csv").exists() else []
    fleet = {
        (row["node"], row["target"], int(row["period"]) if row.get("period") else None): float(
            row["vehicles"]
        )
        for row in listed
        if row["kind"] == "vehicles"
    }
    assert all(load <= fleet.get(lane, 0) * (1 + 1e-7) for lane, load in loads.items())
    for row in (
        rows_of(f"{folder}/production.csv") if Path(folder, "production.csv").exists() else ()
    ):
        made[row["node"], *key_of(row)] += float(row["made"])
    for (site, kind, period), amount in made.items():
        (recipe,) = {row.get("recipe") for row in tables.production if row["node"] == site}
        lot = cell(tables.run(site, kind, recipe, period)[0], "minimum_lot", 0)
        assert amount == 0 or amount >= lot * (1 - 1e-8)


@pytest.mark.parametrize("seed", sorted({*seeds(16), 100}))
def test_a_mix_with_decisions_costs_what_the_milp_says(seed):
    check_a_mix(seed)


@pytest.mark.parametrize("seed", seeds(6))
def test_a_mix_costs_the_same_by_the_steps_for_large_ones(seed, monkeypatch):
    monkeypatch.setattr(search, "_QUICK_PROOF", 0)
    check_a_mix(1000 + seed)


def check_a_mix(seed):
    mix = with_decisions(seed, with_fixed_costs(seed, making_mix(80_000 + seed)))
    has_sizes, is_design = seed % 3 == 0, seed % 2 == 0
    mix, alone = sized(seed, mix) if has_sizes else (mix, [mix])
    folder = mix.write("net")
    oracles = [oracle(each, is_design, has_sizes) for each in alone]
    best = min((cost for each in oracles if (cost := each.least_cost()) is not None), default=None)
    settings = {"design": is_design, "seed": seed} | (FAULTS if seed % 8 == 5 else {})
    try:
        result = sim(answered(folder), out="out", **settings)
    except InputError as error:
        assert best is None, error
        return
    assert_has_optimum(result, best)
    if best is None:
        return
    assert_files_obey("out", oracles[0])
    if seed % 4 < 2:
        write_network(result.network, "again")
        assert sim("again", design=is_design).cost == pytest.approx(best, rel=1.001e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (
            {"lanes_csv": "source,target,vehicle_cost,vehicle_capacity\nA,X,9,0\n"},
            "line 2: a vehicle needs",
        ),
        ({"lanes_csv": "source,target,vehicle_cost\nA,X,9\n"}, "line 2: a vehicle needs"),
        ({"nodes_csv": NODES.format("yes")}, "line 4: 'Y' takes a single source, and no lane"),
        (
            {"production_csv": "node,cost,capacity,minimum_lot\nA,1,5,6\n"},
            "line 2: minimum lot 6 is above",
        ),
        (
            {"sizes_csv": "node,size,receiving_cost\nA,s,1\nA,l,2\n"},
            "line 3: a site's sizes cannot differ",
        ),
    ],
)
def test_what_cannot_be_is_refused_with_its_row(files, cause):
    plain = {"lanes_csv": "source,target,cost\nA,X,1\n", "nodes_csv": NODES.format("")}
    with pytest.raises(InputError, match=cause):
        read_network(folder_of(**plain | files))


def test_the_example_shows_its_decisions_everywhere(dapd):
    assert dapd("run", PAINTS, "--engine", "sim", "--out", "plan")[0] == 0
    result = load_result("plan")
    said = result.details["design"]
    rows = [row for row in rows_of("plan/design.csv") if row["open"] == "true"]
    assert said["runs"] == sum(row["kind"] == "run" for row in rows)
    assert result.costs["vehicles"] == sum(
        float(row["vehicles"]) * float(row["fixed_cost"])
        for row in rows
        if row["kind"] == "vehicles"
    )
    assert set(said["sources"]) == {"Bristol", "Norwich", "York"} and said["sizes"]
    sold = sum(float(row["demand"]) for row in rows_of(PAINTS / "demand.csv")) - result.shortage
    sales = result.details["sales"]
    assert sales["revenue"] == pytest.approx(900 * sold)
    assert sales["profit"] == pytest.approx(sales["revenue"] - result.cost + 900 * result.shortage)
    metrics = logged_runs()[1][0].data.metrics
    assert (metrics["vehicles"], metrics["profit"]) == (said["vehicles"], sales["profit"])
    code, *_ = dapd("experiment", f"{PAINTS}.toml", "--out", "out", "--no-mlflow")
    assert code == 0 and "Vehicles sent" in Path("out/comparison.html").read_text()
    with pytest.raises(InputError, match="cannot be split or run live"):
        LiveRun(PAINTS)


def test_a_roll_keeps_sizes_and_sources_and_pays_for_nothing_twice():
    first = sim(PAINTS)
    rolled = sim(roll(first, PAINTS))
    for key in ("sizes", "sources"):
        assert rolled.details["design"][key] == first.details["design"][key]
    assert rolled.costs["fixed"] == 0


def test_after_a_resume_the_bound_is_still_credited_to_highs(dapd):
    assert dapd("run", PAINTS, *QUICK, "--out", "plan")[0] == 0
    assert load_result("plan").details["design"]["bound_by"] == "HiGHS"
    resumed = solve(PAINTS, resume="plan")
    assert (
        resumed.details["design"]["bound_by"] == "HiGHS" and "agents' prices" not in resumed.message
    )


def test_tables_that_an_earlier_release_wrote_pay_a_fixed_cost_once():
    nodes = "node,period,supply,demand\nA,1,,5\nA,2,,5\n"
    production = (
        "node,period,cost,capacity,minimum,lead_time,fixed_cost\nA,1,1,,,,50\nA,2,1,,,,50\n"
    )
    assert sim(folder_of(nodes_csv=nodes, production_csv=production), design=True).cost == 60


def without_steps(monkeypatch, *steps):
    for step in steps:
        monkeypatch.setattr(Improvement, step, lambda *_: False)


@pytest.mark.parametrize("faults", [{}, FAULTS])
def test_the_agents_alone_fill_their_vehicles(faults, monkeypatch):
    """Each week's 7 and 3 would take a vehicle of their own. Two do, if 3 wait for a week twice."""
    without_steps(monkeypatch, "_prove", "_ask", "_improve_by_windows")
    demands = "".join(f"Shop,{week},,{demand},1\n" for week, demand in enumerate((7, 3, 7, 3), 1))
    folder = folder_of(
        nodes_csv="node,period,supply,demand,holding_cost\nMill,,50,,\n" + demands,
        lanes_csv="source,target,vehicle_capacity,vehicle_cost\nMill,Shop,10,100\n",
    )
    result = sim(folder, **faults)
    assert result.cost == pytest.approx(206, rel=1e-4) and result.details["design"]["vehicles"] == 2


def test_windows_alone_find_the_textbooks_lots(monkeypatch):
    """Two runs of 20 cost 100 and hold 20. One run costs 110 in all, and four cost 200."""
    without_steps(monkeypatch, "_prove", "_ask", "_round")
    nodes = "node,period,demand,holding_cost\n" + "".join(f"M,{k},10,1\n" for k in range(1, 5))
    folder = folder_of(nodes_csv=nodes, production_csv="node,cost,setup_cost\nM,1,50\n")
    result = sim(folder)
    assert result.cost == pytest.approx(40 + 110) and result.details["design"]["runs"] == 1
