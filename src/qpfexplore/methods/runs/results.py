"""Plain arrays of results as labelled datasets."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import coords_over, point_count, space_dims, space_shape
from qpfexplore.cases.long_names import described
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Intervals, Method
from qpfexplore.methods.distribution import Distribution, DistributionMethod
from qpfexplore.methods.hpc.regression import Regressions
from qpfexplore.methods.hpc.strata import designs_among
from qpfexplore.methods.schemes.training_range import UNKNOWN

Fields = dict[str, np.ndarray]
LAST_DIMS = {"quantiles": ("level",), "probability": ("threshold",)}
ATTRS: dict[str, dict[str, object]] = {
    "lower": {"long_name": "lower bound of the QPF interval", "units": "mm"},
    "upper": {"long_name": "upper bound of the QPF interval", "units": "mm"},
    "ae": {"long_name": "predicted absolute error", "units": "mm"},
    "ae_lower": {"long_name": "lower bound of the absolute error", "units": "mm"},
    "ae_upper": {"long_name": "upper bound of the absolute error", "units": "mm"},
    "quantiles": {"long_name": "quantile of precipitation", "units": "mm"},
    "probability": {"long_name": "probability of reaching the threshold", "units": "1"},
    "outside_training": {
        "long_name": "whether an input is larger than in any training case",
        "flag_values": np.array([UNKNOWN, 0, 1], np.int8),
        "flag_meanings": "no_forecast_or_unknown inside outside",
    },
    "fit": {"long_name": "index along stratum of the fit that served the case; -1 for none"},
    "fit_reason": {
        "long_name": "why that fit served; -1 for none",
        "flag_values": np.arange(4, dtype=np.int16),
        "flag_meanings": "own_stratum thin_fallback hybrid_switch thin_fallback_and_hybrid_switch",
    },
}


def all_missing(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    return np.full(shape, np.nan if dtype.kind == "f" else -1, dtype)


@dataclass(frozen=True)
class Details:
    """What to work out from a whole distribution, beside its interval."""

    ae: bool = False
    quantiles: tuple[float, ...] = ()
    thresholds: tuple[float, ...] = ()

    def checked(self, methods: Sequence[Method]) -> Details:
        if (self.quantiles or self.thresholds) and not any(isinstance(m, DistributionMethod) for m in methods):
            raise InputError("a regression gives no quantiles or probabilities; choose a method such as blend")
        if not all(0 <= threshold < np.inf for threshold in self.thresholds):
            raise InputError(f"thresholds {list(self.thresholds)} must be amounts of 0 or more")
        return self

    def of(self, result: Intervals) -> Fields:
        outside = np.where(np.isnan(result.upper), np.int8(UNKNOWN), result.outside_training)
        fields = {"lower": result.lower, "upper": result.upper, "outside_training": outside, **result.details}
        if result.details:
            return fields
        wanted: dict[str, tuple[tuple[int, ...], Callable[[Distribution], np.ndarray]]] = {}
        if self.ae:
            wanted["ae"] = ((), Distribution.expected_error)
        if self.quantiles:
            wanted["quantiles"] = ((len(self.quantiles),), lambda forecast: forecast.quantile(self.quantiles))
        if self.thresholds:
            wanted["probability"] = ((len(self.thresholds),), lambda forecast: forecast.exceedance(self.thresholds))
        for name, (extra, compute) in wanted.items():
            fields[name] = all_missing((*result.lower.shape, *extra), result.lower.dtype)
            for index, forecast in result.distributions:
                fields[name][index] = compute(forecast)
        return fields


ONLY_INTERVALS = Details()


def stack_fields(results: Sequence[Intervals], details: Details) -> Fields:
    """Each field over (method, point, start, ...), missing for the methods that lack it."""
    each = [details.of(result) for result in results]
    samples = {name: array for fields in each for name, array in fields.items()}
    return {
        name: np.stack([fields[name] if name in fields else all_missing(like.shape, like.dtype) for fields in each])
        for name, like in samples.items()
    }


class IntervalStore:
    """Gathers tiles into one dataset over (method_id, time, lead, *space)."""

    def __init__(self, cases: xr.Dataset, ids: Sequence[str], details: Details) -> None:
        self.cases, self.ids, self.details = cases, list(ids), details
        self.fields: Fields = {}

    def put(self, lead_index: int, rows: np.ndarray, pieces: Iterable[tuple[np.ndarray, Fields]]) -> None:
        shape = (len(self.ids), self.cases.sizes["time"], self.cases.sizes["lead"], point_count(self.cases))
        for points, fields in pieces:
            for name, values in fields.items():
                if name not in self.fields:
                    self.fields[name] = all_missing((*shape, *values.shape[3:]), values.dtype)
                self.fields[name][:, rows[:, None], lead_index, points] = values.swapaxes(1, 2)

    def dataset(self, attrs: dict, methods: Sequence[Method] = ()) -> xr.Dataset:
        """The strata of any regressions among the ``methods`` become the coordinate that ``fit`` counts along."""
        dims = ("time", "lead", *space_dims(self.cases))
        shape = (len(self.ids), *self.cases["qpf"].shape)
        variables = {
            name: (
                ("method_id", *dims, *LAST_DIMS.get(name, ())),
                values.reshape(*shape, *values.shape[values.ndim - (name in LAST_DIMS) :]),
                ATTRS[name],
            )
            for name, values in self.fields.items()
        }
        coords: dict = {"method_id": self.ids, **coords_over(self.cases, *dims)}
        if self.details.quantiles:
            coords["level"] = list(self.details.quantiles)
        if self.details.thresholds:
            coords["threshold"] = ("threshold", list(self.details.thresholds), {"units": "mm"})
        if designs_among(methods):
            coords["stratum"] = [stratum.label() for stratum in Regressions(designs_among(methods)).strata]
        return described(with_grid_mapping(xr.Dataset(variables, coords, attrs)))


def with_grid_mapping(result: xr.Dataset) -> xr.Dataset:
    if "crs" in result.coords:
        for variable in result.data_vars.values():
            variable.attrs["grid_mapping"] = "crs"
    return result


def over_space(cases: xr.Dataset, fields: Fields) -> xr.Dataset:
    """Values in flat order, on the grid or at the stations of the cases."""
    dims, shape = space_dims(cases), space_shape(cases)
    variables = {name: (dims, values.reshape(shape)) for name, values in fields.items()}
    return with_grid_mapping(xr.Dataset(variables, coords_over(cases, *dims)))
