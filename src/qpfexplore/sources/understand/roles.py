"""Which column or variable plays which role: the user's word first, then the usual names."""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from qpfexplore.messages import InputError, listing
from qpfexplore.sources.common.names import NAMES, PRECIPITATION, name_key, named, speaks_of_precipitation, words_of
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import is_amount_unit, split_header
from qpfexplore.sources.understand.ledger import ATTRIBUTES, FORMAT, NAME, STATED
from qpfexplore.sources.understand.parts import part_of, parts_of_a_total, sum_option
from qpfexplore.sources.understand.quantities import (
    Attrs,
    description_in,
    is_named_as_a_flag,
    other_quantity_by_attrs,
    other_quantity_by_units,
)

Roles = dict[str, list[str]]
KEY_ROLES = ("time", "valid_time", "lead", "station", "lat", "lon", "member", "units")
AMOUNT_ROLES = ("qpf", "obs", "spread", "ensemble_mean", "members")
AMOUNT = "amount"
"""In ``Reading.variables``: the file's precipitation, whichever role it was given for."""
MEMBER_AXES = "realization|member|number|ensemble"
_CONTROLS = ("ctr", "ctrl", "cntrl", "control", "cf", "ctrlfc", "cntrlfc", "controlfc", "c00", "gec00")
_MEMBER_STEMS = ("mem", "mbr", "ens", "ensemble", "ensmember", "ensemblemember", "m", "p", "e", "pf", "gep")
_STANDARD_NAME = re.compile(r"(lwe_)?(thickness_of_)?(precipitation|rainfall)_(amount|flux|rate)")
_USUAL = re.compile(rf"({'|'.join(PRECIPITATION)}|qpf|qpe|prate|totprec)(\d+h?)?(surface|mean|spread)?|totalprecip.*")
_OF_AN_ENSEMBLE = re.compile(r"(?i)spread|deviation|\bstd|\bens|member|forecast|^mean$")
_NOT_A_TOTAL = re.compile(
    r"convective|large.scale|stratiform|probabilit|percentile|quantile|anomal|error|flag|quality|type|history", re.I
)


def with_a_role(roles: Roles) -> set[str]:
    return {name for found in roles.values() for name in found}


def without_a_role(names: Iterable[str], roles: Roles) -> list[str]:
    taken = with_a_role(roles)
    return [name for name in names if name not in taken]


def find_roles(names: Sequence[str], reading: Reading, keys: Roles | None = None) -> Roles:
    """``keys`` are the roles that were found by other means. The name ``none`` leaves a role empty."""
    roles = dict(keys or {})
    stated = {role: wanted for role, wanted in reading.variables.items() if _checked_role(role) not in roles}
    left_empty = {role for role, wanted in stated.items() if wanted == "none" and "none" not in names}
    stated = {role: wanted for role, wanted in stated.items() if role not in left_empty}
    stated_members = stated.pop("members", "")
    roles |= {role: _chosen(role, wanted, names) for role, wanted in stated.items()}
    _add_by_usual_names(roles, names, left_empty, stated_members, reading)
    if stated_members:
        roles["members"] = _chosen_members(stated_members, names, roles, reading)
    elif "members" not in left_empty and AMOUNT not in roles:
        members = _members(without_a_role(names, roles))
        if members:
            roles["members"] = members
    _add_predictors(roles, without_a_role(names, roles))
    return {role: found for role, found in roles.items() if found}


def _add_by_usual_names(
    roles: Roles, names: Sequence[str], left_empty: set[str], stated_members: str, reading: Reading
) -> None:
    """What the user lists as a member may be the QPF as well, but nothing else."""
    members = [part.strip() for part in stated_members.split(",")]
    for role, spellings in NAMES.items():
        if role in roles or role in left_empty:
            continue
        free = [name for name in without_a_role(names, roles) if role == "qpf" or name not in members]
        roles |= _best(role, named(free, spellings), reading)


