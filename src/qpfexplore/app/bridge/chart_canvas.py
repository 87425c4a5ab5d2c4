"""Charts that answer the mouse: with tooltips, cases to click and select, and lines to drag."""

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

from qpfexplore.app.bridge.canvas import NO_TOOLS_OR_LEGEND, Canvas, box_edges, set_columns
from qpfexplore.app.bridge.templates import BokehFigure
from qpfexplore.markup import Html
from qpfexplore.plot.case_tips import START
from qpfexplore.plot.drawing import key
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.layers import INK, PURPLE, Layer, as_numbers, without_math_marks
from qpfexplore.plot.drawing.maps import Map

TAP_REACH_PIXELS = 9
"""A click that is closer than this to a case is a click on it."""
ASSUMED_WIDTH_PIXELS = 400
"""A chart's width, until the browser has reported the true one."""
NO_STARTS = np.empty(0, "datetime64[ns]")


class LinkedCases:
    """Links charts of the same cases. Those selected in one are ringed in all, and a click on one opens its day.

    The cases are all at one point, so each is known by its start.
    """

    def __init__(self, open_day: Callable[[np.datetime64], None]) -> None:
        self.open_day = open_day
        self.selected_starts = NO_STARTS
        self.canvases: list[ChartCanvas] = []

    def select(self, starts: np.ndarray) -> None:
        self.selected_starts = starts
        for canvas in self.canvases:
            canvas.ring_selected_cases()


