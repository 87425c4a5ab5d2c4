"""Where one method is better than another: a paired test at every point, corrected over the map."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from qpfexplore.cases.layout import point_count
from qpfexplore.cases.long_names import described
from qpfexplore.cases.tiles import Block
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Intervals, Method, check_level
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.runs.experiment import Experiment, Run
from qpfexplore.methods.runs.results import over_space
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.comparison.ranking import FEWEST_STARTS
from qpfexplore.verification.scores.definitions import SCORES, score_named
from qpfexplore.verification.scores.distributions import case_scores
from qpfexplore.verification.scores.rules import interval_score
from qpfexplore.verification.scores.sums import verified_tiles
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.uncertainty.dependence import variance_inflation
from qpfexplore.verification.uncertainty.guarded import GuardedSeries
from qpfexplore.verification.uncertainty.intervals import GUARDED
from qpfexplore.verification.uncertainty.next_miss import cost_to_difference

CORRECTIONS = {"fdr": "false discovery rate", "bonferroni": "Bonferroni", "none": "no correction"}
MAP_KINDS = (GUARDED, "inflated")
PAIRED_SCORES = {
    name: SCORES[name] for name in ("interval_score", "hit_rate", "share_below", "share_above", "mean_width", "crps")
}
TestedBlock = tuple[list[tuple[np.ndarray, np.ndarray]], CaseCounts]
"""For each tile its points and their columns of results, and then the block's cases counted."""


def _case_scores(name: str, result: Intervals, obs: np.ndarray, level: float) -> np.ndarray:
    if name == "hit_rate":
        return ((result.lower <= obs) & (obs <= result.upper)).astype(float)
    if name == "share_below":
        return (obs < result.lower).astype(float)
    if name == "share_above":
        return (obs > result.upper).astype(float)
    if name == "crps":
        return case_scores(result, obs)[0]
    if name == "mean_width":
        return result.upper.astype(float) - result.lower
    return interval_score(result.lower, result.upper, obs, level=level)


def _possible(name: str, first: Intervals, second: Intervals, common: np.ndarray, level: float) -> np.ndarray:
    """How far one more case could lower, and raise, the difference at each point."""
    if name != "interval_score":
        return np.full((2, len(common)), 1.0 if PAIRED_SCORES[name].counted_in else 0.0)
    gaps = np.hstack([first.upper - second.upper, second.lower - first.lower])
    return cost_to_difference(np.nan_to_num(gaps), np.hstack([common, common]), level)


def _inflated_t_test(centred: np.ndarray, mean: np.ndarray, n: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.nansum(centred**2, axis=1) / (n - 1)
        t = np.where(mean == 0, 0, mean / np.sqrt(variance * variance_inflation(centred.T) / n))
    return 2 * special.stdtr(np.maximum(n - 1, 1), -np.abs(t))


def _test_block(name: str, kind: str, run: Run, block: Block) -> TestedBlock:
    found, counts = [], CaseCounts()
    for tile, results, cases, common in verified_tiles(run, block, counts):
        first, second = (_case_scores(name, result, cases.obs, run.level) for result in results)
        kept = common.any(axis=1)
        difference, n = np.where(common[kept], first[kept] - second[kept], np.nan), common[kept].sum(axis=1)
        with np.errstate(invalid="ignore"):
            mean = np.nansum(difference, axis=1) / n
            centred = difference - mean[:, None]
        if kind == GUARDED:
            possible = _possible(name, results[0], results[1], common, run.level)[:, kept]
            p_value = GuardedSeries(centred, possible).p_values(mean)
        else:
            p_value = _inflated_t_test(centred, mean, n)
        p_value[np.isinf(mean)] = 0  # an endless interval is simply worse
        found.append((tile.points[kept], np.array([mean, np.where(n >= FEWEST_STARTS, p_value, np.nan), n])))
    return found, counts


def tested_at_points(
    job: Callable[[Run, Block], TestedBlock],
    column_count: int,
    experiment: Experiment,
    methods: Sequence[Method],
    lead_index: int,
    level: float,
    selection: Selection,
) -> tuple[np.ndarray, CaseCounts]:
    """Run a test over one lead's selected cases. Returns its columns over (column, point), and the cases counted."""
    windows = selection.windows(experiment.windows[lead_index], experiment.starts)
    run, counts = experiment.run(methods, lead_index, level, windows), CaseCounts(leads={experiment.leads[lead_index]})
    columns = np.full((column_count, point_count(experiment.cases)), np.nan)
    if windows:
        for pieces, block_counts in experiment.map(job, run, lead_index, selection.points(experiment.cases)):
            counts.add(block_counts)
            for points, values in pieces:
                columns[:, points] = values
    return columns, counts


def significant(p_values: np.ndarray, correction: str, alpha: float) -> np.ndarray:
    from statsmodels.stats.multitest import multipletests

    if correction not in CORRECTIONS:
        raise InputError(f"correction {correction!r} is not known; choose from {', '.join(CORRECTIONS)}")
    tested, rejected = np.isfinite(p_values), p_values <= alpha
    if correction != "none" and tested.any():
        rejected[tested] = multipletests(p_values[tested], alpha, {"fdr": "fdr_bh"}.get(correction, correction))[0]
    return rejected


def require_score(methods: Sequence[Method], score: str) -> None:
    for method in methods:
        if score == "crps" and not isinstance(method, DistributionMethod):
            raise InputError(
                f"{method.label} gives only an interval, so it has no CRPS; choose another score or method"
            )


def paired_map(
    experiment: Experiment,
    pair: Sequence[Method],
    lead_indices: Sequence[int],
    level: float,
    selection: Selection,
    *,
    score: str,
    correction: str,
    confidence: float = 0.95,
    uncertainty: str = GUARDED,
) -> xr.Dataset:
    chosen = score_named(score, PAIRED_SCORES)
    check_level(confidence, "confidence")
    if uncertainty not in MAP_KINDS:
        raise InputError(f"a map cannot be tested by {uncertainty!r}; choose from {', '.join(MAP_KINDS)}")
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError("a comparison needs two different methods; choose another to compare with")
    require_score(pair, score)
    job, by_lead, counts = partial(_test_block, score, uncertainty), [], CaseCounts()
    for lead_index in lead_indices:
        columns, lead_counts = tested_at_points(job, 3, experiment, pair, lead_index, level, selection)
        difference, p_value, n = columns
        fields = {"difference": difference, "p_value": p_value, "n": np.nan_to_num(n).astype(int)}
        fields["significant"] = significant(p_value, correction, 1 - confidence)
        by_lead.append(over_space(experiment.cases, fields))
        counts.add(lead_counts)
    leads = experiment.cases["lead"][list(lead_indices)]
    result = xr.concat(by_lead, leads, data_vars="all", coords="minimal", compat="override")
    result["difference"].attrs |= {
        "long_name": f"{chosen.label}, {pair[0].id} less {pair[1].id}",
        "units": chosen.units,
    }
    tested: dict = {"correction": correction, "confidence": confidence, "uncertainty": uncertainty}
    if selection.region:
        tested["region"] = list(selection.region)
    attrs = experiment.attrs(pair, level) | counts.attrs(pair, selection)
    return described(result).assign_attrs(attrs, score=score, **tested)