def _add_predictors(roles: Roles, free: list[str]) -> None:
    """Other spreads, such as spread_mslp or "Spread MSLP (hPa)"."""
    for name in free:
        predictor = re.fullmatch(r"spread[_ ](\w+)", split_header(name)[0].strip(), re.IGNORECASE)
        if predictor:
            role = predictor[0] if name.startswith("spread_") else f"spread_{predictor[1].lower()}"
            roles.setdefault(role, [name])


def _best(role: str, candidates: list[str], reading: Reading) -> Roles:
    if len(candidates) > 1 and name_key(candidates[0]) == name_key(candidates[1]):
        raise InputError(
            f"both {candidates[0]!r} and {candidates[1]!r} could be {role}; "
            f"choose with --var {shlex.quote(f'{role}={candidates[0]}')}"
        )
    if len(candidates) > 1 and name_key(candidates[0]) != name_key(role) and role != "station":
        reading.note(f"{candidates[0]} is taken as {role}; --var {role}={candidates[1]} would take that instead")
    return {role: candidates[:1]} if candidates else {}


def _members(names: Sequence[str]) -> list[str]:
    """The control, and then those that are named as members, or else are numbered as members are."""
    found = [name for name in names if re.match(r"member([_ .-]\w|\d)", name, re.IGNORECASE)]
    found = [name for name in found if name_key(name).removeprefix("member") not in ("id", "name", "number", "count")]
    found = found or _numbered_as_members(names)
    return [*named(names, _CONTROLS), *found] if found else []


def _numbered_as_members(names: Sequence[str]) -> list[str]:
    """Empty unless one family alone can be the members. One that speaks of precipitation comes before the others."""
    families = {}
    for stem, numbers in _numbered_families(names).items():
        # Members count up from 0 or 1, which tells them from percentiles such as p10, p50, p90.
        counts_up = {1, 2} <= {*numbers.values()} or {0, 1} <= {*numbers.values()}
        if counts_up and not (stem == "p" and _are_chances(numbers, names)):
            families[stem] = list(numbers)
    wet = [family for family in families.values() if speaks_of_precipitation(family[0])]
    choices = wet or list(families.values())
    return choices[0] if len(choices) == 1 else []


def _numbered_families(names: Sequence[str]) -> dict[str, dict[str, int]]:
    """For each stem that members may have, as ens is of ens01: its names, each with its number."""
    families: dict[str, dict[str, int]] = defaultdict(dict)
    for name in names:
        match = re.fullmatch(r"(.*[^\W\d_])[\W_]*(\d{1,4})(_lag\w+)?", split_header(name)[0].strip())
        if not match:
            continue
        stem, last_word = name_key(match[1]), words_of(match[1])[-1:]
        is_forecast = stem.endswith("fc") and stem[:-2] in PRECIPITATION
        if stem in _MEMBER_STEMS or last_word in (["member"], ["mbr"], ["mem"]) or is_forecast:
            families[stem][name] = int(match[2])
    return families


def _are_chances(numbers: dict[str, int], names: Sequence[str]) -> bool:
    """The chances of thresholds, as in p0.5, p1, p2, p5, skip many numbers or have fractions among them."""
    skips_many = len(numbers) < max(numbers.values()) / 1.5
    return skips_many or any(re.match(r"(?i)p\d*\.\d", name) for name in names)


def _checked_role(role: str) -> str:
    if role not in (*KEY_ROLES, *AMOUNT_ROLES, AMOUNT) and not re.fullmatch(r"spread_\w+", role):
        raise InputError(
            f"--var has no role {role!r}; the roles are {', '.join(KEY_ROLES + AMOUNT_ROLES)} and spread_*"
        )
    return role


