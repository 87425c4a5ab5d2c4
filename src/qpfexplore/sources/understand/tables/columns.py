"""One column of a table to numbers, leads or labels. Each distinct cell is parsed once."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qpfexplore.messages import InputError
from qpfexplore.sources.common.units import hours_per_unit
from qpfexplore.sources.decode.cells import MISSING_WORDS, UNCOMPUTED, cell_text

_TRACE = {"t", "tr", "trace"}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([, '\u00a0\u202f]\d{3})+\.\d*|-9{1,2}[, '\u00a0\u202f]999")
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DEGREES_AND_MINUTES = re.compile(r"(-)?(\d+) ?[°º] ?([\d.,]+) ?['′] ?(?:([\d.,]+) ?(?:\"|″|''))? ?([NSEW])?")
_MAX_LABEL_LENGTH = 200  # every label takes the room of the longest
_SWAP_MARKS = str.maketrans(",.", ".,")


def place(column: pd.Series, row: int) -> str:
    return f"{column.index.name or 'row'} {column.index[row]}, column {column.name}"


def distinct_texts(column: pd.Series, most: int) -> list[str] | None:
    """The texts of its cells but for the empty one, or None if it has more than so many."""
    if column.iloc[:2000].nunique() > most + 1:
        return None
    texts = list(dict.fromkeys(filter(None, map(cell_text, column.unique()))))
    return texts if len(texts) <= most else None


def parse_cells(column: pd.Series, parse: Callable[[str], Any], dtype: Any, decimal: str = ".") -> np.ndarray:
    """Apply ``parse``, which raises ValueError with a complaint and a remedy, to every cell."""
    codes, parsed = _parse_distinct(column, parse, dtype, decimal)
    return parsed[codes]


def _parse_distinct(column: pd.Series, parse: Callable[[str], Any], dtype: Any, decimal: str) -> tuple[np.ndarray, ...]:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    parsed = np.empty(len(distinct), dtype)
    for code, value in enumerate(distinct):
        try:
            if (text := cell_text(value)) == UNCOMPUTED:
                raise ValueError("is a formula without a value; open the workbook in Excel and save it again")
            parsed[code] = parse(text if isinstance(value, str | bytes) else text.replace(".", decimal))
        except ValueError as error:
            where = place(column, int(np.argmax(codes == code)))
            raise InputError(f"{where}: {cell_text(value)[:40]!r} {error}") from None
    return codes, parsed


def decimal_mark(columns: pd.DataFrame) -> str:
    """The mark that the table's numbers use. "1,234" alone proves nothing."""
    texts = columns.select_dtypes(exclude=["number", "timedelta"])
    # True numbers say nothing about those typed as text.
    cells = [cell for _, column in texts.items() for cell in column.unique().tolist() if isinstance(cell, str)]
    if "," not in "".join(cells):
        return "."
    numbers = [cell for cell in dict.fromkeys(cells) if re.fullmatch(r"[-+−]?[\d.,]+([eE][-+]?\d+)?", cell)]
    with_comma = [cell for cell in numbers if "," in cell]
    proofs = [max(".,", key=cell.rfind) for cell in numbers if re.search(r"[.,]\d", cell) and _proves_mark(cell)]
    if with_comma and not proofs:
        raise InputError(
            f"the comma in {with_comma[0]!r} may mark decimals or thousands; add --decimal , or --decimal ."
        )
    return "," if proofs.count(",") > proofs.count(".") else "."


def _proves_mark(cell: str) -> bool:
    return not _EITHER_MARK.fullmatch(cell)


def _number(text: str, decimal: str) -> float:
    text = unicodedata.normalize("NFKC", text) if re.search("[\uff01-\uff5e]", text) else text  # full-width forms
    text = text.lower().replace("−", "-").lstrip("'")
    if text in MISSING_WORDS:
        return np.nan
    if decimal == ",":
        text = text.translate(_SWAP_MARKS)
    if _NUMBER.fullmatch(text):
        return float(text)
    if _GROUPED.fullmatch(text):
        return float(re.sub(r"[^-\d.]", "", text))
    if re.fullmatch(r"[-+\d.]*,[\d.,]*", text):
        raise ValueError(
            f"does not fit the decimal mark {decimal!r}; use one mark throughout and name it with --decimal"
        )
    raise ValueError("is not a number; correct it, leave the cell empty, or name it with --missing-code or --dry-code")


