"""What a page shows before all is ready, and what it draws again when a choice changes."""

import re
import threading

import numba
import numpy as np
import panel as pn
import pytest
from builders import PastErrors, station_cases
from hypothesis import given, settings
from hypothesis import strategies as st

import qpfexplore as qx
from qpfexplore.app.dashboard import Dashboard
from qpfexplore.app.shell import url
from qpfexplore.app.shell.pictures import PICTURES
from qpfexplore.app.shell.status import describe_step
from qpfexplore.app.shell.workspace import Workspace
from qpfexplore.app.tabs.downloads import TableView
from qpfexplore.compiled import COMPILING, is_compiling
from qpfexplore.jobs import Step
from qpfexplore.plot.scores import methods_to_draw

CASES = station_cases(days=150, stations=3, leads=(24, 48))
SLOW = ["metagaussian", "csgd", "easyuq", "blend", "spatial", "climatology"]


def page(workspace, **query):
    return Dashboard({"own": ("Cases", lambda: workspace)}, query)


def text_of(view):
    return " ".join(pane.object for pane in view.select(pn.pane.HTML) if pane.visible)


def test_slow_methods_join_the_leaderboard_in_turn_and_the_verdict_waits_for_all(monkeypatch):
    boards, show = [], TableView.show

    def noting(view, table):
        if table.title.startswith("Leaderboard"):
            boards.append((table.title, set(table.numbers.index)))
        show(view, table)

    monkeypatch.setattr(TableView, "show", noting)
    # A fast machine can finish within a tab's wait for its first picture, and then no preview is shown.
    monkeypatch.setattr("qpfexplore.app.tabs.tab.FIRST_PICTURE_SECONDS", 0)
    workspace = Workspace(CASES.sel(lead=[24]), own=[PastErrors()])
    app = page(workspace, tab="compare", left_out=str(SLOW).replace("'", '"'))
    hpc = {"m0", "m1", "m2", "m3", "m4", "hybrid"}
    assert boards == [
        ("Leaderboard at 24 h, so far", hpc),
        ("Leaderboard at 24 h, so far", hpc | {"emos"}),
        ("Leaderboard at 24 h", hpc | {"emos", "PastErrors"}),
    ]
    assert "Still to come" not in text_of(app.switcher.body) and "This is for 95%" in text_of(app.switcher.body)
    boards.clear()
    app.state.units = "in"  # all the scores are kept now
    assert len(boards) == 1


def test_a_part_that_is_not_ready_says_what_it_waits_for():
    is_released, seen = threading.Event(), []

    class Slow(PastErrors):
        def train(self, history):
            is_released.wait(60)
            return super().train(history)

    app = qx.dashboard(CASES.sel(lead=[24]), methods=[PastErrors(), Slow()])

    def look(event):
        if "Training Slow" in event.new:
            seen.append(event.new)
            is_released.set()

    app.status.view.param.watch(look, "object")
    app.state.method = "Slow"
    assert seen and app.status.view.object == ""


def test_the_page_says_when_it_is_compiling():
    seen = []

    def stand_in(_x):
        pass

    @numba.extending.overload(stand_in)
    def _typed(_x):
        seen.append(describe_step(Step("Scoring")))
        return lambda _x: None

    numba.njit(lambda x: stand_in(x))(1)
    assert COMPILING in seen[0] and not is_compiling() and "Scoring" in describe_step(Step("Scoring"))


def test_only_the_parts_that_read_a_choice_are_drawn_again():
    app = qx.dashboard(CASES)
    scores, point = app.switcher.tabs["explore"].sections
    for change, expected in [
        ({"point": (app.state.point + 1) % 3}, [point]),
        ({"left_map": "share_above"}, [scores]),
        ({"threshold": 1.0, "season": "JJA"}, []),
        ({"units": "in"}, [scores, point]),
    ]:
        before = {section: section._shown_picture for section in (scores, point)}
        app.state.param.update(**change)
        assert [section for section in before if section._shown_picture is not before[section]] == expected


CHOICES = {
    "method": ["m1", "m4", "emos"],
    "point": ["0", "2"],
    "lead": ["24", "48"],
    "level": ["0.8", "0.95"],
    "units": ["mm", "in"],
    "amount": ["0", "8"],
    "left_map": ["slope", "hit_rate"],
    "dry_below": ["0", "1"],
}


