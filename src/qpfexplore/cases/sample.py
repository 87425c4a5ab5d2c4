"""The bundled synthetic sample."""

from pathlib import Path

import xarray as xr

from qpfexplore.cases.read import open_cases


def sample_path() -> Path:
    package = Path(__file__).resolve().parents[1]
    installed = package / "_bundled" / "sample" / "sample.nc"
    return installed if installed.exists() else package.parents[1] / "data" / "sample" / "sample.nc"


def open_sample() -> xr.Dataset:
    """Two years of SYNTHETIC 6-hour totals over the contiguous United States, at three leads."""
    return open_cases(sample_path())
