"""What planners mean. Each cost is worked by hand."""

import datetime
import json
import shutil
import zipfile
from pathlib import Path

import openpyxl
import pyarrow as pa
import pytest
from planners import CHAIN, LANES, NODES, WEEKS, files, settled
from pyarrow import parquet
from support import CASES, DATA, QUICK, ROOT, accepted, folder_of, needs_data, optima, sim

from dapd_ray import InputError, read_network
from dapd_ray.cli.main import exit_code
from dapd_ray.io import attributes
from dapd_ray.io.attributes import (
    BOM,
    COMMON,
    LIMITS,
    NOTES,
    PRODUCTION,
    ROUTINGS,
    TAGS,
    as_markdown,
)


@pytest.mark.parametrize(
    ("case", "cost", "question"),
    [
        ("midchain-production-cost", 60, ""),
        ("lane-handling-cost", 50, ""),
        ("zero-supply-merges-names", 270, "--shared-names"),
        ("unfed-warehouse-becomes-supplier", None, "no lane feeds 'DepotB'"),
        ("merged-cells.xlsx", 60, ""),
        ("title-in-corner-cell", 80, ""),
        ("from-to-with-unknown-noun", None, "distance_km"),
        ("node-list-with-xy-taken-for-matrix", 80, ""),
        ("lane-for-every-commodity", 24, ""),
        ("solver-sheet.xlsx", None, "earlier plan"),
        ("multi-period-flat", 45, ""),
        ("multi-period-long", 34, ""),
    ],
)
def test_the_shared_cases(case, cost, question):
    network, asked = settled(CASES / case)
    assert (network and sim(network).cost) == cost
    assert question in asked and bool(asked) == bool(question)


