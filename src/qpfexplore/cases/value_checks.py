"""Check amounts, bring them to mm, and derive what the ensemble gives."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from qpfexplore.cases.reading import Reading, counted, listing
from qpfexplore.cases.units import MM_PER_UNIT, amount_unit, known_amount_unit, units_in_prose
from qpfexplore.messages import InputError

LONG_NAMES = {
    "qpf": "precipitation forecast",
    "spread": "ensemble spread",
    "obs": "observed precipitation",
    "ensemble_mean": "ensemble mean precipitation",
    "members": "precipitation forecast of each ensemble member",
}
_NEGATIVE_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32767, -32768)
MISSING_CODES = (*_NEGATIVE_CODES, 999.9, 9999, 9999.9, 99999, 999999, 32767, 65535)
SLIGHTLY_NEGATIVE_MM = -0.5  # packing and differencing stay above this; codes such as -1 and -3 do not
_BLOCK = 2**20  # values worked on at a time, which bounds the temporary arrays


class Survey(NamedTuple):
    """What one pass over a variable finds, in the variable's own units."""

    fills: int = 0
    negative: int = 0
    positive: int = 0
    present: int = 0
    total: float = 0.0
    squares: float = 0.0
    lowest: float = 0.0
    highest: float = 0.0

    @property
    def typical(self) -> float:
        """The mean weighted by amount. Unlike the mean of wet cases, it does not depend on how drizzle is rounded."""
        return self.squares / self.total if self.total > 0 else 0.0


def checked_amounts(cases: xr.Dataset, reading: Reading) -> xr.Dataset:
    units = _units(cases, reading)
    reading.understood["units"] = units
    surveys = _surveys(cases)
    for name, unit in units.items():
        _judge(name, surveys[name], unit, reading)
    if not any(note.startswith("warning:") for note in reading.notes):
        _judge_together({name: surveys[name] for name in units}, units, cases.sizes["time"], reading)
    if fills := sum(survey.fills for survey in surveys.values()):
        reading.note(f"{counted(fills, 'fill value')} (such as -9999 or 9.97e36) taken as missing")
    if negative := sum(surveys[name].negative for name in units):
        reading.note(f"{counted(negative, 'slightly negative amount')} set to 0")
    scales = {name: MM_PER_UNIT[unit] for name, unit in units.items()}
    return cases.assign({name: _cleaned(cases[name].variable, surveys[name], scales.get(name)) for name in surveys})


def _source(name: str, reading: Reading) -> str:
    source = reading.understood.get(name)
    return source if isinstance(source, str) else name


def _units(cases: xr.Dataset, reading: Reading) -> dict[str, str]:
    stated = {name: str(cases[name].attrs.get("units", "")).strip() for name in LONG_NAMES if name in cases}
    if reading.units:
        if not (unit := known_amount_unit(reading.units)):
            raise InputError(f"--units cannot be {reading.units!r}; use mm, in or m")
        if other := [f"{name} in {text}" for name, text in stated.items() if text and known_amount_unit(text) != unit]:
            reading.note(f"--units {unit} overrides the file, which has {listing(other)}")
        return dict.fromkeys(stated, unit)
    known = {name: amount_unit(text, _source(name, reading)) for name, text in stated.items() if text}
    if len(known) < len(stated) and (remarked := _remarked_unit(set(known.values()), reading)):
        return {name: known.get(name, remarked) for name in stated}
    assumed = next(iter(known.values())) if len(set(known.values())) == 1 else "mm"
    if not known:
        reading.note("no units given, so mm is assumed; --units in or --units m says otherwise")
    elif bare := [_source(name, reading) for name in stated if name not in known]:
        reading.note(f"no units given for {listing(bare)}, so {assumed} is assumed, as for other amounts in the file")
    return {name: known.get(name, assumed) for name in stated}


