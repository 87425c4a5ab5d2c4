"""What a variable or column measures, by its attributes or name: whether it is another quantity, or a flag."""

import re
from collections.abc import Mapping
from typing import Any

from qpfexplore.sources.common.names import speaks_of_precipitation, words_of
from qpfexplore.sources.common.units import is_amount_unit

Attrs = Mapping[Any, Any]
_OTHER_WORDS = frozenset(
    """temperature temp tmax tmin tavg tmean tas dewpoint dew humidity rh pressure mslp slp wind gust radiation
    sunshine sunrise sunset cloud visibility evaporation evapotranspiration elevation elev altitude alt
    height orography geopotential discharge streamflow runoff soil cape mask area snwd country state county""".split()  # noqa: SIM905
)
_OTHER_PHRASES = re.compile(r"snow.?(depth|cover|density|on.gr)|surface.snow|precipitable|probabilit", re.IGNORECASE)
_OTHER_UNITS = re.compile(
    r"k|kelvin|(deg(rees?)?_? ?|°)[cf]|celsius|h?pa|mb(ar)?|%|percent|"
    r"dbz|kt|knots|gpm|hours|days|minutes|[wj][ /].*|m\*{0,2}\^?[23].*",
    re.IGNORECASE,
)
_FLAG_WORDS = frozenset(
    "flag flags qc qa quality qual qn qflag status suspect approval approved grade valid validity".split()  # noqa: SIM905
)


def description_in(attrs: Attrs) -> str:
    texts = (str(attrs.get(key, "")) for key in ("standard_name", "long_name", "description"))
    return " ".join(text for text in texts if text and text != "unknown")


def other_quantity_by_attrs(attrs: Attrs) -> str | None:
    """What its descriptions say that it is, if that is not precipitation."""
    description = description_in(attrs)
    if speaks_of_another_quantity(description):
        return str(attrs.get("long_name") or attrs.get("description") or attrs.get("standard_name"))
    return None


def other_quantity_by_units(attrs: Attrs) -> str | None:
    units = str(attrs.get("units") or "").strip()
    return f"a quantity in {units}" if _OTHER_UNITS.fullmatch(units) else None


def speaks_of_another_quantity(text: str) -> bool:
    if _OTHER_PHRASES.search(text):
        return True
    return not speaks_of_precipitation(text) and not _OTHER_WORDS.isdisjoint(words_of(text))


def is_named_as_a_flag(name: str) -> bool:
    words = words_of(name)
    if {"time", "date"} & set(words) and "flag" not in words:  # a valid time is no mark of validity
        return False
    return not _FLAG_WORDS.isdisjoint(words) or any(
        word.endswith("flag") or word.startswith("qualit") for word in words
    )


def is_marked_as_a_flag(attrs: Attrs) -> bool:
    if attrs.keys() & {"flag_values", "flag_masks", "flag_meanings"}:
        return True
    if is_amount_unit(str(attrs.get("units", ""))):  # "high quality precipitation" in mm is an amount
        return False
    return bool({"flag", "flags", "quality", "qc"} & set(words_of(description_in(attrs))))
