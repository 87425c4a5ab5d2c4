"""Every public figure is an ordinary HoloViews object, in a browser and on paper."""

import functools
import re
from pathlib import Path

import geoviews as gv
import holoviews as hv
import hvplot.pandas  # noqa: F401
import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from builders import sample, slow, station_cases
from polygons import HALVES

import qpfexplore as qx
from qpfexplore.contest.entries import TENTHS
from qpfexplore.plot.drawing.maps import LAND_COLOUR, SEA_COLOUR

plot = qx.plot
CASES = station_cases(days=400, stations=4, members=5, leads=(24, 48))
ONE_LEAD = CASES.sel(lead=[24])
AT = {"station": "S1", "split": "2020-09-01"}
SPLIT = {"split": AT["split"]}
TREE = qx.StrataTree(splits=[("", "qpf", 2)])
ENTRIES = pd.DataFrame(
    {"name": "Ann", "number": [1, 2], "automatic": 0, "lower": 0.0, "upper": 2.0, "obs": [1.0, 4.0], "persistence": 0.0}
).assign(**dict(zip(TENTHS, [5, 3, 2, 0, 0, 0], strict=True)), synthetic=1)
LIVE_ENTRIES = Path(__file__).parents[1] / "stored/v1/live_entries.csv"


@functools.cache
def result(level=0.95):
    return qx.verify(CASES, methods="m0,m4,emos", level=level, **SPLIT)


@functools.cache
def at_thresholds():
    return qx.verify(CASES, "m4,emos,raw", thresholds=[5, 500], regions=HALVES, **SPLIT)


@functools.cache
def fit():
    return qx.fit_at(CASES, "m1", **AT)