def numbers(column: pd.Series, decimal: str, codes: Mapping[str, float] | None = None) -> np.ndarray:
    """Amounts, with a trace as 0 and the usual words for a gap as NaN. ``codes`` gives other words their values."""
    words = dict.fromkeys(_TRACE, 0.0) | {word.lower(): value for word, value in (codes or {}).items()}

    def parse(text: str) -> float:
        return words[text.lower()] if text.lower() in words else _number(text, decimal)

    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)
    if decimal == "." and column.dtype == object and not codes:
        try:
            if "_" not in "".join(column.tolist()):  # float() would read "1_0" as 10
                return column.to_numpy().astype(float)
        except (TypeError, ValueError):
            pass
    return parse_cells(column, parse, float, decimal)


def lenient_numbers(column: pd.Series) -> np.ndarray:
    """For a column whose meaning is not known: NaN for any cell that is no number."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    texts = pd.Series([cell_text(cell).replace(",", ".") for cell in distinct], dtype=object)
    return pd.to_numeric(texts, errors="coerce").to_numpy(float)[codes]


def degrees(column: pd.Series, decimal: str) -> np.ndarray:
    def parse(text: str) -> float:
        sexagesimal = _DEGREES_AND_MINUTES.fullmatch(text.upper())
        if sexagesimal:
            sign, whole, minutes, seconds, side = sexagesimal.groups("")
            angle = int(whole) + _number(minutes, decimal) / 60 + _number(seconds or "0", decimal) / 3600
            return -angle if sign or side in ("S", "W") else angle
        if match := re.fullmatch(r"([\d.,]+)\s*°?\s*([NSEW])", text.upper()):
            return _number(match[1], decimal) * (-1 if match[2] in "SW" else 1)
        return _number(text.removesuffix("°"), decimal)

    return numbers(column, decimal) if column.dtype.kind in "fiu" else parse_cells(column, parse, float, decimal)


def lead_hours(column: pd.Series, units: str | None, decimal: str = ".") -> np.ndarray:
    """Leads from durations, from numbers in ``units``, or from text such as ``24h``, ``f024`` and ``1 days``."""
    scale = hours_per_unit(units or "h")
    if column.dtype.kind == "m":
        codes, hours = pd.factorize((column / pd.Timedelta(hours=1)).to_numpy(float), use_na_sentinel=False)
    elif scale is None:
        raise InputError(f"the lead {column.name} has the unknown units {units!r}; give it in hours, days or minutes")
    else:
        codes, hours = _parse_distinct(column, lambda text: _lead(text.lower(), scale, decimal), float, decimal)
    if (bad := ~((hours >= 0) & (hours < 1e5))).any():
        row = int(np.argmax(bad[codes]))
        raise InputError(
            f"{place(column, row)}: {cell_text(column.iloc[row])!r} is no lead; give hours from the start, "
            "or state its units, as with --units lead=seconds"
        )
    return (np.round(hours * 3600) / 3600)[codes]


def _lead(text: str, scale: float, decimal: str) -> float:
    text = unicodedata.normalize("NFKC", text)
    if match := re.fullmatch(r"(?:f|t?\+)?([-\d.,]*(?:e[-+]?\d+)?)\s*([a-z]*)", text):
        factor = hours_per_unit(match[2]) if match[2] else scale
        if factor:
            return _number(match[1], decimal) * factor
    if match := re.fullmatch(r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d))?", text):
        days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
        return days * 24 + hours + minutes / 60 + seconds / 3600
    if re.fullmatch(r"p(\d+d)?(t(\d+h)?(\d+m)?(\d+s)?)?", text) and text[-1] in "dhms":
        return float(pd.Timedelta(text.upper()) / pd.Timedelta(hours=1))
    raise ValueError("is no lead; give hours from the start, such as 24 or 24h")


def labels(column: pd.Series, noun: str = "station") -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the distinct labels, and those labels in the order of their first rows."""

    def parse(text: str) -> str:
        if not text:
            raise ValueError(f"is no {noun}; fill in the {noun} on every row")
        if len(text) > _MAX_LABEL_LENGTH:
            raise ValueError(f"is too long for a {noun}; shorten it to {_MAX_LABEL_LENGTH} characters")
        text = " ".join(text.split())
        return re.sub(r'^="(.*)"$', r"\1", text)  # how spreadsheets are made to keep leading zeros

    codes, parsed = _parse_distinct(column, parse, object, ".")
    places, distinct = pd.factorize(parsed)
    return places[codes], distinct.astype(str)