@pytest.fixture(scope="module")
def two_visitors():
    return page(Workspace(CASES)), page(Workspace(CASES))


@settings(max_examples=12)
@given(query=st.fixed_dictionaries({name: st.sampled_from(values) for name, values in CHOICES.items()}))
def test_a_page_that_followed_many_changes_shows_what_a_new_one_would(two_visitors, query):
    follower, newcomer = two_visitors
    url.restore_from_query(follower.state, query)
    newcomer.state.tab = "contest"
    url.restore_from_query(newcomer.state, query)
    for section in newcomer.switcher.tabs["explore"].sections:
        section._shown_picture = None
    PICTURES.clear()
    newcomer.state.tab = "explore"
    tabs = [each.switcher.tabs["explore"] for each in two_visitors]
    for name in ("_pooled_scores", "_summary"):
        assert getattr(tabs[0], name).object == getattr(tabs[1], name).object
    np.testing.assert_array_equal(*(tab._maps[0].figure.values for tab in tabs))
    assert tabs[0].python._code == tabs[1].python._code


def test_the_python_is_folded_until_asked_for_and_then_stays_open():
    app = qx.dashboard(CASES)
    python = app.switcher.tabs["explore"].python
    assert python.view.object.startswith("<details>")
    python.handle_click("fold")
    app.state.method = "m1"
    assert python.view.object.startswith("<details open>") and re.search(r"fit_at\(cases, &#x27;m1", python.view.object)


def test_a_link_to_a_design_opens_the_designer_and_a_new_link_says_which_view():
    workspace = Workspace(CASES)
    app = page(workspace, tab="strata", design='{"edges":[3.0],"units":"mm"}', tried="4")
    assert app.state.view == "designer" and "tried 4 designs" in text_of(app.switcher.body)
    app.state.strata_view = "maps"
    assert "strata_view=maps" in url.search_string(app.state, app._default_choices, {})


def test_the_page_opens_where_gaps_leave_a_pacf_but_an_old_link_keeps_its_point():
    cases = station_cases(days=300, stations=2).copy(deep=True)
    cases["qpf"][:] = 3
    cases["qpf"][:, :, 1] = 0.1
    cases["qpf"][::2, :, 0] = np.nan  # the wettest station has no two days running
    workspace = Workspace(cases)
    opened, linked = page(workspace), page(workspace, method="m3")
    assert (opened.state.point, linked.state.point) == (1, 0)
    assert "point=1" in url.search_string(opened.state, opened._default_choices, {})
    pacf = opened.switcher.tabs["explore"]._residual_charts[1].figure.layers[1]
    assert np.isfinite(pacf.columns["y1"]).sum() > 10


def test_a_chart_of_many_methods_draws_the_chosen_the_best_and_hpcs_best():
    result = qx.verify(CASES, methods="m0,m1,m2,m3,m4,hybrid,emos,climatology", distribution_scores=False)
    ranked = list(result.leaderboard().index)
    best_of_hpc = next(name for name in ranked if name not in ("emos", "climatology"))
    drawn = methods_to_draw(result, ["climatology"])
    assert set(drawn) == {"climatology", ranked[0], best_of_hpc}
    chart = qx.plot.scores_by.definition(result, "lead", methods=drawn)
    assert len(chart.series) == len(set(chart.layers[-1].columns["color"])) == len(drawn)
    with pytest.raises(qx.InputError, match="no methods 'blend'"):
        qx.plot.scores_by(result, "lead", methods=["blend"])


def test_the_six_scatters_show_the_same_verified_cases():
    strata = qx.strata_at(CASES, point=0, lead=24, qpf=3)
    expected = np.sort(strata.fits["m4"].verified.spread)
    assert expected.size < strata.fits["m1"].verified.spread.size
    for chart in qx.plot.scatters.definition(strata).figures:
        drawn = np.concatenate([layer.columns["x"] for layer in chart.layers if layer.label in ("hit", "miss")])
        np.testing.assert_array_equal(np.sort(drawn), expected)
