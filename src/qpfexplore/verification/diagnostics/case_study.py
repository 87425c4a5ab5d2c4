"""The forecast distributions of one case by several methods, and the inside of a meta-Gaussian fit."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qpfexplore.cases.amounts import category_labels, mm_per
from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import provenance
from qpfexplore.cases.member_summary import MEMBER_SUMMARY
from qpfexplore.cases.tiles import Tile
from qpfexplore.cases.traces import with_dry_below
from qpfexplore.markup import for_notebook_cell, format_number, frame_table, tag
from qpfexplore.messages import InputError
from qpfexplore.methods.base import check_level
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Parameters
from qpfexplore.methods.probabilistic.metagaussian import MetaGaussian, wet_and_dry_pairs
from qpfexplore.methods.probabilistic.spatial import Spatial
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.user.given import Given
from qpfexplore.verification.diagnostics.shares import predictor_shares

ANALOGUE_COUNT = 15
"""A QPF of the user's choice borrows its spread from this many of the most similar training forecasts."""
MIN_WET_PAIRS_TO_SHOW = 3


def _synthetic_notice(attrs: dict) -> str:
    if attrs.get("synthetic"):
        return " Synthetic data."
    return ""


def _copy_parameters(parameters: Parameters) -> Parameters:
    """Copy a fit's arrays. The fit itself is kept for later calls, so a user must not be able to change it."""
    copied = dict(parameters)
    for name, value in parameters.items():
        if isinstance(value, np.ndarray):
            copied[name] = value.copy()
    return copied


def _substitute_qpf(tile: Tile, row: int, training_rows: slice, qpf: float) -> Tile:
    """Return a one-point tile with a QPF of the user's choice at one start, and an ensemble to match.

    The real spread would not suit the new QPF. So the spread and the ensemble mean are averaged over the training
    forecasts with the most similar QPFs, and then scaled by the new QPF over the mean of theirs.
    """
    training = tile.at_starts(training_rows)
    complete_rows = np.flatnonzero(np.isfinite(training.qpf + training.spread)[0])
    most_similar_first = np.argsort(np.abs(training.qpf[0, complete_rows] - qpf), kind="stable")
    analogues = complete_rows[most_similar_first[:ANALOGUE_COUNT]]

    arrays = {name: values.copy() for name, values in tile.arrays().items()}
    if analogues.size:
        analogue_qpf = training.qpf[0, analogues].mean()
        scaling = 1
        if analogue_qpf:
            scaling = qpf / analogue_qpf
        for name in arrays.keys() & {"spread", "ensemble_mean"}:
            analogue_values = np.nan_to_num(getattr(training, name)[0, analogues])
            arrays[name][0, row] = analogue_values.mean() * scaling
    if MEMBER_SUMMARY in arrays:  # the day's own members would not suit it either
        arrays[MEMBER_SUMMARY][0, row] = np.nan
    arrays["qpf"][0, row] = qpf
    return replace(tile, **arrays)


def _case_distribution(
    experiment: Experiment, method: DistributionMethod, lead_index: int, point: int, row: int, qpf: float | None
) -> Distribution | None:
    """Return one method's distribution for one case, or None if it has no forecast there."""
    window = experiment.windows[lead_index].nearest(row)
    any_level = 0.5  # a distribution does not depend on the level of its interval
    run = experiment.run([method], lead_index, any_level, window)
    tile = experiment.point(lead_index, point, run.needs)
    if qpf is not None:
        # Members and ready-made forecasts exist only for the QPF that was really forecast.
        if "members" in method.reads or isinstance(method, Given):
            return None
        qpf = with_dry_below(qpf, experiment.dry_below)
        tile = _substitute_qpf(tile, window.rows[0], slice(window.first[0], window.stop[0]), qpf)
    (result,) = run(tile)
    if not result.distributions:
        return None
    _, distribution = result.distributions[0]
    return distribution


