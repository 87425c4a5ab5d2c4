"""Find in one file the variables that ``--keep`` names, and read their numbers or texts."""

import re
import shlex
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.cases.layout import FORMAT_ATTR
from qpfexplore.cases.user_variables import MOST_CATEGORIES, category_name
from qpfexplore.messages import InputError, join_shortened
from qpfexplore.sources.common.kept import Kept, cannot_keep, codes_in, kept_names_in, name_in_cases
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import split_header
from qpfexplore.sources.decode.cells import MISSING_WORDS, UNCOMPUTED_FORMULA, cell_text
from qpfexplore.sources.decode.limits import require_within
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.given_as import is_predictor
from qpfexplore.sources.understand.ledger import FORMAT, STATED, USED
from qpfexplore.sources.understand.roles import AMOUNT_ROLES
from qpfexplore.sources.understand.tables import columns
from qpfexplore.sources.understand.values import valid_limits

KEPT = "kept"
"""What the ledger says that a kept variable was taken for."""
_GAPS_AMONG_TEXTS = MISSING_WORDS - {"m", "none"}
"""Among texts, "M" may well be the class between L and H, and "none" the days with no regime."""
_GROUPED_DIGITS = re.compile(r"[-+]?\d+([\s.,'’]\d+)+")
"""A number that could not be read, such as "1 234,5"."""


def spellings_of(name: str, names_in_file: Sequence[str]) -> list[str]:
    """Return the file's names that a kept name stands for, by the strictest comparison that finds any."""
    if name in names_in_file:
        return [name]
    matches = [spelling for spelling in names_in_file if name_in_cases(spelling) == name]
    if matches:
        return matches
    return [
        spelling
        for spelling in names_in_file
        if name.casefold() in (spelling.casefold(), split_header(spelling)[0].casefold())
    ]


def find_names_to_keep(data: xr.Dataset | pd.DataFrame, reading: Reading) -> None:
    """Set ``reading.names_to_keep``. Cases that this program wrote keep their further variables unasked."""
    if reading.given_as == "obs":  # what is filed with the observations was not known when the forecast was made
        return
    if isinstance(data, pd.DataFrame):
        available = list(dict.fromkeys(data.columns))
    else:
        available = [str(name) for name in data.variables]
        if FORMAT_ATTR in data.attrs:
            reading.names_to_keep = {name: name for name in kept_names_in(data) if _can_be_kept(data[name])}

    for wanted in reading.options.keep:
        name = name_in_cases(wanted)
        if is_predictor(name):  # it is read anyway
            continue
        matches = spellings_of(wanted, available) or spellings_of(name, available)
        if len(matches) > 1:
            raise cannot_keep(name, f"it could be {join_shortened(matches)}; give its whole name")
        if matches:
            _require_same_units(wanted, matches[0])
            reading.names_to_keep[name] = matches[0]
        elif spellings_of(name, list(reading.ledger.entries)):
            raise cannot_keep(name, "it has no values of its own, or --ignore or the file's format leaves it out")


def _can_be_kept(array: xr.DataArray) -> bool:
    """Tell numbers and classes from free text, such as the stations' full names, and from codes that are ill named."""
    if array.dtype.kind not in "fiu":
        return len(pd.unique(array.values.ravel())) <= MOST_CATEGORIES
    return bool(codes_in(array.attrs)) or not {"flag_values", "flag_meanings"} <= array.attrs.keys()


def _require_same_units(wanted: str, spelling: str) -> None:
    """Refuse to take "CAPE (kJ/kg)" for "CAPE (J/kg)", since nothing is converted."""
    wanted_units = split_header(wanted)[1]
    units = split_header(spelling)[1]
    if wanted_units and units and wanted_units != units:
        raise cannot_keep(wanted, f"the file has {spelling}, and a kept variable is never converted")


def enter_kept_names(reading: Reading) -> None:
    """Mark the kept names as used, so that no rule takes them for flags or reports them as unexplained."""
    stated_names = set(map(name_in_cases, reading.options.keep))
    for name, spelling in reading.names_to_keep.items():
        if not reading.ledger.is_unused(spelling):
            continue
        if name in stated_names:
            reading.ledger.use(spelling, KEPT, STATED)
        else:
            reading.ledger.use(spelling, KEPT, FORMAT)


