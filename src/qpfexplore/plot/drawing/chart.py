"""A chart as plain columns and styles, and its HoloViews form.

Keeping the columns apart lets the app put new numbers into a figure that is already drawn, which is several
times quicker than a HoloViews update (docs/performance.md).
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # registers the plot classes
import numpy as np
import pandas as pd

from qpfexplore.plot.drawing.layers import GREY, INK, Layer, plain, title_option

FONT_SIZES = {
    "title": "12px",
    "labels": "11px",
    "ticks": "10px",
    "cticks": "10px",
    "clabel": "11px",
    "legend": "10px",
}
SMOOTH = {"backend_opts": {"plot.output_backend": "canvas"}}
"""WebGL draws dashes and joints badly."""

MARKS = {hv.Curve: "line", hv.Scatter: "dot", hv.Area: "band", hv.Segments: "segment", hv.Rectangles: "bar"}
ROUND_NUMBERS = [first * 10.0**power for power in range(-3, 4) for first in (1, 2, 5)]

Limits = tuple[float, float]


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
    powers_of_ten: bool = False
    """Whether x is the logarithm of what its axis shows."""
    series: list[tuple[str, str]] = field(default_factory=list)
    """Label and colour of each series in the coloured layers."""
    size: tuple[int, int] = (560, 380)
    """Width and height in a notebook, in pixels."""
    credit: Mapping[str, str] = field(default_factory=dict)
    footnote: str = ""
    """What it rests on, for wherever it stands alone."""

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
        return repr(
            (
                [(layer.element, layer.style) for layer in self.layers],
                self.xticks,
                self.yticks,
                self.dates,
                self.powers_of_ten,
            )
        )

    def specimen(self) -> Chart:
        """The same structure with made-up numbers. HoloViews would take a column of one colour for a constant."""
        made_up = {"U": np.array([INK, GREY]), "M": np.array([0, 1], "datetime64[D]"), "f": np.array([1.0, 2.0])}
        layers = [
            replace(
                layer,
                label="",
                tips={},
                columns={name: made_up[values.dtype.kind] for name, values in layer.columns.items()},
            )
            for layer in self.layers
        ]
        return Chart(
            "",
            "x",
            "y",
            layers,
            "",
            xticks=self.xticks,
            yticks=self.yticks,
            dates=self.dates,
            powers_of_ten=self.powers_of_ten,
        )

    def _along(self, axis: str, values: np.ndarray) -> dict[str, np.ndarray]:
        label, ticks = getattr(self, f"{axis}label") or "Row", getattr(self, f"{axis}ticks")
        return {label: np.take(ticks, np.rint(np.nan_to_num(values)).astype(int), mode="clip") if ticks else values}

    def _usual_tips(self, layer: Layer) -> dict[str, Any]:
        """A mark's series and its place on the axes. Bands, guides and words are no marks."""
        at = layer.columns
        if layer.element in (hv.Area, hv.Labels) or "line_dash" in layer.style:
            return {}
        tips: dict[str, Any] = {"Series": layer.label} if layer.label else {}
        if "color" in at:
            names = {colour: label for label, colour in self.series}
            tips["Series"] = np.array([names.get(each, "") for each in at["color"].tolist()], str)
        if "x" in at:
            return tips | self._along("x", at["x"]) | self._along("y", at["y"])
        middle = at["x0"] + (at["x1"] - at["x0"]) / 2
        if "color" in at and any("size" in each.columns for each in self.layers):
            return tips  # its dots have the numbers
        if "color" in at or layer.element is hv.Rectangles:
            return tips | self._along("x", middle) | self._along("y", at["y1"])
        if self.yticks:
            return tips | self._along("y", at["y0"]) | {"From": at["x0"], "To": at["x1"]}
        return tips | self._along("x", middle) | {"From": at["y0"], "To": at["y1"]}

    def tipped_layers(self) -> list[Layer]:
        return [each if each.tips else each.tipped(self._usual_tips(each)) for each in self.layers]

    def table(self) -> pd.DataFrame:
        """Every number that is drawn: a row for each mark, with what its tooltip says."""
        parts = [part for each in self.tipped_layers() for part in each.by_colour(self.series)]
        frames = [
            pd.DataFrame({"series": each.label, "mark": MARKS.get(each.element, "text"), **each.columns, **each.tips})
            for each in parts
        ]
        table = pd.concat([each for each in frames if len(each)] or frames).drop(columns="Series", errors="ignore")
        return table.assign(x_axis=self.xlabel, y_axis=self.ylabel)

    def overlay(self, **options: Any) -> hv.Overlay:
        """The options go on every element, and so are kept when the result is overlaid with ``*``."""
        ticks: dict[str, list] = {
            name: list(enumerate(map(plain, names))) for name in ("xticks", "yticks") if (names := getattr(self, name))
        }
        if self.powers_of_ten:
            ticks["xticks"] = [(float(np.log10(each)), f"{each:g}") for each in ROUND_NUMBERS]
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
            part
            for each in self.tipped_layers()
            for part in each.by_colour(self.series)
            if np.isfinite(part.along("x")).any()
        ]
        layers = [each.as_line() if self.dates and each.element is hv.Segments else each for each in layers]
        return replace(self, layers=layers or self.layers[-1:]).overlay()


def titled(title: str, attrs: Mapping[str, Any], *details: str) -> str:
    """Synthetic data says so wherever it shows."""
    return " · ".join([title, *filter(None, details), *(["synthetic"] if attrs.get("synthetic") else [])])
