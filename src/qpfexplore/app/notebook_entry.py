"""``qx.dashboard``. It has a module of its own, so that merely naming it loads no plotting library."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from os import PathLike

    import panel as pn
    import xarray as xr

    from qpfexplore.methods.registry import MethodsLike
    from qpfexplore.sources.decode.geojson import RegionsLike


def dashboard(
    cases: xr.Dataset | str | PathLike[str] | None = None, *, methods: MethodsLike = None, regions: RegionsLike = None
) -> pn.viewable.Viewer:
    """Return the app, to show in a notebook or to mark ``.servable()``.

    Parameters
    ----------
    cases : xarray.Dataset or path, optional
        Forecasts with their observations; by default the synthetic sample.
    methods : list, optional
        Methods of your own, as for ``verify``. They join the built-in ones in every score, map and tab, and the app
        opens on the first.
    regions : path or GeoJSON, optional
        Polygons, as for ``verify``. They are drawn on the maps of scores, and *A against B* can group by them.

    Returns
    -------
    panel.viewable.Viewer
    """
    from qpfexplore.app.launch import make_dashboard

    return make_dashboard(cases, methods, regions)
