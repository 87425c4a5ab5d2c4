"""Parse one column of a table as numbers, degrees, leads or labels. For speed, each distinct cell is parsed once."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qpfexplore.messages import InputError
from qpfexplore.sources.common.units import hours_per_unit
from qpfexplore.sources.decode.cells import MISSING_WORDS, UNCOMPUTED_FORMULA, cell_text

TRACE_WORDS = {"t", "tr", "trace"}
_SWAP_COMMA_AND_POINT = str.maketrans(",.", ".,")
_FULL_WIDTH_CHARACTER = re.compile("[\uff01-\uff5e]")  # the digits and signs of East Asian text

_PLAIN_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)")
_GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}([, '\u00a0\u202f]\d{3})+\.\d*|-9{1,2}[, '\u00a0\u202f]999")
"""A number with its thousands set apart. It must have decimals, as 1,144.5 has, or be a code such as -9,999."""
_NUMBER_WITH_A_COMMA = re.compile(r"[-+\d.]*,[\d.,]*")
_NUMBER_WITH_ANY_MARKS = re.compile(r"[-+−]?[\d.,]+([eE][-+]?\d+)?")
_DECIMALS_OR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234 could each be either

_DEGREES_AND_MINUTES = re.compile(r"(-)?(\d+) ?[°º] ?([\d.,]+) ?['′] ?(?:([\d.,]+) ?(?:\"|″|''))? ?([NSEW])?")
"""An angle such as 47°30'15"N, in which the seconds and the side are optional."""
_DEGREES_AND_SIDE = re.compile(r"([\d.,]+)\s*°?\s*([NSEW])")  # 122.25°W

_LEAD_AS_A_NUMBER = re.compile(r"(?:f|t?\+)?([-\d.,]*(?:e[-+]?\d+)?)\s*([a-z]*)")  # 24, 24h, f024, t+24 or 2 days
_LEAD_AS_A_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d))?")  # 36:00 or 1 days 12:00:00
_LEAD_IN_ISO_8601 = re.compile(r"p(\d+d)?(t(\d+h)?(\d+m)?(\d+s)?)?")  # p1dt12h
_LEAD_LIMIT_HOURS = 1e5

_MAX_LABEL_LENGTH = 200  # in an array, every label takes the room of the longest
_QUOTED_AS_A_FORMULA = re.compile(r'^="(.*)"$')  # ="007" is how spreadsheets are made to keep leading zeros
_QUICK_LOOK_ROWS = 2000
_LONGEST_QUOTED_CELL = 40


def cell_location(column: pd.Series, row: int) -> str:
    """Say where a cell is, for a message: for example "line 12, column obs". ``row`` counts from 0."""
    return f"{column.index.name or 'row'} {column.index[row]}, column {column.name}"


def list_distinct_texts(column: pd.Series, most: int) -> list[str] | None:
    """List the distinct texts of a column's cells, but for the empty one. Return None if there are over ``most``."""
    if column.iloc[:_QUICK_LOOK_ROWS].nunique() > most + 1:  # one more, for the empty cell
        return None
    all_texts = dict.fromkeys(map(cell_text, column.unique()))
    texts = [text for text in all_texts if text]
    if len(texts) > most:
        return None
    return texts


def parse_cells(column: pd.Series, parse: Callable[[str], Any], dtype: Any, decimal: str = ".") -> np.ndarray:
    """Apply ``parse`` to the text of every cell, and return the results as an array.

    For a bad cell, ``parse`` raises a ValueError whose text goes on from the cell, as in "is no date; write it like
    ...". The user then gets that with the cell's line and column.
    """
    index_of_row, parsed = _parse_distinct_cells(column, parse, dtype, decimal)
    return parsed[index_of_row]


