"""The marks of a chart, as plain columns and styles."""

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
BLUE, ORANGE, GREEN, RED, SKY, PURPLE, INK, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#56b4e9",
    "#cc79a7",
    "#1d2733",
    "#8c96a1",
)
SERIES_COLOURS = (
    BLUE,
    ORANGE,
    GREEN,
    RED,
    SKY,
    PURPLE,
    "#8c510a",
    "#aa3377",
    "#999933",
    INK,
    "#5e3c99",
    "#44aa99",
    GREY,
)
TIP_FORMATS = {"M": "{%F %H:%M}", "f": "{0,0.[000]}"}


@dataclass(frozen=True)
class Layer:
    element: type
    label: str
    columns: dict[str, np.ndarray]
    style: dict[str, Any]
    tips: dict[str, np.ndarray] = field(default_factory=dict)
    """What a tooltip says of each mark, by label."""

    def tipped(self, tips: Mapping[str, ArrayLike]) -> Layer:
        count = len(next(iter(self.columns.values())))
        return replace(self, tips={label: np.broadcast_to(values, count).copy() for label, values in tips.items()})

    def tip_columns(self) -> dict[str, np.ndarray]:
        return {f"tip{index}": values for index, values in enumerate(self.tips.values())}

    def tooltips(self) -> tuple[list[tuple[str, str]], dict[str, str]]:
        """In Bokeh's terms: the rows, and the formatters of those that are times."""
        kinds = {name: values.dtype.kind for name, values in self.tip_columns().items()}
        fields = [f"@{name}{TIP_FORMATS.get(kind, '')}" for name, kind in kinds.items()]
        times = {f"@{name}": "datetime" for name, kind in kinds.items() if kind == "M"}
        return list(zip(self.tips, fields, strict=True)), times

    def drawn(self, **options: Any) -> hv.Element:
        columns = self.columns | self.tip_columns()
        names, (rows, formatters) = list(columns), self.tooltips()
        if rows:
            options |= {"hover_tooltips": rows, "hover_formatters": formatters}
        keys = {hv.Segments: 4, hv.Rectangles: 4, hv.Labels: 2}.get(self.element, 1)
        element = self.element(columns, names[:keys], names[keys:], label=plain(self.label))
        return element.opts(backend="bokeh", **self.style, **options)

    def by_colour(self, series: Sequence[tuple[str, str]]) -> list[Layer]:
        """A coloured layer as a layer for each series."""
        if "color" not in self.columns:
            return [self]
        parts, colours = [], self.columns["color"]
        for colour in dict.fromkeys([*(colour for _, colour in series), *colours.tolist()]):
            if (own := colours == colour).any():
                label = ", ".join(label for label, each in series if each == colour)
                columns = {name: values[own] for name, values in self.columns.items() if name[0] in "xy"}
                sizes = {
                    name: float(self.columns[name][own].max()) for name in {"size", "line_width"} & {*self.columns}
                }
                tips = {name: values[own] for name, values in self.tips.items()}
                parts.append(Layer(self.element, label, columns, self.style | sizes | {"color": colour}, tips))
        return parts

    def as_line(self) -> Layer:
        """Segments as one broken line. HoloViews cannot draw segments over dates with Matplotlib."""
        x0, y0, x1, y1 = (self.columns[name] for name in ("x0", "y0", "x1", "y1"))
        columns = {"x": np.column_stack([x0, x1, x1]).ravel(), "y": np.column_stack([y0, y1, y1 * np.nan]).ravel()}
        return Layer(
            hv.Curve, self.label, columns, self.style, {key: each.repeat(3) for key, each in self.tips.items()}
        )

    def along(self, axis: str) -> np.ndarray:
        return np.concatenate([as_numbers(values) for name, values in self.columns.items() if name[0] == axis])


def plain(text: str) -> str:
    """Break the marks that make Bokeh typeset a label as mathematics, so that a user's name stays text."""
    return re.sub(r"(?<=\$)(?=\$)|(?<=\\)(?=[(\[])", "\u200b", text)


