"""A figure's Bokeh options as Matplotlib's, so that it looks the same on paper."""

from typing import Any

import geoviews.plotting.mpl  # noqa: F401 (it registers the plot classes)
import holoviews as hv
import holoviews.plotting.mpl
from cartopy.mpl.gridliner import Gridliner
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DateFormatter

POINTS_A_PIXEL = 0.75
SAME_NAME = (
    *("title", "xlabel", "ylabel", "xlim", "ylim", "xticks", "yticks", "xaxis", "yaxis", "xrotation", "padding"),
    *("logx", "logy", "invert_axes", "invert_xaxis", "invert_yaxis", "show_legend", "bgcolor"),
    *("projection", "axiswise", "colorbar", "clabel", "clim", "cmap", "cnorm", "cticks", "alpha", "color"),
)
MARKERS = {
    "x": "X",
    "circle": "o",
    "square": "s",
    "triangle": "^",
    "inverted_triangle": "v",
    "diamond": "D",
    "cross": "+",
}
DASHES = {"dotdash": "dashdot"}
FONT_SIZES = {"title": 9.5, "labels": 8.5, "ticks": 7.5, "legend": 7.5}


def _marks(bokeh: dict[str, Any]) -> dict[str, Any]:
    style = {"marker": MARKERS.get(str(bokeh["marker"]), bokeh["marker"])} if "marker" in bokeh else {}
    if isinstance(bokeh.get("size"), int | float):
        style["s"] = (POINTS_A_PIXEL * bokeh["size"]) ** 2
    elif isinstance(bokeh.get("size"), str):
        style["s"] = (POINTS_A_PIXEL * hv.dim(bokeh["size"])) ** 2
    if "line_color" in bokeh:
        style["edgecolors"] = bokeh["line_color"] or "none"
    if bokeh.get("fill_alpha") == 0:
        style["facecolors"] = "none"
    return style


def _without_graticule(plot: Any, _element: object) -> None:
    """GeoViews adds one with hidden labels, whose empty box sends the title to infinity."""
    for artist in [each for each in plot.handles["axis"].artists if isinstance(each, Gridliner)]:
        artist.remove()


def _short_dates(plot: Any, _element: object) -> None:
    axis = plot.handles["axis"].xaxis
    if isinstance(axis.get_major_formatter(), DateFormatter):
        axis.set_major_locator(locator := AutoDateLocator(maxticks=8))
        axis.set_major_formatter(ConciseDateFormatter(locator))


def _translated(part: Any) -> dict[str, Any]:
    bokeh = part.opts.get(backend="bokeh", defaults=False).kwargs
    options = {name: bokeh[name] for name in SAME_NAME if name in bokeh}
    if "color" not in options and (colour := bokeh.get("fill_color") or bokeh.get("text_color")):
        options["color"] = colour
    if isinstance(part, hv.Scatter | hv.Points):
        options |= _marks(bokeh)
    elif "line_color" in bokeh and isinstance(part, hv.Curve | hv.Path | hv.Segments | hv.VLine | hv.HLine):
        options["color"] = bokeh["line_color"]
    if isinstance(bokeh.get("line_width"), int | float):
        options["linewidth"] = POINTS_A_PIXEL * bokeh["line_width"]
    if isinstance(part, hv.Curve):
        options["solid_capstyle"] = "butt"
    if bokeh.get("marker") == "x":
        options["linewidth"] = 0
    if "cticks" in options:
        options["cbar_ticks"] = options.pop("cticks")
    if isinstance(bokeh.get("line_dash"), str):
        options["linestyle"] = DASHES.get(bokeh["line_dash"], bokeh["line_dash"])
    if isinstance(part, hv.Labels):
        options |= {"horizontalalignment": bokeh.get("text_align", "center"), "size": FONT_SIZES["labels"]}
    if isinstance(part, hv.Rectangles | hv.Area | hv.Polygons) and "color" in options:
        options["facecolor"] = options["color"]
    if bokeh.get("width") and bokeh.get("height") and "projection" not in bokeh:
        options["aspect"] = bokeh["width"] / bokeh["height"]
    if "projection" in bokeh and "xaxis" in bokeh and bokeh["xaxis"] is None:
        options["hooks"] = [_without_graticule]
    elif "projection" not in bokeh:
        options["hooks"] = [_short_dates]
    return options | {"fontsize": FONT_SIZES}


def with_paper_style(figure: Any) -> Any:
    """Give every part of a figure the Matplotlib options that its Bokeh ones mean."""
    known = hv.Store.options("matplotlib")
    for part in figure.traverse(specs=[hv.Element, hv.Overlay, hv.NdOverlay]):
        if (kind := type(part).__name__) in known:
            allowed = {name for group in known[kind].groups.values() for name in group.allowed_keywords}
            options = {name: value for name, value in _translated(part).items() if name in allowed}
            part.opts(backend="matplotlib", **options)
    return figure
