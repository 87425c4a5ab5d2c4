"""Charts of whole distributions and of their calibration."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import format_amount, mm_per
from qpfexplore.methods.distribution import Distribution
from qpfexplore.plots.chart import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    SKY,
    Chart,
    coloured_lines,
    dots,
    guide,
    line,
    misses,
    segments,
)
from qpfexplore.plots.comparison import legend, method_colours, method_lines
from qpfexplore.plots.limits import runaways
from qpfexplore.verification.case_study import MetaGaussianFit

MOST_DOTS = 1500
FEWEST_IN_A_BIN = 5


def cdf_chart(
    forecasts: Mapping[str, Distribution], featured: Collection[str], qpf: float, obs: float, units: str
) -> Chart:
    per, colours = mm_per(units), method_colours(forecasts)
    reaches = np.array([each.quantile(0.97)[0, 0] for each in forecasts.values()])
    top = 1.1 * np.nanmax([qpf, obs, 1, *reaches[~runaways(np.maximum(reaches, 1))]])
    amounts = top * np.linspace(0, 1, 150) ** 1.5
    curves = [
        (amounts / per, each.cdf(amounts)[0], colours[name], 3 if name in featured else 1.5)
        for name, each in forecasts.items()
    ]
    layers = [guide("QPF", qpf / per, [0, 1]), line("observed", obs / per, [0, 1], RED), coloured_lines(curves)]
    caption = "The height is the chance of this amount or less; a curve that rises steeply at the observation did well."
    series = legend({name: each.method.label for name, each in forecasts.items()})
    return Chart("Forecast distributions (CDF)", f"Amount ({units})", "Probability", layers, caption, series=series)


def pit_chart(calibration: xr.Dataset, labels: Mapping[str, str], featured: Collection[str]) -> Chart:
    colours, bins = method_colours(labels), calibration.sizes["bin"]
    steps = np.repeat(np.linspace(0, 1, bins + 1), 2)[1:-1]
    heights = {name: 100 * calibration["pit"].sel(method_id=name).values for name in labels}
    outlines = [
        (steps, np.repeat(values, 2), colours[name], 2.6 if name in featured else 1.2)
        for name, values in heights.items()
    ]
    layers = [guide("calibrated", [0, 1], 100 / bins), coloured_lines(outlines)]
    caption = "PIT is where the observation fell in its forecast distribution: flat is calibrated, a U is too narrow."
    top = 1.1 * max(values.max() for values in heights.values())
    return Chart("PIT histogram", "PIT", "Share of cases (%)", layers, caption, ylim=(0, top), series=legend(labels))


def reliability_chart(
    calibration: xr.Dataset, labels: Mapping[str, str], featured: Collection[str], units: str
) -> Chart:
    filled = calibration.where(calibration["forecasts"] >= FEWEST_IN_A_BIN).sel(method_id=list(labels))
    observed = dict(zip(labels, filled["observed_frequency"].values, strict=True))
    layers = [
        guide("reliable", [0, 1], [0, 1]),
        *method_lines(filled["forecast_probability"].values, observed, featured),
    ]
    title = f"Reliability, ≥ {format_amount(calibration.attrs['threshold'], units)} {units}"
    caption = "On the diagonal, events happen as often as forecast."
    return Chart(title, "Forecast probability", "Observed frequency", layers, caption, series=legend(labels))


def issued_chart(series: xr.Dataset, units: str, level: float) -> Chart:
    qpf, obs, lower, upper = (series[name].values / mm_per(units) for name in ("qpf", "obs", "lower", "upper"))
    missed, ends = (obs < lower) | (obs > upper), [0, qpf.max(initial=0)]
    layers = [
        segments(f"{100 * level:g}% interval", qpf, lower, qpf, upper, SKY, alpha=0.35),
        guide("perfect QPF", ends, ends),
        dots("hit", qpf[~missed], obs[~missed], BLUE, alpha=0.8),
        misses("miss", qpf[missed], obs[missed]),
    ]
    caption = "Each bar is an interval as issued; it need not be centred on the QPF."
    return Chart("Intervals against QPF", f"QPF ({units})", f"Observed ({units})", layers, caption)


def metagaussian_charts(fit: MetaGaussianFit, units: str) -> list[Chart]:
    per, method, parameters = mm_per(units), fit.method, fit.parameters
    (x, y), (centres, frequencies) = fit.both_wet(), fit.dry_frequencies()
    along = np.linspace(0, 1, 100) ** 2 * centres.max()
    dry = [
        dots("binned frequency", centres / per, frequencies, size=6),
        line("fitted", along / per, method.dry_probability(parameters, along)),
    ]

    marginals, levels = [], (np.arange(40) + 0.5) / 40
    for label, values, name, colour in (
        ("QPF", x, "forecast_both_wet", BLUE),
        ("observed", y, "observed_both_wet", ORANGE),
    ):
        along = np.linspace(0, 1, 100) ** 2 * np.quantile(np.r_[x, y], 0.99)
        marginals.append(dots(label, np.quantile(values, levels) / per, levels, colour))
        marginals.append(line("", along / per, method.marginal_of(parameters, name).cdf(along), colour))

    u, v = method.normal_scores(parameters, *(values[:: 1 + x.size // MOST_DOTS] for values in (x, y)))
    rho, ends = float(parameters["rho"]), np.array([u.min(), u.max()])
    scores = [dots("both wet", u, v, GREY, alpha=0.5, size=3), line(f"ρ = {rho:.2f}", ends, rho * ends)]
    return [
        Chart(
            "Chance of no rain",
            f"QPF x ({units})",
            "P(Y = 0 | x)",
            dry,
            "The curve should pass through the training frequencies.",
        ),
        Chart(
            f"Marginals ({method.marginal})",
            f"Amount ({units})",
            "Probability",
            marginals,
            "Dots are the cases with both wet; lines are their fits.",
        ),
        Chart(
            "Normal scores", "QPF (SD)", "Observed (SD)", scores, "The method assumes an even ellipse about the line."
        ),
    ]
