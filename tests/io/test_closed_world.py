"""However a plan is spelt, and whatever stands beside it: the right cost, or a question."""

import datetime
import gzip
import json
import random
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from planners import files, settled
from pyarrow import parquet
from support import CASES, ROOT, accepted, folder_of, needs_data, sim

from dapd_ray import InputError

READING = sorted([*(CASES / "reading").iterdir(), *(CASES / "headers").iterdir()])


def cost_of(network, **settings):
    result = sim(network, tol=1e-7, **settings)
    assert result.status == "optimal"
    return pytest.approx(result.cost, rel=1e-6)


@pytest.mark.parametrize("case", READING, ids=lambda case: case.name)
def test_the_cases_of_reading(case):
    right = json.loads((case / "right.json").read_text())
    network, asked = settled(case / "in", **right.get("options", {}))
    assert right.get("may_ask") or not asked
    assert network is None or cost_of(network, **right.get("settings", {})) == right["cost"]


def days(step, start=datetime.date(2025, 12, 22)):
    return [start + datetime.timedelta(step * k) for k in range(4)]


MONTHS = [datetime.date(2025 + (k > 1), (10 + k) % 12 + 1, 1) for k in range(4)]
QUARTERS = [(2025, 3), (2025, 4), (2026, 1), (2026, 2)]
OF_DAYS = [
    *("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d-%b-%y", "%b %d, %Y"),
    *("%a %d %b %Y", "%d/%m/%Y 0:00", "%Y-%m-%dT00:00:00+01:00", "%m/%d/%Y 12:00:00 AM"),
]


def spelt(dates, forms):
    return [[f"{date:{form}}" for date in dates] for form in forms]


def serials(dates):
    return [str((date - datetime.date(1899, 12, 30)).days) for date in dates]


# The spellings in one family name the same four periods.
FAMILIES = [
    [*spelt(days(1, datetime.date(2025, 12, 30)), OF_DAYS)],
    [
        *spelt(days(7), [*OF_DAYS, "%G-W%V", "%GW%V", "KW %V %G", "w/c %d %b %Y"]),
        serials(days(7)),
        [str(pd.Period(day, "W")) for day in days(7)],
    ],
    [
        *spelt(MONTHS, [*OF_DAYS, "%Y-%m", "%b-%y", "%B %Y", "%m/%Y", "%Y%m", "%YM%m"]),
        serials(MONTHS),
    ],
    [[form.format(*each) for each in QUARTERS] for form in ("{}Q{}", "{}-Q{}", "Q{1} {0}")],
    [[f"Q{quarter}-{year % 100}" for year, quarter in QUARTERS]],
    [[f"FY{year % 100} Q{quarter}" for year, quarter in QUARTERS]],
    spelt(days(7), ["%G%V", "%G-%V"]),
    spelt(days(7), ["%d %b", "%b %d", "%d/%m"]),
    spelt(days(7), ["W%V", "week %V"]),
    spelt(MONTHS, ["%b", "%B"]),
    [["Stage 9", "Stage 10", "Stage 11", "Stage 12"]],
    [[f"2026-03-01 {hour:02}:00" for hour in (0, 6, 12, 18)]],
]
# Each unit, and how many of it make one of the first.
UNITS = [
    {"t": 1, "kg": 1000, "tonnes": 1, "lb": 1000 / 0.45359237},
    {"MWh": 1, "GWh": 0.001, "GJ": 3.6},
    {"m3": 1, "litres": 1000, "hl": 10},
]


def write_in_any_spelling(seed):
    """The kiln makes too little for the peak, so stock is built up for it: the plan costs 85."""
    rng = random.Random(seed)
    family = rng.choice(FAMILIES)
    one, other = rng.choice(family), rng.choice(family)
    units = list(rng.choice(UNITS).items())
    (wanted, per_wanted), (made, per_made), (priced, per_priced) = rng.choices(units, k=3)
    demand = [
        f'Yard,"{when}",{per_wanted * amount!r}'
        for when, amount in zip(one, (2, 4, 16, 12), strict=True)
    ]
    lanes = [f"Kiln,Yard,,{2 / per_priced!r}", f"Spot,Yard,,{9 / per_priced!r}"]
    lanes.append(f'Kiln,Yard,"{other[1]}",{3.25 / per_priced!r}')
    rng.shuffle(demand)
    return folder_of(
        demand_csv="\n".join([f"site,period,demand ({wanted})", *demand]),
        lanes_csv="\n".join([f"source,target,period,cost (EUR/{priced})", *lanes]),
        sites_csv=f"site,supply ({made}),holding cost (EUR/{priced})\n"
        f"Kiln,{10 * per_made!r},{1 / per_priced!r}\nSpot,{100 * per_made!r},",
    )


