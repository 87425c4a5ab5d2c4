"""Each point's own climate in the training cases, which a tree's fits read and which it can split on.

A *root* is the square root of an amount.
"""

import numpy as np

from qpfexplore.cases.tiles import Tile
from qpfexplore.methods.probabilistic.blend import POOLED_CASES
from qpfexplore.methods.probabilistic.seasons import annual_harmonics

TERMS = ("observed", "observed root", "observed root less the ensemble mean's")
HARMONICS = 2


def annual_basis(starts: np.ndarray) -> np.ndarray:
    """Return a constant, the cosines of the annual harmonics and then their sines, over (start, function)."""
    return np.column_stack([np.ones(starts.size), annual_harmonics(starts, HARMONICS)])


def climate_sums(history: Tile) -> np.ndarray:
    """Sum each point's count of cases and its TERMS, each times the ``annual_basis``: over (point, sum)."""
    is_complete = history.complete()
    mean = history.qpf
    if history.ensemble_mean is not None:
        mean = np.where(np.isfinite(history.ensemble_mean), history.ensemble_mean, history.qpf)
    obs = np.where(is_complete, history.obs, 0)
    observed_roots = np.sqrt(obs)
    root_errors = observed_roots - np.sqrt(np.where(is_complete, mean, 0))
    basis = annual_basis(history.starts)
    return np.hstack([term @ basis for term in (is_complete, obs, observed_roots, root_errors)])


def _unpack(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of the counts over (point, 1, function), and those of the TERMS over (point, term, function)."""
    unpacked = sums.reshape(len(sums), 1 + len(TERMS), -1)
    return unpacked[:, :1], unpacked[:, 1:]


def pooled_climate(sums: np.ndarray) -> np.ndarray:
    """Return the mean of each of the TERMS over all points."""
    counts, terms = _unpack(sums)
    return terms[..., 0].sum(axis=0) / counts[..., 0].sum()


def climate_coefficients(sums: np.ndarray, pooled: np.ndarray, *, is_seasonal: bool) -> np.ndarray:
    """Return the coefficients of the ``annual_basis`` over (point, term, function).

    A point's own cases are mixed with some of the pooled climate, so one with no cases gets just that.
    """
    counts, terms = _unpack(sums)
    padded_count = counts[..., 0] + POOLED_CASES
    annual_mean = (terms[..., 0] + POOLED_CASES * pooled) / padded_count
    # A harmonic's amplitude is twice the mean of its product with the departures from the annual mean.
    coefficients = 2 * is_seasonal * (terms - annual_mean[..., None] * counts) / padded_count[..., None]
    coefficients[..., 0] = annual_mean
    return coefficients
