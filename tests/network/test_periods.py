"""Plans over time, against a model that is written straight from the definitions."""

import math
import random
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize
from support import FAULTS, QUICK, accepted, folder_of, rows_of, seeds, sim

from dapd_ray import InputError, LiveRun, Settings, load_result, read_network, solve, write_network
from dapd_ray.solver.presolve import Presolve

SITES = {"P1": "plant", "P2": "plant", "W1": "depot", "W2": "depot", "R1": "shop", "R2": "shop"}


def random_plan(seed):
    """Rows of lanes and of nodes, as dicts."""
    rng = random.Random(seed)
    periods, products = range(1, rng.randint(3, 6)), ["a", "b"] if seed % 4 == 3 else [""]

    def perhaps(chance, low, high):
        return rng.randint(low, high) if rng.random() < chance else ""

    lanes = [
        {
            "source": a,
            "target": b,
            "cost": rng.randint(1, 9),
            "lead_time": rng.choice([0, 0, 1, 2]),
            "capacity": perhaps(0.4, 4, 20),
        }
        for a in SITES
        for b in SITES
        if (SITES[a], SITES[b]) in (("plant", "depot"), ("depot", "shop"))
        or (a != b and rng.random() < 0.12)
        or (a, b) == ("P1", "R1")
    ]
    nodes = []
    for site, kind in SITES.items():
        nodes.append(
            {
                "node": site,
                "holding_cost": perhaps(0.6, 0, 3),
                "storage": perhaps(0.4, 3, 25),
                "handling_cost": perhaps(0.3, 1, 3),
            }
        )
        if kind == "shop":
            nodes[-1] |= {
                "backorder_cost": perhaps(0.6, 1, 6),
                "shortage_penalty": perhaps(0.8, 10, 60),
            }
        else:
            nodes[-1] |= {
                "production_cost": perhaps(0.5 * (kind == "plant"), 1, 5),
                "throughput": perhaps(0.3 * (len(products) == 1), 8, 25),
            }
        for product in products:
            nodes.append({"node": site, "commodity": product, "initial_stock": perhaps(0.3, 1, 9)})
            for period in periods if kind != "depot" else ():
                amount = (
                    {"supply": rng.randint(1, 25)}
                    if kind == "plant"
                    else {"demand": rng.randint(0, 12)}
                )
                nodes.append({"node": site, "commodity": product, "period": period} | amount)
    return lanes, nodes, list(periods), products


def as_folder(lanes, nodes, name="net"):
    def text(rows):
        headers = list(
            dict.fromkeys(key for row in rows for key, cell in row.items() if cell != "")
        )
        return "\n".join(
            ",".join(map(str, row))
            for row in [headers, *([row.get(h, "") for h in headers] for row in rows)]
        )

    return folder_of(name, lanes_csv=text(lanes), nodes_csv=text(nodes))


def term(nodes, name, site, product="", period="", default=None):
    found = [
        row[name]
        for row in nodes
        if row["node"] == site
        and row.get(name, "") != ""
        and row.get("commodity", "") in ("", product)
        and row.get("period", "") in ("", period)
    ]
    return found[-1] if found else default


def by_highs(lanes, nodes, periods, products):
    """The least cost, or None."""
    costs, bounds, equal, within, limits = [], [], defaultdict(dict), defaultdict(dict), {}
    needed = {}

    def variable(cost, most):
        costs.append(cost)
        bounds.append((0, most))
        return len(costs) - 1

    for t in periods:
        for k in products:
            for number, lane in enumerate(lanes):
                if t + lane["lead_time"] <= periods[-1]:
                    x = variable(
                        lane["cost"] + term(nodes, "handling_cost", lane["source"], default=0), None
                    )
                    equal["goods", lane["source"], k, t][x] = -1
                    equal["goods", lane["target"], k, t + lane["lead_time"]][x] = 1
                    for key, limit in (
                        (("lane", number, t), lane["capacity"]),
                        (
                            ("out", lane["source"], t),
                            term(nodes, "throughput", lane["source"], default=""),
                        ),
                    ):
                        if limit != "":
                            within[key][x], limits[key] = 1, limit
            for site in SITES:

                def of(name, default=None, site=site, k=k, t=t):
                    return term(nodes, name, site, k, t, default)

                goods, orders = equal["goods", site, k, t], equal["orders", site, k, t]
                needed["goods", site, k, t] = -of("initial_stock", 0) * (t == 1)
                needed["orders", site, k, t] = of("demand", 0)
                goods[variable(of("production_cost", 0), of("supply", 0))] = 1
                delivered = variable(0, None)
                goods[delivered], orders[delivered] = -1, 1
                if of("shortage_penalty") is not None:
                    orders[variable(of("shortage_penalty"), of("demand", 0))] = 1
                if of("backorder_cost") is not None and t < periods[-1]:
                    late = variable(of("backorder_cost"), None)
                    orders[late], equal["orders", site, k, t + 1][late] = 1, -1
                if any(
                    of(name) is not None for name in ("holding_cost", "storage", "initial_stock")
                ):
                    stock = variable(of("holding_cost", 0), None)
                    goods[stock] = -1
                    if t < periods[-1]:
                        equal["goods", site, k, t + 1][stock] = 1
                    if of("storage") is not None:
                        within["room", site, t][stock], limits["room", site, t] = 1, of("storage")

    def matrix(rows):
        return np.array(
            [[row.get(v, 0) for v in range(len(costs))] for row in rows.values()]
        ).reshape(-1, len(costs))

    found = optimize.linprog(
        costs,
        matrix(within),
        [limits[key] for key in within],
        matrix(equal),
        [needed[key] for key in equal],
        bounds,
    )
    return found.fun if found.success else None


