"""Precipitation that a GRIB file holds in parts, such as ``--var qpf=cp+lsp``. Parts go by ecCodes' short names."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from qpfexplore.messages import InputError
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.understand.field import Field, digest_of
from qpfexplore.sources.understand.given_as import keys_behind
from qpfexplore.sources.understand.parts import parts_of_a_total, sum_option
from qpfexplore.sources.understand.roles import AMOUNT


def stated_parts(reading: Reading) -> list[str]:
    """The short names of the sum that was stated for this file, if one was."""
    for role in (AMOUNT, "members", "qpf"):
        wanted = reading.variables.get(role, "")
        if "+" in wanted:
            for key in keys_behind({role: wanted}, reading.options, reading.given_as):
                reading.obey("variables", key)
            return [part.strip().lower() for part in wanted.split("+")]
    return []


def remedy_for_parts(long_names: Mapping[str, str], reading: Reading) -> str:
    """For a file with no total. ``long_names`` are those of its fields, by their short names."""
    parts = parts_of_a_total({short: {"long_name": name} for short, name in long_names.items()})
    if parts:
        return f"add {sum_option(reading.given_as or 'qpf', parts)} if those parts make up the total"
    return "give a file of precipitation totals"


def summed(fields_by_part: Mapping[str, list[Field]], reading: Reading) -> list[Field]:
    """A field for each run, period and member that has every part."""
    together: dict[tuple, dict[str, Field]] = defaultdict(dict)
    for part, fields in fields_by_part.items():
        for field in fields:
            if field.kind != "spread":  # spreads do not add
                together[field.run, field.period, field.member, field.kind, field.grid.shape][part] = field
    name, sums = "+".join(fields_by_part), []
    for parts in together.values():
        first = next(iter(parts.values()))
        if len(parts) < len(fields_by_part):
            reading.log.leave_out(f"a part of {name} is lacking", f"{first.path}, to {first.end:%Y-%m-%d %H:%M}")
            continue
        fields = list(parts.values())
        encoded = digest_of(*(field.encoded for field in fields))
        sums.append(replace(first, decode=partial(_sum_in_mm, fields), mm_per_unit=1.0, encoded=encoded))
    if not sums:
        raise InputError(f"the parts of {name} share no period and member, so they cannot be added")
    return sums


def _sum_in_mm(parts: list[Field]) -> np.ndarray:
    return np.sum([part.read()[0] for part in parts], axis=0)
