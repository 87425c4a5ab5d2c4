import numpy as np
import pytest

from qpfexplore.sources.common.summary import Summary
from qpfexplore.sources.pair.regrid import Regridder
from qpfexplore.sources.understand.places.grid import axis_grid, curved_grid

LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [25.0, 25.0],
    "longitude_of_central_meridian": -95.0,
    "latitude_of_projection_origin": 25.0,
    "earth_radius": 6371229.0,
}


def regular(west, south, step, columns, rows):
    return axis_grid(west + step * (np.arange(columns) + 0.5), south + step * (np.arange(rows) + 0.5), {})


def volume(grid, values):
    return np.nansum(values * grid.areas(*map(range, grid.shape)))


@pytest.mark.parametrize("curved", [False, True])
def test_the_area_mean_conserves_water(curved):
    fine, coarse = regular(-102, 28, 0.05, 240, 200), axis_grid(np.arange(-6, 6) * 6e4, np.arange(8, 20) * 6e4, LAMBERT)
    rain = np.zeros(fine.shape, np.float32)
    rain[70:120, 100:170] = np.random.default_rng(0).gamma(0.3, 10, (50, 70))
    coarse = curved_grid(*coarse.centres()) if curved else coarse
    assert volume(coarse, Regridder(fine, coarse, Summary(""))(rain)) == pytest.approx(volume(fine, rain), rel=0.003)


def test_poor_coverage_is_missing():
    rain = np.full((20, 25), 2, np.float32)
    rain[:1, :10] = rain[10:15, :10] = np.nan
    result = Regridder(regular(0, 0, 0.1, 25, 20), regular(0, 0, 1, 3, 2), Summary(""))(rain)
    np.testing.assert_allclose(result, [[2, 2, np.nan], [np.nan, 2, np.nan]], rtol=1e-4)


def test_coarse_to_fine_across_the_seam_of_a_global_grid():
    world = axis_grid(np.arange(0, 360, 10.0), np.arange(-90, 91, 10.0), {})
    rain = np.tile(np.arange(36, dtype=np.float32), (19, 1))
    np.testing.assert_allclose(
        Regridder(world, regular(-10, 40, 5, 4, 2), Summary(""))(rain)[0], [35, 0, 0, 1], atol=1e-4
    )
    assert Regridder(world, world.cut_to((-20, 30, 10, 50)), Summary(""))(rain)[0].tolist() == [34, 35, 0, 1]


def test_the_same_grid_is_untouched():
    grid, rain = regular(0, 0, 1, 3, 2), np.array([[0.1, np.nan, 3], [4, 5, 6]], np.float32)
    np.testing.assert_array_equal(Regridder(grid, regular(0.001, 0, 1, 3, 2), Summary(""))(rain), rain)