PLAIN = [
    (50, "l: from,to,transport cost,fuel surcharge,toll / A,X,2,1,3 / B,X,3,1,1" + NODES),
    (30, "l: from,to,distance (km),cost per km / A,X,20,0.2 / B,X,30,0.1" + NODES),
    (20, "l: from,to,cost,fixed cost / A,X,2,900 / B,X,3,1" + NODES),
    (
        20,
        "l: Origin ID,Origin City,Dest. ID,Dest. City,cost / A,Ulm,X,Hof,2 / B,Aue,X,Hof,3" + NODES,
    ),
    (26, "l: arc,c_ij,l_ij,u_ij / A -> X,2,0,4 / B -> X,3,0,20\nn: i,b_i / A,30 / B,30 / X,-10"),
    (20, "l: from,to,cost,node,supply,demand / A,X,2,A,30, / B,X,3,B,30, / ,,,X,,10"),
    (20, "s: plant,supply,customer,demand / A,30,X,10 / B,30,," + LANES),
    (
        20,
        "l: warehouse,plant,cost / A,X,2 / B,X,3\nw: warehouse,supply / A,30 / B,30\np: "
        "plant,demand / X,10",
    ),
    (20, "l: customer,supplier,cost / A,X,2 / B,X,3" + NODES),
    (40, "freight: from,to,freight / A,X,2 / B,X,3\ntolls: from,to,toll / A,X,9 / B,X,1" + NODES),
    (26, "cost: ,X / A,2 / B,3\ncapacity: ,X / A,4 / B," + NODES),
    (80, "t: ,X,Y, / A,2,5,30 / B,4,3,30 / ,10,20,"),
    (80, "t: From\\To,X,Y,a_i / A,2,5,30 / B,4,3,30 / b_j,10,20,"),
    (80, "t: ,To,, / From,X,Y,Supply / A,2,5,30 / B,4,3,30 / Demand,10,20,"),
    (
        80,
        "t: ,X,Y,Note / A,2,5,new / B,4,3,\nn: node,supply,demand / A,30, / B,30, / X,,10 / Y,,20",
    ),
    (100, "t: ,X,Y,Supply,Production cost / A,2,5,30,2 / B,4,3,30,0 / Demand,10,20,,"),
    (
        110,
        "s: supplier,supply,purchase price / S,50,5\np: plant,capacity,unit cost / P,20,9 / Q,20,3"
        + CHAIN,
    ),
    (50, "s: supplier,capacity / S,50\nw: depot,handling cost / P,9 / Q,2" + CHAIN),
    (
        90,
        "s: supplier,supply / S,50\np: plant,production cost,handling cost / P,9,1 / Q,4,2" + CHAIN,
    ),
    (
        20,
        "p: plant,supply (t) / A,3 / B,3\nc: store,demand (kg) / X,1000\nl: from,to,cost per "
        "tonne / A,X,20 / B,X,30",
    ),
    (24, "p: plant,annual capacity / A,72 / B,360\nc: store,monthly demand / X,10" + LANES),
    (20, "l: from,to,cost,lead time / A,X,2,3 / B,X,3,1" + NODES),
    (42, "demand: customer,Jan,Feb / X,8,12" + WEEKS),
    (42, "c: customer,demand_w2,demand_w1 / X,12,8" + WEEKS),
    (42, "c: customer,Demand (2026-01-05),Demand (2026-01-12) / X,8,12" + WEEKS),
    (42, "demand: customer,1,2 / X,8,12" + WEEKS),
    (42, "demand: week,X / 1,8 / 2,12" + WEEKS),
    (42, "c: ,Demand, / customer,Jan,Feb / X,8,12" + WEEKS),
    (42, "c: customer,month,demand / X,Dec,8 / X,Jan,12" + WEEKS),
    (42, "c: customer,period,demand / X,spring,8 / X,autumn,12" + WEEKS),
    (42, "c: customer,week,demand / X,2027-W01,12 / X,2026-W53,8" + WEEKS),
    (
        70,
        "c: customer,period,demand / X,,10 / X,2,15\nl: from,to,period,cost / A,X,,2 / A,X,1,4\n"
        "p: plant,supply / A,20",
    ),
    (
        40,
        "demand: customer,Jan,Feb / X,10,10\nl: from,to,cost Jan,cost Feb / A,X,1,3\np: "
        "plant,supply / A,10",
    ),
    (
        14,
        "demand: store,pens,ink / X,3,4\ns: plant,product,supply / A,pens,5 / A,ink,5\nl: "
        "from,to,cost / A,X,2",
    ),
    (
        20,
        "l: supplier_id,demand_point,transport_cost / A,X,2 / B,X,3\ns: "
        "supplier_id,supply_capacity / A,30 / B,30\nd: demand_point,demand_units / X,10",
    ),
    (
        20,
        "l: i,j,cost_cij,lower_bound_lij,upper_bound_uij / A,X,2,0,50 / B,X,3,0,50\nn: "
        "i,supply_bi / A,10 / B,0 / X,-10",
    ),
    (80, "t: ,,10,20 / ,,X,Y / 30,A,2,5 / 30,B,4,3"),
    (
        110,
        "l: supplier,plant,cost / S,P,1 / S,Q,2\nm: plant,customer,cost / P,X,1 / Q,X,1\ns: "
        "supplier,available,unit_purchase_cost / S,50,5\np: "
        "plant,production_capacity,production_cost_per_unit / P,20,9 / Q,20,3\nc: customer,demand "
        "/ X,10",
    ),
    (
        20,
        "p: plant,capacity / A,30 / B,30\nc: store,demand / X,10\ncosts: plant,store,value / "
        "A,X,2 / B,X,3",
    ),
    (
        20000,
        "l: from,to,cost ($/unit) / A,X,2 / B,X,3\np: Plant,Capacity (000 units) / A,30 / B,30\n"
        "m: Market,Demand (units) / X,10000",
    ),
    (
        46,
        "d: store,period,demand,backorder_cost / X,1,12,3 / X,2,8,3\nl: from,to,cost / A,X,2\np: "
        "plant,supply / A,10",
    ),
    (80, "trans_cost: 工場,X,Y / A,2,5 / B,4,3\ndemand: X,Y / 10,20\nsupply: A,B / 30,30"),
]
ASKED = [
    (
        None,
        "the column 'total cost'",
        "l: from,to,freight,handling,total cost / A,X,2,4,6 / B,X,3,2,5" + NODES,
    ),
    (None, "'rate per km'", "l: from,to,km,rate per km,cost / A,X,20,0.1,2 / B,X,30,0.1,3" + NODES),
    (None, "'weight'", "l: u,v,weight,capacity / A,X,2,4 / B,X,3,20" + NODES),
    (
        None,
        "its lanes have a cost in ",
        "distances: ,X / A,70 / B,50\ncosts: ,X / A,2 / B,3" + NODES,
    ),
    (
        None,
        "is 'on hand' the supply",
        "c: customer,week,demand / X,1,8 / X,2,12\ns: store,on hand / X,2\nl: "
        "from,to,cost / A,X,2\np: plant,supply / A,10",
    ),
    (
        None,
        "the column 'operating_cost_per_unit'",
        "s: supplier,supply / S,50\nw: dc,throughput_capacity,operating_cost_per_unit / P,20,9 / "
        "Q,20,2" + CHAIN,
    ),
    (None, "the column 'Total'", "d: store,Week 1,Week 2,Total / X,8,12,20" + WEEKS),
    (None, "'Total'", "t: ,X,Y,Total / A,2,5,30 / B,4,3,30 / Total,10,20,"),
    (None, "which row and column hold", "t: ,X,Y,Vorrat / A,2,5,30 / B,4,3,30 / Bedarf,10,20,"),
    (
        None,
        "no periods",
        "s: supplier,supply / S,50\nw: dc,capacity,holding_cost / P,20,9 / Q,20,2" + CHAIN,
    ),
    (None, "no periods", "s: supplier,supply / S,50\nw: dc,storage_capacity / P,5 / Q,20" + CHAIN),
    (None, "rail cost", "l: from,to,truck cost,rail cost / A,X,2,9 / B,X,3,8" + NODES),
    (
        None,
        "no table gives a supply f",
        "f: supplier,warehouse,cost,capacity,demand / A,X,2,4,10 / B,X,3,30,10 / A,Y,9,4,0",
    ),
    (
        None,
        "'available'",
        "w: warehouse,capacity,available / A,30,1 / B,30,1\nc: store,demand / X,10" + LANES,
    ),
    (
        None,
        "extra_cost",
        "variable_costs: ,X,Y / A,1,1 / B,2,2\nfreight_costs: ,X,Y / A,1,4 / B,2,1\nn: "
        "node,supply,demand / A,30, / B,30, / X,,10 / Y,,20",
    ),
    (None, "on top", "l: from,to,cost,toll / A,X,2,9 / B,X,3,1" + NODES),
    (None, "energy cost", "l: from,to,cost,energy cost / A,X,2,9 / B,X,3,1" + NODES),
    (
        None,
        "could be the cost",
        "l: from,to,freight cost,shipping cost / A,X,2,9 / B,X,3,1" + NODES,
    ),
    (None, "truck limit", "l: from,to,cost,truck limit / A,X,2,4 / B,X,3,20" + NODES),
    (26, "--unlimited=-1", "l: from,to,cost,lower,upper / A,X,2,-1,4 / B,X,3,-1,-1" + NODES),
    (20, "--unlimited=-1", "l: from,to,cost,min / A,X,2,0 / B,X,3,-1" + NODES),
    (
        None,
        "pallets",
        "p: plant,supply (pallets) / A,30 / B,3\nc: store,demand (cases) / X,10" + LANES,
    ),
    (
        None,
        "each day",
        "p: plant,capacity per day / A,1 / B,9\nc: store,demand per week / X,10" + LANES,
    ),
    (
        None,
        "EUR",
        "p: plant,supply,cost (EUR) / A,30,1 / B,30,1\nc: store,demand / X,10\nl: from,to,cost "
        "($) / A,X,2 / B,X,3",
    ),
    (
        None,
        "on what arrives",
        "p: plant,supply / A,30 / B,30\nc: store,demand,Handling fee / X,10,1" + LANES,
    ),
    (
        None,
        "no lane feeds",
        "n: site,type,capacity,demand / S,plant,50, / P,dc,20, / Q,dc,20, / X,shop,,10\nl: "
        "from,to,cost / S,P,1 / P,X,1 / Q,X,1",
    ),
    (
        None,
        "no lane feeds",
        "n: site,capacity,demand / S,50, / Hub 1,20, / Hub 2,20, / X,,10\nl: from,to,cost / S,Hub "
        "1,1 / Hub 1,X,1 / Hub 2,X,1",
    ),
    (
        70,
        "--shared-names",
        "p: plant,capacity / 1,50\nw: warehouse,capacity / 1,50\nc: customer,demand / 1,10\na: "
        "plant,warehouse,cost / 1,1,3\nb: warehouse,customer,cost / 1,1,4",
    ),
    (
        70,
        "--shared-names",
        "p: plant,supply / 1,50\nc: customer,demand / 1,10\na: plant,warehouse,cost / 1,1,3\nb: "
        "warehouse,customer,cost / 1,1,4",
    ),
    (
        20,
        "in days",
        "c: store,week,demand / X,1,0 / X,2,0 / X,3,10\np: plant,supply / A,10\nl: "
        "from,to,cost,lead time (days) / A,X,2,10",
    ),
    (54, "between '2' and '4'", "c: customer,period,demand / X,1,0 / X,2,0 / X,4,21" + WEEKS),
]


