"""The result of verifying some methods on the same cases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.amounts import category_labels
from qpfexplore.cases.layout import SEASONS, coords_over, point_count, season_numbers, space_dims, space_shape
from qpfexplore.messages import InputError, Progress
from qpfexplore.methods.base import Method
from qpfexplore.methods.experiment import Experiment
from qpfexplore.methods.results import with_grid_mapping
from qpfexplore.methods.strata import Stratification
from qpfexplore.verification.scores import SCORES
from qpfexplore.verification.sums import CASE_TERMS, CATEGORIES, INTERVAL_TERMS, sum_block

GROUPINGS = ("lead", "season", "category", "time")


@dataclass(frozen=True, repr=False)
class Verification:
    """Scores of several methods, out of sample and on the cases that all of them could forecast."""

    _by_start: xr.DataArray
    """Sums over (method_id, lead, category, time, term)."""
    _by_point: xr.DataArray | None
    """Sums over (method_id, lead, *space, term)."""
    methods: tuple[Method, ...]
    attrs: dict

    @property
    def nbytes(self) -> int:
        return self._by_start.nbytes + (0 if self._by_point is None else self._by_point.nbytes)

    def scores(self, by: str | Sequence[str] = ()) -> xr.Dataset:
        """Each score over ``method_id`` and any of ``lead``, ``season``, ``category`` (of QPF) and ``time``."""
        return self._scored(self._grouped(by).sum([] if "time" in _names(by) else "time", skipna=False))

    def maps(self, *, pool_leads: bool = False) -> xr.Dataset:
        """Each score at each point and lead."""
        if self._by_point is None:
            raise InputError("this verification kept no maps; run it with maps=True")
        return with_grid_mapping(
            self._scored(self._by_point.sum("lead", skipna=False) if pool_leads else self._by_point)
        )

    def table(self) -> pd.DataFrame:
        """The pooled scores, a row a method."""
        return self.scores().to_dataframe()

    def __repr__(self) -> str:
        columns = ["n", "hit_rate", "mean_width", "interval_score"]
        return f"{self.heading()}\n{self.table()[columns].round(4)}"

    def heading(self) -> str:
        data = str(self.attrs.get("title", "Cases"))
        if self.attrs.get("synthetic") and "synthetic" not in data.lower():
            data += " (synthetic)"
        return f"{data}: {100 * self.attrs['level']:g}% intervals, {self.attrs['training']}"

    def _grouped(self, by: str | Sequence[str]) -> xr.DataArray:
        """Sums over (method_id, *groups, time, term)."""
        names = _names(by)
        if unknown := set(names) - set(GROUPINGS):
            raise InputError(f"scores cannot be grouped by {sorted(unknown)}; choose from {', '.join(GROUPINGS)}")
        sums = self._by_start.sum([dim for dim in ("lead", "category") if dim not in names], skipna=False)
        if "season" in names:
            inside = season_numbers(sums["time"].values) % 4 == np.arange(4)[:, None]
            sums = sums * xr.DataArray(inside, {"season": list(SEASONS)}, ("season", "time"))
        return sums.transpose("method_id", *(name for name in names if name != "time"), "time", "term")

    def _scored(self, sums: xr.DataArray) -> xr.Dataset:
        terms, count = sums["term"].values.tolist(), sums.sel(term="n", drop=True)
        variables = {
            name: (count.dims, score.of(sums.values, terms), {"long_name": score.label, "units": score.units})
            for name, score in SCORES.items()
            if score.needs in terms
        }
        cases = (count.dims, count.values.astype(np.int64), {"long_name": "Verified cases"})
        return xr.Dataset({"n": cases, **variables}, count.coords, self.attrs)


def _names(by: str | Sequence[str]) -> list[str]:
    return [by] if isinstance(by, str) else list(by)


def run_verification(
    experiment: Experiment,
    methods: Sequence[Method],
    level: float,
    *,
    lead_indices: Sequence[int] | None = None,
    maps: bool = True,
    progress: Progress | None = None,
) -> Verification:
    cases, terms = experiment.cases, [*CASE_TERMS, *INTERVAL_TERMS]
    lead_indices = range(len(experiment.leads)) if lead_indices is None else lead_indices
    rows = np.unique(np.concatenate([experiment.windows[index].rows for index in lead_indices]))
    by_start = np.zeros((len(methods), len(lead_indices), CATEGORIES, rows.size, len(terms)))
    by_point = np.zeros((len(methods), len(lead_indices), point_count(cases) if maps else 0, len(terms)))
    for column, lead_index in enumerate(lead_indices):
        run = experiment.run(methods, lead_index, level)
        if not run.windows:
            continue
        done = 0
        for sums in experiment.map(sum_block, run, lead_index):
            by_start[:, column][:, :, np.searchsorted(rows, run.windows.rows)] += sums.by_start
            if maps:
                by_point[:, column, sums.points] = sums.by_point
            done += sums.points.size
            if progress:
                progress(column * point_count(cases) + done, len(lead_indices) * point_count(cases))
    if not by_start[..., 0].any():
        raise InputError(
            f"no case could be verified with the scheme '{experiment.training.describe()}': a point needs "
            f"{experiment.min_cases} complete training cases and a later observation; try another scheme or --min-cases"
        )
    for index, method in enumerate(methods):
        if not isinstance(method, Stratification):
            for array in (by_start, by_point):
                array[index, ..., [terms.index("ae_hit"), terms.index("fallback")]] = np.nan

    shared = {
        "method_id": [method.id for method in methods],
        "lead": cases["lead"].variable[lead_indices],
        "term": terms,
    }
    starts = {"category": ("category", category_labels(), {"units": "mm"}), "time": experiment.starts[rows]}
    space = space_dims(cases)
    return Verification(
        xr.DataArray(by_start, shared | starts, ("method_id", "lead", "category", "time", "term")),
        xr.DataArray(
            by_point.reshape(*by_point.shape[:2], *space_shape(cases), -1),
            shared | coords_over(cases, *space),
            ("method_id", "lead", *space, "term"),
        )
        if maps
        else None,
        tuple(methods),
        {**experiment.attrs(), "level": level},
    )
