"""Several stratifications at one point: their fits for one QPF, and how each of their strata did."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.long_names import described
from qpfexplore.methods.hpc.class_sums import FIT_FIELDS
from qpfexplore.methods.hpc.regression_kernels import THIN_FALLBACK
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.runs.results import ATTRS
from qpfexplore.verification.basis import scope_attrs
from qpfexplore.verification.diagnostics.point_fit import PointFit, fit_at_point
from qpfexplore.verification.scores.sums import verified_cases

COLUMNS = ["method_id", "serves", "trained_on", "n", "slope", "mse"]
COLUMNS += ["verified", "fallbacks", "below", "above", "mean_width"]


@dataclass(frozen=True, repr=False, eq=False)
class StrataAtPoint:
    """What ``strata_at`` returns. In a notebook it shows its ``table``.

    Attributes
    ----------
    fits : dict of PointFit
        By each method's id, for the QPF that was asked for.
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
        """A row for each method's range of QPF that has any training or verified case.

        Parameters
        ----------
        units : {"mm", "in"}
            Those of the ranges' names. Numbers are in mm.

        Returns
        -------
        pandas.DataFrame
            ``n``, ``slope`` and ``mse`` of the stratum that it is ``trained_on``, NaN where that is too thin; then its
            ``verified`` forecasts, their ``fallbacks``, their misses ``below`` and ``above``, and their ``mean_width``.
        """
        names = {name: [each.label(units) for each in self._strata[name]] for name in ("serves", "trained_on")}
        return self._strata.assign(**names).set_index(["method_id", "serves"])

    def __repr__(self) -> str:
        synthetic = " (synthetic)" if self.issued.attrs.get("synthetic") else ""
        return f"{self.issued.attrs['place']}{synthetic}\n{self.table().round(2).to_string()}"


def on_the_same_cases(strata: StrataAtPoint) -> list[PointFit]:
    """Each fit with only the verified cases that all of them have. A coarse method's fit serves more QPFs."""
    fits = list(strata.fits.values())
    shared_starts = functools.reduce(np.intersect1d, [fit.verified.times for fit in fits])

    def narrowed(fit: PointFit) -> PointFit:
        kept = np.isin(fit.verified.times, shared_starts)
        residuals = fit.verified_residuals[kept] if fit.line else fit.verified_residuals
        return replace(fit, verified=fit.verified[kept], side=fit.side[kept], verified_residuals=residuals)

    return [narrowed(fit) for fit in fits]


def strata_at_point(
    experiment: Experiment,
    methods: Sequence[Stratification],
    lead_index: int,
    point: int,
    row: int,
    amount: float,
    level: float,
) -> StrataAtPoint:
    run, day = experiment.run(methods, lead_index, level), experiment.windows[lead_index].nearest(row)
    tile = experiment.point(lead_index, point, run.needs)
    results, history = run(tile), tile.at_starts(slice(day.first[0], day.stop[0]))
    cases, (verified,) = verified_cases(tile, run, results)
    qpf, spread, obs = (each[0, verified] for each in (cases.qpf, cases.spread, cases.obs))
    rows = []
    for method, result in zip(methods, results, strict=True):
        regressions = experiment.regressions([method])
        fits = regressions.fit(history)[0]
        lower = result.lower[0, verified]
        upper = result.upper[0, verified]
        fell_back = result.details["fit_reason"][0, verified] & THIN_FALLBACK > 0
        for rule in method.rules():
            own = dict(zip(FIT_FIELDS, fits[regressions.strata.index(rule.chain[0])], strict=True))
            served = rule.serves.holds(qpf)
            if served.any() or (history.complete() & rule.serves.holds(history.qpf)).any():
                rows.append(
                    {
                        "method_id": method.id,
                        "serves": rule.serves,
                        "trained_on": rule.chain[0],
                        "n": int(own["n"]),
                        "slope": own["slope"],
                        "mse": own["mse"],
                        "verified": served.sum(),
                        "fallbacks": fell_back[served].sum(),
                        "below": (obs < lower)[served].sum(),
                        "above": (obs > upper)[served].sum(),
                        "mean_width": (upper - lower)[served].mean() if served.any() else np.nan,
                    }
                )
    bounds = {
        name: (("method_id", "time"), [(vars(each) | each.details)[name][0, verified] for each in results], ATTRS[name])
        for name in ("lower", "upper", "ae_upper")
    }
    attrs = experiment.attrs(methods, level) | scope_attrs(cases.starts[verified], [run.lead])
    issued = xr.Dataset(
        {"qpf": ("time", qpf), "spread": ("time", spread), "obs": ("time", obs), **bounds},
        {"time": cases.starts[verified], "method_id": [method.id for method in methods]},
        attrs | {"place": experiment.places.describe(point)},
    )
    by_id = {method.id: fit_at_point(experiment, method, lead_index, point, row, amount, level) for method in methods}
    return StrataAtPoint(by_id, described(issued), pd.DataFrame(rows, columns=COLUMNS))
