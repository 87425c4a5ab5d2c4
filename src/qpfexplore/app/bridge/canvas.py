"""Figures that are drawn once, and then take new numbers in place. A map keeps its zoom that way."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
from bokeh.events import RangesUpdate, SelectionGeometry, Tap
from bokeh.models import BoxSelectTool, BoxZoomTool, DataRange1d, PanTool, ResetTool, SaveTool, WheelZoomTool

from qpfexplore.app.bridge.page import on_page, served_document
from qpfexplore.app.bridge.templates import Drawn, fresh_copy
from qpfexplore.app.controls import column, text_pane
from qpfexplore.cases.region import Region
from qpfexplore.plot.drawing import key
from qpfexplore.plot.drawing.chart import Chart, Layer, as_numbers, plain
from qpfexplore.plot.drawing.frame import Bounds, MapFrame
from qpfexplore.plot.drawing.maps import NO_POINTS, Map


class Canvas(ABC):
    """A figure with its legend and sentence beneath."""

    def __init__(self, height: int, caption_height: int, flex: int = 1) -> None:
        self.view = column(flex=flex, min_height=height + caption_height)
        self._height = height
        self.figure: Any = None
        self._drawn: Drawn | None = None

    def show(self, figure: Chart | Map) -> None:
        reusable = self.figure is not None and self.figure.structure() == figure.structure()
        self.figure, caption = figure, key.caption(figure, figure.caption)
        if reusable:
            self.view[1].object = caption
            self._update(self._fill)
            return
        drawn = self._drawn = fresh_copy(figure.structure(), self._overlay)
        plot, tools = drawn.figure, self._tools()
        plot.update(
            sizing_mode="stretch_width", width=None, height=self._height, toolbar_location="right" if tools else None
        )
        plot.add_tools(*tools)
        plot.toolbar.update(logo=None, autohide=True, active_drag=tools[0] if tools else None)
        for axis in (*plot.xaxis, *plot.yaxis):
            axis.update(axis_label_text_font_style="normal", minor_tick_line_color=None, major_tick_in=0)
        self._listen(plot)
        self._fill(drawn)
        if served_document():  # heights suit a projector's 768 pixels, and grow on a taller screen
            plot.stylesheets = [f":host {{ min-height: {self._height / 7.68:.1f}vh !important; }}"]
        self.view[:] = [pn.pane.Bokeh(plot, margin=0), text_pane(caption, margin=(0, 4, 2, 8))]

    def _update(self, fill: Callable[[Drawn], None]) -> None:
        if self._drawn:
            fill(self._drawn)
            if self.view._comms:
                pn.io.push_notebook(self.view)

    def _overlay(self) -> hv.Overlay:
        bare = {"default_tools": [], "active_tools": [], "show_legend": False}
        return self.figure.specimen().overlay(**bare).opts(backend="bokeh", **bare)

    def _listen(self, plot: Any) -> None:  # noqa: B027 (most figures have no events)
        pass

    @abstractmethod
    def _tools(self) -> list: ...

    @abstractmethod
    def _fill(self, drawn: Drawn) -> None: ...


def _set(source: Any, columns: dict[str, Any]) -> None:
    """What is unchanged is not sent again."""
    if source.data.keys() != columns.keys() or not all(_same(source.data[name], columns[name]) for name in columns):
        source.data = columns


def _same(old: Any, new: Any) -> bool:
    old, new = np.asarray(old), np.asarray(new)
    return np.array_equal(old, new, equal_nan=old.dtype.kind == new.dtype.kind == "f")


def glyph_columns(layer: Layer) -> dict[str, Any]:
    """A layer's columns as its Bokeh glyph names them."""
    columns = {name: values if name == "color" else as_numbers(values) for name, values in layer.columns.items()}
    if layer.element is hv.Area:
        return {"x": np.r_[columns["x"], columns["x"][::-1]], "y": np.r_[columns["y"], columns["y2"][::-1]]}
    if layer.element is hv.Rectangles:
        return dict(zip(("left", "bottom", "right", "top"), columns.values(), strict=True))
    return columns