@pytest.mark.parametrize("seed", range(150))
def test_every_spelling_order_and_unit_gives_the_same_plan(seed):
    network, asked = settled(write_in_any_spelling(seed))
    if network is None:
        # One table has the day first, and the other the month.
        text = "".join(table.read_text() for table in Path("net").iterdir())
        assert "day first" in asked and "12/01/2025" in text and "01/12/2025" in text
    else:
        assert not asked and cost_of(network) == 85


WEEKS = [f"{day}" for day in days(7)]
PLAIN = {
    "demand_csv": "site,week,demand\n" + "".join(f"Yard,{week},6\n" for week in WEEKS),
    "sites_csv": "site,supply\nKiln,10\nSpot,50\n",
    "lanes_csv": "source,target,cost\nKiln,Yard,2\nSpot,Yard,7\n",
}
LIMIT = pa.table({"source": ["Kiln"], "target": ["Yard"], "capacity": [4]})


def with_column(table, header, kiln, spot):
    def add(folder, rng):
        path = folder / f"{table}.csv"
        cells = [rng.choice(header.split("|")), kiln, spot]
        lines = zip(path.read_text().split(), cells, strict=True)
        path.write_text("".join(f"{line},{cell}\n" for line, cell in lines))

    return add


def with_file(names, content):
    def add(folder, rng):
        path = folder / rng.choice(names.split("|"))
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, pa.Table):
            parquet.write_table(content, path)
        else:
            path.write_bytes(
                gzip.compress(content.encode()) if ".gz" in names else content.encode()
            )

    return add


def with_row(table, rows):
    def add(folder, rng):
        with (folder / f"{table}.csv").open("a") as file:
            file.write(rng.choice(rows.split("|")) + "\n")

    return add


# Each turns the plain cost of 48 into this one, or into none that the tables settle.
ADDITIONS = [
    (78, with_column("lanes", "valid_to|Expiry date|end date|effective until", "2026-01-11", "")),
    (78, with_column("lanes", "valid from|start_date|Effective", "2025-12-29", "2025-01-01")),
    (78, with_column("sites", "available until|valid to", "2026-01-11", "2027-01-01")),
    (None, with_column("lanes", "valid_to|closes on|last sailing", "2026-01-07", "2027-01-01")),
    (None, with_column("lanes", "embargo|certified|approved", "yes", "no")),
    (78, with_column("lanes", "travel time|duration|transit days|lead time", "7 days", "0 days")),
    (78, with_column("lanes", "days on the road|travel_time", 7, 0)),
    (88, with_column("lanes", "quota|contract limit|max per week", 4, "")),
    (72, with_column("lanes", "toll|port fee|customs charge", 1, 0)),
    (88, with_file("limits.csv.gz|more.tsv.gz", "source,target,capacity\nKiln,Yard,4")),
    (88, with_file("limits/2026/01/a.parquet|export/limits.parquet|x/part-0.parquet", LIMIT)),
    (None, with_file("capacities.json|limits/lanes.csv|costs.xml", "{}")),
    (None, with_file("extra.csv", "week,surcharge\n" + "".join(f"{week},1\n" for week in WEEKS))),
    (None, with_row("demand", "Yard,2062-01-19,6|Yard,W04,6|Yard,all,6|Yard,later,6")),
    (48, with_row("demand", "Total,,24|All sites,,24|,,24")),
]


@pytest.mark.parametrize("seed", range(4 * len(ADDITIONS)))
def test_what_is_added_is_used_or_asked_about(seed):
    cost, add = ADDITIONS[seed % len(ADDITIONS)]
    add(folder := Path(folder_of(**PLAIN)), random.Random(seed))
    network, _ = settled(folder)
    assert network is None or cost_of(network) == cost


