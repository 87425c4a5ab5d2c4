"""WRF: running totals in parts, which may be emptied into buckets; and the times and positions of its raw output."""

import numpy as np
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.decode.cells import cell_text
from qpfexplore.sources.understand.ledger import FORMAT
from qpfexplore.sources.understand.statements import EDITED
from qpfexplore.sources.understand.sums import with_sum
from qpfexplore.sources.understand.values import for_arithmetic

_PARTS = ("RAINC", "RAINNC", "RAINSH")
_OVER_AN_INTERVAL = {"PREC_ACC_C", "PREC_ACC_NC"}
_WITHIN_RAINNC = ("SNOWNC", "GRAUPELNC", "HAILNC")


def translate(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    """It comes before the user's sums are made, since each part needs its own buckets."""
    parts = [name for name in _PARTS if name in data.data_vars]
    is_raw_output = "Times" in data.variables and bool(parts or "XLAT" in data.variables)
    if not (parts or is_raw_output):
        return data
    minutes = float(data.attrs.get("PREC_ACC_DT", 0))
    if minutes > 0:
        for name in data.data_vars.keys() & _OVER_AN_INTERVAL:
            data[name].attrs.setdefault("period", f"{minutes / 60:g}")
    for part in parts:
        data = _with_buckets_added(data, part, reading)
        data[part].attrs.setdefault("usual_period", "running")
    for name in _WITHIN_RAINNC:
        reading.ledger.set_aside(name, "a part of RAINNC", FORMAT)
    if parts[1:] and not reading.variables.keys() & {"qpf", "members", "amount"}:
        for part in parts:
            reading.ledger.use(part, "a part of the precipitation", FORMAT)
        reading.note(f"{' and '.join(parts)} are added, since WRF writes its precipitation in those parts")
        data = with_sum(data, parts, reading)
    if is_raw_output:
        return _with_coordinates(data, reading)
    return data


def _with_buckets_added(data: xr.Dataset, part: str, reading: Reading) -> xr.Dataset:
    counter, size = f"I_{part}", float(data.attrs.get("BUCKET_MM", np.nan))
    if counter not in data:
        return data
    reading.ledger.use(counter, f"counts the full buckets of {part}", FORMAT)
    if np.isnan(size) and for_arithmetic(data[counter].variable).any():
        raise InputError(f"{counter} counts the buckets of {part}, but BUCKET_MM is not given; restore that attribute")
    if not size > 0:
        return data.drop_vars(counter)
    reading.note(f"{counter} counts buckets of {size:g} mm, which are added to {part}")
    total = for_arithmetic(data[part].variable) + size * for_arithmetic(data[counter].variable)
    return data.drop_vars(counter).assign({part: xr.Variable(total.dims, total.data, data[part].attrs | {EDITED: 1})})


def _with_coordinates(data: xr.Dataset, reading: Reading) -> xr.Dataset:
    def as_time(text: object) -> np.datetime64:
        return np.datetime64(cell_text(text).replace("_", "T"), "ns")

    if reading.variables.get("valid_time") == "Times":
        reading.variables = {**reading.variables, "valid_time": "valid_time"}
    dim = data["Times"].dims[0]
    coords: dict = {"valid_time": (dim, np.array([as_time(text) for text in data["Times"].values]))}
    reading.ledger.use("Times", "valid_time", FORMAT)
    start = data.attrs.get("SIMULATION_START_DATE") or data.attrs.get("START_DATE")
    if start and reading.given_as != "obs":
        coords["forecast_reference_time"] = as_time(start)
    for name in data.variables.keys() & {"XLAT", "XLONG"}:
        coords[name] = data[name].variable.isel({dim: 0}, missing_dims="ignore")
    staggered = [name for name in data.variables if str(name).startswith(("XLAT_", "XLONG_"))]
    return data.drop_vars(["Times", "XTIME", *staggered], errors="ignore").assign_coords(coords)
