"""Points by name: what a visitor types and reads."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import point_count, point_lat_lon, space_dims
from qpfexplore.messages import InputError

_DEGREES = r"([-+]?\d+(?:\.\d*)?)\s*°?\s*"
_POSITION = re.compile(rf"{_DEGREES}([NS]?)[\s,;]+{_DEGREES}([EW]?)", re.IGNORECASE)


class Places:
    def __init__(self, cases: xr.Dataset) -> None:
        self.count, self.positions = point_count(cases), point_lat_lon(cases)
        self.stations = [str(name) for name in cases["station"].values] if space_dims(cases) == ("station",) else []

    def position(self, point: int) -> str:
        if self.positions is None or not np.isfinite(self.positions[0][point] + self.positions[1][point]):
            return ""
        lat, lon = (values[point] for values in self.positions)
        return f"{lat:.2f}, {(lon + 180) % 360 - 180:.2f}"

    def name(self, point: int) -> str:
        return self.stations[point] if self.stations else self.position(point) or str(point)

    def describe(self, point: int) -> str:
        if self.stations == ["point"]:
            return "The one point"
        position = self.position(point)
        if self.stations:
            return f"Station {self.stations[point]}" + (f" ({position})" if position else "")
        return f"Grid point {self.name(point)}"

    def find(self, text: str) -> int:
        text = text.strip().replace("−", "-")
        for names, wanted in ((self.stations, text), ([name.casefold() for name in self.stations], text.casefold())):
            if wanted in names:
                return names.index(wanted)
        if self.positions is not None and (match := _POSITION.fullmatch(text)):
            lat, south, lon, west = (part.upper() for part in match.groups())
            return self._nearest(float(lat) * (-1 if south == "S" else 1), float(lon) * (-1 if west == "W" else 1))
        if not self.stations and self.positions is None and text.isdecimal() and int(text) < self.count:
            return int(text)
        raise InputError(f"There is no place {text!r}. Type a station or a latitude and longitude, like {self.name(0)}")

    def _nearest(self, lat: float, lon: float) -> int:
        assert self.positions is not None
        if abs(lat) > 90:
            raise InputError(f"Latitude {lat:g} is beyond the pole. Type the latitude first, then the longitude.")
        lats, lons = self.positions
        east = ((lons - lon + 180) % 360 - 180) * np.cos(np.radians(lat))
        return int(np.nanargmin(np.hypot(lats - lat, east)))