@pytest.mark.parametrize(("cost", "text"), PLAIN)
def test_what_is_plain_is_read_without_a_question(cost, text):
    assert sim(accepted(files(text)), tol=1e-8).cost == pytest.approx(cost)


@pytest.mark.parametrize(("cost", "question", "text"), ASKED)
def test_what_is_unclear_is_asked_and_any_suggestion_is_right(cost, question, text):
    network, asked = settled(files(text))
    assert question in asked
    assert (network and sim(network, tol=1e-8).cost) == (cost and pytest.approx(cost))


def test_all_questions_come_at_once_and_the_written_mapping_settles_them(capsys):
    files(
        "l: from,to,cost,toll,max / A,X,2,9,-1 / B,X,3,1,50\nn: node,supply,demand,quota / "
        "A,30,,9 / B,30,,90 / X,,10,"
    )
    assert exit_code(["check", "net", "--write-mapping", "net/dapd.toml"]) == 2
    assert "3 questions are open" in capsys.readouterr().err
    text = Path("net/dapd.toml").read_text()
    assert text.count("# QUESTION:") == 3
    Path("net/dapd.toml").write_text(text.replace('"?"', '"unused"'))
    assert exit_code(["check", "net", "--write-mapping", "net/dapd.toml"]) == 2
    assert "exists already" in capsys.readouterr().err
    assert exit_code(["run", "net", *QUICK, "--out", "out"]) == 0
    summary = json.loads(Path("out/summary.json").read_text())
    assert (
        summary["cost"] == 20 and "l.csv, D2:D3 ('toll'): 9, 1" in summary["network"]["unused"][0]
    )
    Path("net/dapd.toml").unlink()
    assert accepted("net", mapping="out").fingerprint == summary["network"]["fingerprint"]


