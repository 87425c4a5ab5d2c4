"""The layers of a chart: lines, dots, bands, segments, boxes and words, each held as plain columns and a style."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # registers the plot classes
import numpy as np
from numpy.typing import ArrayLike

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
RED = "#d55e00"
SKY = "#56b4e9"
PURPLE = "#cc79a7"

INK = "#1d2733"
GREY = "#8c96a1"
SERIES_COLOURS = (
    BLUE,
    ORANGE,
    GREEN,
    RED,
    SKY,
    PURPLE,
    "#8c510a",
    "#aa3377",
    "#ee6677",
    "#999933",
    INK,
    "#5e3c99",
    "#44aa99",
    GREY,
)
TOOLTIP_FORMAT_BY_DTYPE_KIND = {"M": "{%F %H:%M}", "f": "{0,0.[000]}"}
"""Bokeh's formats for times and for floats."""
KEY_DIMENSION_COUNTS = {hv.Segments: 4, hv.Rectangles: 4, hv.Labels: 2}
"""How many leading columns HoloViews takes as an element's key dimensions, where that is not 1."""
ZERO_WIDTH_SPACE = "\u200b"
INSIDE_MATH_DELIMITER = re.compile(r"(?<=\$)(?=\$)|(?<=\\)(?=[(\[])")
"""Matches between the two characters of Bokeh's marks for mathematics: two dollars, or a backslash and ( or [."""


@dataclass(frozen=True)
class Layer:
    """Marks of one kind. Every column has a value for each mark, and those named x... or y... give its position."""

    element: type
    """The HoloViews class that draws it."""
    label: str
    """Its name in the legend; empty for none."""
    columns: dict[str, np.ndarray]
    style: dict[str, Any]
    tips: dict[str, np.ndarray] = field(default_factory=dict)
    """What the tooltip says of each mark, by the label of the tooltip's row."""

    def with_tips(self, tips: Mapping[str, ArrayLike]) -> Layer:
        """Return the layer with these tooltips. A single value is repeated for every mark."""
        mark_count = len(next(iter(self.columns.values())))
        return replace(self, tips={label: np.broadcast_to(values, mark_count).copy() for label, values in tips.items()})

    def tip_columns(self) -> dict[str, np.ndarray]:
        """Return the tooltips' values as columns tip0, tip1 and so on, since a label may be no valid column name."""
        return {f"tip{index}": values for index, values in enumerate(self.tips.values())}

    def tooltips(self) -> tuple[list[tuple[str, str]], dict[str, str]]:
        """Return Bokeh's description of the tooltip: its rows, and the formatters for the rows that hold times."""
        rows = []
        time_formatters = {}
        for label, (name, values) in zip(self.tips, self.tip_columns().items(), strict=True):
            value_format = TOOLTIP_FORMAT_BY_DTYPE_KIND.get(values.dtype.kind, "")
            rows.append((label, f"@{name}{value_format}"))
            if values.dtype.kind == "M":
                time_formatters[f"@{name}"] = "datetime"
        return rows, time_formatters

    def to_element(self, **options: Any) -> hv.Element:
        """Return the layer as a HoloViews element, with its style, its tooltips and these further options."""
        columns = self.columns | self.tip_columns()
        tooltip_rows, time_formatters = self.tooltips()
        if tooltip_rows:
            options |= {"hover_tooltips": tooltip_rows, "hover_formatters": time_formatters}
        names = list(columns)
        key_count = KEY_DIMENSION_COUNTS.get(self.element, 1)
        element = self.element(columns, names[:key_count], names[key_count:], label=without_math_marks(self.label))
        return element.opts(backend="bokeh", **self.style, **options)

    def split_by_colour(self, series: Sequence[tuple[str, str]]) -> list[Layer]:
        """Split a layer that has a column of colours into a layer for each, labelled by ``series``: (label, colour)."""
        if "color" not in self.columns:
            return [self]
        mark_colours = self.columns["color"]
        series_colours = [colour for _, colour in series]
        layers = []
        for colour in dict.fromkeys([*series_colours, *mark_colours.tolist()]):
            has_colour = mark_colours == colour
            if has_colour.any():
                label = ", ".join(label for label, series_colour in series if series_colour == colour)
                layers.append(self._marks_of_one_colour(has_colour, colour, label))
        return layers

    def _marks_of_one_colour(self, has_colour: np.ndarray, colour: str, label: str) -> Layer:
        """Return some of the marks, with their colour and their largest size as a fixed style instead of columns."""
        positions = {name: values[has_colour] for name, values in self.columns.items() if name.startswith(("x", "y"))}
        style = self.style | {"color": colour}
        for name in ("size", "line_width"):
            if name in self.columns:
                style[name] = float(self.columns[name][has_colour].max())
        tips = {name: values[has_colour] for name, values in self.tips.items()}
        return Layer(self.element, label, positions, style, tips)

    def as_broken_line(self) -> Layer:
        """Turn segments into one line, broken by NaN. HoloViews cannot draw segments over dates with Matplotlib."""
        x0, y0, x1, y1 = (self.columns[name] for name in ("x0", "y0", "x1", "y1"))
        # Each segment becomes three vertices: its two ends and a break.
        columns = {"x": np.column_stack([x0, x1, x1]).ravel(), "y": np.column_stack([y0, y1, y1 * np.nan]).ravel()}
        tips = {label: values.repeat(3) for label, values in self.tips.items()}
        return Layer(hv.Curve, self.label, columns, self.style, tips)

    def along(self, axis: str) -> np.ndarray:
        """Return all the layer's coordinates on the axis "x" or "y", as floats."""
        return np.concatenate([as_numbers(values) for name, values in self.columns.items() if name.startswith(axis)])