def _chosen(role: str, wanted: str, names: Sequence[str]) -> list[str]:
    several = role in ("members", "time", "valid_time", AMOUNT)
    patterns = [part.strip() for part in wanted.split(",")] if several and wanted not in names else [wanted]
    found: list[str] = []
    for pattern in patterns:
        matches = matching(pattern, names)
        if not matches or (len(matches) > 1 and role not in ("members", AMOUNT)):
            raise InputError(
                f"--var {'' if role == AMOUNT else f'{role}='}{wanted}: "
                f"{'more than one name' if matches else 'nothing'} matches {pattern!r}; "
                f"choose from {listing(matches or names)}"
            )
        found += matches
    return list(dict.fromkeys(found))


def _chosen_members(wanted: str, names: Sequence[str], roles: Roles, reading: Reading) -> list[str]:
    """A pattern takes nothing that has another role, but for the QPF, nor anything named like a time or observation."""
    taken = {name for role, found in roles.items() if role != "qpf" for name in found}
    keys = {*(key for role in NAMES.keys() - {"qpf"} for key in NAMES[role]), "time", "date", "elevation", "altitude"}
    matches, literal = _chosen("members", wanted, names), [part.strip() for part in wanted.split(",")]
    unfit = [
        name
        for name in matches
        if name in taken
        or (name not in literal and (name_key(name) in keys or {"obs", "observed"} & {*words_of(name)}))
    ]
    if not (members := [name for name in matches if name not in unfit]):
        raise InputError(f"--var members={wanted} matches only {listing(unfit)}, which cannot be members; correct it")
    if matches != literal:
        without = f", and not {listing(unfit, 6)}" if unfit else ""
        reading.note(f"--var members={wanted} takes {len(members)}: {listing(members, 8)}{without}")
    return members


def matching(pattern: str, names: Sequence[str]) -> list[str]:
    return (
        [name for name in names if name == pattern]
        or [name for name in names if fnmatchcase(name, pattern)]
        or [name for name in names if fnmatchcase(name.casefold(), pattern.casefold())]
        or [name for name in names if fnmatchcase(split_header(name)[0].casefold(), pattern.casefold())]
        or [name for name in names if split_header(name)[0].casefold() == pattern.casefold()]
    )


def cell_method(attrs: Attrs, axis: str) -> str | None:
    match = re.search(rf"\b(?:{axis}):\s*(?:\w+:\s*)*(\w+)", str(attrs.get("cell_methods", "")))
    return match[1] if match else None


def _statistic(name: str, attrs: Attrs) -> str:
    """The role of an ensemble's published mean or spread, or "" for an amount."""
    method = cell_method(attrs, MEMBER_AXES)
    if method in (None, "point"):
        return "spread" if re.search(r"spread|standard.deviation", f"{name} {attrs.get('long_name')}", re.I) else ""
    if method not in ("mean", "standard_deviation"):
        raise InputError(f"{name} is the members' {method}, not an amount, mean or spread; name another with --var")
    return "ensemble_mean" if method == "mean" else "spread"


def without_other_quantities(candidates: Mapping[str, Attrs], reading: Reading) -> dict[str, Attrs]:
    """Attributes outrank names, so ECMWF's sd is its snow depth, and no spread. What the user names stays."""
    patterns = [part.strip() for wanted in reading.variables.values() for part in (wanted, *wanted.split(","))]
    stated = {name for pattern in patterns for name in matching(pattern, list(candidates))}
    kept = {}
    for name, attrs in candidates.items():
        # An amount with wrong units is better refused for them than not found.
        may_have_wrong_units = speaks_of_precipitation(name) or name_key(name) == "obs" or reading.options.units
        is_other = other_quantity_by_attrs(attrs) or (other_quantity_by_units(attrs) and not may_have_wrong_units)
        is_other = is_other or _only_shares_an_abbreviation(name, attrs)
        if name in stated or not is_other or is_predictor_name(name):
            kept[name] = attrs
    return kept


