"""One case's distributions, and the meta-Gaussian fit behind it, opened up."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qpfexplore.cases.tiles import Tile
from qpfexplore.messages import InputError
from qpfexplore.methods.distribution import Distribution, DistributionMethod, Parameters
from qpfexplore.methods.experiment import Experiment
from qpfexplore.methods.metagaussian import MetaGaussian, wet_and_dry_pairs

ANALOGUES = 15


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


def case_distribution(
    experiment: Experiment, method: DistributionMethod, lead_index: int, point: int, row: int, qpf: float | None
) -> Distribution | None:
    day = experiment.windows[lead_index].nearest(row)
    run = experiment.run([method], lead_index, 0.5, day)
    tile = experiment.point(lead_index, point, run.extras)
    if qpf is not None:
        if "members" in method.reads:
            return None
        tile = _with_typed_qpf(tile, day.rows[0], slice(day.first[0], day.stop[0]), qpf)
    return next((forecast for _, forecast in run(tile)[0].distributions), None)


@dataclass(frozen=True)
class MetaGaussianFit:
    method: MetaGaussian
    parameters: Parameters
    x: np.ndarray
    y: np.ndarray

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
        return np.bincount(group, x)[counts > 0] / counts[counts > 0], np.bincount(group, dry)[counts > 0] / counts[
            counts > 0
        ]


def metagaussian_fit(experiment: Experiment, method: MetaGaussian, lead_index: int, row: int) -> MetaGaussianFit:
    refit = experiment.pooled(method, lead_index).serving(row)
    x, y = wet_and_dry_pairs(experiment.pool(method, lead_index).at_starts(refit.history))
    if refit.parameters is None or np.count_nonzero(x * y) < 3:
        raise InputError("too few wet training cases to show the meta-Gaussian fit; choose another start or scheme")
    return MetaGaussianFit(method, refit.parameters, x, y)
