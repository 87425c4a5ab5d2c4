"""A canvas is the place of one figure on the page. It draws the figure once, and then takes new numbers in place.

That is faster than drawing it again, and a map keeps its zoom.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn

from qpfexplore.app.bridge.controls import column, text_pane
from qpfexplore.app.bridge.html_buttons import FileToSend, html_button, register_click_handler
from qpfexplore.app.bridge.page import served_document
from qpfexplore.app.bridge.patched_components import is_shown_in_notebook
from qpfexplore.app.bridge.templates import BokehFigure, copy_of_template
from qpfexplore.markup import Html, tag
from qpfexplore.plot.drawing import key
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.footnotes import with_footnotes
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.drawing.saving import as_bytes
from qpfexplore.sources.store.export import safe_csv

PROJECTOR_PIXELS = (1366, 768)
AXIS_COLOUR = "#8c96a1"
NO_TOOLS_OR_LEGEND = {"default_tools": [], "active_tools": [], "show_legend": False}
"""HoloViews options for a template. The canvas adds its own tools, and puts the legend in the caption."""
DOWNLOAD_TOOLTIPS = {"svg": "Download this figure", "png": "Download this figure", "csv": "Download its numbers"}


class Canvas(ABC):
    """A figure with its legend, its caption and its download links beneath. With ``terse``, only the links.

    Put ``view`` in a layout, and give each new ``Chart`` or ``Map`` to ``show``. Heights are in pixels.
    """

    def __init__(self, height: int, caption_height: int, flex: int, *, least_width: int, terse: bool = False) -> None:
        self.view = column(flex=flex, least_width=least_width, min_height=height + caption_height)
        self.figure: Any = None
        self._height = height
        self._is_terse = terse
        self._bokeh: BokehFigure | None = None
        self._built_structure: Hashable = None
        token = register_click_handler(self)
        links = [
            html_button(token, extension, extension.upper(), tooltip=tooltip)
            for extension, tooltip in DOWNLOAD_TOOLTIPS.items()
        ]
        self._download_links = tag("span", *links, kind="downloads")

    def show(self, figure: Chart | Map) -> None:
        """Show a figure. If it has the same structure as the last one, only its numbers and words are sent."""
        self.figure = figure
        if self._is_terse:
            caption = tag("div", self._download_links, kind="caption")
        else:
            caption = self._caption()
        if self._built_structure == self._structure():
            _, caption_pane = self.view.objects
            caption_pane.object = caption
            self._update_in_place(self._fill)
        else:
            self._build(caption)

    def set_height(self, height: int) -> None:
        """Give the next figure another height, as one with more rows needs."""
        if height != self._height:
            self.view.min_height += height - self._height
            self._height = height
            self._built_structure = None

    def handle_click(self, verb: str) -> FileToSend | None:
        """Return the file that a download link asks for. The verb is its extension."""
        if verb not in DOWNLOAD_TOOLTIPS or self.figure is None:
            return None
        # "Hit rate · Method 4" becomes "hit-rate-method-4".
        stem = re.sub(r"[^a-z0-9]+", "-", self.figure.title.lower()).strip("-")
        return FileToSend(f"{stem}.{verb}", partial(figure_file_bytes, self._figure_to_download(), verb))

    def _build(self, caption: Html) -> None:
        """Put a new Bokeh figure on the page, copied from the template for this kind of figure."""
        structure = self._structure()
        self._bokeh = copy_of_template(self.figure.structure(), self._template_overlay)
        self._built_structure = structure
        plot = self._bokeh.plot
        plot.update(sizing_mode="stretch_width", width=None, height=self._height, toolbar_location=None)
        plot.toolbar.update(logo=None, autohide=True)
        for axis in (*plot.xaxis, *plot.yaxis):
            axis.update(axis_label_text_font_style="normal", minor_tick_line_color=None, major_tick_in=0)
            axis.update(axis_line_color=AXIS_COLOUR, major_tick_line_color=AXIS_COLOUR, axis_label_standoff=2)
        if served_document():
            plot.stylesheets = [f":host {{ min-height: {_height_scaled_to_screen(self._height)} !important; }}"]
        self._add_tools_and_events(self._bokeh)
        self._fill(self._bokeh)
        self.view[:] = [pn.pane.Bokeh(plot, margin=0), text_pane(caption, margin=(0, 6, 4, 8))]

    def _update_in_place(self, fill: Callable[[BokehFigure], None]) -> None:
        """Change the Bokeh figure, if one has been built. A notebook must be told to send the change."""
        if self._bokeh is None:
            return
        fill(self._bokeh)
        if is_shown_in_notebook(self.view):
            pn.io.push_notebook(self.view)

    def _caption(self) -> Html:
        return key.caption(self.figure, self._download_links)

    def _figure_to_download(self) -> Chart | Map:
        return self.figure

    def _structure(self) -> Hashable:
        """Return what must be unchanged for the Bokeh figure to be kept."""
        return self.figure.structure()

    @abstractmethod
    def _template_overlay(self) -> hv.Overlay:
        """Return a HoloViews figure of this structure, with a specimen's numbers."""

    @abstractmethod
    def _add_tools_and_events(self, bokeh: BokehFigure) -> None:
        """Make a new copy of the template answer the mouse."""

    @abstractmethod
    def _fill(self, bokeh: BokehFigure) -> None:
        """Write the present figure's numbers and words into the Bokeh figure."""


def _height_scaled_to_screen(height: int) -> str:
    """Return a CSS height that is ``height`` pixels on a projector, and grows with a larger screen.

    It grows only as far as the screen's width does too, so that a map keeps its shape.
    """
    projector_width, projector_height = PROJECTOR_PIXELS
    return f"min({100 * height / projector_height:.1f}vh, {100 * height / projector_width:.1f}vw)"


def figure_file_bytes(figure: Chart | Map, extension: str) -> bytes:
    """Return a figure as an SVG or PNG file, or its numbers as a CSV file."""
    if extension != "csv":
        return as_bytes(with_footnotes(figure), extension)
    provenance = {"synthetic": figure.title.endswith(" · synthetic"), **figure.credit}
    # The byte-order mark of "utf-8-sig" makes Excel read names as UTF-8.
    return safe_csv(figure.table(), provenance).encode("utf-8-sig")


def set_columns(source: Any, columns: dict[str, Any]) -> None:
    """Give a Bokeh data source new columns, without sending again those that are unchanged."""
    if source.data.keys() != columns.keys():
        source.data = columns
        return
    changed = {name: values for name, values in columns.items() if not _are_identical(source.data[name], values)}
    if not changed:
        return
    is_resized = any(len(source.data[name]) != len(values) for name, values in changed.items())
    if is_resized:
        source.data = columns
    else:
        source.data.update(changed)


def _are_identical(old_values: Any, new_values: Any) -> bool:
    """Compare two columns byte for byte, so that NaN equals NaN."""
    old = np.asarray(old_values)
    new = np.asarray(new_values)
    return old.shape == new.shape and old.dtype == new.dtype and old.tobytes() == new.tobytes()


def box_edges(geometry: dict[str, Any]) -> tuple[float, float, float, float]:
    """Return the left, bottom, right and top of a box that was dragged in any direction."""
    left, right = sorted([geometry["x0"], geometry["x1"]])
    bottom, top = sorted([geometry["y0"], geometry["y1"]])
    return left, bottom, right, top
