"""What trying many designs on the same verified cases does to the score of the one that wins."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.verification.report import Verification
from qpfexplore.verification.uncertainty import Resampler


def advantage(by_start: Sequence[xr.Dataset]) -> float:
    """Each holds one design's ``n`` and ``interval_score`` over the same ``time``."""
    sums = np.array([[each["n"] * each["interval_score"].fillna(0), each["n"]] for each in by_start]).transpose(2, 0, 1)
    resampler = Resampler(sums, "block")
    if resampler.count < 4:
        return math.nan
    scores, resampled = (each[..., 0] / each[..., 1] for each in (resampler.total, resampler.resampled))
    luck = resampled - scores
    return float(np.mean(luck.mean(axis=1) - luck.min(axis=1)))


def winners_advantage(result: Verification) -> float:
    """How much the lowest of several interval scores is flattered by having been picked as the lowest.

    It is what the luckiest method would gain on the others' mean if all were equally good, by a circular block
    bootstrap of the starts. Where one is truly far ahead, its score is flattered less.

    Parameters
    ----------
    result : Verification
        From ``verify``, with all the methods that were tried.

    Returns
    -------
    float
        In mm; 0 for a single method, and NaN for under four verified starts.
    """
    if not isinstance(result, Verification):
        raise InputError(f"this takes what verify returns, not a {type(result).__name__}")
    by_start = result.scores("time")
    return advantage([by_start.sel(method_id=each) for each in result.labels])
