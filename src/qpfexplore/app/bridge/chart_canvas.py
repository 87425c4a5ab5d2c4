"""Charts that answer the hand: tooltips, cases to click and select, and lines to drag."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.events import Pan, PanEnd, PanStart, SelectionGeometry, Tap
from bokeh.models import (
    BoxSelectTool,
    BoxZoomTool,
    ColumnDataSource,
    CustomJS,
    HoverTool,
    PanTool,
    ResetTool,
    Scatter,
    Span,
)

from qpfexplore.app.bridge.canvas import BARE, Canvas, set_columns
from qpfexplore.app.bridge.templates import Drawn
from qpfexplore.markup import Html
from qpfexplore.plot.case_tips import START
from qpfexplore.plot.drawing import key
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.layers import INK, PURPLE, Layer, as_numbers, plain
from qpfexplore.plot.drawing.maps import Map

NEAR_PIXELS, USUAL_WIDTH = 9, 400
NO_STARTS = np.empty(0, "datetime64[ns]")


def glyph_columns(layer: Layer) -> dict[str, Any]:
    """A layer's columns as its Bokeh glyph names them."""
    columns = {name: each if name in ("color", "text") else as_numbers(each) for name, each in layer.columns.items()}
    if layer.element is hv.Area:
        return {"x": np.r_[columns["x"], columns["x"][::-1]], "y": np.r_[columns["y"], columns["y2"][::-1]]}
    if layer.element is hv.Rectangles:
        columns = dict(zip(("left", "bottom", "right", "top"), columns.values(), strict=True))
    tips = layer.tip_columns().items()
    return columns | {name: as_numbers(each) if each.dtype.kind in "Mi" else each for name, each in tips}


class Cases:
    """Charts of the same cases. Those selected in one are ringed in all, and a click on one opens its day."""

    def __init__(self, on_open: Callable[[np.datetime64], None]) -> None:
        self.open, self.selected = on_open, NO_STARTS
        self.canvases: list[ChartCanvas] = []

    def select(self, starts: np.ndarray) -> None:
        self.selected = starts
        for canvas in self.canvases:
            canvas.ring_the_selected()


