"""Unbroken stretches in a series."""

import numpy as np


def longest_run(is_true: np.ndarray) -> slice:
    begins, ends = np.flatnonzero(np.diff(np.r_[False, is_true, False])).reshape(-1, 2).T
    if not begins.size:
        return slice(0)
    longest = np.argmax(ends - begins)
    return slice(begins[longest], ends[longest])