def _parse_distinct_cells(
    column: pd.Series, parse: Callable[[str], Any], dtype: Any, decimal: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's index among the distinct cells, and the parsed value of each of those."""
    index_of_row, distinct_cells = pd.factorize(column, use_na_sentinel=False)
    parsed = np.empty(len(distinct_cells), dtype)
    for index, cell in enumerate(distinct_cells):
        try:
            text = cell_text(cell)
            if text == UNCOMPUTED_FORMULA:
                raise ValueError("is a formula without a value; open the workbook in Excel and save it again")
            if not isinstance(cell, str | bytes):  # a true number among texts must be written as they are
                text = text.replace(".", decimal)
            parsed[index] = parse(text)
        except ValueError as error:
            first_row = int(np.argmax(index_of_row == index))
            shown = cell_text(cell)[:_LONGEST_QUOTED_CELL]
            raise InputError(f"{cell_location(column, first_row)}: {shown!r} {error}") from None
    return index_of_row, parsed


def decimal_mark(table: pd.DataFrame) -> str:
    """Return the decimal mark that most of these columns' numbers prove: 1,5 proves a comma, but 1,234 nothing."""
    # True numbers say nothing about those that were typed as text.
    texts = []
    for _, column in table.select_dtypes(exclude=["number", "timedelta"]).items():
        texts += [cell for cell in column.unique().tolist() if isinstance(cell, str)]
    if "," not in "".join(texts):
        return "."

    numerals = [text for text in dict.fromkeys(texts) if _NUMBER_WITH_ANY_MARKS.fullmatch(text)]
    proven_marks = [_last_mark(numeral) for numeral in numerals if _proves_its_mark(numeral)]
    with_comma = [numeral for numeral in numerals if "," in numeral]
    if with_comma and not proven_marks:
        raise InputError(
            f"the comma in {with_comma[0]!r} may mark decimals or thousands; add --decimal , or --decimal ."
        )
    if proven_marks.count(",") > proven_marks.count("."):
        return ","
    return "."


def _proves_its_mark(numeral: str) -> bool:
    """Tell whether a number has digits after a comma or a point that cannot be a group of thousands."""
    return bool(re.search(r"[.,]\d", numeral)) and not _DECIMALS_OR_THOUSANDS.fullmatch(numeral)


def _last_mark(numeral: str) -> str:
    if numeral.rfind(",") > numeral.rfind("."):
        return ","
    return "."


def _parse_number(text: str, decimal: str) -> float:
    """Parse one number as people write it, or return NaN for a usual word for a gap."""
    if _FULL_WIDTH_CHARACTER.search(text):
        text = unicodedata.normalize("NFKC", text)
    # A spreadsheet may have a typographic minus, or an apostrophe that marks the cell as text.
    text = text.lower().replace("−", "-").lstrip("'")
    if text in MISSING_WORDS:
        return np.nan
    if decimal == ",":
        text = text.translate(_SWAP_COMMA_AND_POINT)
    if _PLAIN_NUMBER.fullmatch(text):
        return float(text)
    if _GROUPED_NUMBER.fullmatch(text):
        return float(re.sub(r"[^-\d.]", "", text))
    if _NUMBER_WITH_A_COMMA.fullmatch(text):
        raise ValueError(
            f"does not fit the decimal mark {decimal!r}; use one mark throughout and name it with --decimal"
        )
    raise ValueError("is not a number; correct it, leave the cell empty, or name it with --missing-code or --dry-code")


def is_numeral(text: str) -> bool:
    """Tell whether a text is written as a number, with either decimal mark."""
    text = unicodedata.normalize("NFKC", text).lower().lstrip("'")
    patterns = (_PLAIN_NUMBER, _GROUPED_NUMBER, _NUMBER_WITH_ANY_MARKS)
    return any(pattern.fullmatch(text) for pattern in patterns)


def numbers(column: pd.Series, decimal: str, codes: Mapping[str, float] | None = None) -> np.ndarray:
    """Parse amounts, with a trace as 0 and the usual words for a gap as NaN. ``codes`` gives other words values."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)
    if decimal == "." and column.dtype == object and not codes:
        plain_amounts = _convert_plain_numbers(column)
        if plain_amounts is not None:
            return plain_amounts

    value_of_word = dict.fromkeys(TRACE_WORDS, 0.0)
    if codes:
        value_of_word |= {word.lower(): value for word, value in codes.items()}

    def parse(text: str) -> float:
        if text.lower() in value_of_word:
            return value_of_word[text.lower()]
        return _parse_number(text, decimal)

    return parse_cells(column, parse, float, decimal)


def _convert_plain_numbers(column: pd.Series) -> np.ndarray | None:
    """Convert a column of text all at once, which is fast. Return None if any cell is not a plain number."""
    try:
        if "_" in "".join(column.tolist()):  # float() would read "1_0" as 10
            return None
        return column.to_numpy().astype(float)
    except (TypeError, ValueError):
        return None


def parse_numbers_leniently(column: pd.Series) -> np.ndarray:
    """Parse a column whose meaning is not known, with NaN for any cell that is no number."""
    index_of_row, distinct_cells = pd.factorize(column, use_na_sentinel=False)
    texts = pd.Series([cell_text(cell).replace(",", ".") for cell in distinct_cells], dtype=object)
    return pd.to_numeric(texts, errors="coerce").to_numpy(float)[index_of_row]


def degrees(column: pd.Series, decimal: str) -> np.ndarray:
    """Parse latitudes or longitudes, such as -122.25, 122.25W or 122°15'W."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)
    return parse_cells(column, lambda text: _parse_angle(text, decimal), float, decimal)


def _parse_angle(text: str, decimal: str) -> float:
    """Parse one angle in degrees, with south and west as negative."""
    with_minutes = _DEGREES_AND_MINUTES.fullmatch(text.upper())
    if with_minutes:
        minus, whole_degrees, minutes, seconds, side = with_minutes.groups(default="")
        angle = int(whole_degrees) + _parse_number(minutes, decimal) / 60
        if seconds:
            angle += _parse_number(seconds, decimal) / 3600
        if minus or side in ("S", "W"):
            return -angle
        return angle
    with_side = _DEGREES_AND_SIDE.fullmatch(text.upper())
    if with_side:
        numeral, side = with_side.groups()
        angle = _parse_number(numeral, decimal)
        if side in ("S", "W"):
            return -angle
        return angle
    return _parse_number(text.removesuffix("°"), decimal)


def lead_hours(column: pd.Series, units: str | None, decimal: str = ".") -> np.ndarray:
    """Parse leads to hours, rounded to the second.

    They may be durations, numbers in ``units`` (hours by default), or text such as ``24h``, ``f024`` and ``1 days``.
    """
    unit_hours = hours_per_unit(units or "h")
    if column.dtype.kind == "m":
        hours_of_row = (column / pd.Timedelta(hours=1)).to_numpy(float)
        index_of_row, hours = pd.factorize(hours_of_row, use_na_sentinel=False)
    elif unit_hours is None:
        raise InputError(f"the lead {column.name} has the unknown units {units!r}; give it in hours, days or minutes")
    else:
        index_of_row, hours = _parse_distinct_cells(
            column, lambda text: _parse_lead(text, unit_hours, decimal), float, decimal
        )
    is_possible = (hours >= 0) & (hours < _LEAD_LIMIT_HOURS)
    if not is_possible.all():
        row = int(np.argmin(is_possible[index_of_row]))
        raise InputError(
            f"{cell_location(column, row)}: {cell_text(column.iloc[row])!r} is no lead; give hours from the start, "
            "or state its units, as with --units lead=seconds"
        )
    rounded_hours = np.round(hours * 3600) / 3600
    return rounded_hours[index_of_row]


def _parse_lead(text: str, unit_hours: float, decimal: str) -> float:
    """Parse one lead to hours. ``unit_hours`` applies only to a number without units of its own."""
    text = unicodedata.normalize("NFKC", text.lower())
    as_a_number = _LEAD_AS_A_NUMBER.fullmatch(text)
    if as_a_number:
        numeral, own_units = as_a_number.groups()
        if not own_units:
            return _parse_number(numeral, decimal) * unit_hours
        own_unit_hours = hours_per_unit(own_units)
        if own_unit_hours:
            return _parse_number(numeral, decimal) * own_unit_hours
    as_a_clock = _LEAD_AS_A_CLOCK.fullmatch(text)
    if as_a_clock:
        days, hours, minutes, seconds = map(int, as_a_clock.groups(default="0"))
        return days * 24 + hours + minutes / 60 + seconds / 3600
    if _LEAD_IN_ISO_8601.fullmatch(text) and text.endswith(("d", "h", "m", "s")):
        return float(pd.Timedelta(text.upper()) / pd.Timedelta(hours=1))
    raise ValueError("is no lead; give hours from the start, such as 24 or 24h")


def labels(column: pd.Series, noun: str = "station") -> tuple[np.ndarray, np.ndarray]:
    """Parse the names of stations or members, which ``noun`` says for the messages.

    Return each row's index among the distinct labels, and those labels in the order of their first rows.
    """

    def parse(text: str) -> str:
        if not text:
            raise ValueError(f"is no {noun}; fill in the {noun} on every row")
        if len(text) > _MAX_LABEL_LENGTH:
            raise ValueError(f"is too long for a {noun}; shorten it to {_MAX_LABEL_LENGTH} characters")
        return _QUOTED_AS_A_FORMULA.sub(r"\1", " ".join(text.split()))

    cell_of_row, label_of_cell = _parse_distinct_cells(column, parse, object, ".")
    # Different cells may give one label, as when they differ only in their spaces.
    index_of_cell, distinct_labels = pd.factorize(label_of_cell)
    return index_of_cell[cell_of_row], distinct_labels.astype(str)
