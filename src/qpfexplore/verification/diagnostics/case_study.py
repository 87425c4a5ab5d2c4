"""One case's distributions, and the meta-Gaussian fit behind it, opened up."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qpfexplore.cases.amounts import category_labels, mm_per
from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import provenance
from qpfexplore.cases.tiles import Tile
from qpfexplore.cases.traces import with_dry_below
from qpfexplore.markup import frame_table, in_a_cell, number, tag
from qpfexplore.messages import InputError
from qpfexplore.methods.base import check_level
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Parameters
from qpfexplore.methods.probabilistic.metagaussian import MetaGaussian, wet_and_dry_pairs
from qpfexplore.methods.probabilistic.spatial import Spatial
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.yours.given import Given
from qpfexplore.verification.diagnostics.shares import predictor_shares

ANALOGUES = 15


def _own_copy(parameters: Parameters) -> Parameters:
    """A fit is kept for later calls, so a user must not be able to change it."""
    return {name: each.copy() if isinstance(each, np.ndarray) else each for name, each in parameters.items()}


def _with_typed_qpf(tile: Tile, row: int, history: slice, qpf: float) -> Tile:
    """The case with another QPF, and the ensemble that the most similar training forecasts had, scaled to it."""
    past = tile.at_starts(history)
    known = np.flatnonzero(np.isfinite(past.qpf + past.spread)[0])
    alike = known[np.argsort(np.abs(past.qpf[0, known] - qpf), kind="stable")[:ANALOGUES]]
    arrays = {name: values.copy() for name, values in tile.arrays().items()}
    for name in arrays.keys() & {"spread", "ensemble_mean"} if alike.size else ():
        typical = past.qpf[0, alike].mean()
        arrays[name][0, row] = np.nan_to_num(getattr(past, name)[0, alike]).mean() * (qpf / typical if typical else 1)
    arrays["qpf"][0, row] = qpf
    return replace(tile, **arrays)


def _case_distribution(
    experiment: Experiment, method: DistributionMethod, lead_index: int, point: int, row: int, qpf: float | None
) -> Distribution | None:
    day = experiment.windows[lead_index].nearest(row)
    run = experiment.run([method], lead_index, 0.5, day)
    tile = experiment.point(lead_index, point, run.needs)
    if qpf is not None:
        if "members" in method.reads or isinstance(method, Given):
            return None
        qpf = with_dry_below(qpf, experiment.dry_below)
        tile = _with_typed_qpf(tile, day.rows[0], slice(day.first[0], day.stop[0]), qpf)
    return next((forecast for _, forecast in run(tile)[0].distributions), None)


@dataclass(frozen=True, repr=False, eq=False)
class CaseDistributions(Mapping[str, Distribution]):
    """One case's ``Distribution`` by each method's id, from ``distributions_at``.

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
        """The chance of each of Hamill and Wilks's six categories.

        Returns
        -------
        pandas.DataFrame
            A row a method, and a column a range of amounts in mm.
        """
        rows = {each.method.label: each.category_probabilities()[0] for each in self.values()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=category_labels()).rename_axis("method")

    @property
    def has_shares(self) -> bool:
        """Whether ``spatial`` is among the methods, and had enough training to be more than ``blend``."""
        return any(isinstance(each.method, Spatial) and "typical" in each.parameters for each in self.values())

    def shares(self, level: float = 0.95) -> pd.DataFrame:
        """What drove the upper bound of ``spatial``: the Shapley value of each group of its predictors.

        A group's effect is how far its values for this case move the bound from that of a typical training case,
        averaged over all the orders in which the groups could be made known. Groups that say the same share the credit.

        Parameters
        ----------
        level : float
            That of the interval.

        Returns
        -------
        pandas.DataFrame
            A row a group: its ``effect`` in mm, and its ``share`` of all the effects' sizes. In ``attrs``, the effects
            lead from ``typical`` to this case's ``upper``.
        """
        check_level(level)
        if not self.has_shares:
            raise InputError("shares need spatial among the methods, with enough training to be more than blend")
        return predictor_shares(next(each for each in self.values() if isinstance(each.method, Spatial)), level)

    def heading(self, units: str = "mm") -> tuple[str, str]:
        qpf, spread, obs = (number(value / mm_per(units)) for value in (self.qpf, self.spread, self.obs))
        facts = "as similar training forecasts here had" if self.attrs["own_qpf"] else f"observed {obs} {units}"
        return f"{self.attrs['place']}, start {self.attrs['start']}", f"QPF {qpf}, spread {spread}, {facts}."

    def __repr__(self) -> str:
        synthetic = " Synthetic data." if self.attrs.get("synthetic") else ""
        return f"{': '.join(self.heading())}{synthetic}\n{self.table().round(3).to_string()}"

    def _repr_html_(self) -> str:
        shown = self.table().map("{:.1%}".format).rename_axis("Chance of amount (mm)").reset_index()
        return in_a_cell(tag("p", repr(self).splitlines()[0]), frame_table(shown))


