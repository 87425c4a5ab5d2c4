"""Find the fields in the bytes of a GRIB file, whatever bulletin headers lie between its messages."""

import mmap
from collections.abc import Iterator

from qpfexplore.messages import InputError

Bytes = bytes | mmap.mmap
Spans = tuple[tuple[int, int], ...]
"""The byte ranges that make up one field."""
_END = b"7777"
_EARLIER_BITMAP = 254


def field_spans(content: Bytes) -> Iterator[Spans]:
    position = 0
    while (start := content.find(b"GRIB", position)) >= 0:
        edition = content[start + 7 : start + 8]
        if edition not in (b"\x01", b"\x02", b""):
            position = start + 4
            continue
        position = _message_end(content, start)
        yield from _grib2_fields(content, start, position) if edition == b"\x02" else [((start, position),)]


def message_bytes(content: Bytes, spans: Spans) -> bytes:
    """A message that holds this field alone."""
    joined = b"".join(content[start:stop] for start, stop in spans)
    return joined if len(spans) == 1 else joined[:8] + (len(joined) + 4).to_bytes(8) + joined[16:] + _END


def _message_end(content: Bytes, start: int) -> int:
    is_grib1 = content[start + 7 : start + 8] == b"\x01"
    length = int.from_bytes(content[start + 4 : start + 7] if is_grib1 else content[start + 8 : start + 16])
    if 16 < length <= len(content) - start and content[start + length - 4 : start + length] == _END:
        return start + length
    if is_grib1 and length & 0x800000:  # ECMWF counts messages over 8 MB in units of 120 bytes
        limit = start + (length & 0x7FFFFF) * 120
        if (end := content.rfind(_END, limit - 124, limit + 4)) > start:
            return end + 4
    raise InputError(f"the GRIB message at byte {start} is cut short or damaged; copy the file again")


def _grib2_fields(content: Bytes, start: int, end: int) -> Iterator[Spans]:
    """A message may repeat its later sections; each data section goes with the latest of the others."""
    sections, bitmap, position = {0: (start, start + 16)}, None, start + 16
    while position < end - 4:
        length, number = int.from_bytes(content[position : position + 4]), content[position + 4]
        if length < 5 or position + length > end - 4 or not 1 <= number <= 7:
            raise InputError(f"the GRIB section at byte {position} is damaged; copy the file again")
        sections[number] = (position, position + length)
        if number == 6 and content[position + 5] == 0:
            bitmap = sections[6]
        elif number == 6 and content[position + 5] == _EARLIER_BITMAP and bitmap:
            sections[6] = bitmap
        elif number == 7:
            yield tuple(span for _, span in sorted(sections.items()))
        position += length
