"""The long names and units of results, so that ``.hvplot()`` and NetCDF readers label them."""

import xarray as xr

from qpfexplore.cases.layout import COORD_ATTRS

# Each variable's long name and units. One that holds labels has no units.
LONG_NAMES_AND_UNITS: dict[str, tuple[str, str | None]] = {
    "method_id": ("method", None),
    "station": ("station", None),
    "bound": ("bound of the confidence interval", None),
    "season": ("season of the start", None),
    "cycle": ("forecast cycle (UTC)", None),
    "intensity": ("intensity of the QPF", None),
    "category": ("QPF category", "mm"),
    "stratum": ("stratum of QPF", None),
    "region": ("region", None),
    "score": ("score", None),
    "threshold": ("threshold", "mm"),
    "level": ("level of the quantile", "1"),
    "signal": ("signal", None),
    "predictor": ("predictor", None),
    "forecast": ("forecast", None),
    "assumption": ("assumption", None),
    "test": ("test", None),
    "verdict": ("verdict", None),
    "finding": ("what the residuals show", None),
    "lag": ("lag, in steps of the starts", "1"),
    "bin": ("middle of the bin", "1"),
    "qpf": ("QPF", "mm"),
    "spread": ("spread", "mm"),
    "obs": ("observed precipitation", "mm"),
    "lower": ("lower bound of the QPF interval", "mm"),
    "upper": ("upper bound of the QPF interval", "mm"),
    "n": ("number of cases", "1"),
    "p_value": ("p-value", "1"),
    "significant": ("whether the difference is clear", None),
    "correlation_map": ("correlation with the absolute error", "1"),
    "pit": ("share of cases in each bin of the PIT", "1"),
    "forecasts": ("number of forecasts in each bin of probability", "1"),
    "forecast_probability": ("mean forecast probability", "1"),
    "observed_frequency": ("observed frequency", "1"),
    "brier": ("Brier score", "1"),
    "category_probability": ("mean probability of the category", "1"),
    "category_frequency": ("observed frequency of the category", "1"),
    "acf": ("autocorrelation", "1"),
    "acf_bound": ("95% bound of the autocorrelation", "1"),
    "ma1_bound": ("95% bound of the autocorrelation under MA(1)", "1"),
    "pacf": ("partial autocorrelation", "1"),
    "pacf_bound": ("95% bound of the partial autocorrelation", "1"),
    "pairs": ("number of pairs at the lag", "1"),
}


def with_long_names(result: xr.Dataset) -> xr.Dataset:
    """Return a copy of a result with the usual long names and units added. Attributes that it has already stay."""
    result = result.copy()
    for name, variable in result.variables.items():
        variable.attrs = _usual_attrs(str(name)) | variable.attrs
    return result


def _usual_attrs(name: str) -> dict[str, str]:
    """Return the attributes that a variable of this name gets by default."""
    if name in COORD_ATTRS:
        return COORD_ATTRS[name]
    if name not in LONG_NAMES_AND_UNITS:
        return {}
    long_name, units = LONG_NAMES_AND_UNITS[name]
    if units is None:
        return {"long_name": long_name}
    return {"long_name": long_name, "units": units}
