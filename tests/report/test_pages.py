"""The report and the comparison, in a browser."""

from pathlib import Path

import pytest
from support import ROOT, named, rows_of, sim

from dapd_ray import read_network

SMALLEST_TEXT = """() => Math.min(...[...document.querySelectorAll("svg text")]
    .map(text => text.getBoundingClientRect().height).filter(height => height))"""


def test_the_flows_are_searched_filtered_sorted_and_totalled(page):
    lanes = [("Reims", "Lyon", 1), ("Lyon", "Orléans", 1), ("Lyon", "Reims to go", 1)]
    sim(named(lanes, {"Reims": 2000}, {"Orléans": 1200, "Reims to go": 30}), out="out")
    page.goto(Path("out/report.html").absolute().as_uri())

    def shown():
        return [
            row.split("\t")[1] for row in page.locator("#lanes tbody tr:visible").all_inner_texts()
        ]

    for query, targets, total in [
        ("orleans", ["Orléans"], "1,200"),
        ("Reims to Lyon", ["Lyon"], "1,230"),
        ("reims to go", ["Reims to go"], "30"),
        ("from lyon", ["Orléans", "Reims to go"], "1,230"),
        ("", ["Lyon", "Orléans", "Reims to go"], "2,460"),
    ]:
        page.fill("#search", query)
        assert (shown(), page.inner_text("#total")) == (targets, total)
    page.get_by_label("From", exact=True).select_option("Lyon")
    for _ in range(2):
        page.click("#lanes th:text-is('Flow')")
    assert shown() == ["Reims to go", "Orléans"]


@pytest.mark.parametrize("width", [390, 1280])
def test_the_report_can_be_read_at_this_width(page, width):
    sim(read_network(ROOT / "experiments/seasons"), watch="Lyon", out="out")
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(Path("out/report.html").absolute().as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(SMALLEST_TEXT) >= 11
    period = rows_of("out/flows.csv")[0]["period"]
    page.get_by_label("Period", exact=True).select_option(period)
    leaving = sum(float(row["flow"]) for row in rows_of("out/flows.csv") if row["period"] == period)
    assert float(page.inner_text("#total").replace(",", "")) == pytest.approx(leaving, abs=0.01)
