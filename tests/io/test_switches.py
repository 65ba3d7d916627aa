"""Closed lanes and sites, and lanes that run both ways. Each cost is worked by hand."""

from pathlib import Path

import pyarrow as pa
import pytest
from planners import CHAIN, LANES, NODES, files, settled
from support import accepted, sim

from dapd_ray import InputError
from dapd_ray.cli.main import exit_code

STORE = "\nc: store,demand / X,10"
CASES = [
    (30, "", "l: from,to,cost,active / A,X,2,no / B,X,3,yes" + NODES),
    (30, "", "l: from,to,cost,is_enabled / A,X,2,FALSE / B,X,3,TRUE" + NODES),
    (30, "", "l: from,to,cost,allowed / A,X,2,0 / B,X,3,1" + NODES),
    (30, "", "l: from,to,cost,blocked / A,X,2,x / B,X,3," + NODES),
    (30, "", "l: from,to,cost,status / A,X,2,Closed / B,X,3,Open" + NODES),
    (None, "the column 'status'", "l: from,to,cost,status / A,X,2,contract / B,X,3,spot" + NODES),
    (None, "empty cell", "l: from,to,cost,active / A,X,2, / B,X,3,x" + NODES),
    (None, "the column 'status'", "l: from,to,cost,status / A,X,2,closed / B,X,3,planned" + NODES),
    (30, "", "p: plant,supply,status / A,30,closed / B,30,open" + STORE + LANES),
    (None, "the column 'state'", "p: plant,state,supply / A,ON,30 / B,OFF,30" + STORE + LANES),
    (30, "", "p: plant,supply,open / A,30,0 / B,30,1" + STORE + LANES),
    (30, "", "s: supplier,supply / S,50\nw: dc,capacity,active / P,20,n / Q,20,y" + CHAIN),
    (
        20,
        "",
        "p: plant,supply / A,30 / B,30\nc: store,demand,active / X,10,y / Y,5,n"
        + LANES
        + " / A,Y,1",
    ),
    (80, "", "t: ,X,Y,Supply,Active / A,2,5,30,yes / B,4,3,30,yes / C,1,1,9,no / Demand,10,20,,"),
    (30, "", "cost: ,X,Y / A,2,1 / B,3,1\nallowed: ,X,Y / A,0,1 / B,1,1" + NODES + " / Y,,0"),
    (None, "closed?", "forbidden: from,to / A,X" + LANES + NODES),
    (None, "are these lanes closed? I", "allowed: from,to / A,X" + LANES + NODES),
    (None, "are these lanes closed? I", "allowed: from,to / A,X / B,X" + LANES + NODES),
    (
        None,
        "the column 'valid from'",
        "l: from,to,cost,valid from / A,X,2,2025-01 / A,X,3,2026-01" + NODES,
    ),
    (
        50,
        "",
        "c: store,week,demand / X,1,10 / X,2,10\np: plant,supply / A,10 / B,10\n"
        "off: from,to,week,active / A,X,2,no" + LANES,
    ),
    (
        50,
        "",
        "c: store,product,demand / X,ink,10 / X,pens,10\np: plant,product,supply,active / "
        "A,ink,10,no / A,pens,10,yes / B,ink,10,yes / B,pens,10,yes" + LANES,
    ),
    (10, "", "l: from,to,cost,two way / X,A,1,yes / B,X,3,no / B,A,9,no" + NODES),
    (30, "", "l: from,to,cost,one way / X,A,1,yes / X,B,3,no / A,B,9,no" + NODES),
    (20, "", "l: from,to,cost,direction / X,A,1,both / A,X,2,one-way / B,X,3,one-way" + NODES),
    (None, "both ways?", "l: city 1,city 2,distance / X,A,2 / B,X,3 / A,B,9" + NODES),
    (None, "both ways?", "distances: ,X,A,B / X,0,2,3 / A,,0,9 / B,,,0" + NODES),
]


@pytest.mark.parametrize(("cost", "question", "text"), CASES)
def test_a_switch_is_obeyed_or_asked_about(cost, question, text):
    network, asked = settled(files(text))
    assert question in asked and bool(asked) == bool(question)
    assert (network is None) == (cost is None)
    if network:
        assert sim(network, tol=1e-8).cost == pytest.approx(cost)
        exit_code(["check", "net", "--write-mapping", "m.toml"])
        assert accepted("net", mapping="m.toml").fingerprint == network.fingerprint


def test_typed_flags_close_a_lane_whose_numbers_are_then_listed_as_unused():
    lanes = pa.table(
        {"from": ["A", "B"], "to": ["X"] * 2, "cost": [2.5, 3], "active": [False, True]}
    )
    nodes = pa.table({"node": ["A", "B", "X"], "supply": [30, 30, 0], "demand": [0, 0, 10]})
    network = accepted([lanes, nodes])
    assert sim(network).cost == 30
    assert any("2.5" in entry and "closed" in entry for entry in network.provenance.unused)


def test_a_mapping_gives_a_switch_its_words():
    files("l: from,to,cost,phase / A,X,2,later / B,X,3,now" + NODES)
    exit_code(["check", "net", "--write-mapping", "m.toml"])
    written = Path("m.toml").read_text()
    Path("m.toml").write_text(written.replace('phase = "?"', 'phase = "open"'))
    with pytest.raises(InputError, match="line 2: phase 'later' is not known to mean yes or no"):
        accepted("net", mapping="m.toml")
    entry = 'phase = {means = "open", words = {now = true, later = false}}'
    Path("m.toml").write_text(written.replace('phase = "?"', entry))
    assert sim(accepted("net", mapping="m.toml")).cost == 30


def test_a_network_with_no_open_lane_is_refused():
    with pytest.raises(InputError, match="line 2: the lane is closed, and no other lane is open"):
        accepted(files("l: from,to,cost,active / A,X,2,no" + NODES))
