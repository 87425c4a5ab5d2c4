"""The projection that a dataset is drawn in."""

from importlib.metadata import version

import cartopy.crs as ccrs
import numpy as np
import pyproj
import xarray as xr


class _WithLon0(dict):
    """cartopy 0.26 calls PlateCarree's centre ``pm``, and GeoViews before 1.16 still looks up ``lon_0``."""

    def __missing__(self, key: str) -> float:
        if key != "lon_0":
            raise KeyError(key)
        return self["pm"]


# That is the newest GeoViews for Python 3.11. Users' own overlays meet the fault too, so the class itself is mended.
if version("geoviews").startswith("1.15.") and "lon_0" not in ccrs.PlateCarree().proj4_params:
    ccrs.PlateCarree.proj4_params = property(lambda self: _WithLon0(ccrs.CRS.proj4_params.fget(self)))


class _NeverText:
    """HoloViews asks again and again whether a projection is "polar", and pyproj takes 50 ms to look that word up."""

    def __eq__(self, other: object) -> bool:
        return not isinstance(other, str) and super().__eq__(other)

    def __hash__(self) -> int:
        return super().__hash__()


class PlateCarree(_NeverText, ccrs.PlateCarree):
    pass


class RotatedPole(_NeverText, ccrs.RotatedPole):
    pass


class LambertConformal(_NeverText, ccrs.LambertConformal):
    pass


class Mercator(_NeverText, ccrs.Mercator):
    pass


class Stereographic(_NeverText, ccrs.Stereographic):
    pass


def own_projection(cases: xr.Dataset) -> ccrs.Projection | None:
    mapping = cases["crs"].attrs if "crs" in cases.coords else {}
    try:
        kind = mapping.get("grid_mapping_name")
        if kind == "rotated_latitude_longitude":
            return RotatedPole(mapping["grid_north_pole_longitude"], mapping["grid_north_pole_latitude"])
        radius = mapping.get("earth_radius")
        globe = ccrs.Globe(ellipse=None, semimajor_axis=radius, semiminor_axis=radius) if radius else None
        if kind == "lambert_conformal_conic":
            centre = mapping["longitude_of_central_meridian"], mapping["latitude_of_projection_origin"]
            parallels = tuple(np.atleast_1d(mapping["standard_parallel"]).tolist())
            cutoff = -30 if parallels[0] > 0 else 30
            return LambertConformal(*centre, standard_parallels=parallels, globe=globe, cutoff=cutoff)
        if kind == "mercator":
            return Mercator(mapping["longitude_of_projection_origin"], globe=globe)
        if kind == "polar_stereographic":
            centre = mapping["latitude_of_projection_origin"], mapping["straight_vertical_longitude_from_pole"]
            return Stereographic(*centre, true_scale_latitude=mapping.get("standard_parallel"), globe=globe)
    except (KeyError, ValueError, pyproj.exceptions.CRSError):
        pass
    return None


def geographic(lon: np.ndarray) -> ccrs.Projection:
    """Longitude and latitude, centred on the Pacific if that keeps the data in one piece."""
    spans = [np.nanmax(wrapped) - np.nanmin(wrapped) for wrapped in ((lon + 180) % 360, lon % 360)]
    return PlateCarree(central_longitude=180 if spans[1] < spans[0] - 10 else 0)