@dataclass(frozen=True, repr=False, eq=False)
class CaseDistributions(Mapping[str, Distribution]):
    """What ``distributions_at`` returns: a mapping from each method's id to its ``Distribution`` for one case.

    Attributes
    ----------
    qpf, spread, obs : float
        In mm. With a QPF of your own choice, ``obs`` is NaN.
    attrs : dict
        The place, lead, start and training.
    """

    _by_id: dict[str, Distribution]
    qpf: float
    spread: float
    obs: float
    attrs: dict

    def __getitem__(self, method_id: str) -> Distribution:
        return self._by_id[method_id]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_id)

    def __len__(self) -> int:
        return len(self._by_id)

    def table(self) -> pd.DataFrame:
        """Return the chance of each of the six categories of amount in Hamill and Wilks (1995).

        Returns
        -------
        pandas.DataFrame
            It has a row for each method, and a column for each range of amounts in mm.
        """
        rows = {forecast.method.label: forecast.category_probabilities()[0] for forecast in self.values()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=category_labels()).rename_axis("method")

    @property
    def has_shares(self) -> bool:
        """Whether ``spatial`` is among the methods, and had enough training to be more than ``blend``."""
        return any("typical" in forecast.parameters for forecast in self._spatial_forecasts())

    def _spatial_forecasts(self) -> list[Distribution]:
        return [forecast for forecast in self.values() if isinstance(forecast.method, Spatial)]

    def shares(self, level: float = 0.95) -> pd.DataFrame:
        """Return what drove the upper bound of ``spatial``: the Shapley value of each group of its predictors.

        A group's effect is how far its values for this case move the bound from that of a typical training case,
        averaged over all the orders in which the groups could be made known. Groups that say the same share the credit.

        Parameters
        ----------
        level : float
            The level of the interval whose upper bound is explained.

        Returns
        -------
        pandas.DataFrame
            A row for each group, with its ``effect`` in mm and its ``share`` of the sizes of all the effects. The
            effects add up to the difference between this case's bound, ``attrs["upper"]``, and ``attrs["typical"]``.
        """
        check_level(level)
        if not self.has_shares:
            raise InputError("shares need spatial among the methods, with enough training to be more than blend")
        return predictor_shares(self._spatial_forecasts()[0], level)

    def heading(self, units: str = "mm") -> tuple[str, str]:
        """Return a title that names the place and start, and a sentence with the QPF, spread and observation."""
        qpf, spread, obs = (format_number(amount / mm_per(units)) for amount in (self.qpf, self.spread, self.obs))
        ending = f"observed {obs} {units}"
        if self.attrs["own_qpf"]:
            ending = "as similar training forecasts here had"
        return f"{self.attrs['place']}, start {self.attrs['start']}", f"QPF {qpf}, spread {spread}, {ending}."

    def __repr__(self) -> str:
        heading = ": ".join(self.heading()) + _synthetic_notice(self.attrs)
        return f"{heading}\n{self.table().round(3).to_string()}"

    def _repr_html_(self) -> str:
        heading = repr(self).splitlines()[0]
        percentages = self.table().map("{:.1%}".format).rename_axis("Chance of amount (mm)").reset_index()
        return for_notebook_cell(tag("p", heading), frame_table(percentages))


def case_distributions(
    experiment: Experiment,
    methods: Sequence[DistributionMethod],
    lead_index: int,
    point: int,
    row: int,
    qpf: float | None,
) -> CaseDistributions:
    """Return each method's distribution at one point and start. A ``qpf`` in mm replaces the one that was forecast."""
    place = experiment.places.describe(point)
    row = int(experiment.windows[lead_index].nearest(row).rows[0])
    forecasts = {}
    for method in methods:
        forecast = _case_distribution(experiment, method, lead_index, point, row, qpf)
        if forecast is not None:
            parameters = _copy_parameters(forecast.parameters)
            forecasts[method.id] = replace(forecast, parameters=parameters, attrs=provenance(experiment.cases))
    if not forecasts:
        raise InputError(f"{place} has no forecast for this start; choose another point or start")

    case = next(iter(forecasts.values())).cases  # the same for every method
    obs = math.nan
    if qpf is None:
        obs = float(experiment.point(lead_index, point).obs[0, row])
    attrs = experiment.attrs(methods) | {
        "place": place,
        "lead": experiment.leads[lead_index],
        "start": format_time(experiment.starts[row]),
        "own_qpf": qpf is not None,
    }
    return CaseDistributions(forecasts, float(case.qpf[0]), float(case.spread[0]), obs, attrs)