def title_option(title: str) -> str:
    """HoloViews takes a title as a format string."""
    return plain(title).replace("{", "{{").replace("}", "}}")


def as_numbers(values: np.ndarray) -> np.ndarray:
    """Times as Bokeh counts them, in milliseconds."""
    return values.astype("datetime64[ms]").astype(float) if values.dtype.kind == "M" else values.astype(float)


def _layer(element: type, label: str, style: dict[str, Any], **columns: ArrayLike) -> Layer:
    arrays = np.broadcast_arrays(*(np.atleast_1d(values) for values in columns.values()))
    kept = (array.astype(float) if array.dtype.kind in "iubf" else array.copy() for array in arrays)
    return Layer(element, label, dict(zip(columns, kept, strict=True)), style)


def line(label: str, x: ArrayLike, y: ArrayLike, color: str = INK, **style: Any) -> Layer:
    return _layer(hv.Curve, label, {"color": color, "line_width": 1.8, **style}, x=x, y=y)


def guide(label: str, x: ArrayLike, y: ArrayLike, color: str = GREY) -> Layer:
    return line(label, x, y, color, line_dash="dashed", line_width=1.2)


def dots(label: str, x: ArrayLike, y: ArrayLike, color: str = BLUE, **style: Any) -> Layer:
    return _layer(hv.Scatter, label, {"color": color, "size": 4, **style}, x=x, y=y)


def misses(label: str, x: ArrayLike, y: ArrayLike) -> Layer:
    return dots(label, x, y, RED, marker="x", size=8, line_width=2)


def band(label: str, x: ArrayLike, low: ArrayLike, high: ArrayLike, color: str = SKY, alpha: float = 0.3) -> Layer:
    return _layer(hv.Area, label, {"color": color, "alpha": alpha, "line_width": 0}, x=x, y=low, y2=high)


def segments(label: str, x0: ArrayLike, y0: ArrayLike, x1: ArrayLike, y1: ArrayLike, color: str, **style: Any) -> Layer:
    return _layer(hv.Segments, label, {"color": color, "line_width": 2, **style}, x0=x0, y0=y0, x1=x1, y1=y1)


def boxes(label: str, x0: ArrayLike, y0: ArrayLike, x1: ArrayLike, y1: ArrayLike, color: str) -> Layer:
    return _layer(hv.Rectangles, label, {"color": color, "line_width": 0}, x0=x0, y0=y0, x1=x1, y1=y1)


def bars(label: str, x: ArrayLike, height: ArrayLike, width: float = 0.7, color: str = BLUE) -> Layer:
    left, right = np.subtract(x, width / 2), np.add(x, width / 2)
    return boxes(label, left, 0, right, height, color)


def words(x: ArrayLike, y: ArrayLike, lines: Sequence[str], **style: Any) -> Layer:
    style = {"text_align": "left", "text_baseline": "top", "text_font_size": "9pt", "text_color": INK, **style}
    return _layer(hv.Labels, "", style, x=x, y=y, text=[plain(each) for each in lines])


def coloured_dots(x: ArrayLike, y: ArrayLike, color: ArrayLike, size: ArrayLike) -> Layer:
    """Many series in one layer: HoloViews' time goes by the layer, not by the point."""
    return _layer(hv.Scatter, "", {"color": "color", "size": "size"}, x=x, y=y, color=color, size=size)


def coloured_lines(lines: Iterable[tuple[ArrayLike, ArrayLike, str, float]]) -> Layer:
    """Many lines in one layer, each as (x, y, colour, width)."""
    pieces = []
    for x, y, color, width in lines:
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        pieces.append(np.broadcast_arrays(x[:-1], y[:-1], x[1:], y[1:], color, width))
    columns = map(np.concatenate, zip(*pieces, strict=True))
    style = {"color": "color", "line_width": "line_width", "line_cap": "round"}
    return _layer(
        hv.Segments, "", style, **dict(zip(("x0", "y0", "x1", "y1", "color", "line_width"), columns, strict=True))
    )
