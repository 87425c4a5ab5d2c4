"""The figures in docs/findings.md are what benchmarks/findings.py gives today, and the README's are among them.

The rows that need LightGBM, MAPIE or many refits of ``spatial`` are left to that script.
"""

import re
from pathlib import Path

import findings
import pytest
from printed_tables import markdown_table

import qpfexplore as qx

ROOT = Path(__file__).parents[1]
FINDINGS, README = ((ROOT / name).read_text(encoding="utf-8") for name in ("docs/findings.md", "README.md"))
QUICK_RECORDS = ["Frankfurt", "East Africa"]
ALL_RECORDS = [pytest.param(name, marks=() if name in QUICK_RECORDS else pytest.mark.slow) for name in findings.RECORDS]


def table_with_row(label):
    (block,) = [each for each in re.findall(r"(?m)(?:^\|.*\n)+", FINDINGS) if f"| {label} |" in each]
    return markdown_table(block, "Frankfurt")


@pytest.mark.parametrize("record", ALL_RECORDS)
@pytest.mark.parametrize("measure", [findings.method_4, findings.hybrid])
def test_the_tables_of_hpcs_methods(measure, record, real_data):
    column = measure(*findings.open_record(real_data, record))
    assert table_with_row(next(iter(column)))[record].to_dict() == column


@pytest.mark.parametrize("record", QUICK_RECORDS)
def test_the_ranking_at_stations(record, real_data):
    cases, split = findings.open_record(real_data, record)
    methods = [*findings.HPC, *findings.DISTRIBUTIONS]
    result = qx.verify(cases, methods=[*methods, "spatial"], split=split, maps=False)
    shown = table_with_row("`hybrid`")[record]
    assert [shown[f"`{name}`"] for name in methods] == [findings.gain_of_spatial(result, name) for name in methods]


@pytest.mark.parametrize("record", ALL_RECORDS)
@pytest.mark.parametrize("measure", [findings.tree_column, findings.steps_column])
def test_the_tables_of_grown_trees(measure, record, real_data):
    column = measure(real_data, record)
    assert table_with_row(next(iter(column)))[record].to_dict() == column


@pytest.mark.slow
def test_the_seasons_on_the_african_grid(real_data):
    assert findings.as_markdown(findings.seasons(real_data)) in FINDINGS


def test_heavy_rain_in_east_africa(real_data):
    assert findings.as_markdown(findings.heavy_rain(real_data)) in FINDINGS


def test_the_crps_at_innsbruck():
    shown = markdown_table(FINDINGS, "CRPS at Innsbruck")["here"]
    found = findings.innsbruck_crps(ROOT)["here"]
    assert shown[found.index].to_dict() == found.to_dict()


def test_each_of_the_readmes_figures_is_one_of_the_findings_with_its_interval():
    headlines = " ".join(README.partition("On real forecasts")[2].partition("In a clone")[0].split())
    figures = re.findall(r"([\d.]+)% (\[[-\d.]+, [\d.]+])", headlines)
    assert len(figures) >= 6
    assert [each for each in figures if " ".join(each) not in FINDINGS] == []
