"""Every tab with every method, on each kind of data, without a browser. No view breaks, and few refuse."""

import itertools

import numpy as np
import panel as pn
import pytest
from bokeh.core.serialization import Serializer
from builders import PastErrors, sample, station_cases, with_own_predictors
from sklearn.linear_model import QuantileRegressor

import qpfexplore as qx
from qpfexplore.app.bridge.canvas import figure_file_bytes
from qpfexplore.app.bridge.html_buttons import _CLICK_HANDLERS
from qpfexplore.app.shell.state import map_menu

STATIONS = station_cases(days=200, stations=4, members=4, leads=(24, 48))
DATA = {
    "grid": sample(lead=[0], time=slice(200), y=slice(2, 9), x=slice(36, 44)),
    "stations": STATIONS,
    "one station": STATIONS.isel(station=[0], lead=[0]).drop_vars(["lat", "lon"]),
    "no positions": STATIONS.drop_vars(["lat", "lon"]),
    "desert": STATIONS.assign({name: STATIONS[name] * 0 for name in STATIONS.data_vars}),
    "a silent station": STATIONS.assign(obs=STATIONS["obs"].where(STATIONS["station"] != "S0")),
    "short": STATIONS.isel(time=slice(20)),
}
VIEWS = [{"tab": tab} for tab in ("explore", "forecast", "distribution")]
VIEWS += [{"tab": "strata", "strata_view": part} for part in ("maps", "fits", "designer", "tree")]
VIEWS += [{"tab": "compare", "question": part} for part in ("pair", "heavy", "kinds", "signals", "ranking")]
REFUSALS = {("desert", "distribution"): "Too few wet training cases to show the meta-Gaussian fit"}
"""By data and tab. Every other view must draw."""


@pytest.mark.slow
@pytest.mark.parametrize("name", DATA)
def test_no_view_breaks(name, caplog):
    app = qx.dashboard(DATA[name])
    state = app.state
    state.param.update(against="m1", units="in", show_steps=1)
    for view, method in itertools.product(VIEWS, ["m3", "hybrid", "blend", list(state.methods)[-2]]):
        state.param.update(**view, method=method)
        tab = view["tab"]
        if (name, tab) in REFUSALS:
            assert app.status.view.object.count("<p") == 1 and REFUSALS[name, tab] in app.status.view.object
        else:
            assert app.status.view.object == "", (view, method)
    state.param.update(tab="explore", point=0)
    for field, method in itertools.product(map_menu().values(), ["m3", "emos"]):
        state.param.update(left_map=field, method=method)
        assert app.status.view.object == "", (field, method)
    assert [record.exc_text for record in caplog.records if record.exc_info] == []


@pytest.mark.slow
def test_every_figure_and_table_that_can_be_downloaded_has_the_credit():
    before = set(_CLICK_HANDLERS)
    app = qx.dashboard(STATIONS.assign_attrs(attribution="A <b>weather</b> service", license="CC-BY-4.0"))
    app.state.param.update(left_out=["metagaussian", "easyuq", "spatial"], against="m1")
    for view, method in itertools.product(VIEWS, ["m4", "metagaussian", "spatial"]):
        app.state.param.update(**view, method=method)
    figures = [
        each.figure for token, each in _CLICK_HANDLERS.items() if token not in before and getattr(each, "figure", None)
    ]
    assert len(figures) > 20 and [each.title for each in figures if not each.credit] == []
    assert b"CC-BY-4.0" in figure_file_bytes(figures[0], "svg") and b"CC-BY-4.0" in figure_file_bytes(figures[0], "csv")
    tables = [each for each in app.__panel__().select(pn.widgets.FileDownload) if each.filename.endswith(".csv")]
    assert tables and all(b"CC-BY-4.0" in each.callback().read() for each in tables)
    assert any("A &lt;b&gt;weather" in pane.object for pane in app.__panel__().select(pn.pane.HTML))


