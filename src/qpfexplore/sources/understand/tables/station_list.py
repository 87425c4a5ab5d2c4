"""A table of places at which fields are to be sampled."""

from pathlib import Path

import numpy as np

from qpfexplore.messages import InputError
from qpfexplore.sources.common.names import NAMES, named
from qpfexplore.sources.common.reading import Reading, blaming
from qpfexplore.sources.decode.files import file_kind
from qpfexplore.sources.understand.places.stations import Stations
from qpfexplore.sources.understand.source import read_table
from qpfexplore.sources.understand.tables import columns


def read_stations(path: Path) -> Stations:
    with blaming(path):
        table = read_table(path, file_kind(path), Reading())
        found = [named(list(table), keys)[:1] for keys in ([*NAMES["station"], "name"], NAMES["lat"], NAMES["lon"])]
        if not all(found) or table.empty:
            raise InputError("a list of stations needs a header and rows of station, lat, lon; add them")
        table = table[[name for (name,) in found]].drop_duplicates()
        (_, names), *degrees = table.items()
        lat, lon = (columns.degrees(cells, columns.decimal_mark(table.iloc[:, 1:])) for _, cells in degrees)
        if (bad := ~((np.abs(lat) <= 90) & (np.abs(lon) <= 360)) | names.duplicated().to_numpy()).any():
            raise InputError(f"station {names[bad].iloc[0]!r} is repeated or has no position in degrees; correct it")
        rows, labels = columns.labels(names)
        return Stations(labels[rows], (lon + 180) % 360 - 180, lat)
