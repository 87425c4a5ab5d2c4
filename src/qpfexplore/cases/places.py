"""Points by name: what a user types and reads."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import point_count, point_lat_lon, space_dims
from qpfexplore.messages import InputError, tell

_DEGREES = r"([-+]?\d+(?:\.\d*)?)\s*°?\s*"
_POSITION = re.compile(rf"{_DEGREES}([NS]?)[\s,;]+{_DEGREES}([EW]?)", re.IGNORECASE)

KM_A_DEGREE = 111.2
SAME_STATION_KM = 5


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

    def locate(
        self, *, station: object = None, lat: float | None = None, lon: float | None = None, point: int | None = None
    ) -> int:
        """The one point that a program asks for. A position far from the data is an error, and never its edge."""
        ways = sum(each is not None for each in (station, lat, point))
        if ways > 1 or (lat is None) != (lon is None) or (not ways and self.count > 1):
            example = ", ".join(f"{name}={value!r}" for name, value in self.keywords(0).items()) or "point=0"
            raise InputError(f"name one place by station, by lat and lon, or by point, as in {example}")
        if station is not None:
            if str(station) not in self.stations:
                choices = f"it has {', '.join(self.stations[:5])}{', ...' if self.count > 5 else ''}"
                raise InputError(
                    f"the data has no station {station!r}; {choices if self.stations else 'give lat and lon'}"
                )
            return self.stations.index(str(station))
        if lat is not None and lon is not None:
            return self._near(lat, lon)
        if not isinstance(point or 0, int | np.integer) or not 0 <= (point or 0) < self.count:
            raise InputError(f"point {point!r} is not one of 0 to {self.count - 1}")
        return int(point or 0)

    def keywords(self, point: int) -> dict[str, object]:
        """What ``locate`` needs to find this point."""
        if self.count == 1:
            return {}
        if self.stations:
            return {"station": self.stations[point]}
        if self.positions is not None and self.position(point):
            lat, lon = (round(float(values[point]), 4) for values in self.positions)
            return {"lat": lat, "lon": lon}
        return {"point": point}

    def _near(self, lat: float, lon: float) -> int:
        if self.positions is None or not np.isfinite(lat + lon):
            raise InputError(f"the data has no positions to find {lat}, {lon} among; give station or point")
        point = self._nearest(lat, lon)
        apart = self._km_from(lat, lon)[point]
        around = np.sort(self._km_from(*(values[point] for values in self.positions)))
        # On a grid the nearest neighbours lie about a cell away. Stations reach as far as their network is wide.
        reach = np.nanmax(around if self.stations else around[:5])
        if apart > max(reach, SAME_STATION_KM):
            raise InputError(
                f"{lat:g}, {lon:g} is outside the data: the nearest is {self.describe(point)}, {apart:,.0f} km away; "
                "west and south are negative"
            )
        if self.stations and apart > SAME_STATION_KM:
            tell(f"The nearest to {lat:g}, {lon:g} is {self.describe(point)}, {apart:,.0f} km away.")
        return point

    def _km_from(self, lat: float, lon: float) -> np.ndarray:
        assert self.positions is not None
        lats, lons = self.positions
        east = ((lons - lon + 180) % 360 - 180) * np.cos(np.radians(lat))
        return KM_A_DEGREE * np.hypot(lats - lat, east)

    def _nearest(self, lat: float, lon: float) -> int:
        if abs(lat) > 90:
            raise InputError(f"Latitude {lat:g} is beyond the pole. Type the latitude first, then the longitude.")
        return int(np.nanargmin(self._km_from(lat, lon)))
