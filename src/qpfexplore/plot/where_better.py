"""Where one method is better than another, and which change bought a design's gain."""

from __future__ import annotations

from collections import Counter
from itertools import chain

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import category_labels, mm_per
from qpfexplore.messages import InputError, counted
from qpfexplore.plot.drawing.chart import Chart, chart_title, padded_limits
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.layers import BLUE, GREY, INK, RED, Layer, boxes, dots, guide, segments, words
from qpfexplore.plot.drawing.series import labels_in
from qpfexplore.plot.picking import require_result, score_scale, threshold_label, with_units
from qpfexplore.plot.resting_on import footnote_of
from qpfexplore.verification.scores.definitions import SCORES
from qpfexplore.verification.scores.score import Score
from qpfexplore.verification.table_cells import format_with_interval
from qpfexplore.verification.thresholds.record import threshold_score_named

LONGEST_TICK = 46
SIDE_LABELS = {
    "lower": ("clearly better", "clearly worse"),
    "higher": ("clearly worse", "clearly better"),
    None: ("clearly lower", "clearly higher"),
}
"""By which way a score is better: the names for a difference that is clearly under 0, and clearly over."""


def group_names(groups: xr.DataArray, units: str) -> tuple[str, list[str]]:
    """Return the label of the axis, and a name for each group."""
    if groups.name == "category":
        in_units = dict(zip(category_labels(), category_labels(units), strict=True))
        return f"QPF ({units})", [in_units.get(name, name) for name in map(str, groups.values)]
    if groups.name == "lead":
        return "Lead", [f"{lead:g} h" for lead in groups.values]
    names = [str(name) for name in groups.values]
    return with_units(str(groups.name).capitalize(), groups.attrs.get("units", "")), names


def shorten_rules(names: list[str]) -> list[str]:
    """Shorten the long names of strata. The conditions that most strata share go first, since they tell least."""
    conditions_by_name = {name: name.partition(": ")[2].split(", ") for name in names}
    uses = Counter(chain.from_iterable(conditions_by_name.values()))
    shortened = []
    for name in names:
        number = name.partition(": ")[0]
        conditions = conditions_by_name[name]
        while len(name) > LONGEST_TICK and len(conditions) > 1:
            conditions.remove(max(conditions, key=lambda condition: uses[condition]))
            name = f"{number}: … {', '.join(conditions)}"
        shortened.append(name)
    return shortened


def _bars_by_verdict(low: np.ndarray, high: np.ndarray, y: np.ndarray, better: str | None) -> list[Layer]:
    """Draw horizontal intervals: blue if clearly better, red if clearly worse, and grey if they hold 0."""
    under_label, over_label = SIDE_LABELS[better]
    verdicts = {under_label: high < 0, over_label: low > 0, "could be noise": (low <= 0) & (high >= 0)}
    colours = {"clearly worse": RED, "could be noise": GREY, "clearly higher": INK}
    return [
        segments(label, low[rows], y[rows], high[rows], y[rows], colours.get(label, BLUE), line_width=6)
        for label, rows in verdicts.items()
    ]


def _score_compared(attrs: dict, units: str) -> tuple[Score, str]:
    """Return the score that some differences are of, and its label with any threshold."""
    if "threshold" not in attrs:
        score = SCORES[attrs["score"]]
        return score, score.label
    score = threshold_score_named(attrs["score"], attrs.get("cost_loss"))
    return score, f"{score.label}, {threshold_label(attrs['threshold'], units)}"


