"""Today's tools, as a user would apply them to a table of cases with the stations pooled.

Each takes the training and the test rows, and returns the 95% interval over (case, bound).
"""

import numpy as np
import pandas as pd
from mapie.regression import ConformalizedQuantileRegressor
from scipy import optimize, special, stats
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
