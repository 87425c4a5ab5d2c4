"""The time of year as smooth predictors."""

import numpy as np


def annual_harmonics(times: np.ndarray, count: int) -> np.ndarray:
    """Cosine and sine of each harmonic, over (time, 2 * count)."""
    years = times.astype("datetime64[h]").astype(float) / (24 * 365.2425)
    angles = 2 * np.pi * years[:, None] * np.arange(1, count + 1)
    return np.hstack([np.cos(angles), np.sin(angles)])
