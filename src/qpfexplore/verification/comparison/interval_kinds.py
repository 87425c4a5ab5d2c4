"""One score with every kind of interval, and one difference at several confidences."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from qpfexplore.verification.scores.definitions import score_named
from qpfexplore.verification.uncertainty.intervals import FOR_PROPORTIONS, KINDS, Uncertainty

CONFIDENCES = (0.95, 0.99, 0.999)
REPLICATES = 20_000
"""Enough to place the ends of a 99.9% interval."""


def every_kind(table: Callable[..., pd.DataFrame], method_id: str, score: str) -> pd.DataFrame:
    """``table`` is that of a ``Verification``."""
    kinds = [kind for kind in KINDS if score_named(score).trials or kind not in FOR_PROPORTIONS]
    rows = [table(uncertainty=kind).loc[method_id, [score, f"{score}_low", f"{score}_high"]].tolist() for kind in kinds]
    return pd.DataFrame(rows, pd.Index(kinds, name="kind"), ["estimate", "low", "high"])


def at_confidences(difference: Callable[..., tuple], first: str, second: str, score: str, kind: str) -> pd.DataFrame:
    """``difference`` is that of a ``Verification``."""
    settings = [Uncertainty(kind=kind, confidence=each, replicates=REPLICATES) for each in CONFIDENCES]
    rows = [difference(first, second, score=score, uncertainty=each) for each in settings]
    return pd.DataFrame(
        rows, pd.Index(CONFIDENCES, name="confidence"), ["difference", "difference_low", "difference_high"]
    )
