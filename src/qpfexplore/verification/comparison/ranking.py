"""What a comparison of several methods supports, in words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qpfexplore.cases.dates import DAY
from qpfexplore.messages import listed
from qpfexplore.methods.probabilistic.seasons import DAYS_A_YEAR
from qpfexplore.verification.uncertainty.contrasts import LONGER, Contrasts

FEWEST_STARTS = 10
SAME = 1e-9


def _roughly(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.0f}"


def _length(starts: np.ndarray, times: float) -> str:
    days = np.ptp(starts) / DAY * times * starts.size / (starts.size - 1)
    unit, length = ("years", DAYS_A_YEAR) if days > 700 else ("months", DAYS_A_YEAR / 12) if days > 60 else ("days", 1)
    return f"{_roughly(times * starts.size)} starts ({_roughly(days / length)} {unit})"


def length_needed(labels: Sequence[str], contrasts: Contrasts, first: int, second: int) -> str:
    """Why two methods could not be told apart."""
    one, other = contrasts.estimates[[first, second]]
    if abs(one - other) <= SAME * abs(one):
        return f"{labels[first]} and {labels[second]} score the same."
    times, starts = contrasts.times_as_long(first, second), contrasts.starts
    if np.isinf(times):
        return (
            f"{labels[first]} and {labels[second]} score so nearly alike that a record of "
            f"{_length(starts, LONGER[-1])} would still be too short to tell them apart."
        )
    return (
        f"The record of {starts.size:,} starts is too short to tell {labels[first]} from {labels[second]}: "
        f"a gap of their size takes about {_length(starts, times)} to show, and the true gap may be smaller."
    )


def conclusion(labels: Sequence[str], contrasts: Contrasts) -> str:
    if contrasts.starts.size < FEWEST_STARTS:
        return (
            f"No clear difference: a record of {contrasts.starts.size} verified starts is too short to tell methods "
            f"apart. A test needs {FEWEST_STARTS}, and at one station even a large gap takes about a year to show."
        )
    if not np.isfinite(contrasts.estimates).any():
        return "No method has a finite interval score, so there is nothing to compare."
    worse, (best, *others) = contrasts.clearly_worse(), np.argsort(contrasts.estimates, kind="stable")
    tied = [index for index in others if not worse[index]]
    if not tied:
        rest = labels[others[0]] if len(labels) == 2 else "every other method's"
        return f"{labels[best]} has the best interval score, clearly better than {rest}."
    names, why = [labels[index] for index in tied], length_needed(labels, contrasts, best, tied[0])
    if not worse.any():
        return f"There is no clear difference in interval score between {listed([labels[best], *names])}. {why}"
    beaten = [labels[index] for index in others if worse[index]]
    return (
        f"{labels[best]} has the best interval score, with no clear difference from {listed(names)}; "
        f"{listed(beaten)} {'is' if len(beaten) == 1 else 'are'} clearly worse. {why}"
    )
