from datetime import datetime

import numpy as np
import pytest
from grib_archive import REGULAR, grib2_total, message, over

import qpfexplore as qx

RUN = datetime(2021, 3, 1)


def test_gefs_members_in_mixed_buckets_in_one_file(tmp_path):
    sample = grib2_total(REGULAR, template=11)
    buckets = [((0, 3), 1), ((0, 6), 3), ((6, 9), 2), ((6, 12), 7)]
    (tmp_path / "gefs.grb2").write_bytes(
        b"".join(
            message(
                over(RUN, *steps) | {"perturbationNumber": number, "typeOfEnsembleForecast": 3},
                np.full(30, number * amount),
                sample,
            )
            for number in (1, 2, 4)
            for steps, amount in buckets
        )
    )
    qx.prepare(ensemble=[tmp_path / "gefs.grb2"], output=tmp_path / "cases.zarr", accumulation_hours=3)
    spread = qx.open_cases(tmp_path / "cases.zarr")["spread"].sel(lead=[3, 6, 9, 12]).values.reshape(4, -1)
    np.testing.assert_allclose(
        spread.T, np.tile(np.std([1, 2, 4], ddof=1) * np.array([1, 2, 2, 5]), (30, 1)), rtol=1e-4
    )


def test_missing_values_inside_complex_packing(tmp_path):
    keys = over(RUN, 0, 6) | {"packingType": "grid_complex_spatial_differencing", "missingValueManagementUsed": 1}
    (tmp_path / "qpe.grb2").write_bytes(
        message(keys, [9999, *range(29)], message({}, np.arange(30), grib2_total(REGULAR)))
    )
    assert qx.inspect_file(tmp_path / "qpe.grb2")["fields"][0]["max_mm"] == pytest.approx(28)
