"""Which fit serves a QPF at each point, and that fit's coefficients as maps."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from qpfexplore.cases.dates import format_time
from qpfexplore.cases.long_names import described
from qpfexplore.cases.tiles import Tile
from qpfexplore.cases.traces import with_dry_below
from qpfexplore.methods.hpc.class_sums import FIT_FIELDS
from qpfexplore.methods.hpc.coefficients import coefficient_dataset
from qpfexplore.methods.hpc.regression import Regressions
from qpfexplore.methods.hpc.strata import Rule
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.runs.pooled import needs_of
from qpfexplore.methods.runs.results import over_space
from qpfexplore.methods.schemes.training_range import REGRESSION_INPUTS

TRANSFORMED = "For a transformed fit it is on that scale."
COEFFICIENTS = {
    "intercept": {"long_name": "intercept", "units": "mm", "comment": TRANSFORMED},
    "slope": {"long_name": "slope", "units": "1"},
    "mse": {"long_name": "mean squared residual", "units": "mm2", "comment": TRANSFORMED},
    "n": {"long_name": "training cases of the fit that serves", "units": "1"},
    "own_n": {"long_name": "training cases in the QPF's own stratum", "units": "1"},
    "transformed": {"long_name": "whether the fit that serves has the transform; a fallback may not"},
    "transform": {"long_name": "transform of the QPF's own stratum"},
}


def rule_for(method: Stratification, amount: float) -> Rule:
    return next(rule for rule in method.rules() if rule.serves.holds(np.array(amount)))


def serving_fits(regressions: Regressions, fits: np.ndarray, amount: float, level: float) -> dict[str, np.ndarray]:
    """Each method's (stratum, reason) at each point for a forecast of this amount, asked of the real kernel."""
    qpf = np.full((len(fits), 1), float(amount))
    probe = Tile(np.zeros(1, "datetime64[s]"), np.arange(len(fits)), qpf, np.zeros_like(qpf), qpf)
    no_range = np.full((len(fits), len(REGRESSION_INPUTS)), np.nan)
    return {
        method_id: np.array([result.details["fit"][:, 0], result.details["fit_reason"][:, 0]])
        for method_id, result in regressions.apply(fits, no_range, probe, level).items()
    }


def _all_fits(
    experiment: Experiment, methods: Sequence[Stratification], lead_index: int, row: int
) -> tuple[Regressions, np.ndarray]:
    """Over (point, stratum, FIT_FIELDS), on the window of one start."""
    regressions, needs = experiment.regressions(methods), needs_of(methods, experiment.cases)
    day = experiment.windows[lead_index].nearest(row)
    window = (int(day.first[0]), int(day.stop[0]))

    def fit() -> np.ndarray:
        cases, pieces = experiment.cases.isel(lead=[lead_index]), [experiment.blocks(lead_index, needs)]
        dataset = coefficient_dataset(cases, regressions, pieces, slice(*window))
        return np.stack([dataset[name].values.reshape(-1, len(regressions.strata)) for name in FIT_FIELDS], axis=-1)

    key = ("fits", experiment.predictor, experiment.min_cases, lead_index, tuple(regressions.strata), needs, window)
    return regressions, experiment.remember(key, fit)


def coefficient_maps_dataset(
    experiment: Experiment, methods: Sequence[Stratification], lead_index: int, row: int, amount: float, level: float
) -> xr.Dataset:
    amount = with_dry_below(amount, experiment.dry_below)
    by_method, pooling = [], {method.radius_km for method in methods}
    groups = {radius: [method for method in methods if method.radius_km == radius] for radius in pooling}
    fitted = {radius: _all_fits(experiment, group, lead_index, row) for radius, group in groups.items()}
    serving = {name: each for pair in fitted.values() for name, each in serving_fits(*pair, amount, level).items()}
    for method in methods:
        (regressions, fits), stratum = fitted[method.radius_km], serving[method.id][0]
        own = rule_for(method, amount).chain[0]
        chosen = np.where(stratum[:, None] >= 0, fits[np.arange(stratum.size), stratum], np.nan)
        fields = {name: chosen[:, FIT_FIELDS.index(name)] for name in ("intercept", "slope", "mse", "n")}
        fields["own_n"] = np.where(fits[..., 0].any(axis=1), fits[:, regressions.strata.index(own), 0], np.nan)
        fields["transformed"] = (stratum >= 0) & np.take([s.transform != "none" for s in regressions.strata], stratum)
        by_method.append(over_space(experiment.cases, fields).assign(transform=own.transform))
    ids = xr.DataArray([method.id for method in methods], dims="method_id")
    maps = xr.concat(by_method, ids, data_vars="all", coords="minimal", compat="override")
    for name, attrs in COEFFICIENTS.items():
        maps[name].attrs |= attrs
    start = format_time(experiment.starts[experiment.windows[lead_index].nearest(row).rows[0]])
    maps = maps.assign_coords(lead=experiment.leads[lead_index])
    return described(maps).assign_attrs(experiment.attrs(methods, level), qpf=amount, start=start)
