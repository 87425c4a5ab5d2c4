"""Figures that show whether a fit's residuals, or any series of scores, behave as the textbook assumes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import category_labels, mm_per
from qpfexplore.messages import InputError
from qpfexplore.plot.case_tips import START, sample_tips
from qpfexplore.plot.drawing.chart import Chart, chart_title
from qpfexplore.plot.drawing.figure import Panels, figure
from qpfexplore.plot.drawing.layers import BLUE, ORANGE, Layer, bars, boxes, dots, guide, segments
from qpfexplore.plot.picking import require_result
from qpfexplore.verification.diagnostics.autocorrelation import correlogram, normal_qq, on_time_axis, time_step
from qpfexplore.verification.diagnostics.point_fit import PointFit
from qpfexplore.verification.diagnostics.residuals import Diagnostics

PALE_GREY = "#d9dee4"
PANEL_SIZE = (305, 310)
CORRELOGRAM_TITLES_AND_CAPTIONS = {
    "acf": ("Autocorrelation", "By chance alone, one bar in twenty leaves the grey band."),
    "pacf": ("Partial ACF", "The same, given the shorter lags, as far as gaps allow."),
}


def _require_diagnostics(fit: PointFit) -> Diagnostics:
    """Return a fit's diagnostics, or say why there are none."""
    require_result(fit, PointFit, "fit_at")
    if fit.diagnosis is None:
        raise fit.undiagnosed()
    return fit.diagnosis


def _require_time_series(series: xr.DataArray) -> xr.DataArray:
    """Return a series over time in order and without its missing values, or refuse anything else."""
    if not isinstance(series, xr.DataArray) or series.dims != ("time",) or not series.count():
        raise InputError("this figure draws what fit_at returns, or a DataArray over time alone with some values")
    return series.dropna("time").sortby("time")


def _ma1_bounds(autocorrelations: xr.Dataset) -> Layer:
    """Return the bounds for an MA(1) process as steps, so that a lag with no neighbour still shows its bound."""
    step_x = np.add.outer(autocorrelations["lag"].values, [-0.5, 0.5]).ravel()
    step_y = autocorrelations["ma1_bound"].values.repeat(2)
    return guide("MA(1)", np.r_[step_x, np.nan, step_x], np.r_[step_y, np.nan, -step_y], ORANGE)


def _lag_axis_label(step: np.timedelta64) -> str:
    hours = step / np.timedelta64(1, "h")
    if hours == 24:
        return "Lag (days)"
    return f"Lag ({hours:g} h steps)"


def _correlogram_chart(source: PointFit | xr.DataArray, name: str) -> Chart:
    """Draw the "acf" or the "pacf" as a bar at each lag, over a grey band of its 95% bounds."""
    if isinstance(source, PointFit):
        autocorrelations = _require_diagnostics(source).correlogram
        step = source.step
    else:
        series = _require_time_series(source)
        step = time_step(series["time"].values)
        autocorrelations = correlogram(on_time_axis(series["time"].values, series.values, step))

    lags = autocorrelations["lag"].values
    correlations = autocorrelations[name].values
    bounds = autocorrelations[f"{name}_bound"].values
    tips = {"Lag": lags, name.upper(): correlations, "Bound": bounds, "Pairs": autocorrelations["pairs"].values}
    layers = [
        boxes("95% bounds", lags - 0.5, -bounds, lags + 0.5, bounds, PALE_GREY),
        segments(name.upper(), lags, 0, lags, correlations, BLUE, line_width=3).with_tips(tips),
    ]
    if name == "acf":
        layers.append(_ma1_bounds(autocorrelations))

    heights = np.abs(np.concatenate([layer.along("y") for layer in layers]))
    top = 1.08 * min(1, np.nanmax([0.05, *heights]))
    title, caption = CORRELOGRAM_TITLES_AND_CAPTIONS[name]
    return Chart(
        chart_title(title, source.attrs),
        _lag_axis_label(step),
        name.upper(),
        layers,
        caption,
        xlim=(0.3, lags[-1] + 0.7),
        ylim=(-top, top),
    )


@figure
def acf(source: PointFit | xr.DataArray) -> Chart:
    """Draw the autocorrelation at each lag, with its 95% bounds for uncorrelated values and for an MA(1) process.

    Parameters
    ----------
    source : PointFit or xarray.DataArray
        A fit, for its training residuals; or any series over ``time``, which may have gaps.

    {chart}
    """
    return _correlogram_chart(source, "acf")


