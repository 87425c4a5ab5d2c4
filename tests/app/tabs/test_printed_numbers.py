"""The numbers in each tab's sentences and tables, worked out again from the intervals. test_python_pane.py has figures.

No choice is left at its default, so that a tab which forgets the unit, the lead, the level or the point is caught.
"""

import html
import re

import numpy as np
import panel as pn
import pytest
import statsmodels.api as sm
from builders import station_cases
from printed_tables import as_shown
from scores_by_hand import case_scores

import qpfexplore as qx
from qpfexplore.app.shell.url import restore_from_query

CASES = station_cases(days=240, stations=3, leads=(24, 48))
MM_PER_INCH = 25.4
LEAD, LEVEL, SPLIT, STATION, START = 48, 0.8, "2020-05-01", 2, 200
LABELS = {"m1": "Method 1", "m2": "Method 2", "m4": "Method 4"}


@pytest.fixture(scope="module")
def app():
    app = qx.dashboard(CASES)
    app.state.tab = "contest"  # it draws nothing while the choices change
    app.state.param.update(units="in", lead=LEAD, level=LEVEL, training="split", split=SPLIT, point=STATION, row=START)
    app.state.param.update(
        method="m1", against="m4", left_out=[name for name in app.state.methods if name not in LABELS]
    )
    return app


@pytest.fixture(scope="module")
def by_hand():
    """Each verified case, with amounts in inches and shares in per cent."""
    cases = CASES.sel(lead=[LEAD])
    issued = qx.intervals(cases, methods=list(LABELS), level=LEVEL, split=SPLIT)
    lower, upper, qpf, obs = (each / MM_PER_INCH for each in (issued.lower, issued.upper, cases.qpf, cases.obs))
    scores = case_scores(lower, upper, obs, LEVEL)
    is_verified = scores["interval_score"].notnull()
    return scores.assign(lower=lower, upper=upper, qpf=qpf, obs=obs).where(is_verified).squeeze("lead")


def text_of(app, tab, **choices):
    app.state.param.update(tab=tab, **choices)
    assert app.status.view.object == ""
    markup = " ".join(pane.object or "" for pane in app.switcher.tabs[tab].view.select(pn.pane.HTML))
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())


def assert_says(text, sentence, *expected):
    """Each # in the sentence stands for a number, and each [] for a confidence interval that is passed over."""
    pattern = re.escape(sentence).replace(r"\#", r"(-?[\d,]*\.?\d+)").replace(r"\[\]", r"\[[^]]*]")
    found = re.search(pattern, text)
    assert found, f"{sentence!r} is not in {text!r}"
    assert [float(value) for value in expected] == [as_shown(number) for number in found.groups()], found[0]


def test_explore_gives_the_pooled_scores(app, by_hand):
    text, cases = text_of(app, "explore"), by_hand.sel(method_id="m1")
    mean = cases.mean()
    assert_says(text, "Hit rate #% (#% below, #% above)", mean.hit_rate, mean.share_below, mean.share_above)
    assert_says(
        text,
        "Mean width # in Interval score # in on # unseen",
        mean.mean_width,
        mean.interval_score,
        cases.interval_score.count(),
    )


def test_explore_gives_the_regression_and_the_misses_at_the_point(app, by_hand):
    """Method 1 fits all the forecasts of some rain as one stratum."""
    text, point = text_of(app, "explore"), CASES.sel(lead=LEAD).isel(station=STATION).to_dataframe()
    was_observed_by_split = point.index + np.timedelta64(LEAD, "h") < SPLIT
    training = point.loc[was_observed_by_split & (point.qpf > 0), ["qpf", "spread", "obs"]].dropna() / MM_PER_INCH
    line = sm.OLS(abs(training.obs - training.qpf), sm.add_constant(training.spread)).fit()
    assert_says(text, "AE = # + # × spread n = #, MSE = # in²", *line.params, line.nobs, line.mse_resid)

    verified = by_hand.sel(method_id="m1").isel(station=STATION).to_dataframe().query("qpf > 0")
    assert_says(text, "Of # verified forecasts", len(verified))
    counts = verified[["hit_rate", "share_below", "share_above"]].sum() / 100
    assert_says(text, "# were hits; # fell below and # above", *counts)


