"""Which column or variable plays which role: the user's word first, then the usual names."""

import re
import shlex
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

from qpfexplore.cases.reading import Reading, listing
from qpfexplore.cases.units import split_header
from qpfexplore.messages import InputError

Roles = dict[str, list[str]]

# Best first; in lower case, without punctuation.
_NAMES = {
    "time": "forecastreferencetime referencetime reftime inittime initialtime initializationtime initialisationtime "
    "initdate init fcdate fcstdate fcdttm forecaststart issuetime issuedate issued basetime basedate runtime rundate "
    "starttime startdate start analysistime forecastdate",
    "valid_time": "validtime validdate validdttm valid validitytime verificationtime verificationdate vt",
    "lead": "lead leadtime step forecastperiod forecasthour fhour fhr fcsthour fcstlead leadhour leadhours leaddays "
    "forecaststep predictiontimedelta horizon tau",
    "station": "station stationid statid stnid stn sid siteid site stationcode stationnumber wmoid wmo icao gaugeid "
    "gauge locationid location stationname sitename point id",
    "lat": "lat latitude lats xlat navlat gridlat",
    "lon": "lon longitude long lng lons xlong navlon gridlon",
    "qpf": "qpf hres detfc det deterministic detforecast forecast fcst fc precipforecast forecastprecip "
    "precipitationforecast forecastprecipitation",
    "obs": "obs observation observations observed qpe obsprecip precipobs observedprecip observedprecipitation "
    "obsrain rainobs analysis truth measured stage4 stageiv",
    "spread": "spread sp ensspread ensemblespread enssd ensstd ensemblesd ensemblestd sd std stdev stddev sprd",
    "ensemble_mean": "ensemblemean ensmean mean",
}
NAMES = {role: names.split() for role, names in _NAMES.items()}
ROLES = (*NAMES, "members")
PRECIPITATION = ("tp", "apcp", "precip", "precipitation", "precipitationamount", "prcp", "pr", "rain", "rainfall")
PLAIN_TIMES = ("time", "datetime", "timestamp", "date", "datum")
_CONTROLS = ("ctr", "ctrl", "cntrl", "control", "cf", "ctrlfc", "cntrlfc", "controlfc", "c00", "gec00")
_MEMBER_STEMS = ("mem", "mbr", "ens", "ensemble", "ensmember", "ensemblemember", "m", "p", "e", "pf", "gep")


def name_key(name: str) -> str:
    return re.sub(r"[\W_]+", "", split_header(name)[0].casefold())


def named(names: Sequence[str], keys: Sequence[str]) -> list[str]:
    """The names that are spelled like one of the keys, in the order of the keys."""
    spelled = {name: name_key(name) for name in names}
    return [name for key in keys for name in names if spelled[name] == key]


def header_score(row: Sequence[str], variables: Mapping[str, str]) -> int:
    """How many cells of a row are names that we know."""
    known = {*PLAIN_TIMES, *PRECIPITATION, "year", "month", "day", "member1", "member2"}
    known.update(*NAMES.values(), map(name_key, variables.values()))
    return len({name_key(cell[:100]) for cell in row if cell} & known - {""})


def find_roles(names: Sequence[str], reading: Reading) -> Roles:
    roles = {_checked_role(role): _chosen(role, wanted, names) for role, wanted in reading.variables.items()}
    timed_by_user = "time" in roles or "valid_time" in roles

    def free() -> list[str]:
        # A member may be the QPF as well.
        taken = {name for role, found in roles.items() if role != "members" for name in found}
        return [name for name in names if name not in taken]

    for role, keys in NAMES.items():
        if role not in roles and not (timed_by_user and role in ("time", "valid_time")):
            roles |= _best(role, named(free(), keys), reading)
    if "time" not in roles and not timed_by_user:
        roles |= _plain_time(free(), has_valid_time="valid_time" in roles)
    elif "valid_time" not in roles and "lead" not in roles and not timed_by_user:
        roles |= _plain_valid_time(free())
    if "members" not in roles and (members := _members(free())):
        roles["members"] = members
    for name in free():
        if predictor := re.fullmatch(r"spread[_ ](\w+)", split_header(name)[0].strip(), re.IGNORECASE):
            roles.setdefault(predictor[0] if name.startswith("spread_") else f"spread_{predictor[1].lower()}", [name])
    return roles