def _only_shares_an_abbreviation(name: str, attrs: Attrs) -> bool:
    """Names such as sd, sp and mean stand for much else, so their units and descriptions must bear them out."""
    key = name_key(name)
    if key not in (*NAMES["spread"], *NAMES["ensemble_mean"]) or "spr" in key or "ens" in key:
        return False
    units, description = str(attrs.get("units") or "").strip(), description_in(attrs)
    if units and not is_amount_unit(units):
        return True
    says_more = name_key(description) not in ("", key)
    return says_more and not (speaks_of_precipitation(description) or _OF_AN_ENSEMBLE.search(description))


def is_predictor_name(name: str) -> bool:
    return name.lower().startswith(("spread_", "spread "))


def precipitation_among(candidates: Mapping[str, Attrs]) -> list[str]:
    """Those that are total precipitation by their CF attributes or usual names; else by a word in the name or title."""
    surely, maybe, described = [], [], []
    for name, attrs in candidates.items():
        standard, long = (str(attrs.get(key, "")) for key in ("standard_name", "long_name"))
        is_standard = _STANDARD_NAME.fullmatch(standard)
        is_something_else = "_" in standard and not is_standard and not standard.startswith("total_precip")
        if _NOT_A_TOTAL.search(f"{name} {long}") or is_something_else:
            continue
        if is_standard or any(_USUAL.fullmatch(name_key(text)) for text in (name, long)):
            surely.append(name)
        elif speaks_of_precipitation(name):
            maybe.append(name)
        elif speaks_of_precipitation(long) and not part_of(name, attrs):
            described.append(name)
    found = surely or maybe or described
    found = [name for name in found if not _qualifies_an_amount(name)] or found
    return _totals_before_rain(found, candidates)


def _totals_before_rain(found: list[str], candidates: Mapping[str, Attrs]) -> list[str]:
    """Rain alone stands for the precipitation only where nothing is the total."""
    totals = [name for name in found if not part_of(name, candidates[name])]
    is_clear = any(re.search("(?i)tot|precipitation_", f"{name} {description_in(candidates[name])}") for name in totals)
    return [name for name in found if name in totals or not (is_clear or description_in(candidates[name]))] or found


def _qualifies_an_amount(name: str) -> bool:
    """A flag or a count of days may speak of rain too, as in "Period over which rainfall was measured (days)"."""
    return is_named_as_a_flag(name) or bool(other_quantity_by_units({"units": split_header(name)[1]}))


def add_lone_amount(roles: Roles, candidates: Mapping[str, Attrs], reading: Reading) -> None:
    """Give a role to precipitation whose name does not say whether it is forecast or observed."""
    lone = "obs" if reading.given_as == "obs" else "qpf"
    free = {name: candidates[name] for name in without_a_role(candidates, roles)}
    stated = roles.pop(AMOUNT, None)
    # In the R packages, rain stands beside the members rainfc.1, rainfc.2 and so on.
    twins = [name for name in free if roles.get("members", [""])[0].startswith(f"{name}fc")]
    if stated:
        for role in AMOUNT_ROLES:
            roles.pop(role, None)
        roles["members" if stated[1:] else lone] = stated
    elif twins and "obs" not in roles:
        roles["obs"] = twins[:1]
        reading.note(f"{twins[0]} is taken as the observations; --var obs=NAME chooses others")
    elif lone not in roles and (lone == "obs" or "obs" in roles or "members" not in roles):
        _add_precipitation(roles, lone, free, reading)


def _add_precipitation(roles: Roles, lone: str, free: Mapping[str, Attrs], reading: Reading) -> None:
    """Find it among the free variables. It takes the role ``lone``, unless it is an ensemble's mean or spread."""
    found = precipitation_among(free)
    if lone == "obs":
        found = found or named(list(free), ("value", "amount"))
    if not reading.given_as:
        found = _likely_forecasts(found, roles)
    by_role = {_statistic(name, free[name]) or lone: name for name in found}
    if len(by_role) < len(found):
        raise InputError(f"{listing(found)} could each be the precipitation; {_remedy_for_several(found, lone)}")
    left_empty = {role for role in ("spread", "ensemble_mean") if reading.variables.get(role) == "none"}
    for role, name in by_role.items():
        if role in roles or role in left_empty:
            continue
        roles[role] = [name]
        if speaks_of_precipitation(description_in(free[name])):
            reading.ledger.use(name, role, ATTRIBUTES)
    if lone in roles and not reading.given_as:
        reading.note(f"{roles[lone][0]} is taken as the QPF; --var qpf=NAME chooses another")


