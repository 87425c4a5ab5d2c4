"""Which of several methods is best at each point, where the record can tell."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from qpfexplore.cases.long_names import described
from qpfexplore.cases.tiles import Block
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Method, check_level
from qpfexplore.methods.runs.experiment import Experiment, Run
from qpfexplore.methods.runs.results import over_space
from qpfexplore.verification.case_counts import CaseCounts
from qpfexplore.verification.comparison.paired import TestedBlock, significant, tested_at_points
from qpfexplore.verification.comparison.ranking import FEWEST_STARTS
from qpfexplore.verification.scores.rules import interval_score
from qpfexplore.verification.scores.sums import verified_tiles
from qpfexplore.verification.selection import EVERYTHING, Selection
from qpfexplore.verification.uncertainty.guarded import GuardedSeries
from qpfexplore.verification.uncertainty.next_miss import cost_to_difference

UNCLEAR, BEATS_SOME, BEATS_ALL = 0, 1, 2
ATTRS: dict[str, dict[str, object]] = {
    "leader": {"long_name": "index along method_id of the lowest interval score; -1 for none"},
    "evidence": {
        "long_name": "which others the leader clearly beats",
        "flag_values": np.arange(3, dtype=np.int8),
        "flag_meanings": "none some all",
    },
}


def _test_block(run: Run, block: Block) -> TestedBlock:
    """For each point: the leader, its least and greatest p-value against another method, and the cases."""
    found, counts = [], CaseCounts()
    for tile, results, cases, common in verified_tiles(run, block, counts):
        kept = common.any(axis=1)
        common, n, points = common[kept], common[kept].sum(axis=1), np.arange(kept.sum())
        lower, upper = (np.array([getattr(each, name)[kept] for each in results]) for name in ("lower", "upper"))
        scores = np.where(common, interval_score(lower, upper, cases.obs[kept], level=run.level), np.nan)
        leader, p_values = np.nansum(scores, axis=2).argmin(axis=0), []
        for step in range(1, len(results)):
            one, other = (leader, points), ((leader + step) % len(results), points)
            difference = scores[one] - scores[other]
            mean = np.nansum(difference, axis=1) / n
            gaps = np.nan_to_num(np.hstack([upper[one] - upper[other], lower[other] - lower[one]]))
            possible = cost_to_difference(gaps, np.hstack([common, common]), run.level)
            p_values.append(GuardedSeries(difference - mean[:, None], possible).p_values(mean))
        tested = np.where(n >= FEWEST_STARTS, p_values, np.nan)
        found.append((tile.points[kept], np.array([leader, tested.min(axis=0), tested.max(axis=0), n])))
    return found, counts


def best_map(
    experiment: Experiment,
    methods: Sequence[Method],
    lead_index: int,
    level: float,
    confidence: float = 0.95,
    selection: Selection = EVERYTHING,
) -> xr.Dataset:
    check_level(confidence, "confidence")
    if (count := len(methods)) < 2:
        raise InputError("a best method needs two or more to choose from")
    columns, counts = tested_at_points(_test_block, 4, experiment, methods, lead_index, level, selection)
    if not counts.scored and selection != EVERYTHING:
        raise selection.nothing_left()
    leader, least, greatest, n = columns
    # The leader is picked after the fact. It might have been any method, and its clearest win any pair's.
    beats_some = significant(np.minimum(least * count * (count - 1) / 2, 1), "fdr", 1 - confidence)
    beats_all = significant(np.minimum(greatest * count / 2, 1), "fdr", 1 - confidence)
    fields = {
        "leader": np.nan_to_num(leader, nan=-1).astype(np.int16),
        "evidence": np.select([beats_all, beats_some], [BEATS_ALL, BEATS_SOME], UNCLEAR).astype(np.int8),
        "n": np.nan_to_num(n).astype(int),
    }
    result = over_space(experiment.cases, fields)
    for name, attrs in ATTRS.items():
        result[name].attrs |= attrs
    result = result.assign_coords(method_id=[each.id for each in methods], lead=experiment.leads[lead_index])
    about = experiment.attrs(methods, level) | counts.attrs(methods, selection)
    return described(result).assign_attrs(about, confidence=confidence)
