"""A chart, held as plain columns and styles, and its HoloViews form.

Keeping the columns apart from HoloViews lets the app put new numbers into a figure that is already drawn, which is
several times quicker than a HoloViews update (docs/performance.md).
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # registers the plot classes
import numpy as np
import pandas as pd

from qpfexplore.plot.drawing.layers import GREY, INK, Layer, escape_title, without_math_marks

BOKEH_FONT_SIZES = {
    "title": "12px",
    "labels": "11px",
    "ticks": "10px",
    "cticks": "10px",
    "clabel": "11px",
    "legend": "10px",
}
CANVAS_OPTIONS = {"backend_opts": {"plot.output_backend": "canvas"}}
"""The options to draw on a canvas, since WebGL draws dashes and joints badly."""
MARK_NAMES = {hv.Curve: "line", hv.Scatter: "dot", hv.Area: "band", hv.Segments: "segment", hv.Rectangles: "bar"}
LOG_AXIS_POWERS = range(-3, 4)
AXIS_PADDING = 0.06
"""The room that is left at each end of an axis, as a share of the range of the data."""
MAX_UPRIGHT_TICK_LETTERS = 30
"""Names along the x axis are slanted if they have more letters than this in all."""
LETTERS_OF_A_LEAD = 3
"""Names as short as this stay upright, however many they are."""
LEGEND_COLUMN_PIXELS = 150

AxisLimits = tuple[float, float]


def padded_limits(values: np.ndarray) -> AxisLimits:
    """Return limits that hold these finite values with a little room to spare, even if they are all the same."""
    padding = AXIS_PADDING * np.ptp(values) or 0.5
    return float(values.min() - padding), float(values.max() + padding)


@dataclass(frozen=True)
class Chart:
    """Layers of marks on a pair of axes."""

    title: str
    xlabel: str
    ylabel: str
    layers: list[Layer]
    caption: str
    """One plain sentence on how to read it."""
    xlim: AxisLimits | None = None
    ylim: AxisLimits | None = None
    xticks: list[str] = field(default_factory=list)
    """For an axis of categories, the names at x = 0, 1, 2 and so on."""
    yticks: list[str] = field(default_factory=list)
    dates: bool = False
    """Whether x is a time. ``xlim`` is then in milliseconds since 1970."""
    powers_of_ten: bool = False
    """Whether x is the logarithm of what its axis shows."""
    tick_digits: tuple[int, ...] = (1, 2, 5)
    """On such an axis, the multiples of each power of ten that get a tick."""
    series: list[tuple[str, str]] = field(default_factory=list)
    """The label and colour of each series in the layers that have a column of colours."""
    size: tuple[int, int] = (560, 380)
    """Width and height in a notebook, in pixels."""
    credit: Mapping[str, str] = field(default_factory=dict)
    footnote: str = ""
    """The data, period and training behind the chart. It is printed wherever the chart stands alone."""

    def limits(self, axis: str) -> AxisLimits:
        """Return the limits of the axis "x" or "y": those that were given, or ones that hold its names or its marks."""
        stated_limits = {"x": self.xlim, "y": self.ylim}[axis]
        tick_names = {"x": self.xticks, "y": self.yticks}[axis]
        if stated_limits:
            return stated_limits
        if tick_names:
            return -0.6, len(tick_names) - 0.4
        coordinates = np.concatenate([layer.along(axis) for layer in self.layers])
        coordinates = coordinates[np.isfinite(coordinates)]
        if not coordinates.size:
            return 0, 1
        return padded_limits(coordinates)

    def structure(self) -> Hashable:
        """Return a key of everything that must be unchanged for a drawn figure to take this chart's numbers."""
        layer_styles = [(layer.element, layer.style) for layer in self.layers]
        axes = (self.has_axes, self.xticks, self.yticks, self.dates, self.powers_of_ten, self.tick_digits)
        return repr((layer_styles, axes))

    @property
    def has_axes(self) -> bool:
        return bool(self.xlabel or self.ylabel)

    def specimen(self) -> Chart:
        """Return a chart of the same structure with made-up numbers, for the app to draw once and then fill.

        Each column gets two different values, since HoloViews would take a column of one colour for a constant.
        """
        made_up_by_dtype_kind = {
            "U": np.array([INK, GREY]),
            "M": np.array([0, 1], "datetime64[D]"),
            "f": np.array([1.0, 2.0]),
        }
        layers = []
        for layer in self.layers:
            columns = {name: made_up_by_dtype_kind[values.dtype.kind] for name, values in layer.columns.items()}
            layers.append(replace(layer, label="", tips={}, columns=columns))
        return Chart(
            title="",
            xlabel="x" if self.has_axes else "",
            ylabel="y" if self.has_axes else "",
            layers=layers,
            caption="",
            xticks=self.xticks,
            yticks=self.yticks,
            dates=self.dates,
            powers_of_ten=self.powers_of_ten,
            tick_digits=self.tick_digits,
        )

    def tipped_layers(self) -> list[Layer]:
        """Return the layers, giving default tooltips to those that have none of their own."""
        layers = []
        for layer in self.layers:
            if not layer.tips:
                layer = layer.with_tips(self._default_tips(layer))
            layers.append(layer)
        return layers

    def _default_tips(self, layer: Layer) -> dict[str, Any]:
        """Return tooltips that give each mark's series and position. Bands, words and dashed guides get none."""
        if layer.element in (hv.Area, hv.Labels) or "line_dash" in layer.style:
            return {}
        tips: dict[str, Any] = {}
        if "color" in layer.columns:
            label_by_colour = {colour: label for label, colour in self.series}
            labels = [label_by_colour.get(colour, "") for colour in layer.columns["color"].tolist()]
            tips["Series"] = np.array(labels, str)
        elif layer.label:
            tips["Series"] = layer.label
        return tips | self._position_tips(layer)

    def _position_tips(self, layer: Layer) -> dict[str, np.ndarray]:
        """Return the rows of a tooltip that say where a mark lies."""
        columns = layer.columns
        if "x" in columns:  # dots, or the vertices of a line
            return self._x_tip(columns["x"]) | self._y_tip(columns["y"])
        x_middle = columns["x0"] + (columns["x1"] - columns["x0"]) / 2
        is_coloured_line = "color" in columns
        chart_has_coloured_dots = any("size" in other.columns for other in self.layers)
        if is_coloured_line and chart_has_coloured_dots:  # the dots give the numbers
            return {}
        if is_coloured_line or layer.element is hv.Rectangles:
            return self._x_tip(x_middle) | self._y_tip(columns["y1"])
        if self.yticks:  # horizontal intervals
            return self._y_tip(columns["y0"]) | {"From": columns["x0"], "To": columns["x1"]}
        return self._x_tip(x_middle) | {"From": columns["y0"], "To": columns["y1"]}

    def _x_tip(self, x: np.ndarray) -> dict[str, np.ndarray]:
        return {self.xlabel or "Row": _as_shown_on_axis(x, self.xticks)}

    def _y_tip(self, y: np.ndarray) -> dict[str, np.ndarray]:
        return {self.ylabel or "Row": _as_shown_on_axis(y, self.yticks)}

    def _layer_for_each_series(self) -> list[Layer]:
        layers = []
        for layer in self.tipped_layers():
            layers += layer.split_by_colour(self.series)
        return layers

    def table(self) -> pd.DataFrame:
        """Return every number that is drawn: a row for each mark, with what its tooltip says."""
        tables = []
        for layer in self._layer_for_each_series():
            mark = MARK_NAMES.get(layer.element, "text")
            tables.append(pd.DataFrame({"series": layer.label, "mark": mark, **layer.columns, **layer.tips}))
        tables_with_rows = [table for table in tables if len(table)]
        all_marks = pd.concat(tables_with_rows or tables).drop(columns="Series", errors="ignore")
        return all_marks.assign(x_axis=self.xlabel, y_axis=self.ylabel)

    def _frame_options(self) -> dict[str, Any]:
        """Return HoloViews' options for the title, labels, grid and size. A chart with no labels gets no axes."""
        tick_letters = [len(name) for name in self.xticks]
        tick_rotation = 0
        if sum(tick_letters) > MAX_UPRIGHT_TICK_LETTERS and max(tick_letters) > LETTERS_OF_A_LEAD:
            tick_rotation = 30
        width, height = self.size
        options = {
            "title": escape_title(self.title),
            "xlabel": without_math_marks(self.xlabel),
            "ylabel": without_math_marks(self.ylabel),
            "xrotation": tick_rotation,
            "padding": AXIS_PADDING,
            "fontsize": BOKEH_FONT_SIZES,
            "show_grid": self.has_axes,
            "gridstyle": {"grid_line_color": "#eef1f4"},
            "shared_axes": False,
            "axiswise": True,
            "width": width,
            "height": height,
        }
        if not self.has_axes:
            options |= {"xaxis": None, "yaxis": None, "show_frame": False}
        return options

    def _axis_options(self) -> dict[str, Any]:
        """Return HoloViews' options for the ticks and limits, wherever the chart does not leave them to HoloViews."""
        options: dict[str, Any] = {}
        if self.xticks:
            options["xticks"] = list(enumerate(map(without_math_marks, self.xticks)))
        if self.yticks:
            options["yticks"] = list(enumerate(map(without_math_marks, self.yticks)))
        if self.powers_of_ten:
            ticks = [digit * 10.0**power for power in LOG_AXIS_POWERS for digit in self.tick_digits]
            options["xticks"] = [(float(np.log10(tick)), f"{tick:g}") for tick in ticks]
        if self.xlim or self.xticks:
            options["xlim"] = self.limits("x")
            if self.dates:
                options["xlim"] = tuple(np.datetime64(int(limit), "ms") for limit in options["xlim"])
        if self.ylim or self.yticks:
            options["ylim"] = self.limits("y")
        return options

    def overlay(self, **options: Any) -> hv.Overlay:
        """Return the chart as HoloViews. All options go on every element, so they survive an overlay with ``*``."""
        chart_options = self._frame_options() | self._axis_options()
        legend_options = {"legend_position": "bottom", "legend_cols": self.size[0] // LEGEND_COLUMN_PIXELS}
        elements = []
        for layer in self.layers:
            accepted_names = hv.Store.registry["bokeh"][layer.element].param
            accepted_legend_options = {name: value for name, value in legend_options.items() if name in accepted_names}
            element_options = chart_options | accepted_legend_options | {"show_legend": True} | options
            elements.append(layer.to_element(**element_options))
        legend_style = {"border_line_alpha": 0, "margin": 0, "padding": 2, "spacing": 6}
        return hv.Overlay(elements).opts(
            backend="bokeh",
            shared_axes=False,
            axiswise=True,
            **legend_options,
            legend_opts=legend_style,
            **CANVAS_OPTIONS,
        )

    def for_users(self) -> hv.Overlay:
        """Return the chart as HoloViews with an element for each series, so that a user can pick one and restyle it."""
        layers = []
        for layer in self._layer_for_each_series():
            if not np.isfinite(layer.along("x")).any():
                continue
            if self.dates and layer.element is hv.Segments:
                layer = layer.as_broken_line()
            layers.append(layer)
        if not layers:  # an empty layer still draws the title and axes
            layers = self.layers[-1:]
        return replace(self, layers=layers).overlay()


def _as_shown_on_axis(coordinates: np.ndarray, tick_names: list[str]) -> np.ndarray:
    """Return the name of the nearest tick for each coordinate, or the coordinates if the axis has no names."""
    if not tick_names:
        return coordinates
    nearest_tick = np.rint(np.nan_to_num(coordinates)).astype(int)
    return np.take(tick_names, nearest_tick, mode="clip")


def chart_title(title: str, attrs: Mapping[str, Any], *details: str) -> str:
    """Join a title and its details, and say if the data is synthetic: "Residuals · Method 4 · synthetic"."""
    parts = [title, *(detail for detail in details if detail)]
    if attrs.get("synthetic"):
        parts.append("synthetic")
    return " · ".join(parts)