def _likely_forecasts(names: list[str], roles: Roles) -> list[str]:
    """In a file that may hold both sides. Beside an ensemble, it takes a usual name to be the QPF."""
    usual = named(names, PRECIPITATION)[:1]
    has_an_ensemble = bool(roles.keys() & {"members", "ensemble_mean"})
    if usual or has_an_ensemble:
        names = usual
    return [name for name in names if "obs" not in name_key(name)]


def _remedy_for_several(names: list[str], role: str) -> str:
    remedy = f"name one with --var {role}=NAME"
    stems = {name.rstrip("0123456789") for name in names}
    if role == "qpf" and len(stems) == 1:
        remedy += f", or if they are members add --var {shlex.quote(f'members={stems.pop()}*')}"
    return remedy


def require_roles(roles: Roles, names: Sequence[str], reading: Reading, candidates: Mapping[str, Attrs]) -> None:
    """Refuse input that lacks a time or an amount. ``candidates`` are what could be an amount."""
    wanted, amounts = {}, AMOUNT_ROLES if reading.given_as else ("qpf", "ensemble_mean", "members")
    if not roles.keys() & set(amounts):
        wanted["precipitation" if reading.given_as else "QPF"] = f"--var {reading.given_as or 'qpf'}=NAME"
        parts = parts_of_a_total(candidates)
        if parts:
            option = sum_option(reading.given_as or "qpf", parts)
            wanted = dict.fromkeys(wanted, f"{option}, if these parts make up the total")
        if "obs" in roles:
            wanted["QPF"] += ", or give these observations with --obs"
    elif not roles.keys() & {"time", "valid_time"}:
        wanted["time"] = "--var time=NAME"
    if wanted:
        raise InputError(f"found no {', no '.join(wanted)} among {listing(names)}; add {' and '.join(wanted.values())}")


def record_roles(roles: Roles, names: Sequence[str], reading: Reading) -> None:
    """Enter the roles in the ledger. What no other evidence was recorded for was found by its name."""
    for role, found in roles.items():
        is_stated = role in reading.variables or (role in AMOUNT_ROLES and AMOUNT in reading.variables)
        for name in found:
            if role in reading.roles_by_format:
                evidence = FORMAT
            elif is_stated:
                evidence = STATED
            else:
                evidence = reading.ledger.evidence_for(name) or NAME
            reading.ledger.use(name, role, evidence)
    if len(roles.keys() & {"lat", "lon"}) == 1:  # half a position is none
        reading.ledger.reopen((roles.get("lat") or roles["lon"])[0])
    _note_options_without_effect(roles, reading)
    unused = without_a_role(names, roles)
    if not reading.given_as and "obs" not in roles:
        _offer_observations(unused, reading)
    reading.understood["unused"] = unused
    for role, found in roles.items():
        reading.understood[role] = found if len(found) > 1 else found[0]


def _note_options_without_effect(roles: Roles, reading: Reading) -> None:
    taken = {*roles, *(entry.taken_for for entry in reading.ledger.entries.values())}
    for role, name in reading.variables.items():
        if role in ("member", "units") and role not in taken and name != "none":
            reading.note(f"--var {role}={name} had no effect on this file")


def _offer_observations(unused: list[str], reading: Reading) -> None:
    alike = [name for name in unused if "obs" in name_key(name)]
    if alike:
        reading.note(f"no observations found; if {alike[0]} holds them, add --var {shlex.quote(f'obs={alike[0]}')}")


def amount_roles(roles: Roles) -> list[str]:
    """The roles that become data variables."""
    return [role for role in roles if role in AMOUNT_ROLES or role.startswith("spread_")]
