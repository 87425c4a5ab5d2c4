"""Keep some past dates in a model, so that it can order members for a forecast that has no ensemble."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import point_count, valid_times
from qpfexplore.messages import InputError
from qpfexplore.methods.saved.matching import model_layout
from qpfexplore.methods.saved.training_period import TrainingPeriod
from qpfexplore.methods.scenarios.ordering import Ordering, cartesian_positions, order_by_past_dates
from qpfexplore.methods.scenarios.past_weather import (
    CODES_PER_ROOT_MM,
    MISSING,
    PastWeather,
    read_samples,
)

USUAL_OBSERVATIONS = 1_500_000
"""A model keeps as many dates as make about this many observations, which take little time to save and to read."""
MOST_DATES = 2000
FEWEST_DATES = 100
"""A large grid still keeps this many dates, and gives up points once they make too many observations."""
_CODE_WORDS = f"as {CODES_PER_ROOT_MM} times the square root of the amount in mm; {MISSING} where it is missing"


def rows_to_keep(history: xr.Dataset, period: TrainingPeriod) -> np.ndarray:
    """Return starts from all through the training period, whose longest lead was observed within it."""
    longest_lead = history["lead"].max().item()
    _, (stop,) = period.training.training_rows(history["time"].values, longest_lead, np.array([period.forecast_start]))
    room = np.clip(USUAL_OBSERVATIONS // (point_count(history) * history.sizes["lead"]), FEWEST_DATES, MOST_DATES)
    return np.linspace(0, stop - 1, min(stop, room)).round().astype(int)


def past_variables(past: PastWeather) -> dict[str, xr.Variable]:
    """Return the variables in which a model holds its past weather."""
    qpf_attrs = {"long_name": f"QPF from the past starts, {_CODE_WORDS}"}
    obs_attrs = {"long_name": f"observation after the past starts, {_CODE_WORDS}"}
    return {
        "past_starts": xr.Variable("past_date", past.starts, {"long_name": "past starts that order members"}),
        "past_points": xr.Variable("kept_point", past.points, {"long_name": "flat index of each point that is kept"}),
        "past_qpf": xr.Variable(("lead", "compared_point", "past_date"), past.qpf, qpf_attrs),
        "past_obs": xr.Variable(("lead", "kept_point", "past_date"), past.obs, obs_attrs),
    }


def _read_past(model: xr.Dataset, model_leads: list[int]) -> PastWeather:
    if "past_obs" not in model:
        raise InputError(
            "the forecast has no raw members, and this model of an older format keeps no past dates to order members "
            "by; fit it again, or give the ensemble"
        )
    past = PastWeather(*(model[f"past_{name}"].values for name in ("starts", "points", "qpf", "obs")))
    return replace(past, qpf=past.qpf[model_leads], obs=past.obs[model_leads])


def _read_compared_qpf(cases: xr.Dataset, past: PastWeather, kept_row: np.ndarray) -> np.ndarray:
    """Return a forecast's codes over (lead, compared point, start). They are MISSING at the points that it lacks."""
    lead_count, compared_count, _ = past.qpf.shape
    qpf = np.full((lead_count, compared_count, cases.sizes["time"]), MISSING, np.int16)
    points = np.flatnonzero((kept_row != MISSING) & (kept_row < compared_count))
    if points.size:
        samples = read_samples(cases.drop_vars("obs", errors="ignore"), points)
        qpf[:, kept_row[points]] = [sample.qpf for sample in samples]
    return qpf


def order_by_saved_dates(
    model: xr.Dataset, cases: xr.Dataset, model_leads: list[int], model_points: np.ndarray, count: int, seed: int
) -> Ordering:
    """Order a forecast's members by a model's dates. Each start uses only those that were observed before it."""
    past = _read_past(model, model_leads)
    model_xyz = cartesian_positions(model_layout(model))
    row_of_model_point = np.full(len(model_xyz) + 1, MISSING)  # the last is for new stations, which are numbered -1
    row_of_model_point[past.points] = np.arange(past.points.size)
    kept_row = row_of_model_point[model_points]

    starts = cases["time"].values
    known_counts = np.searchsorted(valid_times(past.starts, cases["lead"].max().item()), starts)
    dates = past.choose_dates(_read_compared_qpf(cases, past, kept_row), known_counts, count)
    is_issued = np.ones(starts.size, bool)
    return order_by_past_dates(
        cases, past, dates, kept_xyz=model_xyz[past.points], kept_row=kept_row, is_issued=is_issued, seed=seed
    )
