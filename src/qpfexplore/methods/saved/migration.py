"""Bring a model of an older format up to the present one. It goes on issuing what it was fitted to issue."""

from __future__ import annotations

import numpy as np
import xarray as xr

from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import Parameters
from qpfexplore.methods.hpc.regression import Regressions
from qpfexplore.methods.hpc.strata import ALL
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.probabilistic.climatology import PERIODS, Climatology
from qpfexplore.methods.probabilistic.metagaussian import QPF_CLASSES, TRACE_LEVELS, MetaGaussian
from qpfexplore.methods.probabilistic.raw_ensemble import RawEnsemble
from qpfexplore.methods.saved.model import MODEL_FORMAT_ATTR, parameter_variables
from qpfexplore.methods.schemes.training_range import REGRESSION_INPUTS


def _with_caps(method: Stratification, stored: xr.Dataset) -> xr.Dataset:
    """Version 1 lacks the untransformed fits that cap those on logarithms, so the fit on all cases does it."""
    strata, kept = Regressions([method]).strata, stored.sizes["stratum"]
    sources = [*range(kept), *[strata.index(ALL)] * (len(strata) - kept)]
    dataset = stored.isel(stratum=sources).assign_coords(stratum=[stratum.label() for stratum in strata])
    unknown = xr.full_like(stored["n"].isel(stratum=0, drop=True), np.nan)
    return dataset.assign({f"largest_{name}": unknown for name in REGRESSION_INPUTS})


def _new_parameters(method: Method, stored: xr.Dataset, lead_index: int) -> Parameters:
    if isinstance(method, MetaGaussian):  # its marginals were fitted from 0, and its traces were 0
        return {"wet_from": np.array(0.0), "traces": np.zeros((QPF_CLASSES, TRACE_LEVELS.size))}
    if isinstance(method, RawEnsemble):
        return {"margin": np.array(0.0)}
    if isinstance(method, Climatology):  # one climate all year; each point's quantiles stand for its observations
        return {
            "cycle_of_hour": np.zeros(24, np.int64),
            "climate": np.zeros((1, PERIODS), np.int64),
            "chosen": np.ones((1, stored.sizes["summary"]), np.int8),
            "pooled": stored[f"lead{lead_index}_pooled"].values[None],
            "margin": np.array(0.0),
        }
    return {}


def from_version_1(method: Method, stored: xr.Dataset) -> xr.Dataset:
    if isinstance(method, Stratification):
        dataset = _with_caps(method, stored)
    else:
        added: dict[str, xr.Variable] = {}
        for index in range(stored.sizes["lead"]):
            added |= parameter_variables(index, _new_parameters(method, stored, index))
        dataset = stored.drop_vars(added, errors="ignore").assign(added)
    return dataset.assign_attrs({MODEL_FORMAT_ATTR: 2})


def from_version_2(stored: xr.Dataset) -> xr.Dataset:
    """Version 2 took no QPF as dry but 0, and did not keep the size of its ensemble."""
    return stored.assign_attrs({MODEL_FORMAT_ATTR: 3, "dry_below": 0.0})