@figure
def differences_by(differences: xr.Dataset, *, units: str = "mm") -> Chart:
    """The paired difference between two methods in each group of cases, with bounds that hold for all at once.

    Parameters
    ----------
    differences : xarray.Dataset
        From ``Verification.difference``, with one grouping as ``by``.
    {units}

    {chart}
    """
    require_result(differences, xr.Dataset, "difference(..., by=...)", "difference", "low", "significant")
    if differences["difference"].ndim != 1:
        raise InputError("this figure draws one grouping; pick a label of each other one with .sel")
    attrs = differences.attrs
    score, score_label = _score_compared(attrs, units)
    per, unit = score_scale(score, units)
    estimate, low, high = (differences[name].values / per for name in ("difference", "low", "high"))
    axis_label, names = group_names(differences[differences["difference"].dims[0]], units)
    y = np.arange(estimate.size)[::-1]
    tips = {axis_label: np.array(names), "Difference": estimate, "Cases": differences["n"].values.astype(float)}
    layers = [
        guide("", 0, [-0.6, estimate.size - 0.4]),
        *_bars_by_verdict(low, high, y, score.better),
        dots("estimate", estimate, y, INK, size=7).with_tips(tips),
    ]
    first, second = (labels_in(attrs).get(attrs[key], attrs[key]) for key in ("first", "second"))
    caption = f"The {100 * attrs['confidence']:g}% bars are widened for {attrs['groups_tested']} groups."
    unjudged_count = int((np.isfinite(estimate) & np.isnan(low)).sum())
    if unjudged_count:
        caption += f" There is no bar for {counted(unjudged_count, 'group')} with too few starts or events to judge."
    title = chart_title(f"Where is {first} better?", attrs, score_label)
    xlabel = with_units(f"{first} − {second}", unit)
    return Chart(
        title,
        xlabel,
        axis_label,
        layers,
        caption,
        yticks=shorten_rules(names)[::-1],
        size=(640, 170 + 24 * estimate.size),
    )


@figure
def gain_steps(steps: xr.Dataset, *, units: str = "mm") -> Chart:
    """The interval score from Method 4 to a design, a change at a time, with each step's paired difference.

    Parameters
    ----------
    steps : xarray.Dataset
        From ``gain_steps``.
    {units}

    {chart}
    """
    require_result(steps, xr.Dataset, "gain_steps", "change", "interval_score")
    score, difference, low, high = (
        steps[name].values / mm_per(units) for name in ("interval_score", "difference", "low", "high")
    )
    y = np.arange(score.size)[::-1]
    before = score - difference
    verdicts = {
        "clearly better": (high < 0, BLUE),
        "clearly worse": (low > 0, RED),
        "could be noise": (np.isfinite(difference) & ~(high < 0) & ~(low > 0), "#b9c1ca"),
    }
    layers = [segments("", score[:-1], y[:-1], score[:-1], y[1:], GREY, line_width=1, line_dash="dotted")]
    for label, (rows, colour) in verdicts.items():
        left, right = np.sort([before[rows], score[rows]], axis=0)
        tips = {"Change": steps["change"].values[rows], "Difference": difference[rows]}
        layers.append(boxes(label, left, y[rows] - 0.27, right, y[rows] + 0.27, colour).with_tips(tips))
    bounds_label = f"{100 * steps.attrs['confidence']:g}% bounds of the step"
    layers.append(segments(bounds_label, (before + low)[1:], y[1:], (before + high)[1:], y[1:], INK, line_width=1.3))
    layers.append(dots("score after it", score, y, INK, size=7))

    shown = np.r_[score, before + low, before + high]
    least, greatest = padded_limits(shown[np.isfinite(shown)])
    texts = [f"{score[0]:.3g}"]
    for row in range(1, score.size):
        texts.append(f"{format_with_interval(difference[row], low[row], high[row])} → {score[row]:.3g}")
    layers.append(words(greatest, y, texts, text_baseline="middle", text_font_size="8.5pt"))
    return Chart(
        chart_title("What bought the gain?", steps.attrs, steps.attrs["design"]),
        f"Interval score ({units}); lower is better",
        "",
        layers,
        f"Each step changes one thing in the row above. {steps.attrs['comment']}",
        xlim=(least, greatest + 0.65 * (greatest - least)),
        yticks=[str(name) for name in steps["step"].values[::-1]],
        size=(720, 170 + 34 * score.size),
        footnote=footnote_of(steps, steps.attrs["comment"]),
    )