def settle_kept_names(reading: Reading) -> None:
    """Once the roles are known, refuse to keep an amount, and take the kept names off the list of unused ones.

    A part of a time or a place, such as a column ``month``, may be kept as well as used.
    """
    stated_names = set(map(name_in_cases, reading.options.keep))
    for name, spelling in list(reading.names_to_keep.items()):
        entry = reading.ledger.entries.get(spelling)
        if entry is None or entry.state != USED or entry.taken_for not in AMOUNT_ROLES:
            continue
        if name in stated_names:
            role = entry.taken_for
            raise cannot_keep(name, f"it is read as {role}; if that is wrong, add --var {role}=NAME or {role}=none")
        del reading.names_to_keep[name]
    unused = reading.understood.get("unused")
    if isinstance(unused, list):
        reading.understood["unused"] = [name for name in unused if name not in reading.names_to_keep.values()]


def read_kept_column(name: str, column: pd.Series, decimal: str, reading: Reading) -> Kept:
    """Read a column as numbers or, if it has words, as codes for its texts. The values lie along ``row``."""
    if column.dtype.kind in "mM":
        raise cannot_keep(name, "it holds times, and only numbers and texts can be kept")
    attrs = {}
    units = split_header(str(column.name))[1]
    if units:
        attrs["units"] = units
    stated_gaps = _stated_missing_codes(name, str(column.name), reading)
    missing_codes = _numbers_among(stated_gaps)

    texts: set[str] = set()
    if column.dtype.kind not in "fiu":
        # A formula with no value is left to the reader of numbers, which refuses it.
        texts = {cell_text(cell) for cell in column.unique()} - {UNCOMPUTED_FORMULA}
    texts = {text for text in texts if text.lower() not in _GAPS_AMONG_TEXTS | stated_gaps}
    numerals = set(filter(columns.is_numeral, texts))
    words = texts - numerals
    if numerals:
        words = {word for word in words if word.lower() not in MISSING_WORDS}
    if not words:
        numbers = columns.numbers(column, decimal, dict.fromkeys(stated_gaps, np.nan))
        return Kept(xr.Variable("row", numbers), attrs, missing_codes=missing_codes)

    if len(numerals) > len(words) or any(_GROUPED_DIGITS.fullmatch(word) for word in words):
        _report_words_among_numbers(name, words, len(texts), reading)
    return replace(_number_the_texts(name, column, texts, reading), attrs=attrs)


def _stated_missing_codes(name: str, spelling: str, reading: Reading) -> set[str]:
    """Return, in lower case, the codes of ``--missing-code NAME=CODE``. Those with no name are for amounts alone."""
    setting = reading.said_of("missing_code", name, spelling) or ""
    return {code.strip().lower() for code in setting.split(",")} - {""}


def _numbers_among(codes: set[str]) -> tuple[float, ...]:
    return tuple(float(code) for code in codes if re.fullmatch(r"[-+]?\d+\.?\d*(e[-+]?\d+)?", code))


def _report_words_among_numbers(name: str, words: set[str], text_count: int, reading: Reading) -> None:
    """Keep a stray word from turning a column of measurements into classes unnoticed."""
    option = "--missing-code " + shlex.quote(f"{name}={min(words)}")
    finding = f"it has {join_shortened(map(repr, sorted(words)), 4)} among its numbers"
    if text_count > MOST_CATEGORIES:
        raise cannot_keep(name, f"{finding}; correct that, or if it marks a gap add {option}")
    reading.warn(f"{name} is kept as classes, since {finding}; if that marks a gap, add {option}")


def _number_the_texts(name: str, column: pd.Series, texts: set[str], reading: Reading) -> Kept:
    """Number the texts in alphabetical order, which does not depend on that of the rows. Other cells are gaps."""
    meaning_of_text = {text: category_name(text) for text in texts}
    meanings = sorted(set(meaning_of_text.values()))
    require_few_classes(name, len(meanings))
    _warn_of_like_classes(name, meanings, reading)
    code_of_meaning = {meaning: float(code) for code, meaning in enumerate(meanings)}
    code_of_text = {text: code_of_meaning[meaning] for text, meaning in meaning_of_text.items()}
    codes = columns.parse_cells(column, lambda text: code_of_text.get(text, np.nan), float)

    gap_words = {cell_text(cell) for cell in column[np.isnan(codes)].unique()} - {""}
    if gap_words:
        reading.note(f"in {name}, {join_shortened(map(repr, sorted(gap_words)), 4)} is taken as missing")
    return Kept(xr.Variable("row", codes), code_of_meaning=code_of_meaning)


