"""Turn a table with a row for each case into amounts over (time, lead, station), and over members if it has any."""

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.sources.common.names import NAMES_BY_ROLE, name_key, names_spelled_like
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import MM_PER_UNIT, known_amount_unit, shared_units, split_header
from qpfexplore.sources.decode.cells import cell_text
from qpfexplore.sources.decode.limits import NUMBER_BYTES, require_within
from qpfexplore.sources.options import EMPTY_CELL_CODE
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.codes import VALUE_BY_CODE_OPTION, stated_codes, with_gaps_as_stated
from qpfexplore.sources.understand.keeping import read_kept_column, spread_rows_over_cases
from qpfexplore.sources.understand.ledger import NAME
from qpfexplore.sources.understand.marks import warn_of_qualifier
from qpfexplore.sources.understand.period import NUMPY_HOUR
from qpfexplore.sources.understand.roles import AMOUNT_ROLES, Roles, amount_roles
from qpfexplore.sources.understand.tables import columns
from qpfexplore.sources.understand.tables.leftovers import ParsedRows, account_for_leftover_columns
from qpfexplore.sources.understand.tables.repeats import select_rows_without_repeats
from qpfexplore.sources.understand.tables.row_places import (
    TableAxis,
    locate_stations,
    merge_station_spellings,
    read_row_positions,
    read_station_axis,
)
from qpfexplore.sources.understand.tables.row_times import RowTimes, read_row_times
from qpfexplore.sources.understand.times import NO_TIME, Clock, duration, may_be_valid_time
from qpfexplore.sources.understand.values import present_amounts

_DIMS = ("time", "lead", "station", "member")
"""A table's axes come in this order. It has the last only if each row is one member."""
_MAX_BYTES_OF_GAPS = 2**30
_UNITS_DIFFER_BY_ROW = "by row"


def amounts_in_rows(table: pd.DataFrame, roles: Roles, origin: str, reading: Reading) -> dict[str, Amount]:
    """Return a table's amounts by role, with NaN for each case that has no row. ``origin`` names the file."""
    decimal = _choose_decimal_mark(table, roles, reading)
    positions = read_row_positions(table, roles, decimal)
    stations = read_station_axis(table, roles, positions)
    times = read_row_times(table, roles, stations.index_of_row, decimal, reading)
    has_a_time = ~np.isnat(times.stamps)
    if not has_a_time.all():
        table = table[has_a_time]
        times = times.select_rows(has_a_time)
        positions = read_row_positions(table, roles, decimal)
        stations = read_station_axis(table, roles, positions)

    axes = _make_axes(table, roles, times, stations, reading)
    start_axis, lead_axis, station_axis = axes[:3]
    shape = tuple(len(axis.labels) for axis in axes)
    _require_room(shape, len(table), roles, reading)
    row_keys = np.ravel_multi_index([axis.index_of_row for axis in axes], shape)

    values, shared_attrs = _read_amount_columns(table, roles, decimal, reading)
    kept_rows = select_rows_without_repeats(row_keys, values, axes, table, reading)
    account_for_leftover_columns(ParsedRows(table, roles, times, station_axis.index_of_row, values), reading)
    _read_kept_columns(table, row_keys, kept_rows, shape, decimal, reading)

    clock = _make_clock(times, start_axis, lead_axis, reading)
    layout = locate_stations(station_axis, positions, times.starts_or_stamps, reading)
    amounts = {}
    for role in amount_roles(roles):
        names = roles[role]
        kept_values = {name: values[name][kept_rows] for name in names}
        cube = _fill_cube(role, kept_values, row_keys[kept_rows], shape, table[names[0]].iloc[kept_rows])
        variable = xr.Variable(_DIMS[: cube.ndim], cube, shared_attrs | _read_units_in_header(role, names))
        amounts[role] = Amount(names[0], origin, variable, clock, layout, _label_members(role, names, axes))
    return amounts


