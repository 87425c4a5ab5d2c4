"""Scores at a threshold, against scores, scoringrules, model-diagnostics and scikit-learn. The cases are synthetic."""

import functools

import numpy as np
import pytest
import scores
import scoringrules
import xarray as xr
from builders import station_cases
from hypothesis import given
from hypothesis import strategies as st
from model_diagnostics.scoring import SquaredError, decompose
from sklearn.isotonic import IsotonicRegression
from sklearn.metrics import roc_auc_score, roc_curve

import qpfexplore as qx
from qpfexplore.verification.thresholds import chances
from qpfexplore.verification.thresholds.chances import ChanceTable, RankedCases

CASES = station_cases(days=400, stations=5, members=10, leads=(24, 48))
SPLIT = {"split": "2020-07-01"}
THRESHOLDS = [2, 10]
AT_EACH = pytest.mark.parametrize(("method", "threshold"), [("emos", 2), ("emos", 10), ("raw", 10)])


@functools.cache
def result():
    return qx.verify(CASES, "m4,emos,raw,climatology", thresholds=THRESHOLDS, **SPLIT)


@functools.cache
def issued():
    forecasts = qx.intervals(CASES, "emos,raw,climatology", thresholds=THRESHOLDS, **SPLIT)
    return forecasts.assign(CASES[["qpf", "obs"]]).sel(time=slice(SPLIT["split"], None))


def chances_and_events(method, threshold, **part):
    """Return the verified cases as two flat arrays."""
    cases = issued().sel(method_id=method, threshold=threshold, **part)
    is_verified = cases["obs"].notnull().values
    return cases["probability"].values[is_verified], (cases["obs"].values[is_verified] >= threshold).astype(float)


def score_of(name, method, threshold):
    return result().threshold_scores()[name].sel(method_id=method, threshold=threshold).item()


@AT_EACH
def test_the_brier_score_its_skill_and_its_parts(method, threshold):
    chance, event = chances_and_events(method, threshold)
    brier = scores.probability.brier_score(xr.DataArray(chance), xr.DataArray(event)).item()
    climate, _ = chances_and_events("climatology", threshold)
    assert score_of("brier", method, threshold) == pytest.approx(brier)
    assert score_of("brier_skill", method, threshold) == pytest.approx(1 - brier / np.mean((climate - event) ** 2))
    parts = decompose(event, chance, scoring_function=SquaredError())
    for name in ("miscalibration", "discrimination", "uncertainty"):
        assert score_of(name, method, threshold) == pytest.approx(parts[name][0], abs=1e-6)


@AT_EACH
def test_the_roc_and_its_area(method, threshold):
    chance, event = chances_and_events(method, threshold)
    assert score_of("roc_area", method, threshold) == pytest.approx(roc_auc_score(event, chance), abs=1e-5)
    curves = result().threshold_curves().sel(method_id=method, threshold=threshold)
    ours = set(zip(curves["false_alarm_rate"].values.round(9), curves["detection_rate"].values.round(9), strict=True))
    false_alarms, detections, _ = roc_curve(event, chance, drop_intermediate=False)
    assert len(ours) > 10 and ours <= set(zip(false_alarms.round(9), detections.round(9), strict=True))


def test_the_reliability_curve_is_the_isotonic_regression():
    chance, event = chances_and_events("raw", 10)
    curves = result().threshold_curves().sel(method_id="raw", threshold=10).dropna("chance", subset=["recalibrated"])
    expected = IsotonicRegression().fit(chance, event).predict(np.unique(chance))
    np.testing.assert_allclose(curves["recalibrated"], expected)
    np.testing.assert_allclose(curves["chance"], np.unique(chance), atol=1e-9)
    assert curves["forecast_share"].sum() == pytest.approx(1)


@AT_EACH
def test_the_economic_value(method, threshold):
    chance, event = chances_and_events(method, threshold)
    values = result().threshold_curves()["value"].sel(method_id=method, threshold=threshold)
    for ratio in values["cost_loss"].values:
        protects = xr.DataArray((chance >= ratio - 1e-12).astype(float))
        expected = scores.probability.relative_economic_value(protects, xr.DataArray(event), cost_loss_ratios=[ratio])
        assert values.sel(cost_loss=ratio).item() == pytest.approx(expected.item())


def test_the_raw_ensembles_twcrps_is_exact():
    cases = CASES.sel(time=slice(SPLIT["split"], None))
    by_case = scores.probability.tail_tw_crps_for_ensemble(cases["members"], cases["obs"], "member", 10, tail="upper")
    assert score_of("twcrps", "raw", 10) == pytest.approx(by_case.item())


