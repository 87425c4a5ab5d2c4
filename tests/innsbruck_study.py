"""The case study in the vignette of the R package scoringRules (Jordan, Krüger and Lerch).

It takes square roots, leaves out the days with no spread, trains up to November 2004, and verifies from 2005.
"""

import functools

import numpy as np

import qpfexplore as qx

LEAD = np.timedelta64(8, "D")
LAST_TRAINING_START = np.datetime64("2004-11-30") - LEAD
FIRST_VERIFIED_START = np.datetime64("2005-01-01") - LEAD


@functools.cache
def innsbruck_roots():
    roots = np.sqrt(qx.open_innsbruck()[["obs", "members"]])
    has_spread = roots["members"].std("member").values.ravel() > 0
    return qx.open_cases(roots.isel(time=has_spread), units="mm")


@functools.cache
def innsbruck_crps(method):
    return qx.verify(innsbruck_roots(), methods=method, split=FIRST_VERIFIED_START).table()["crps"].item()
