"""The precipitation fields of a GRIB file."""

from functools import partial
from pathlib import Path

import numpy as np

from qpfexplore.cases.archive.content import file_content
from qpfexplore.cases.archive.field import Contents, Field, Hints, Unusable, digest_of
from qpfexplore.cases.archive.grib_grid import layout_of
from qpfexplore.cases.archive.grib_keys import Message
from qpfexplore.cases.archive.grib_meaning import meaning_of
from qpfexplore.cases.archive.grib_messages import Spans, field_spans, message_bytes

_TOTAL, _RATE = "total precipitation", "mean precipitation rate"


def scan_grib(path: Path, hints: Hints) -> Contents:
    contents = Contents()
    with file_content(path) as content:
        for spans in field_spans(content):
            with Message(message_bytes(content, spans)) as message:
                try:
                    contents.fields.append(_field(message, path, spans, hints))
                except Unusable as reason:
                    contents.passed_over[str(reason)] += 1
    _prefer_totals(contents)
    return contents


def _prefer_totals(contents: Contents) -> None:
    """NCEP's models give the same rain twice, as a total and as a mean rate."""
    totals = {(one.run, one.period, one.member) for one in contents.fields if one.name == _TOTAL}
    contents.fields = [
        one for one in contents.fields if one.name == _TOTAL or (one.run, one.period, one.member) not in totals
    ]


def _field(message: Message, path: Path, spans: Spans, hints: Hints) -> Field:
    meaning = meaning_of(message, hints)
    return Field(
        path,
        _RATE if meaning.is_rate else _TOTAL,
        layout_of(message)[0],
        message.date(),
        *meaning.period,
        decode=partial(_decode, path, spans),
        mm_per_unit=meaning.mm_per_unit,
        digest=digest_of(message.content, meaning),
        kind=meaning.kind,
        member=meaning.member,
        model=f"{message['centre']}.{message['generatingProcessIdentifier']}",
    )


def _decode(path: Path, spans: Spans) -> np.ndarray:
    with file_content(path) as content, Message(message_bytes(content, spans)) as message:
        return layout_of(message)[1](message.values())
