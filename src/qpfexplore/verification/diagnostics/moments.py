"""How far a sample's skewness and kurtosis are from a normal one's, as standard normal scores.

SciPy has these tests, but its handling of their arguments took a tenth of the server's time for a click.
"""

import math

import numpy as np


def skewness_and_kurtosis(values: np.ndarray) -> tuple[float, float]:
    """They are 0 and 3 for normal values."""
    centred = values - values.mean()
    variance = np.mean(centred**2)
    return float(np.mean(centred**3) / variance**1.5), float(np.mean(centred**4) / variance**2)


def skewness_z(skewness: float, n: int) -> float:
    """D'Agostino's (1970) transform, for 8 or more values."""
    standardised = skewness * math.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    its_kurtosis = 3 * (n**2 + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    w_squared = math.sqrt(2 * (its_kurtosis - 1)) - 1
    return math.asinh(standardised * math.sqrt((w_squared - 1) / 2)) / math.sqrt(math.log(w_squared) / 2)


def kurtosis_z(kurtosis: float, n: int) -> float:
    """Anscombe and Glynn's (1983) transform, for 20 or more values."""
    mean = 3 * (n - 1) / (n + 1)
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    standardised = (kurtosis - mean) / math.sqrt(variance)
    its_skewness = 6 * (n**2 - 5 * n + 2) / ((n + 7) * (n + 9))
    its_skewness *= math.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    degrees = 6 + 8 / its_skewness * (2 / its_skewness + math.sqrt(1 + 4 / its_skewness**2))
    cube_root = math.cbrt((1 - 2 / degrees) / (1 + standardised * math.sqrt(2 / (degrees - 4))))
    return (1 - 2 / (9 * degrees) - cube_root) / math.sqrt(2 / (9 * degrees))
