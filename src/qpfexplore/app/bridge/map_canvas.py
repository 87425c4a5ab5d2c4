"""Maps that keep their zoom, share it with their neighbours, and take clicks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.events import RangesUpdate, SelectionGeometry, Tap
from bokeh.models import (
    BoxSelectTool,
    BoxZoomTool,
    ColorBar,
    ColumnDataSource,
    CustomJSHover,
    DataRange1d,
    FixedTicker,
    HoverTool,
    PanTool,
    Patch,
    ResetTool,
    Scatter,
    WheelZoomTool,
)

from qpfexplore.app.bridge.canvas import NO_TOOLS_OR_LEGEND, Canvas, box_edges, set_columns
from qpfexplore.app.bridge.page import run_on_page, served_document
from qpfexplore.app.bridge.templates import BokehFigure
from qpfexplore.cases.region import Region
from qpfexplore.plot.drawing.chart import CANVAS_OPTIONS
from qpfexplore.plot.drawing.frame import Bounds
from qpfexplore.plot.drawing.layers import without_math_marks
from qpfexplore.plot.drawing.maps import AREA_COLOURS, NO_POINTS, Map

MAX_TITLE_LINE_LENGTH = 56
DOWNLOAD_WIDTH_PIXELS = 520
FULL_SIZE_HEIGHT_PIXELS = 220
"""On a map that is less high, the stations' marks shrink too."""


class SharedZoom:
    """The axis ranges of several maps of one size, which so pan and zoom together."""

    def __init__(self) -> None:
        self.x_range = DataRange1d(renderers=[], range_padding=0.02)
        self.y_range = DataRange1d(renderers=[], range_padding=0.02)
        self.bounds_in_view: Bounds | None = None
        self.canvases: list[MapCanvas] = []


