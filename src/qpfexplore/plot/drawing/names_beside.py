"""Names written beside a chart's dots, where there are too many colours to look up in a legend."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy

from qpfexplore.plot.drawing.chart import Limits
from qpfexplore.plot.drawing.layers import GREY, Layer, line, words

# As shares of the chart's width and height. They suit a phone, so a larger chart has room to spare.
NAME_WIDTH, NAME_HEIGHT, GAP = 0.28, 0.06, 0.02
LONGEST_NAME = 14


def _one_above_another(heights: np.ndarray, ylim: Limits) -> np.ndarray:
    """Move the heights as little as will leave a line of text between them, in their order and within the chart."""
    bottom, top = ylim
    spacing = (top - bottom) * min(NAME_HEIGHT, 1 / heights.size)
    order = np.argsort(heights, kind="stable")
    steps = spacing * np.arange(heights.size)
    # With the steps taken out, the heights need only never fall, and that is an isotonic regression.
    lowest = scipy.optimize.isotonic_regression(heights[order] - steps).x
    moved = np.empty(heights.size)
    moved[order] = np.clip(lowest, bottom + spacing / 2, top - spacing / 2 - steps[-1]) + steps
    return moved


def _column_of_each(x: np.ndarray, clear_from: np.ndarray, least_gap: float) -> np.ndarray:
    """The x at which each dot's name begins. Dots with no room for a name between them share a column."""
    order = np.argsort(x, kind="stable")
    reached = np.maximum.accumulate(clear_from[order])
    has_room_before = x[order][1:] - reached[:-1] > least_gap
    columns = np.empty(x.size)
    for group in np.split(order, 1 + np.flatnonzero(has_room_before)):
        columns[group] = clear_from[group].max()
    return columns


def _shortened(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 1]}…"


def names_beside(
    names: Sequence[str], x: np.ndarray, y: np.ndarray, bar_ends: np.ndarray, xlim: Limits, ylim: Limits
) -> tuple[list[Layer], Limits]:
    """The names of the dots that are on the chart, each with a dotted line to its dot, and x limits that hold them.

    They stand to the right of the dots' error bars, which end at ``bar_ends``.
    """
    left, right = xlim
    is_shown = (left <= x) & (x <= right) & (ylim[0] <= y) & (y <= ylim[1])
    if not is_shown.any():
        return [], xlim
    shown_names = [_shortened(name) for name in itertools.compress(names, is_shown)]
    x, y = x[is_shown], y[is_shown]
    clear_from = np.fmin(np.fmax(bar_ends[is_shown], x), right)
    width = max(right - left, (clear_from.max() - left) / (1 - NAME_WIDTH - GAP))
    name_x = _column_of_each(x, clear_from, (NAME_WIDTH + GAP) * width) + GAP * width
    name_y = np.empty(y.size)
    for column in np.unique(name_x):
        name_y[name_x == column] = _one_above_another(y[name_x == column], ylim)
    breaks = np.full(x.size, np.nan)
    path_x, path_y = np.column_stack([x, name_x, breaks]).ravel(), np.column_stack([y, name_y, breaks]).ravel()
    pointers = line("", path_x, path_y, GREY, line_dash="dotted", line_width=0.8)
    text = words(name_x, name_y, shown_names, text_baseline="middle", text_font_size="8pt")
    return [pointers, text], (left, left + width)
