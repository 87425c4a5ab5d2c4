"""The names that people and programs give to columns and variables."""

import re
from collections.abc import Mapping, Sequence

from qpfexplore.sources.common.units import split_header

# Best first; in lower case, without punctuation.
_NAMES = {
    "time": "forecastreferencetime referencetime reftime inittime initialtime initializationtime initialisationtime "
    "initdate init fcdate fcstdate fcdttm fcstdttm forecaststart issuetime issuedate issued basetime basedate runtime "
    "rundate starttime startdate start analysistime forecastdate",
    "valid_time": "validtime validdate validdttm valid validitytime verificationtime verificationdate vt",
    "lead": "lead leadtime step forecastperiod forecasthour fhour fhr fcsthour fcstlead leadhour leadhours leaddays "
    "leadday forecaststep predictiontimedelta horizon tau",
    "station": "station stationid statid stnid stn sid siteid site stationcode stationnumber wmoid wmo icao gaugeid "
    "gauge locationid location stationname sitename point id",
    "lat": "lat latitude lats xlat navlat gridlat stationlatitude stationlat",
    "lon": "lon longitude long lng lons xlong navlon gridlon stationlongitude stationlon",
    "qpf": "qpf hres detfc det deterministic detforecast forecast fcst fc precipforecast forecastprecip "
    "precipitationforecast forecastprecipitation",
    "obs": "obs observation observations observed qpe obsprecip precipobs observedprecip observedprecipitation "
    "obsrain rainobs analysis truth measured stage4 stageiv",
    "spread": "spread sp ensspread ensemblespread enssd ensstd ensemblesd ensemblestd sd std stdev stddev sprd",
    "ensemble_mean": "ensemblemean ensmean mean",
}
NAMES = {role: names.split() for role, names in _NAMES.items()}
PRECIPITATION = ("tp", "apcp", "precip", "precipitation", "precipitationamount", "prcp", "pr", "rain", "rainfall")
PLAIN_TIMES = ("time", "datetime", "timestamp", "date", "datum", "unixtime")
TIMES = (*PLAIN_TIMES, *NAMES["time"], *NAMES["valid_time"])
MEMBER_DIMS = ("member", "members", "number", "realization", "realisation", "ens", "ensemble", "ensemblemember")
_PRECIPITATION_WORDS = {*PRECIPITATION, "pcp", "rr", "qpf", "qpe", "prate", "totprec", "ppt", "pcpn"}


def name_key(name: str) -> str:
    return re.sub(r"[\W_]+", "", split_header(name)[0].casefold())


def words_of(name: str) -> list[str]:
    """``AccPcp12h`` is acc, pcp, 12, h."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", split_header(name)[0])]


def speaks_of_precipitation(name: str) -> bool:
    return not _PRECIPITATION_WORDS.isdisjoint(words_of(name)) or name_key(name).startswith("totalprecip")


def hours_in_name(name: str) -> int | None:
    """The period in a name such as tp6, APCP_24 or total_precipitation_24hr. In qpf_24 it may be a lead."""
    stems = "|".join(_PRECIPITATION_WORDS - {"qpf"})
    suffix = re.search(r"(?i)[\W_](h|hrs?|hours?)$", name)  # which split_header would take for units
    text = " ".join([*words_of(name), *([suffix[1]] if suffix else [])])
    match = re.search(rf"\b(?:{stems}) (?:acc |accum |sum )?0*(3|6|12|24|48|72|1(?= h))\b", text)
    match = match or re.search(r"\b(?:acc|accum) (1|3|6|12|24|48|72) h\b", text)  # as NCL names a GRIB field
    match = match or re.search(r"\b(1|3|6|12|24|48|72) hour accumulation\b", text)  # and as THREDDS does
    return int(match[1]) if match else None


def named(names: Sequence[str], keys: Sequence[str]) -> list[str]:
    """The names that are spelled like one of the keys, in the order of the keys."""
    spelled = {name: name_key(name) for name in names}
    return [name for key in keys for name in names if spelled[name] == key]


def header_score(row: Sequence[str], variables: Mapping[str, str]) -> int:
    """How many cells of a row are names that we know. A time among them counts extra, as every table needs one."""
    known = {*PLAIN_TIMES, "year", "month", "day", "member1", "member2"}
    known.update(*NAMES.values(), map(name_key, variables.values()))
    cells = {cell[:100] for cell in row if cell}
    keys = {name_key(cell) for cell in cells} & known - {""}
    score = len(keys) + any(speaks_of_precipitation(cell) and name_key(cell) not in keys for cell in cells)
    return score + 2 * (score > 1 and not keys.isdisjoint(TIMES))
