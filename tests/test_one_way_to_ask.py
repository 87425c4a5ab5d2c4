"""Methods go by position, whatever scores takes a selection, and every map takes a lead. The cases are synthetic."""

import dataclasses
import inspect
import json

import numpy as np
import pytest
import xarray as xr
from builders import station_cases

import qpfexplore as qx
from qpfexplore.cli import main

CASES = station_cases(days=560, stations=5, leads=(24, 48), step="12h")
SPLIT = "2020-05-01"
SUMMER_NOONS = qx.Selection(seasons="JJA", cycles=12)
LON_OF_S0 = CASES["lon"][0].item()
AROUND_S0 = qx.Selection(region=(LON_OF_S0 - 0.01, 0, LON_OF_S0 + 0.01, 90))
POINT = {"station": "S1", "lead": 24, "split": SPLIT}


def is_summer_noon(times):
    return (times.dt.season == "JJA") & (times.dt.hour == 12)


def parameters_of(function):
    return inspect.signature(function).parameters


def test_methods_go_by_position_or_by_their_released_keyword():
    by_position = qx.verify(CASES, "m0,m4", split=SPLIT).scores()
    xr.testing.assert_identical(by_position, qx.verify(CASES, methods="m0,m4", split=SPLIT).scores())
    xr.testing.assert_identical(qx.intervals(CASES, "m1", split=SPLIT), qx.intervals(CASES, methods="m1", split=SPLIT))
    xr.testing.assert_equal(qx.fit(CASES, "m1").predict(CASES), qx.fit(CASES, method="m1").predict(CASES))


def test_no_public_function_takes_its_methods_only_by_keyword():
    functions = [getattr(qx, name) for name in qx.__all__ if name != "dashboard"]
    for function in filter(inspect.isfunction, functions):
        parameters = parameters_of(function)
        if "cases" in parameters:
            for name in parameters.keys() & {"method", "methods"}:
                assert parameters[name].kind is inspect.Parameter.POSITIONAL_OR_KEYWORD, function


def test_fit_at_verifies_the_selected_cases_and_keeps_its_fit():
    whole = qx.fit_at(CASES, "m4", **POINT)
    selected = qx.fit_at(CASES, "m4", selection=SUMMER_NOONS, **POINT)
    verified = whole.cases.query("role == 'verified'")
    expected = verified[verified.index.month.isin([6, 7, 8]) & (verified.index.hour == 12)]
    assert 0 < len(expected) < len(verified)
    assert selected.cases.query("role == 'verified'").equals(expected)
    assert (selected.slope, selected.n) == (whole.slope, whole.n)
    assert selected.attrs["selection"] == "JJA 12Z"


def test_strata_at_counts_the_selected_cases():
    whole = qx.strata_at(CASES, "m1,m4", **POINT).issued
    selected = qx.strata_at(CASES, "m1,m4", selection=SUMMER_NOONS, **POINT)
    expected = whole.sel(time=is_summer_noon(whole["time"]))
    xr.testing.assert_equal(selected.issued, expected)
    assert selected.table().loc["m4", "verified"].sum() == expected["time"].size
    assert np.isin(selected.fits["m4"].verified.times, expected["time"]).all()


def test_calibration_counts_the_selected_cases():
    calibration = qx.calibration(CASES, "emos", selection=SUMMER_NOONS, split=SPLIT)
    assert calibration["n"].item() == CASES["obs"].sel(time=is_summer_noon(CASES["time"])).count()


@pytest.mark.parametrize(("function", "method"), [(qx.fit_at, "m4"), (qx.strata_at, "m4"), (qx.calibration, "emos")])
@pytest.mark.parametrize("selection", [qx.Selection(seasons="DJF"), AROUND_S0])
def test_a_selection_that_leaves_a_point_nothing_is_refused(function, method, selection):
    one_lead = CASES.sel(lead=[24])
    with pytest.raises(qx.InputError, match="no verified case is left"):
        function(one_lead, method, station="S1", selection=selection, split=SPLIT)


def test_every_map_takes_a_lead():
    functions = [getattr(qx, name) for name in qx.__all__ if name.endswith(("_map", "_maps"))]
    functions += [getattr(qx.plot, name) for name in qx.plot.__all__ if name.endswith("_map")]
    functions += [qx.screen_predictors, qx.Verification.maps]
    assert len(functions) == 12
    assert [function.__name__ for function in functions if "lead" not in parameters_of(function)] == []


def test_the_maps_of_one_lead_are_that_leads_part_of_all():
    result = qx.verify(CASES, "m4", split=SPLIT)
    xr.testing.assert_equal(result.maps(lead=48), result.maps().sel(lead=[48]))
    with pytest.raises(qx.InputError, match="there is no lead 12 h; choose from 24, 48"):
        result.maps(lead=12)
    one_lead = qx.screen_predictors(CASES.sel(lead=[48]))
    np.testing.assert_allclose(qx.screen_predictors(CASES, lead=48)["correlation"], one_lead["correlation"])


def test_a_map_of_another_lead_is_refused():
    best = qx.best_method_map(CASES, "m0,m4", lead=48, split=SPLIT)
    assert "48 h" in qx.plot.best_map.definition(best, lead=48).title
    with pytest.raises(qx.InputError, match="there is no lead 24"):
        qx.plot.best_map(best, lead=24)


FLAGS_BY_FIELD = {
    "first": (["--from", "2020-06-10"], "2020-06-10"),
    "last": (["--to", "2020-08-15"], "2020-08-15"),
    "seasons": (["--seasons", "jja,SON"], ["JJA", "SON"]),
    "cycles": (["--cycles", "12Z"], 12),
    "region": (["--region", "-10,40,9,60"], (-10, 40, 9, 60)),
    "qpf": (["--qpf", "6.35,"], (6.35, None)),
}


@pytest.mark.parametrize("field", [field.name for field in dataclasses.fields(qx.Selection)])
def test_the_command_line_has_each_part_of_a_selection(field, tmp_path, capsys):
    flags, value = FLAGS_BY_FIELD[field]
    CASES.to_netcdf(tmp_path / "cases.nc")
    assert main(["verify", str(tmp_path / "cases.nc"), "--methods", "m4", "--split", SPLIT, "--json", *flags]) == 0
    printed = json.loads(capsys.readouterr().out)

    selection = qx.Selection(**{field: value})
    expected = qx.verify(CASES, "m4", selection=selection, split=SPLIT).table().loc["m4"]
    assert expected["n"] < qx.verify(CASES, "m4", split=SPLIT).table().loc["m4", "n"]
    assert printed["methods"]["m4"]["n"] == expected["n"]
    assert printed["methods"]["m4"]["interval_score"] == pytest.approx(expected["interval_score"])
    assert printed["selection"] == selection.describe()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--cycles", "noon"], "not an hour of the day"),
        (["--seasons", "winter"], "choose from DJF"),
        (["--from", "2030-01-01"], "no verified case is left"),
        (["--qpf", "wet"], "not LOW,HIGH"),
        (["--to", "soon"], "not a date"),
    ],
)
def test_a_bad_selection_is_named(flags, cause, tmp_path, capsys):
    CASES.to_netcdf(tmp_path / "cases.nc")
    assert main(["verify", str(tmp_path / "cases.nc"), *flags]) == 2
    assert cause in capsys.readouterr().err