def assert_stock_balances(folder, lanes, nodes, periods):
    """From the written files alone."""
    lead = {(lane["source"], lane["target"]): lane["lead_time"] for lane in lanes}
    net, held = defaultdict(float), defaultdict(float)
    for row in rows_of(f"{folder}/flows.csv"):
        product, period = row.get("commodity", ""), int(row["period"])
        net[row["source"], product, period] -= float(row["flow"])
        net[row["target"], product, period + lead[row["source"], row["target"]]] += float(
            row["flow"]
        )
    for row in rows_of(f"{folder}/stock.csv"):
        held[row["node"], row.get("commodity", ""), int(row["period"])] = float(
            row["stock"]
        ) - float(row["backorders"])
    for row in rows_of(f"{folder}/prices.csv"):
        site, product, period = key = row["node"], row.get("commodity", ""), int(row["period"])
        before = (
            held[site, product, period - 1]
            if period > 1
            else term(nodes, "initial_stock", site, product, default=0)
        )
        made = (
            held[key] - before - net[key] + term(nodes, "demand", *key, 0) - float(row["shortage"])
        )
        assert -1e-7 <= made <= term(nodes, "supply", *key, 0) + 1e-7, key


@pytest.mark.parametrize("faults", [{}, FAULTS])
def test_seeded_plans_match_highs_and_their_stock_balances(faults):
    feasible = 0
    for seed in seeds(20):
        lanes, nodes, periods, products = random_plan(seed)
        best, result = (
            by_highs(lanes, nodes, periods, products),
            sim(read_network(as_folder(lanes, nodes)), out=f"out{seed}", **faults),
        )
        if best is None:
            assert result.status == "infeasible" and "period " in result.message, seed
            continue
        feasible += 1
        assert result.status == "optimal", seed
        assert result.lower_bound - 1e-6 <= best <= result.cost + 1e-6 <= best * 1.0002 + 1e-5, seed
        assert sum(result.costs.values()) == pytest.approx(result.cost)
        assert_stock_balances(f"out{seed}", lanes, nodes, periods)
    assert feasible > len(seeds(20)) / 2


def test_a_plan_over_time_is_written_and_read_back():
    for seed in range(12):
        network = read_network(as_folder(*random_plan(seed)[:2]))
        write_network(network, f"again{seed}", "parquet" if seed % 2 else "csv")
        assert read_network(f"again{seed}").fingerprint == network.fingerprint, seed


def shop(first=1, demands=(4, 4, 16), extra=""):
    weeks = "".join(f"Shop,2027-W{first + k:02},,{d},\n" for k, d in enumerate(demands))
    return folder_of(
        f"from{first}",
        lanes_csv="source,target,cost\nMill,Shop,2\n",
        nodes_csv=f"node,period,supply,demand,holding_cost,storage\nMill,,10,,1,{extra}\n{weeks}",
    )


def test_an_infeasible_plan_names_the_site_and_the_period():
    message = sim(read_network(shop(extra=2))).message
    assert (
        "Shop (period 2027-W03) by 4" in message
        and "Full storage: Mill (period 2027-W02)" in message
    )


def test_next_weeks_plan_starts_from_this_weeks():
    sim(read_network(shop()), out="plan")
    later = sim(read_network(shop(2, (4, 16, 5))), warm_start="plan")
    assert later.cost == 56 and "2 of 3 lanes and 4 of 6 nodes" in later.network.notes[-1]


