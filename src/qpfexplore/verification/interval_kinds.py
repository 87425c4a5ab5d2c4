"""One score with every kind of interval, for seeing why they differ."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qpfexplore.verification.report import Verification
from qpfexplore.verification.scores import score_named
from qpfexplore.verification.uncertainty import FOR_PROPORTIONS, KINDS


def every_kind(result: Verification, method_id: str, score: str) -> pd.DataFrame:
    trials, rows = score_named(score).trials_of(result._by_start["term"].values.tolist()), {}
    for kind in KINDS:
        if trials or kind not in FOR_PROPORTIONS:
            resampler, statistic = result._resampler(score, kind, [method_id])
            rows[kind] = np.r_[statistic(resampler.total), resampler.interval(statistic, trials).ravel()]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high"]).rename_axis("kind")