@pytest.mark.parametrize(
    ("cost", "text"),
    [
        # A name that stands on its group's first row.
        (
            26,
            "l: from,to,cost / A,X,2 / ,Y,5 / B,X,4 / ,Y,3\n"
            "n: site,supply,demand / A,9, / B,9, / X,,4 / Y,,6",
        ),
        # Ids in one table, and names in another.
        (
            8,
            "l: from,to,cost / Ash,Oak,2\nnames: id,name / 17,Ash / 23,Oak\n"
            "n: site id,supply,demand / 17,9, / 23,,4",
        ),
        (8, "l: from,to,cost / A,Total Tiles,2\nn: site,supply,demand / A,9, / Total Tiles,,4"),
        (
            14,
            "l: from,to,cost / A,X,2\np: site,supply / A,9\n"
            "d: site,year,quarter,demand / X,2026,1,3 / X,2025,4,4",
        ),
    ],
)
def test_labels_are_read_against_the_other_tables(cost, text):
    assert cost_of(accepted(files(text))) == cost


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1, 4, name="week"),
        pd.period_range("2025-12", periods=3, freq="M", name="month"),
        pd.date_range("2026-03-28", periods=3, tz="Europe/Paris", name="date"),
    ],
    ids=["range", "periods", "zoned"],
)
def test_typed_columns_keep_their_meaning_in_frames_and_in_parquet(index):
    shop = 12_345_678_901_234
    is_daily = index.name == "date"
    lead = pd.to_timedelta([1, 0], "D") if is_daily else [1, 0]
    frames = {
        "demand": pd.DataFrame({"site": float(shop), "demand": [1, 2, 3]}, index=index),
        "lanes": pd.DataFrame(
            {"source": [1, 2], "target": shop, "cost": [1, 9], "lead_time": lead}
        ),
        "plants": pd.DataFrame({"site": [1, 2], "supply": 9}),
    }
    Path("net").mkdir()
    for name, frame in frames.items():
        frame.to_parquet(f"net/{name}.parquet")
    assert cost_of(accepted(frames)) == 14 and cost_of(accepted("net")) == 14


def test_a_delta_table_is_refused_by_name():
    folder = Path(folder_of(**PLAIN))
    (folder / "limits/_delta_log").mkdir(parents=True)
    parquet.write_table(LIMIT, folder / "limits/old.parquet")
    with pytest.raises(InputError, match="limits: Delta tables are not read"):
        accepted(folder)


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in (("source", "target", "cost", "capacity", "supply", "demand"), *rows):
        book.active.append(row)
    return book


def test_an_error_cell_is_found_without_its_address():
    workbook(("A", "X", 2, "#N/A", 9, 4)).save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("bare.xlsx", "w") as bare:
        for name in plain.namelist():
            bare.writestr(name, re.sub(rb' r="[A-Z]*\d+"', b"", plain.read(name)))
    with pytest.raises(InputError, match="row 2: capacity '#N/A'"):
        accepted("bare.xlsx")


def test_a_stray_cell_at_the_foot_of_a_sheet_is_named():
    book = workbook(("A", "X", 2, 5, 9, 4))
    book.active["C1048576"] = 1
    book.save("far.xlsx")
    with pytest.raises(InputError, match="cell C1048576 stands far below"):
        accepted("far.xlsx")


def test_the_sixtieth_table_on_a_sheet_counts():
    blocks = "".join(f"Depot {k}\nsite,demand\nS{k},1\nT{k},1\n\n" for k in range(60))
    lanes = "".join(f"P,{kind}{k},1\n" for k in range(60) for kind in "ST")
    folder = folder_of(d_csv=blocks, l_csv=f"from,to,cost\n{lanes}", p_csv="site,supply\nP,500")
    assert cost_of(accepted(folder)) == 120


def test_what_is_set_aside_is_named_beside_the_verdict(dapd):
    with_column("lanes", "quota", 4, "")(folder := Path(folder_of(**PLAIN)), random.Random(0))
    options = ["--engine", "sim", "--no-mlflow", "--accept-reading", "--ignore", "quota"]
    _, _, printed = dapd("run", folder, *options, "--out", "out")
    said = "Set aside, and not in the plan: "
    assert f"{said}'quota' in lanes.csv" in printed
    assert all(said in Path("out", name).read_text() for name in ("summary.json", "report.html"))
    assert "'quota'" in accepted(folder, mapping="out").caveats[0]


@needs_data
def test_plain_fixed_costs_raise_no_question():
    network = accepted(ROOT.parent / "shared/data/more/planners/campus", ignore="Distance_km")
    assert cost_of(network) == 945.35 and len(network.caveats) == 3


def test_tables_that_stand_for_more_than_fits_are_refused_with_their_lanes():
    folder = folder_of(
        l_csv="source,target,cost\n" + "".join(f"P,S{k},1\n" for k in range(500)),
        p_csv="site,commodity,supply\n" + "".join(f"P,c{k},1\n" for k in range(500)),
        d_csv="site,period,commodity,demand\n" + "".join(f"S1,{k},c1,1\n" for k in range(365)),
    )
    capped = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (4 << 30,) * 2)\n"
        "from dapd_ray.cli.main import main; main()"
    )
    command = [sys.executable, "-c", capped, "check", str(folder)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "91,250,000 lanes" in done.stderr
