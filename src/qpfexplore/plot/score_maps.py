"""Maps of scores, coefficients and differences."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import format_amount, mm_per
from qpfexplore.cases.places import Places
from qpfexplore.cases.region import check_region, outline
from qpfexplore.methods.hpc.strata import TRANSFORMS
from qpfexplore.plot.drawing.chart import titled
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.frame import frame_of
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.drawing.scales import Scale
from qpfexplore.plot.drawing.series import labels_in
from qpfexplore.plot.picking import at_one, lead_label, method_label, one_of, require, score_scale, with_units
from qpfexplore.plot.resting_on import footnote_of
from qpfexplore.verification.comparison.paired import CORRECTIONS
from qpfexplore.verification.diagnostics.point_fit import PointFit
from qpfexplore.verification.report import Verification
from qpfexplore.verification.scores.definitions import SCORES

# name: label, how to read it
SCORE_MAPS = {
    "hit_rate": ("Hit rate", "White is the level; red is too few hits."),
    "share_above": ("Share above", "White is as promised; red is too many above the interval."),
    "share_below": ("Share below", "White is as promised; red is too many below the interval."),
    "mean_width": ("Interval width", "Red is wide. Narrow is better, if the hit rate holds."),
    "interval_score": ("Interval score", "Width plus a penalty for each miss. Red is worse."),
    "spread_ae_correlation": ("Spread-AE correlation", "Blue: large spread goes with large error."),
    "share_fallback": ("Share of fallbacks", "Share of forecasts whose own stratum had too few cases."),
    "n_outside_training": ("Outside training", "Cases with a QPF or spread larger than any trained on."),
    "n": ("Verified cases", "Cases behind each point's scores: the fewer, the noisier."),
}
# name: label, power of the amount's unit, how to read it
COEFFICIENT_MAPS = {
    "slope": ("Slope", 0, "Extra error for each unit of spread, in the fit that serves the chosen QPF."),
    "intercept": ("Intercept", 1, "Error expected with no spread, in the fit that serves the chosen QPF."),
    "mse": ("MSE", 2, "Mean squared residual of the fit that serves the chosen QPF."),
    "own_n": ("Sample size", 0, "Training cases in the chosen QPF's own stratum; under 10, a wider one serves."),
}


def _as_maps(result: Verification | xr.Dataset, lead: float | None) -> xr.Dataset:
    if isinstance(result, Verification):
        result = result.maps(pool_leads=lead is None and result.scores("lead").sizes["lead"] > 1)
    require(result, xr.Dataset, "verify", "n", "hit_rate")
    return at_one(result, "lead", lead)


def _verified(maps: xr.Dataset, score: str) -> np.ndarray:
    values = maps[score].values
    is_known = (maps["n"].values > 0) & (values >= 0 if score == "n_outside_training" else True)
    return np.where(is_known, values, np.nan).ravel()


def _ringed(picture: Map, field: xr.DataArray, fit: PointFit | None) -> Map:
    if fit is None:
        return picture
    require(fit, PointFit, "fit_at")
    return replace(picture, ringed=np.array([Places(field.to_dataset(name="qpf")).locate(**fit.where)]))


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

    {chart}
    """
    maps = _as_maps(result, lead)
    score = one_of(list(maps.data_vars), score, "score")
    own = at_one(maps[["n", score]], "method_id", method, "method")
    label, caption = SCORE_MAPS.get(score) or (SCORES[score].label, "")
    per, unit = (mm_per(units), units) if maps[score].attrs.get("units") == "mm" else (1, "")
    values, level = _verified(own, score) / per, maps.attrs["level"]
    if score in ("hit_rate", "ae_hit_rate"):
        scale = Scale.about_level(maps.attrs.get("ae_level", level) if score == "ae_hit_rate" else level)
    elif score in ("share_above", "share_below"):
        scale = Scale.about_tail(level)
    elif "correlation" in score or "skill" in score:
        scale = Scale.diverging(-1, 0, 1)
    else:
        peers = _verified(maps if like is None else _as_maps(like, lead), score)
        scale = Scale.spanning(peers[peers > 0] / per, from_zero=True, high_is_worse=score != "n")
        scale = replace(scale, is_share=score == "share_fallback")
    if not np.isfinite(values).any():
        caption = f"{method_label(own)} has no such score, so this map is empty. Choose another."
    title = titled(with_units(label, unit), maps.attrs, method_label(own), lead_label(own))
    picture = Map(frame_of(own[score]), title, values, scale, caption, unit, counts=own["n"].values.ravel())
    return _ringed(replace(picture, footnote=footnote_of(own, caption)), own[score], ring)