class MapCanvas(Canvas):
    """The place of a ``Map`` on the page.

    ``on_point`` gets the index of a point that is clicked. ``on_region`` gets the west, south, east and north of a box
    that is dragged.
    """

    def __init__(
        self,
        height: int,
        caption_height: int = 18,
        flex: int = 1,
        *,
        on_point: Callable[[int], None] | None = None,
        on_region: Callable[[Region], None] | None = None,
        zoom: SharedZoom | None = None,
        least_width: int = 270,
        terse: bool = False,
    ) -> None:
        super().__init__(height, caption_height, flex, least_width=least_width, terse=terse)
        self._on_point = on_point
        self._on_region = on_region
        self._ringed_points = NO_POINTS
        self._last_scale_sent: tuple[Any, ...] = ()
        self._zoom = zoom or SharedZoom()
        self._zoom.canvases.append(self)

    def ring_point(self, point: int) -> None:
        """Mark the chosen point with a ring."""
        self._ringed_points = np.array([point])
        run_on_page(served_document(), lambda: self._update_in_place(self._fill_ring))

    def _figure_to_download(self) -> Map:
        return replace(self.figure, ringed=self._ringed_points, width=DOWNLOAD_WIDTH_PIXELS)

    def _template_overlay(self) -> hv.Overlay:
        """Return the map's layers. An area keeps only one ring, to hold its place until it is drawn as one patch."""
        elements = self.figure.specimen().elements(**NO_TOOLS_OR_LEGEND)
        elements["values"].opts(backend="bokeh", hover_tooltips=None, cticks=None)
        areas = self.figure.frame.areas
        for name in elements.keys() & areas.keys():
            elements[name] = elements[name].clone(areas[name][:1])
        return hv.Overlay(list(elements.values())).opts(backend="bokeh", **NO_TOOLS_OR_LEGEND, **CANVAS_OPTIONS)

    def _add_tools_and_events(self, bokeh: BokehFigure) -> None:
        """Draw the areas, join the shared zoom, and add the tools and the callbacks."""
        plot = bokeh.plot
        frame = self.figure.frame
        layer_names = self.figure.layer_names()
        self._sources = dict(zip(layer_names, bokeh.sources, strict=True))
        for name in self._sources.keys() & frame.areas.keys():
            _draw_as_one_patch(plot.renderers[layer_names.index(name)], frame.areas[name], AREA_COLOURS[name])
        self._hover = HoverTool(renderers=[plot.renderers[layer_names.index("values")]], limit=1, visible=False)
        self._colour_bar = plot.select_one(ColorBar)
        self._colour_bar.ticker = FixedTicker()
        self._join_shared_zoom(plot)

        tools = [PanTool(), BoxZoomTool(match_aspect=True), WheelZoomTool(zoom_on_axis=False), ResetTool()]
        if self._on_region:
            tools.insert(0, BoxSelectTool(renderers=[], description="Draw a region"))
        plot.add_tools(*tools, self._hover)
        plot.update(toolbar_location="left", toolbar_inner=True)
        plot.toolbar.active_drag = tools[0]

        if self._on_point:
            plot.on_event(Tap, self._report_tapped_point)
        if self._on_region:
            plot.on_event(SelectionGeometry, self._report_drawn_region)
        if frame.is_large:
            plot.on_event(RangesUpdate, self._refill_for_new_bounds)

    def _join_shared_zoom(self, plot: Any) -> None:
        """Fill whatever box the page gives, at true aspect, with the data and not the borders in view.

        The ranges follow two invisible marks, at opposite corners of the data.
        """
        left, bottom, right, top = self.figure.frame.bounds
        corner_source = ColumnDataSource({"x": [left, right], "y": [bottom, top]})
        corners = plot.add_glyph(corner_source, Scatter(size=0, line_alpha=0))
        zoom = self._zoom
        for axis_range in (zoom.x_range, zoom.y_range):
            axis_range.renderers = [*axis_range.renderers, corners]
        plot.update(x_range=zoom.x_range, y_range=zoom.y_range, match_aspect=True, aspect_ratio=None, min_border=6)

    def _report_tapped_point(self, event: Tap) -> None:
        if event.x is None or event.y is None:
            return
        point = self.figure.frame.point_at(event.x, event.y)
        if point is not None and self._on_point:
            self._on_point(point)

    def _report_drawn_region(self, event: SelectionGeometry) -> None:
        """Turn a box into a region. The map's projection bends its sides, so each is measured at its middle."""
        if not self._on_region or event.geometry["type"] != "rect":
            return
        left, bottom, right, top = box_edges(event.geometry)
        middle_x = (left + right) / 2
        middle_y = (bottom + top) / 2
        lon, lat = self.figure.frame.to_lon_lat([left, middle_x, right, middle_x], [middle_y, bottom, middle_y, top])
        west, _, east, _ = lon
        _, south, _, north = lat
        self._on_region((west, south, east, north))

    def _refill_for_new_bounds(self, event: RangesUpdate) -> None:
        """Send the part of a large grid that has come into view, to every map that shares the zoom."""
        bounds = (event.x0, event.y0, event.x1, event.y1)
        if bounds == self._zoom.bounds_in_view:
            return
        self._zoom.bounds_in_view = bounds
        for canvas in self._zoom.canvases:
            canvas._update_in_place(canvas._fill)

    def _fill(self, bokeh: BokehFigure) -> None:
        """Send the values, the colour scale, the marks and the title."""
        figure = self.figure
        sources = self._sources
        set_columns(sources["values"], self._value_columns())
        self._fill_scale(bokeh)
        set_columns(sources["outline"], {"xs": [figure.outline[:, 0]], "ys": [figure.outline[:, 1]]})
        if figure.regions is not None:
            set_columns(sources["regions"], {"xs": [figure.regions[:, 0]], "ys": [figure.regions[:, 1]]})
        for name in ("halo", "crosses"):
            set_columns(sources[name], figure.crosses(self._zoom.bounds_in_view))
        if "absent" in sources:
            set_columns(sources["absent"], figure.positions(figure.stations_with_no_value()))
        self._fill_ring(bokeh)
        bokeh.plot.title.text = without_math_marks(self._wrapped_title())

    def _fill_ring(self, _bokeh: BokehFigure) -> None:
        set_columns(self._sources["ring"], self.figure.positions(self._ringed_points))

    def _value_columns(self) -> dict[str, Any]:
        """Return the map's values as Bokeh takes them: a row for each station, or one row of images for a grid."""
        frame = self.figure.frame
        columns, bounds = self.figure.columns(self._zoom.bounds_in_view)
        shades = columns.pop("shade")
        if frame.cells is None:
            columns["size"] = columns["size"] * min(1, self._height / FULL_SIZE_HEIGHT_PIXELS)
            return {"x": frame.x, "y": frame.y, "color": shades, **columns}
        left, bottom, right, top = bounds
        tooltip_images = {name: [image] for name, image in columns.items()}
        placement = {"x": [left], "y": [bottom], "dw": [right - left], "dh": [top - bottom]}
        return {"image": [shades], **tooltip_images, **placement}

    def _fill_scale(self, bokeh: BokehFigure) -> None:
        """Send the colour scale and the tooltips if they have changed. Bokeh is slow to check even what has not."""
        scale = self.figure.scale
        tooltips = self.figure.tooltips()
        scale_to_send = (bokeh.plot.id, scale, tooltips)
        if scale_to_send == self._last_scale_sent:
            return
        self._last_scale_sent = scale_to_send

        tick_labels = {position: without_math_marks(label) for position, label in scale.ticks()}
        bokeh.colour_mapper.update(low=scale.low, high=scale.high, palette=list(scale.palette))
        self._colour_bar.ticker.ticks = list(tick_labels)
        self._colour_bar.major_label_overrides = tick_labels
        if scale.is_category:
            tooltips = [(label, _with_category_name(template)) for label, template in tooltips]
            category_names = list(tick_labels.values())
            formatter = CustomJSHover(args={"names": category_names}, code='return names[value] ?? "no value"')
            self._hover.formatters = {"@value": formatter}
        self._hover.tooltips = tooltips

    def _wrapped_title(self) -> str:
        """Break a long title, or a terse map's, after the method. Its lead and "synthetic" could else be cut off."""
        parts = self.figure.title.split(" · ")
        is_too_long = self._is_terse or len(self.figure.title) > MAX_TITLE_LINE_LENGTH
        if not is_too_long or len(parts) <= 2:
            return self.figure.title
        return " · ".join(parts[:2]) + "\n" + " · ".join(parts[2:])


def _with_category_name(tooltip_template: str) -> str:
    """Make the tooltip's line for the value show a category's name in place of its number."""
    if "@value" in tooltip_template:
        return "@value{name}"
    return tooltip_template


def _draw_as_one_patch(renderer: Any, rings: list[np.ndarray], colour: str) -> None:
    """Draw an area's rings, each over (vertex, x and y), as one patch with gaps of NaN between them.

    HoloViews sends each island apart. That paints slowly, and exceeds Jupyter's limit on messages a second.
    """
    gap = np.full((1, 2), np.nan)
    pieces = []
    for ring in rings:
        pieces += [ring, gap]
    x, y = np.vstack(pieces).T.astype(np.float32)
    renderer.data_source.data = {"x": x, "y": y}
    renderer.glyph = Patch(fill_color=colour, line_color=None)