def test_the_twcrps_of_a_fitted_distribution_is_that_of_many_members():
    qpf = np.array([0, 1, 5, 12, 30])
    obs = np.array([14, 0, 11, 3, 45.0])
    forecast = qx.fit(CASES, "emos").distribution(qpf, spread=0.4 * qpf + 0.1)
    members = forecast.quantile((np.arange(20_000) + 0.5) / 20_000)
    expected = scoringrules.twcrps_ensemble(obs, members, a=10, estimator="qd")
    np.testing.assert_allclose(forecast.crps(obs, above=10), expected, rtol=0.01, atol=1e-4)


def test_the_qpfs_own_scores_in_a_verification_and_on_the_whole_record():
    is_event = {name: (CASES[name] >= 10).where(CASES["obs"].notnull()) for name in ("qpf", "obs")}
    for found, period in [
        (result().threshold_scores().sel(method_id="m4"), slice(SPLIT["split"], None)),
        (qx.qpf_scores(CASES, thresholds=THRESHOLDS), slice(None)),
    ]:
        table = scores.categorical.BinaryContingencyManager(*(each.sel(time=period) for each in is_event.values()))
        expected = {
            "csi": table.critical_success_index(),
            "ets": table.equitable_threat_score(),
            "far": table.false_alarm_ratio(),
            "pod": table.probability_of_detection(),
        }
        for name, value in expected.items():
            low, high = found[f"{name}_ci"].sel(threshold=10).values
            assert low < found[name].sel(threshold=10).item() == pytest.approx(value.item()) and value < high


def test_at_the_measurable_amount_they_are_the_leaderboards_brier_scores():
    verified = qx.verify(CASES, "emos", thresholds=0.254, **SPLIT)
    at_threshold = verified.threshold_scores()
    assert at_threshold["brier"].item() == pytest.approx(verified.table()["brier"].item())
    assert at_threshold["brier_skill"].item() == pytest.approx(verified.table()["brier_skill_climatology"].item())


def test_thresholds_change_no_other_score_and_add_no_column():
    plain = qx.verify(CASES, "m4,emos,raw,climatology", **SPLIT)
    assert result().leaderboard().equals(plain.leaderboard())
    xr.testing.assert_identical(result().maps(), plain.maps())


def test_each_group_ranks_its_own_cases():
    by_group = result().threshold_scores(["lead", "season"]).sel(method_id="emos", threshold=2, lead=48, season="SON")
    chance, event = chances_and_events("emos", 2, lead=48, time=slice("2020-09-01", "2020-11-30"))
    assert by_group["n"] == event.size
    assert by_group["roc_area"].item() == pytest.approx(roc_auc_score(event, chance), abs=1e-5)
    by_amount = result().threshold_scores("category")
    assert "roc_area" not in by_amount
    pooled = (by_amount["brier"] * by_amount["n"]).sum("category") / by_amount["n"].sum("category")
    assert pooled.sel(method_id="emos", threshold=2).item() == pytest.approx(score_of("brier", "emos", 2))


def test_the_coarse_steps_of_large_data_change_the_scores_only_slightly(monkeypatch):
    monkeypatch.setattr(chances, "MOST_CASES_IN_FINE_STEPS", 0)
    coarse = qx.verify(CASES.assign_attrs(title="Coarse"), "emos", thresholds=[10], **SPLIT)
    assert np.unique(coarse._thresholds.tables["emos", 10].chance).size < 620
    found = coarse.threshold_scores()
    assert found["roc_area"].item() == pytest.approx(score_of("roc_area", "emos", 10), abs=5e-4)
    assert found["discrimination"].item() == pytest.approx(score_of("discrimination", "emos", 10), rel=0.01)
    exact = result().threshold_curves()["value"].sel(method_id="emos", threshold=10)
    np.testing.assert_allclose(coarse.threshold_curves()["value"].values.ravel(), exact)


@pytest.mark.parametrize(
    ("step_count", "tolerance"), [(chances.COARSE_STEP_COUNT, 1e-3), (chances.FINE_STEP_COUNT, 1e-5)]
)
def test_tiny_chances_keep_their_order(step_count, tolerance):
    """An overconfident method gives some events a chance of one in ten million, and most non-events far less."""
    rng = np.random.default_rng(0)
    happened = rng.random(5000) < 0.1
    chance = 10 ** np.minimum(rng.normal(-9 + 2 * happened, 1), 0)
    start = np.zeros(chance.size, int)
    tally = chances.tally_chances(start, chance, happened, np.ones(chance.size), 1, step_count)
    ranked = RankedCases(ChanceTable.of_tally(tally, 0, start, step_count))
    assert ranked.roc_area == pytest.approx(roc_auc_score(happened, chance), abs=tolerance)


@pytest.mark.parametrize("score", ["twcrps", "brier_skill", "roc_area", "miscalibration"])
def test_a_paired_difference_is_that_of_the_two_scores(score):
    difference, low, high = result().difference("emos", "climatology", score=score, threshold=10)
    assert difference == pytest.approx(score_of(score, "emos", 10) - score_of(score, "climatology", 10))
    assert low < difference < high
    turned_round = result().difference("climatology", "emos", score=score, threshold=10)
    assert turned_round == pytest.approx((-difference, -high, -low), rel=0.05)


