"""Today's tools, as a user would apply them to a table of cases with the stations pooled.

Each takes the training and the test rows, and returns the 95% interval over (case, bound).
"""

import lightgbm
import numpy as np
import pandas as pd
import xarray as xr
from mapie.regression import ConformalizedQuantileRegressor
from scipy import ndimage, optimize, special, stats
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.isotonic import IsotonicRegression
from sklearn.model_selection import train_test_split

LEVELS = np.array([0.025, 0.975])


def isotonic(train: pd.DataFrame, test: pd.DataFrame) -> np.ndarray:
    amounts, model = np.unique(train["obs"]), IsotonicRegression(increasing=False, out_of_bounds="clip")
    cdf = np.array(
        [model.fit(train["ensemble_mean"], train["obs"] <= y).predict(test["ensemble_mean"]) for y in amounts]
    )
    return np.column_stack([amounts[(cdf >= level).argmax(axis=0)] for level in LEVELS])


def censored_logistic(train: pd.DataFrame, test: pd.DataFrame, levels: np.ndarray = LEVELS) -> np.ndarray:
    def location_and_scale(p: np.ndarray, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        qpf, mean, spread = np.sqrt(rows[["qpf", "ensemble_mean", "spread"]].to_numpy().T)
        return p[0] + p[1] * qpf + p[2] * mean, np.exp(p[3] + p[4] * np.log(spread + 0.01))

    def loss(p: np.ndarray) -> float:
        y, fitted = np.sqrt(train["obs"].to_numpy()), location_and_scale(p, train)
        return -np.where(y > 0, stats.logistic.logpdf(y, *fitted), stats.logistic.logcdf(0, *fitted)).mean()

    location, scale = location_and_scale(optimize.minimize(loss, [0, 0.5, 0.5, 0, 0]).x, test)
    return np.maximum(location[:, None] + scale[:, None] * special.logit(levels), 0) ** 2


def mapie_cqr(train: pd.DataFrame, test: pd.DataFrame) -> np.ndarray:
    columns = ["qpf", "ensemble_mean", "spread"]
    fitting, conformalising = train_test_split(train, test_size=0.3, random_state=0)
    trees = HistGradientBoostingRegressor(
        loss="quantile", quantile=0.5, max_depth=3, min_samples_leaf=40, random_state=0
    )
    model = ConformalizedQuantileRegressor(trees, confidence_level=0.95)
    model.fit(fitting[columns], fitting["obs"]).conformalize(conformalising[columns], conformalising["obs"])
    return np.sort(np.maximum(model.predict_interval(test[columns])[1][:, :, 0], 0), axis=1)


PEERS = {"isotonic": isotonic, "censored logistic": censored_logistic, "MAPIE CQR": mapie_cqr}


def _grid_predictors(cases: xr.Dataset, trains: np.ndarray) -> np.ndarray:
    """Over (time, y, x, predictor), for a grid with one lead."""
    qpf, spread, obs = (cases[name].values[:, 0] for name in ("qpf", "spread", "obs"))
    root = np.sqrt(qpf)

    def smoothed(field: np.ndarray, cells: float) -> np.ndarray:
        total, weight = (
            ndimage.gaussian_filter(each, cells, axes=(-2, -1))
            for each in (np.nan_to_num(field), np.isfinite(field).astype(float))
        )
        return total / np.maximum(weight, 1e-9)

    largest = ndimage.maximum_filter(np.nan_to_num(qpf), 5, axes=(-2, -1))
    climate = smoothed(cases["obs"][trains, 0].mean("time").values, 1)
    columns = [qpf, spread, *(smoothed(root, cells) for cells in (1, 2.5, 6)), largest, climate]
    columns.append(np.nanmean(root, axis=(1, 2), keepdims=True))
    if np.ptp(cases["time"].values[trains]) > np.timedelta64(700, "D"):
        angle = 2 * np.pi * cases["time"].dt.dayofyear.values[:, None, None] / 365.25
        columns += [np.cos(angle), np.sin(angle)]
    return np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=obs.dtype, casting="unsafe")


def lightgbm_on_a_grid(cases: xr.Dataset, split: str) -> xr.Dataset:
    """Stock quantile regression on the neighbourhood: 150 trees of 12 leaves, for the amount's square root."""
    valid = cases["time"].values + pd.to_timedelta(cases["lead"].item(), "h").to_timedelta64()
    trains, verifies = valid < np.datetime64(split), cases["time"].values >= np.datetime64(split)
    x, known = _grid_predictors(cases, trains), (cases["qpf"] + cases["spread"] + cases["obs"]).notnull().values[:, 0]
    train, test = (known & rows[:, None, None] for rows in (trains, verifies))
    data, bounds = lightgbm.Dataset(x[train], np.sqrt(cases["obs"].values[:, 0][train])), {}
    for name, level in zip(("lower", "upper"), LEVELS, strict=True):
        trees = lightgbm.train({"objective": "quantile", "alpha": level, "num_leaves": 12, "verbose": -1}, data, 150)
        bounds[name] = xr.full_like(cases["qpf"], np.nan)
        bounds[name].values[:, 0][test] = np.maximum(trees.predict(x[test]), 0) ** 2
    return xr.Dataset(bounds).assign(lower=np.minimum(*bounds.values()))
