"""The keywords that the public functions share."""

from collections.abc import Sequence
from typing import TypedDict

import xarray as xr

from qpfexplore.cases.dates import DateLike
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.hpc.stratification import Stratification

TYPICAL_QPF = 3.0


class TrainingSettings(TypedDict, total=False):
    training: str | None
    split: DateLike | None
    window_days: float | None
    predictor: str
    min_cases: int
    dry_below: float
    equal_cover: bool
    all_leads: xr.Dataset | None


def only_regressions(methods: Sequence[Method]) -> list[Stratification]:
    if others := [method.id for method in methods if not isinstance(method, Stratification)]:
        raise InputError(
            f"{', '.join(others)} fits no regression at a point; choose a method such as m4, or see intervals_at"
        )
    return [method for method in methods if isinstance(method, Stratification)]


def only_distributions(methods: Sequence[Method]) -> list[DistributionMethod]:
    if others := [method.id for method in methods if not isinstance(method, DistributionMethod)]:
        raise InputError(f"{', '.join(others)} gives only an interval, and no distribution; leave it out")
    return [method for method in methods if isinstance(method, DistributionMethod)]


def check_qpf(qpf: float) -> float:
    if not 0 <= qpf < 1e5:
        raise InputError(f"a QPF of {qpf} cannot be; give an amount in mm, from 0 up")
    return float(qpf)
