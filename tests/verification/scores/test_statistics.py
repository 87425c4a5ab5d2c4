"""Statistics and scores as definitions. tests/test_guide.py follows a new score through the whole product."""

import numpy as np
import pytest
from builders import station_cases
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import mean_pinball_loss

import qpfexplore as qx
from qpfexplore.verification.scores import definitions
from qpfexplore.verification.scores.definitions import SCORES
from qpfexplore.verification.scores.rules import penalty_per_mm_outside
from qpfexplore.verification.scores.score import mean_of, skill_against
from qpfexplore.verification.scores.scored_cases import IntervalCases
from qpfexplore.verification.scores.statistic import AS_BAD_AS_SEEN, ForecastKind, Statistic
from qpfexplore.verification.scores.sum_kernels import (
    INTERVAL_KERNEL_STATISTICS,
    QPF_KERNEL_STATISTICS,
    sum_interval_statistics,
    sum_qpf_statistics,
)

POINTS, STARTS, CATEGORIES = 3, 20, 2
CASES = station_cases(days=900, stations=2)
SPLIT = "2022-02-01"  # after two years, so that climatology has seen every season


def made_up_cases(rng, level):
    """Whole millimetres, so that many observations fall exactly on a bound."""
    qpf, spread, obs, lower, width, ae_lower = rng.integers(0, 5, (6, POINTS, STARTS)).astype(float)
    return IntervalCases(
        qpf=qpf,
        spread=spread,
        obs=obs,
        error=qpf - obs,
        absolute_error=np.abs(qpf - obs),
        lower=lower,
        upper=lower + width,
        level=level,
        outside_training=rng.integers(0, 2, qpf.shape, np.int8),
        details={"ae_lower": ae_lower, "ae_upper": ae_lower + 2, "fit_reason": rng.integers(0, 4, qpf.shape)},
    )


@given(seed=st.integers(0, 10**6), level=st.floats(0.5, 0.99), is_weighted=st.booleans())
def test_the_kernels_sum_what_the_definitions_say(seed, level, is_weighted):
    rng = np.random.default_rng(seed)
    cases = made_up_cases(rng, level)
    category = rng.integers(-1, CATEGORIES, (POINTS, STARTS), np.int8)  # -1 marks a case that is not verified
    qpf_by_start = np.zeros((CATEGORIES, STARTS, len(QPF_KERNEL_STATISTICS)))
    interval_by_start = np.zeros((CATEGORIES, STARTS, len(INTERVAL_KERNEL_STATISTICS)))
    weights = rng.uniform(0.1, 2, POINTS) if is_weighted else None

    qpf_by_point = sum_qpf_statistics(category, cases.spread, cases.error, qpf_by_start, weights)
    interval_by_point = sum_interval_statistics(
        category,
        cases.obs,
        cases.absolute_error,
        cases.lower,
        cases.upper,
        cases.outside_training,
        definitions.IS_AE_HIT.values(cases),
        definitions.IS_FALLBACK.values(cases),
        penalty_per_mm_outside(level),
        interval_by_start,
        weights,
    )

    by_point = np.concatenate([qpf_by_point, interval_by_point], axis=-1)
    by_start = np.concatenate([qpf_by_start, interval_by_start], axis=-1)
    for column, statistic in enumerate(QPF_KERNEL_STATISTICS + INTERVAL_KERNEL_STATISTICS):
        values = statistic.values(cases)
        np.testing.assert_allclose(by_point[:, column], values.sum(1, where=category >= 0), err_msg=statistic.name)
        if is_weighted:
            values = values * weights[:, None]
        for number in range(CATEGORIES):
            expected = values.sum(0, where=category == number)
            np.testing.assert_allclose(by_start[number, :, column], expected, err_msg=statistic.name)


def pinball_loss(cases, level):
    error = cases.obs - cases.forecast.quantile([level])[:, 0]
    return np.maximum(level * error, (level - 1) * error)


def test_a_new_score_of_distributions_has_its_parameters_and_its_skill(monkeypatch):
    pinball = Statistic("pinball loss", pinball_loss, ForecastKind.DISTRIBUTION, AS_BAD_AS_SEEN).at(level=0.9)
    monkeypatch.setitem(SCORES, "pinball", mean_of(pinball, label="Pinball loss", units="mm"))
    monkeypatch.setitem(SCORES, "pinball_skill", skill_against("climatology", pinball, label="Pinball"))
    table = qx.verify(CASES, "m4,emos", split=SPLIT).table()

    issued = qx.intervals(CASES, "emos,climatology", quantiles=[0.9], split=SPLIT).sel(time=slice(SPLIT, None))
    obs = CASES["obs"].sel(time=issued["time"]).values.ravel()
    is_observed = np.isfinite(obs)
    losses = {}
    for method in ("emos", "climatology"):
        quantiles = issued["quantiles"].sel(method_id=method).values.ravel()
        losses[method] = mean_pinball_loss(obs[is_observed], quantiles[is_observed], alpha=0.9)
    assert table.loc["emos", "pinball"] == pytest.approx(losses["emos"], rel=1e-4)
    assert table.loc["emos", "pinball_skill"] == pytest.approx(1 - losses["emos"] / losses["climatology"], rel=1e-4)
    assert np.isnan(table.loc["m4", "pinball"])
    with pytest.raises(qx.InputError, match="Method 4 gives only an interval, so it has no pinball loss"):
        qx.difference_map(CASES, "m4", "emos", score="pinball", split=SPLIT)


def test_two_statistics_may_not_share_a_name(monkeypatch):
    another_width = Statistic("width", lambda cases: cases.upper, ForecastKind.INTERVAL, AS_BAD_AS_SEEN)
    monkeypatch.setitem(SCORES, "another", mean_of(another_width, label="Another", units="mm"))
    with pytest.raises(ValueError, match="two different statistics are named 'width'"):
        qx.verify(CASES, "m4", split=SPLIT)


def test_a_score_that_is_no_mean_is_refused_a_paired_map_and_is_not_taken_for_another():
    with pytest.raises(qx.InputError, match="'spread_ae_correlation' is no mean over cases"):
        qx.difference_map(CASES, "m0", "m4", score="spread_ae_correlation", split=SPLIT)
