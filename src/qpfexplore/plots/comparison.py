"""Charts that set methods side by side, each score with its interval."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.amounts import category_labels, mm_per
from qpfexplore.methods.registry import METHODS
from qpfexplore.plots.chart import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    SERIES_COLOURS,
    SKY,
    Chart,
    Layer,
    coloured_dots,
    coloured_lines,
    dots,
    guide,
    line,
    segments,
)
from qpfexplore.plots.limits import GROUPED_REACH, off_the_chart, readable_limits

GROUP_NAMES = {"category": "QPF category", "lead": "lead", "season": "season"}
CHARTED = {
    "hit_rate": ("Hit rate", "Below the dashed line, a method misses more than it promised."),
    "share_below": ("Share below", "Over the dashed line, too many observations fall below the interval."),
    "share_above": ("Share above", "Over the dashed line, too many observations fall above the interval."),
    "mean_width": ("Width", "The price of the hit rate; bold lines are the chosen methods."),
}
OWN_COLOURS = ("#7b3294", "#332288", "#e7298a", "#01665e", "#b8860b", "#4d4d4d")


def method_colours(ids: Collection[str]) -> dict[str, str]:
    """A built-in method has the same colour everywhere."""
    own = [method_id for method_id in ids if method_id not in METHODS]
    colours = {name: SERIES_COLOURS[index % len(SERIES_COLOURS)] for index, name in enumerate(METHODS)}
    return colours | {name: OWN_COLOURS[index % len(OWN_COLOURS)] for index, name in enumerate(own)}


def legend(labels: Mapping[str, str]) -> list[tuple[str, str]]:
    colours = method_colours(labels)
    return [(label, colours[name]) for name, label in labels.items()]


def _promised(name: str, level: np.ndarray | float) -> np.ndarray | float:
    """In per cent."""
    return 100 * level if name == "hit_rate" else 50 * (1 - level)


def _bounds(scores: xr.Dataset, name: str, per: float = 1) -> np.ndarray:
    """The score, then its low and high bound."""
    return np.array([scores[name].values, *scores[f"{name}_ci"].transpose("bound", ...).values]) / per


def tradeoff_chart(scores: xr.Dataset, labels: Mapping[str, str], units: str) -> Chart:
    width, rate = _bounds(scores, "mean_width", mm_per(units)), _bounds(scores, "hit_rate", 0.01)
    (span, too_wide), (ylim, too_low) = readable_limits(width.T), readable_limits(rate.T, 100 * scores.attrs["level"])
    series = legend(labels)
    colours, bars = [colour for _, colour in series], []
    for (x, left, right), (y, low, high), colour in zip(width.T, rate.T, colours, strict=True):
        bars += [([left, right], [y, y], colour, 1.2), ([x, x], [low, high], colour, 1.2)]
    layers = [
        guide("promised", span, 100 * scores.attrs["level"]),
        coloured_lines(bars),
        coloured_dots(width[0], rate[0], colours, 9),
    ]
    caption = "Best is on or just above the dashed line and far to the left; the bars are 95% intervals."
    caption += off_the_chart(labels, too_wide | too_low)
    axes = (f"Mean width ({units})", "Hit rate (%)")
    return Chart("Hit rate against width", *axes, layers, caption, xlim=span, ylim=ylim, series=series)


def method_lines(x: np.ndarray, values: Mapping[str, np.ndarray], featured: Collection[str]) -> list[Layer]:
    """A line a method; the featured ones are bold, with error bars if their values come with bounds.

    ``x`` is shared, or has a row a method.
    """
    colours, lines, points = method_colours(values), [], []
    places = dict(zip(values, np.broadcast_to(x, (len(values), x.shape[-1])), strict=True))
    for name in sorted(values, key=lambda name: name in featured):
        x, (y, *bounds), bold = places[name], np.atleast_2d(values[name]), name in featured
        lines.append((x, y, colours[name], 2.6 if bold else 1.0))
        points.append(np.broadcast_arrays(x, y, colours[name], 6 if bold else 3))
        if bold and bounds:
            lines += [(at, [low, high], colours[name], 1.3) for at, low, high in zip(x, *bounds, strict=True)]
    return [coloured_lines(lines), coloured_dots(*map(np.concatenate, zip(*points, strict=True)))]


def grouped_chart(
    scores: xr.Dataset, group: str, name: str, labels: Mapping[str, str], featured: Collection[str], units: str
) -> Chart:
    """One of CHARTED by category, lead or season."""
    (label, caption), x = CHARTED[name], np.arange(scores.sizes[group])
    promised = None if name == "mean_width" else float(_promised(name, scores.attrs["level"]))
    per = mm_per(units) if promised is None else 0.01
    values = {key: _bounds(scores.sel(method_id=key), name, per) for key in labels}
    layers = method_lines(x, values, featured)
    if promised is not None:
        layers.insert(0, guide("promised", [-0.5, x.size - 0.5], promised))
    drawn = [each if key in featured else each[[0, 0, 0]] for key, each in values.items()]
    ylim, left_out = readable_limits(np.array(drawn), promised, GROUPED_REACH)
    ticks = (
        category_labels(units)
        if group == "category"
        else [f"{each:g}" if group == "lead" else str(each) for each in scores[group].values]
    )
    return Chart(
        f"{label} by {GROUP_NAMES[group]}",
        {"category": f"QPF ({units})", "lead": "Lead (h)", "season": "Season of the start"}[group],
        f"Mean width ({units})" if promised is None else f"{label} (%)",
        layers,
        caption + off_the_chart(labels, left_out),
        ylim=ylim,
        xticks=ticks,
        series=legend(labels),
    )


def level_chart(rates: pd.DataFrame, name: str, labels: Mapping[str, str], featured: Collection[str]) -> Chart:
    """``rates`` is the hit rate or one of its tails, with a row a nominal level and a column a method."""
    levels, label = rates.index.to_numpy(float), CHARTED[name][0]
    lines = method_lines(100 * levels, {key: 100 * rates[key].to_numpy() for key in labels}, featured)
    layers = [guide("promised", 100 * levels, _promised(name, levels)), *lines]
    caption = "A calibrated method follows the dashed line" + ("." if name == "share_above" else ", but for ties at 0.")
    return Chart(f"{label} against level", "Nominal level (%)", f"{label} (%)", layers, caption, series=legend(labels))


def interval_rows_chart(
    title: str,
    xlabel: str,
    names: Sequence[str],
    values: np.ndarray,
    groups: Mapping[str, Sequence[bool]],
    caption: str,
    mark: float,
) -> Chart:
    """Horizontal intervals, the first on top. ``values`` has rows of (estimate, low, high)."""
    y, layers = np.arange(len(names))[::-1], [guide("", mark, [-0.6, len(names) - 0.4])]
    for (label, chosen), colour in zip(groups.items(), (BLUE, ORANGE), strict=False):
        rows = np.asarray(chosen)
        layers.append(segments(label, values[rows, 1], y[rows], values[rows, 2], y[rows], colour, line_width=6))
    layers.append(dots("estimate", values[:, 0], y, INK, size=7))
    return Chart(title, xlabel, "", layers, caption, yticks=list(names)[::-1])


def series_chart(times: np.ndarray, values: np.ndarray, ylabel: str) -> Chart:
    layers = [line("each start", times, values, BLUE, line_width=1)]
    caption = "Good and bad spells last, so the starts tell less than their number suggests."
    return Chart("The score through time", "Forecast start", ylabel, layers, caption, dates=True)


def field_chart(fields: xr.Dataset, units: str) -> Chart:
    per, time = mm_per(units), fields["time"].values
    value, low, high = _bounds(fields, "within_field", per)
    layers = [
        segments("within-field 95% interval", time, low, time, high, SKY, line_width=1.5),
        dots("each start", time, value, INK, size=2),
        guide("average", time[[0, -1]], float(fields["average"]) / per, GREY),
    ]
    caption = "Each bar is the doubt about one map's mean error; the table has the doubt about the whole record's."
    return Chart("Mean error of each field", "Forecast start", f"QPF − observed ({units})", layers, caption, dates=True)
