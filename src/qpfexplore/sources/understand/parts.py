"""Parts of the precipitation. Rain without its snow is too little to verify, and a sum that overlaps is too much.

Precipitation divides by process and by phase, so a part is a set of shares such as (convective, snow). ECMWF's cp has
every phase, so its snowfall sf is already in cp + lsp. The Met Office's convective rain has no snow in it.
"""

import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import product

from qpfexplore.sources.common.names import name_key, speaks_of_precipitation
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import known_amount_unit, split_header
from qpfexplore.sources.understand.ledger import ATTRIBUTES, NAME, STATED
from qpfexplore.sources.understand.quantities import (
    Attrs,
    description_in,
    is_named_as_a_flag,
    speaks_of_another_quantity,
)

Shares = set[tuple[str, str]]
_PROCESSES = {
    "large-scale": (
        r"large.?scale|grid.?scale|stratiform|non.?convective",
        ("lsp", "rainnc", "ncpcp", "raingsp", "snowgsp", "precl"),
    ),
    "convective": (
        r"(?<!non)(?<!non.)convective|cumulus|\bshowers\b",
        ("cp", "rainc", "acpcp", "prc", "raincon", "snowcon", "precc"),
    ),
}
_PHASES = {
    "liquid": (r"\brain(fall)?\b|liquid.precip", ()),
    "snow": (r"snow|(solid|frozen|ice).precip", ("sf", "prsn")),
    "graupel": (r"graupel|(solid|frozen|ice).precip", ()),
    "hail": (r"\bhail|(solid|frozen|ice).precip", ()),
    "sleet": (r"sleet", ()),
    "showers": (r"\bshowers\b", ()),  # a file that has both, as Open-Meteo's do, keeps these apart from its rain
}
"""For each process and phase: what descriptions and names say of it, and the short names that models give it."""
_ALL_RAIN = set(product(_PROCESSES, ["liquid"]))


@dataclass(frozen=True)
class Part:
    """An empty field stands for every process, or every phase."""

    processes: tuple[str, ...]
    phases: tuple[str, ...]

    @property
    def shares(self) -> Shares:
        return set(product(self.processes or _PROCESSES, self.phases or _PHASES))

    @property
    def is_all_the_rain(self) -> bool:
        return self.shares == _ALL_RAIN

    def __str__(self) -> str:
        return " ".join([*self.processes, " and ".join(self.phases)]).strip()


def part_of(name: str, attrs: Attrs) -> Part | None:
    """Which part of the precipitation it holds. None for the total, for a sum of parts, and for anything else."""
    description = description_in(attrs)
    text = (description or name).replace("_", " ")
    if speaks_of_another_quantity(text) or is_named_as_a_flag(name) or "+" in name:
        return None

    def spoken_of(kinds: Mapping[str, tuple[str, tuple[str, ...]]]) -> tuple[str, ...]:
        return tuple(
            kind
            for kind, (pattern, short_names) in kinds.items()
            if re.search(pattern, text, re.IGNORECASE) or (name_key(name) in short_names and not description)
        )

    processes, phases = spoken_of(_PROCESSES), spoken_of(_PHASES)
    # "Total precipitation (rain and snow)" names its parts, and is none of them.
    if re.search(r"(?i)^(total |lwe thickness of )?precip", text) or {"liquid", "snow"} <= set(phases):
        phases = ()
    if len(processes) == len(_PROCESSES):
        processes = ()
    if not (processes or phases):
        return None
    return Part(processes, phases)


def parts_among(candidates: Mapping[str, Attrs]) -> dict[str, Part]:
    found = {name: part_of(name, attrs) for name, attrs in candidates.items()}
    return {name: part for name, part in found.items() if part}


def _shares_of(parts: Iterable[Part]) -> Shares:
    return {share for part in parts for share in part.shares}


def _adding_to(held: Shares, parts: Mapping[str, Part]) -> list[str]:
    """The parts that can be added without counting any share twice. Of two that overlap, the larger is taken."""
    held, added = set(held), set()
    for name in sorted(parts, key=lambda name: -len(parts[name].shares)):
        if held.isdisjoint(parts[name].shares):
            held |= parts[name].shares
            added.add(name)
    return [name for name in parts if name in added]


