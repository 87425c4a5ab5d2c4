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

from qpfexplore.app.bridge.canvas import BARE, Canvas, set_columns
from qpfexplore.app.bridge.page import on_page, served_document
from qpfexplore.app.bridge.templates import Drawn
from qpfexplore.cases.region import Region
from qpfexplore.plot.drawing.chart import SMOOTH
from qpfexplore.plot.drawing.frame import Bounds
from qpfexplore.plot.drawing.layers import plain
from qpfexplore.plot.drawing.maps import AREA_COLOURS, NO_POINTS, Map

LONGEST_TITLE = 56
FULL_SIZE_HEIGHT = 220
"""In pixels. On a smaller map the stations' marks shrink too."""


def _as_one_patch(renderer: Any, rings: list[np.ndarray], colour: str) -> None:
    """HoloViews sends each island apart. That paints slowly, and passes Jupyter's limit on messages a second."""
    x, y = np.vstack([part for ring in rings for part in (ring, [[np.nan] * 2])]).T.astype(np.float32)
    renderer.data_source.data = {"x": x, "y": y}
    renderer.glyph = Patch(fill_color=colour, line_color=None)


class Zoom:
    """The view of maps of one size, which pan and zoom together."""

    def __init__(self) -> None:
        self.x, self.y = (DataRange1d(renderers=[], range_padding=0.02) for _ in "xy")
        self.in_view: Bounds | None = None
        self.canvases: list[MapCanvas] = []


