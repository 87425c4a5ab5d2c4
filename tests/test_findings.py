"""The figures in docs/findings.md and the README are what the code gives today.

The peers' scores, and those of the slower methods on the grids, are left to the benchmarks that print them.
"""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from innsbruck_study import innsbruck_crps
from printed_tables import as_shown, markdown_table, numbers_in, verify_tables

import qpfexplore as qx
from qpfexplore.cli import main

ROOT = Path(__file__).parents[1]
FINDINGS, README = ((ROOT / name).read_text(encoding="utf-8") for name in ("docs/findings.md", "README.md"))
AT_STATIONS = markdown_table(FINDINGS, "of HPC's six")
HPC = "m0,m1,m2,m3,m4,hybrid"


def shown(cell):
    return [as_shown(number) for number in numbers_in(cell)]


def difference_from_blend(by_start, method):
    """From the scores alone, as benchmarks/skill.py must take it for the peers."""
    own, blend = (by_start.sel(method_id=name).to_dataframe().query("n > 0") for name in (method, "blend"))
    sums = np.column_stack([own["n"] * (own["interval_score"] - blend["interval_score"]), own["n"]])
    return qx.confidence_interval(sums, statistic=lambda means: means[..., 0] / means[..., 1])


@pytest.mark.parametrize("record", [0, 1], ids=["Frankfurt", "East Africa"])
def test_the_table_of_hpcs_methods_is_what_its_commands_print(record, real_data, monkeypatch, capsys):
    monkeypatch.chdir(real_data)
    assert main(shlex.split(re.findall(r"(?m)^qpfexplore (.*)", FINDINGS)[record])) == 0
    printed, column = capsys.readouterr().out, AT_STATIONS.iloc[:, record]
    board, heavy_rain = verify_tables(printed)
    rates = ["hit_rate", "share_below", "share_above"]
    assert numbers_in(column.name) == [board["n"].iloc[0]]
    assert numbers_in(column["Method 4's hit rate (below, above)"]) == board.loc["m4", rates].tolist()
    assert numbers_in(column["the same in heavy rain"]) == heavy_rain.loc["m4", rates].tolist()
    widths = board["mean_width"][["m4", "hybrid"]].tolist()
    assert numbers_in(column["width of Method 4, and of the hybrid (mm)"]) == widths
    verdict = re.search("(?m)^(.*) has the best interval score, ([^;.]*)", printed)
    assert numbers_in(column["best interval score"]) == numbers_in(verdict[0])
    assert ("clearly better" in column["best interval score"]) == ("clearly better" in verdict[2])


@pytest.mark.parametrize(
    ("column", "name", "lead", "split"),
    [
        ("Frankfurt", "frankfurt.csv", 0, "2015-01-01"),
        ("East Africa 24 h", "east_africa/stations.csv.gz", 24, "2011-02-01"),
        ("East Africa 72 h", "east_africa/stations.csv.gz", 72, "2011-02-01"),
    ],
)
def test_the_distributions_at_stations(column, name, lead, split, real_data):
    cells = markdown_table(FINDINGS, "blend's ratio")[column].filter(like="`").rename(lambda row: row.strip("`"))
    result = qx.verify(qx.open_cases(real_data / name).sel(lead=[lead]), methods=list(cells.index), split=split)
    assert len(cells) == 7
    by_start = result.scores("time")
    for method, score in result.table()["interval_score"].items():
        interval = [] if method == "blend" else difference_from_blend(by_start, method)
        assert [score, *interval] == shown(cells[method]), method


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["split", "rolling", "seasonal"])
@pytest.mark.parametrize(("grid", "split"), [("US", "2001-08-01"), ("Africa", "2013-12-01")])
def test_hpcs_methods_on_the_real_grids(grid, split, scheme, real_data):
    cells = markdown_table(FINDINGS, "US, split")[f"{grid}, {scheme}"]
    training = {"split": split} if scheme == "split" else {"training": scheme}
    # A distribution waits for enough starts to train on, and the table has the cases that all methods share.
    cases = qx.open_cases(real_data / f"grids/{grid.lower()}.nc")
    table = qx.verify(cases, methods=f"{HPC},climatology", maps=False, **training).table()
    for method, scores in table.iterrows():
        found = [scores["interval_score"], 100 * scores["share_below"], 100 * scores["share_above"]]
        assert found == shown(cells[f"`{method}`"]), method


def test_the_crps_at_innsbruck():
    cells = markdown_table(FINDINGS, "CRPS at Innsbruck")["here"]
    for method in ("raw", "emos", "blend"):
        assert [innsbruck_crps(method)] == shown(cells[f"`{method}`"]), method


def test_the_readmes_headlines_follow_from_the_findings():
    text = " ".join(README.split())
    scores = markdown_table(FINDINGS, "US grid").map(lambda cell: cell.split(" ")[0])
    gains = 100 * (1 - scores.loc["`spatial`"].astype(float) / scores.loc["`m4`"].astype(float))
    assert [gains.min(), gains.max()] == shown(re.search(r"score is (\d+% to \d+%) below", text)[1])
    heavy_rain = [float(numbers_in(cell)[0]) for cell in AT_STATIONS.loc["the same in heavy rain"]]
    assert heavy_rain == pytest.approx(2 * [float(re.search(r"hold about (\d+)%", text)[1])], abs=1.5)
