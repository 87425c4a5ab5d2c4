"""The correlations of a player's widths with their errors, and the error rates of their intervals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from drawn_terms import clemson, ensemble_history, temperature_history, term_error_rates
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qpfexplore as qx
from qpfexplore.contest.live import habits
from qpfexplore.contest.live.width_skill import BEYOND_SEASON, DIFFERENCE, OWN, SEASON, width_skill

DAYS = pd.bdate_range("2027-01-25", periods=120)
SEASON_WIDTHS = np.geomspace(16, 2, DAYS.size)


def made_up_days(widths, true_scale, season_widths=SEASON_WIDTHS):
    errors = np.abs(np.random.default_rng(0).normal(0, true_scale, DAYS.size))
    return pd.DataFrame(
        {"day": DAYS, "element": "tmax", "width": widths, "season_width": season_widths, "error": errors}
    )


def daily_factors(seed):
    return np.random.default_rng(seed).lognormal(0, 1, DAYS.size)


@pytest.mark.parametrize("kind", ["pearson", "spearman"])
def test_the_correlations_are_scipys_and_the_partial_one_is_a_regressions(kind):
    days = made_up_days((SEASON_WIDTHS * daily_factors(1)).round(), SEASON_WIDTHS * daily_factors(1) ** 0.3)
    table = width_skill(days)
    correlate = getattr(stats, f"{kind}r")
    own, season = [correlate(days[name], days["error"]).statistic for name in ("width", "season_width")]
    series = days.drop(columns=["day", "element"])
    if kind == "spearman":
        series = series.rank()
    angles = 2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25
    predictors = np.column_stack([series["width"], series["season_width"], np.cos(angles), np.sin(angles)])
    fit = sm.OLS(series["error"].to_numpy(), sm.add_constant(predictors)).fit()
    partial = fit.tvalues[1] / np.sqrt(fit.tvalues[1] ** 2 + fit.df_resid)
    assert table[kind].tolist() == pytest.approx([own, season, own - season, partial], abs=1e-4)
    textbook = stats.pearsonr(series["width"], series["error"]).confidence_interval()
    assert table.at[OWN, f"{kind}_low"] < textbook.low and textbook.high < table.at[OWN, f"{kind}_high"]


@pytest.mark.parametrize("season_widths", [SEASON_WIDTHS, np.nan, SEASON_WIDTHS[::-1]], ids=["record", "none", "poor"])
def test_knowing_the_season_alone_correlates_well_and_never_beats_the_season(season_widths):
    table = width_skill(made_up_days(SEASON_WIDTHS.round(), SEASON_WIDTHS, season_widths))
    assert table.at[OWN, "spearman_low"] > 0.1
    assert table.at[BEYOND_SEASON, "spearman_low"] < 0 and "cannot tell" in table.attrs["verdict"]


def test_each_verdict_follows_from_its_intervals():
    insight = width_skill(made_up_days(daily_factors(1), daily_factors(1)))
    assert insight.attrs["verdict"] == "The widths foretold the errors better than the season alone."
    half_insight = width_skill(made_up_days(daily_factors(1), SEASON_WIDTHS * daily_factors(1) ** 0.6))
    assert half_insight.attrs["verdict"].startswith("The widths knew something")
    whims = width_skill(made_up_days(daily_factors(2), SEASON_WIDTHS**2))
    assert whims.attrs["verdict"].startswith("The season alone") and whims.at[DIFFERENCE, "spearman_high"] < 0
    constant = width_skill(made_up_days(6.0, SEASON_WIDTHS))
    assert "never varied" in constant.attrs["verdict"] and constant["pearson"].notna().tolist() == [0, 1, 0, 0]
    assert constant.at[SEASON, "spearman_low"] > 0


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=15, max_size=25))
def test_an_interval_holds_its_estimate_however_tied_the_days_are(pairs):
    days = pd.DataFrame(pairs, columns=["width", "error"], dtype=float)
    table = width_skill(days.assign(day=DAYS[: len(pairs)], element="rain", season_width=np.nan))
    for kind in ("pearson", "spearman"):
        found = table.dropna(subset=kind)
        assert found[kind].between(found[f"{kind}_low"] - 1e-9, found[f"{kind}_high"] + 1e-9).all()


def test_a_shares_interval_is_wider_than_wilsons_and_wider_still_for_a_run_of_misses():
    in_one_run = pd.DataFrame({"lower": 0, "upper": 2, "obs": [-1] * 15 + [1] * 45})
    scattered = in_one_run.assign(obs=[-1, 1, 1, 1] * 15)
    wilson = stats.binomtest(15, 60).proportion_ci(method="wilson")
    run_high, scattered_high = [habits.shares_by_side(days).at["below", "high"] for days in (in_one_run, scattered)]
    assert wilson.high < scattered_high < wilson.high + 0.04 < run_high


@pytest.mark.slow
@pytest.mark.parametrize("has_record", [True, False])
def test_the_intervals_keep_their_error_rates_on_terms_of_real_temperatures_and_rain(has_record):
    rng = np.random.default_rng(0)
    no_insight = term_error_rates(rng, temperature_history(rng, clemson("tmin"), 0), 13, 150, has_record=has_record)
    assert no_insight[["beat the season", "knew more"]].max() <= 0.025
    rain = term_error_rates(rng, ensemble_history(qx.open_innsbruck()), 13, 150, has_record=has_record)
    for rates in (no_insight, rain):
        assert rates.drop(["beat the season", "knew more"]).min() >= 0.93
