"""A map of each region's score."""

from __future__ import annotations

import numpy as np

from qpfexplore.plot.drawing.chart import chart_title
from qpfexplore.plot.drawing.figure import figure
from qpfexplore.plot.drawing.frame import frame_of
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.picking import (
    choose_one,
    require_result,
    score_scale,
    select_one_label,
    threshold_label,
    with_units,
)
from qpfexplore.plot.resting_on import footnote_of
from qpfexplore.plot.score_maps import score_colours
from qpfexplore.verification.regions import NO_REGION
from qpfexplore.verification.result import Verification, regions_of
from qpfexplore.verification.scores.definitions import SCORES
from qpfexplore.verification.thresholds.definitions import THRESHOLD_SCORES
from qpfexplore.verification.thresholds.results import choose_threshold


@figure
def region_map(
    result: Verification,
    score: str = "interval_score",
    *,
    method: str | None = None,
    threshold: float | None = None,
    lead: float | None = None,
    units: str = "mm",
) -> Map:
    """One method's score in each region, painted on the region's points. All the methods share a colour scale.

    Parameters
    ----------
    result : Verification
        From ``verify``, with ``regions``.
    score : str
        A column of ``Verification.table`` or, with a ``threshold``, one of ``threshold_scores``.
    {shown_method}
    threshold : float, optional
        In mm, and one of those that were verified.
    lead : float, optional
        In hours. By default the leads are pooled.
    {units}

    {chart}
    """
    require_result(result, Verification, "verify")
    groupings = ["region"]
    if lead is not None:
        groupings.append("lead")
    details = []
    if threshold is None and (score in SCORES or score not in THRESHOLD_SCORES):
        definitions = SCORES
        scores = result.scores(groupings)
    else:
        definitions = THRESHOLD_SCORES
        scores = result.threshold_scores(groupings, uncertainty=None)
        threshold = choose_threshold(scores["threshold"].values.tolist(), threshold)
        scores = scores.sel(threshold=threshold)
        details.append(threshold_label(threshold, units))
    scores = select_one_label(scores, "lead", lead)
    score = choose_one([name for name in definitions if name in scores], score, "score")
    method = choose_one(list(result.labels), method, "method")
    of_method = scores.sel(method_id=method)

    per, unit = 1.0, ""
    if definitions[score].units == "mm":
        per, unit = score_scale(definitions[score], units)
    regions = regions_of(result)
    assert regions is not None
    cases_at_points = result.maps(pool_leads=True)["n"].isel(method_id=0)
    region_of_point = np.where(cases_at_points.values.ravel() > 0, regions.layers[0], NO_REGION)

    def at_points(by_region: np.ndarray) -> np.ndarray:
        return np.where(region_of_point == NO_REGION, np.nan, by_region[region_of_point])

    caption = "Each point has the score of its whole region; where regions overlap, of the smallest."
    label = with_units(f"{definitions[score].label} by region", unit)
    picture = Map(
        frame_of(cases_at_points),
        chart_title(label, result.attrs, *details, result.labels[method]),
        at_points(of_method[score].values / per),
        score_colours(definitions[score], result.attrs, lambda: scores[score].values.ravel() / per),
        caption,
        unit,
        counts=at_points(of_method["n"].values),
        footnote=footnote_of(of_method, caption),
    )
    return picture.with_regions(regions.outlines)
