"""Places at which fields are sampled."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from qpfexplore.cases.archive.field import blaming
from qpfexplore.cases.delimited import text_cells
from qpfexplore.cases.files import unpacked_bytes
from qpfexplore.cases.reading import Reading
from qpfexplore.cases.region import Region, inside
from qpfexplore.cases.roles import NAMES, header_score, named
from qpfexplore.messages import InputError


@dataclass(frozen=True, eq=False)
class Stations:
    names: np.ndarray
    lon: np.ndarray
    lat: np.ndarray
    dims = ("station",)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.names.shape

    def centres(self) -> tuple[np.ndarray, np.ndarray]:
        return self.lon, self.lat

    def coords(self) -> dict[str, tuple]:
        return {"station": ("station", self.names), "lat": ("station", self.lat), "lon": ("station", self.lon)}

    def cut_to(self, region: Region) -> "Stations":
        kept = inside(self.lat, self.lon, region)
        if not kept.any():
            raise InputError(f"the region {region} holds no station; give west, south, east, north")
        return Stations(self.names[kept], self.lon[kept], self.lat[kept])

    def __str__(self) -> str:
        return f"list of {self.names.size} stations from {self.names[0]}"


def read_stations(path: Path) -> Stations:
    with blaming(path):
        rows = text_cells(unpacked_bytes(path), Reading(), partial(header_score, variables={}))
        header, *body = (cells for _, cells in rows if any(cells))
        columns = [named(header, keys)[:1] for keys in ([*NAMES["station"], "name"], NAMES["lat"], NAMES["lon"])]
        if not all(columns) or not body:
            raise InputError("a list of stations needs a header and rows of station, lat, lon; add them")
        table = pd.DataFrame(body, columns=header)
        names, *degrees = (table[name].str.strip() for (name,) in columns)
        lat, lon = (pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(float) for text in degrees)
        if (bad := ~((np.abs(lat) <= 90) & (np.abs(lon) <= 360)) | names.duplicated().to_numpy()).any():
            raise InputError(f"station {names[bad].iloc[0]!r} is repeated or has no position in degrees; correct it")
        return Stations(np.array(names.tolist()), (lon + 180) % 360 - 180, lat)
