"""The open archives that have a name."""

from dataclasses import dataclass

from qpfexplore.messages import InputError

PREFIX = "archive:"
_WEATHERBENCH, _GRID = "gs://weatherbench2/datasets", "240x121_equiangular_with_poles_conservative.zarr"
WEATHERBENCH_TOTAL = "total_precipitation_6hr"


@dataclass(frozen=True)
class Named:
    where: str
    """An id in dynamical.org's catalogue, or an address."""
    period: str
    """What a time stamp means, as ``--period`` writes it."""
    attribution: str
    """The store's own is preferred, as is its licence."""
    license: str = "CC-BY-4.0"
    variable: str = "precipitation_surface"


NAMES = {
    "gefs": Named("noaa-gefs-forecast-35-day", "step", "NOAA's GEFS, by way of dynamical.org."),
    "ifs-ens": Named("ecmwf-ifs-ens-forecast-15-day-0-25-degree", "step", "ECMWF's IFS ENS, by way of dynamical.org."),
    "aifs-ens": Named("ecmwf-aifs-ens-forecast", "step", "ECMWF's AIFS ENS, by way of dynamical.org."),
    "gfs": Named("noaa-gfs-forecast", "step", "NOAA's GFS, by way of dynamical.org."),
    "mrms": Named("noaa-mrms-conus-analysis-hourly", "1:end", "NOAA's MRMS, by way of dynamical.org."),
    "imerg": Named("nasa-imerg-analysis-late", "0.5:start", "NASA's IMERG, by way of dynamical.org."),
    "wb2-ens": Named(
        f"{_WEATHERBENCH}/ifs_ens/2018-2022-{_GRID}",
        "6:end",
        "ECMWF's IFS ENS, by way of WeatherBench 2.",
        f"see LICENSE in {_WEATHERBENCH}/ifs_ens",
        WEATHERBENCH_TOTAL,
    ),
    "era5": Named(
        f"{_WEATHERBENCH}/era5/1959-2023_01_10-6h-{_GRID}",
        "6:end",
        "ERA5 of the Copernicus Climate Change Service, by way of WeatherBench 2.",
        f"see LICENSE in {_WEATHERBENCH}/era5",
        WEATHERBENCH_TOTAL,
    ),
}


def named(source: str) -> Named | None:
    if not source.startswith(PREFIX):
        return None
    if (name := source.removeprefix(PREFIX).lower()) not in NAMES:
        raise InputError(f"no archive has that name; use one of {', '.join(PREFIX + each for each in NAMES)}")
    return NAMES[name]


def recognised(address: str, dataset_id: object) -> Named | None:
    """The archive that a store is a copy of, or that lies in the same folder at another resolution."""
    for row in NAMES.values():
        folder = row.where.rpartition("/")[0]
        if row.where == dataset_id or (folder and address.startswith(f"{folder}/")):
            return row
    return None