def test_a_real_gain_is_clear_at_each_lead_and_in_value():
    by_lead = result().difference("emos", "climatology", score="twcrps", threshold=2, by="lead")
    assert by_lead["significant"].all() and (by_lead["high"] < 0).all()
    difference, low, _ = result().difference("emos", "climatology", score="value", threshold=2, cost_loss=0.3)
    values = result().threshold_curves()["value"].sel(threshold=2, cost_loss=0.3)
    assert low > 0 and difference == pytest.approx(
        float(values.sel(method_id="emos") - values.sel(method_id="climatology"))
    )


def with_downpours_on(starts):
    """Let 200 mm fall at every station, on only so many verified starts."""
    obs = CASES["obs"].copy()
    obs[300 : 300 + starts] = 200
    return CASES.assign(obs=obs)


@pytest.mark.parametrize(("starts", "has_interval"), [(0, False), (9, False), (10, True)])
def test_an_event_on_too_few_starts_gets_words_in_place_of_an_interval(starts, has_interval, caplog):
    cases = with_downpours_on(starts)
    verified = qx.verify(cases, "emos,raw", thresholds=[150], **SPLIT)
    for found in (verified.threshold_scores(), verified.threshold_curves(), qx.qpf_scores(cases, thresholds=[150])):
        assert found["event_starts"].item() == starts
        bounds = [found[name] for name in ("twcrps_ci", "pod_ci", "value_ci", "consistency_band") if name in found]
        assert all(each.notnull().any() == has_interval for each in bounds)
        assert (f"150 mm was reached on only {starts} starts" in found.attrs.get("too_few_events", "")) != has_interval
    assert any("Too few events" in warning for warning in verified.warnings()) != has_interval
    difference, low, _ = verified.difference("emos", "raw", score="twcrps")
    assert np.isfinite(difference) and np.isfinite(low) == has_interval
    assert ("too few events of 150 mm" in caplog.text) != has_interval


def test_a_method_with_only_an_interval_is_said_to_have_no_chances():
    assert np.isnan(score_of("twcrps", "m4", 10)) and np.isnan(score_of("roc_area", "m4", 10))
    assert any("so Method 4 cannot have" in warning for warning in result().warnings())
    alone = qx.verify(CASES, "m4", thresholds=[10], **SPLIT)
    assert "csi" in alone.threshold_scores() and "brier" not in alone.threshold_scores()
    with pytest.raises(qx.InputError, match="only intervals"):
        alone.threshold_curves()


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: qx.verify(CASES, thresholds=[0]), "amounts above 0"),
        (lambda: qx.verify(CASES, thresholds=[10, np.nan]), "amounts above 0"),
        (lambda: qx.verify(CASES, thresholds="heavy"), "amounts above 0"),
        (lambda: qx.verify(CASES, "m4", **SPLIT).threshold_scores(), "has no thresholds"),
        (lambda: result().difference("emos", "raw", score="twcrps"), "choose threshold= from .*: 2, 10"),
        (lambda: result().difference("emos", "raw", score="brier", threshold=3), "choose threshold="),
        (lambda: result().difference("emos", "raw", threshold=10), "'interval_score' is not known"),
        (lambda: result().difference("emos", "m4", score="brier", threshold=10), "m4 gives only an interval"),
        (lambda: result().difference("emos", "raw", score="value", threshold=10), "cost_loss=0.1"),
        (lambda: result().difference("emos", "raw", score="roc_area", threshold=2, by="category"), "only by lead"),
    ],
)
def test_what_cannot_be_given_is_refused_with_its_cause(ask, cause):
    with pytest.raises(qx.InputError, match=cause):
        ask()


@given(seed=st.integers(0, 10**6), distinct=st.integers(2, 30))
def test_ranks_agree_with_scikit_learn_under_any_weights_and_ties(seed, distinct):
    rng = np.random.default_rng(seed)
    chance = rng.integers(distinct, size=60) / distinct
    happened = np.r_[True, False, rng.random(58) < chance[2:]]
    weight = rng.uniform(0.1, 3, 60)
    cases = RankedCases(ChanceTable(np.zeros(60, int), np.arange(60) // 3, chance, happened, weight))
    assert cases.roc_area == pytest.approx(roc_auc_score(happened, chance, sample_weight=weight))
    assert np.average(cases.placing[~happened], weights=weight[~happened]) == pytest.approx(cases.roc_area)
    expected = IsotonicRegression().fit_transform(chance, happened.astype(float), sample_weight=weight)
    np.testing.assert_allclose(cases.recalibrated, expected, atol=1e-12)