FIGURES = {
    **{
        name: lambda name=name: getattr(plot, name)(fit())
        for name in ("scatter", "summary", "residuals", "acf", "pacf", "qq", "residuals_against_fit", "mse_by_category")
    },
    "score_map": lambda: plot.score_map(result(), "crps", method="emos", ring=fit()),
    "tradeoff": lambda: plot.tradeoff(result()),
    "scores_by": lambda: plot.scores_by(result(), "category", "interval_score", units="in"),
    "score_series": lambda: plot.score_series(result(), method="m4"),
    "difference": lambda: plot.difference(result(), "m4", "m0"),
    "interval_kinds": lambda: plot.interval_kinds(result(), "hit_rate", method="m4"),
    "level_curves": lambda: plot.level_curves([result(), result(0.5)]),
    "coefficient_map": lambda: plot.coefficient_map(qx.coefficient_maps(CASES, **SPLIT), "mse", method="m3"),
    "difference_map": lambda: plot.difference_map(qx.difference_map(CASES, "m4", "m0", **SPLIT), lead=48),
    "predictor_map": lambda: plot.predictor_map(qx.screen_predictors(CASES)),
    "intervals_in_time": lambda: plot.intervals_in_time(qx.intervals_at(CASES, "m4", **AT), around="2020-10-01"),
    "intervals_against_qpf": lambda: plot.intervals_against_qpf(qx.intervals_at(CASES, "emos", **AT)),
    "forecast": lambda: plot.forecast(qx.fit(CASES, method="m4").predict(CASES)),
    "forecast_map": lambda: plot.forecast_map(qx.intervals_on(CASES, "emos", thresholds=[5]), "probability"),
    "cdf": lambda: plot.cdf(qx.fit(ONE_LEAD, method="metagaussian").distribution([0, 5])),
    "shares": lambda: plot.shares(qx.distributions_at(CASES, methods="spatial", **AT), units="in"),
    "pit": lambda: plot.pit(qx.calibration(ONE_LEAD, methods="emos,raw", **SPLIT)),
    "reliability": lambda: plot.reliability(qx.calibration(ONE_LEAD, methods="emos", **SPLIT)),
    "metagaussian": lambda: plot.metagaussian(qx.metagaussian_fit(CASES, "metagaussian-site", **AT)),
    "qpf_comparison": lambda: plot.qpf_comparison(qx.compare_qpfs(CASES, "ensemble_mean")),
    "field_errors": lambda: plot.field_errors(qx.field_uncertainty(CASES)),
    "best_map": lambda: plot.best_map(qx.best_method_map(CASES, **SPLIT)),
    "scatters": lambda: plot.scatters(qx.strata_at(CASES, station="S1", window_days=200)),
    "error_bounds": lambda: plot.error_bounds(qx.strata_at(CASES, **AT)),
    "design_edges": lambda: plot.design_edges(
        qx.qpf_histogram(CASES), qx.Stratification("d", edges=[0.1, 1], units="in")
    ),
    "strata_tree": lambda: plot.strata_tree(qx.grow_strata(CASES, **SPLIT)),
    "stratum": lambda: plot.stratum(qx.stratum_cases(ONE_LEAD, TREE, 1, **SPLIT), units="in"),
    "split_edge": lambda: plot.split_edge(qx.stratum_cases(ONE_LEAD, TREE, 1, **SPLIT)),
    "gain_steps": lambda: plot.gain_steps(qx.gain_steps(CASES, TREE, **SPLIT)),
    "differences_by": lambda: plot.differences_by(result().difference("m4", "m0", by="category")),
    "area_mean": lambda: plot.area_mean(qx.scenarios(CASES, "emos", **SPLIT), CASES["obs"], lead=48),
    "scorecard": lambda: plot.scorecard(at_thresholds().scorecard("emos", "raw"), units="in"),
    "region_map": lambda: plot.region_map(at_thresholds(), method="m4", lead=48),
    "reliability_curve": lambda: plot.reliability_curve(at_thresholds(), threshold=5, method="raw"),
    "roc_curves": lambda: plot.roc_curves(at_thresholds(), threshold=500),
    "value_curves": lambda: plot.value_curves(at_thresholds(), threshold=5, highlight=["emos"]),
    "performance_diagram": lambda: plot.performance_diagram(at_thresholds().threshold_scores()),
    "fractions_skill": lambda: plot.fractions_skill(qx.qpf_scores(sample(time=slice(40)), neighbourhoods=[1, 3])),
    "briefing": lambda: plot.briefing([0, 1, 3], 4, 1, synthetic=True),
    "live_habits": lambda: plot.live_habits(pd.read_csv(LIVE_ENTRIES), "Hockey Puck", "rain"),
    "contest_habits": lambda: plot.contest_habits(ENTRIES, "Ann"),
}


def saved_text(figure, path):
    """Save a figure as SVG, and return all the text in it."""
    plot.save(figure, path)
    return " | ".join(re.findall(r"<text[^>]*>([^<]*)", path.read_text()))


QUICK_FIGURES = ["scatter", "score_map", "scores_by", "pit"]
SLOW_FIGURES = sorted(set(plot.__all__) - {"save", *QUICK_FIGURES})


@pytest.mark.parametrize("name", [*QUICK_FIGURES, *slow(*SLOW_FIGURES)])
def test_a_figure_is_plain_holoviews_and_says_on_paper_that_it_is_synthetic(name, tmp_path, caplog, recwarn):
    figure = FIGURES[name]()
    assert type(figure) in (hv.Overlay, hv.Layout)
    assert hv.render(figure, backend="bokeh").references()
    assert "synthetic" in saved_text(figure, tmp_path / "figure.svg")
    assert [record.message for record in caplog.records if record.name.startswith("param")] == []
    assert [str(warning.message) for warning in recwarn if warning.category is UserWarning] == []


