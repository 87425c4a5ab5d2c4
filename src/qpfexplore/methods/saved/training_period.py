"""Which cases a saved model is trained on: those that a scheme gives to a forecast that starts at some time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from qpfexplore.cases.dates import DateLike, format_time, parse_date
from qpfexplore.cases.layout import all_valid_times, space_dims
from qpfexplore.messages import InputError
from qpfexplore.methods.schemes.training import Training

SECOND = np.timedelta64(1, "s")


def _last_observation(cases: xr.Dataset) -> np.datetime64:
    observed = cases["obs"].notnull().any(space_dims(cases)).values
    if not observed.any():
        raise InputError("every observation is missing, so there is nothing to train on")
    return all_valid_times(cases).values[observed].max()


@dataclass(frozen=True)
class TrainingPeriod:
    scheme: Training
    issued: np.datetime64
    """The start of the forecast that is trained for."""

    @classmethod
    def choose(
        cls,
        cases: xr.Dataset,
        scheme: str | None,
        split: DateLike | None,
        window_days: float | None,
        start: DateLike | None,
    ) -> TrainingPeriod:
        if scheme is None and split is None and window_days is None:
            scheme = "expanding"
        training = Training.choose(cases["time"].values, scheme, split, window_days)
        if start is not None:
            return cls(training, parse_date(start, "the start"))
        if training.scheme in ("expanding", "split"):  # their windows do not move, so the observations need no search
            return cls(training, all_valid_times(cases).values.max() + SECOND)
        return cls(training, _last_observation(cases) + SECOND)

    def trains(self, cases: xr.Dataset, *, forgets: bool) -> np.ndarray:
        """A mask over (time, lead). A method that never ``forgets`` also keeps all from before the scheme's window."""
        starts = cases["time"].values
        mask = np.zeros((starts.size, cases.sizes["lead"]), bool)
        for index, lead in enumerate(cases["lead"].values.tolist()):
            (first,), (stop,) = self.scheme.training_rows(starts, lead, np.array([self.issued]))
            if stop <= first:
                raise InputError(
                    f"for a forecast from {format_time(self.issued)}, the scheme '{self.scheme.describe()}' has "
                    f"nothing to train on at lead {lead:g} h in the record {format_time(starts[0])} to "
                    f"{format_time(starts[-1])}; choose another scheme or date"
                )
            mask[first if forgets else 0 : stop, index] = True
        return mask

    def attrs(self, cases: xr.Dataset, trains: np.ndarray) -> dict[str, str]:
        """What a model says of its training."""
        first, last = cases["time"].values[trains.any(axis=1)][[0, -1]]
        text = f"starts {format_time(first)} to {format_time(last)}"
        if self.scheme.scheme != "expanding":
            text += f" ({self.scheme.describe()})"
        return {"training": text, "trained_until": format_time(all_valid_times(cases).values[trains].max())}
