"""What a variable's attributes say of it outranks its name, and the user's word outranks both."""

import pytest
from rain_tables import as_arrays, doubts, forecasts, hourly_rain

import qpfexplore as qx

QPF = forecasts(hourly_rain(30))


def described(name, attrs):
    data = as_arrays(QPF.assign(spread=0.3 * QPF["qpf"]))
    data[name].attrs |= attrs
    return data


@pytest.mark.parametrize(
    ("name", "attrs", "what"),
    [
        ("qpf", {"long_name": "90th percentile of precipitation"}, "a percentile"),
        ("qpf", {"long_name": "ensemble maximum of precipitation"}, "a largest"),
        ("qpf", {"long_name": "precipitation anomaly"}, "an anomaly"),
        ("qpf", {"cell_methods": "time: sum realization: maximum"}, "the members' maximum"),
        ("qpf", {"transform": "log1p"}, "transformed"),
        ("spread", {"long_name": "ensemble variance of precipitation"}, "a variance"),
        ("spread", {"long_name": "interquartile range"}, "another measure"),
    ],
)
def test_an_amount_that_is_described_as_something_else(name, attrs, what):
    (doubt,) = doubts(qx.open_cases(described(name, attrs)))
    assert f"described as {what}" in doubt and f"--var {name}={name}" in doubt
    assert not doubts(qx.open_cases(described(name, attrs), variables={name: name}))


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("qpf", {"long_name": "50th percentile of precipitation"}),
        ("qpf", {"long_name": "quantile-mapped precipitation"}),
        ("qpf", {"long_name": "Climatology-Calibrated Precipitation Analysis"}),
        ("qpf", {"long_name": "sum of 5-min precipitation"}),
        ("qpf", {"transform": (0.25, 0, -180, 0, -0.25, 90)}),
        ("spread", {"long_name": "short-range ensemble spread, the square root of the variance"}),
    ],
)
def test_descriptions_that_raise_no_alarm(name, attrs):
    assert not doubts(qx.open_cases(described(name, attrs)))


def test_a_lone_column_that_is_named_as_a_percentile():
    assert "a percentile" in doubts(qx.open_cases(QPF.rename(columns={"qpf": "precip_p90"})))[0]


def test_the_remedy_for_a_variance_leaves_it_out():
    data = described("spread", {"long_name": "ensemble variance of precipitation"}).rename(
        qpf="tp_mean", spread="tp_spread"
    )
    assert "--var spread=none" in doubts(qx.open_cases(data))[0]
    assert qx.open_cases(data, variables={"spread": "none"}, strict=True)["spread"].max() == 0