def test_a_mapping_is_obeyed_where_no_guess_would_do():
    folder_of(a_csv="7,,,\nq,r,s,t\nX,A,2,10\nX,B,3,\n,A,4,\n,B,30,\n")
    Path("m.toml").write_text(
        """
        [[tables]]
        file = "a.csv"
        role = "lanes"
        cells = "A2:D4"
        columns = {q = "target", r = "source", s = {means = "cost", factor = 2}, t = "demand"}
        [[tables]]
        file = "a.csv"
        role = "nodes"
        cells = "B5:C6"
        header_row = 0
        columns = {"(B)" = "node", "(C)" = "supply"}
        """
    )
    network = accepted("net", mapping="m.toml")
    assert sim(network).cost == 52
    assert "a.csv, A1: 7" in network.provenance.unused[0]


def test_fixed_costs_are_said_to_be_left_out_beside_the_cost(capsys):
    files("p: plant,capacity,fixed cost / A,30,500 / B,30,700\nc: store,demand / X,10" + LANES)
    assert exit_code(["run", "net", *QUICK, "--accept-reading", "--out", "out"]) == 0
    told = capsys.readouterr().err.split("optimal:")[1]
    for text in (told, Path("out/summary.json").read_text(), Path("out/report.html").read_text()):
        assert "1,200.00 in all, are not in the cost" in text


