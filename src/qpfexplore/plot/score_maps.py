"""Maps of scores, coefficients and differences."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import format_amount, mm_per
from qpfexplore.cases.places import PointLabels
from qpfexplore.cases.region import check_region, outline
from qpfexplore.messages import InputError
from qpfexplore.methods.hpc.strata import TRANSFORMS
from qpfexplore.plot.drawing.chart import chart_title
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.frame import frame_of
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.drawing.scales import Scale
from qpfexplore.plot.drawing.series import labels_in
from qpfexplore.plot.picking import (
    choose_one,
    lead_label,
    method_label,
    require_result,
    score_scale,
    select_one_label,
    with_units,
)
from qpfexplore.plot.resting_on import footnote_of
from qpfexplore.sources.decode.geojson import RegionsLike, read_regions
from qpfexplore.verification.comparison.point_tests import CORRECTIONS
from qpfexplore.verification.diagnostics.point_fit import PointFit
from qpfexplore.verification.result import Verification, regions_of
from qpfexplore.verification.scores.definitions import SCORES, scores_in_reading_order
from qpfexplore.verification.scores.score import Colours, Score


class MapText(NamedTuple):
    label: str
    caption: str
    """One sentence on how to read the map."""


class CoefficientText(NamedTuple):
    label: str
    unit_power: int
    """0 for a pure number, 1 for an amount and 2 for a squared amount."""
    caption: str


COUNT_MAPS = {
    "n_outside_training": MapText("Outside training", "Cases with a QPF or spread larger than any trained on."),
    "n": MapText("Verified cases", "Cases behind each point's scores: the fewer, the noisier."),
}
"""The counts of cases that come with the scores, and can be mapped as they are."""
COEFFICIENT_MAPS = {
    "slope": CoefficientText("Slope", 0, "Extra error for each unit of spread, in the fit that serves the chosen QPF."),
    "intercept": CoefficientText(
        "Intercept", 1, "Error expected with no spread, in the fit that serves the chosen QPF."
    ),
    "mse": CoefficientText("MSE", 2, "Mean squared residual of the fit that serves the chosen QPF."),
    "own_n": CoefficientText(
        "Sample size", 0, "Training cases in the chosen QPF's own stratum; under 10, a wider one serves."
    ),
}


def _map_text(name: str) -> MapText:
    if name in COUNT_MAPS:
        return COUNT_MAPS[name]
    score = SCORES[name]
    return MapText(score.map_label or score.label, score.map_caption)


def score_map_menu() -> dict[str, str]:
    """Return the scores and counts whose maps the dashboard offers, by their labels.

    Those of whole distributions are not among them, since the dashboard's maps must change within a moment.
    """
    scores = scores_in_reading_order()
    names = [name for name, score in scores.items() if score.in_map_menu and not score.needs_distribution]
    return {_map_text(name).label: name for name in [*names, *COUNT_MAPS]}


def _maps_at_lead(result: Verification | xr.Dataset, lead: float | None) -> xr.Dataset:
    """Return the scores at each point for one lead. If none is named, a Verification's leads are pooled."""
    if isinstance(result, Verification):
        pool_leads = lead is None and result.scores("lead").sizes["lead"] > 1
        result = result.maps(pool_leads=pool_leads)
    require_result(result, xr.Dataset, "verify", "n", "hit_rate")
    return select_one_label(result, "lead", lead)


def _known_values(maps: xr.Dataset, name: str) -> np.ndarray:
    """Return a score or count as a flat array, with NaN where no case was verified or the count is not known."""
    values = maps[name].values
    is_known = maps["n"].values > 0
    if name == "n_outside_training":
        is_known &= values >= 0
    return np.where(is_known, values, np.nan).ravel()


def score_colours(score: Score, attrs: dict, compared_values: Callable[[], np.ndarray]) -> Scale:
    """Make the colour scale that a score asks for. Some depend on the values of all the maps that share the scale."""
    if score.colours is Colours.ABOUT_LEVEL:
        return Scale.about_level(attrs["level"])
    if score.colours is Colours.ABOUT_AE_LEVEL:
        return Scale.about_level(attrs.get("ae_level", attrs["level"]))
    if score.colours is Colours.ABOUT_TAIL:
        return Scale.about_tail(attrs["level"])
    high_is_worse = score.better == "lower"
    if score.colours is Colours.ABOUT_ZERO and score.units == "1":
        return Scale.diverging(-1, 0, 1, high_is_worse=high_is_worse)
    if score.colours is Colours.ABOUT_ZERO:
        return _colours_about_zero(compared_values(), high_is_worse)
    return replace(_colours_from_zero(compared_values(), high_is_worse), is_share=score.is_proportion)


