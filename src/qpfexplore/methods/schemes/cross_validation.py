"""Blocked cross-validation within the training period, by which strata are chosen without looking at verified cases."""

import numpy as np
from scipy import special

FEWEST_BLOCKS = 20
LONGEST_BLOCK = 15
"""A gain is judged by its sums over blocks of up to this many starts, since weather lasts."""


def assign_folds(has_cases: np.ndarray, fold_count: int, longest_spell: int) -> np.ndarray:
    """Return each start's fold. Spells of starts are dealt out in turn, at least two to each fold.

    Weather lasts, so a single start whose neighbours were in training would not really be held out.
    """
    spell_length = np.clip(has_cases.sum() // (2 * fold_count), 1, longest_spell)
    spell_of_start = (has_cases.cumsum() - 1) // spell_length
    return spell_of_start % fold_count


def sure_gain(gain_by_start: np.ndarray, chance: float) -> float:
    """Return a one-sided lower confidence bound of a total gain, which the true gain falls below with this chance.

    ``gain_by_start`` is the held-out score that a change saves at each start that has cases. The change *clearly
    helps* if the bound is above 0. It is Student's, on the sums over blocks of starts.
    """
    block_length = np.clip(gain_by_start.size // FEWEST_BLOCKS, 1, LONGEST_BLOCK)
    gain_by_block = np.bincount(np.arange(gain_by_start.size) // block_length, gain_by_start)
    if gain_by_block.size < 2:
        return -np.inf
    standard_error = gain_by_block.std(ddof=1) * np.sqrt(gain_by_block.size)
    return float(gain_by_block.sum() - special.stdtrit(gain_by_block.size - 1, 1 - chance) * standard_error)