class ChartCanvas(Canvas):
    def __init__(self, height: int = 230, caption_height: int = 48, flex: int = 1, *, zoom: bool = False) -> None:
        super().__init__(height, caption_height, flex)
        self._zoom = zoom

    def _tools(self) -> list:
        return [PanTool(), BoxZoomTool(), SaveTool(), ResetTool()] if self._zoom else []

    def _fill(self, drawn: Drawn) -> None:
        chart, plot = self.figure, drawn.figure
        for layer, source in zip(chart.layers, drawn.sources, strict=True):
            _set(source, glyph_columns(layer))
        plot.title.text, plot.xaxis.axis_label, plot.yaxis.axis_label = map(
            plain, (chart.title, chart.xlabel, chart.ylabel)
        )
        for axis, shown in (("x", plot.x_range), ("y", plot.y_range)):
            start, end = chart.limits(axis)
            shown.update(start=start, end=end)
            if self._zoom:
                shown.update(reset_start=start, reset_end=end)


def _fit_to_data(frame: MapFrame, plot: Any, _element: object) -> None:
    """Fill whatever box the page gives, at true aspect, with the data and not the borders in view."""
    figure, (left, bottom, right, top) = plot.state, frame.bounds
    corners = figure.scatter([left, right], [bottom, top], size=0, alpha=0)
    figure.x_range, figure.y_range = (DataRange1d(renderers=[corners], range_padding=0.02) for _ in "xy")
    figure.update(match_aspect=True, aspect_ratio=None)
    if frame.cells is not None:
        figure.renderers[2].level = "image"


class MapCanvas(Canvas):
    def __init__(
        self,
        height: int,
        caption_height: int = 18,
        flex: int = 1,
        *,
        on_point: Callable[[int], None] | None = None,
        on_region: Callable[[Region], None] | None = None,
    ) -> None:
        super().__init__(height, caption_height, flex)
        self._on_point, self._on_region, self._chosen = on_point, on_region, NO_POINTS
        self._in_view: Bounds | None = None

    def choose(self, point: int) -> None:
        self._chosen = np.array([point])
        on_page(served_document(), lambda: self._update(self._fill_ring))

    def _overlay(self) -> hv.Overlay:
        return super()._overlay().opts(backend="bokeh", hooks=[partial(_fit_to_data, self.figure.frame)])

    def _tools(self) -> list:
        drawing = [BoxSelectTool(renderers=[], description="Draw a region")] if self._on_region else []
        zooms = [BoxZoomTool(match_aspect=True), WheelZoomTool(zoom_on_axis=False)]
        return [*drawing, PanTool(), *zooms, SaveTool(), ResetTool()]

    def _listen(self, plot: Any) -> None:
        if self._on_point:
            plot.on_event(Tap, self._tapped)
        if self._on_region:
            plot.on_event(SelectionGeometry, self._region_drawn)
        if self.figure.frame.is_large:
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
        self._in_view = (event.x0, event.y0, event.x1, event.y1)
        self._update(self._fill)

    def _fill_ring(self, drawn: Drawn) -> None:
        _set(drawn.sources[-1], self.figure.positions(self._chosen))

    def _fill(self, drawn: Drawn) -> None:
        picture, frame = self.figure, self.figure.frame
        _, _, values, outline, crosses, _ = drawn.sources
        if frame.cells is None:
            _set(values, {"x": frame.x, "y": frame.y, "color": picture.values, "name": frame.names})
        else:
            image, (left, bottom, right, top) = frame.image(picture.values, self._in_view)
            _set(values, {"image": [image], "x": [left], "y": [bottom], "dw": [right - left], "dh": [top - bottom]})
        drawn.colours.update(low=picture.scale.low, high=picture.scale.high, palette=list(picture.scale.palette))
        _set(outline, {"xs": [picture.outline[:, 0]], "ys": [picture.outline[:, 1]]})
        _set(crosses, picture.crosses(self._in_view))
        self._fill_ring(drawn)
        drawn.figure.title.text = plain(picture.title)
