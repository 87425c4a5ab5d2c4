"""What the dashboard does under the mouse."""

import re
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from builders import sample

import qpfexplore as qx

CASES = sample(lead=[0])
CELL = CASES.isel(y=12, x=30)
PLACE = {"lat": float(CELL["lat"]), "lon": float(CELL["lon"])}
AT_THE_CELL = f"?point={12 * CASES.sizes['x'] + 30}"
SCATTER = "Error against spread"
RINGED = "view => view.model.renderers.find(each => each.data_source.name == 'selected').data_source.data.x.length"


@pytest.fixture(scope="module")
def explore(visit_once, sample_app):
    """The Explore tab at the cell. The tests that share it change none of its choices."""
    visitor = visit_once(sample_app + AT_THE_CELL)
    visitor.figure("MSE by QPF")
    return visitor


def worst_case():
    table = qx.fit_at(CASES, "m4", qpf=3, **PLACE).cases.reset_index()
    return table[table["role"] == "verified"].sort_values("ae").iloc[-1]


def numbers_after(tooltip, *labels):
    return [float(re.search(rf"{re.escape(label)}: (-?[\d.]+)", tooltip)[1]) for label in labels]


def test_a_cell_and_a_case_say_what_they_are(explore):
    visitor, case = explore, worst_case()
    scores = qx.verify(CASES, methods="m4").maps().isel(y=12, x=30).squeeze()
    place = f"Lat, lon: {PLACE['lat']:.2f}, {PLACE['lon']:.2f}"
    tooltip = visitor.tooltip("Interval width", CELL["x"], CELL["y"])
    assert place in tooltip and " mm" in tooltip
    assert numbers_after(tooltip, "width", "Cases") == pytest.approx([float(scores["mean_width"]), 365], abs=1e-3)
    tooltip = visitor.tooltip(SCATTER, case["spread"], case["ae"])
    issued = qx.intervals_at(CASES, "m4", **PLACE).sel(time=case["time"])
    labels = [f"{name} (mm)" for name in ("QPF", "Spread", "Observed", "Lower bound", "Upper bound")]
    expected = [float(issued[name]) for name in ("qpf", "spread", "obs", "lower", "upper")]
    assert f"{case['time']:%Y-%m-%d}" in tooltip
    assert numbers_after(tooltip, *labels) == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
def test_a_click_on_a_case_opens_its_day(visit, sample_app):
    visitor, case = visit(sample_app + AT_THE_CELL), worst_case()
    visitor.figure("MSE by QPF")
    visitor.click_map(SCATTER, case["spread"], case["ae"])
    visitor.text(f"Method 4, start {case['time']:%Y-%m-%d}")
    visitor.text(f"observed {case['obs']:.3g} mm")


def test_cases_selected_in_one_chart_are_ringed_in_the_others(explore):
    visitor, fit = explore, qx.fit_at(CASES, "m4", qpf=3, **PLACE)
    quantiles = visitor.marks("Normal QQ plot", "tip0")
    x, y = np.sort(quantiles["x"]), np.sort(quantiles["y"])
    visitor.drag("Normal QQ plot", (x[-4:-2].mean(), y[-1] + 0.02 * np.ptp(y)), (x[-1] + 0.1, y[-6]))
    for title in (SCATTER, "Residuals ·"):
        assert visitor.until(title, RINGED) == 3
    rings = visitor.figure("Residuals ·").evaluate(RINGED.replace("x.length", "y.reduce((a, b) => a + b)"))
    assert rings == pytest.approx(fit.residuals.nlargest(3).sum(), rel=1e-4)
    visitor.drag(SCATTER, (0, 0), (fit.cases["spread"].median(), fit.cases["ae"].median()))
    visitor.until("Normal QQ plot", f"{RINGED} > 3")


def test_maps_side_by_side_zoom_together(explore):
    visitor = explore
    before = visitor.figure("Interval width").evaluate("view => view.frame.x_range.start")
    visitor.drag("Hit rate", (0, 0), (-1e6, 0))
    visitor.until("Interval width", f"view => Math.abs(view.frame.x_range.start - {before} - 1e6) < 1e5")


@pytest.mark.slow
def test_the_slider_and_the_worst_days_choose_the_day(visit, sample_app):
    visitor = visit(sample_app + "?tab=forecast")
    scores = qx.verify(CASES, methods="m4").scores("time")["interval_score"].squeeze().to_series().nlargest(5)
    days = [f"{day:%Y-%m-%d}" for day in scores.index]
    visitor.press(days[1])
    assert visitor.page.locator(".worst button").all_text_contents() == days
    visitor.text(f"Method 4, start {days[1]}")
    visitor.page.get_by_role("slider").press("ArrowRight")
    visitor.text(f"Method 4, start {scores.index[1] + pd.Timedelta(days=1):%Y-%m-%d}")


@pytest.mark.slow
def test_the_sidebar_holds_what_the_tab_uses_and_counts_the_points_with_data(visit, sample_app):
    visitor = visit(sample_app)
    visitor.text(f"{int(CASES['obs'].notnull().any('time').sum())} points with data")
    against, left_map = (visitor.page.get_by_label(label) for label in ("Compare with", "Left map"))
    assert (against.count(), left_map.count()) == (0, 1)
    visitor.press("Compare")
    against.wait_for()
    assert left_map.count() == 0


@pytest.mark.slow
@pytest.mark.parametrize("size", [(1366, 768), (1920, 1080)])
def test_explore_fits_the_screen_with_its_diagnostics(visit, sample_app, size):
    visitor = visit(sample_app, size)
    visitor.figure("MSE by QPF")
    for title in ("Hit rate", SCATTER, "Autocorrelation", "Partial ACF", "Normal QQ plot"):
        box = visitor.figure(title).evaluate("view => view.el.getBoundingClientRect().toJSON()")
        assert box["right"] <= size[0] and box["bottom"] <= size[1] and box["height"] > size[1] / 4


@pytest.mark.slow
def test_a_figure_downloads_as_svg_png_and_csv(explore):
    visitor = explore
    links = visitor.page.locator(".downloads").locator("visible=true")
    assert links.count() == 8  # two maps and six charts

    def file(figure, kind):
        return visitor.download(links.nth(figure).get_by_role("button", name=kind))

    assert "Hit rate · Method 4 · 12 h · synthetic" in "".join(ElementTree.parse(file(0, "SVG")).getroot().itertext())
    assert matplotlib.image.imread(file(2, "PNG").open("rb")).std() > 0.05
    table, expected = pd.read_csv(file(1, "CSV")), qx.verify(CASES, methods="m4").maps()["mean_width"].values
    np.testing.assert_allclose(table["Interval width (mm)"], expected[np.isfinite(expected)], rtol=1e-5)
    assert table["synthetic"].all()


@pytest.mark.slow
def test_a_link_of_the_first_release_opens_the_same_view(visit, sample_app):
    own = '[["Mine",[0.1,0.5],"in",true,true]]'
    visitor = visit(f"{sample_app}{AT_THE_CELL}&custom={own}&method=Mine&left_map=slope&units=in&lead=36&level=0.9")
    visitor.figure("Slope · Mine")
    mine = qx.Stratification("Mine", edges=[0.1, 0.5], units="in", cumulative=True, log=True)
    scores = qx.verify(sample().sel(lead=[36]), methods=[mine], level=0.9).table().iloc[0]
    visitor.text(f"{scores['mean_width'] / 25.4:.3g} in")
    visitor.text(f"Grid point {PLACE['lat']:.2f}, {PLACE['lon']:.2f}")
    assert visitor.page.locator(".status .warning").count() == 0
