"""Every score, as a function of sums over cases."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qpfexplore.messages import InputError

Sums = Mapping[str, np.ndarray]
UNIT = (0, 1)


@dataclass(frozen=True)
class Score:
    label: str
    units: str
    formula: Callable[[Sums], np.ndarray]
    needs: str
    """A term that only the methods with this score have."""
    trials: Callable[[Sums], np.ndarray] | None = None
    """For a proportion, the number of cases that it is a share of."""
    limits: tuple[float, float] = (0, math.inf)
    counted_in: str | None = None
    """For a score to which one case adds at most 1, the term that it is divided by."""
    parts: tuple[Score, ...] = ()
    """For one forecast's score less another's, those two."""

    def of(self, sums: np.ndarray, terms: Sequence[str]) -> np.ndarray:
        """The score from sums whose last axis is ``terms``; NaN where it is undefined."""
        with np.errstate(divide="ignore", invalid="ignore"):
            value = self.formula(by_name(sums, terms))
        return np.where(np.isfinite(value), value, np.nan)

    def trials_of(self, terms: Sequence[str]) -> Callable[[np.ndarray], np.ndarray] | None:
        trials = self.trials
        return (lambda sums: trials(by_name(sums, terms))) if trials else None


def by_name(sums: np.ndarray, terms: Sequence[str]) -> Sums:
    return dict(zip(terms, np.moveaxis(sums, -1, 0), strict=True))


def mean(label: str, term: str, units: str = "mm", limits: tuple[float, float] = (0, math.inf)) -> Score:
    return Score(label, units, lambda s: s[term] / s["n"], term, limits=limits)


def share(label: str, term: str) -> Score:
    return Score(label, "1", lambda s: s[term] / s["n"], term, lambda s: s["n"], UNIT, "n")


def correlation_with_ae(label: str, term: str) -> Score:
    def centred_squares(s: Sums, name: str) -> np.ndarray:
        centred = s[f"{name}2"] - s[name] ** 2 / s["n"]
        # What is left of a constant is rounding error, which must not be correlated.
        return np.where(centred > 1e-11 * s[f"{name}2"], centred, np.nan)

    def formula(s: Sums) -> np.ndarray:
        covariance = s[f"{term}_ae"] - s[term] * s["ae"] / s["n"]
        return np.clip(covariance / np.sqrt(centred_squares(s, term) * centred_squares(s, "ae")), -1, 1)

    return Score(label, "1", formula, term, limits=(-1, 1))


def skill(label: str, term: str, reference: str) -> Score:
    def formula(s: Sums) -> np.ndarray:
        return 1 - s[term] / s[f"{term}_{reference}"]

    return Score(f"{label} skill against {reference}", "1", formula, term, limits=(-math.inf, 1))


SCORES = {
    "hit_rate": Score(
        "Hit rate", "1", lambda s: (s["n"] - s["below"] - s["above"]) / s["n"], "below", lambda s: s["n"], UNIT, "n"
    ),
    "mean_width": mean("Mean width", "width"),
    "interval_score": mean("Interval score", "score"),
    "share_below": share("Share below", "below"),
    "share_above": share("Share above", "above"),
    "ae_hit_rate": share("Hit rate of the AE interval", "ae_hit"),
    "share_fallback": share("Share of fallbacks", "fallback"),
    "spread_ae_correlation": correlation_with_ae("Spread-AE correlation", "spread"),
    "width_ae_correlation": correlation_with_ae("Width-AE correlation", "width"),
    "crps": mean("CRPS", "crps"),
    "rps": mean("RPS", "rps", "1"),
    "brier": replace(mean("Brier score", "brier", "1", UNIT), counted_in="n"),
    **{
        f"{term}_skill_{reference}": skill(label, term, reference)
        for term, label in (("crps", "CRPS"), ("rps", "RPS"), ("brier", "Brier"))
        for reference in ("persistence", "climatology")
    },
}


def score_named(name: str, scores: Mapping[str, Score] = SCORES) -> Score:
    if name not in scores:
        raise InputError(f"score {name!r} is not known; choose from {', '.join(scores)}")
    return scores[name]
