"""Each thing that blend adds to a censored regression must earn its place."""

import numpy as np
import pytest
from builders import station_cases

import qpfexplore as qx


def median(model, **case):
    return model.distribution(4, spread=1, **case).quantile(0.5).item()


def test_it_learns_each_points_own_climate():
    cases = station_cases(days=400, stations=8, gaps=0)
    cases["obs"][..., :4] *= 3
    model = qx.fit(cases, method="blend")
    assert median(model, point=0) > 1.25 * median(model, point=7)


def test_it_does_not_take_a_points_luck_for_its_climate():
    """With a few cases a point and no true differences, a case that saw its own answer would make them seem to pay."""
    model = qx.fit(station_cases(days=4, stations=1500, gaps=0), method="blend")
    medians = [median(model, point=point) for point in range(60)]
    assert np.std(medians) < 0.04 * np.mean(medians)


@pytest.mark.parametrize(("days", "knows_the_season"), [(800, True), (600, False)])
def test_it_learns_the_season_from_two_years(days, knows_the_season):
    cases = station_cases(days=days, stations=4, gaps=0)
    cases["obs"] = cases["obs"] * (2 - 1.5 * np.cos(2 * np.pi * cases["time"].dt.dayofyear / 365))
    model = qx.fit(cases, method="blend")
    ratio = median(model, time="2023-07-01") / median(model, time="2023-01-01")
    assert ratio > 2 if knows_the_season else ratio == 1


def test_a_forecast_beyond_all_training_still_means_more_rain():
    model = qx.fit(station_cases(days=400, stations=4), method="blend")
    bounds = model.distribution([100, 300], spread=20).quantile([0.025, 0.975])
    assert (bounds[1] > 1.5 * bounds[0]).all()