def _warn_of_like_classes(name: str, meanings: list[str], reading: Reading) -> None:
    """Warn of two classes that differ only in capitals, a full stop or the coding of their letters."""
    first_by_plain_spelling: dict[str, str] = {}
    for meaning in meanings:
        plain_spelling = unicodedata.normalize("NFKC", meaning).casefold().rstrip(".")
        first = first_by_plain_spelling.setdefault(plain_spelling, meaning)
        if first != meaning:
            reading.warn(f"{name} has both {first!r} and {meaning!r} as classes; if they are one, spell them alike")
            return


def require_few_classes(name: str, count: int) -> None:
    if count > MOST_CATEGORIES:
        raise cannot_keep(name, f"it has {count:,} distinct texts, and the most is {MOST_CATEGORIES}; group them first")


def read_kept_array(name: str, array: xr.DataArray, reading: Reading) -> Kept:
    """Describe a variable of a Dataset. Numbers stay in their file, and texts are read and numbered now."""
    attrs = {key: str(array.attrs[key]) for key in ("units", "long_name") if array.attrs.get(key)}
    units = split_header(str(array.name))[1]
    if units:
        attrs.setdefault("units", units)
    if array.dtype.kind not in "fiu":
        require_within(array.nbytes, reading.options.max_bytes, name)
        kept = read_kept_column(name, pd.Series(array.values.ravel(), name=array.name), ".", reading)
        return replace(kept, values=xr.Variable(array.dims, kept.values.values.reshape(array.shape)), attrs=attrs)

    code_of_meaning = codes_in(array.attrs)
    if not code_of_meaning and {"flag_values", "flag_meanings"} <= array.attrs.keys():
        raise cannot_keep(name, "its flag_meanings do not give one word of its own to each of its flag_values")
    return Kept(
        array.variable,
        attrs,
        code_of_meaning,
        has_own_codes=bool(code_of_meaning),
        missing_codes=_numbers_among(_stated_missing_codes(name, str(array.name), reading)),
        limits=valid_limits(array),
    )


def spread_rows_over_cases(
    name: str, kept: Kept, case_of_row: np.ndarray, sizes: dict[str, int], column: pd.Series, reading: Reading
) -> Kept:
    """Lay a column's values out over (time, lead, station). The rows of one case must agree, or be empty."""
    values = replace(kept, final_codes=kept.code_of_meaning).decode(kept.values.values)
    is_present = ~np.isnan(values)
    value_of_case = np.full(np.prod(list(sizes.values())), np.nan, values.dtype)
    value_of_case[case_of_row[is_present]] = values[is_present]
    differs = is_present & (value_of_case[case_of_row] != values)
    if differs.any():
        if reading.options.duplicates != "drop":
            raise InputError(
                f"{columns.cell_location(column, int(differs.argmax()))}: another row of this time, lead and station "
                "has another value, and only one can be kept; make them the same, as by giving the members' mean"
            )
        reading.obey("duplicates")
        reading.note(f"{name} is missing where the rows of a case disagree on it")
        value_of_case[case_of_row[differs]] = np.nan
    return replace(kept, values=xr.Variable(tuple(sizes), value_of_case.reshape(tuple(sizes.values()))))


def attach_kept(forecast: Amount, reading: Reading) -> None:
    """Hand the file's kept variables to its forecast, each over some or all of the forecast's dimensions."""
    layout_dims = list(forecast.layout.sizes)
    our_dim = {dim: dim for dim in (*forecast.clock.dims, *layout_dims)}
    if len(forecast.space_dims) == len(layout_dims):
        our_dim |= dict(zip(forecast.space_dims, layout_dims, strict=True))

    for name, kept in reading.kept.items():
        if name in layout_dims:
            raise cannot_keep(name, "it is an axis of the grid")
        other_dims = [str(dim) for dim in kept.values.dims if dim not in our_dim]
        for dim in other_dims:
            if kept.values.sizes[dim] > 1:
                raise cannot_keep(
                    name,
                    f"it lies along {dim}, which is none of the starts, leads or places of {forecast.name}; "
                    f"give one value for each case, as with --select {dim}=VALUE",
                )
        values = kept.values.isel(dict.fromkeys(other_dims, 0))
        values.dims = tuple(our_dim[str(dim)] for dim in values.dims)
        forecast.kept[name] = replace(kept, values=values)
