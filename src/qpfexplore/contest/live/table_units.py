"""Find the units of a teacher's columns, and bring their values to the contest's."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from qpfexplore.cases.amounts import mm_per
from qpfexplore.contest.live.elements import CELSIUS, FAHRENHEIT, KELVIN, RAIN, convert_temperature
from qpfexplore.contest.live.findings import Findings
from qpfexplore.contest.live.rules import LiveRules
from qpfexplore.messages import InputError, join_with_and
from qpfexplore.sources.common.units import MM_PER_UNIT, known_amount_unit, split_header, units_in_prose

TEMPERATURE_SPELLINGS = {CELSIUS: "c|celsius|centigrade", FAHRENHEIT: "f|fahrenheit", KELVIN: "k|kelvin"}
_DEGREES = r"(?:°|º|deg(?:rees?)?)"
_TEMPERATURE_SUFFIX = re.compile(rf"(?i)(?P<name>.+?)(?:[\s_]*{_DEGREES}[\s_]*|[\s_]+)(?P<units>[cfk])")  # max_degF
_TEMPERATURE_IN_PROSE = re.compile(rf"(?i){_DEGREES} ?([cf])\b|(celsius|fahrenheit)")


def split_units(header: str) -> tuple[str, str | None]:
    """Split a header such as "Max (°F)", "tmax_c" or "rain_mm" into its name and its units."""
    with_temperature = _TEMPERATURE_SUFFIX.fullmatch(header.strip())
    if with_temperature:
        return with_temperature["name"], with_temperature["units"]
    return split_header(header)


def in_contest_units(values: np.ndarray, header: str, element: str, rules: LiveRules, findings: Findings) -> np.ndarray:
    """Convert a column whose header states other units than the contest's, and say so."""
    _, stated_units = split_units(header)
    if stated_units is None:
        return values
    contest_units = rules.units_of(element)
    units = _known_units(stated_units, element, header)
    if units == contest_units:
        return values
    findings.notes.append(f"{header} is converted to {_in_words(contest_units)}")
    if element == RAIN:
        return (values * MM_PER_UNIT[units] / mm_per(contest_units)).round(6)
    return convert_temperature(values, units, contest_units).round(2)


def _in_words(units: str) -> str:
    if units == "in":
        return "inches"
    return units


def _known_units(stated_units: str, element: str, header: str) -> str:
    """Return our name for the units that a header states, or refuse them."""
    if element == RAIN:
        units = known_amount_unit(stated_units)
    else:
        units = _temperature_units(stated_units)
    if units is None:
        raise InputError(f"the units of {header} are not known; give °C or °F, and mm or in")
    return units


def _temperature_units(text: str) -> str | None:
    for units, spelling in TEMPERATURE_SPELLINGS.items():
        if re.fullmatch(rf"(?i){_DEGREES}?[\s_.]*({spelling})", text.strip()):
            return units
    return None


def say_which_units_are_assumed(
    elements: Mapping[str, str | None], remarks: str, rules: LiveRules, findings: Findings
) -> None:
    """Name the columns without units, which are taken in the contest's. Warn if a title speaks of other units."""
    temperatures_in_prose = [match[1] or match[2] for match in _TEMPERATURE_IN_PROSE.finditer(remarks)]
    mentioned = {
        rules.temperature_units: {str(_temperature_units(text)) for text in temperatures_in_prose},
        rules.rain_units: set(units_in_prose(remarks)),
    }
    for contest_units, mentioned_units in mentioned.items():
        headers = [
            header
            for header, element in elements.items()
            if element and rules.units_of(element) == contest_units and split_units(header)[1] is None
        ]
        if not headers:
            continue
        assumption = f"{join_with_and(headers)} taken in {_in_words(contest_units)}, since the header gives no units"
        other_units = [_in_words(units) for units in sorted(mentioned_units - {contest_units})]
        if other_units:
            findings.warnings.append(f"{assumption}, but the file's title speaks of {join_with_and(other_units)}")
        else:
            findings.notes.append(assumption)
