"""A user's own class or scikit-learn regressor as a method."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from qpfexplore.cases.tiles import Tile
from qpfexplore.messages import InputError
from qpfexplore.methods.distribution import DistributionMethod, Parameters, Predictors
from qpfexplore.methods.quantile_grid import interpolate_columns

FITTED_LEVELS = (0.005, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.995)
MOST_CASES = 20_000
LEVEL_PARAMETERS = ("quantile", "quantile_alpha", "alpha")
LOSS_PARAMETERS = ("loss", "objective", "strategy")


@dataclass(frozen=True, eq=False)
class Borrowed(DistributionMethod):
    """A method whose training lives in an object of the user's, and so cannot be saved as arrays."""

    trained: list[Any] = field(default_factory=list, init=False, repr=False)
    needs_spread = True
    __eq__, __hash__ = object.__eq__, object.__hash__


@dataclass(frozen=True, eq=False)
class PlainClass(Borrowed):
    own: Any = None

    def train(self, history: Tile) -> Parameters:
        self.trained[:] = [self.own.train(history)]
        return {}

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        return self.own.quantiles(self.trained[0], cases, levels)


@dataclass(frozen=True, eq=False)
class Regressor(Borrowed):
    estimator: Any = None
    level_parameter: str = ""
    levels: tuple[float, ...] = FITTED_LEVELS
    features: Callable[[Predictors], Any] | None = None
    max_cases: int = MOST_CASES

    def _columns(self, cases: Predictors, parameters: Parameters) -> Any:
        if self.features:
            return self.features(cases)
        return np.column_stack([cases.qpf, cases.spread, cases.mean][: int(parameters["columns"])])

    def train(self, history: Tile) -> Parameters:
        from sklearn.base import clone

        points, starts = np.nonzero(history.complete())
        kept = np.sort(np.random.default_rng(0).permutation(points.size)[: self.max_cases])
        kept = kept[np.argsort(starts[kept], kind="stable")]  # in time order, for an estimator that splits by it
        index = points[kept], starts[kept]
        parameters = {"columns": np.array(2 if history.ensemble_mean is None else 3)}
        columns = self._columns(Predictors.of(history, index, self.localise(history)), parameters)
        settings = self.estimator.get_params()
        seeds = {name: 0 for name, value in settings.items() if name.endswith("random_state") and value is None}
        self.trained[:] = [
            clone(self.estimator).set_params(**seeds, **{self.level_parameter: level}) for level in self.levels
        ]
        for estimator in self.trained:
            estimator.fit(columns, history.obs[index].astype(float))
        return parameters

    def quantiles(self, parameters: Parameters, cases: Predictors, levels: np.ndarray) -> np.ndarray:
        columns = self._columns(cases, parameters)
        fitted = np.column_stack([estimator.predict(columns) for estimator in self.trained]).astype(float)
        in_order = np.sort(np.maximum(fitted, 0), axis=1)
        return interpolate_columns(in_order, special.logit(self.levels), special.logit(levels))


def _level_parameter(estimator: Any) -> str:
    """``alpha`` is a penalty in many estimators, and a level only beside a quantile loss."""
    settings = estimator.get_params()
    for wanted in LEVEL_PARAMETERS:
        for name in (name for name in settings if name.rpartition("__")[2] == wanted):
            step = name.removesuffix(wanted)
            losses = [str(settings[step + key]) for key in LOSS_PARAMETERS if step + key in settings]
            if any("quantile" in loss for loss in losses) or (wanted == "quantile" and not losses):
                return name
    raise InputError(
        f"{type(estimator).__name__} is not set up to predict a quantile; give it loss='quantile', "
        "or name the parameter that sets its level with from_sklearn(..., level_parameter=)"
    )


def from_sklearn(
    estimator: Any,
    name: str | None = None,
    *,
    features: Callable[[Predictors], Any] | None = None,
    levels: Sequence[float] = FITTED_LEVELS,
    max_cases: int = MOST_CASES,
    level_parameter: str | None = None,
) -> DistributionMethod:
    """A scikit-learn quantile regressor as a method, trained under the same schemes as all others.

    At each refit, a fresh clone is fitted for each of the ``levels``, on the training window's cases of all points.
    Predictions are floored at 0, sorted where they cross, and joined linearly in the logit of the level.

    Parameters
    ----------
    estimator : scikit-learn regressor
        Such as ``QuantileRegressor()`` or ``HistGradientBoostingRegressor(loss="quantile")``, or a pipeline that ends
        in one. It is never changed, and whatever it has learnt already is not used. An unset ``random_state`` is 0.
    name : str, optional
        The method's id and label. By default, the estimator's class.
    features : callable, optional
        Takes cases with the arrays ``qpf``, ``spread``, ``mean`` (mm) and ``starts``, and returns a row for each. By
        default the columns are the QPF, the spread and, if there is one, the ensemble mean.
    levels : sequence of float
        The quantiles to fit. The default holds the ends of the 50, 80, 90, 95 and 99% intervals, and the median.
    max_cases : int
        A larger training window is represented by a seeded random choice of this many cases.
    level_parameter : str, optional
        The estimator's parameter that sets the level, if it is not ``quantile``, ``quantile_alpha`` or ``alpha``.

    Returns
    -------
    DistributionMethod
        For ``methods=`` anywhere. It can be fitted and used, but not saved: a model's file holds no code.

    Examples
    --------
    >>> from sklearn.ensemble import HistGradientBoostingRegressor
    >>> from_sklearn(HistGradientBoostingRegressor(loss="quantile"), "trees").id
    'trees'
    """
    if not _is_estimator(estimator):
        raise InputError(f"{estimator!r} is no scikit-learn regressor; give one such as QuantileRegressor()")
    wanted = tuple(sorted({float(level) for level in levels}))
    if len(wanted) < 2 or not 0 < wanted[0] < wanted[-1] < 1 or max_cases < 1:
        raise InputError(f"levels {list(levels)} must be two or more between 0 and 1, and max_cases above 0")
    if level_parameter is not None and level_parameter not in estimator.get_params():
        raise InputError(f"{type(estimator).__name__} has no parameter {level_parameter!r}; see its get_params()")
    return Regressor(
        name or type(estimator).__name__,
        description=f"Your own {type(estimator).__name__}, fitted at {len(wanted)} levels.",
        estimator=estimator,
        level_parameter=level_parameter or _level_parameter(estimator),
        levels=wanted,
        features=features,
        max_cases=max_cases,
    )


def _is_estimator(candidate: object) -> bool:
    return not inspect.isclass(candidate) and all(hasattr(candidate, each) for each in ("fit", "predict", "get_params"))


def as_method(own: Any) -> DistributionMethod:
    """From a class with ``train`` and ``quantiles``, an instance of one, or a scikit-learn regressor."""
    if _is_estimator(own):
        return from_sklearn(own)
    if not (hasattr(own, "train") and hasattr(own, "quantiles")):
        raise InputError(
            f"{own!r} is no method; give an id, an object with train and quantiles, or a scikit-learn regressor"
        )
    if inspect.isclass(own) and issubclass(own, DistributionMethod):
        return own(own.__name__)
    own = own() if inspect.isclass(own) else own
    name = str(getattr(own, "id", None) or getattr(own, "name", None) or type(own).__name__)
    about = getattr(own, "description", None) or (type(own).__doc__ or "Your own method.").strip().splitlines()[0]
    return PlainClass(name, str(getattr(own, "label", "")), str(about), own=own)
