"""Random mixes in units from 1e-6 to 1e6, with a limit that barely fits or barely does not.

DAPD_MIXES=1000 draws that many for each test, in place of the few that are quick.
"""

from pathlib import Path

import numpy as np
import pytest
from manual import Tables
from mixes import making_mix
from support import FAULTS, seeds, sim
from test_making_mixes import assert_is_right, read
from units import in_units

from dapd_ray import InputError
from dapd_ray.network.lowering.decisions import decisions_in
from dapd_ray.solver.parts import splitting
from dapd_ray.solver.presolve import Presolve
from dapd_ray.support.settings import Settings
from dapd_ray.support.storage.files import Folder

SECONDS = 20


def hard_mix(seed):
    """The mix, and its network in other units."""
    rng = np.random.default_rng(seed)
    for attempt in range(seed, 10**9, 100_000):
        if Tables(mix := making_mix(60_000 + attempt)).least_cost() is not None:
            break
    if seed % 4:
        _tighten(mix, 1 + rng.uniform(-1e-3, 1e-3))
    network = read(mix)
    factors = 10 ** rng.uniform(-6, 6, max(len(mix.volumes), 1))
    resources = len(network.resources.names) if network.resources else 0
    return mix, in_units(network, factors, 10 ** rng.uniform(-6, 6, resources))


def _tighten(mix, share):
    """All the CO2 is limited to this share of the least that any plan gives off."""
    for row in mix.tables["lanes"]:
        row.setdefault("co2", 1)
    for row in mix.tables["nodes"]:
        if row["node"] == "S":
            row.pop("shortage_penalty", None)
    limits = [row for row in mix.tables["limits"] if row["resource"] != "co2"]
    mix.tables["limits"] = limits
    if least := Tables(mix).least_use("co2"):
        limits.append({"resource": "co2", "total": share * least})
    else:
        limits.append({"resource": "co2", "total": 1000})


def assert_is_true(result, mix):
    """A run may stop at its limit, but never with a false bound."""
    if result.status in ("time_limit", "tick_limit"):
        best = Tables(mix).least_cost()
        assert best is None or result.lower_bound <= best + 1e-7 * abs(best)
        pytest.xfail(f"{result.status} with a gap of {result.gap:.1e}")
    assert_is_right(result, Tables(mix))


def split_in_two(network):
    if decisions_in(network):
        pytest.skip("its tariff has a discount, so it cannot be split")
    presolve = Presolve(network, Settings(), thorough=True)
    if presolve.diagnosis:
        return network
    Path("parts").mkdir()
    names, host = splitting.by_size(presolve.lowering, 2)
    splitting.write_split(presolve, names, host, Folder.at("parts"), None)
    return "parts"


@pytest.mark.parametrize("seed", seeds(16))
def test_a_hard_mix_gets_the_right_verdict(seed):
    mix, network = hard_mix(seed)
    assert_is_true(sim(network, time_limit=SECONDS), mix)


@pytest.mark.parametrize("seed", seeds(6))
def test_a_hard_mix_gets_it_under_faults(seed):
    mix, network = hard_mix(10_000 + seed)
    scope = ["message", "bundle", "border"][seed % 3]
    try:
        result = sim(network, time_limit=SECONDS, fault_scope=scope, seed=seed, **FAULTS)
    except InputError as error:
        assert "joins two regions" in str(error)
        pytest.skip("it falls apart into regions that have no border")
    assert_is_true(result, mix)


@pytest.mark.parametrize("seed", seeds(6))
def test_a_hard_mix_gets_it_in_parts(seed):
    mix, network = hard_mix(20_000 + seed)
    result = sim(split_in_two(network), time_limit=SECONDS, out="plan")
    assert_is_true(result, mix)
    if result.shippable:
        flows = result.flow_table()
        moved = flows["flow"].to_numpy() @ flows["unit_cost"].to_numpy()
        assert network.tariffs or moved == pytest.approx(result.costs.get("transport", 0))