def test_a_figure_keeps_its_labels_under_a_users_overlay_and_the_users_options_reach_the_paper(tmp_path):
    own = fit().cases.hvplot.scatter("spread", "ae", color="#123456", label="a $b$ & c")
    drawn = hv.render(plot.scatter(fit()) * own)
    assert (drawn.title.text, drawn.xaxis.axis_label) == ("Error against spread · Method 1 · synthetic", "Spread (mm)")
    page = (plot.scatter(fit()) * own).opts(title="Mine: $x$", ylim=(0, 777)) + fit().residuals.hvplot.hist()
    text = saved_text(page, tmp_path / "page.svg")
    assert all(words in text for words in ("Mine: $x$", "a $b$ &amp; c", "700", "residual"))
    assert "#123456" in (tmp_path / "page.svg").read_text()


def test_a_methods_name_beside_its_dot_stays_text_on_paper(tmp_path):
    own = qx.Stratification(r"$\x$ <b>", edges=[1], units="mm")
    text = saved_text(plot.tradeoff(qx.verify(ONE_LEAD, methods=["m0", own], **SPLIT)), tmp_path / "names.svg")
    assert text.count(r"$\x$ &lt;b&gt;") == 2  # in the legend too


def test_holoviews_own_export_works_and_saving_leaves_the_figure_as_it_was(tmp_path):
    figure = plot.score_map(result(), method="m4")
    first = saved_text(figure, tmp_path / "first.svg")
    assert "90%" in first  # the colour bar
    assert saved_text(figure, tmp_path / "second.svg") == first
    hv.save(figure + plot.scatter(fit()), tmp_path / "own.pdf", backend="matplotlib")
    assert (tmp_path / "own.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
@pytest.mark.version_sensitive
def test_a_projected_map_on_paper_has_north_up_and_a_users_point_where_it_lies(tmp_path):
    cases = sample(lead=[0], time=slice(60))
    maps = qx.verify(cases, methods="m0").maps()
    maps["mean_width"] = maps["mean_width"] * 0 + 1 + 9 * (maps["lat"] > 40)
    seattle = gv.Points([(-122.3, 47.6)]).opts(color="#ff0000", size=14)
    plot.save(plot.score_map(maps, "mean_width") * seattle, tmp_path / "map.png")
    red, green, blue, _ = matplotlib.image.imread(tmp_path / "map.png").transpose(2, 0, 1)
    rows, columns = np.nonzero((red > 0.95) & (green < 0.1))
    assert rows.mean() < 0.3 * len(red) and columns.mean() < 0.25 * red.shape[1]
    dark = np.nonzero(((blue < 0.1) & (red > 0.4) & (red < 0.6))[:, : int(0.8 * red.shape[1])])[0]
    assert np.median(dark) < 0.45 * len(red)


def test_the_drawn_numbers_are_the_results():
    values = plot.score_map(result(), "mean_width", method="m4", lead=48, units="in").Points.Values["value"]
    np.testing.assert_allclose(values * 25.4, result().maps()["mean_width"].sel(method_id="m4", lead=48))
    np.testing.assert_allclose(plot.scatter(fit()).Scatter.Training["y"], fit().cases.query("role == 'training'")["ae"])
    np.testing.assert_allclose(plot.acf(fit()).Segments.ACF["y1"], fit().diagnostics()["acf"])
    rates = result().scores("season")["hit_rate"].sel(method_id="emos")
    np.testing.assert_allclose(plot.scores_by(result(), "season").Scatter.EMOS["y"], 100 * rates)


@pytest.mark.parametrize(
    ("draw", "complaint"),
    [
        (lambda: plot.score_map(result()), "choose method= from m0, m4, emos"),
        (lambda: plot.score_map(result(), "hits", method="m4"), "no score 'hits'"),
        (lambda: plot.score_map(result(), method="m4", lead=6), "no lead 6"),
        (lambda: plot.score_map(qx.verify(ONE_LEAD.drop_vars(["lat", "lon"]), methods="m4")), "a map needs"),
        (lambda: plot.scatter(result()), "what fit_at returns"),
        (lambda: plot.pit(CASES), "what calibration returns"),
        (lambda: plot.save(plot.qq(fit()), "figure.gif"), ".svg, .pdf or .png"),
    ],
)
def test_a_figure_names_what_it_needs(draw, complaint):
    with pytest.raises(qx.InputError, match=complaint):
        draw()


@pytest.mark.slow
def test_the_manuals_ten_lines_save_the_explore_tab(tmp_path, monkeypatch):
    first, *others = re.findall(
        r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/notebooks.md").read_text(), re.S
    )
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(first, names)
    assert len(first.splitlines()) <= 10 and len(names["page"]) == 9
    assert (tmp_path / "explore.pdf").read_bytes().startswith(b"%PDF")
    exec("".join(others), names)
    assert "My own title" in (tmp_path / "scatter.svg").read_text()


def test_under_rolling_a_case_on_the_wrong_side_of_the_drawn_band_has_a_stem_to_its_own_bound():
    rolling = qx.fit_at(CASES, "m1", station="S1", window_days=60)
    layers = {layer.label: layer.columns for layer in plot.scatter.definition(rolling).layers}
    band = next(iter(layers.values()))
    stems = layers["to its own day's bound"]
    missed = layers["miss"]
    inside = missed["y"] < np.interp(missed["x"], band["x"], band["y2"])
    assert inside.any() and set(missed["y"][inside]) <= set(stems["y0"])
    assert ((stems["y1"] < stems["y0"]) == np.isin(stems["y0"], missed["y"])).all()


@pytest.mark.slow
def test_a_grid_map_on_paper_has_pale_land_and_blank_dry_cells(tmp_path):
    cases = sample(lead=[0], time=slice(60))
    plot.save(plot.forecast_map(qx.intervals_on(cases.assign(obs=cases["obs"] * 0), "m0"), "obs"), tmp_path / "dry.png")
    pixels = (255 * matplotlib.image.imread(tmp_path / "dry.png")[..., :3]).round().astype(int)
    assert (pixels[pixels.shape[0] // 2 :, pixels.shape[1] // 3 :][:60, :60] == 255).all(axis=2).mean() > 0.6
    assert all(
        (pixels == list(bytes.fromhex(colour[1:]))).all(axis=2).mean() > 0.03 for colour in (LAND_COLOUR, SEA_COLOUR)
    )


def test_a_figure_says_what_it_rests_on_in_a_browser_and_on_paper(tmp_path):
    autumn = qx.Selection(seasons="SON")
    best = plot.best_map(qx.best_method_map(CASES, lead=48, level=0.9, selection=autumn, **SPLIT))
    page = best + plot.score_map(result(), method="m4", lead=24)
    plot.save(page, tmp_path / "page.svg")
    on_paper = " ".join(re.findall("<text[^>]*>(.*?)</text>", (tmp_path / "page.svg").read_text()))
    first, second = re.split("Panel [12]: ", on_paper)[1:]
    (in_browser,) = [part.text.replace("\n", " ") for part in hv.render(best).below if hasattr(part, "text")]
    for text in (first, in_browser):
        assert "90% intervals" in text and "lead 48 h; starts 2020-09-01 to 2020-11-30; selection: SON" in text
    assert "Method 4: 95% intervals" in second and "lead 24 h; starts 2020-09-01 to 2021-02-03" in second


def test_a_figure_of_several_levels_claims_none_and_shows_what_hpcs_imply():
    chart = plot.level_curves.definition([result(0.5), result()])
    (implied,) = [layer for layer in chart.layers if "implied" in layer.label]
    assert implied.columns["y"].tolist() == [75, 97.5]
    assert "intervals" not in chart.footnote and "leads 24 and 48 h" in chart.footnote


def test_a_lead_with_no_forecast_says_so_and_does_not_pass_for_dry():
    cases = station_cases(days=60, leads=(24, 48))
    model = qx.fit(cases, method="m0")
    cases["qpf"][-1, 1] = np.nan
    panels = qx.plot.forecast.definition(model.predict(cases, newest=True))
    titles = [picture.title for picture in panels.figures]
    assert [title.startswith("No forecast · 48 h") for title in titles] == [False] * 4 + [True] * 4