class ChartCanvas(Canvas):
    def __init__(
        self,
        height: int = 230,
        caption_height: int = 48,
        flex: int = 1,
        *,
        zoom: bool = False,
        cases: Cases | None = None,
        with_series: bool = True,
        least_width: int = 200,
        terse: bool = False,
        is_narrow: bool = False,
    ) -> None:
        """Without ``with_series``, the legend leaves out the methods, for charts that share one."""
        super().__init__(height, caption_height, flex, least_width=least_width, terse=terse)
        self._zoom, self._cases, self._with_series = zoom, cases, with_series
        self._is_narrow = is_narrow
        self._layers: list[Layer] = []
        if cases:
            cases.canvases.append(self)

    def show(self, figure: Chart | Map) -> None:
        assert isinstance(figure, Chart)
        self._layers = figure.tipped_layers()
        super().show(figure)

    def ring_the_selected(self) -> None:
        self._update(lambda _: self._fill_rings())

    def _caption(self) -> Html:
        return key.caption(self.figure, self._downloads, with_series=self._with_series)

    def _overlay(self) -> hv.Overlay:
        return self.figure.specimen().overlay(**BARE).opts(backend="bokeh", **BARE)

    def _sharing_tooltips(self) -> list[list[int]]:
        groups = defaultdict(list)
        for index, layer in enumerate(self._layers):
            groups[tuple(layer.tips)].append(index)
        return [indices for labels, indices in groups.items() if labels]

    def _structure(self) -> Hashable:
        return self._template_key(), repr(self._sharing_tooltips())

    def _equip(self, drawn: Drawn) -> None:
        plot, renderers = drawn.figure, list(drawn.figure.renderers)
        self._hovers = {
            group[0]: HoverTool(renderers=[renderers[each] for each in group], limit=1, visible=False)
            for group in self._sharing_tooltips()
        }
        tools = [PanTool(), BoxZoomTool(), ResetTool()] if self._zoom else []
        if self._cases:
            self._rings = ColumnDataSource({"x": [], "y": []}, name="selected")
            plot.add_glyph(self._rings, Scatter(size=10, fill_color=None, line_color=PURPLE, line_width=2))
            plot.on_event(Tap, self._tapped)
        if self._cases and len(self._cases.canvases) > 1:
            tools.insert(0, BoxSelectTool(renderers=[], description="Select cases"))
            plot.on_event(SelectionGeometry, self._boxed)
        if self.figure.dates:  # their labels are long, and would run into each other on a phone
            plot.xaxis.ticker.desired_num_ticks = 4
        plot.add_tools(*tools, *self._hovers.values())
        plot.toolbar.active_drag = tools[0] if tools else None
        plot.toolbar_location = "right" if self._zoom else None

    def _fill(self, drawn: Drawn) -> None:
        chart, plot = self.figure, drawn.figure
        for layer, source in zip(self._layers, drawn.sources, strict=True):
            set_columns(source, glyph_columns(layer))
        for index, hover in self._hovers.items():
            hover.tooltips, hover.formatters = self._layers[index].tooltips()
        # On one line, the title of a narrow chart would lose its "synthetic".
        title = chart.title.replace(" · ", "\n") if self._is_narrow else chart.title
        labels = (title, chart.xlabel, chart.ylabel)
        plot.title.text, plot.xaxis.axis_label, plot.yaxis.axis_label = map(plain, labels)
        for axis, shown in (("x", plot.x_range), ("y", plot.y_range)):
            start, end = chart.limits(axis)
            shown.update(start=start, end=end)
            if self._zoom:
                shown.update(reset_start=start, reset_end=end)
        self._fill_rings()

    def _drawn_cases(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        layers = [each for each in self._layers if START in each.tips and each.element is hv.Scatter]
        x, y = (np.concatenate([[], *(as_numbers(each.columns[axis]) for each in layers)]) for axis in "xy")
        return x, y, np.concatenate([NO_STARTS, *(each.tips[START] for each in layers)])

    def _fill_rings(self) -> None:
        if self._cases:
            x, y, starts = self._drawn_cases()
            chosen = np.isin(starts, self._cases.selected)
            set_columns(self._rings, {"x": x[chosen], "y": y[chosen]})

    def pixels_a_unit(self) -> tuple[float, float]:
        assert self._drawn
        plot = self._drawn.figure
        known = plot.properties_with_values(include_defaults=False)  # the browser reports the size once it has drawn
        width, height = known.get("inner_width") or USUAL_WIDTH, known.get("inner_height") or self._height
        spans = [np.ptp(as_numbers(np.array([each.start, each.end]))) for each in (plot.x_range, plot.y_range)]
        return width / spans[0], height / spans[1]

    def _tapped(self, event: Tap) -> None:
        if self._cases and event.x is not None and event.y is not None:
            (x, y, starts), (across, up) = self._drawn_cases(), self.pixels_a_unit()
            apart = np.nan_to_num(np.hypot((x - event.x) * across, (y - event.y) * up), nan=np.inf)
            if apart.size and apart.min() < NEAR_PIXELS:
                self._cases.open(starts[apart.argmin()])
            else:
                self._cases.select(NO_STARTS)

    def _boxed(self, event: SelectionGeometry) -> None:
        if self._cases and (box := event.geometry)["type"] == "rect":
            (left, right), (bottom, top) = (sorted([box[f"{axis}0"], box[f"{axis}1"]]) for axis in "xy")
            x, y, starts = self._drawn_cases()
            self._cases.select(starts[(left <= x) & (x <= right) & (bottom <= y) & (y <= top)])


class DragCanvas(ChartCanvas):
    """A chart whose lines are moved along one axis, by mouse or finger. The browser draws a guide meanwhile."""

    def __init__(
        self,
        axis: str,
        on_drag: Callable[[float, float], None],
        on_tap: Callable[[float, float], None],
        height: int,
        **options: Any,
    ) -> None:
        super().__init__(height, **options)
        self._axis, self._on_drag, self._on_tap = axis, on_drag, on_tap
        self._began: float | None = None

    def _equip(self, drawn: Drawn) -> None:
        super()._equip(drawn)
        plot, across = drawn.figure, "height" if self._axis == "x" else "width"
        guide = Span(dimension=across, location=0, line_color=INK, line_dash="dashed", visible=False, syncable=False)
        plot.add_layout(guide)
        plot.stylesheets = [*plot.stylesheets, ":host { touch-action: none; }"]
        follow = f"guide.setv({{location: cb_obj.{self._axis}, visible: true}})"
        plot.js_on_event(Pan, CustomJS(args={"guide": guide}, code=follow))
        plot.js_on_event(PanEnd, CustomJS(args={"guide": guide}, code="guide.visible = false"))
        plot.on_event(PanStart, self._grabbed)
        plot.on_event(PanEnd, self._released)
        plot.on_event(Tap, self._touched)

    def _grabbed(self, event: PanStart) -> None:
        self._began = getattr(event, self._axis)

    def _released(self, event: PanEnd) -> None:
        if self._began is not None and (ended := getattr(event, self._axis)) is not None:
            self._on_drag(self._began, float(np.clip(ended, *self.figure.limits(self._axis))))

    def _touched(self, event: Tap) -> None:
        (left, right), (bottom, top) = (self.figure.limits(axis) for axis in "xy")
        if event.x is not None and event.y is not None and left <= event.x <= right and bottom <= event.y <= top:
            self._on_tap(event.x, event.y)
