"""The Compare tab and the HTML report, in a browser."""

import json

import pandas as pd
import pytest
import xarray as xr
from browser_tools import FIGURES, served
from builders import sample, station_cases
from playwright.sync_api import expect
from polygons import AWKWARD_NAME, HALVES

import qpfexplore as qx
from qpfexplore.cli import main
from qpfexplore.sources.store.write import write_dataset

pytestmark = pytest.mark.slow

HPC_ONLY = '?tab=compare&left_out=["metagaussian","emos","csgd","easyuq","blend","spatial","climatology"]'


def downloaded(visitor, name):
    return visitor.download(visitor.page.locator("button.bk-btn", has_text=name).locator("visible=true").first)


def test_an_own_stratification_joins_the_leaderboard_and_the_recipe_reproduces_it(visit, sample_app):
    visitor = visit(sample_app + HPC_ONLY + "&season=JJA")
    visitor.text("In heavy rain")
    visitor.press("Strata")
    visitor.press("Design your own")
    visitor.type("Name of the method", "=1+<i>$$x$$")
    visitor.press("Keep as a method")
    visitor.text("is now in every tab")
    visitor.press("Compare")
    visitor.page.locator(".leaderboard").get_by_text("=1+<i>$$x$$").wait_for()
    recipe = visitor.page.locator(".recipe pre").filter(has_text="leaderboard").filter(has_text="qx.Stratification")
    board, names = pd.read_csv(downloaded(visitor, "CSV"), index_col=0), {}
    exec(recipe.text_content(), names)
    assert board["interval_score"].tolist() == pytest.approx(names["result"].leaderboard()["interval_score"].tolist())
    assert "'=1+<i>$$x$$" in board.index
    assert board["synthetic"].all()
    visit(visitor.page.url).page.locator(".leaderboard").get_by_text("=1+<i>$$x$$").wait_for()


def test_a_drawn_region_filters_the_difference_map(visit, sample_app):
    visitor = visit(sample_app + "?tab=compare&question=pair")
    # The scorecard and the verdict stand above the map, and could move it during the drag.
    visitor.figure("Scorecard")
    visitor.figure("Pooled difference")
    expect(visitor.page.locator(".working, .waiting").locator("visible=true")).to_have_count(0, timeout=90_000)
    visitor.drag("Method 4 − Method 0", (0, 0), (8e5, -7e5))
    visitor.page.get_by_text("This view in Python").click()
    visitor.text("region=(")
    region = [float(edge) for edge in visitor.page.get_by_label("Region (W, S, E, N)").input_value().split(",")]
    assert region == pytest.approx([-96, 32.6, -87.1, 38.9], abs=0.5)
    expected = qx.difference_map(sample().sel(lead=12), "m4", "m0", selection=qx.Selection(region=region))
    visitor.text(f"of {int(expected['p_value'].count())} points")
    maps = xr.load_dataset(downloaded(visitor, "NetCDF"), engine="netcdf4")
    assert float(maps["interval_score"].mean()) == pytest.approx(float(expected["difference"].mean()))


@pytest.mark.parametrize(
    ("question", "title"),
    [("pair", "Pooled"), ("kinds", "95% intervals"), ("signals", "each field")],
)
def test_each_question_draws_and_its_recipe_runs(visit, sample_app, question, title, capsys):
    visitor = visit(f"{sample_app}?tab=compare&question={question}&training=rolling&score=hit_rate")
    visitor.figure(title)
    expect(visitor.page.locator(".waiting").locator("visible=true")).to_have_count(0, timeout=90_000)
    exec(visitor.page.locator(".recipe pre").text_content(), {})
    assert capsys.readouterr().out


def test_heavy_rain_follows_the_threshold_and_says_when_events_are_too_few(visit, sample_app):
    visitor = visit(sample_app + "?tab=compare&question=heavy&method=emos")
    visitor.figure("Reliability, ≥ 6.35 mm · EMOS · synthetic")
    visitor.figure("Fractions skill score")
    visitor.type("Threshold (mm)", "400")
    visitor.figure("ROC, ≥ 400 mm")
    visitor.text("400 mm was reached on only 0 starts")
    expect(visitor.page.locator(".threshold_scores")).not_to_contain_text("[")


def test_heavy_rain_presses_the_button_of_the_method_that_it_features(visit, sample_app):
    visitor = visit(sample_app + "?tab=compare&question=heavy&method=m4")
    pressed = visitor.page.locator(".methods .bk-active").locator("visible=true")
    visitor.figure("Reliability, ≥ 6.35 mm · Spatial")
    expect(pressed).to_have_text(["Spatial"])
    visitor.press("EMOS")
    visitor.figure("Reliability, ≥ 6.35 mm · EMOS")
    expect(pressed).to_have_text(["EMOS"])


def test_regions_are_drawn_and_make_the_scorecards_rows_as_text(visit, tmp_path):
    write_dataset(station_cases(stations=8), tmp_path / "cases.nc")
    (tmp_path / "basins.geojson").write_text(json.dumps(HALVES))
    with served(tmp_path / "cases.nc", "--regions", tmp_path / "basins.geojson") as (address, _):
        visitor = visit(address + "?tab=compare&question=pair")
        scorecard = "Scorecard: Method 4 (A) against Method 0 (B) · synthetic"
        assert visitor.pixel(scorecard, 0, 0)[1] < visitor.pixel("Pooled difference", 0, 0)[1]
        visitor.choose("Groups of", "region")
        visitor.page.get_by_text("This view in Python").click()
        visitor.text("regions = 'basins.geojson'")
        rows = "view => [...view.model.left[0].major_label_overrides.values()]"
        is_by_region = "view.model.title.text.startsWith('Scorecard') && view.model.left[0].axis_label == 'Region'"
        visitor.page.wait_for_function(f"() => ({FIGURES})().some(view => {is_by_region})")
        assert visitor.until(scorecard, rows) == ["East", AWKWARD_NAME, "all cases"]
        borders = "view => view.model.renderers.filter(each => each.glyph.line_width?.value == 1.4).length"
        assert visitor.until("^Interval score (mm)", borders) == 1
        visitor.page.close()


def test_the_report_stands_alone(visit, tmp_path):
    assert main(["verify", "--report", str(tmp_path / "report.html")]) == 0
    visitor = visit((tmp_path / "report.html").as_uri())
    visitor.figure("Hit rate by QPF category · synthetic")
    visitor.figure("Interval width (mm)")
    visitor.figure("Scorecard")
    visitor.text("On this synthetic data")