def _remarked_unit(in_header: set[str], reading: Reading) -> str | None:
    """The unit that a title or a comment gives for the amounts that have none of their own."""
    found = {unit: " ".join(remark.split())[:80] for remark in reading.remarks for unit in units_in_prose(remark)}
    if not found:
        return None
    unit, remark = next(iter(found.items()))
    if len(found) > 1 or unit not in MM_PER_UNIT or (in_header and unit not in in_header):
        raise InputError(
            f"the units are unclear, since the file speaks of {' and '.join(sorted({*found, *in_header}))} "
            f"({remark!r}); add --units mm|in|m, or give each column its units, as in 'qpf (in)'"
        )
    reading.note(f"the units are taken as {unit} from the text {remark!r}; --units says otherwise")
    return unit


def _is_fill(values: np.ndarray) -> np.ndarray:
    fill = np.abs(values) >= 99
    suspects = values[fill]
    with np.errstate(over="ignore"):
        coded = np.isin(suspects.astype(np.float32), np.array(MISSING_CODES, np.float32))
    fill[fill] = coded | (np.abs(suspects) >= 1e9)
    return fill


def _survey(values: np.ndarray) -> Survey:
    flat = values.ravel(order="K")
    return _combined([_survey_block(flat[start : start + _BLOCK]) for start in range(0, flat.size, _BLOCK)])


def _survey_block(values: np.ndarray) -> Survey:
    fill = _is_fill(values)
    real = values[~(fill | np.isnan(values))]
    fills, negative, positive = (int(np.count_nonzero(mask)) for mask in (fill, real < 0, real > 0))
    total, lowest, highest = float(real.sum(dtype=float)), float(real.min(initial=0)), float(real.max(initial=0))
    squares = float(np.square(real).sum(dtype=float))
    return Survey(fills, negative, positive, real.size, total, squares, lowest, highest)


def _combined(parts: list[Survey]) -> Survey:
    *sums, lowest, highest = zip(Survey(), *parts, strict=True)
    return Survey._make([*map(sum, sums), min(lowest), max(highest)])


def _surveys(cases: xr.Dataset) -> dict[str, Survey]:
    return {
        str(name): _survey_lazily(array.data) if array.chunks else _survey(array.values)
        for name, array in cases.items()
    }


def _survey_lazily(array: Any) -> Survey:
    import dask  # slow to import, and tables never need it

    return _combined(list(dask.compute(*map(dask.delayed(_survey), array.to_delayed().ravel()))))


def _judge(name: str, survey: Survey, unit: str, reading: Reading) -> None:
    source, scale = _source(name, reading), MM_PER_UNIT[unit]
    if survey.lowest * scale < SLIGHTLY_NEGATIVE_MM:
        raise InputError(
            f"{source} has the negative amount {survey.lowest:g} {unit}; "
            "if that marks missing data, replace it with -9999 or leave it empty"
        )
    if not survey.present and name != "obs":
        raise InputError(f"every value of {source} is missing; fill it in, or name another with --var {name}=NAME")
    highest, wet_mean = survey.highest * scale, survey.total * scale / max(survey.positive, 1)
    if highest > 1000 or (survey.positive >= 20 and wet_mean > 60):
        _warn(name, "large", survey, unit, reading)
    elif name != "spread" and survey.positive >= 20 and highest < (3 if survey.positive >= 1000 else 0.3):
        _warn(name, "small", survey, unit, reading)


def _judge_together(surveys: dict[str, Survey], units: dict[str, str], times: int, reading: Reading) -> None:
    """Find a mix-up of inches and mm, which leaves single amounts possible but not the climate of a record."""
    wet = {name: survey for name, survey in surveys.items() if name != "spread" and survey.positive >= 20}
    if times < 30 or not wet:  # a short record may well be one storm or one dry spell
        return
    typical = {name: survey.typical * MM_PER_UNIT[units[name]] for name, survey in wet.items()}
    means = {name: survey.total / survey.present * MM_PER_UNIT[units[name]] for name, survey in wet.items()}
    first, lowest, highest = next(iter(wet)), min(means, key=means.__getitem__), max(means, key=means.__getitem__)
    if units[first] == "in" and min(typical.values()) > 75:
        _warn(first, "large", wet[first], "in", reading)
    elif units[first] == "mm" and typical[first] < 0.6 and max(typical.values()) < 2.5:
        _warn(first, "small", wet[first], "mm", reading)
    elif means[highest] > 10 * means[lowest] > 0:
        reading.note(
            f"warning: {_source(lowest, reading)} is implausibly small beside {_source(highest, reading)} "
            f"(means {means[lowest]:.2g} and {means[highest]:.2g} mm); check the units of each"
        )