def _best(role: str, candidates: list[str], reading: Reading) -> Roles:
    if len(candidates) > 1 and name_key(candidates[0]) == name_key(candidates[1]):
        raise InputError(
            f"both {candidates[0]!r} and {candidates[1]!r} could be {role}; "
            f"choose with --var {shlex.quote(f'{role}={candidates[0]}')}"
        )
    if len(candidates) > 1 and name_key(candidates[0]) != name_key(role) and role != "station":
        reading.note(f"{candidates[0]} is taken as {role}; --var {role}={candidates[1]} would take that instead")
    return {role: candidates[:1]} if candidates else {}


def _plain_time(names: Sequence[str], *, has_valid_time: bool) -> Roles:
    if found := named(names, PLAIN_TIMES):
        return {"time": found[:1]}
    parts = named(names, ("year", "month", "day"))
    return {"time": parts} if len(parts) == 3 and not has_valid_time else {}


def _plain_valid_time(names: Sequence[str]) -> Roles:
    """Beside a start that is named as such, a plain ``time`` is the valid time."""
    found = named(names, PLAIN_TIMES)
    return {"valid_time": found[:1]} if found else {}


def _members(names: Sequence[str]) -> list[str]:
    found = [name for name in names if re.match(r"member([_ .-]\w|\d)", name, re.IGNORECASE)]
    found = [name for name in found if name_key(name)[6:] not in ("id", "name", "number", "count")]
    families: dict[str, dict[str, int]] = defaultdict(dict)
    for name in names:
        if (match := re.fullmatch(r"([a-z]+)(\d{1,4})", name_key(name))) and match[1] in _MEMBER_STEMS:
            families[match[1]][name] = int(match[2])
    # Members count up from 0 or 1, which tells them from percentiles such as p10, p50, p90.
    runs = [list(family) for family in families.values() if {1, 2} <= set(family.values())]
    if not found and len(runs) == 1:
        found = runs[0]
    return [*named(names, _CONTROLS), *found] if found else []


def _checked_role(role: str) -> str:
    if role not in ROLES and not re.fullmatch(r"spread_\w+", role):
        raise InputError(f"--var has no role {role!r}; the roles are {', '.join(ROLES)} and spread_*")
    return role


def _chosen(role: str, wanted: str, names: Sequence[str]) -> list[str]:
    several = role in ("members", "time", "valid_time")
    patterns = [part.strip() for part in wanted.split(",")] if several and wanted not in names else [wanted]
    found: list[str] = []
    for pattern in patterns:
        matches = _matches(pattern, names)
        if not matches or (len(matches) > 1 and role != "members"):
            raise InputError(
                f"--var {role}={wanted}: {'more than one name' if matches else 'nothing'} matches {pattern!r}; "
                f"choose from {listing(matches or names)}"
            )
        found += matches
    return list(dict.fromkeys(found))


def _matches(pattern: str, names: Sequence[str]) -> list[str]:
    return (
        [name for name in names if name == pattern]
        or [name for name in names if fnmatchcase(name, pattern)]
        or [name for name in names if fnmatchcase(name.casefold(), pattern.casefold())]
        or [name for name in names if split_header(name)[0].casefold() == pattern.casefold()]
    )


def require_roles(roles: Roles, names: Sequence[str], reading: Reading) -> None:
    """Refuse input that lacks a time, a forecast or a measure of spread."""
    wanted = {}
    if not roles.keys() & {"time", "valid_time"}:
        wanted["time"] = "--var time=NAME"
    if not roles.keys() & {"qpf", "ensemble_mean", "members"}:
        wanted["QPF"] = "--var qpf=NAME"
    if not roles.keys() & {"spread", "members"}:
        wanted["spread or ensemble members"] = "--var spread=NAME or --var 'members=NAME,PREFIX*'"
    if wanted:
        raise InputError(f"found no {', no '.join(wanted)} among {listing(names)}; add {' and '.join(wanted.values())}")
    used = {name for found in roles.values() for name in found}
    unused = [name for name in names if name not in used]
    if alike := [name for name in unused if "obs" not in roles and "obs" in name_key(name)]:
        reading.note(f"no observations found; if {alike[0]} holds them, add --var {shlex.quote(f'obs={alike[0]}')}")
    reading.understood["unused"] = unused
    for role, found in roles.items():
        reading.understand(role, found)


def amount_roles(roles: Roles) -> list[str]:
    """The roles that become data variables."""
    return [role for role in roles if role in ("qpf", "obs", "ensemble_mean", "members") or role.startswith("spread")]
