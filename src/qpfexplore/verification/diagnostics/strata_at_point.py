"""Compare stratifications at one point: their fits for one QPF, and how well each of their strata verified."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.long_names import with_long_names
from qpfexplore.cases.tiles import Tile
from qpfexplore.methods.base import Intervals
from qpfexplore.methods.hpc.class_sums import FIT_FIELDS
from qpfexplore.methods.hpc.regression_kernels import THIN_FALLBACK
from qpfexplore.methods.hpc.strata import Stratum
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.runs.results import FIELD_ATTRS
from qpfexplore.verification.basis import scope_attrs
from qpfexplore.verification.diagnostics.point_fit import PointFit, fit_at_point, selected_at_point
from qpfexplore.verification.scores.sums import verified_cases
from qpfexplore.verification.selection import Selection


class _StratumRow(NamedTuple):
    """One row of ``StrataAtPoint.table``, which describes the columns."""

    method_id: str
    serves: Stratum
    trained_on: Stratum
    n: int
    slope: float
    mse: float
    verified: int
    fallbacks: int
    below: int
    above: int
    mean_width: float


@dataclass(frozen=True, repr=False, eq=False)
class StrataAtPoint:
    """What ``strata_at`` returns. In a notebook it shows its ``table``.

    Attributes
    ----------
    fits : dict of PointFit
        Each method's fit for the QPF that was asked for, by the method's id.
    issued : xarray.Dataset
        The point's verified cases: ``qpf``, ``spread`` and ``obs`` over time, and each method's ``lower``, ``upper``
        and ``ae_upper``, in mm.
    """

    fits: dict[str, PointFit]
    issued: xr.Dataset
    _strata: pd.DataFrame

    @property
    def attrs(self) -> dict:
        """The place, the lead and the data's labels."""
        return self.issued.attrs

    def table(self, *, units: str = "mm") -> pd.DataFrame:
        """Return a row for each range of QPF of each method, unless it has no training or verified case.

        Parameters
        ----------
        units : {"mm", "in"}
            The units in which the ranges are named. The numbers are always in mm.

        Returns
        -------
        pandas.DataFrame
            ``n``, ``slope`` and ``mse`` are those of the stratum that the range is ``trained_on``; the last two are NaN
            where it has too few cases. ``verified`` counts the range's verified forecasts, ``fallbacks`` those that
            used a wider stratum, and ``below`` and ``above`` the misses. ``mean_width`` is that of their intervals.
        """
        serves = [stratum.label(units) for stratum in self._strata["serves"]]
        trained_on = [stratum.label(units) for stratum in self._strata["trained_on"]]
        return self._strata.assign(serves=serves, trained_on=trained_on).set_index(["method_id", "serves"])

    def __repr__(self) -> str:
        heading = f"{self.attrs['place']}"
        if self.attrs.get("synthetic"):
            heading += " (synthetic)"
        return f"{heading}\n{self.table().round(2).to_string()}"


def on_the_same_cases(strata: StrataAtPoint) -> list[PointFit]:
    """Return the fits, each cut down to the verified cases that all of them share.

    A method with few strata uses its fit for a wider range of QPF, and so has more verified cases than the others.
    """
    fits = list(strata.fits.values())
    shared_starts = functools.reduce(np.intersect1d, [fit.verified.times for fit in fits])
    return [_keep_verified_starts(fit, shared_starts) for fit in fits]


def _keep_verified_starts(fit: PointFit, starts: np.ndarray) -> PointFit:
    is_kept = np.isin(fit.verified.times, starts)
    residuals = fit.verified_residuals
    if fit.line:  # with no line there are no residuals to cut
        residuals = residuals[is_kept]
    return replace(fit, verified=fit.verified[is_kept], side=fit.side[is_kept], verified_residuals=residuals)


def _summarise_strata(
    experiment: Experiment,
    method: Stratification,
    training: Tile,
    cases: Tile,
    result: Intervals,
    is_verified: np.ndarray,
) -> list[_StratumRow]:
    """Return one method's rows of the table. ``result`` has its intervals for ``cases``, which are of one point."""
    regressions = experiment.regressions([method])
    fits = regressions.fit(training)[0]  # (stratum, FIT_FIELDS)
    qpf = cases.qpf[0, is_verified]
    obs = cases.obs[0, is_verified]
    lower = result.lower[0, is_verified]
    upper = result.upper[0, is_verified]
    fell_back = (result.details["fit_reason"][0, is_verified] & THIN_FALLBACK) > 0

    rows = []
    for rule in method.rules():
        in_range = rule.serves.holds(qpf)
        has_training_cases = (training.complete() & rule.serves.holds(training.qpf)).any()
        if not (in_range.any() or has_training_cases):
            continue
        own_stratum = rule.chain[0]
        own_fit = dict(zip(FIT_FIELDS, fits[regressions.strata.index(own_stratum)], strict=True))
        mean_width = np.nan
        if in_range.any():
            mean_width = (upper - lower)[in_range].mean()
        rows.append(
            _StratumRow(
                method_id=method.id,
                serves=rule.serves,
                trained_on=own_stratum,
                n=int(own_fit["n"]),
                slope=own_fit["slope"],
                mse=own_fit["mse"],
                verified=in_range.sum(),
                fallbacks=fell_back[in_range].sum(),
                below=(obs < lower)[in_range].sum(),
                above=(obs > upper)[in_range].sum(),
                mean_width=mean_width,
            )
        )
    return rows


def strata_at_point(
    experiment: Experiment,
    methods: Sequence[Stratification],
    lead_index: int,
    point: int,
    row: int,
    amount: float,
    level: float,
    selection: Selection,
) -> StrataAtPoint:
    """Verify several stratifications at one point, and find their fits for one QPF (``amount``) at one start."""
    selected_windows = selected_at_point(experiment, lead_index, point, selection)
    run = selection.applied_to(experiment.run(methods, lead_index, level, selected_windows))
    window = experiment.windows[lead_index].nearest(row)
    tile = experiment.point(lead_index, point, run.needs)
    results = run(tile)
    training = tile.at_starts(slice(window.first[0], window.stop[0]))
    cases, (is_verified,) = verified_cases(tile, run, results)

    rows = []
    for method, result in zip(methods, results, strict=True):
        rows += _summarise_strata(experiment, method, training, cases, result, is_verified)

    bound_dims = ("method_id", "time")
    variables = {
        "qpf": ("time", cases.qpf[0, is_verified]),
        "spread": ("time", cases.spread[0, is_verified]),
        "obs": ("time", cases.obs[0, is_verified]),
        "lower": (bound_dims, [result.lower[0, is_verified] for result in results], FIELD_ATTRS["lower"]),
        "upper": (bound_dims, [result.upper[0, is_verified] for result in results], FIELD_ATTRS["upper"]),
        "ae_upper": (
            bound_dims,
            [result.details["ae_upper"][0, is_verified] for result in results],
            FIELD_ATTRS["ae_upper"],
        ),
    }
    starts = cases.starts[is_verified]
    attrs = experiment.attrs(methods, level) | scope_attrs(starts, [run.lead], selection)
    attrs["place"] = experiment.places.describe(point)
    issued = xr.Dataset(variables, {"time": starts, "method_id": [method.id for method in methods]}, attrs)
    fits = {
        method.id: fit_at_point(experiment, method, lead_index, point, row, amount, level, selection)
        for method in methods
    }
    return StrataAtPoint(fits, with_long_names(issued), pd.DataFrame(rows, columns=list(_StratumRow._fields)))
