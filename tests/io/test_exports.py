"""What ordinary exports of recipes and limits hold. Each cost is worked by hand."""

import pytest
from planners import files
from support import FAULTS, accepted, sim

from dapd_ray import InputError, read_network, write_network

GOODS = (
    "\nnodes: node,commodity,period,supply,demand,production_cost,unit / E,resin,,99,,2,kg / "
    "E,fibre,,99,,5,kg / W,resin,,99,,2, / W,fibre,,99,,5, / E,panel,2027-01-04,,10,, / "
    "W,panel,2027-01-11,,10,,"
)
MAKERS = "\nproduction: node,commodity,cost / E,panel,3 / W,panel,3"
BOM = "bom: commodity,component,quantity"
PIT = "\nnodes: node,supply,demand / Pit,1000, / Dock,,100"
RAIL = "\nlanes: source,target,cost,rail / Pit,Dock,1,0 / Pit,Dock,3,1"
CASES = [
    (130, f"{BOM},site / panel,resin,1,E / panel,fibre,1,W" + MAKERS + GOODS),
    (130, f"{BOM},site / panel,resin,1, / panel,resin,0,W / panel,fibre,1,W" + MAKERS + GOODS),
    (120, f"{BOM},period / panel,resin,1, / panel,resin,2,2027-01-11" + MAKERS + GOODS),
    (
        150,
        f"{BOM},valid_from,valid_to / panel,resin,1,, / panel,fibre,1,2027-01-11," + MAKERS + GOODS,
    ),
    (71, f"{BOM},batch,scrap,unit / panel,resin,2500,10,0.1,g" + MAKERS + GOODS),
    (
        100,
        "production: node,commodity,cost,open,valid_to / E,panel,1,no, / E,panel,3,yes, / "
        "W,panel,1,yes,2027-01-10 / W,panel,7,yes," + GOODS,
    ),
    (
        60 + 4 * (5 + 15),
        "routings: commodity,resource,usage,node / panel,press,1, / panel,press,1,W\n"
        "limits: resource,maximum,excess_cost / press,5,4" + MAKERS + GOODS,
    ),
    (200, "limits: resource,minimum,maximum / rail,50,80" + PIT + RAIL),
    (175, "limits: resource,sense,total,excess_cost / rail,>=,50,1.5" + PIT + RAIL),
    (160, "limits: resource,sense,limit / rail,=,30" + PIT + RAIL),
    (
        250,
        "nodes: node,supply,demand,co2 / Coal,1000,,30 / Gas,1000,,10 / Town,,100,\n"
        "limits: resource,maximum / co2,2000\n"
        "lanes: source,target,cost,co2 / Coal,Town,1,5 / Gas,Town,3,5",
    ),
    (
        260,
        "nodes: node,commodity,supply,demand / P,soap,999, / P,foam,999, / S,soap,,100 / "
        "S,foam,,100\ncommodities: commodity,weight / soap,10 / foam,2\n"
        "lanes: source,target,cost,cost_per_weight / P,S,1,0.05",
    ),
]


@pytest.mark.parametrize(("cost", "text"), CASES)
def test_it_is_planned_whole_written_back_and_split_under_faults(dapd, cost, text):
    network = read_network(files(text))
    write_network(network, "again")
    assert dapd("split", "again", "--parts", 2, "--out", "split")[0] == 0
    for source, settings in ((network, {}), ("again", FAULTS), ("split", {"out": "plan"})):
        result = sim(source, **settings)
        assert (result.status, result.cost) == ("optimal", pytest.approx(cost, rel=2e-4))


def test_a_least_is_reported_with_its_own_sign(dapd):
    files("limits: resource,minimum,maximum / rail,50,80" + PIT + RAIL)
    dapd("split", "net", "--parts", 2, "--out", "split")
    for source in ("net", "split"):
        table = sim(source, out=f"{source}-plan", tol=1e-6).limit_table().sort_by("sense")
        most, least = table.select(["limit", "used", "worth"]).to_pylist()
        assert most == pytest.approx({"limit": 80, "used": 50, "worth": 0}, abs=0.01)
        assert least == pytest.approx({"limit": 50, "used": 50, "worth": 2}, abs=0.01)


def test_rolling_on_keeps_dated_bills_and_what_is_left_of_a_least(dapd):
    files(
        f"{BOM},valid_from,valid_to / panel,resin,1,,2027-01-10 / panel,fibre,1,2027-01-11,\n"
        "production: node,commodity,cost,hand / E,panel,3,1 / W,panel,3,0 / W,panel,4,1\n"
        "limits: resource,sense,total / hand,>=,16" + GOODS
    )
    assert sim("net", out="plan").cost == pytest.approx(136, rel=2e-4)
    assert dapd("roll", "plan", "net", "--out", "next")[0] == 0
    assert sim("next").cost == pytest.approx(86, rel=2e-4)


@pytest.mark.parametrize(
    ("bom", "message"),
    [
        (",site / panel,resin,1,E", "line 3: no bill of materials holds for this at 'W'"),
        (",site / panel,resin,1, / panel,fibre,1,W", "line 3: this site's lines may replace"),
        (",site / panel,resin,1,Q", "line 2: no other table has the site 'Q'"),
        (",valid_to / panel,resin,1,2026-01-01", "no bill of materials holds"),
        (",valid_from / panel,resin,1,2026-01-01 / panel,fibre,1,2027-01-11", "may replace"),
        (",unit / panel,resin,1,litres", "line 2: the quantity is in 'litres'"),
        (",batch / panel,resin,1,10 / panel,fibre,1,", "line 3: the batch must"),
        (",scrap / panel,resin,1,10", "line 2: is the scrap 10 a percentage"),
        (",scrap % / panel,resin,1,0.1", "shares or percentages"),
    ],
)
def test_a_bill_that_could_mean_two_things_is_refused(bom, message):
    with pytest.raises(InputError, match=message):
        accepted(files(BOM + bom + MAKERS + GOODS))