def _colours_from_zero(values: np.ndarray, high_is_worse: bool) -> Scale:
    return Scale.spanning(values[values > 0], from_zero=True, high_is_worse=high_is_worse)


def _colours_about_zero(values: np.ndarray, high_is_worse: bool) -> Scale:
    """Make a scale that is white at 0, and reaches as far on both sides as 95% of the values do."""
    reach = Scale.spanning(np.abs(values), from_zero=True, top=95).high
    return Scale.diverging(-reach, 0, reach, high_is_worse=high_is_worse)


def _with_ring(picture: Map, field: xr.DataArray, fit: PointFit | None) -> Map:
    """Mark the point of a fit, if one is given."""
    if fit is None:
        return picture
    require_result(fit, PointFit, "fit_at")
    point = PointLabels(field.to_dataset(name="qpf")).locate(**fit.where)
    return replace(picture, ringed=np.array([point]))


def _with_regions(picture: Map, regions: RegionsLike) -> Map:
    if regions is None:
        return picture
    return picture.with_regions(read_regions(regions).outlines)


@figure
def score_map(
    result: Verification | xr.Dataset,
    score: str = "hit_rate",
    *,
    method: str | None = None,
    lead: float | None = None,
    units: str = "mm",
    like: Verification | xr.Dataset | None = None,
    ring: PointFit | None = None,
    regions: RegionsLike = None,
) -> Map:
    """One method's score at each point. All the methods of a result share a colour scale.

    Parameters
    ----------
    result : Verification or xarray.Dataset
        From ``verify``, or its ``maps()``.
    score : str
        A column of ``Verification.table``, such as ``hit_rate``, ``mean_width`` or ``interval_score``.
    {shown_method}
    lead : float, optional
        In hours. By default a Verification's leads are pooled.
    {units}
    like : Verification or xarray.Dataset, optional
        Another result, whose colour scale to use.
    ring : PointFit, optional
        A fit whose point to mark.
    regions : path or GeoJSON, optional
        Polygons whose borders to draw; by default any that the Verification has.

    {chart}
    """
    maps = _maps_at_lead(result, lead)
    score = choose_one(list(maps.data_vars), score, "score")
    of_method = select_one_label(maps[["n", score]], "method_id", method, "method")
    label, caption = _map_text(score)
    per = 1.0
    unit = ""
    if maps[score].attrs.get("units") == "mm":
        per = mm_per(units)
        unit = units
    values = _known_values(of_method, score) / per

    def compared_values() -> np.ndarray:
        if like is None:
            return _known_values(maps, score) / per
        return _known_values(_maps_at_lead(like, lead), score) / per

    if score in COUNT_MAPS:
        scale = _colours_from_zero(compared_values(), high_is_worse=score != "n")
    else:
        scale = score_colours(SCORES[score], maps.attrs, compared_values)
    if not np.isfinite(values).any():
        caption = f"{method_label(of_method)} has no such score, so this map is empty. Choose another."
    title = chart_title(with_units(label, unit), maps.attrs, method_label(of_method), lead_label(of_method))
    picture = Map(
        frame_of(of_method[score]),
        title,
        values,
        scale,
        caption,
        unit,
        counts=of_method["n"].values.ravel(),
        footnote=footnote_of(of_method, caption),
    )
    verified_regions = isinstance(result, Verification) and regions_of(result)
    if verified_regions and regions is None:
        picture = picture.with_regions(verified_regions.outlines)
    return _with_regions(_with_ring(picture, of_method[score], ring), regions)


def _coefficients_with_transform(coefficients: xr.Dataset, name: str, transform: str) -> np.ndarray:
    """Return a coefficient as a flat array, with NaN where the fit has another transform and so other units."""
    values = coefficients[name].values
    if name == "own_n":
        return np.array(values, float).ravel()
    transform_of_fit = xr.where(coefficients["transformed"], coefficients["transform"], "none")
    has_that_transform = transform_of_fit.transpose(*coefficients[name].dims).values == transform
    return np.where(has_that_transform, values, np.nan).ravel()


