"""One point's regression."""

from __future__ import annotations

import textwrap

import numpy as np

from qpfexplore.cases.amounts import mm_per
from qpfexplore.plot.drawing.chart import BLUE, GREY, ORANGE, SKY, Chart, band, dots, line, misses, titled, words
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.picking import require, with_units
from qpfexplore.verification.point_fit import PointFit

LETTERS_A_LINE, CROWDED = 62, 1000


@figure
def scatter(fit: PointFit, *, units: str = "mm") -> Chart:
    """Absolute error against spread: the cases, the fitted line, and its prediction and confidence bands.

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
    size = 2 if training.ae.size > CROWDED else 4
    layers = [
        band(f"{percent} prediction", x, predicted[0] / per, predicted[1] / per, SKY, 0.22),
        band(f"{percent} confidence", x, confident[0] / per, confident[1] / per, ORANGE, 0.35),
        dots("training", training.spread / x_per, training.ae / per, GREY, alpha=0.6, size=size),
        dots("hit", verified.spread[hit] / x_per, verified.ae[hit] / per, BLUE, alpha=0.8, size=size + 1),
        misses("miss", verified.spread[~hit] / x_per, verified.ae[~hit] / per),
        line("fit", x, centre[0] / per),
    ]
    title = titled("Error against spread", fit.attrs, fit.method.label)
    caption = "New errors should fall in the wide band; the narrow one is doubt about the line."
    return Chart(title, x_label, f"AE ({units})", layers, caption, ylim=(-0.04 * top, 1.06 * top))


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