def without_math_marks(text: str) -> str:
    """Break up the marks that make Bokeh typeset a label as mathematics, so that a user's name stays text."""
    return INSIDE_MATH_DELIMITER.sub(ZERO_WIDTH_SPACE, text)


def escape_title(title: str) -> str:
    """Make a title safe for HoloViews, which treats it as a format string."""
    return without_math_marks(title).replace("{", "{{").replace("}", "}}")


def as_numbers(values: np.ndarray) -> np.ndarray:
    """Return values as floats. Times become milliseconds since 1970, which is how Bokeh counts them."""
    if values.dtype.kind == "M":
        return values.astype("datetime64[ms]").astype(float)
    return values.astype(float)


def _make_layer(element: type, label: str, style: dict[str, Any], **columns: ArrayLike) -> Layer:
    """Broadcast the columns to one length and copy them. Numbers become floats; times and text stay as they are."""
    broadcast = np.broadcast_arrays(*(np.atleast_1d(values) for values in columns.values()))
    copies = {}
    for name, values in zip(columns, broadcast, strict=True):
        is_numeric = values.dtype.kind in "iubf"
        if is_numeric:
            copies[name] = values.astype(float)
        else:
            copies[name] = values.copy()
    return Layer(element, label, copies, style)


def line(label: str, x: ArrayLike, y: ArrayLike, color: str = INK, **style: Any) -> Layer:
    return _make_layer(hv.Curve, label, {"color": color, "line_width": 1.8, **style}, x=x, y=y)


def guide(label: str, x: ArrayLike, y: ArrayLike, color: str = GREY) -> Layer:
    """Return a thin dashed line to compare the data with, such as zero or the diagonal."""
    return line(label, x, y, color, line_dash="dashed", line_width=1.2)


def dots(label: str, x: ArrayLike, y: ArrayLike, color: str = BLUE, **style: Any) -> Layer:
    return _make_layer(hv.Scatter, label, {"color": color, "size": 4, **style}, x=x, y=y)


def misses(label: str, x: ArrayLike, y: ArrayLike) -> Layer:
    """Return red crosses, which mark observations outside their interval on every chart."""
    return dots(label, x, y, RED, marker="x", size=8, line_width=2)


def band(label: str, x: ArrayLike, low: ArrayLike, high: ArrayLike, color: str = SKY, alpha: float = 0.3) -> Layer:
    return _make_layer(hv.Area, label, {"color": color, "alpha": alpha, "line_width": 0}, x=x, y=low, y2=high)


def segments(label: str, x0: ArrayLike, y0: ArrayLike, x1: ArrayLike, y1: ArrayLike, color: str, **style: Any) -> Layer:
    return _make_layer(hv.Segments, label, {"color": color, "line_width": 2, **style}, x0=x0, y0=y0, x1=x1, y1=y1)


def boxes(label: str, x0: ArrayLike, y0: ArrayLike, x1: ArrayLike, y1: ArrayLike, color: str) -> Layer:
    return _make_layer(hv.Rectangles, label, {"color": color, "line_width": 0}, x0=x0, y0=y0, x1=x1, y1=y1)


def bars(label: str, x: ArrayLike, height: ArrayLike, width: float = 0.7, color: str = BLUE) -> Layer:
    left = np.subtract(x, width / 2)
    right = np.add(x, width / 2)
    return boxes(label, left, 0, right, height, color)


def words(x: ArrayLike, y: ArrayLike, lines: Sequence[str], **style: Any) -> Layer:
    """Return lines of text, each with its top left corner at its (x, y)."""
    style = {"text_align": "left", "text_baseline": "top", "text_font_size": "9pt", "text_color": INK, **style}
    texts = [without_math_marks(text) for text in lines]
    return _make_layer(hv.Labels, "", style, x=x, y=y, text=np.array(texts, str))


def coloured_dots(x: ArrayLike, y: ArrayLike, color: ArrayLike, size: ArrayLike) -> Layer:
    """Return the dots of many series as one layer, since HoloViews' time grows with the layers and not the dots."""
    return _make_layer(hv.Scatter, "", {"color": "color", "size": "size"}, x=x, y=y, color=color, size=size)


def coloured_lines(lines: Iterable[tuple[ArrayLike, ArrayLike, str, float]]) -> Layer:
    """Return many lines, each given as (x, y, colour, width), as one layer of the segments between their vertices."""
    segments_by_line = []
    for x, y, colour, width in lines:
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        segments_by_line.append(np.broadcast_arrays(x[:-1], y[:-1], x[1:], y[1:], colour, width))
    x0, y0, x1, y1, colours, widths = (np.concatenate(column) for column in zip(*segments_by_line, strict=True))
    style = {"color": "color", "line_width": "line_width", "line_cap": "round"}
    return _make_layer(hv.Segments, "", style, x0=x0, y0=y0, x1=x1, y1=y1, color=colours, line_width=widths)
