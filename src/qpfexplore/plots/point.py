"""Charts of one point: its regression, the residuals and the issued band."""

from __future__ import annotations

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import category_labels, mm_per
from qpfexplore.plots.chart import BLUE, GREY, INK, ORANGE, SKY, Chart, band, bars, dots, guide, line, misses, segments
from qpfexplore.verification.autocorrelation import normal_qq
from qpfexplore.verification.point_fit import PointFit
from qpfexplore.verification.residuals import Diagnostics


def scatter_chart(fit: PointFit, units: str, predictor: str = "spread", predictor_units: str = "") -> Chart:
    per, training, verified = mm_per(units), fit.training, fit.verified
    x_per, x_label = (per, f"Spread ({units})") if predictor == "spread" else (1, f"{predictor} ({predictor_units})")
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
    layers = [
        band(f"{percent} prediction", x, predicted[0] / per, predicted[1] / per, SKY, 0.22),
        band(f"{percent} confidence", x, confident[0] / per, confident[1] / per, ORANGE, 0.35),
        dots("training", training.spread / x_per, training.ae / per, GREY, alpha=0.6),
        dots("hit", verified.spread[hit] / x_per, verified.ae[hit] / per, BLUE, alpha=0.8, size=5),
        misses("miss", verified.spread[~hit] / x_per, verified.ae[~hit] / per),
        line("fit", x, centre[0] / per),
    ]
    caption = "New errors should fall in the wide band; the narrow one is doubt about the line."
    return Chart("Error against spread", x_label, f"AE ({units})", layers, caption, ylim=(-0.04 * top, 1.06 * top))


def correlogram_chart(correlogram: xr.Dataset, name: str, step: np.timedelta64) -> Chart:
    lag, bound = correlogram["lag"].values, correlogram[f"{name}_bound"].values.repeat(2)
    across = np.add.outer(lag, [-0.3, 0.3]).ravel()  # so that a lag with no neighbour still shows its bound
    both_sides = np.r_[across, np.nan, across]
    layers = [
        segments(name.upper(), lag, 0, lag, correlogram[name].values, BLUE, line_width=3),
        guide("95% bounds", both_sides, np.r_[bound, np.nan, -bound]),
    ]
    if name == "acf":
        wider = correlogram["ma1_bound"].values.repeat(2)
        layers.append(guide("MA(1)", both_sides, np.r_[wider, np.nan, -wider], ORANGE))
    hours = step / np.timedelta64(1, "h")
    title, caption = {
        "acf": ("Autocorrelation", "By chance alone, one bar in twenty passes the bounds."),
        "pacf": ("Partial autocorrelation", "The same, given the shorter lags, as far as gaps allow."),
    }[name]
    return Chart(
        title,
        "Lag (days)" if hours == 24 else f"Lag ({hours:g} h steps)",
        name.upper(),
        layers,
        caption,
        xlim=(0.3, lag[-1] + 0.7),
    )


def qq_chart(values: np.ndarray, what: str) -> Chart:
    expected, found = normal_qq(values)
    layers = [guide("normal", expected[[0, -1]], expected[[0, -1]]), dots(what, expected, found, alpha=0.7)]
    return Chart("Normal QQ plot", "Normal quantile (SD)", "Found (SD)", layers, "Normal values would follow the line.")


def residual_charts(fit: PointFit, diagnostics: Diagnostics, units: str) -> list[Chart]:
    per, scale = (1, "log") if fit.line and fit.line.stratum.log else (mm_per(units), units)
    fitted, mse = diagnostics.fitted / per, diagnostics.mse_by_category / per**2
    return [
        correlogram_chart(diagnostics.correlogram, "acf", fit.step),
        correlogram_chart(diagnostics.correlogram, "pacf", fit.step),
        qq_chart(diagnostics.standardised, "residuals ÷ local scatter"),
        Chart(
            "Residuals against fit",
            f"Fitted AE ({scale})",
            f"Residual ({scale})",
            [
                guide("zero", [fitted.min(), fitted.max()], 0),
                dots("cases", fitted, diagnostics.residuals / per, alpha=0.6),
            ],
            "A fan shape means that one MSE does not suit all cases.",
        ),
        Chart(
            "MSE by QPF category",
            f"QPF ({units})",
            f"MSE ({scale}²)",
            [bars("training cases", np.arange(mse.size), mse)],
            "MSE is the mean squared residual; unequal bars are why HPC stratified.",
            xticks=category_labels(units),
        ),
    ]


def band_chart(series: xr.Dataset, day: np.datetime64, units: str, level: float) -> Chart:
    """``series`` holds qpf, obs, lower and upper over time. It opens on the weeks around ``day``."""
    time = series["time"].values
    qpf, obs, lower, upper = (series[name].values / mm_per(units) for name in ("qpf", "obs", "lower", "upper"))
    missed = (obs < lower) | (obs > upper)
    first = int(np.clip(np.searchsorted(time, day) - 60, 0, max(0, time.size - 120)))
    near = slice(first, first + 120)
    top = float(np.nanmax([*upper[near], *obs[near], 0])) or 1
    layers = [
        segments("chosen day", day, 0, day, top, ORANGE, line_dash="dashed", line_width=1.5),
        segments(f"{100 * level:g}% interval", time, lower, time, upper, SKY, line_width=6, alpha=0.6),
        line("QPF", time, qpf, BLUE, line_width=1.2),
        dots("observed", time[~missed], obs[~missed], INK),
        misses("miss", time[missed], obs[missed]),
    ]
    left, right = time[near][[0, -1]].astype("datetime64[ms]").astype(float)
    caption = "Each bar is the interval issued at that start; drag to see other dates."
    limits = {"xlim": (left - 86.4e6, right + 86.4e6), "ylim": (-0.03 * top, 1.05 * top)}
    return Chart("Intervals at the point", "Forecast start", f"Amount ({units})", layers, caption, dates=True, **limits)  # type: ignore[arg-type]
