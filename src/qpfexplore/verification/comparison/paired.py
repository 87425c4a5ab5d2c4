"""Where one method is better than another: a paired test at every point, corrected over the map."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from qpfexplore.cases.long_names import with_long_names
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Method, check_level, require_two_methods
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.runs.results import dataset_over_space
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.comparison.point_tests import (
    MethodBounds,
    possible_differences,
    run_test_at_points,
    significant_points,
)
from qpfexplore.verification.comparison.ranking import FEWEST_STARTS
from qpfexplore.verification.scores.case_values import case_scores
from qpfexplore.verification.scores.definitions import score_named, scores_in_reading_order
from qpfexplore.verification.scores.score import Score
from qpfexplore.verification.scores.scored_cases import QpfCases
from qpfexplore.verification.scores.sums import VerifiedTile
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.uncertainty.dependence import variance_inflation
from qpfexplore.verification.uncertainty.guarded import GuardedSeries
from qpfexplore.verification.uncertainty.intervals import GUARDED

MAP_UNCERTAINTIES = (GUARDED, "inflated")


def _inflated_t_test(anomalies: np.ndarray, mean: np.ndarray, case_count: np.ndarray) -> np.ndarray:
    """Return the p-values of the textbook's paired t test, with the variance inflated for dependence in time.

    ``anomalies``, over (point, start), are the cases' differences less their ``mean`` at the point.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.nansum(anomalies**2, axis=1) / (case_count - 1)
        standard_error = np.sqrt(variance * variance_inflation(anomalies.T) / case_count)
        t = np.where(mean == 0, 0, mean / standard_error)
    return 2 * special.stdtr(np.maximum(case_count - 1, 1), -np.abs(t))


def _test_difference(score: Score, uncertainty: str, tile: VerifiedTile, level: float) -> dict[str, np.ndarray]:
    """Test at each point of a tile whether the first method's mean score differs from the second's."""
    first, second = tile.intervals
    cases = QpfCases.in_tile(tile.cases)
    has_cases = tile.is_verified.any(axis=1)
    is_verified = tile.is_verified[has_cases]
    case_count = is_verified.sum(axis=1)
    first_scores = case_scores(score, cases, first, level)[has_cases]
    second_scores = case_scores(score, cases, second, level)[has_cases]
    differences = np.where(is_verified, first_scores - second_scores, np.nan)
    with np.errstate(invalid="ignore"):
        mean = np.nansum(differences, axis=1) / case_count
        anomalies = differences - mean[:, None]

    if uncertainty == GUARDED:
        first_bounds = MethodBounds(first.lower, first.upper)
        second_bounds = MethodBounds(second.lower, second.upper)
        possible = possible_differences(score, first_bounds, second_bounds, tile.is_verified, level)
        p_value = GuardedSeries(anomalies, possible[:, has_cases]).p_values(mean)
    else:
        p_value = _inflated_t_test(anomalies, mean, case_count)
    p_value[np.isinf(mean)] = 0  # an endless interval is simply worse
    p_value[case_count < FEWEST_STARTS] = np.nan
    return {"difference": mean, "p_value": p_value, "n": case_count}


def _score_for_a_map(name: str) -> Score:
    """Look up a score that has a value for each case, since the test pairs the two methods case by case."""
    scores = scores_in_reading_order()
    means = {key: score for key, score in scores.items() if score.is_mean}
    if name in scores and name not in means:
        choices = ", ".join(means)
        raise InputError(f"score {name!r} is no mean over cases, so it has no paired map; choose from {choices}")
    return score_named(name, means)


def paired_map(
    experiment: Experiment,
    pair: Sequence[Method],
    lead_indices: Sequence[int],
    level: float,
    selection: Selection,
    score_name: str,
    correction: str,
    confidence: float,
    uncertainty: str,
) -> xr.Dataset:
    """Make the result of ``qx.difference_map``. Each lead's map is corrected on its own."""
    score = _score_for_a_map(score_name)
    check_level(confidence, "confidence")
    if uncertainty not in MAP_UNCERTAINTIES:
        raise InputError(f"a map cannot be tested by {uncertainty!r}; choose from {', '.join(MAP_UNCERTAINTIES)}")
    require_two_methods(pair)
    score.require_defined_for(pair)

    test = partial(_test_difference, score, uncertainty)
    counts = CaseCounts()
    map_of_each_lead = []
    for lead_index in lead_indices:
        fields, lead_counts = run_test_at_points(
            test, ("difference", "p_value", "n"), experiment, pair, lead_index, level, selection
        )
        fields["n"] = np.nan_to_num(fields["n"]).astype(int)
        fields["significant"] = significant_points(fields["p_value"], correction, 1 - confidence)
        map_of_each_lead.append(dataset_over_space(experiment.cases, fields))
        counts.add(lead_counts)

    leads = experiment.cases["lead"][list(lead_indices)]
    result = xr.concat(map_of_each_lead, leads, data_vars="all", coords="minimal", compat="override")
    result["difference"].attrs |= {"long_name": f"{score.label}, {pair[0].id} less {pair[1].id}", "units": score.units}
    attrs = experiment.attrs(pair, level) | counts.attrs(pair, selection)
    attrs |= {"score": score_name, "correction": correction, "confidence": confidence, "uncertainty": uncertainty}
    if selection.region:
        attrs["region"] = list(selection.region)
    return with_long_names(result).assign_attrs(attrs)
