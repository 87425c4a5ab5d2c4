"""Figures that are drawn once, and then take new numbers in place. A map keeps its zoom that way."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn

from qpfexplore.app.bridge.actions import File, action, enrol
from qpfexplore.app.bridge.controls import column, text_pane
from qpfexplore.app.bridge.page import served_document
from qpfexplore.app.bridge.templates import Drawn, fresh_copy
from qpfexplore.markup import Html, tag
from qpfexplore.plot.drawing import key
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.footnotes import with_footnotes
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.drawing.saving import as_bytes
from qpfexplore.sources.store.export import safe_csv

PROJECTOR_PIXELS = (1366, 768)
BARE = {"default_tools": [], "active_tools": [], "show_legend": False}
DOWNLOADS = {"svg": "Download this figure", "png": "Download this figure", "csv": "Download its numbers"}


def _on_a_larger_screen(height: int) -> str:
    """Heights suit a projector. They grow only as far as the width does too, so that a map keeps its shape."""
    width_of_screen, height_of_screen = PROJECTOR_PIXELS
    return f"min({100 * height / height_of_screen:.1f}vh, {100 * height / width_of_screen:.1f}vw)"


def file_content(figure: Chart | Map, kind: str) -> bytes:
    if kind == "csv":  # the byte-order mark makes Excel read names as UTF-8
        marks = {"synthetic": figure.title.endswith(" · synthetic"), **figure.credit}
        return safe_csv(figure.table(), marks).encode("utf-8-sig")
    return as_bytes(with_footnotes(figure), kind)


class Canvas(ABC):
    """A figure with its legend, its sentence and its downloads beneath. With ``terse``, only the downloads."""

    def __init__(self, height: int, caption_height: int, flex: int, *, least_width: int, terse: bool = False) -> None:
        self.view = column(flex=flex, least_width=least_width, min_height=height + caption_height)
        self._height, self._terse = height, terse
        self.figure: Any = None
        self._drawn: Drawn | None = None
        self._built_for: Hashable = None
        token = enrol(self)
        links = (action(token, kind, kind.upper(), hint=hint) for kind, hint in DOWNLOADS.items())
        self._downloads = tag("span", *links, kind="downloads")

    def act(self, verb: str) -> File | None:
        if verb not in DOWNLOADS or self.figure is None:
            return None
        name = re.sub(r"[^a-z0-9]+", "-", self.figure.title.lower()).strip("-")
        return f"{name}.{verb}", partial(file_content, self._as_seen(), verb)

    def show(self, figure: Chart | Map) -> None:
        self.figure = figure
        caption = tag("div", self._downloads, kind="caption") if self._terse else self._caption()
        if self._built_for == self._structure():
            self.view[1].object = caption
            self._update(self._fill)
            return
        self._built_for, self._drawn = self._structure(), fresh_copy(self._template_key(), self._overlay)
        plot = self._drawn.figure
        plot.update(sizing_mode="stretch_width", width=None, height=self._height, toolbar_location=None)
        plot.toolbar.update(logo=None, autohide=True)
        for axis in (*plot.xaxis, *plot.yaxis):
            axis.update(axis_label_text_font_style="normal", minor_tick_line_color=None, major_tick_in=0)
            axis.update(axis_line_color="#8c96a1", major_tick_line_color="#8c96a1", axis_label_standoff=2)
        if served_document():
            plot.stylesheets = [f":host {{ min-height: {_on_a_larger_screen(self._height)} !important; }}"]
        self._equip(self._drawn)
        self._fill(self._drawn)
        self.view[:] = [pn.pane.Bokeh(plot, margin=0), text_pane(caption, margin=(0, 6, 4, 8))]

    def _update(self, fill: Callable[[Drawn], None]) -> None:
        if self._drawn:
            fill(self._drawn)
            if self.view._comms:
                pn.io.push_notebook(self.view)

    def _caption(self) -> Html:
        return key.caption(self.figure, self._downloads)

    def _as_seen(self) -> Chart | Map:
        return self.figure

    def _template_key(self) -> Hashable:
        return self.figure.structure()

    def _structure(self) -> Hashable:
        """What must be unchanged for the drawn figure to be kept."""
        return self._template_key()

    @abstractmethod
    def _overlay(self) -> hv.Overlay: ...

    @abstractmethod
    def _equip(self, drawn: Drawn) -> None:
        """Add the tools and the events."""

    @abstractmethod
    def _fill(self, drawn: Drawn) -> None: ...


def set_columns(source: Any, columns: dict[str, Any]) -> None:
    """What is unchanged is not sent again."""
    if source.data.keys() != columns.keys():
        source.data = columns
    elif changed := {name: values for name, values in columns.items() if not _same(source.data[name], values)}:
        is_resized = any(len(source.data[name]) != len(values) for name, values in changed.items())
        if is_resized:
            source.data = columns
        else:
            source.data.update(changed)


def _same(old: Any, new: Any) -> bool:
    old, new = np.asarray(old), np.asarray(new)
    return (old.shape, old.dtype) == (new.shape, new.dtype) and old.tobytes() == new.tobytes()