class ChartCanvas(Canvas):
    """The place of a ``Chart`` on the page.

    ``zoom`` adds tools to pan and zoom. Without ``with_series`` the legend leaves out the methods, for charts that
    share one legend. With ``is_narrow`` each part of the title gets a line of its own.
    """

    def __init__(
        self,
        height: int = 230,
        caption_height: int = 48,
        flex: int = 1,
        *,
        zoom: bool = False,
        cases: LinkedCases | None = None,
        with_series: bool = True,
        least_width: int = 200,
        terse: bool = False,
        is_narrow: bool = False,
    ) -> None:
        super().__init__(height, caption_height, flex, least_width=least_width, terse=terse)
        self._can_zoom = zoom
        self._linked_cases = cases
        self._legend_has_series = with_series
        self._is_narrow = is_narrow
        self._layers: list[Layer] = []
        if cases:
            cases.canvases.append(self)

    def show(self, figure: Chart | Map) -> None:
        assert isinstance(figure, Chart)
        self._layers = figure.tipped_layers()
        super().show(figure)

    def ring_selected_cases(self) -> None:
        self._update_in_place(lambda _: self._fill_rings())

    def pixels_per_unit(self) -> tuple[float, float]:
        """Return how many pixels one unit of the x axis takes on the screen, and one of the y axis."""
        assert self._bokeh
        plot = self._bokeh.plot
        # The browser reports the inner size only once it has drawn the chart.
        properties = plot.properties_with_values(include_defaults=False)
        width = properties.get("inner_width") or ASSUMED_WIDTH_PIXELS
        height = properties.get("inner_height") or self._height
        return width / _range_length(plot.x_range), height / _range_length(plot.y_range)

    def _caption(self) -> Html:
        return key.caption(self.figure, self._download_links, with_series=self._legend_has_series)

    def _template_overlay(self) -> hv.Overlay:
        overlay = self.figure.specimen().overlay(**NO_TOOLS_OR_LEGEND)
        return overlay.opts(backend="bokeh", **NO_TOOLS_OR_LEGEND)

    def _structure(self) -> Hashable:
        return self.figure.structure(), repr(self._group_layers_by_tooltip())

    def _group_layers_by_tooltip(self) -> list[list[int]]:
        """Group the indices of the layers whose tooltips have the same lines. Each group shares one hover tool."""
        groups = defaultdict(list)
        for index, layer in enumerate(self._layers):
            if layer.tips:
                groups[tuple(layer.tips)].append(index)
        return list(groups.values())

    def _add_tools_and_events(self, bokeh: BokehFigure) -> None:
        """Add the tooltips, and whatever zooming and selecting was asked for."""
        plot = bokeh.plot
        self._hover_by_first_layer = {}
        for group in self._group_layers_by_tooltip():
            renderers = [plot.renderers[index] for index in group]
            self._hover_by_first_layer[group[0]] = HoverTool(renderers=renderers, limit=1, visible=False)

        tools = []
        if self._linked_cases:
            self._rings = ColumnDataSource({"x": [], "y": []}, name="selected")
            plot.add_glyph(self._rings, Scatter(size=10, fill_color=None, line_color=PURPLE, line_width=2))
            plot.on_event(Tap, self._open_tapped_case)
            if len(self._linked_cases.canvases) > 1:
                tools.append(BoxSelectTool(renderers=[], description="Select cases"))
                plot.on_event(SelectionGeometry, self._select_cases_in_box)
        if self._can_zoom:
            tools += [PanTool(), BoxZoomTool(), ResetTool()]
            plot.toolbar_location = "right"
        plot.add_tools(*tools, *self._hover_by_first_layer.values())
        plot.toolbar.active_drag = tools[0] if tools else None
        if self.figure.dates:
            # The labels of dates are long, and would run into each other on a phone.
            plot.xaxis.ticker.desired_num_ticks = 4

    def _fill(self, bokeh: BokehFigure) -> None:
        """Send each layer's columns and tooltips, the labels, and the axes' limits."""
        chart = self.figure
        plot = bokeh.plot
        for layer, source in zip(self._layers, bokeh.sources, strict=True):
            set_columns(source, _glyph_columns(layer))
        for index, hover in self._hover_by_first_layer.items():
            hover.tooltips, hover.formatters = self._layers[index].tooltips()

        title = chart.title
        if self._is_narrow:
            # On one line, the title of a narrow chart would lose its "synthetic".
            title = title.replace(" · ", "\n")
        plot.title.text = without_math_marks(title)
        plot.xaxis.axis_label = without_math_marks(chart.xlabel)
        plot.yaxis.axis_label = without_math_marks(chart.ylabel)

        for axis, axis_range in (("x", plot.x_range), ("y", plot.y_range)):
            start, end = chart.limits(axis)
            axis_range.update(start=start, end=end)
            if self._can_zoom:
                axis_range.update(reset_start=start, reset_end=end)
        self._fill_rings()

    def _plotted_cases(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the x, the y and the start of every dot that stands for a case."""
        x_parts = [np.empty(0)]
        y_parts = [np.empty(0)]
        start_parts = [NO_STARTS]
        for layer in self._layers:
            if START in layer.tips and layer.element is hv.Scatter:
                x_parts.append(as_numbers(layer.columns["x"]))
                y_parts.append(as_numbers(layer.columns["y"]))
                start_parts.append(layer.tips[START])
        return np.concatenate(x_parts), np.concatenate(y_parts), np.concatenate(start_parts)

    def _fill_rings(self) -> None:
        if self._linked_cases:
            x, y, starts = self._plotted_cases()
            is_selected = np.isin(starts, self._linked_cases.selected_starts)
            set_columns(self._rings, {"x": x[is_selected], "y": y[is_selected]})

    def _open_tapped_case(self, event: Tap) -> None:
        """Open the day of the case under a click. A click on empty space clears the selection."""
        if not self._linked_cases or event.x is None or event.y is None:
            return
        x, y, starts = self._plotted_cases()
        pixels_per_x, pixels_per_y = self.pixels_per_unit()
        pixels_away = np.hypot((x - event.x) * pixels_per_x, (y - event.y) * pixels_per_y)
        pixels_away = np.nan_to_num(pixels_away, nan=np.inf)
        if pixels_away.size and pixels_away.min() < TAP_REACH_PIXELS:
            self._linked_cases.open_day(starts[pixels_away.argmin()])
        else:
            self._linked_cases.select(NO_STARTS)

    def _select_cases_in_box(self, event: SelectionGeometry) -> None:
        """Ring the cases inside a dragged box, here and in the linked charts."""
        if not self._linked_cases or event.geometry["type"] != "rect":
            return
        left, bottom, right, top = box_edges(event.geometry)
        x, y, starts = self._plotted_cases()
        is_inside = (left <= x) & (x <= right) & (bottom <= y) & (y <= top)
        self._linked_cases.select(starts[is_inside])


class TapCanvas(ChartCanvas):
    """A chart that can be clicked. ``on_tap`` gets the x and y of a click."""

    def __init__(self, on_tap: Callable[[float, float], None], height: int, **options: Any) -> None:
        super().__init__(height, **options)
        self._on_tap = on_tap

    def _add_tools_and_events(self, bokeh: BokehFigure) -> None:
        super()._add_tools_and_events(bokeh)
        bokeh.plot.on_event(Tap, self._report_tap)

    def _report_tap(self, event: Tap) -> None:
        """Pass a click on, if it was within the axes."""
        if event.x is None or event.y is None:
            return
        left, right = self.figure.limits("x")
        bottom, top = self.figure.limits("y")
        if left <= event.x <= right and bottom <= event.y <= top:
            self._on_tap(event.x, event.y)


class DragCanvas(TapCanvas):
    """A chart whose lines are moved along one ``axis``, by mouse or finger. The browser draws a guide meanwhile.

    ``on_drag`` gets where a drag began and ended on that axis, and ``on_tap`` gets the x and y of a click.
    """

    def __init__(
        self,
        axis: str,
        on_drag: Callable[[float, float], None],
        on_tap: Callable[[float, float], None],
        height: int,
        **options: Any,
    ) -> None:
        super().__init__(on_tap, height, **options)
        self._axis = axis
        self._on_drag = on_drag
        self._drag_start: float | None = None

    def _add_tools_and_events(self, bokeh: BokehFigure) -> None:
        """Add the guide that follows a drag, and the callbacks."""
        super()._add_tools_and_events(bokeh)
        plot = bokeh.plot
        dimension = {"x": "height", "y": "width"}[self._axis]
        guide = Span(dimension=dimension, location=0, line_color=INK, line_dash="dashed", visible=False, syncable=False)
        plot.add_layout(guide)
        # Without this, a finger would scroll the page.
        plot.stylesheets = [*plot.stylesheets, ":host { touch-action: none; }"]
        move_guide = f"guide.setv({{location: cb_obj.{self._axis}, visible: true}})"
        plot.js_on_event(Pan, CustomJS(args={"guide": guide}, code=move_guide))
        plot.js_on_event(PanEnd, CustomJS(args={"guide": guide}, code="guide.visible = false"))
        plot.on_event(PanStart, self._note_drag_start)
        plot.on_event(PanEnd, self._report_drag)

    def _note_drag_start(self, event: PanStart) -> None:
        self._drag_start = getattr(event, self._axis)

    def _report_drag(self, event: PanEnd) -> None:
        """Pass a finished drag on. One that ends outside the chart counts as ending at its edge."""
        drag_end = getattr(event, self._axis)
        if self._drag_start is None or drag_end is None:
            return
        lowest, highest = self.figure.limits(self._axis)
        self._on_drag(self._drag_start, float(np.clip(drag_end, lowest, highest)))


def _range_length(axis_range: Any) -> float:
    """Return the length of an axis in Bokeh's own numbers, whether it shows amounts or dates."""
    ends = as_numbers(np.array([axis_range.start, axis_range.end]))
    return np.ptp(ends)


def _glyph_columns(layer: Layer) -> dict[str, Any]:
    """Return a layer's columns, and those of its tooltips, under the names that its Bokeh glyph reads."""
    columns = dict(layer.columns)
    for name, values in layer.columns.items():
        if name not in ("color", "text"):
            columns[name] = as_numbers(values)
    if layer.element is hv.Area:
        # A band is a polygon that runs out along one bound and back along the other.
        return {"x": np.r_[columns["x"], columns["x"][::-1]], "y": np.r_[columns["y"], columns["y2"][::-1]]}
    if layer.element is hv.Rectangles:
        columns = dict(zip(("left", "bottom", "right", "top"), columns.values(), strict=True))
    for name, values in layer.tip_columns().items():
        is_date_or_integer = values.dtype.kind in ("M", "i")
        if is_date_or_integer:
            values = as_numbers(values)
        columns[name] = values
    return columns
