"""What trying many designs on the same verified cases does to the score of the one that wins."""

import math

import numpy as np

from qpfexplore.messages import InputError
from qpfexplore.verification.report import Verification
from qpfexplore.verification.uncertainty.intervals import Resampler, Uncertainty


def sums_by_start(result: Verification) -> np.ndarray:
    """The sum of the interval scores and the cases, over (start, method, those two)."""
    scores = result.scores("time").transpose("time", "method_id")
    n = scores["n"].values
    return np.stack([n * np.nan_to_num(scores["interval_score"].values), n], axis=-1)


def advantage(sums: np.ndarray) -> float:
    resampler = Resampler(sums, Uncertainty(kind="block", replicates=500))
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
    return advantage(sums_by_start(result))
