"""Whether a fit's residuals, or any series of scores, behave as the textbook assumes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import category_labels, mm_per
from qpfexplore.messages import InputError
from qpfexplore.plot.case_tips import START, sample_tips
from qpfexplore.plot.drawing.chart import Chart, titled
from qpfexplore.plot.drawing.figure import Panels, figure
from qpfexplore.plot.drawing.layers import BLUE, ORANGE, bars, boxes, dots, guide, segments
from qpfexplore.plot.picking import require
from qpfexplore.verification.diagnostics.autocorrelation import correlogram, normal_qq, on_time_axis, time_step
from qpfexplore.verification.diagnostics.point_fit import PointFit
from qpfexplore.verification.diagnostics.residuals import Diagnostics

PALE_GREY = "#d9dee4"
SMALL = (305, 310)
CORRELOGRAMS = {
    "acf": ("Autocorrelation", "By chance alone, one bar in twenty leaves the grey band."),
    "pacf": ("Partial ACF", "The same, given the shorter lags, as far as gaps allow."),
}


def _diagnosis(fit: PointFit) -> Diagnostics:
    require(fit, PointFit, "fit_at")
    if fit.diagnosis is None:
        raise fit.undiagnosed()
    return fit.diagnosis


def _known(series: xr.DataArray) -> xr.DataArray:
    if not isinstance(series, xr.DataArray) or series.dims != ("time",) or not series.count():
        raise InputError("this figure draws what fit_at returns, or a DataArray over time alone with some values")
    return series.dropna("time").sortby("time")


def _correlogram(source: PointFit | xr.DataArray, name: str) -> Chart:
    if isinstance(source, PointFit):
        lags, step = _diagnosis(source).correlogram, source.step
    else:
        series = _known(source)
        step = time_step(series["time"].values)
        lags = correlogram(on_time_axis(series["time"].values, series.values, step))
    lag, bound = lags["lag"].values, lags[f"{name}_bound"].values
    tips = {"Lag": lag, name.upper(): lags[name].values, "Bound": bound, "Pairs": lags["pairs"].values}
    layers = [
        boxes("95% bounds", lag - 0.5, -bound, lag + 0.5, bound, PALE_GREY),
        segments(name.upper(), lag, 0, lag, lags[name].values, BLUE, line_width=3).tipped(tips),
    ]
    if name == "acf":
        across = np.add.outer(lag, [-0.5, 0.5]).ravel()  # so that a lag with no neighbour still shows its bound
        wider = lags["ma1_bound"].values.repeat(2)
        layers.append(guide("MA(1)", np.r_[across, np.nan, across], np.r_[wider, np.nan, -wider], ORANGE))
    hours, (title, caption) = step / np.timedelta64(1, "h"), CORRELOGRAMS[name]
    xlabel = "Lag (days)" if hours == 24 else f"Lag ({hours:g} h steps)"
    reach = 1.08 * min(1, np.nanmax([0.05, *np.abs(np.concatenate([layer.along("y") for layer in layers]))]))
    title, xlim = titled(title, source.attrs), (0.3, lag[-1] + 0.7)
    return Chart(title, xlabel, name.upper(), layers, caption, xlim=xlim, ylim=(-reach, reach))


@figure
def acf(source: PointFit | xr.DataArray) -> Chart:
    """The autocorrelation at each lag, with its 95% bounds for uncorrelated values and for an MA(1) process.

    Parameters
    ----------
    source : PointFit or xarray.DataArray
        A fit, for its training residuals; or any series over ``time``, which may have gaps.

    {chart}
    """
    return _correlogram(source, "acf")


@figure
def pacf(source: PointFit | xr.DataArray) -> Chart:
    """The partial autocorrelation at each lag, with its 95% bounds.

    Parameters
    ----------
    source : PointFit or xarray.DataArray
        A fit, for its training residuals; or any series over ``time``, which may have gaps.

    {chart}
    """
    return _correlogram(source, "pacf")


@figure
def qq(source: PointFit | xr.DataArray, *, units: str = "mm") -> Chart:
    """Sorted standardised values against the normal quantiles at i / (n + 1).

    Parameters
    ----------
    source : PointFit or xarray.DataArray
        A fit, for its training residuals, each over the scatter at its spread; or any series over ``time``.
    {units}

    {chart}
    """
    if isinstance(source, PointFit):
        values, label = _diagnosis(source).standardised, "residuals ÷ local scatter"
        tips = sample_tips(source.training, source.attrs, units, np.argsort(values))
    else:
        series, label = _known(source), "starts"
        values, order = series.values, np.argsort(series.values)
        tips = {START: series["time"].values[order], "Value": values[order]}
    expected, found = normal_qq(values)
    layers = [
        guide("normal", expected[[0, -1]], expected[[0, -1]]),
        dots(label, expected, found, alpha=0.7).tipped(tips),
    ]
    title, caption = titled("Normal QQ plot", source.attrs), "Normal values would follow the line."
    return Chart(title, "Normal quantile (SD)", "Found (SD)", layers, caption)


def _scale(fit: PointFit, units: str) -> tuple[float, str]:
    return (mm_per(units), units) if fit.transform == "none" else (1, fit.transform)


@figure
def residuals_against_fit(fit: PointFit, *, units: str = "mm") -> Chart:
    """Each training case's residual against its fitted error.

    Parameters
    ----------
    {fit}
    {units}

    {chart}
    """
    found, (per, scale) = _diagnosis(fit), _scale(fit, units)
    fitted, tips = found.fitted / per, sample_tips(fit.training, fit.attrs, units)
    layers = [
        guide("zero", [fitted.min(), fitted.max()], 0),
        dots("cases", fitted, found.residuals / per, alpha=0.6).tipped(tips),
    ]
    caption = "A fan shape means that one MSE does not suit all cases."
    return Chart(titled("Residuals", fit.attrs), f"Fitted AE ({scale})", f"Residual ({scale})", layers, caption)


@figure
def mse_by_category(fit: PointFit, *, units: str = "mm") -> Chart:
    """The mean squared residual of the training cases in each category of QPF.

    Parameters
    ----------
    {fit}
    {units}

    {chart}
    """
    found, (per, scale) = _diagnosis(fit), _scale(fit, units)
    layers = [bars("training cases", np.arange(found.mse_by_category.size), found.mse_by_category / per**2)]
    caption = "MSE is the mean squared residual; unequal bars are why HPC stratified."
    title = titled("MSE by QPF", fit.attrs)
    return Chart(title, f"QPF ({units})", f"MSE ({scale}²)", layers, caption, xticks=category_labels(units))


@figure
def residuals(fit: PointFit, *, units: str = "mm") -> Panels:
    """All five diagnostics: ``acf``, ``pacf``, ``qq``, ``residuals_against_fit`` and ``mse_by_category``.

    Parameters
    ----------
    {fit}
    {units}

    {layout}
    """
    charts = [each.definition(fit) for each in (acf, pacf)]
    charts += [each.definition(fit, units=units) for each in (qq, residuals_against_fit, mse_by_category)]
    return Panels([replace(chart, size=SMALL) for chart in charts], 3)