@figure
def coefficient_map(
    coefficients: xr.Dataset,
    name: str = "slope",
    *,
    method: str | None = None,
    lead: float | None = None,
    units: str = "mm",
    ring: PointFit | None = None,
) -> Map:
    """One coefficient at each point. Methods share a colour scale, among those with the same transform.

    A point where a transformed fit fell back to a plain one is left blank.

    Parameters
    ----------
    coefficients : xarray.Dataset
        From ``coefficient_maps``.
    name : {"slope", "intercept", "mse", "own_n"}
        What to draw.
    {shown_method}
    {shown_lead}
    {units}
    ring : PointFit, optional
        A fit whose point to mark.

    {chart}
    """
    require_result(coefficients, xr.Dataset, "coefficient_maps", "own_n")
    coefficients = select_one_label(coefficients, "lead", lead)
    of_method = select_one_label(coefficients, "method_id", method, "method")
    name = choose_one(list(COEFFICIENT_MAPS), name, "name")
    label, unit_power, caption = COEFFICIENT_MAPS[name]
    unit = {0: "", 1: units, 2: f"{units}²"}[unit_power]
    transform = of_method["transform"].item()
    if unit_power and transform != "none":  # a fit to logarithms, say, is not in mm and is not converted
        unit = TRANSFORMS[transform]
        unit_power = 0
    per = mm_per(units) ** unit_power

    values = _coefficients_with_transform(of_method, name, transform) / per
    values_of_all_methods = _coefficients_with_transform(coefficients, name, transform) / per
    scale = Scale.spanning(values_of_all_methods, from_zero=name in ("mse", "own_n"), high_is_worse=name == "mse")
    title = chart_title(with_units(label, unit), of_method.attrs, method_label(of_method), lead_label(of_method))
    chosen_qpf = f"{format_amount(of_method.attrs['qpf'], units)} {units}"
    picture = Map(
        frame_of(of_method[name]),
        title,
        values,
        scale,
        caption,
        unit,
        counts=of_method["n"].values.ravel(),
        footnote=footnote_of(of_method, f"{caption} That QPF is {chosen_qpf}."),
    )
    return _with_ring(picture, of_method[name], ring)


@figure
def difference_map(
    tested: xr.Dataset, *, lead: float | None = None, units: str = "mm", regions: RegionsLike = None
) -> Map:
    """The difference between two methods at each point, with a cross where it is clear.

    Parameters
    ----------
    tested : xarray.Dataset
        From ``qx.difference_map``.
    {shown_lead}
    {units}
    {drawn_regions}

    {chart}
    """
    require_result(tested, xr.Dataset, "difference_map", "significant")
    tested = select_one_label(tested, "lead", lead)
    score = SCORES[tested.attrs["score"]]
    frame = frame_of(tested["difference"])
    per, unit = score_scale(tested.attrs["score"], units)
    values = tested["difference"].values.ravel() / per
    clear_points = np.flatnonzero(tested["significant"])
    first, second = labels_in(tested.attrs).values()
    red_means = "worse" if score.better else "higher"
    caption = (
        f"Red: {first} is {red_means}. ✕ marks the {clear_points.size:,} of "
        f"{int(tested['p_value'].count()):,} points that differ at the {1 - tested.attrs['confidence']:.0%} level "
        f"({CORRECTIONS[tested.attrs['correction']]}). "
        "Elsewhere the colour may only mean that no large miss has come yet."
    )
    picture = Map(
        frame,
        chart_title(with_units(score.label, unit), tested.attrs, f"{first} − {second}", lead_label(tested)),
        values,
        _colours_about_zero(values, high_is_worse=score.better != "higher"),
        caption,
        unit,
        clear_points,
        "significant",
        counts=tested["n"].values.ravel(),
        footnote=footnote_of(tested, caption),
    )
    picture = _with_regions(picture, regions)
    if "region" not in tested.attrs:
        return picture
    region_lon, region_lat = outline(check_region(tested.attrs["region"]))
    return replace(picture, outline=np.column_stack(frame.to_map(region_lon, region_lat)))


@figure
def predictor_map(screened: xr.Dataset, predictor: str = "spread", *, lead: float | None = None) -> Map:
    """A predictor's correlation with the absolute error at each point.

    Parameters
    ----------
    screened : xarray.Dataset
        From ``screen_predictors``.
    predictor : str
        Its name.
    lead : float, optional
        In hours. If given, it must be the lead that ``screen_predictors`` was asked for.

    {chart}
    """
    require_result(screened, xr.Dataset, "screen_predictors", "correlation_map")
    if lead is not None and "lead" not in screened.coords:
        raise InputError(f"these correlations pool the leads; ask for screen_predictors(cases, lead={lead!r})")
    field = select_one_label(select_one_label(screened, "lead", lead), "predictor", predictor)["correlation_map"]
    title = chart_title("Correlation with AE", screened.attrs, predictor)
    caption = "Blue: this spread is large when the error is."
    scale = Scale.diverging(-1, 0, 1)
    return Map(frame_of(field), title, field.values.ravel(), scale, caption, footnote=footnote_of(screened, caption))
