"""Check that a forecast is of the kind that a model was fitted to, and match its leads and points to the model's."""

from __future__ import annotations

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import NO_SPREAD, point_count, point_lat_lon, space_shape, spread_source
from qpfexplore.cases.member_summary import MEMBER_SUMMARY
from qpfexplore.messages import InputError, join_shortened, tell

SAME_GRID_POINT_DEGREES = 2e-3
SAME_STATION_DEGREES = 0.1


def _require_same_period(model: xr.Dataset, cases: xr.Dataset) -> None:
    """Refuse a forecast of another accumulation period. One that states none is taken to have the model's."""
    model_hours = model.attrs.get("accumulation_hours")
    forecast_hours = cases.attrs.get("accumulation_hours")
    if not model_hours:
        return
    if not forecast_hours:
        tell(f"the forecast states no accumulation period, so it is taken to be the model's {model_hours:g} h")
    elif not np.isclose(model_hours, forecast_hours):
        raise InputError(
            f"the accumulation period is {forecast_hours:g} h, but the model's is {model_hours:g} h; fit a model to it"
        )


def _require_same_spread_source(model: xr.Dataset, cases: xr.Dataset) -> None:
    """Refuse a forecast whose spread was made in another way than the training's, such as from lagged runs."""
    model_source = spread_source(model)
    forecast_source = spread_source(cases)
    if model_source == forecast_source or model.attrs["predictor"] != "spread":
        return
    # A model that names no source was fitted to a spread that came with the data, whatever that was made from.
    if "spread_source" in model.attrs or forecast_source == NO_SPREAD:
        raise InputError(
            f"the model's spread comes from {model_source}, and the forecast's from {forecast_source}; "
            "give the same --make-spread or ensemble as for the fit"
        )


def require_inputs(model: xr.Dataset, cases: xr.Dataset, uses_spread: bool) -> tuple[str, ...]:
    """Check that a forecast has the model's inputs, and return the names of those beside the QPF and the predictor."""
    _require_same_period(model, cases)
    if uses_spread:
        _require_same_spread_source(model, cases)
    extras = tuple(model.attrs["inputs"].split())
    for name in (model.attrs["predictor"], *extras):
        if name not in cases and name != MEMBER_SUMMARY:
            raise InputError(f"the model was fitted with {name}, which the forecast lacks; add it, or fit without it")
    if MEMBER_SUMMARY in extras and "members" not in cases:
        tell(
            "The model was fitted with members, which the forecast lacks, so their wet share and mean difference are "
            "estimated from the mean and the spread."
        )
    return extras


def match_leads(model: xr.Dataset, cases: xr.Dataset) -> list[int]:
    """Return the model's lead index for each of the forecast's leads."""
    model_leads = model["lead"].values.tolist()
    unknown_leads = [f"{lead:g}" for lead in cases["lead"].values if lead not in model_leads]
    if unknown_leads:
        choices = join_shortened(f"{lead:g}" for lead in model_leads)
        raise InputError(f"lead {join_shortened(unknown_leads)} h is not in the model, which has {choices} h")
    return [model_leads.index(lead) for lead in cases["lead"].values]


def model_layout(model: xr.Dataset) -> xr.Dataset:
    """Return a stand-in for cases at the model's points, to which the functions of ``cases.layout`` can be applied."""
    if "local" in model:
        over_space = model["local"].isel(summary=0)
    else:
        over_space = model["n"].isel(stratum=0)
    return over_space.to_dataset(name="qpf")


def _describe_space(data: xr.Dataset) -> str:
    shape = space_shape(data)
    if len(shape) == 1:
        return f"{shape[0]} stations"
    return f"a grid of {shape[1]} x {shape[0]} points"


def _can_match_by_name(fitted: xr.Dataset, cases: xr.Dataset) -> bool:
    """Return whether both have named stations. A lone series that came with no name is called "point"."""
    if "station" not in fitted.dims or "station" not in cases.dims:
        return False
    are_single_points = point_count(fitted) == point_count(cases) == 1
    return not (are_single_points and "point" in (fitted["station"].item(), cases["station"].item()))


def _require_same_positions(fitted: xr.Dataset, cases: xr.Dataset, model_points: np.ndarray, tolerance: float) -> None:
    """Refuse a forecast whose points lie over ``tolerance`` degrees from the model's, where both have positions."""
    model_positions = point_lat_lon(fitted)
    forecast_positions = point_lat_lon(cases)
    if model_positions is None or forecast_positions is None:
        return
    model_lat, model_lon = model_positions
    lat, lon = forecast_positions
    degrees_north = model_lat[model_points] - lat
    degrees_east = (model_lon[model_points] - lon + 180) % 360 - 180
    degrees_apart = np.nan_to_num(np.hypot(degrees_north, degrees_east))
    degrees_apart[model_points < 0] = 0
    if degrees_apart.max() > tolerance:
        raise InputError(
            f"the grid differs: points lie up to {degrees_apart.max():.3g} degrees from the model's; use its grid"
        )


def match_points(model: xr.Dataset, cases: xr.Dataset, *, serves_new_points: bool) -> np.ndarray:
    """Return the model's point for each of the forecast's, or -1 for a new station.

    Stations may come in any order. A grid must be the same as the model's.
    """
    fitted = model_layout(model)
    if _can_match_by_name(fitted, cases):
        model_points = fitted.indexes["station"].get_indexer(cases["station"].values)
        is_new = model_points < 0
        if is_new.any() and not serves_new_points:
            raise InputError(
                f"station {join_shortened(cases['station'].values[is_new], 5)} is not in the model; leave it out, "
                "or fit a method that pools its stations, such as blend"
            )
        _require_same_positions(fitted, cases, model_points, SAME_STATION_DEGREES)
        return model_points
    if space_shape(fitted) != space_shape(cases):
        raise InputError(
            f"the grid differs: the forecast has {_describe_space(cases)}, the model {_describe_space(fitted)}"
        )
    model_points = np.arange(point_count(cases))
    _require_same_positions(fitted, cases, model_points, SAME_GRID_POINT_DEGREES)
    return model_points


def new_station_warnings(cases: xr.Dataset, model_points: np.ndarray) -> list[str]:
    """Name the forecast's stations that the model was not trained on."""
    is_new = model_points < 0
    if not is_new.any():
        return []
    names = join_shortened(cases["station"].values[is_new], 5)
    return [f"Station {names} is not in the model, and is served by the pooled fit with no climate of its own."]
