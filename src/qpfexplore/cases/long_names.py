"""The long names and units of results, so that ``.hvplot()`` and NetCDF readers label them."""

import xarray as xr

from qpfexplore.cases.layout import COORD_ATTRS

# name: long name, units. A label has no units.
NAMES: dict[str, tuple[str, str | None]] = {
    "method_id": ("method", None),
    "station": ("station", None),
    "bound": ("bound of the confidence interval", None),
    "season": ("season of the start", None),
    "cycle": ("forecast cycle (UTC)", None),
    "intensity": ("intensity of the QPF", None),
    "category": ("QPF category", "mm"),
    "stratum": ("stratum of QPF", None),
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


def described(result: xr.Dataset) -> xr.Dataset:
    """The result, with what its variables and coordinates lacked."""
    result = result.copy()
    for name, variable in result.variables.items():
        long_name, units = NAMES.get(str(name), (None, None))
        usual = {key: text for key, text in (("long_name", long_name), ("units", units)) if text}
        variable.attrs = COORD_ATTRS.get(str(name), usual) | variable.attrs
    return result
