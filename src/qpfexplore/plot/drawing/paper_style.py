"""Translate a figure's Bokeh options into Matplotlib's, so that it looks the same on paper as in a browser."""

from typing import Any

import geoviews.plotting.mpl  # noqa: F401 (it registers the plot classes)
import holoviews as hv
import holoviews.plotting.mpl
from cartopy.mpl.gridliner import Gridliner
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DateFormatter

POINTS_PER_PIXEL = 0.75
OPTIONS_WITH_THE_SAME_NAME = (
    *("title", "xlabel", "ylabel", "xlim", "ylim", "xticks", "yticks", "xaxis", "yaxis", "xrotation", "padding"),
    *("logx", "logy", "invert_axes", "invert_xaxis", "invert_yaxis", "show_legend", "bgcolor"),
    *("projection", "axiswise", "colorbar", "clabel", "clim", "cmap", "cnorm", "alpha"),
)
MATPLOTLIB_MARKERS = {
    "x": "X",
    "circle": "o",
    "square": "s",
    "triangle": "^",
    "inverted_triangle": "v",
    "diamond": "D",
    "cross": "+",
}
MATPLOTLIB_DASHES = {"dotdash": "dashdot"}
MATPLOTLIB_FONT_SIZES = {"title": 9.5, "labels": 8.5, "ticks": 7.5, "legend": 7.5}


def _colour_options(part: Any, bokeh: dict[str, Any]) -> dict[str, Any]:
    """Choose the one main colour that Matplotlib takes, from among Bokeh's colours for fills, text and lines."""
    options = {}
    fill_or_text_colour = bokeh.get("fill_color") or bokeh.get("text_color")
    if "line_color" in bokeh and isinstance(part, hv.Curve | hv.Path | hv.Segments | hv.VLine | hv.HLine):
        options["color"] = bokeh["line_color"]
    elif "color" in bokeh:
        options["color"] = bokeh["color"]
    elif fill_or_text_colour:
        options["color"] = fill_or_text_colour
    if isinstance(part, hv.Rectangles | hv.Area | hv.Polygons) and "color" in options:
        options["facecolor"] = options["color"]
    if "cticks" in bokeh:
        options["cbar_ticks"] = bokeh["cticks"]
    return options


def _marker_options(bokeh: dict[str, Any]) -> dict[str, Any]:
    """Translate the shape, size and edge of markers. Bokeh's size is a width in pixels, and Matplotlib's an area."""
    options = {}
    if "marker" in bokeh:
        options["marker"] = MATPLOTLIB_MARKERS.get(str(bokeh["marker"]), bokeh["marker"])
    size = bokeh.get("size")
    if isinstance(size, int | float):
        options["s"] = (POINTS_PER_PIXEL * size) ** 2
    elif isinstance(size, str):  # the name of a column
        options["s"] = (POINTS_PER_PIXEL * hv.dim(size)) ** 2
    if "line_color" in bokeh:
        options["edgecolors"] = bokeh["line_color"] or "none"
    if bokeh.get("fill_alpha") == 0:
        options["facecolors"] = "none"
    return options


def _line_options(part: Any, bokeh: dict[str, Any]) -> dict[str, Any]:
    """Translate the width, dashes and ends of lines."""
    options: dict[str, Any] = {}
    if bokeh.get("marker") == "x":  # Matplotlib's "X" is filled, and an edge would fatten it
        options["linewidth"] = 0
    elif isinstance(bokeh.get("line_width"), int | float):
        options["linewidth"] = POINTS_PER_PIXEL * bokeh["line_width"]
    if isinstance(part, hv.Curve):
        options["solid_capstyle"] = "butt"
    if isinstance(bokeh.get("line_dash"), str):
        options["linestyle"] = MATPLOTLIB_DASHES.get(bokeh["line_dash"], bokeh["line_dash"])
    return options


def _axes_options(bokeh: dict[str, Any]) -> dict[str, Any]:
    """Keep a chart's proportions and shorten its dates, or tidy a map that has no axes."""
    options: dict[str, Any] = {}
    is_map = "projection" in bokeh
    if not is_map:
        options["hooks"] = [_shorten_dates]
        if bokeh.get("width") and bokeh.get("height"):
            options["aspect"] = bokeh["width"] / bokeh["height"]
    elif "xaxis" in bokeh and bokeh["xaxis"] is None:
        options["hooks"] = [_remove_graticule]
    return options


def _remove_graticule(plot: Any, _element: object) -> None:
    """Remove GeoViews' graticule. Its labels are hidden, and their empty box sends the title to infinity."""
    graticules = [artist for artist in plot.handles["axis"].artists if isinstance(artist, Gridliner)]
    for graticule in graticules:
        graticule.remove()


def _shorten_dates(plot: Any, _element: object) -> None:
    x_axis = plot.handles["axis"].xaxis
    if isinstance(x_axis.get_major_formatter(), DateFormatter):
        locator = AutoDateLocator(minticks=3, maxticks=8)  # With a higher minimum, some spans have no fitting step.
        x_axis.set_major_locator(locator)
        x_axis.set_major_formatter(ConciseDateFormatter(locator))


def _matplotlib_options(part: Any) -> dict[str, Any]:
    """Return the Matplotlib options that match the Bokeh options of one element or overlay."""
    bokeh = part.opts.get(backend="bokeh", defaults=False).kwargs
    options = {name: bokeh[name] for name in OPTIONS_WITH_THE_SAME_NAME if name in bokeh}
    options |= _colour_options(part, bokeh) | _line_options(part, bokeh) | _axes_options(bokeh)
    if isinstance(part, hv.Scatter | hv.Points):
        options |= _marker_options(bokeh)
    if isinstance(part, hv.Labels):
        options["horizontalalignment"] = bokeh.get("text_align", "center")
        options["size"] = MATPLOTLIB_FONT_SIZES["labels"]
    return options | {"fontsize": MATPLOTLIB_FONT_SIZES}


def with_paper_style(figure: Any) -> Any:
    """Give every part of a figure, in place, those of the matching Matplotlib options that its type accepts."""
    options_by_type = hv.Store.options("matplotlib")
    for part in figure.traverse(specs=[hv.Element, hv.Overlay, hv.NdOverlay]):
        type_name = type(part).__name__
        if type_name not in options_by_type:
            continue
        accepted_names: set[str] = set()
        for group in options_by_type[type_name].groups.values():
            accepted_names.update(group.allowed_keywords)
        options = {name: value for name, value in _matplotlib_options(part).items() if name in accepted_names}
        part.opts(backend="matplotlib", **options)
    return figure
