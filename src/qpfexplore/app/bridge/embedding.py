"""Figures in a page that needs no server and no network. HoloViews' own export asks a CDN for Panel's styles."""

from collections.abc import Sequence

import holoviews as hv
from bokeh.embed import components
from bokeh.resources import Resources

from qpfexplore.markup import Html, tag


def embedded(figures: Sequence[hv.Overlay]) -> tuple[list[Html], list[Html], Html]:
    """The scripts for the page's head, a place for each figure, and the script that fills them."""
    script, places = components([hv.render(each, backend="bokeh") for each in figures])
    library = [tag("script", Html(code)) for code in Resources(mode="inline", components=["bokeh"]).js_raw]
    return library, [Html(place) for place in places], Html(script)
