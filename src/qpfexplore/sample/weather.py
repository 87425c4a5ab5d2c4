"""A seeded generator of synthetic weather, its forecasts and their ensemble.

Rain falls where a hidden field of drifting storms and short-lived convection passes a threshold. A forecast sees
that field with errors that grow with lead and vary from day to day; the members add errors of their own, whose size
only partly follows the true ones. Absolute error is whatever results: no regression goes into it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj
import scipy
import xarray as xr
from scipy import special

from qpfexplore.cases.borders import inside_conus
from qpfexplore.cases.layout import FORMAT_ATTR, FORMAT_VERSION
from qpfexplore.messages import InputError, Progress
from qpfexplore.notebook import shows_progress

MEMBERS = 10
DAYS = 730
LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [33.0, 45.0],
    "longitude_of_central_meridian": -96.0,
    "latitude_of_projection_origin": 39.0,
    "earth_radius": 6371229.0,
}


@dataclass(frozen=True)
class Size:
    rows: int
    columns: int
    spacing_km: float
    leads: tuple[int, ...]
    land_only: bool


SIZES = {"small": Size(31, 49, 100, (12, 36, 60), True), "conus32": Size(129, 185, 32, (24,), False)}


class _Fields:
    """Smooth random fields with unit variance, on a periodic domain somewhat larger than the grid."""

    def __init__(self, size: Size, rng: np.random.Generator) -> None:
        self.size, self.rng = size, rng
        self.shape = tuple(scipy.fft.next_fast_len(int(1.2 * n), real=True) for n in (size.rows, size.columns))
        self.ky = 2 * np.pi * scipy.fft.fftfreq(self.shape[0], size.spacing_km)[:, None]
        self.kx = 2 * np.pi * scipy.fft.rfftfreq(self.shape[1], size.spacing_km)[None, :]

    def spectra(self, scale_km: float, count: int = 1) -> np.ndarray:
        # Stretched from south-west to north-east, like fronts.
        along, across = 0.6 * self.kx + 0.8 * self.ky, 0.8 * self.kx - 0.6 * self.ky
        amplitude = (1 + scale_km**2 * (2.0 * along**2 + 0.6 * across**2)) ** -1.6
        amplitude /= np.sqrt(np.mean(scipy.fft.irfft2(amplitude**2, self.shape)[0, 0]))
        noise = self.rng.standard_normal((count, *self.shape), np.float32)
        return scipy.fft.rfft2(noise) * amplitude.astype(np.float32)

    def on_grid(self, spectra: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft2(spectra, self.shape)[..., : self.size.rows, : self.size.columns]

    def draw(self, scale_km: float, count: int = 1) -> np.ndarray:
        return self.on_grid(self.spectra(scale_km, count))

    def drifting(self, scale_km: float, memory: float, days: int) -> np.ndarray:
        """A field a day, carried east-north-east at 600 km a day while it slowly changes."""
        drift = np.exp(-1j * (570 * self.kx + 150 * self.ky))
        state, series = self.spectra(scale_km)[0], []
        for _ in range(days):
            state = memory * drift * state + np.sqrt(1 - memory**2) * self.spectra(scale_km)[0]
            series.append(self.on_grid(state).astype(np.float32))
        return np.stack(series)


class _Climate:
    """How often and how hard it rains, and how much of that is convective, by place and day of the year."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray, day_of_year: int) -> None:
        def near(centre_lat: float, centre_lon: float, height: float, width: float) -> np.ndarray:
            return np.exp(-(((lat - centre_lat) / height) ** 2) - ((lon - centre_lon) / width) ** 2)

        winter = 0.5 + 0.5 * np.cos(2 * np.pi * (day_of_year - 10) / 365.25)
        summer, east = 1 - winter, special.expit((lon + 98) / 3)
        northwest, gulf, monsoon = near(46, -123.5, 6.5, 4), near(29, -86, 6, 10), near(33, -109, 4, 4)
        chance = (
            0.12 + east * (0.12 + 0.04 * summer) + 0.42 * northwest * winter + summer * (0.14 * gulf + 0.1 * monsoon)
        )
        self.threshold = (-special.ndtri(chance)).astype(np.float32)
        self.intensity = (1.4 + east * (1.6 + 1.6 * summer) + 3 * northwest * winter + 2.5 * gulf).astype(np.float32)
        self.convective = (0.10 + 0.5 * summer * (1 - northwest) + 0.1 * gulf).astype(np.float32)

    def rain(self, storms: np.ndarray, cells: np.ndarray) -> np.ndarray:
        excess = np.maximum(
            np.sqrt(1 - self.convective) * storms + np.sqrt(self.convective) * cells - self.threshold, 0
        )
        return self.intensity * excess * (1 + 0.9 * excess)


def _blur(field: np.ndarray, error: np.ndarray, size: np.ndarray | np.floating) -> np.ndarray:
    """A noisy view of a field that keeps its variance."""
    return (field + size * error) / np.sqrt(1 + size**2)


