"""The Python at the end of each tab runs, and draws what the tab draws."""

import html
import re

import numpy as np
import pytest
from builders import PastErrors, sample, slow, station_cases

import qpfexplore as qx
from qpfexplore.app.bridge.canvas import Canvas
from qpfexplore.app.tabs.python_pane import PythonPane
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.maps import Map

STATIONS = station_cases(days=380, stations=3, members=4, leads=(24, 48), step="12h")
GRID = sample(lead=[0], time=slice(260), y=slice(2, 6), x=slice(37, 42))
VIEWS = [{"tab": tab} for tab in ("explore", "forecast", "distribution")]
VIEWS += [{"tab": "strata", "strata_view": each} for each in ("maps", "fits", "designer", "tree")]
VIEWS += [{"tab": "compare", "question": each} for each in ("ranking", "pair", "heavy", "kinds", "signals")]
FEW = ["m1", "m2", "hybrid", "metagaussian", "csgd", "easyuq", "blend", "raw", "climatology"]
SETTINGS = {
    "grid": (
        GRID,
        {
            "method": "m3",
            "left_map": "slope",
            "predictor": "spread_rh700",
            "training": "split",
            "show_steps": 1,
            "weights": "area",
        },
    ),
    "stations": (
        STATIONS,
        {"units": "in", "lead": 48, "level": 0.9, "cycle": 12, "sites": "apart", "typed_qpf": 4.0, "score": "hit_rate"}
        | {"dry_below": 0.5, "equal_cover": 1, "by": "lead", "qpf_to": 20.0},
    ),
}


def fingerprint(figure):
    if isinstance(figure, Map):
        numbers = np.r_[figure.values, figure.scale.low, figure.scale.high, figure.marked]
    else:
        numbers = np.concatenate([layer.along(axis) for layer in figure.layers for axis in "xy"])
    return figure.title, numbers


def python_of(app):
    tab = app.switcher.tabs[app.state.tab]
    if app.state.view != app.state.tab:
        tab = tab.switcher.tabs[app.state.view]
    return html.unescape(re.search("<pre>(.*)</pre>", tab.python.view.object, re.S)[1])


def record(monkeypatch, kind, method):
    """Note each figure that passes through a method: its argument, or else the object that it is called on."""
    seen = []
    original = getattr(kind, method)

    def recording(self, *arguments):
        figure = arguments[0] if arguments else self
        seen.append(fingerprint(figure))
        return original(self, *arguments)

    monkeypatch.setattr(kind, method, recording)
    return seen


@pytest.fixture(scope="module", params=[*slow("grid"), "stations"])
def dashboard(request):
    """One app serves all the views, which so share its fits. It waits on a tab that draws nothing."""
    (cases, settings), own = SETTINGS[request.param], [PastErrors()]
    app = qx.dashboard(cases, methods=own)
    app.state.tab = "contest"
    app.state.param.update(**settings, left_out=FEW)
    return app, cases, own


@pytest.mark.parametrize("view", VIEWS, ids=lambda view: list(view.values())[-1])
def test_a_recipe_draws_every_figure_of_its_tab(dashboard, view, monkeypatch, capsys):
    app, cases, own = dashboard
    shown = record(monkeypatch, Canvas, "show")
    app.state.param.update(**view)
    assert app.status.view.object == "" and shown
    charts, maps = (record(monkeypatch, kind, "for_users") for kind in (Chart, Map))
    exec(python_of(app), {"your_data": cases, "your_methods": own})
    assert capsys.readouterr().out
    drawn = dict(charts + maps)
    for title, numbers in dict(shown).items():  # a figure may have been shown before the slow methods were in
        np.testing.assert_allclose(drawn[title], numbers, rtol=1e-4, atol=1e-6, err_msg=title)


def test_the_pane_opens_though_new_code_crossed_the_click():
    pane = PythonPane("first = 1")
    pane.show("second = 2")  # sent folded, while the click is still on its way
    assert pane.view.object.startswith("<details>")
    pane.handle_click("fold")
    assert pane.view.object.startswith("<details open>")
