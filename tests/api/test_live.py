"""After any edits, a live run must agree with a cold solve of tables edited by hand."""

import random

import numpy as np
import pytest
from support import FAULTS, answered, named, sim

from dapd_ray import InputError, LiveRun, with_convex_cost

SITES = "PQVWRS"
PAIRS = ["PV", "PW", "QV", "QW", "VR", "VS", "WR", "WS", "PR", "QS", "RS", "VW"]


class Tables:
    """Rows as a user would keep them, and the edits as they would make them there."""

    def __init__(self, chance, products):
        self.chance, self.products = chance, products
        self.capacity = {pair: chance.choice([None, None, 6, 15]) for pair in PAIRS}
        self.lanes = {
            (pair, product): {"cost": chance.randint(1, 9), "minimum": int(chance.random() < 0.05)}
            for pair in PAIRS
            for product in products
        }
        self.nodes = {
            (site, product): {
                "supply": 20 if site in "PQ" else chance.choice([0, 0, 10]),
                "demand": chance.randint(1, 6) if site in "RS" else chance.choice([0, 0, 4]),
                "production_cost": chance.choice([0, 2]),
                "handling_cost": chance.choice([0, 0, 1]),
                "shortage_penalty": chance.choice([None, 25, 25]),
            }
            for site in SITES
            for product in products
        }

        for row in self.nodes.values():
            row["production_cost"] *= bool(row["supply"] or not row["demand"])

    def network(self):
        lanes = [
            {
                "source": pair[0],
                "target": pair[1],
                "capacity": self.capacity[pair],
                "commodity": product,
            }
            | row
            for (pair, product), row in self.lanes.items()
        ]
        nodes = [
            {"node": site, "commodity": product}
            | row
            | ({} if row["supply"] else {"production_cost": 0})
            for (site, product), row in self.nodes.items()
        ]
        skipped = "commodity" if self.products == [None] else None
        return answered(
            [
                {key: [row[key] for row in rows] for key in rows[0] if key != skipped}
                for rows in (lanes, nodes)
            ]
        )

    def edit(self, run):
        chance, amount = self.chance, self.chance.choice([0, 1, 4, 10, 2.5, 3000])
        site, (pair, product) = chance.choice(SITES), chance.choice(list(self.lanes))
        node, lane = ((site, product), (*pair, product)) if product else (site, tuple(pair))
        kind = chance.choice(["supply", "demand", "demand", "cost", "capacity", "lane", "site"])
        if kind in ("supply", "demand"):
            self.nodes[site, product][kind] = amount
            (run.set_supplies if kind == "supply" else run.set_demands)({node: amount})
        elif kind == "cost":
            self.lanes[pair, product]["cost"] = amount
            run.set_costs({lane: amount})
        elif kind == "capacity":
            self.capacity[pair] = chance.choice([np.inf, 2 + amount])
            run.set_capacities({tuple(pair): self.capacity[pair]})
        elif kind == "lane":
            del self.lanes[pair, product]
            run.close_lane(lane)
        else:
            for (ends, _), row in self.lanes.items():
                if site in ends:
                    self.capacity[ends] = row["minimum"] = 0
            for each in self.products:
                self.nodes[site, each] |= {"supply": 0, "demand": 0}
            run.close_site(site)


@pytest.mark.parametrize("seed", range(24))
def test_any_sequence_of_edits_equals_a_cold_solve_of_the_edited_tables(seed):
    tables = Tables(random.Random(seed), ["p", "q"] if seed % 3 == 0 else [None])
    with LiveRun(
        tables.network(), engine="sim", max_ticks=200_000, **(FAULTS if seed % 8 == 1 else {})
    ) as run:
        run.wait()
        for step in range(10):
            tables.edit(run)
            if step % 3 != 1:
                live, cold = run.wait(), sim(tables.network())
                assert live.status == cold.status in ("optimal", "infeasible"), step
                assert live.cost == pytest.approx(cold.cost, rel=1.0001e-4, nan_ok=True), step


def test_restating_an_amount_changes_nothing():
    network = named(
        [("A", "B", 1), ("C", "B", 7), ("C", "A", 9)], {"A": 10, "C": 20}, {"A": 4, "B": 6}
    )
    with LiveRun(network, engine="sim") as run:
        run.set_demands({"A": 4})
        run.set_supplies({"A": 10})
        assert (run.wait().cost, run.network.fingerprint) == (6, network.fingerprint)


def test_an_exact_balance_stays_exact_through_zero(tmp_path):
    (tmp_path / "net.min").write_text("p min 2 1\nn 1 3\nn 2 -3\na 1 2 0 9 1\n")
    with LiveRun("net.min", engine="sim") as run:
        run.set_supplies({"1": 0})
        run.set_supplies({"1": 5})
        assert run.wait().status == "infeasible"


def test_an_edit_is_checked_as_a_cold_start_would_check_it():
    network = named([("A", "B", -1, 2)], {"A": np.inf}, {"B": 1})
    bent = with_convex_cost(network, [0], lambda x: x**2 - x**3 / 9, lambda x: 2 * x - x**2 / 3)
    with LiveRun(bent, engine="sim") as run:
        for capacity, cause in ((np.inf, "needs a capacity"), (9, "not convex")):
            with pytest.raises(InputError, match=cause):
                run.set_capacities({0: capacity})
        assert (run.wait().status, run.network.capacity[0]) == ("optimal", 2)


def test_a_lane_that_was_closed_carries_its_full_range_at_once():
    with LiveRun(
        named([("A", "B", 1, 0), ("A", "B", 5)], {"A": 1e9}, {"B": 1}), engine="sim"
    ) as run:
        first = run.wait()
        run.set_capacities({0: np.inf})
        run.set_demands({"B": 1e8})
        after = run.wait()
    assert after.cost == pytest.approx(1e8, rel=1e-4)
    assert after.ticks - first.ticks < 100
