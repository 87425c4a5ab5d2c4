"""Amounts that a Zarr store packs in 16 bits are read through a table, and must be xarray's own to the last bit."""

import numpy as np
import pytest
import xarray as xr
from builders import station_cases

import qpfexplore as qx
from qpfexplore.sources import ready
from qpfexplore.sources.decode import packed

PACKINGS = [
    {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -1},
    {"dtype": "int16", "scale_factor": 0.02, "add_offset": 400.0, "_FillValue": -32768},
    {"dtype": "uint16", "scale_factor": np.float32(0.01), "_FillValue": 65535},
]


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("packing", PACKINGS)
def test_the_table_gives_the_cases_that_xarray_decodes(packing, zarr_format, tmp_path, monkeypatch):
    store, cases = tmp_path / "cases.zarr", station_cases().drop_encoding()
    cases = cases.assign_coords(station=cases["station"].astype(object))
    cases.to_zarr(store, encoding={"qpf": packing, "obs": packing}, zarr_format=zarr_format, consolidated=False)
    expected, looked_up = qx.open_cases(store), []
    assert expected["obs"].isnull().any()

    def counted(codes):
        looked_up.append(codes)
        return packed.unpacked(codes)

    monkeypatch.setattr(packed, "FEWEST_PACKED_VALUES", 0)
    monkeypatch.setattr(ready, "unpacked", counted)
    found = qx.open_cases(store)
    assert len(looked_up) == 2
    xr.testing.assert_identical(found, expected)
    assert found["obs"].dtype == expected["obs"].dtype and found["obs"].encoding == expected["obs"].encoding
