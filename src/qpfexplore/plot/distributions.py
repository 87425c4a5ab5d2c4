"""Charts of whole distributions and of their calibration."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import format_amount, mm_per
from qpfexplore.messages import InputError
from qpfexplore.methods.distribution import Distribution
from qpfexplore.plot.drawing.chart import Chart, titled
from qpfexplore.plot.drawing.figure import Panels, figure
from qpfexplore.plot.drawing.layers import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    SERIES_COLOURS,
    coloured_lines,
    dots,
    guide,
    line,
    segments,
)
from qpfexplore.plot.drawing.limits import runaways
from qpfexplore.plot.drawing.series import labels_in, legend, method_colours, method_lines
from qpfexplore.plot.picking import featured, require
from qpfexplore.verification.diagnostics.case_study import CaseDistributions, MetaGaussianFit

MOST_DOTS = 1500
FEWEST_IN_A_BIN = 5


@figure
def cdf(
    forecasts: CaseDistributions | Distribution, *, highlight: Collection[str] | None = None, units: str = "mm"
) -> Chart:
    """Cumulative distributions: the chance of each amount or less.

    Parameters
    ----------
    forecasts : CaseDistributions or Distribution
        From ``distributions_at``, for several methods on one case; or from ``Model.distribution``, for one method on
        up to 12 QPFs.
    {highlight}
    {units}

    {chart}
    """
    per, layers = mm_per(units), []
    if isinstance(forecasts, CaseDistributions):
        each_one, attrs, bold = list(forecasts.values()), forecasts.attrs, featured(forecasts, highlight)
        series = legend({name: each.method.label for name, each in forecasts.items()})
        widths, marks = [2.6 if name in bold else 1.5 for name in forecasts], [forecasts.qpf, forecasts.obs]
        layers = [guide("QPF", forecasts.qpf / per, [0, 1]), line("observed", forecasts.obs / per, [0, 1], RED)]
    else:
        require(forecasts, Distribution, "distributions_at or Model.distribution")
        if (count := forecasts.cases.qpf.size) > len(SERIES_COLOURS):
            raise InputError(f"{count} distributions are too many for one chart; give {len(SERIES_COLOURS)} at most")
        each_one = [replace(forecasts, cases=forecasts.cases[row : row + 1]) for row in range(count)]
        names = [f"QPF {format_amount(qpf, units)} {units}" for qpf in forecasts.cases.qpf]
        series, attrs = list(zip(names, SERIES_COLOURS, strict=False)), forecasts.attrs
        widths, marks = [2.2] * count, [each.quantile(0.97).item() for each in each_one]
    amounts = _amounts_to_show(each_one, marks)
    curves = [
        (amounts / per, each.cdf(amounts)[0], colour, width)
        for each, (_, colour), width in zip(each_one, series, widths, strict=True)
    ]
    caption = "The height is the chance of this amount or less; a curve that rises steeply at the observation did well."
    title, layers = titled("Forecast distributions (CDF)", attrs), [*layers, coloured_lines(curves)]
    return Chart(title, f"Amount ({units})", "Probability", layers, caption, series=series)


@figure
def shares(case: CaseDistributions, *, level: float = 0.95, units: str = "mm") -> Chart:
    """What drove the upper bound of ``spatial`` for one case; see ``CaseDistributions.shares``.

    Parameters
    ----------
    case : CaseDistributions
        From ``distributions_at``, with ``spatial`` among its methods.
    {level}
    {units}

    {chart}
    """
    require(case, CaseDistributions, "distributions_at")
    table, per = case.shares(level), mm_per(units)
    effects, rows = table["effect"].to_numpy() / per, np.arange(len(table))[::-1]
    layers = [guide("", 0, [-0.5, len(table) - 0.5])]
    for label, chosen, colour in (("raises it", effects > 0, BLUE), ("lowers it", effects <= 0, ORANGE)):
        tips = {f"Effect ({units})": effects[chosen], "Share (%)": 100 * table["share"].to_numpy()[chosen]}
        layers.append(
            segments(label, 0, rows[chosen], effects[chosen], rows[chosen], colour, line_width=14).tipped(tips)
        )
    typical, upper = (table.attrs[name] / per for name in ("typical", "upper"))
    parts = [f"{name.lower().replace('qpf', 'QPF')} {share:.0%}" for name, share in table["share"].nlargest(3).items()]
    caption = f"From {typical:.3g} {units} in a typical case to {upper:.3g} here. Largest shares: {', '.join(parts)}."
    title = titled("What drove Spatial's upper bound", case.attrs)
    xlabel = f"Effect on the {100 * level:g}% bound ({units})"
    return Chart(title, xlabel, "", layers, caption, yticks=table.index[::-1].tolist())


def _amounts_to_show(forecasts: Sequence[Distribution], marks: Sequence[float]) -> np.ndarray:
    reaches = np.array([each.quantile(0.97).item() for each in forecasts])
    return 1.1 * np.nanmax([*marks, 1, *reaches[~runaways(np.maximum(reaches, 1))]]) * np.linspace(0, 1, 150) ** 1.5


def _by_method(calibration: xr.Dataset) -> tuple[xr.Dataset, Mapping[str, str]]:
    require(calibration, xr.Dataset, "calibration", "pit")
    calibration = calibration if "method_id" in calibration.dims else calibration.expand_dims("method_id")
    labels = labels_in(calibration.attrs)
    return calibration, {name: labels.get(name, name) for name in calibration["method_id"].values.tolist()}


@figure
def pit(calibration: xr.Dataset, *, highlight: Collection[str] | None = None) -> Chart:
    """The histogram of where observations fell in their forecast distributions. Flat is calibrated.

    Parameters
    ----------
    calibration : xarray.Dataset
        From ``qx.calibration``.
    {highlight}

    {chart}
    """
    calibration, labels = _by_method(calibration)
    colours, bins, bold = method_colours(labels), calibration.sizes["bin"], featured(labels, highlight)
    steps = np.repeat(np.linspace(0, 1, bins + 1), 2)[1:-1]
    heights = {name: 100 * calibration["pit"].sel(method_id=name).values for name in labels}
    outlines = [
        (steps, np.repeat(values, 2), colours[name], 2.2 if name in bold else 1.2) for name, values in heights.items()
    ]
    layers = [guide("calibrated", [0, 1], 100 / bins), coloured_lines(outlines)]
    caption = "PIT is where the observation fell in its forecast distribution: flat is calibrated, a U is too narrow."
    title = titled("PIT histogram", calibration.attrs)
    top = 1.1 * max(values.max() for values in heights.values())
    return Chart(title, "PIT", "Share of cases (%)", layers, caption, ylim=(0, top), series=legend(labels))


@figure
def reliability(calibration: xr.Dataset, *, highlight: Collection[str] | None = None, units: str = "mm") -> Chart:
    """How often the threshold was reached, against its forecast probability. A bin needs five forecasts.

    Parameters
    ----------
    calibration : xarray.Dataset
        From ``qx.calibration``.
    {highlight}
    {units}

    {chart}
    """
    calibration, labels = _by_method(calibration)
    filled = calibration.where(calibration["forecasts"] >= FEWEST_IN_A_BIN)
    observed = dict(zip(labels, filled["observed_frequency"].values, strict=True))
    layers = [
        guide("reliable", [0, 1], [0, 1]),
        *method_lines(filled["forecast_probability"].values, observed, featured(labels, highlight)),
    ]
    title = titled(f"Reliability, ≥ {format_amount(calibration.attrs['threshold'], units)} {units}", calibration.attrs)
    caption = "On the diagonal, events happen as often as forecast."
    return Chart(title, "Forecast probability", "Observed frequency", layers, caption, series=legend(labels))


@figure
def metagaussian(fit: MetaGaussianFit, *, units: str = "mm") -> Panels:
    """The three parts of a meta-Gaussian fit beside their cases: the chance of no rain, the marginals, the copula.

    Parameters
    ----------
    fit : MetaGaussianFit
        From ``metagaussian_fit``.
    {units}

    {layout}
    """
    require(fit, MetaGaussianFit, "metagaussian_fit")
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
    charts = [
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
    return Panels([replace(each, title=titled(each.title, fit.attrs), size=(305, 320)) for each in charts], 3)