def case_distributions(
    experiment: Experiment,
    methods: Sequence[DistributionMethod],
    lead_index: int,
    point: int,
    row: int,
    qpf: float | None,
) -> CaseDistributions:
    place, row = experiment.places.describe(point), int(experiment.windows[lead_index].nearest(row).rows[0])
    found = {method.id: _case_distribution(experiment, method, lead_index, point, row, qpf) for method in methods}
    forecasts = {
        name: replace(each, parameters=_own_copy(each.parameters), attrs=provenance(experiment.cases))
        for name, each in found.items()
        if each
    }
    if not forecasts:
        raise InputError(f"{place} has no forecast for this start; choose another point or start")
    case = next(iter(forecasts.values())).cases
    obs = float(experiment.point(lead_index, point).obs[0, row]) if qpf is None else math.nan
    attrs = experiment.attrs(methods) | {"place": place, "lead": experiment.leads[lead_index]}
    attrs |= {"start": format_time(experiment.starts[row]), "own_qpf": qpf is not None}
    return CaseDistributions(forecasts, float(case.qpf[0]), float(case.spread[0]), obs, attrs)


@dataclass(frozen=True, repr=False, eq=False)
class MetaGaussianFit:
    """The inside of a meta-Gaussian fit, from ``metagaussian_fit``.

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
        (p11, p10, p01, p00), (a, b) = self.parameters["p11_p10_p01_p00"], self.parameters["a_b"]
        return (
            f"X is the QPF and Y the observation. Of {self.x.size:,} training cases ({self.attrs['place']}), "
            f"{p11:.1%} had both wet, {p10:.1%} only X, {p01:.1%} only Y and {p00:.1%} neither; a = {a:.3f} and "
            f"b = {b * mm_per(units):.3g} per {units}."
        )

    def __repr__(self) -> str:
        return self.in_words() + (" Synthetic data." if self.attrs.get("synthetic") else "")

    @property
    def nbytes(self) -> int:
        return self.x.nbytes + self.y.nbytes

    def both_wet(self) -> tuple[np.ndarray, np.ndarray]:
        wet = (self.x > 0) & (self.y > 0)
        return self.x[wet], self.y[wet]

    def dry_frequencies(self, bins: int = 12) -> tuple[np.ndarray, np.ndarray]:
        """Mean QPF and share of dry observations, in bins of wet QPF that narrow towards 0."""
        x, dry = self.x[self.x > 0], self.y[self.x > 0] == 0
        group = np.minimum(np.sqrt(x / np.quantile(x, 0.98)) * bins, bins).astype(int)
        counts = np.bincount(group)
        filled = counts > 0
        return np.bincount(group, x)[filled] / counts[filled], np.bincount(group, dry)[filled] / counts[filled]


def opened_metagaussian(
    experiment: Experiment, method: MetaGaussian, lead_index: int, row: int, point: int | None
) -> MetaGaussianFit:
    """The fit that serves a start: the site's own if it has one, and else the pooled one."""
    refit = experiment.pooled(method, lead_index).serving(int(experiment.windows[lead_index].nearest(row).rows[0]))
    parameters, place = None, "all points"
    if point is not None and method.per_site:
        history = experiment.point(lead_index, point).at_starts(refit.history)
        parameters, place = method.site_fit(method.localise(history)[0]), experiment.places.describe(point)
    if parameters is None:
        history = experiment.pool(method, lead_index).at_starts(refit.history)
        parameters, place = refit.trained.parameters if refit.trained else None, "all points"
    x, y = wet_and_dry_pairs(history)
    if parameters is None or np.count_nonzero(x * y) < 3:
        raise InputError("too few wet training cases to show the meta-Gaussian fit; choose another start or scheme")
    attrs = experiment.attrs([method]) | {"place": place, "lead": experiment.leads[lead_index]}
    return MetaGaussianFit(method, _own_copy(parameters), x, y, attrs)