class MapCanvas(Canvas):
    def __init__(
        self,
        height: int,
        caption_height: int = 18,
        flex: int = 1,
        *,
        on_point: Callable[[int], None] | None = None,
        on_region: Callable[[Region], None] | None = None,
        zoom: Zoom | None = None,
        least_width: int = 270,
        terse: bool = False,
    ) -> None:
        super().__init__(height, caption_height, flex, least_width=least_width, terse=terse)
        self._on_point, self._on_region, self._chosen = on_point, on_region, NO_POINTS
        self._zoom, self._scale_shown = zoom or Zoom(), tuple[Any, ...]()
        self._zoom.canvases.append(self)

    def choose(self, point: int) -> None:
        self._chosen = np.array([point])
        on_page(served_document(), lambda: self._update(self._fill_ring))

    def _as_seen(self) -> Map:
        return replace(self.figure, ringed=self._chosen, width=520)

    def _overlay(self) -> hv.Overlay:
        elements = self.figure.specimen().elements(**BARE)
        elements["values"].opts(backend="bokeh", hover_tooltips=None, cticks=None)
        for name in elements.keys() & self.figure.frame.areas.keys():  # only to hold its place
            elements[name] = elements[name].clone(self.figure.frame.areas[name][:1])
        return hv.Overlay(list(elements.values())).opts(backend="bokeh", **BARE, **SMOOTH)

    def _equip(self, drawn: Drawn) -> None:
        plot, frame, names = drawn.figure, self.figure.frame, self.figure.layer_names()
        self._sources = dict(zip(names, drawn.sources, strict=True))
        for name in self._sources.keys() & frame.areas.keys():
            _as_one_patch(plot.renderers[names.index(name)], frame.areas[name], AREA_COLOURS[name])
        self._hover = HoverTool(renderers=[plot.renderers[names.index("values")]], limit=1, visible=False)
        self._bar = plot.select_one(ColorBar)
        self._bar.ticker = FixedTicker()
        # Fill whatever box the page gives, at true aspect, with the data and not the borders in view.
        left, bottom, right, top = frame.bounds
        corners = plot.add_glyph(
            ColumnDataSource({"x": [left, right], "y": [bottom, top]}), Scatter(size=0, line_alpha=0)
        )
        for shared in (self._zoom.x, self._zoom.y):
            shared.renderers = [*shared.renderers, corners]
        plot.update(x_range=self._zoom.x, y_range=self._zoom.y, match_aspect=True, aspect_ratio=None, min_border=6)
        drawing = [BoxSelectTool(renderers=[], description="Draw a region")] if self._on_region else []
        tools = [*drawing, PanTool(), BoxZoomTool(match_aspect=True), WheelZoomTool(zoom_on_axis=False), ResetTool()]
        plot.add_tools(*tools, self._hover)
        plot.update(toolbar_location="left", toolbar_inner=True)
        plot.toolbar.active_drag = tools[0]
        if self._on_point:
            plot.on_event(Tap, self._tapped)
        if self._on_region:
            plot.on_event(SelectionGeometry, self._region_drawn)
        if frame.is_large:
            plot.on_event(RangesUpdate, self._moved)

    def _tapped(self, event: Tap) -> None:
        point = None if event.x is None or event.y is None else self.figure.frame.point_at(event.x, event.y)
        if point is not None and self._on_point:
            self._on_point(point)

    def _region_drawn(self, event: SelectionGeometry) -> None:
        if self._on_region and (box := event.geometry)["type"] == "rect":
            (left, right), (bottom, top) = (sorted([box[f"{axis}0"], box[f"{axis}1"]]) for axis in "xy")
            across, up = (left + right) / 2, (bottom + top) / 2
            lon, lat = self.figure.frame.to_lon_lat([left, across, right, across], [up, bottom, up, top])
            self._on_region((lon[0], lat[1], lon[2], lat[3]))

    def _moved(self, event: RangesUpdate) -> None:
        if (in_view := (event.x0, event.y0, event.x1, event.y1)) != self._zoom.in_view:
            self._zoom.in_view = in_view
            for canvas in self._zoom.canvases:
                canvas._update(canvas._fill)

    def _fill_ring(self, _drawn: Drawn) -> None:
        set_columns(self._sources["ring"], self.figure.positions(self._chosen))

    def _values(self) -> dict[str, Any]:
        frame = self.figure.frame
        (columns, (left, bottom, right, top)) = self.figure.columns(self._zoom.in_view)
        if frame.cells is None:
            columns["size"] = columns["size"] * min(1, self._height / FULL_SIZE_HEIGHT)
            return {"x": frame.x, "y": frame.y, "color": columns.pop("shade"), **columns}
        images = {"image": [columns.pop("shade")]} | {name: [each] for name, each in columns.items()}
        return images | {"x": [left], "y": [bottom], "dw": [right - left], "dh": [top - bottom]}

    def _fill_scale(self, drawn: Drawn) -> None:
        scale, rows = self.figure.scale, self.figure.tooltips()
        if self._scale_shown == (drawn.figure.id, scale, rows):  # Bokeh is slow to check even what is unchanged
            return
        self._scale_shown = (drawn.figure.id, scale, rows)
        ticks = {place: plain(label) for place, label in scale.ticks()}
        drawn.colours.update(low=scale.low, high=scale.high, palette=list(scale.palette))
        self._bar.ticker.ticks, self._bar.major_label_overrides = list(ticks), ticks
        if scale.is_category:
            rows = [(label, "@value{name}" if "@value" in text else text) for label, text in rows]
            naming = CustomJSHover(args={"names": list(ticks.values())}, code='return names[value] ?? "no value"')
            self._hover.formatters = {"@value": naming}
        self._hover.tooltips = rows

    def _fill(self, drawn: Drawn) -> None:
        picture, sources = self.figure, self._sources
        set_columns(sources["values"], self._values())
        self._fill_scale(drawn)
        set_columns(sources["outline"], {"xs": [picture.outline[:, 0]], "ys": [picture.outline[:, 1]]})
        for name in ("halo", "crosses"):
            set_columns(sources[name], picture.crosses(self._zoom.in_view))
        if "absent" in sources:
            set_columns(sources["absent"], picture.positions(picture.stations_with_no_value()))
        self._fill_ring(drawn)
        drawn.figure.title.text = plain(self._title())

    def _title(self) -> str:
        """A long title, or a terse map's, breaks after the method, or its lead and "synthetic" could be cut off."""
        parts = self.figure.title.split(" · ")
        is_too_long = self._terse or len(self.figure.title) > LONGEST_TITLE
        if not is_too_long or len(parts) <= 2:
            return self.figure.title
        return " · ".join(parts[:2]) + "\n" + " · ".join(parts[2:])