def _forecast_day(
    fields: _Fields, climate: _Climate, storms: np.ndarray, cells: np.ndarray, doubt: np.ndarray, lead: float
) -> dict[str, np.ndarray]:
    size, cell_size = np.float32(0.20 + 0.0045 * lead), np.float32(0.75 + 0.012 * lead)
    felt = 0.7 * doubt + 0.7 * fields.draw(500)[0]
    true_size, felt_size = size * np.exp(0.3 * doubt), size * np.exp(0.3 * felt)
    seen = _blur(storms, fields.draw(220)[0], true_size)
    seen_cells = _blur(cells, fields.draw(60)[0], cell_size)
    members = climate.rain(
        _blur(seen, fields.draw(220, MEMBERS), felt_size), _blur(seen_cells, fields.draw(60, MEMBERS), 0.8 * cell_size)
    )
    # Forecasters smooth away most convective detail, and draw nothing under 0.01 inch.
    qpf = 1.1 * climate.rain(_blur(seen, fields.draw(300)[0], 0.5 * size) + 0.12, 0.6 * seen_cells)
    weak = fields.draw(600, 2)
    return {
        "qpf": np.where(qpf < 0.254, 0, qpf),
        "spread": members.std(axis=0, ddof=1),
        "ensemble_mean": members.mean(axis=0),
        "spread_z500": (5 + 0.15 * lead) * np.exp(0.08 * felt + 0.04 * seen + 0.2 * weak[0]),
        "spread_rh700": (5 + 0.05 * lead) * np.exp(0.05 * felt + 0.10 * seen + 0.2 * weak[1]),
    }


VARIABLES = {
    "qpf": ("quantitative precipitation forecast", "mm", 0.1),
    "obs": ("observed precipitation", "mm", 0.1),
    "spread": ("ensemble spread of precipitation", "mm", 0.02),
    "ensemble_mean": ("ensemble mean precipitation", "mm", 0.05),
    "spread_z500": ("ensemble spread of 500 hPa height", "m", 1.0),
    "spread_rh700": ("ensemble spread of 700 hPa relative humidity", "%", 1.0),
}


def _grid(size: Size) -> xr.Dataset:
    x, y = ((np.arange(n) - (n - 1) / 2) * size.spacing_km * 1000 for n in (size.columns, size.rows))
    east, north = np.meshgrid(x, y)
    lon, lat = pyproj.Proj(pyproj.CRS.from_cf(LAMBERT))(east, north, inverse=True)
    return xr.Dataset(
        coords={
            "x": ("x", x, {"standard_name": "projection_x_coordinate", "units": "m"}),
            "y": ("y", y, {"standard_name": "projection_y_coordinate", "units": "m"}),
            "lat": (("y", "x"), lat, {"standard_name": "latitude", "units": "degrees_north"}),
            "lon": (("y", "x"), lon, {"standard_name": "longitude", "units": "degrees_east"}),
            "crs": ((), 0, LAMBERT),
        }
    )


@shows_progress("Making weather")
def generate_sample(
    size: str = "small", *, seed: int = 2004, days: int = DAYS, progress: Progress | None = None
) -> xr.Dataset:
    """Make SYNTHETIC cases over the contiguous United States.

    Parameters
    ----------
    size : {"small", "conus32"}
        The bundled sample, or 185 x 129 points at one lead.
    seed : int
        The same seed gives the same weather.
    days : int
        How many daily starts.
    progress : callable, optional
        Called with the days done and their total. By default, long work shows a bar in a notebook.

    Returns
    -------
    xarray.Dataset
        Cases, marked as synthetic.
    """
    if size not in SIZES:
        raise InputError(f"sample size {size!r} is not known; use {' or '.join(SIZES)}")
    spec = SIZES[size]
    cases = _grid(spec)
    lat, lon = cases["lat"].values, cases["lon"].values
    fields = _Fields(spec, np.random.default_rng(seed))
    starts = pd.date_range("2021-12-01", periods=days)
    valid_days = days + max(spec.leads) // 24
    storms, doubt = fields.drifting(330, 0.72, valid_days), fields.drifting(600, 0.8, valid_days)

    arrays = {name: np.empty((days, len(spec.leads), *lat.shape), np.float32) for name in VARIABLES}
    for day in range(valid_days):
        climate = _Climate(lat, lon, (starts[0] + pd.Timedelta(days=day)).day_of_year)
        cells = fields.draw(60)[0]
        obs = climate.rain(storms[day], cells) * np.exp(0.25 * fields.draw(40)[0])
        for column, lead in enumerate(spec.leads):
            if 0 <= (row := day - lead // 24) < days:
                forecast = _forecast_day(fields, climate, storms[day], cells, doubt[day], lead)
                for name, values in {**forecast, "obs": obs}.items():
                    arrays[name][row, column] = values
        if progress:
            progress(day + 1, valid_days)

    sea = ~inside_conus(lat, lon) if spec.land_only else np.zeros(lat.shape, bool)
    for name, (long_name, units, step) in VARIABLES.items():
        values = np.round(arrays.pop(name) / np.float32(step)) * np.float32(step)
        values[..., sea] = np.nan
        attrs = {"long_name": f"synthetic {long_name}", "units": units, "grid_mapping": "crs"}
        packing = {"dtype": "int16", "scale_factor": np.float32(step), "_FillValue": -1}
        cases[name] = xr.Variable(("time", "lead", "y", "x"), values, attrs, packing)
    cases = cases.assign_coords(
        time=("time", starts, {"standard_name": "forecast_reference_time"}),
        lead=("lead", list(spec.leads), {"standard_name": "forecast_period", "units": "hours"}),
    )
    title = "Synthetic sample" if size == "small" else f"Synthetic sample ({size})"
    return cases.assign_attrs(
        {"Conventions": "CF-1.10", "title": title, "synthetic": 1, "seed": seed, "accumulation_hours": 6}
        | {FORMAT_ATTR: FORMAT_VERSION}
    )
