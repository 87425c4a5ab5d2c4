"""The worked figures are Hamill and Wilks's (1995)."""

import numpy as np
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st

import qpfexplore as qx

BETWEEN_CATEGORIES = [1.5, 2.5, 3.5, 4.5, 5.5]


def test_the_papers_temperature_intervals():
    penalties = qx.interval_penalty([76, 81, 56, 59, 56], [82, 86, 63, 65, 62], [85, 80, 53, 69, 56])
    assert penalties.tolist() == [19, 10, 20, 23, 7]
    assert qx.skill_score(penalties, [73, 21, 109, 65, 53], perfect=1) == pytest.approx(0.766, abs=5e-4)


def test_the_papers_precipitation_probabilities():
    tenths = np.array([[int(digit) for digit in entry] for entry in ("233200", "044200", "721000", "023320", "023320")])
    penalties = 100 * qx.ranked_probability_score(tenths / 10, [3, 1, 2, 3, 5], edges=BETWEEN_CATEGORIES)
    np.testing.assert_allclose(penalties, [33, 140, 50, 33, 93])
    assert qx.skill_score(penalties, [0, 200, 100, 200, 300]) == pytest.approx(0.564, abs=5e-4)


@given(lower=st.floats(-40, 40), width=st.floats(0, 30), obs=st.floats(-60, 60), level=st.floats(0.1, 0.99))
def test_the_interval_score_equals_scoringrules(lower, width, obs, level):
    expected = scoringrules.interval_score(np.array([obs]), np.array([lower]), np.array([lower + width]), 1 - level)
    np.testing.assert_allclose(qx.interval_score(lower, lower + width, obs, level=level), expected.item(), atol=1e-9)


def test_an_observation_on_an_edge_is_above_it_also_below_zero():
    assert qx.ranked_probability_score([0, 1, 0], [-5, 0, -5.1], edges=[-5, 0]).tolist() == [0, 1, 1]
    assert qx.ranked_probability_score([0, 0, 1, 0, 0, 0], np.float32(2.54)) == 0


def test_bad_forecasts_are_refused():
    with pytest.raises(qx.InputError, match="divide tenths"):
        qx.ranked_probability_score([6, 3, 1, 0, 0, 0], 1)
    with pytest.raises(qx.InputError, match="swap"):
        qx.interval_penalty(5, 3, 4)