@figure
def coefficient_map(
    coefficients: xr.Dataset,
    name: str = "slope",
    *,
    method: str | None = None,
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
    {units}
    ring : PointFit, optional
        A fit whose point to mark.

    {chart}
    """
    require(coefficients, xr.Dataset, "coefficient_maps", "own_n")
    own = at_one(coefficients, "method_id", method, "method")
    name = one_of(list(COEFFICIENT_MAPS), name, "name")
    label, power, caption = COEFFICIENT_MAPS[name]
    unit = {0: "", 1: units, 2: f"{units}²"}[power]
    if power and (transform := own["transform"].item()) != "none":
        unit, power = TRANSFORMS[transform], 0

    def comparable(maps: xr.Dataset) -> np.ndarray:
        scale = xr.where(maps["transformed"], maps["transform"], "none").transpose(*maps[name].dims)
        is_alike = (scale.values == own["transform"].item()) | (name == "own_n")
        return np.where(is_alike, maps[name].values, np.nan).ravel() / mm_per(units) ** power

    scale = Scale.spanning(comparable(coefficients), from_zero=name in ("mse", "own_n"), high_is_worse=name == "mse")
    title = titled(with_units(label, unit), own.attrs, method_label(own), lead_label(own))
    picture = Map(frame_of(own[name]), title, comparable(own), scale, caption, unit, counts=own["n"].values.ravel())
    footnote = footnote_of(own, f"{caption} That QPF is {format_amount(own.attrs['qpf'], units)} {units}.")
    return _ringed(replace(picture, footnote=footnote), own[name], ring)


@figure
def difference_map(tested: xr.Dataset, *, lead: float | None = None, units: str = "mm") -> Map:
    """The difference between two methods at each point, with a cross where it is clear.

    Parameters
    ----------
    tested : xarray.Dataset
        From ``qx.difference_map``.
    {shown_lead}
    {units}

    {chart}
    """
    require(tested, xr.Dataset, "difference_map", "significant")
    tested, score = at_one(tested, "lead", lead), tested.attrs["score"]
    frame, (per, unit) = frame_of(tested["difference"]), score_scale(score, units)
    values, marked = tested["difference"].values.ravel() / per, np.flatnonzero(tested["significant"])
    reach, high_is_worse = Scale.spanning(np.abs(values), from_zero=True, top=95).high, score != "hit_rate"
    first, second = labels_in(tested.attrs).values()
    caption = (
        f"Red: {first} is worse. ✕ marks the {marked.size:,} of "
        f"{int(tested['p_value'].count()):,} points that differ at the {1 - tested.attrs['confidence']:.0%} level "
        f"({CORRECTIONS[tested.attrs['correction']]}). "
        "Elsewhere the colour may only mean that no large miss has come yet."
    )
    title = titled(with_units(SCORES[score].label, unit), tested.attrs, f"{first} − {second}", lead_label(tested))
    scale = Scale.diverging(-reach, 0, reach, high_is_worse=high_is_worse)
    picture = Map(frame, title, values, scale, caption, unit, marked, "significant", counts=tested["n"].values.ravel())
    picture = replace(picture, footnote=footnote_of(tested, caption))
    if "region" not in tested.attrs:
        return picture
    return replace(picture, outline=np.column_stack(frame.to_map(*outline(check_region(tested.attrs["region"])))))


@figure
def predictor_map(screened: xr.Dataset, predictor: str = "spread") -> Map:
    """A predictor's correlation with the absolute error at each point.

    Parameters
    ----------
    screened : xarray.Dataset
        From ``screen_predictors``.
    predictor : str
        Its name.

    {chart}
    """
    require(screened, xr.Dataset, "screen_predictors", "correlation_map")
    field, title = at_one(screened, "predictor", predictor)["correlation_map"], "Correlation with AE"
    caption, scale = "Blue: this spread is large when the error is.", Scale.diverging(-1, 0, 1)
    picture = Map(frame_of(field), titled(title, screened.attrs, predictor), field.values.ravel(), scale, caption)
    return replace(picture, footnote=footnote_of(screened, caption))