def _warn(name: str, size: str, survey: Survey, unit: str, reading: Reading) -> None:
    reading.note(
        f"warning: {_source(name, reading)} is implausibly {size} for {unit} "
        f"(largest amount {survey.highest * MM_PER_UNIT[unit]:.4g} mm); check the units, and correct them with --units"
    )


def _cleaned(variable: xr.Variable, survey: Survey, scale: float | None) -> xr.Variable:
    """``scale`` is None for a predictor, which may be negative and keeps its units."""
    if not survey.fills and (scale is None or (scale == 1 and not survey.negative)):
        return variable

    def clean(values: np.ndarray) -> np.ndarray:
        values = np.where(_is_fill(values), np.nan, values)
        if scale is not None:
            np.multiply(np.maximum(values, 0, out=values), scale, out=values)
        return values

    return xr.apply_ufunc(clean, variable, dask="parallelized", output_dtypes=[variable.dtype], keep_attrs=True)


def completed(cases: xr.Dataset, reading: Reading) -> xr.Dataset:
    """With the spread, the ensemble mean and the QPF filled in where they are absent, and with CF attributes."""
    cases = cases.copy()
    if "members" in cases and not ("spread" in cases and "ensemble_mean" in cases):
        members = cases["members"].variable
        if "spread" not in cases and members.sizes["member"] < 2:
            raise InputError("a spread needs at least 2 members; add --var 'members=NAME,PREFIX*' or --var spread=NAME")
        mean, spread = xr.apply_ufunc(
            _mean_and_spread,
            members.chunk({"member": -1}) if members.chunks else members,
            input_core_dims=[["member"]],
            output_core_dims=[[], []],
            dask="parallelized",
            output_dtypes=[members.dtype] * 2,
            keep_attrs=False,
        )
        cases = cases.assign(
            {name: new for name, new in (("spread", spread), ("ensemble_mean", mean)) if name not in cases}
        )
    if "qpf" not in cases:
        cases["qpf"] = cases["ensemble_mean"].variable.copy(deep=False)
        reading.note("no QPF found, so the ensemble mean serves as QPF; --var qpf=NAME names one")
    for name in LONG_NAMES.keys() & cases.keys():
        standard = {} if name == "spread" else {"standard_name": "lwe_thickness_of_precipitation_amount"}
        cases[name].attrs = {"long_name": LONG_NAMES[name], "units": "mm", **standard}
    order = [name for name in LONG_NAMES if name in cases]
    return cases[[*order, *(name for name in cases.data_vars if name not in order)]]


def _mean_and_spread(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows = members.reshape(-1, members.shape[-1])
    mean, spread = np.empty((2, len(rows)), members.dtype)
    step = max(1, _BLOCK // max(1, rows.shape[1]))
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        block = rows[part].astype(float)
        count = np.isfinite(block).sum(axis=1)
        # Measured from one of the members, so that equal members give a spread of exactly 0.
        origin = np.fmin.reduce(block, axis=1)
        block -= origin[:, None]
        offset = np.nansum(block, axis=1) / np.maximum(count, 1)
        squares = np.nansum((block - offset[:, None]) ** 2, axis=1)
        mean[part] = origin + offset
        spread[part] = np.where(count > 1, np.sqrt(squares / np.maximum(count - 1, 1)), np.nan)
    return mean.reshape(members.shape[:-1]), spread.reshape(members.shape[:-1])