def test_a_store_that_awaits_observations_opens_on_its_newest_forecast():
    app = qx.dashboard(STATIONS.assign(obs=STATIONS["obs"].where(STATIONS["time"] < STATIONS["time"][-1])))
    app.state.tab = "forecast"
    text = " ".join(pane.object for pane in app.__panel__().select(pn.pane.HTML))
    assert app.state.row == 199 and "intervals, and no observation yet" in text and "Newest forecast" in text


def own_methods():
    issued = qx.intervals(STATIONS, methods="emos", quantiles=[0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99])
    regressor = qx.from_sklearn(QuantileRegressor(alpha=0), "linear", levels=[0.025, 0.5, 0.975], max_cases=100)
    return [PastErrors(), regressor, qx.given("bounds", issued[["lower", "upper"]]), qx.given("whole", issued)]


@pytest.mark.slow
def test_own_methods_are_in_every_view(caplog):
    app = qx.dashboard(STATIONS, methods=own_methods())
    app.state.left_out = ["metagaussian", "easyuq", "blend", "climatology"]
    for view, method in itertools.product(VIEWS, ["PastErrors", "linear", "bounds", "whole"]):
        app.state.param.update(**view, method=method)
        assert app.status.view.object == ""
    text = " ".join(pane.object for pane in app.__panel__().select(pn.pane.HTML))
    assert text.count("<td>bounds</td>") == 2 and text.count("<td>linear</td>") == 5
    assert "cannot vouch" in text
    app.state.param.update(method="m4", level=0.8)
    assert any("bounds has no 80% interval" in pane.object for pane in app.__panel__().select(pn.pane.HTML))
    assert [record.exc_text for record in caplog.records if record.exc_info] == []


@pytest.mark.slow
def test_a_tree_on_the_users_own_variables_is_in_every_view_and_their_names_stay_text(caplog):
    cases = with_own_predictors(STATIONS).rename(cape="<b>cape")
    tree = qx.StrataTree("mine", splits=[("", "<b>cape", 1200), ("n", "regime", ["trough"]), ("y", "qpf", 900)])
    app = qx.dashboard(cases, methods=[tree])
    state = app.state
    state.param.update(left_out=["metagaussian", "easyuq", "blend", "spatial"], by="stratum", qpf_from=0.5)
    for view in VIEWS:
        state.param.update(**view, method="mine")
        assert app.status.view.object == "", view
    state.param.update(tab="strata", strata_view="tree")
    for path in ("", "n", "ny", "yy"):  # the last has no cases
        state.set_tree(tree, path)
        assert app.status.view.object == "", path
    text = " ".join(pane.object for pane in app.__panel__().select(pn.pane.HTML))
    assert "&lt;b&gt;cape of 1200 or more" in text and "<b>cape" not in text and "In training: 0 cases" in text
    assert [record.exc_text for record in caplog.records if record.exc_info] == []


def test_a_figure_copied_from_a_template_keeps_none_of_its_numbers():
    apps = [qx.dashboard(STATIONS), qx.dashboard(STATIONS.assign(obs=STATIONS["obs"] + 100))]
    plots = [app.switcher.tabs["explore"]._scatter.view[0].object for app in apps]
    assert not plots[0].references() & plots[1].references()
    errors = [np.min(plot.renderers[2].data_source.data["y"]) for plot in plots]
    assert errors[0] < 10 < 80 < errors[1]


def test_a_figure_first_drawn_in_one_colour_can_later_show_several():
    app = qx.dashboard(STATIONS)
    app.state.method = "emos"
    lines = app.switcher.tabs["explore"]._pit.view[0].object.renderers[-1]
    assert getattr(lines.glyph.line_color, "field", lines.glyph.line_color) == "color"


@pytest.mark.slow
@pytest.mark.parametrize("tab", ["strata", "forecast"])
def test_a_tab_is_sent_in_fewer_messages_than_jupyter_lets_through(tab):
    app = qx.dashboard(sample(lead=[0], time=slice(60)))
    app.state.tab = tab
    assert app.status.view.object == ""
    serializer = Serializer()
    serializer.encode(app.switcher.tabs[tab].view.get_root())
    assert 0 < 2 * len(serializer.buffers) < 3000  # 1,000 a second, for three seconds
