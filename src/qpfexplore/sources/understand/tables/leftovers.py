"""Account for the columns that no role has taken. One that could change an amount or a time gets a warning."""

import re
import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qpfexplore.sources.common.names import speaks_of_precipitation, words_of
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import hours_per_unit, known_amount_unit, split_header
from qpfexplore.sources.understand import local_time, quantities
from qpfexplore.sources.understand.ledger import ATTRIBUTES, NAME, VALUES
from qpfexplore.sources.understand.marks import (
    MOST_LABELS,
    judge_lengths,
    judge_marks,
    warn_of_qualifier,
    warn_of_second_clock,
)
from qpfexplore.sources.understand.parts import account_for_parts
from qpfexplore.sources.understand.roles import Roles, amount_roles
from qpfexplore.sources.understand.tables.cell_roles import CLOCK_TIME, other_dates
from qpfexplore.sources.understand.tables.columns import distinct_texts, lenient_numbers
from qpfexplore.sources.understand.tables.dates import has_own_zone
from qpfexplore.sources.understand.tables.flag_columns import behaves_as_a_flag, is_hinted_to_be_a_flag
from qpfexplore.sources.understand.tables.long_totals import marks_of_long_totals
from qpfexplore.sources.understand.tables.row_times import RowTimes
from qpfexplore.sources.understand.values import present_amounts

_HOUR_WORDS = {"hour", "hr", "hh", "hhmm", "time", "hora", "heure", "uhr", "uhrzeit", "stunde", "zeit", "cycle"}
_FACTOR_WORDS = {"scale", "factor", "multiplier", "divisor"}
_AMOUNT_WORDS = {"obs", "value", "amount", "raw", "gauge", "data", "snow"}


@dataclass(frozen=True)
class Rows:
    """What is known of each row of a table."""

    table: pd.DataFrame
    roles: Roles
    times: RowTimes
    stations: np.ndarray
    values: dict[str, np.ndarray]
    """The amounts, by column."""

    @property
    def checked_amounts(self) -> np.ndarray:
        """Flags and counts of days are mostly about the observations."""
        role = next(role for role in ("obs", *amount_roles(self.roles)) if role in self.roles)
        return self.values[self.roles[role][0]]


def account_for_leftovers(rows: Rows, reading: Reading) -> None:
    ledger, table = reading.ledger, rows.table.loc[:, ~rows.table.columns.duplicated()]

    def leftovers() -> list[str]:
        return [name for name in table.columns if ledger.is_open(name)]

    _doubt_repeated_names(rows.table, leftovers(), reading)
    texts = {name: distinct_texts(table[name], MOST_LABELS) for name in leftovers()}
    for name in (name for name, found in texts.items() if found == []):
        ledger.set_aside(name, "is empty", VALUES)
    for name, times in other_dates(table, leftovers(), reading).items():
        _account_for_dates(name, times, rows, reading)
    for role in (role for role in ("qpf", "members", "obs") if len(rows.roles.get(role, [])) == 1):
        others: dict[str, dict] = {name: {} for name in leftovers() if _holds_amounts(table[name])}
        account_for_parts(role, rows.roles[role][0], {}, others, reading)
    for rule in (
        _as_a_length_in_its_units,
        _as_another_quantity,
        _as_a_count_of_rows,
        _as_a_zone,
        _as_a_time_of_day,
        _as_a_scale,
        _as_another_columns_flag,
        _as_a_length,
        _as_a_qualifier,
    ):
        for name in leftovers():
            rule(name, table[name], texts[name], rows, reading)


def _doubt_repeated_names(table: pd.DataFrame, leftovers: list[str], reading: Reading) -> None:
    """The rules and the options know a column by its name, so they cannot reach a second one that has the same."""
    for name in table.columns[table.columns.duplicated()].unique():
        if name not in leftovers or quantities.speaks_of_another_quantity(name):
            continue
        first, *later = (column for _, column in table[name].items())
        if not all(first.equals(column) for column in later):
            reading.warn(
                f"several columns are named {name}, and only the first is checked; give each a name of its own, "
                f"or add --ignore {shlex.quote(name)} if all are beside the point"
            )