def _read_kept_columns(
    table: pd.DataFrame,
    row_keys: np.ndarray,
    used_rows: np.ndarray | slice,
    shape: tuple[int, ...],
    decimal: str,
    reading: Reading,
) -> None:
    """Put in ``reading.kept`` the columns that the user keeps. A repeat of a used row may fill a gap in them."""
    if not reading.names_to_keep:
        return
    is_of_a_case = np.isin(row_keys, row_keys[used_rows])
    case_of_row = row_keys[is_of_a_case] // int(np.prod(shape[3:]))  # the rows of its members are one case
    sizes = dict(zip(_DIMS[:3], shape[:3], strict=True))
    for name, spelling in reading.names_to_keep.items():
        if spelling not in table:
            continue
        if list(table.columns).count(spelling) > 1:
            raise InputError(f"two columns are named {spelling!r}; rename or remove one")
        column = table[spelling][is_of_a_case]
        kept = read_kept_column(name, column, decimal, reading)
        reading.kept[name] = spread_rows_over_cases(name, kept, case_of_row, sizes, column, reading)


def _choose_decimal_mark(table: pd.DataFrame, roles: Roles, reading: Reading) -> str:
    """Return the stated decimal mark, or else the one that the amounts, positions and leads show."""
    numeric_names = []
    for role in (*amount_roles(roles), "lat", "lon", "lead"):
        numeric_names += roles.get(role, [])
    decimal = reading.options.decimal or columns.decimal_mark(table[list(dict.fromkeys(numeric_names))])
    reading.obey("decimal")
    return decimal


def _make_axes(
    table: pd.DataFrame, roles: Roles, times: RowTimes, stations: TableAxis, reading: Reading
) -> list[TableAxis]:
    """Return the axes of starts, leads in hours and stations, and then of members if each row is one member."""
    starts = times.starts_or_stamps
    start_axis = TableAxis(*pd.factorize(starts, sort=True))
    lead_of_row, leads = pd.factorize(times.stamps - starts, sort=True)
    lead_axis = TableAxis(lead_of_row, leads / NUMPY_HOUR)
    member_axes = [TableAxis(*columns.labels(table[name], "member")) for name in roles.get("member", [])]
    if reading.is_paired_with_others:
        stations = merge_station_spellings(stations, [start_axis, lead_axis, *member_axes], reading)
    return [start_axis, lead_axis, stations, *member_axes]


def _require_room(shape: tuple[int, ...], row_count: int, roles: Roles, reading: Reading) -> None:
    """Refuse a table whose arrays would pass the limit on memory, or would be mostly gaps and very large."""
    column_count = 1
    if len(shape) < len(_DIMS):
        column_count = sum(len(roles[role]) for role in amount_roles(roles))
    cell_count = float(np.prod(shape, dtype=float))
    total_bytes = cell_count * column_count * NUMBER_BYTES
    gap_bytes = (cell_count - row_count) * column_count * NUMBER_BYTES
    sizes = f"{shape[0]:,} times x {shape[1]:,} leads x {shape[2]:,} stations"
    require_within(int(total_bytes), reading.options.max_bytes, f"{sizes}, gaps included,")
    if gap_bytes > _MAX_BYTES_OF_GAPS:
        raise InputError(
            f"{row_count:,} rows are too sparse for {sizes}, which would take {total_bytes / 1e9:,.1f} GB; "
            "round the times to forecast cycles, check --var station=NAME, or split the table"
        )


def _make_clock(times: RowTimes, start_axis: TableAxis, lead_axis: TableAxis, reading: Reading) -> Clock:
    """Lay the times out over (time, lead), with NaT for a start and lead that no row has."""
    has_a_row = np.zeros((len(start_axis.labels), len(lead_axis.labels)), bool)
    has_a_row[start_axis.index_of_row, lead_axis.index_of_row] = True
    starts = np.where(has_a_row, start_axis.labels[:, None], NO_TIME)
    stamps = starts + duration(lead_axis.labels)
    bounds = None
    if times.period_begins is not None:
        bounds = np.array([stamps, stamps])
        bounds[0, start_axis.index_of_row, lead_axis.index_of_row] = times.period_begins
    is_named_as_a_start = name_key(times.names.get("time", "")) in NAMES_BY_ROLE["time"]
    forecast_starts = None if times.starts is None else starts
    return Clock(
        _DIMS[:2],
        stamps,
        forecast_starts,
        bounds,
        may_be_valid_time=not is_named_as_a_start and may_be_valid_time(times.names, reading),
        has_gaps=True,
        bounds_are_inferred=True,
    )