@dataclass(frozen=True, repr=False, eq=False)
class MetaGaussianFit:
    """What ``metagaussian_fit`` returns: the parameters of a meta-Gaussian fit, and its training cases.

    Attributes
    ----------
    parameters : dict of numpy.ndarray
        Among them ``p11_p10_p01_p00`` (the shares with both wet, only the QPF, only the observation and neither),
        ``a_b`` of P(Y = 0 | x) = a exp(-b x) with x in mm, and ``rho``.
    x, y : numpy.ndarray
        The training QPFs and observations in mm, with those under 0.01 inch as 0.
    attrs : dict
        The place (``all points`` for a pooled fit) and the training.
    """

    method: MetaGaussian
    parameters: Parameters
    x: np.ndarray
    y: np.ndarray
    attrs: dict

    def in_words(self, units: str = "mm") -> str:
        """Describe the shares of wet and dry training cases, and the fitted chance of no rain."""
        p11, p10, p01, p00 = self.parameters["p11_p10_p01_p00"]
        a, b = self.parameters["a_b"]
        return (
            f"X is the QPF and Y the observation. Of {self.x.size:,} training cases ({self.attrs['place']}), "
            f"{p11:.1%} had both wet, {p10:.1%} only X, {p01:.1%} only Y and {p00:.1%} neither; a = {a:.3f} and "
            f"b = {b * mm_per(units):.3g} per {units}."
        )

    def __repr__(self) -> str:
        return self.in_words() + _synthetic_notice(self.attrs)

    @property
    def nbytes(self) -> int:
        return self.x.nbytes + self.y.nbytes

    def both_wet(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the QPFs and observations of the training cases in which both were wet."""
        both_are_wet = (self.x > 0) & (self.y > 0)
        return self.x[both_are_wet], self.y[both_are_wet]

    def dry_frequencies(self, bins: int = 12) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean QPF and the share of dry observations in bins of wet QPF. Empty bins are left out."""
        wet_qpf = self.x[self.x > 0]
        stayed_dry = self.y[self.x > 0] == 0
        # The bins are even in the square root, and so narrow towards 0. The wettest 2% share one bin more.
        position = np.sqrt(wet_qpf / np.quantile(wet_qpf, 0.98))
        bin_index = np.minimum(position * bins, bins).astype(int)
        counts = np.bincount(bin_index)
        has_cases = counts > 0
        mean_qpf = np.bincount(bin_index, weights=wet_qpf)[has_cases] / counts[has_cases]
        dry_share = np.bincount(bin_index, weights=stayed_dry)[has_cases] / counts[has_cases]
        return mean_qpf, dry_share


def opened_metagaussian(
    experiment: Experiment, method: MetaGaussian, lead_index: int, row: int, point: int | None
) -> MetaGaussianFit:
    """Return the fit that is used at one start: the point's own if it has one, and otherwise the fit to all points."""
    forecast_row = int(experiment.windows[lead_index].nearest(row).rows[0])
    refit = experiment.pooled_forecaster(method, lead_index).refit_for_start(forecast_row)
    parameters = None
    if point is not None and method.per_site:
        training = experiment.point(lead_index, point).at_starts(refit.history)
        parameters = method.site_fit(method.localise(training)[0])
        place = experiment.places.describe(point)
    if parameters is None:
        training = experiment.pool(method, lead_index).at_starts(refit.history)
        place = "all points"
        if refit.trained:
            parameters = refit.trained.parameters
    qpf, obs = wet_and_dry_pairs(training)
    if parameters is None or np.count_nonzero(qpf * obs) < MIN_WET_PAIRS_TO_SHOW:
        raise InputError("too few wet training cases to show the meta-Gaussian fit; choose another start or scheme")
    attrs = experiment.attrs([method]) | {"place": place, "lead": experiment.leads[lead_index]}
    return MetaGaussianFit(method, _copy_parameters(parameters), qpf, obs, attrs)