def parts_of_a_total(candidates: Mapping[str, Attrs]) -> list[str]:
    """Those that add up to the total, or none if they do not even make up the rain."""
    parts = parts_among(candidates)
    names = _adding_to(set(), parts)
    if len(names) > 1 and _shares_of(parts[name] for name in names) >= _ALL_RAIN:
        return names
    return []


def sum_option(role: str, names: list[str]) -> str:
    return f"--var {shlex.quote(f'{role}=' + '+'.join(names))}"


def account_for_parts(role: str, chosen: str, attrs: Attrs, leftovers: Mapping[str, Attrs], reading: Reading) -> None:
    """Warn if the amount or sum that fills a role leaves out a part. Parts that it holds already are set aside."""
    terms = reading.terms_of(chosen) or {chosen: attrs}
    own, others = parts_among(terms), parts_among(leftovers)
    if len(own) < len(terms):
        if len(terms) == 1:
            _set_aside_beside_a_total(others, leftovers, reading)
        return
    held = _shares_of(own.values())
    within = {name: part for name, part in others.items() if part.shares <= held}
    _set_aside_beside_a_total(within, leftovers, reading)
    what = f"{chosen} is only the {' and '.join(dict.fromkeys(map(str, own.values())))} part of the precipitation"
    missing = _adding_to(held, others)
    if missing:
        _warn_of_missing_parts(what, role, list(terms), {name: others[name] for name in missing}, leftovers, reading)
    elif not held >= _ALL_RAIN and len(terms) == 1 and reading.ledger.evidence_for(chosen) != STATED:
        reading.warn(f"{what}; --var {role}=NAME names the total")


def _set_aside_beside_a_total(parts: Mapping[str, Part], leftovers: Mapping[str, Attrs], reading: Reading) -> None:
    for name, part in parts.items():
        if description_in(leftovers[name]):
            reading.ledger.set_aside(name, f"the {part} part of the precipitation", ATTRIBUTES)
        elif not part.is_all_the_rain:  # a bare "rain" may be the observations
            reading.ledger.set_aside(name, f"the {part} part of the precipitation", NAME)


def _warn_of_missing_parts(
    what: str, role: str, terms: list[str], missing: dict[str, Part], leftovers: Mapping[str, Attrs], reading: Reading
) -> None:
    for name, part in missing.items():
        reading.ledger.doubt(name, f"the {part} part of the precipitation")
    key = reading.given_as if reading.given_as in ("qpf", "obs") else role
    totals = [name for name, attrs in leftovers.items() if _is_called_the_total(name, attrs)]
    if totals:
        remedy = f"take the total with {sum_option(key, totals[:1])}"
    else:
        remedy = f"if all are amounts of water, add {sum_option(key, [*terms, *missing])}"
    ignoring = " ".join(f"--ignore {shlex.quote(name)}" for name in missing)
    reading.warn(f"{what}, and {' and '.join(missing)} is left out; {remedy}, or else {ignoring}")


def _is_called_the_total(name: str, attrs: Attrs) -> bool:
    text = f"{name} {description_in(attrs)}"
    says_total = name == "tp" or (speaks_of_precipitation(text) and "tot" in text.lower())
    return says_total and not (part_of(name, attrs) or is_named_as_a_flag(name) or speaks_of_another_quantity(text))


def doubt_a_sum(terms: Mapping[str, Attrs], reading: Reading) -> None:
    """Warn of a part that the others hold already, and of snow that was measured by its depth."""
    parts = parts_among(terms)
    for name, part in parts.items():
        # Two parts of one kind may be separate, as WRF's deep and shallow convection are.
        larger = [other for other in parts if len(parts[other].shares) > len(part.shares)]
        if part.shares <= _shares_of(parts[other] for other in larger):
            reading.warn(f"{' + '.join(larger)} holds {name} already, so it is counted twice; take it out of the sum")
    units = {
        name: known_amount_unit(str(attrs.get("units") or split_header(name)[1] or "")) for name, attrs in terms.items()
    }
    for name, part in parts.items():
        is_water = re.search(r"(?i)lwe|swe|water", f"{name} {description_in(terms[name])}")
        if "snow" in part.phases and units[name] == "cm" and "mm" in units.values() and not is_water:
            reading.warn(
                f"{name} is in cm beside rain in mm, so it is probably the depth of new snow, which is about ten times "
                "its water; name the total with --var, or give the snow as mm of water"
            )