def _read_amount_columns(
    table: pd.DataFrame, roles: Roles, decimal: str, reading: Reading
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Return each column of amounts by name, and the ``period`` and ``units`` that the table gives for them all."""
    values = {}
    for role in amount_roles(roles):
        for name in roles[role]:
            values[name] = amounts_in_column(table[name], role, decimal, reading)

    attrs = {}
    if "period" in table.attrs:  # from a producer's format
        attrs["period"] = table.attrs["period"]
    units = _read_units_column(table, roles, reading)
    if units:
        attrs["units"] = units
    period = _read_period_column(table, decimal, reading)
    if period:
        attrs["period"] = period
    if units == _UNITS_DIFFER_BY_ROW:
        values = _convert_row_by_row_to_mm(table, roles, values)
        attrs["units"] = "mm"
    return values, attrs


def amounts_in_column(column: pd.Series, role: str, decimal: str, reading: Reading) -> np.ndarray:
    """Parse a column of amounts, with the user's codes for missing and dry if those are words, such as "M".

    Codes that are numbers are applied later, as in any file.
    """
    codes = stated_codes(reading, role, str(column.name))
    # Each word comes with the option that stated it, and that option's key.
    statement_of_word = {code.lower(): statement for code, statement in codes.items() if not code[-1].isdigit()}
    if EMPTY_CELL_CODE in statement_of_word:
        if column.dtype.kind == "f":  # its empty cells are NaN already
            amounts = xr.Variable("row", columns.numbers(column, decimal))
            return with_gaps_as_stated(amounts, role, str(column.name), reading).values
        statement_of_word[""] = statement_of_word[EMPTY_CELL_CODE]
    if statement_of_word:
        texts = {cell_text(cell).lower() for cell in column.unique()}
        for word in statement_of_word.keys() & texts:
            reading.obey(*statement_of_word[word])
    value_of_word = {word: VALUE_BY_CODE_OPTION[option] for word, (option, _) in statement_of_word.items()}
    return columns.numbers(column, decimal, value_of_word)


def distinct_cells(table: pd.DataFrame, *keys: str) -> set[str]:
    """Return the texts, in lower case, of the filled cells in the columns whose names are spelled like ``keys``."""
    names = names_spelled_like(list(dict.fromkeys(table.columns)), keys)
    texts: set[str] = set()
    for _, column in table[names].items():
        texts.update(cell_text(cell).lower() for cell in column.unique())
    return texts - {""}


def _read_units_column(table: pd.DataFrame, roles: Roles, reading: Reading) -> str | None:
    """Return the one unit in the column of units, or the mark that the rows differ, or None.

    What cannot be used here becomes a remark, for the rules that read units from a table's titles.
    """
    texts = distinct_cells(table, *map(name_key, roles.get("units", [])))
    units = {known_amount_unit(text) for text in texts}
    if None not in units:
        if len(units) == 1:
            return units.pop()
        if len(units) > 1 and not reading.options.units:
            return _UNITS_DIFFER_BY_ROW
    reading.remarks += [f"units: {text}" for text in sorted(texts)]
    return None


def _read_period_column(table: pd.DataFrame, decimal: str, reading: Reading) -> str | None:
    """Return the hours in a column such as ``accumulation_hours``, as text, if all the rows have the same."""
    names = names_spelled_like(list(dict.fromkeys(table.columns)), ("accumulationhours", "accumulation"))
    if not names:
        return None
    name = names[0]
    texts = [text.replace(decimal, ".") for text in distinct_cells(table, name_key(name))]
    try:
        hours = np.unique(columns.lead_hours(pd.Series(texts, dtype=object), None))
    except InputError:  # a column of that name may hold anything
        return None
    if len(hours) == 1 and hours[0]:
        reading.ledger.use(name, "period", NAME)
        return f"{hours[0]:g}"
    if len(hours) > 1 and name_key(name) == "accumulationhours":
        commonest = cell_text(table[name].mode().iloc[0])
        complaint = f"gives the rows different periods ({hours[0]:g} to {hours[-1]:g} h), and not all {commonest}"
        warn_of_qualifier(name, complaint, f"{name}={commonest}", reading)
    return None


def _convert_row_by_row_to_mm(
    table: pd.DataFrame, roles: Roles, values: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Convert the amounts where a column gives each row its own units.

    A column with units in its header keeps those, and so does a predictor such as ``spread_wind``.
    """
    units_column = table[roles["units"][0]]
    mm_per_unit = columns.parse_cells(units_column, _look_up_mm_per_unit, float)
    names_without_units: set[str] = set()
    for role in roles.keys() & AMOUNT_ROLES:
        names_without_units.update(name for name in roles[role] if not split_header(name)[1])
    converted = dict(values)
    for name in names_without_units:
        lacks_units = np.isnan(mm_per_unit) & (values[name] > 0)
        if lacks_units.any():
            where = columns.cell_location(units_column, int(lacks_units.argmax()))
            raise InputError(f"{where}: the units are missing; fill them in")
        is_a_code = np.isnan(present_amounts(values[name]))  # such as -9999, which must stay recognizable
        converted[name] = values[name] * np.where(is_a_code, 1, np.nan_to_num(mm_per_unit, nan=1))
    return converted


def _look_up_mm_per_unit(text: str) -> float:
    unit = known_amount_unit(text)
    if unit is None:
        return np.nan
    return MM_PER_UNIT[unit]


def _read_units_in_header(role: str, names: list[str]) -> dict[str, str]:
    """Return the ``units`` attribute for a header such as "rain (in)", or no attribute if it gives none."""
    units_by_name = {name: split_header(name)[1] for name in names}
    if role == "members":
        units = shared_units(units_by_name)
    else:
        units = units_by_name[names[0]]
    if not units:
        return {}
    return {"units": units}


def _label_members(role: str, names: list[str], axes: list[TableAxis]) -> np.ndarray | None:
    """Return the members' labels: those on the rows, or else the names of their columns. Other roles have none."""
    if role != "members":
        return None
    members_are_rows = len(axes) == len(_DIMS)
    if members_are_rows:
        return axes[-1].labels
    return np.array([split_header(name)[0] for name in names])


def _fill_cube(
    role: str, values: dict[str, np.ndarray], row_keys: np.ndarray, shape: tuple[int, ...], column: pd.Series
) -> np.ndarray:
    """Lay one role's columns out over the axes, with any members last.

    ``row_keys`` is each row's flat index into ``shape``. ``column`` serves only to name a cell in a message.
    """
    members_are_rows = len(shape) == len(_DIMS)
    if members_are_rows and role != "members":
        case_of_row = row_keys // shape[-1]
        return _take_one_value_per_case(next(iter(values.values())), case_of_row, shape[:-1], column)

    layers = np.empty((len(values), *shape))
    has_gaps = row_keys.size < layers[0].size
    if has_gaps:
        layers.fill(np.nan)
    for layer, column_values in zip(layers, values.values(), strict=True):
        layer.reshape(-1)[row_keys] = column_values
    if role == "members" and not members_are_rows:
        return np.moveaxis(layers, 0, -1)
    return layers[0]


def _take_one_value_per_case(
    values: np.ndarray, case_of_row: np.ndarray, shape: tuple[int, ...], column: pd.Series
) -> np.ndarray:
    """Lay out an amount such as the observation, which the rows of a case's members must repeat or leave empty."""
    value_of_case = np.full(np.prod(shape), np.nan)
    is_present = ~np.isnan(values)
    value_of_case[case_of_row[is_present]] = values[is_present]
    differs = is_present & (value_of_case[case_of_row] != values)
    if differs.any():
        location = columns.cell_location(column, int(np.argmax(differs)))
        raise InputError(
            f"{location}: the value differs between the members of this case; "
            "make it the same, or name the members' amounts with --var members=NAME"
        )
    return value_of_case.reshape(shape)
