"""One regression line with its bands, and the cases at one point that it is drawn through."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from qpfexplore.cases.tiles import Tile
from qpfexplore.methods.hpc.regression_kernels import LOG_CAP, LOG_OFFSET
from qpfexplore.methods.hpc.strata import Stratum


@dataclass(frozen=True)
class Line:
    """A fitted regression, on the scale of its stratum's transform."""

    stratum: Stratum
    n: float
    intercept: float
    slope: float
    mse: float
    mean_spread: float
    ss_spread: float
    untransformed: Line | None = None
    """For a transformed fit, the fit that caps it."""

    def t_value(self, level: float) -> float:
        return float(special.stdtrit(self.n - (2 if self.ss_spread else 1), (1 + level) / 2))

    def scaled(self, amount: np.ndarray) -> np.ndarray:
        if self.stratum.transform == "log":
            return np.log(amount + LOG_OFFSET)
        return np.sqrt(amount) if self.stratum.transform == "sqrt" else amount

    def unscaled(self, values: np.ndarray) -> np.ndarray:
        if self.stratum.transform == "log":
            values = np.exp(np.minimum(values, 50)) - LOG_OFFSET
        return np.maximum(values, 0) ** (2 if self.stratum.transform == "sqrt" else 1)

    def fitted(self, spread: np.ndarray) -> np.ndarray:
        return self.intercept + self.slope * self.scaled(spread)

    def band(self, spread: np.ndarray, level: float, *, prediction: bool) -> tuple[np.ndarray, np.ndarray]:
        """The band for a new case, or for the line itself, in mm. At level 0 both edges are the line."""
        leverage = 1 / self.n + (self.scaled(spread) - self.mean_spread) ** 2 / (self.ss_spread or math.inf)
        half = self.t_value(level) * np.sqrt(self.mse * (prediction + leverage))
        edges = self.fitted(spread) + np.array([-half, half])
        low, high = self.unscaled(edges)
        return low, high

    def cap(self, spread: np.ndarray, level: float) -> np.ndarray | float:
        """The most that is issued as the AE or one of its bounds, in mm."""
        if self.untransformed is None:
            return math.inf
        return LOG_CAP * self.untransformed.band(spread, level, prediction=True)[1]


@dataclass(frozen=True)
class Sample:
    times: np.ndarray
    qpf: np.ndarray
    spread: np.ndarray
    ae: np.ndarray
    obs: np.ndarray
    issued: dict[str, np.ndarray] = field(default_factory=dict)
    """For verified cases, what was forecast."""

    @classmethod
    def of(cls, tile: Tile, rows: np.ndarray, points: np.ndarray | int = 0) -> Sample:
        qpf, spread, obs = (array[points, rows].astype(float) for array in (tile.qpf, tile.spread, tile.obs))
        return cls(tile.starts[rows], qpf, spread, np.abs(obs - qpf), obs)

    def __getitem__(self, kept: np.ndarray) -> Sample:
        issued = {name: values[kept] for name, values in self.issued.items()}
        return Sample(self.times[kept], self.qpf[kept], self.spread[kept], self.ae[kept], self.obs[kept], issued)

    def table(self) -> pd.DataFrame:
        columns = {"qpf": self.qpf, "spread": self.spread, "obs": self.obs, "ae": self.ae, **self.issued}
        return pd.DataFrame(columns, pd.Index(self.times, name="time"), dtype=float)