def _holds_amounts(column: pd.Series) -> bool:
    return bool((lenient_numbers(column.iloc[:: 1 + len(column) // 20_000]) > 0).any())


def _is_fixed_for_each_station(values: np.ndarray, rows: Rows) -> bool:
    one_of_each = np.empty(rows.stations.max() + 1, values.dtype)
    one_of_each[rows.stations] = values
    return bool((one_of_each[rows.stations] == values).all())


def _zone_is_known(rows: Rows, reading: Reading) -> bool:
    """By the user's word, the header, or the cells, as with seconds since 1970."""
    is_stated = any(option == "time_zone" for option, _ in reading.log.obeyed)
    if is_stated or local_time.says_utc(" ".join(rows.times.names.values())):
        return True
    used = rows.roles.get("valid_time") or rows.roles["time"]
    return bool(has_own_zone(rows.table[used[-1]].iloc[:20]).all())


def _account_for_dates(name: str, dates: np.ndarray, rows: Rows, reading: Reading) -> None:
    known = [each for each in (rows.times.stamps, rows.times.starts, rows.times.begins) if each is not None]
    is_in_another_zone = any((np.abs(dates - each) <= np.timedelta64(14, "h")).all() for each in known)
    lacks_starts = rows.times.starts is None and reading.given_as != "obs"
    may_be_the_one_start = lacks_starts and (dates == dates[0]).all() and dates[0] <= rows.times.stamps.min()
    if any((dates == each).all() or (dates == each.astype("datetime64[D]")).all() for each in known):
        reading.ledger.set_aside(name, "repeats the times", VALUES)
    elif is_in_another_zone and (_zone_is_known(rows, reading) or local_time.vague_zone_in(name)):
        reading.ledger.set_aside(name, "repeats the times in another zone", VALUES)
    elif quantities.speaks_of_another_quantity(name):
        reading.ledger.set_aside(name, "the time of something else", NAME)
    elif may_be_the_one_start or not _is_fixed_for_each_station(dates, rows):
        warn_of_second_clock(name, reading)


def _as_another_quantity(name: str, column: pd.Series, texts: list[str] | None, rows: Rows, reading: Reading) -> None:
    by_units = quantities.other_quantity_by_units({"units": split_header(name)[1]})
    if by_units:
        reading.ledger.set_aside(name, by_units, ATTRIBUTES)
    elif quantities.speaks_of_another_quantity(name):
        reading.ledger.set_aside(name, "another quantity", NAME)


def _as_a_length_in_its_units(
    name: str, column: pd.Series, texts: list[str] | None, rows: Rows, reading: Reading
) -> None:
    """A column in hours or days is another quantity only once it is known not to give the amounts' periods."""
    if hours_per_unit(split_header(name)[1] or ""):
        _as_a_length(name, column, texts, rows, reading)


def _as_a_length(name: str, column: pd.Series, texts: list[str] | None, rows: Rows, reading: Reading) -> None:
    if texts and not _is_fixed_for_each_station(pd.factorize(column)[0], rows):
        units = split_header(name)[1] or ""
        judge_lengths(name, lenient_numbers(column), units, rows.checked_amounts, rows.times.stamps, reading)


def _as_a_count_of_rows(name: str, column: pd.Series, texts: list[str] | None, rows: Rows, reading: Reading) -> None:
    if len(column) > 2 and (np.diff(lenient_numbers(column.iloc[:1000])) == 1).all():
        reading.ledger.set_aside(name, "numbers the rows", VALUES)


def _as_a_zone(name: str, column: pd.Series, texts: list[str] | None, rows: Rows, reading: Reading) -> None:
    if not texts:
        return
    says_a_zone = bool({"tz", "timezone", "utc", "gmt"} & set(words_of(name))) or "time zone" in " ".join(
        words_of(name)
    )
    are_zones = all(local_time.vague_zone_in(text, is_prose=True) == text for text in texts)
    are_offsets = says_a_zone and all(re.fullmatch(r"[-+]?[\d.:]+", text) for text in texts)
    if not (are_zones or are_offsets) or all(re.fullmatch(r"[-+0.:]+", text) for text in texts):
        return
    if _zone_is_known(rows, reading):
        reading.ledger.set_aside(name, "a time zone, where that of the times is known", VALUES)
    else:
        reading.ledger.doubt(name, "a time zone")
        local_time.doubt_the_zone(f"the column {name}", f"the zone {texts[0]}", reading)


def _as_a_time_of_day(name: str, column: pd.Series, texts: list[str] | None, rows: Rows, reading: Reading) -> None:
    """Beside plain dates, clock times may say when each day's reading was made."""
    role = "valid_time" if "valid_time" in rows.times.names else "time"
    times = rows.times.starts if role == "time" and rows.times.starts is not None else rows.times.stamps
    has_been_stated = any(option == "time_of_day" for option, _ in reading.log.obeyed)
    if not texts or has_been_stated or (times != times.astype("datetime64[D]")).any():
        return
    are_clock_times = all(CLOCK_TIME.fullmatch(text) or re.fullmatch(r"0\d[03]0", text) for text in texts)
    are_hours = bool(_HOUR_WORDS & set(words_of(name))) and all(
        re.fullmatch(r"[0-2]?\d([0-5]\d)?", text) for text in texts
    )
    if (are_clock_times or are_hours) and any(re.search("[1-9]", text) for text in texts):
        joined = reading.var_option(role, ",".join([*rows.roles[role], name]))
        reading.ledger.doubt(name, "a time of day")
        reading.warn(
            f"{name} holds times of day, such as {texts[0]}, and the dates are taken as 00 UTC; add {joined} if "
            f"they belong to the dates, with {local_time.zone_option(reading)} if they are local, "
            f"or else --ignore {shlex.quote(name)}"
        )


def _as_a_scale(name: str, column: pd.Series, texts: list[str] | None, rows: Rows, reading: Reading) -> None:
    if not texts or reading.options.units:
        return
    is_a_factor = bool(_FACTOR_WORDS & set(words_of(name))) and not (lenient_numbers(column.iloc[:1000]) == 1).all()
    if is_a_factor or all(known_amount_unit(text) and text.islower() for text in texts):
        reading.ledger.doubt(name, "the units or a factor")
        reading.warn(
            f"{name} ({texts[0]}) may give the amounts' units or scale, and is not used; state those with --units, "
            f"or add --ignore {shlex.quote(name)}"
        )


def _as_another_columns_flag(
    name: str, column: pd.Series, texts: list[str] | None, rows: Rows, reading: Reading
) -> None:
    """TA_QC says nothing of the rain, if TA is an unused column that has nothing to do with rain."""
    if not quantities.is_named_as_a_flag(name) or speaks_of_precipitation(name):
        return
    subject = [word for word in words_of(name) if not quantities.is_named_as_a_flag(word)]
    flagged = [other for other in rows.table.columns if other != name and words_of(other) == subject]
    are_unused = all(reading.ledger.is_unused(other) for other in flagged)
    if subject and flagged and are_unused and not _AMOUNT_WORDS & set(subject):
        reading.ledger.set_aside(name, f"the flags of {flagged[0]}", NAME)


def _as_a_qualifier(name: str, column: pd.Series, texts: list[str] | None, rows: Rows, reading: Reading) -> None:
    is_flag = quantities.is_named_as_a_flag(name)
    if texts is None and not is_flag:
        return
    if not is_flag and _is_fixed_for_each_station(pd.factorize(column)[0], rows):
        return
    amounts = present_amounts(rows.checked_amounts)
    used = [rows.roles[role][0] for role in ("obs", "qpf") if role in rows.roles]
    if texts and is_hinted_to_be_a_flag(name, used, reading.remarks):
        is_flag = is_flag or behaves_as_a_flag(column, texts, amounts)
    longer = marks_of_long_totals(column, amounts, rows.stations, rows.times.stamps) if texts else []
    if longer:
        what = "seems to mark totals of a longer period than the rest"
        warn_of_qualifier(name, what, f"{name}!={','.join(longer)}", reading)
    else:
        judge_marks(name, column, rows.checked_amounts, reading, is_flag=is_flag)
