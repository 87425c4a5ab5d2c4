"""Where the winner changes with the season, the lead or the amount, which one pooled verdict would hide."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import SEASONS, season_numbers
from qpfexplore.messages import listed
from qpfexplore.verification.comparison.ranking import FEWEST_STARTS
from qpfexplore.verification.scores.definitions import SCORES
from qpfexplore.verification.uncertainty.contrasts import Contrasts
from qpfexplore.verification.uncertainty.intervals import GUARDED

# What the winner may change with, and how a sentence names some of its groups.
PHRASES = {"season": "in {}", "lead": "at {} h", "amount": "for a QPF of {} mm"}


def _groups(sums: xr.DataArray, level: float) -> dict[str, dict[str, Contrasts]]:
    """For each of PHRASES, its groups that have enough starts for a test. One group alone can show no change."""
    season = season_numbers(sums["time"].values) % 4
    indexers: dict[str, dict[str, dict]] = {
        "season": {name: {"time": season == index} for index, name in enumerate(SEASONS)},
        "lead": {f"{lead:g}": {"lead": [index]} for index, lead in enumerate(sums["lead"].values)},
        "amount": {str(name): {"category": [index]} for index, name in enumerate(sums["category"].values)},
    }
    found = {}
    for what, groups in indexers.items():
        testable = {}
        for name, indexer in groups.items():
            contrasts = Contrasts(sums.isel(indexer), SCORES["interval_score"], level, GUARDED)
            if contrasts.starts.size >= FEWEST_STARTS:
                testable[name] = contrasts
        if len(testable) > 1:
            found[what] = testable
    return found


def _clear_wins(groups: dict[str, Contrasts], winner: int, loser: int, alpha: float) -> list[str]:
    return [
        name
        for name, each in groups.items()
        if each.estimates[winner] < each.estimates[loser] and each.p_value(winner, loser) < alpha
    ]


def reversals(sums: xr.DataArray, labels: Sequence[str], level: float, confidence: float) -> list[str]:
    """A sentence for each of season, lead and amount in which the overall leader both clearly wins and clearly loses.

    ``sums`` is over (method_id, lead, category, time, term). The tests are guarded, and allow for every group and
    every other method that was tried (Bonferroni). Of several such methods, the one that is best overall is named.
    """
    overall = Contrasts(sums, SCORES["interval_score"], level, GUARDED)
    leader, *others = np.argsort(overall.estimates, kind="stable").tolist()
    by_grouping, sentences = _groups(sums, level), []
    alpha = (1 - confidence) / max(len(others) * sum(map(len, by_grouping.values())), 1)
    for what, groups in by_grouping.items():
        for other in others:
            losses = _clear_wins(groups, other, leader, alpha)
            if not losses:
                continue
            wins = _clear_wins(groups, leader, other, alpha)
            if wins:
                where_it_wins = PHRASES[what].format(listed(wins))
            elif overall.p_value(leader, other) < alpha:
                where_it_wins = "overall"
            else:
                continue
            sentences.append(
                f"The winner clearly changes with the {what}: {labels[leader]} beats {labels[other]} {where_it_wins}, "
                f"but {labels[other]} beats {labels[leader]} {PHRASES[what].format(listed(losses))}."
            )
            break
    return sentences