def test_forecast_gives_the_day_the_case_and_the_worst_days(app, by_hand):
    text, cases = text_of(app, "forecast"), by_hand.sel(method_id="m1")
    day = cases.sel(time=CASES["time"][START])
    below, above = day.share_below.sum() / 100, day.share_above.sum() / 100
    sentence = "# of # observations outside the interval, # below and # above"
    assert_says(text, sentence, below + above, day.obs.count(), below, above)
    case = day.isel(station=STATION)
    assert_says(text, "QPF #, interval # to #, observed # in", case.qpf, case.lower, case.upper, case.obs)
    worst = cases.interval_score.mean("station").to_series().nlargest(5).index.strftime("%Y-%m-%d")
    assert f"Worst days, by interval score: {' '.join(worst)}" in text


def test_the_leaderboard_gives_each_methods_scores(app, by_hand):
    text = text_of(app, "compare", question="ranking")
    for method, label in LABELS.items():
        cases = by_hand.sel(method_id=method)
        mean, heavy = cases.mean(), cases.where(cases.qpf >= 0.25).mean()
        sentence = f"{label} # [] #% [] #% [] #% [] # []"
        assert_says(
            text, sentence, mean.interval_score, mean.hit_rate, mean.share_below, mean.share_above, mean.mean_width
        )
        assert_says(
            text.split("In heavy rain (")[-1],
            f"{label} #% [] #% [] #% []",
            heavy.hit_rate,
            heavy.share_below,
            heavy.share_above,
        )


@pytest.mark.parametrize("score", ["interval_score", "mean_width"])
def test_a_against_b_gives_the_difference_in_that_order(app, by_hand, score):
    text, mean = text_of(app, "compare", question="pair", score=score), by_hand[score].mean(["time", "station"])
    assert_says(text, "A − B (in) 95% # []", mean.sel(method_id="m1") - mean.sel(method_id="m4"))


def test_strata_scores_the_design_against_the_chosen_opponent(app, by_hand):
    text = text_of(app, "strata", strata_view="designer", rival="m4")
    design, method_4 = (by_hand.sel(method_id=name).mean() for name in ("m2", "m4"))  # a design starts as Method 2
    sentence = "Interval score # in Width # in Hit rate #% (#% below, #% above)"
    assert_says(
        text,
        sentence,
        design.interval_score,
        design.mean_width,
        design.hit_rate,
        design.share_below,
        design.share_above,
    )
    assert_says(text, "Method 4 : # [] in", design.interval_score - method_4.interval_score)


def test_distribution_gives_the_case_its_chances_and_the_crps(app):
    text, case = text_of(app, "distribution"), CASES.sel(lead=LEAD).isel(time=START, station=STATION) / MM_PER_INCH
    assert_says(text, "QPF #, spread #, observed # in", case.qpf, case.spread, case.obs)

    cases = CASES.sel(lead=[LEAD])
    edges = MM_PER_INCH * np.array([0.01, 0.1, 0.25, 0.5, 1])
    issued = qx.intervals(cases, methods="emos", split=SPLIT, thresholds=edges)
    at_least = issued["probability"].sel(time=case.time.values, station=case.station.values).squeeze().values
    assert_says(text, "EMOS #% #% #% #% #% #%", *-100 * np.diff([1, *at_least, 0]))
    crps = qx.verify(cases, methods="emos", split=SPLIT).table().loc["emos", "crps"]
    assert_says(text, "EMOS # []", crps / MM_PER_INCH)


@pytest.mark.parametrize(
    ("tab", "choices"),
    [
        ("explore", {}),
        ("strata", {"strata_view": "maps"}),
        *(("compare", {"question": each}) for each in ("ranking", "pair", "kinds")),
    ],
)
def test_each_tab_with_a_finding_says_what_it_rests_on(app, tab, choices):
    expected = "(for HPC's regressions that implies a cover of 90%); lead 48 h; starts 2020-05-01 to 2020-08-27"
    assert expected in text_of(app, tab, **choices)


def test_a_link_sets_dry_below_and_no_fit_is_kept_from_another_setting():
    app = qx.dashboard(CASES)
    for dry_below in (0, 2):
        assert restore_from_query(app.state, {"method": "emos", "dry_below": str(dry_below)}) == []
        row = qx.verify(CASES.sel(lead=[24]), methods="emos", dry_below=dry_below).table().loc["emos"]
        assert_says(
            text_of(app, "explore"), "Mean width # mm Interval score # mm", *row[["mean_width", "interval_score"]]
        )
