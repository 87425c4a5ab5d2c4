"""A chart as plain columns and styles, and its HoloViews form.

Keeping the columns apart lets the app put new numbers into a figure that is already drawn, which is several
times quicker than a HoloViews update (docs/performance.md).
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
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
SERIES_COLOURS = (BLUE, ORANGE, GREEN, RED, SKY, PURPLE, "#8c510a", "#aa3377", "#999933", INK, "#44aa99", GREY)
FONT_SIZES = {
    "title": "12.5px",
    "labels": "11px",
    "ticks": "10px",
    "cticks": "10px",
    "clabel": "11px",
    "legend": "10px",
}
SMOOTH = {"backend_opts": {"plot.output_backend": "canvas"}}
"""WebGL draws dashes and joints badly."""

Limits = tuple[float, float]


@dataclass(frozen=True)
class Layer:
    element: type
    label: str
    columns: dict[str, np.ndarray]
    style: dict[str, Any]

    def drawn(self, **options: Any) -> hv.Element:
        names = list(self.columns)
        keys = {hv.Segments: 4, hv.Rectangles: 4, hv.Labels: 2}.get(self.element, 1)
        element = self.element(self.columns, names[:keys], names[keys:], label=plain(self.label))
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
                parts.append(Layer(self.element, label, columns, self.style | sizes | {"color": colour}))
        return parts

    def as_line(self) -> Layer:
        """Segments as one broken line. HoloViews cannot draw segments over dates with Matplotlib."""
        x0, y0, x1, y1 = (self.columns[name] for name in ("x0", "y0", "x1", "y1"))
        columns = {"x": np.column_stack([x0, x1, x1]).ravel(), "y": np.column_stack([y0, y1, y1 * np.nan]).ravel()}
        return Layer(hv.Curve, self.label, columns, self.style)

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


def bars(label: str, x: ArrayLike, height: ArrayLike, width: float = 0.7, color: str = BLUE) -> Layer:
    left, right = np.subtract(x, width / 2), np.add(x, width / 2)
    return _layer(hv.Rectangles, label, {"color": color, "line_width": 0}, x0=left, y0=0, x1=right, y1=height)


def words(x: float, y: ArrayLike, lines: Sequence[str]) -> Layer:
    style = {"text_align": "left", "text_baseline": "top", "text_font_size": "9pt", "text_color": INK}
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


@dataclass(frozen=True)
class Chart:
    title: str
    xlabel: str
    ylabel: str
    layers: list[Layer]
    caption: str
    """One plain sentence on how to read it."""
    xlim: Limits | None = None
    ylim: Limits | None = None
    xticks: list[str] = field(default_factory=list)
    """Names for x = 0, 1, 2 ..."""
    yticks: list[str] = field(default_factory=list)
    dates: bool = False
    series: list[tuple[str, str]] = field(default_factory=list)
    """Label and colour of each series in the coloured layers."""
    size: tuple[int, int] = (560, 380)
    """Width and height in a notebook, in pixels."""

    def limits(self, axis: str) -> Limits:
        given, ticks = (self.xlim, self.xticks) if axis == "x" else (self.ylim, self.yticks)
        if given or ticks:
            return given or (-0.6, len(ticks) - 0.4)
        values = np.concatenate([layer.along(axis) for layer in self.layers])
        values = values[np.isfinite(values)]
        if not values.size:
            return 0, 1
        pad = 0.06 * np.ptp(values) or 0.5
        return float(values.min() - pad), float(values.max() + pad)

    def structure(self) -> Hashable:
        """What must be unchanged for a drawn figure to be reused."""
        return repr(([(layer.element, layer.style) for layer in self.layers], self.xticks, self.yticks, self.dates))

    def specimen(self) -> Chart:
        """The same structure with made-up numbers. HoloViews would take a column of one colour for a constant."""
        made_up = {"U": np.array([INK, GREY]), "M": np.array([0, 1], "datetime64[D]"), "f": np.array([1.0, 2.0])}
        layers = [
            replace(
                layer, label="", columns={name: made_up[values.dtype.kind] for name, values in layer.columns.items()}
            )
            for layer in self.layers
        ]
        return Chart("", "x", "y", layers, "", xticks=self.xticks, yticks=self.yticks, dates=self.dates)

    def overlay(self, **options: Any) -> hv.Overlay:
        """The options go on every element, and so are kept when the result is overlaid with ``*``."""
        ticks = {
            name: list(enumerate(map(plain, names))) for name in ("xticks", "yticks") if (names := getattr(self, name))
        }
        limits: dict[str, tuple] = {
            f"{axis}lim": self.limits(axis)
            for axis in "xy"
            if getattr(self, f"{axis}lim") or getattr(self, f"{axis}ticks")
        }
        if self.dates and "xlim" in limits:
            limits["xlim"] = tuple(np.datetime64(int(limit), "ms") for limit in limits["xlim"])
        has_axes = bool(self.xlabel or self.ylabel)
        shared = {
            "title": title_option(self.title),
            "xlabel": plain(self.xlabel),
            "ylabel": plain(self.ylabel),
            "xrotation": 30 if sum(map(len, self.xticks)) > 30 else 0,
            "padding": 0.06,
            "fontsize": FONT_SIZES,
            "show_grid": has_axes,
            "gridstyle": {"grid_line_color": "#eef1f4"},
            "shared_axes": False,
            "axiswise": True,
            "width": self.size[0],
            "height": self.size[1],
            **({} if has_axes else {"xaxis": None, "yaxis": None, "show_frame": False}),
        }
        legend = {"legend_position": "bottom", "legend_cols": self.size[0] // 150}
        elements = []
        for layer in self.layers:
            known = hv.Store.registry["bokeh"][layer.element].param
            own = {name: value for name, value in legend.items() if name in known}
            elements.append(layer.drawn(**shared | ticks | limits | own | {"show_legend": True} | options))
        bare = {"legend_opts": {"border_line_alpha": 0, "margin": 0, "padding": 2, "spacing": 6}}
        return hv.Overlay(elements).opts(backend="bokeh", shared_axes=False, axiswise=True, **legend, **bare, **SMOOTH)

    def for_users(self) -> hv.Overlay:
        """With an element for each series, to be picked out and restyled."""
        layers = [
            part for each in self.layers for part in each.by_colour(self.series) if np.isfinite(part.along("x")).any()
        ]
        layers = [each.as_line() if self.dates and each.element is hv.Segments else each for each in layers]
        return replace(self, layers=layers or self.layers[-1:]).overlay()


def titled(title: str, attrs: Mapping[str, Any], *details: str) -> str:
    """Synthetic data says so wherever it shows."""
    return " · ".join([title, *filter(None, details), *(["synthetic"] if attrs.get("synthetic") else [])])
