"""Save a figure as SVG, PDF or PNG. Matplotlib draws it, since Bokeh would need a browser."""

from __future__ import annotations

import io
import textwrap
import threading
import warnings
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import holoviews as hv

from qpfexplore.messages import InputError
from qpfexplore.plot.drawing.footnotes import page_footnotes
from qpfexplore.sources.store.replacing import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("svg", "pdf", "png")
PIXELS_PER_INCH = 110
DEFAULT_WIDTH_PIXELS = 560
DEFAULT_HEIGHT_PIXELS = 380
FOOTNOTE_LETTERS_PER_INCH = 19
LEGEND_SYMBOL_INCHES = 0.4
LEGEND_LETTER_INCHES = 0.055
LEGEND_DROP_INCHES = 0.38
"""How far below the axes the legend begins."""
LEGEND_DROP_UNDER_SLANTED_TICKS_INCHES = 0.65
EDITABLE_TEXT = {"svg.fonttype": "none", "pdf.fonttype": 42}
_DRAWING_LOCK = threading.Lock()
"""One figure is drawn at a time, because HoloViews changes Matplotlib's global settings while it draws."""


def _find_option(panel: Any, name: str, backend: str = "bokeh") -> Any:
    """Return the panel's own value of an option, or else that of its first element to have one, or else None."""
    for part in panel.traverse(specs=[hv.Element, hv.Overlay, hv.NdOverlay]):
        value = part.opts.get(backend=backend, defaults=False).kwargs.get(name)
        if value is not None:
            return value
    return None


def _find_projection(panel: Any) -> Any:
    """Return the projection that a panel is set to, or else that of its first geographic element. A chart has none."""
    projection = _find_option(panel, "projection", "matplotlib")
    if projection:
        return projection
    for element in panel.traverse(specs=[hv.Element]):
        if getattr(element, "crs", None):
            return element.crs
    return None


def _skip_reprojection(projection: Any, outlines: hv.Path) -> hv.Path:
    """Turn coasts or borders that are already in the panel's projection into a plain HoloViews element.

    GeoViews would spend most of its time projecting them to where they are.
    """
    is_already_projected = projection is not None and getattr(outlines, "crs", None) is projection
    if not is_already_projected or outlines.vdims:
        return outlines
    if isinstance(outlines, hv.Polygons):
        plain_outlines = hv.Polygons(outlines.data, outlines.kdims)
    else:
        plain_outlines = hv.Path(outlines.data, outlines.kdims)
    options = outlines.opts.get(backend="matplotlib", defaults=False).kwargs
    return plain_outlines.opts(backend="matplotlib", **options)


def _move_legend_below(axes: Axes, width_inches: float) -> None:
    """Redraw a panel's legend under its axes, with each label once and in as many columns as fit."""
    from matplotlib.transforms import ScaledTranslation

    legend = axes.get_legend()
    if legend is None:
        return
    labels = [text.get_text() for text in legend.texts]
    handle_by_label: dict = dict(zip(labels, legend.legend_handles, strict=True))
    longest_label = max(map(len, labels), default=0)
    column_inches = LEGEND_SYMBOL_INCHES + LEGEND_LETTER_INCHES * longest_label
    columns_that_fit = int(0.85 * width_inches / column_inches)

    drop_inches = LEGEND_DROP_INCHES
    if any(tick_label.get_rotation() for tick_label in axes.get_xticklabels()):
        drop_inches = LEGEND_DROP_UNDER_SLANTED_TICKS_INCHES
    moved_legend = axes.legend(
        list(handle_by_label.values()),
        list(handle_by_label),
        ncols=max(1, min(len(handle_by_label), columns_that_fit)),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=axes.transAxes + ScaledTranslation(0, -drop_inches, axes.figure.dpi_scale_trans),
        frameon=False,
        fontsize=7.5,
        columnspacing=1,
        handlelength=1.4,
        handletextpad=0.5,
    )
    for text in moved_legend.texts:
        text.set_parse_math(False)


