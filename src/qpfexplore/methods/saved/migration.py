"""Bring a model of an older format up to the present one. It goes on issuing what it was fitted to issue."""

from __future__ import annotations

import numpy as np
import xarray as xr

from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import Parameters
from qpfexplore.methods.hpc.regression import Regressions
from qpfexplore.methods.hpc.strata import ALL_QPFS
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.probabilistic.climatology import PERIODS, Climatology
from qpfexplore.methods.probabilistic.metagaussian import QPF_CLASSES, TRACE_LEVELS, MetaGaussian
from qpfexplore.methods.probabilistic.raw_ensemble import RawEnsemble
from qpfexplore.methods.saved.lead_models import parameter_variables
from qpfexplore.methods.saved.model import MODEL_FORMAT_ATTR
from qpfexplore.methods.schemes.training_range import REGRESSION_INPUTS


def _upgrade_regressions(method: Stratification, stored: xr.Dataset) -> xr.Dataset:
    """Add the strata and the training range that a regression of version 1 lacks.

    It has none of the untransformed fits that cap those on logarithms, so copies of the fit on all cases stand in for
    them. Its training range is unknown.
    """
    strata = Regressions([method]).strata
    stored_count = stored.sizes["stratum"]
    source_of_stratum = np.full(len(strata), strata.index(ALL_QPFS))
    source_of_stratum[:stored_count] = np.arange(stored_count)
    dataset = stored.isel(stratum=source_of_stratum).assign_coords(stratum=[stratum.label() for stratum in strata])
    unknown = xr.full_like(stored["n"].isel(stratum=0, drop=True), np.nan)
    return dataset.assign({f"largest_{name}": unknown for name in REGRESSION_INPUTS})


def _parameters_added_in_version_2(method: Method, stored: xr.Dataset, lead_index: int) -> Parameters:
    """Return the newer parameters of one lead, with the values that make the method behave as in version 1."""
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
    """Upgrade a model's dataset from version 1 to version 2."""
    if isinstance(method, Stratification):
        dataset = _upgrade_regressions(method, stored)
    else:
        added: dict[str, xr.Variable] = {}
        for lead_index in range(stored.sizes["lead"]):
            added |= parameter_variables(lead_index, _parameters_added_in_version_2(method, stored, lead_index))
        dataset = stored.drop_vars(added, errors="ignore").assign(added)
    return dataset.assign_attrs({MODEL_FORMAT_ATTR: 2})


def from_version_2(stored: xr.Dataset) -> xr.Dataset:
    """Upgrade from version 2 to version 3. Only a QPF of 0 was dry there, and the ensemble's size stays unknown."""
    return stored.assign_attrs({MODEL_FORMAT_ATTR: 3, "dry_below": 0.0})


def from_version_3(stored: xr.Dataset) -> xr.Dataset:
    """Upgrade from version 3 to version 4. It has no past dates, so only a raw ensemble can order its members."""
    return stored.assign_attrs({MODEL_FORMAT_ATTR: 4})
