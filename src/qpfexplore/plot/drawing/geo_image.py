"""A GeoViews image that carries its tooltips' numbers, and can still be drawn by Matplotlib."""

from typing import Any

import geoviews as gv
import holoviews as hv
from geoviews.plotting.bokeh import GeoRasterPlot
from geoviews.plotting.mpl import GeoImagePlot


class Image(gv.Image):
    """It has its parent's name, by which HoloViews finds options."""


class _FirstValuePlot(GeoImagePlot):
    """GeoViews would read several values a cell as red, green and blue."""

    def get_data(self, element: Image, ranges: Any, style: dict) -> Any:
        return super().get_data(element.clone(vdims=element.vdims[:1]), ranges, style)


hv.Store.registry["bokeh"][Image] = GeoRasterPlot
hv.Store.registry["matplotlib"][Image] = _FirstValuePlot