@needs_data
@pytest.mark.parametrize(("name", "optimum"), optima("tables").items())
def test_a_public_set_is_solved_after_its_questions(name, optimum):
    exit_code(["check", str(DATA / name), "--write-mapping", "m.toml"])
    text = Path("m.toml").read_text()
    if name.endswith("dantzig"):
        text = text.replace('distance = "?"', 'distance = {means = "cost", factor = 0.09}')
    Path("m.toml").write_text(text.replace('"?"', '"unused"'))
    assert sim(read_network(DATA / name, mapping="m.toml")).cost == pytest.approx(optimum, rel=1e-4)


def book_with(change):
    book = openpyxl.load_workbook(CASES / "formulas-never-calculated.xlsx")
    book["lanes"]["C2"] = 4
    change(book["lanes"])
    book.save("b.xlsx")
    return "b.xlsx"


def test_what_a_workbook_hides():
    with pytest.raises(InputError, match="the formula in C2 has no saved value"):
        accepted(CASES / "formulas-never-calculated.xlsx")
    with pytest.raises(InputError, match="row 3: source '#N/A' is not a name"):
        accepted(book_with(lambda sheet: sheet.cell(3, 1, "#N/A")))
    hidden = accepted(book_with(lambda sheet: setattr(sheet.row_dimensions[3], "hidden", True)))
    assert (
        hidden.lane_count == 2 and "hidden rows are read like the others: 3" in hidden.warnings[0]
    )
    assert sim(accepted(book_with(lambda sheet: sheet.merge_cells("B2:B3")))).cost == 30
    assert list(accepted(book_with(lambda s: s.cell(2, 3, 1.234)), decimal="comma").cost) == [
        1.234,
        3,
    ]


def test_a_formula_that_a_program_saved_as_zero_is_not_zero():
    with (
        zipfile.ZipFile(CASES / "formulas-never-calculated.xlsx") as old,
        zipfile.ZipFile("b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(
                name,
                old.read(name)
                .replace(b"<v></v>", b"<v>0</v>")
                .replace(b"<v />", b"<v>0</v>")
                .replace(b"<v/>", b"<v>0</v>"),
            )
    with pytest.raises(InputError, match="C2"):
        accepted("b.xlsx")


def test_partitioned_parquet_with_a_list_column_and_dates():
    files("p: plant,supply / A,10")
    lanes = pa.table(
        {"source": ["A", "A"], "target": ["X", "Y"], "cost": [1.234, 2], "notes": [[1], []]}
    )
    parquet.write_to_dataset(lanes, "net/lanes", partition_cols=["target"])
    days = [datetime.date(2026, 1, day) for day in (12, 5)]
    parquet.write_table(
        pa.table({"store": ["X", "X"], "date": days, "demand": [4, 6]}), "net/c.parquet"
    )
    result = sim(accepted("net", decimal="comma"))
    assert result.cost == pytest.approx(12.34)
    assert result.flow_table()["period"][0].as_py() == "2026-01-05"


def test_a_trace_may_mark_losses_with_decimals():
    Path("t.csv").write_text("delay,lost\n1,0.0\n2,1.0\n0,0.0\n")
    result = sim(accepted(files(LANES + NODES)), trace="t.csv")
    assert result.cost == 20 and result.messages_dropped


def test_an_experiment_file_must_be_utf8(capsys):
    shutil.copytree(files(LANES + NODES), "Köln")
    Path("e.toml").write_bytes('name = "Köln"\n[network]\npath = "Köln"\n'.encode("cp1252"))
    assert exit_code(["experiment", "e.toml"]) == 2
    assert "e.toml, line 1: this is not UTF-8" in capsys.readouterr().err


def test_the_docs_list_every_attribute():
    manual = (ROOT / "docs" / "inputs.md").read_text(encoding="utf-8")
    assert all(
        as_markdown(table) in manual for table in (attributes.LANES, attributes.NODES, COMMON)
    )
    assert all(f"`{label}`" in manual for label in (*NOTES, *TAGS))
    manual = (ROOT / "docs" / "production.md").read_text(encoding="utf-8")
    assert all(as_markdown(table) in manual for table in (BOM, PRODUCTION, ROUTINGS, LIMITS))
