"""Figures that HoloViews draws once, and that then take new numbers in place. A map keeps its zoom that way."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn
from bokeh.events import SelectionGeometry, Tap
from bokeh.models import BoxSelectTool, BoxZoomTool, PanTool, ResetTool, SaveTool, WheelZoomTool

from qpfexplore.app.controls import text_pane
from qpfexplore.app.section import served_document
from qpfexplore.cases.region import Region
from qpfexplore.plots import markup
from qpfexplore.plots.chart import Chart, Layer, as_numbers, plain
from qpfexplore.plots.maps import NO_POINTS, Map


def weakly(method: Callable[..., None]) -> Callable[..., None]:
    """HoloViews keeps hooks in a global table, where a bound method would keep a closed page alive."""
    reference = weakref.WeakMethod(method)

    def call(*args: Any, **kwargs: Any) -> None:
        if alive := reference():
            alive(*args, **kwargs)

    return call


class Canvas:
    """A figure with its legend and sentence beneath."""

    def __init__(self, height: int, caption_height: int, flex: int = 1) -> None:
        self._pane = pn.pane.HoloViews(None, linked_axes=False, sizing_mode="stretch_width", height=height, margin=0)
        self._caption = text_pane(min_height=caption_height, margin=(0, 4, 2, 8))
        self.view = pn.Column(
            self._pane, self._caption, sizing_mode="stretch_width", styles={"flex": f"{flex} 1 0", "min-width": "0"}
        )
        self._options: dict[str, Any] = {"height": height, "default_tools": [], "active_tools": []}
        self._figure: Any = None
        self._plots: weakref.WeakSet = weakref.WeakSet()

    def show(self, figure: Chart | Map) -> None:
        reusable = self._figure is not None and self._figure.structure() == figure.structure()
        self._figure = figure
        self._caption.object = markup.caption(figure, figure.caption)
        if reusable:
            self._refill()
        else:
            self._plots.clear()
            overlay = self._overlay([weakly(self._rendered)])
            for element in overlay:
                element.opts(backend="bokeh", show_legend=False, **self._options)
            self._pane.object = overlay

    @property
    def figure(self) -> Any:
        return self._figure

    def _refill(self) -> None:
        for plot in self._plots:
            self._fill(plot)
        if self._pane._comms:
            pn.io.push_notebook(self._pane)

    def _rendered(self, plot: Any, _element: object) -> None:
        self._plots.add(plot)
        figure = plot.state
        figure.add_tools(*self._tools())
        figure.toolbar.update(logo=None, autohide=True, active_drag="auto")
        figure.update(sizing_mode="stretch_width", width=None)
        for axis in figure.axis:
            axis.update(axis_label_text_font_style="normal", minor_tick_line_color=None, major_tick_in=0)
        self._fill(plot)

    def _overlay(self, hooks: list) -> hv.Overlay:
        raise NotImplementedError

    def _tools(self) -> list:
        raise NotImplementedError

    def _fill(self, plot: Any) -> None:
        raise NotImplementedError


def _set(plot: Any, columns: dict[str, Any]) -> None:
    source = plot.handles["source"]
    if source.data.keys() != columns.keys() or not all(_same(source.data[key], columns[key]) for key in columns):
        source.data = columns


def _same(old: Any, new: Any) -> bool:
    old, new = np.asarray(old), np.asarray(new)
    return np.array_equal(old, new, equal_nan=old.dtype.kind == new.dtype.kind == "f")


def glyph_columns(layer: Layer) -> dict[str, np.ndarray]:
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

    def _overlay(self, hooks: list) -> hv.Overlay:
        toolbar = "right" if self._zoom else None
        return self._figure.overlay(show_legend=False, toolbar=toolbar, hooks=hooks, **self._options)

    def _tools(self) -> list:
        return [PanTool(), BoxZoomTool(), SaveTool(), ResetTool()] if self._zoom else []

    def _fill(self, plot: Any) -> None:
        chart, figure = self._figure, plot.state
        for layer, subplot in zip(chart.layers, plot.subplots.values(), strict=True):
            _set(subplot, glyph_columns(layer))
        labels = chart.title, chart.xlabel, chart.ylabel
        figure.title.text, figure.xaxis.axis_label, figure.yaxis.axis_label = map(plain, labels)
        for axis, shown in (("x", figure.x_range), ("y", figure.y_range)):
            start, end = chart.limits(axis)
            shown.update(start=start, end=end)
            if self._zoom:
                shown.update(reset_start=start, reset_end=end)


class MapCanvas(Canvas):
    def __init__(
        self, height: int = 270, on_point: Callable[[int], None] | None = None, caption_height: int = 18
    ) -> None:
        super().__init__(height, caption_height)
        self._on_point, self._chosen = on_point, NO_POINTS
        self.on_region: Callable[[Region], None] | None = None

    def choose(self, point: int) -> None:
        self._chosen = np.array([point])
        if self._plots and (document := served_document()):
            document.add_next_tick_callback(self._refill)  # widgets call without the lock that Bokeh's models need
        else:
            self._refill()

    def _tools(self) -> list:
        drawing = [BoxSelectTool(renderers=[], description="Draw a region")] if self.on_region else []
        return [
            *drawing,
            PanTool(),
            BoxZoomTool(match_aspect=True),
            WheelZoomTool(zoom_on_axis=False),
            SaveTool(),
            ResetTool(),
        ]

    def _overlay(self, hooks: list) -> hv.Overlay:
        return self._figure.overlay(chosen=self._chosen, toolbar="right", hooks=hooks, **self._options)

    def _rendered(self, plot: Any, element: object) -> None:
        super()._rendered(plot, element)
        if self._on_point:
            plot.state.on_event(Tap, lambda event: self._tapped(event.x, event.y))
        if self.on_region:
            plot.state.toolbar.active_drag = plot.state.select_one(BoxSelectTool)
            plot.state.on_event(SelectionGeometry, lambda event: self._drawn(event.geometry))

    def _drawn(self, box: dict[str, Any]) -> None:
        if self.on_region and box["type"] == "rect":
            (left, right), (bottom, top) = (sorted([box[f"{axis}0"], box[f"{axis}1"]]) for axis in "xy")
            across, up = (left + right) / 2, (bottom + top) / 2
            lon, lat = self._figure.frame.to_lon_lat([left, across, right, across], [up, bottom, up, top])
            self.on_region((lon[0], lat[1], lon[2], lat[3]))

    def _tapped(self, x: float | None, y: float | None) -> None:
        point = None if x is None or y is None else self._figure.frame.point_at(x, y)
        if point is not None and self._on_point:
            self._on_point(point)

    def _fill(self, plot: Any) -> None:
        picture, frame = self._figure, self._figure.frame
        _, _, values, outline, crosses, ring = plot.subplots.values()
        if frame.cells is None:
            _set(values, {"x": frame.x, "y": frame.y, "color": picture.values, "name": frame.names})
        else:
            image, (left, bottom, right, top) = frame.image(picture.values)
            _set(values, {"image": [image], "x": [left], "y": [bottom], "dw": [right - left], "dh": [top - bottom]})
        mapper = values.handles["color_color_mapper" if frame.cells is None else "color_mapper"]
        mapper.update(low=picture.scale.low, high=picture.scale.high, palette=list(picture.scale.palette))
        _set(outline, {"xs": [picture.outline[:, 0]], "ys": [picture.outline[:, 1]]})
        _set(crosses, picture.positions(picture.marked))
        _set(ring, picture.positions(self._chosen))
        plot.state.title.text = plain(picture.title)
