"""One score with every kind of interval, for seeing why they differ."""

from __future__ import annotations

import pandas as pd

from qpfexplore.verification.report import Verification
from qpfexplore.verification.scores import score_named
from qpfexplore.verification.uncertainty import FOR_PROPORTIONS, KINDS


def every_kind(result: Verification, method_id: str, score: str) -> pd.DataFrame:
    kinds = [kind for kind in KINDS if score_named(score).trials or kind not in FOR_PROPORTIONS]
    rows = [
        result.table(uncertainty=kind).loc[method_id, [score, f"{score}_low", f"{score}_high"]].tolist()
        for kind in kinds
    ]
    return pd.DataFrame(rows, pd.Index(kinds, name="kind"), ["estimate", "low", "high"])