def test_live_edits_hold_in_one_period_or_in_all():
    with LiveRun(read_network(shop()), engine="sim") as run:
        assert run.wait().cost == 54
        run.set_demands({("Shop", "2027-W03"): 10})
        assert run.wait().cost == 36
        run.set_costs({("Mill", "Shop"): 3, ("Mill", "Shop", "2027-W01"): 1})
        assert run.wait().cost == 46
        with pytest.raises(InputError, match=r"name a node as \(site, period\)"):
            run.set_demands({("Shop", "2028-W01"): 1})


def test_a_split_plan_over_time_costs_the_same(dapd):
    lanes, nodes, *rest = random_plan(1)
    owners = [{"node": site, "owner": "north" if site.endswith("1") else "south"} for site in SITES]
    assert (
        dapd("split", as_folder(lanes, nodes + owners), "--by", "owner", "--out", "parts")[0] == 0
    )
    assert dapd("run", "parts", *QUICK, "--max-delay", 2, "--loss", 0.1, "--out", "out")[0] == 0
    result = load_result("out")
    assert result.cost == pytest.approx(by_highs(lanes, nodes, *rest), rel=2e-4)
    assert result.stock_table().column_names == ["node", "period", "stock", "backorders"]


def test_without_periods_the_files_and_columns_are_those_of_before():
    solve(
        folder_of(
            a_csv="source,target,cost,lead_time\nA,B,1,2\n",
            b_csv="node,supply,demand\nA,2,\nB,,1\n",
        ),
        engine="sim",
        out="out",
    )
    assert not Path("out/stock.csv").exists()
    assert list(rows_of("out/flows.csv")[0]) == [
        "source",
        "target",
        "flow",
        "unit_cost",
        "capacity",
        "capacity_value",
    ]
    assert "a lead time needs periods" in load_result("out").summary()["network"]["unused"][0]


CITIES = (
    "name,type,lat,lon,supply,demand\nParis,plant,48.8566,2.3522,9,\n"
    "Rome,plant,41.9028,12.4964,9,\nLondon,customer,51.5074,-0.1278,,2\n"
)
# By the haversine formula.
PARIS_TO_LONDON_KM = 343.557


@pytest.mark.parametrize(
    ("rule", "lanes"), [("all", 2), ("nearest:1", 1), ("within:500", 1), ("within:2000", 2)]
)
def test_lanes_are_made_between_tiers_at_a_rate_for_distance(rule, lanes):
    network = accepted(folder_of(sites_csv=CITIES), connect=rule, cost_per_km=0.5, detour=1.2)
    assert network.lane_count == lanes
    assert sim(network).cost == pytest.approx(2 * 0.5 * 1.2 * PARIS_TO_LONDON_KM, rel=1e-5)


def test_a_listed_lane_has_a_rate_for_each_mile():
    folder = folder_of(sites_csv=CITIES, lanes_csv="from,to,cost per mile\nParis,London,2\n")
    assert math.isclose(
        read_network(folder).cost[0], 2 * PARIS_TO_LONDON_KM / 1.609344, rel_tol=1e-5
    )
    folder_of(sites_csv=CITIES.replace("51.5074", ""))
    with pytest.raises(InputError, match=r"sites.csv, line 4: a distance needs the latitude"):
        read_network(folder)


def test_degrees_have_no_thousands_and_a_bad_one_is_named():
    lanes, sites = (
        "from;to;cost per km\nA;B;1\n",
        "node;supply;demand;lat;lon\nA;1;;45.000;1,500\nB;;1;46.000;1,500\n",
    )
    assert read_network(folder_of(l_csv=lanes, n_csv=sites)).cost[0] == pytest.approx(
        111.195, abs=1e-3
    )
    with pytest.raises(InputError, match=r"n.csv, line 3: lat '46N' is not a number"):
        read_network(folder_of(n_csv=sites.replace("46.000", "46N")))


def test_as_much_as_possible_is_served_over_time():
    result = sim(read_network(shop(extra=2)), allow_shortage=True)
    assert (result.status, result.shortage, result.cost) == ("optimal", 4, 42)


def test_a_small_shop_that_may_wait_keeps_a_scale_of_its_own():
    weeks = range(1, 21)
    demand = "".join(f"Kiosk,{week},1\nMall,{week},1000\n" for week in weeks)
    folder = folder_of(
        lanes_csv="source,target,cost\nMill,Kiosk,1\nMill,Mall,1\n",
        nodes_csv="node,supply,backorder_cost,holding_cost\nMill,2000,,\nKiosk,,5,1\nMall,,5,1\n",
        demand_csv=f"node,period,demand\n{demand}",
    )
    scales = Presolve(read_network(folder), Settings()).scales
    to_the_kiosk = slice(0, 40, 2)
    assert (
        scales.span[to_the_kiosk].max() == 2 and scales.implied_capacity[to_the_kiosk].max() == 20
    )
