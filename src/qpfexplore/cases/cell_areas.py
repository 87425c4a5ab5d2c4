"""The area of each cell of a grid, by which scores can be weighted."""

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import point_lat_lon, space_dims, space_shape
from qpfexplore.cases.nearby import cartesian_km
from qpfexplore.messages import InputError


def _cell_edges(centres: np.ndarray) -> np.ndarray:
    """Put edges halfway between the centres along an axis, in degrees. An end cell is as wide as its neighbour."""
    if centres.size == 1:
        return centres + np.array([-0.5, 0.5])
    before_first = 2 * centres[0] - centres[1]
    after_last = 2 * centres[-1] - centres[-2]
    extended = np.r_[before_first, centres, after_last]
    return (extended[:-1] + extended[1:]) / 2


def _areas_between_parallels_and_meridians(cases: xr.Dataset) -> np.ndarray:
    """Return the exact areas on a grid whose two axes are latitude and longitude. They need not be evenly spaced."""
    lat_edges = np.clip(_cell_edges(cases["lat"].values.astype(float)), -90, 90)
    lon_edges = _cell_edges(np.unwrap(cases["lon"].values.astype(float), period=360))
    heights = xr.Variable(cases["lat"].dims, np.abs(np.diff(np.sin(np.radians(lat_edges)))))
    widths = xr.Variable(cases["lon"].dims, np.abs(np.diff(lon_edges)))
    return (heights * widths).transpose(*space_dims(cases)).values


def _areas_from_neighbours(lat: np.ndarray, lon: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the areas on any other grid, as the parallelogram that a step along each of its axes spans."""
    positions = cartesian_km(lat, lon).reshape(*shape, 3)
    step_along_rows, step_along_columns = np.gradient(positions, axis=(0, 1))
    return np.linalg.norm(np.cross(step_along_rows, step_along_columns), axis=-1)


def relative_cell_areas(cases: xr.Dataset) -> np.ndarray:
    """Return numbers in proportion to the cells' areas, in flat order."""
    shape = space_shape(cases)
    if len(shape) != 2:
        raise InputError("weights by area need a grid, since a station has no area; leave the weights out")
    positions = point_lat_lon(cases)
    if positions is None:
        raise InputError("weights by area need latitudes and longitudes, and this grid has none; leave the weights out")

    lat_dims = cases["lat"].dims
    lon_dims = cases["lon"].dims
    if len(lat_dims) == len(lon_dims) == 1 and lat_dims != lon_dims:
        areas = _areas_between_parallels_and_meridians(cases)
    elif min(shape) > 1:
        areas = _areas_from_neighbours(*positions, shape)
    else:
        raise InputError("a single row of a projected grid does not show its cells' areas; leave the weights out")
    unknown_count = np.count_nonzero(~(areas > 0))
    if unknown_count:
        raise InputError(
            f"{unknown_count:,} cells have no area, since positions are missing or repeated; leave the weights out"
        )
    return areas.ravel()
