"""The layout of a dataset of cases, and questions about it.

Amounts are in mm over ``(time, lead, *space)``. ``time`` is the forecast start, ascending; ``lead`` is in hours;
space is ``station`` or two grid dimensions. ``members`` has a last dimension ``member``.
"""

import json
from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

from qpfexplore.cases.credit import credit_in
from qpfexplore.messages import InputError, join_shortened, join_with_and

Times = TypeVar("Times", np.ndarray, np.datetime64)
MM_PER_INCH = 25.4
FORMAT_VERSION = 1
FORMAT_ATTR = "qpfexplore_cases_format"
ENSEMBLE_SIZE_ATTR = "ensemble_size"
"""The attribute that gives the number of members, in a model and in a store that does not keep them."""
MOST_LEADS_NAMED = 6
SEASONS = ("DJF", "MAM", "JJA", "SON")
STORED_WARNING_PREFIX = "warning: "
"""A line of the attribute ``notes`` begins with this if it tells of something that may make results wrong."""
SHOWN_WARNING_PREFIX = "Check the data: "
"""Such a line begins with this instead where it is shown to the user."""

LONG_NAMES = {
    "qpf": "precipitation forecast",
    "spread": "ensemble spread",
    "obs": "observed precipitation",
    "ensemble_mean": "ensemble mean precipitation",
    "members": "precipitation forecast of each ensemble member",
}
COORD_ATTRS = {
    "time": {"standard_name": "forecast_reference_time", "long_name": "forecast start"},
    "lead": {"standard_name": "forecast_period", "long_name": "lead", "units": "hours"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
}
# What the attribute ``spread_source`` can say.
ENSEMBLE_SPREAD = "an ensemble"
NO_SPREAD = "nothing"
MADE_SPREADS = {"lagged": "2 runs of the QPF", "neighbourhood": "the QPF's 3 x 3 neighbourhood", "none": NO_SPREAD}


def spread_source(data: xr.Dataset) -> str:
    """Return what the spread was made from, in words that fit "the spread comes from ..."."""
    return str(data.attrs.get("spread_source", ENSEMBLE_SPREAD))


def amount_attrs(name: str, cases: xr.Dataset) -> dict[str, str]:
    """Return the CF attributes of one of the amounts in LONG_NAMES."""
    if name != "spread":
        return {"long_name": LONG_NAMES[name], "units": "mm", "standard_name": "lwe_thickness_of_precipitation_amount"}
    source = spread_source(cases)
    if source == ENSEMBLE_SPREAD:
        return {"long_name": LONG_NAMES[name], "units": "mm"}
    return {"long_name": f"spread made from {source}", "units": "mm"}


def predictor_attrs(cases: xr.Dataset, name: str) -> dict[str, str]:
    """Return the label and units of a predictor, which need not be an amount of rain."""
    if name == "spread":
        return {"long_name": "Spread", "units": "mm"}
    return {"long_name": name, "units": str(cases[name].attrs.get("units", ""))}


def notes_in(attrs: Mapping) -> list[str]:
    """Return the reader's notes on what it assumed or changed."""
    return str(attrs.get("notes", "")).splitlines()


def roles_understood_in(attrs: Mapping) -> dict:
    """Return the reader's record of what it took for each role, such as the QPF or the observation."""
    return json.loads(attrs.get("understood", "{}"))


def warnings_in(notes: Iterable[str]) -> list[str]:
    """Return the notes that are warnings, without their prefix."""
    return [note.removeprefix(STORED_WARNING_PREFIX) for note in notes if note.startswith(STORED_WARNING_PREFIX)]


def space_dims(cases: xr.Dataset) -> tuple[str, ...]:
    return tuple(str(dim) for dim in cases["qpf"].dims if dim not in ("time", "lead"))


def space_shape(cases: xr.Dataset) -> tuple[int, ...]:
    return tuple(cases.sizes[dim] for dim in space_dims(cases))


def point_count(cases: xr.Dataset) -> int:
    return int(np.prod(space_shape(cases)))


def coords_over(cases: xr.Dataset, *dims: str) -> dict[str, xr.Variable]:
    """Return the coordinates that have no dimensions but these. Scalars, such as the grid mapping, are included."""
    return {str(name): coord.variable for name, coord in cases.coords.items() if set(coord.dims) <= set(dims)}


def point_lat_lon(cases: xr.Dataset) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the latitude and longitude of every point in flat order, or None if the data has no positions."""
    if "lat" not in cases.coords or "lon" not in cases.coords:
        return None
    sizes = dict(zip(space_dims(cases), space_shape(cases), strict=True))
    lat, lon = (np.asarray(cases[name].variable.set_dims(sizes).values, float).ravel() for name in ("lat", "lon"))
    if not np.isfinite(lat + lon).any():
        return None
    return lat, lon


def positions_or_nan(cases: xr.Dataset) -> np.ndarray:
    """Return positions over (latitude and longitude, point). A point with no position has NaN."""
    positions = point_lat_lon(cases)
    if positions is None:
        return np.full((2, point_count(cases)), np.nan)
    return np.array(positions)


def standard_order(cases: xr.Dataset) -> np.ndarray:
    """Return the points in an order that does not depend on the file's.

    A seeded choice among them then does not depend on it either. Stations go by position, and then by name. A grid
    runs from its south and west.
    """
    lat, lon = positions_or_nan(cases)
    if "station" in cases.dims:
        return np.lexsort([np.array(cases["station"].values.tolist()), lon % 360, lat])
    shape = space_shape(cases)
    order = np.arange(lat.size).reshape(shape)
    northward = np.diff(lat.reshape(shape), axis=0)
    eastward = (np.diff(lon.reshape(shape), axis=1) + 180) % 360 - 180
    for axis, steps in enumerate((northward, eastward)):
        if np.nansum(steps) < 0:
            order = np.flip(order, axis)
    return order.ravel()


def predictor_names(cases: xr.Dataset) -> list[str]:
    """Return the variables that a regression can use as its spread: ``spread`` and any ``spread_*``."""
    return sorted(str(name) for name in cases.data_vars if name == "spread" or str(name).startswith("spread_"))


def require_observations(cases: xr.Dataset) -> None:
    if "obs" not in cases:
        raise InputError("there are no observations; give them with --obs FILE, or name them with --var obs=NAME")


def is_synthetic(data: xr.Dataset) -> bool:
    return bool(data.attrs.get("synthetic", 0))


def valid_times(starts: Times, lead: float) -> Times:
    """Return the ends of the accumulation periods: each start plus the lead, which is in hours."""
    return starts + np.timedelta64(round(lead * 3600), "s")


def all_valid_times(data: xr.Dataset) -> xr.Variable:
    """Return the valid times over ``time`` and ``lead``, or over those of the two that are still dimensions."""
    starts = data["time"]
    leads = data["lead"]
    by_lead = np.stack([valid_times(starts.values, float(lead)) for lead in leads.values.ravel()], axis=-1)
    return xr.Variable(starts.dims + leads.dims, by_lead.reshape(starts.shape + leads.shape))


def season_numbers(times: np.ndarray) -> np.ndarray:
    """Number each time's season, counting from winter 1969-70, so that a December goes with the next January.

    The number modulo 4 is the season's index in SEASONS.
    """
    months_since_1970 = times.astype("datetime64[M]").astype(np.int64)
    return (months_since_1970 + 1) // 3


def cycle_hours(starts: np.ndarray) -> np.ndarray:
    """Return each start's forecast cycle, which is its hour of the day in UTC."""
    return starts.astype("datetime64[h]").astype(np.int64) % 24


def provenance(cases: xr.Dataset) -> dict:
    """Return the attributes that every result inherits, so that a synthetic mark, credit or warning stays in sight."""
    attrs = {"Conventions": "CF-1.10"}
    for name in ("title", "synthetic", "accumulation_hours", "spread_source"):
        if name in cases.attrs:
            attrs[name] = cases.attrs[name]
    attrs |= credit_in(cases.attrs)
    data_warnings = warnings_in(notes_in(cases.attrs))
    if data_warnings:
        attrs["data_warnings"] = "\n".join(data_warnings)
    return attrs


def leads_in_words(leads: Iterable[float]) -> str:
    """Name some leads, as in "leads 24 and 48 h" or "10 leads from 6 to 60 h"."""
    hours = [f"{lead:g}" for lead in sorted(leads)]
    if not hours:
        return ""
    if len(hours) == 1:
        return f"lead {hours[0]} h"
    if len(hours) > MOST_LEADS_NAMED:
        return f"{len(hours)} leads from {hours[0]} to {hours[-1]} h"
    return f"leads {join_with_and(hours)} h"


def index_of_lead(data: xr.Dataset, lead: float) -> int:
    """Find a lead in hours along the data's ``lead``, or say which ones it has."""
    leads = data["lead"].values.tolist()
    if lead not in leads:
        raise InputError(f"there is no lead {lead!r} h; choose from {join_shortened(f'{hours:g}' for hours in leads)}")
    return leads.index(lead)
