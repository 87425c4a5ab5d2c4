"""The precipitation fields of a GRIB file."""

from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from qpfexplore.messages import InputError
from qpfexplore.sources.decode.files import file_content
from qpfexplore.sources.decode.grib_keys import Message
from qpfexplore.sources.decode.grib_messages import Spans, field_spans, message_bytes
from qpfexplore.sources.understand.field import Field, Unusable, digest_of
from qpfexplore.sources.understand.grib.grid import layout_of
from qpfexplore.sources.understand.grib.meaning import meaning_of
from qpfexplore.sources.understand.period import Period
from qpfexplore.sources.understand.times import Clock

_TOTAL, _RATE = "total precipitation", "mean precipitation rate"
UNCODED = "total precipitation coded as instantaneous"


def scan_grib(path: Path, has_period: bool) -> tuple[list[Field], Counter[str]]:
    """The fields, and a count of the other messages by reason. ``has_period`` says that the user has stated one."""
    fields, passed_over = [], Counter[str]()
    with file_content(path) as content:
        for spans in field_spans(content):
            with Message(message_bytes(content, spans)) as message:
                try:
                    fields.append(_field(message, path, spans, has_period))
                except Unusable as reason:
                    passed_over[str(reason)] += 1
    if not fields:
        # A reason that holds a remedy is about precipitation, so it comes before the other quantities.
        reasons = sorted(passed_over, key=lambda reason: "--" not in reason)[:3]
        raise InputError(f"no usable precipitation: {'; '.join(reasons)}; give a file of precipitation totals")
    # NCEP's models give the same rain twice, as a total and as a mean rate.
    totals = {(one.run, one.period, one.member) for one in fields if one.name != _RATE}
    return [one for one in fields if one.name != _RATE or (one.run, one.period, one.member) not in totals], passed_over


def _field(message: Message, path: Path, spans: Spans, has_period: bool) -> Field:
    meaning = meaning_of(message)
    if not meaning.is_coded and not has_period and meaning.period[0] == meaning.period[1] and not meaning.is_ecmwf:
        raise Unusable(
            "precipitation is coded as instantaneous, with no period (add --period HOURS or --period running)"
        )
    return Field(
        path,
        _RATE if meaning.is_rate else _TOTAL if meaning.is_coded else UNCODED,
        layout_of(message)[0],
        message.date(),
        *meaning.period,
        decode=partial(_decode, path, spans),
        mm_per_unit=meaning.mm_per_unit,
        kind=meaning.kind,
        member=meaning.member,
        model=f"{message['centre']}.{message['generatingProcessIdentifier']}",
        encoded=digest_of(message.content),
        is_on_disk=True,
    )


def _decode(path: Path, spans: Spans) -> np.ndarray:
    with file_content(path) as content, Message(message_bytes(content, spans)) as message:
        return layout_of(message)[1](message.values())


def with_period(fields: list[Field], period: Period, *, are_forecasts: bool) -> list[Field]:
    """The user's reading, in place of what the messages code."""
    runs, *bounds = np.array([(one.run, one.start, one.end) for one in fields], "datetime64[ns]").T
    clock = Clock(("field",), bounds[1], runs if are_forecasts or period.kind == "running" else None, np.array(bounds))
    spans = period.spans(clock).astype("datetime64[s]").T.tolist()

    def moved(one: Field, start: object, end: object) -> Field:
        new = replace(one, start=start, end=end)  # type: ignore[arg-type]
        longer = (new.end - new.start) / (one.end - one.start) if one.name == _RATE and one.end > one.start else 1
        return replace(new, mm_per_unit=one.mm_per_unit * longer)

    return [moved(one, *span) for one, span in zip(fields, spans, strict=True)]
