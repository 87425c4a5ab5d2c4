"""Coasts and borders from the bundled copy of Natural Earth (public domain), so that nothing is downloaded."""

import functools
from importlib.resources import files

import numpy as np
import shapely

PER_DEGREE = 100


@functools.cache
def border_lines(layer: str) -> list[np.ndarray]:
    """The (lon, lat) lines of ``countries`` (with coasts and large lakes), ``states``, or the rings of ``land``,
    ``lakes`` or ``conus``."""
    with (files("qpfexplore.cases") / "borders.npz").open("rb") as file, np.load(file) as stored:
        vertices = np.cumsum(stored[layer], axis=0) / PER_DEGREE
        return np.split(vertices, np.cumsum(stored[f"{layer}_lengths"])[:-1])


def inside_conus(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    return shapely.contains_xy(shapely.Polygon(border_lines("conus")[0]).buffer(0.25), lon, lat)
