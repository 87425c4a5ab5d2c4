"""One point's regression."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np

from qpfexplore.cases.amounts import mm_per
from qpfexplore.plot.case_tips import sample_tips
from qpfexplore.plot.drawing.chart import Chart, titled
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.layers import (
    BLUE,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    Layer,
    band,
    dots,
    line,
    misses,
    segments,
    words,
)
from qpfexplore.plot.picking import require, with_units
from qpfexplore.verification.diagnostics.fitted_line import Sample
from qpfexplore.verification.diagnostics.point_fit import PointFit

LETTERS_A_LINE, CROWDED, MOST_BORROWED = 62, 1000, 2000


@figure
def scatter(fit: PointFit, *, units: str = "mm") -> Chart:
    """Absolute error against spread: the cases, the fitted line, and its prediction and confidence bands.

    Under ``rolling`` and ``seasonal`` the bands are those of one start, and a case on the wrong side of them has a stem
    to the bound that it was really given.

    Parameters
    ----------
    {fit}
    {units}

    {chart}
    """
    require(fit, PointFit, "fit_at")
    per, training, verified, predictor = mm_per(units), fit.training, fit.verified, fit.attrs["predictor"]
    x_per, x_label = per, f"Spread ({units})"
    if predictor != "spread":
        x_per, x_label = 1, with_units(predictor, fit.attrs["predictor_units"])
    spread, hit = np.empty(0), fit.side == 0
    centre = predicted = confident = np.empty((2, 0))
    if fit.line:
        spread = np.linspace(0, 1, 60) ** 2 * (max(training.spread.max(), verified.spread.max(initial=0)) or 1)
        cap = fit.line.cap(spread, fit.level)
        centre = np.minimum(fit.line.band(spread, 0, prediction=False), cap)
        predicted = np.minimum(fit.line.band(spread, fit.level, prediction=True), cap)
        confident = np.minimum(fit.line.band(spread, fit.level, prediction=False), cap)
    percent, x = f"{100 * fit.level:g}%", spread / x_per
    # A band on logarithms can soar; let it leave the picture before it flattens the cases.
    largest = max(training.ae.max(initial=0), verified.ae.max(initial=0)) or 1
    top = min(max(largest, predicted[1].max(initial=0)), 1.5 * largest) / per
    size = 2 if fit.n > CROWDED else 4

    def cases(layer: Callable[..., Layer], label: str, sample: Sample, chosen: Any, **style: Any) -> Layer:
        marks = layer(label, sample.spread[chosen] / x_per, sample.ae[chosen] / per, **style)
        return marks.tipped(sample_tips(sample, fit.attrs, units, chosen))

    day = "" if fit.attrs["one_window"] else f" on {fit.attrs['start'][:10]}"
    layers = [
        band(f"{percent} prediction{day}", x, predicted[0] / per, predicted[1] / per, SKY, 0.22),
        band(f"{percent} confidence", x, confident[0] / per, confident[1] / per, ORANGE, 0.35),
        cases(dots, "training", training, slice(None), color=GREY, alpha=0.6, size=size),
        cases(dots, "hit", verified, hit, color=BLUE, alpha=0.8, size=size + 1),
        cases(misses, "miss", verified, ~hit),
        line("fit", x, centre[0] / per),
    ]
    if fit.borrowed:
        some = slice(None, None, 1 + fit.borrowed.ae.size // MOST_BORROWED)
        layers.insert(2, cases(dots, "neighbours' training", fit.borrowed, some, color=GREY, alpha=0.3, size=2))
    caption = "New errors should fall in the wide band; the narrow one is doubt about the line."
    if day:
        layers.insert(-2, _own_bounds(fit, x_per, per))
        caption = "Each day has its own band. Where this one misleads, a stem leads to the case's own bound."
    title = titled("Error against spread", fit.attrs, fit.method.label)
    return Chart(title, x_label, f"AE ({units})", layers, caption, ylim=(-0.04 * top, 1.06 * top))


def _own_bounds(fit: PointFit, x_per: float, per: float) -> Layer:
    """For the misses that lie inside the drawn band, and the hits that lie above it."""
    cases, drawn = fit.verified, np.full(fit.side.size, np.inf)
    if shown := fit.line:
        drawn = np.minimum(shown.band(cases.spread, fit.level, prediction=True)[1], shown.cap(cases.spread, fit.level))
    misleading = (cases.ae > drawn) != (fit.side != 0)
    x, bounds = cases.spread[misleading] / x_per, cases.issued["ae_upper"][misleading] / per
    return segments("to its own day's bound", x, cases.ae[misleading] / per, x, bounds, PURPLE, line_width=1.5)


@figure
def summary(fit: PointFit, *, units: str = "mm") -> Chart:
    """The fit in words, as a panel to put beside its figures: the stratum, the equation and the four verdicts.

    Parameters
    ----------
    {fit}
    {units}

    {chart}
    """
    require(fit, PointFit, "fit_at")
    verdicts = fit.diagnosis.verdicts if fit.diagnosis else []
    paragraphs = [fit.explanation(units), *(fit.equation(units) if fit.line else ()), fit.record(units), ""]
    paragraphs += [f"{each.assumption}: {each.outcome}. {each.sentence}" for each in verdicts]
    lines = [text for each in paragraphs for text in textwrap.wrap(each, LETTERS_A_LINE) or [""]]
    layers, limits = [words(0, -np.arange(len(lines)), lines)], (-max(len(lines), 14.0), 1.0)
    return Chart(titled(fit.attrs["place"], fit.attrs), "", "", layers, "", xlim=(0, 1), ylim=limits, size=(440, 340))