@figure
def pacf(source: PointFit | xr.DataArray) -> Chart:
    """Draw the partial autocorrelation at each lag, with its 95% bounds.

    Parameters
    ----------
    source : PointFit or xarray.DataArray
        A fit, for its training residuals; or any series over ``time``, which may have gaps.

    {chart}
    """
    return _correlogram_chart(source, "pacf")


@figure
def qq(source: PointFit | xr.DataArray, *, units: str = "mm") -> Chart:
    """Draw a normal QQ plot: the sorted, standardised values against the normal quantiles at i / (n + 1).

    Parameters
    ----------
    source : PointFit or xarray.DataArray
        A fit, for its training residuals, each divided by the scatter at its spread; or any values over one dimension,
        such as a score at each ``time``.
    {units}

    {chart}
    """
    if isinstance(source, PointFit):
        label = "residuals ÷ local scatter"
        values = _require_diagnostics(source).standardised
        tips = sample_tips(source.training, source.attrs, units, np.argsort(values))
    elif isinstance(source, xr.DataArray) and source.ndim == 1 and "time" not in source.dims and source.count():
        label = "values"
        values = source.values[source.notnull().values]
        tips = {"Value": np.sort(values)}
    else:
        label = "starts"
        series = _require_time_series(source)
        values = series.values
        order = np.argsort(values)
        tips = {START: series["time"].values[order], "Value": values[order]}
    normal_quantiles, sample_quantiles = normal_qq(values)
    diagonal = normal_quantiles[[0, -1]]
    layers = [
        guide("normal", diagonal, diagonal),
        dots(label, normal_quantiles, sample_quantiles, alpha=0.7).with_tips(tips),
    ]
    title = chart_title("Normal QQ plot", source.attrs)
    return Chart(title, "Normal quantile (SD)", "Found (SD)", layers, "Normal values would follow the line.")


def _residual_units(fit: PointFit, units: str) -> tuple[float, str]:
    """Return what to divide residuals by, and what to call their units. A transformed fit stays on its own scale."""
    if fit.transform == "none":
        return mm_per(units), units
    return 1, fit.transform


@figure
def residuals_against_fit(fit: PointFit, *, units: str = "mm") -> Chart:
    """Draw each training case's residual against its fitted absolute error.

    Parameters
    ----------
    {fit}
    {units}

    {chart}
    """
    diagnostics = _require_diagnostics(fit)
    divisor, unit_name = _residual_units(fit, units)
    fitted = diagnostics.fitted / divisor
    tips = sample_tips(fit.training, fit.attrs, units)
    layers = [
        guide("zero", [fitted.min(), fitted.max()], 0),
        dots("cases", fitted, diagnostics.residuals / divisor, alpha=0.6).with_tips(tips),
    ]
    caption = "A fan shape means that one MSE does not suit all cases."
    return Chart(
        chart_title("Residuals", fit.attrs), f"Fitted AE ({unit_name})", f"Residual ({unit_name})", layers, caption
    )


@figure
def mse_by_category(fit: PointFit, *, units: str = "mm") -> Chart:
    """Draw the mean squared residual of the training cases in each category of QPF.

    Parameters
    ----------
    {fit}
    {units}

    {chart}
    """
    mse = _require_diagnostics(fit).mse_by_category
    divisor, unit_name = _residual_units(fit, units)
    layers = [bars("training cases", np.arange(mse.size), mse / divisor**2)]
    caption = "MSE is the mean squared residual; unequal bars are why HPC stratified."
    title = chart_title("MSE by QPF", fit.attrs)
    return Chart(title, f"QPF ({units})", f"MSE ({unit_name}²)", layers, caption, xticks=category_labels(units))


@figure
def residuals(fit: PointFit, *, units: str = "mm") -> Panels:
    """Draw all five diagnostics: ``acf``, ``pacf``, ``qq``, ``residuals_against_fit`` and ``mse_by_category``.

    Parameters
    ----------
    {fit}
    {units}

    {layout}
    """
    charts = [
        acf.definition(fit),
        pacf.definition(fit),
        qq.definition(fit, units=units),
        residuals_against_fit.definition(fit, units=units),
        mse_by_category.definition(fit, units=units),
    ]
    return Panels([replace(chart, size=PANEL_SIZE) for chart in charts], columns=3)
