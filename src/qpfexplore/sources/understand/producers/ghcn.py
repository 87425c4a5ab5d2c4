"""NOAA's Global Historical Climatology Network: daily totals, each with its flags and the hour of its reading."""

import pandas as pd

from qpfexplore.messages import counted
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.understand import local_time
from qpfexplore.sources.understand.ledger import FORMAT

_ATTRIBUTES = "PRCP_ATTRIBUTES"


def translate(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """The attributes are a measurement flag, a quality flag, the source, and the local time of the reading."""
    if not {"PRCP", _ATTRIBUTES} <= set(table.columns) or not reading.ledger.is_open(_ATTRIBUTES):
        return table
    cells = table[_ATTRIBUTES].astype(object).fillna("").astype(str)
    if not cells.str.contains(",").any():  # the Global Summary of the Day has one letter under the same name
        return table
    fields = (cells + ",,,").str.split(",", expand=True)
    has_failed, hour = fields[1].str.strip() != "", fields[3].str.strip()
    reading.ledger.use(_ATTRIBUTES, "failed checks, and the hour of the reading", FORMAT)
    for name in (name for name in table.columns if name.endswith("_ATTRIBUTES") and name != _ATTRIBUTES):
        reading.ledger.set_aside(name, "another element's flags", FORMAT)
    if has_failed.any():
        table = table.assign(PRCP=table["PRCP"].astype(object).mask(has_failed))
        reading.note(f"{counted(int(has_failed.sum()), 'value')} left out, since {_ATTRIBUTES} gives a failed check")
    is_timed = hour.str.fullmatch(r"[0-2]\d[0-5]\d")
    if not is_timed.any() or "DATE" not in table or local_time.setting_for(reading, "time_of_day", ["obs"]) is not None:
        return table
    usual = hour[is_timed].mode().iloc[0]
    if local_time.setting_for(reading, "time_zone", ["obs"]) is None:
        reading.warn(
            f"{_ATTRIBUTES} says that the gauges were read at {usual[:2]}:{usual[2:]} local time, but the dates are "
            f"taken as 00 UTC; add {local_time.zone_option(reading)}, and those hours are used"
        )
        return table
    by_station = table["STATION"].astype(str) if "STATION" in table else pd.Series("", table.index)
    hour = hour.where(is_timed).groupby(by_station.to_numpy()).transform(lambda own: own.ffill().bfill()).fillna(usual)
    return table.assign(DATE=table["DATE"].astype(str) + " " + hour.str[:2] + ":" + hour.str[2:])