def _first_artist_coloured_by_value(plot: Any) -> Any:
    """Return the first Matplotlib artist of a HoloViews plot whose colours come from values, or None."""
    for element_plot in plot.traverse(lambda subplot: subplot):
        artist = element_plot.handles.get("artist")
        has_values = hasattr(artist, "get_array") and artist.get_array() is not None
        if has_values and not element_plot.subplots:
            return artist
    return None


def _add_colour_bar(page: Figure, axes: Axes, plot: Any, element: hv.Element) -> None:
    """Draw a colour bar beside the axes, with the label and ticks that ``element`` asks for."""
    artist = _first_artist_coloured_by_value(plot)
    if artist is None:
        return
    bar = page.colorbar(artist, cax=axes.inset_axes((1.02, 0, 0.03, 1)))
    bar.set_label(_find_option(element, "clabel", "matplotlib") or "", size=8)
    bar.ax.tick_params(labelsize=7.5)
    ticks = _find_option(element, "cticks")
    if not (isinstance(ticks, list) and ticks):
        return
    if isinstance(ticks[0], tuple):
        positions, labels = zip(*ticks, strict=True)
        bar.set_ticks(positions, labels=labels)
    else:
        bar.set_ticks(ticks)


def _draw_panel(panel: Any, page: Figure, grid_cell: Any, width_inches: float) -> None:
    """Draw one panel in its cell of the page. None of its text is typeset as mathematics."""
    projection = _find_projection(panel)
    axes = page.add_subplot(grid_cell, projection=projection)
    if isinstance(panel, hv.Overlay):
        panel = panel.map(partial(_skip_reprojection, projection), [hv.Path])

    # HoloViews would place colour bars where the page's layout cannot see them, so they are drawn here.
    elements = panel.traverse(specs=[hv.Element])
    with_colour_bar = [element for element in elements if _find_option(element, "colorbar", "matplotlib")]
    for element in with_colour_bar:
        element.opts(backend="matplotlib", colorbar=False)
    plot = hv.Store.renderers["matplotlib"].get_plot(panel, fig=page, axis=axes)
    if with_colour_bar:
        _add_colour_bar(page, axes, plot, with_colour_bar[0])

    if projection is None:  # a chart fills its cell
        axes.set_aspect("auto")
        axes.set_box_aspect(None)
    else:
        xlim = _find_option(panel, "xlim", "matplotlib")
        ylim = _find_option(panel, "ylim", "matplotlib")
        if xlim and ylim:
            axes.set(xlim=xlim, ylim=ylim)
    _move_legend_below(axes, width_inches)

    texts = [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
    if _find_option(panel, "xticks"):
        texts += axes.get_xticklabels()
    if _find_option(panel, "yticks"):
        texts += axes.get_yticklabels()
    for text in texts:
        text.set_parse_math(False)


def _add_footnotes(page: Figure, panels: list[Any]) -> None:
    """Write the footnotes and the data's credit under the page, wrapped to its width."""
    letters_per_line = round(FOOTNOTE_LETTERS_PER_INCH * page.get_figwidth())
    paragraphs = [textwrap.fill(text, letters_per_line, break_on_hyphens=False) for text in page_footnotes(panels)]
    if paragraphs:
        page.text(0.01, 0, "\n".join(paragraphs), va="top", size=6.5, color="#4d5966", parse_math=False)


def _panels_of(figure: Any) -> tuple[list[Any], int]:
    """Return a figure's panels and the number in a row. An animation or any other moving figure is refused."""
    panels = [figure]
    column_count = 1
    if isinstance(figure, hv.Layout | hv.NdLayout):
        panels = list(figure.values())
        column_count = figure.shape[1]
    for panel in panels:
        if not isinstance(panel, hv.Element | hv.Overlay | hv.NdOverlay):
            raise InputError(f"a {type(panel).__name__} is no still figure; select one frame of it first")
    return panels, column_count


def _grid_sizes_in_inches(panels: list[Any], column_count: int) -> tuple[float, list[float]]:
    """Return the width that every column gets, which is the widest panel's, and the height of each row's tallest."""
    widths = [(_find_option(panel, "width") or DEFAULT_WIDTH_PIXELS) / PIXELS_PER_INCH for panel in panels]
    heights = [(_find_option(panel, "height") or DEFAULT_HEIGHT_PIXELS) / PIXELS_PER_INCH for panel in panels]
    column_width = max(widths)
    row_heights = [max(heights[first : first + column_count]) for first in range(0, len(panels), column_count)]
    return column_width, row_heights


def _add_page_title(page: Figure, layout: hv.Layout) -> None:
    title = layout.opts.get(backend="bokeh", defaults=False).kwargs.get("title")
    if title:
        # HoloViews' titles are format strings, with their braces doubled.
        page.suptitle(title.replace("{{", "{").replace("}}", "}"), parse_math=False)


def _draw_page(figure: Any) -> Figure:
    """Draw a figure, or each panel of a layout, on one Matplotlib page."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    from qpfexplore.plot.drawing.paper_style import with_paper_style

    figure = figure.map(lambda element: element.clone(), [hv.Element])  # so that the user's figure keeps its options
    if hv.Store.current_backend != "matplotlib":
        with_paper_style(figure)
    panels, column_count = _panels_of(figure)
    column_width, row_heights = _grid_sizes_in_inches(panels, column_count)

    page = Figure(figsize=(column_count * column_width, sum(row_heights)), layout="constrained")
    FigureCanvasAgg(page)  # attaches itself to the page
    grid = page.add_gridspec(len(row_heights), column_count, height_ratios=row_heights)
    for index, panel in enumerate(panels):
        row, column = divmod(index, column_count)
        _draw_panel(panel, page, grid[row, column], column_width)
    if isinstance(figure, hv.Layout | hv.NdLayout):
        _add_page_title(page, figure)
    _add_footnotes(page, panels)
    return page


def as_bytes(figure: Any, kind: str, dpi: float = 200) -> bytes:
    """Return the content of a figure's file. ``kind`` is "svg", "pdf" or "png"."""
    import matplotlib as mpl

    with _DRAWING_LOCK, mpl.rc_context(EDITABLE_TEXT), io.BytesIO() as file:  # type: ignore[arg-type]
        with warnings.catch_warnings():
            # HoloViews causes the first of these for a line over dates, and the second for a map with no values.
            warnings.filterwarnings("ignore", "linestyle is redundantly defined")
            warnings.filterwarnings("ignore", "All-NaN slice")
            page = _draw_page(figure)
        page.savefig(file, format=kind, dpi=dpi, bbox_inches="tight")
        return file.getvalue()


def save(figure: Any, path: str | PathLike[str], *, dpi: float = 200) -> None:
    """Write a figure for a paper. It needs no browser, and in SVG and PDF its text stays text.

    Parameters
    ----------
    figure : HoloViews object
        What a function of ``qx.plot`` returned, also after ``*``, ``+`` and ``.opts``, or with hvplot figures of your
        own. Titles, labels, limits, colours, lines, markers and sizes carry over from Bokeh's options.
    path : path
        Its ending gives the format: ``.svg``, ``.pdf`` or ``.png``.
    dpi : float
        The resolution of a PNG, and of the images within the other two.
    """
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"{path}: a figure is saved as .svg, .pdf or .png; for .html use holoviews.save")
    if not isinstance(figure, hv.core.Dimensioned):
        raise InputError(f"a {type(figure).__name__} is no figure; give what qx.plot or hvplot returned, then the path")
    content = as_bytes(figure, kind, dpi)
    with replacing(path) as scratch:
        scratch.write_bytes(content)
