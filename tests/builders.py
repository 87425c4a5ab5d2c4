"""Small labelled cases for tests."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qpfexplore as qx
from qpfexplore.sources.opening import as_cases


def slow(*values):
    """Mark values of a test's parameter, so that only the slow tier tries them."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


@functools.cache
def _whole_sample():
    return qx.open_sample()


def sample(**part):
    """Return a copy of the synthetic sample, or of the part that these indices pick. Its file is read only once."""
    return _whole_sample().isel(part).copy(deep=True)


def station_cases(seed=0, days=200, stations=3, leads=(24,), gaps=0.05, members=0, step="D"):
    """Make synthetic cases at stations. ``gaps`` is the share of observations that are missing."""
    rng = np.random.default_rng(seed)
    shape = (days, len(leads), stations)
    dims = ("time", "lead", "station")
    signal = np.maximum(rng.normal(0.3, 1, shape), 0) ** 2 * 5
    qpf = np.round(signal * rng.lognormal(0, 0.3, shape), 2)
    obs = np.round(np.maximum(np.sqrt(signal) + rng.normal(-0.2, 0.7, shape), 0) ** 2, 1)
    obs[rng.random(shape) < gaps] = np.nan
    variables = {"qpf": (dims, qpf), "obs": (dims, obs)}
    if members:
        ensemble = np.maximum(np.sqrt(signal)[..., None] + rng.normal(0, 0.5, (*shape, members)), 0) ** 2
        variables["members"] = ((*dims, "member"), ensemble)
    else:
        variables["spread"] = (dims, np.round((0.1 + 0.4 * signal) * rng.lognormal(0, 0.4, shape), 3))
    coords = {
        "time": pd.date_range("2020-01-01", periods=days, freq=step),
        "lead": ("lead", list(leads), {"units": "hours"}),
        "station": [f"S{number}" for number in range(stations)],
        "lat": ("station", 45 + rng.random(stations) * 4),
        "lon": ("station", 5 + rng.random(stations) * 8),
    }
    cases = xr.Dataset(variables, coords, {"title": "Synthetic stations", "synthetic": 1})
    for variable in cases.data_vars.values():
        variable.attrs["units"] = "mm"
    return as_cases(cases)


def with_rain_from_nearby(cases):
    """Let rain fall where the other points' QPF says, so that ``spatial`` must read them and differs from ``blend``."""
    space = cases["qpf"].dims[2:]
    elsewhere = cases["qpf"].mean(space) - cases["qpf"] / cases["qpf"][0, 0].size
    return cases.assign(obs=0.1 * cases["obs"] + 4 * elsewhere)


def runaway_cases():
    """Make cases of tiny spreads with a steep slope on logarithms, followed by one large spread."""
    cases = station_cases(days=120, stations=1, gaps=0)
    rng = np.random.default_rng(0)
    spread = rng.uniform(0, 0.05, 120)
    cases["qpf"][:] = 1.0
    cases["spread"][:, 0, 0] = spread
    cases["obs"][:, 0, 0] = 1 + 30 * spread * rng.lognormal(0, 0.3, 120)
    cases["spread"][-1] = 8
    return cases


class PastErrors:
    """A user's method that keeps what it learns on itself."""

    def train(self, history):
        self.errors = (history.obs - history.qpf)[history.complete()]

    def quantiles(self, parameters, cases, levels):
        return np.maximum(cases.qpf[:, None] + np.quantile(self.errors, levels), 0)


def with_own_predictors(cases, seed=0):
    """Add CAPE, over 1,200 J/kg of which four times the rain falls, and a regime and a number that mean nothing."""
    rng = np.random.default_rng(seed)
    dims, shape = cases["qpf"].dims, cases["qpf"].shape
    cape = rng.gamma(1, 800, shape)
    regimes = rng.choice(["blocked", "zonal flow", "trough"], shape[0])
    return cases.assign(
        obs=cases["obs"].copy(data=cases["obs"].values * np.where(cape >= 1200, 4, 1)),
        cape=(dims, cape, {"units": "J/kg"}),
        regime=("time", regimes),
        noise=(dims, rng.normal(size=shape)),
    )
