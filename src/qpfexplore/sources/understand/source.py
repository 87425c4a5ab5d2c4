"""Turn one file, Dataset or DataFrame into its amounts by role. This module calls the other rules in their order."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.sources.common.names import names_spelled_like
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.decode.delimited import text_cells
from qpfexplore.sources.decode.files import first_bytes, unpacked_bytes
from qpfexplore.sources.decode.header import named_columns
from qpfexplore.sources.decode.large_text import large_table
from qpfexplore.sources.decode.parquet import parquet_columns, with_partitions
from qpfexplore.sources.decode.spreadsheets import sheet_columns
from qpfexplore.sources.understand.amount import Source
from qpfexplore.sources.understand.amount_units import assign_units
from qpfexplore.sources.understand.arrays.amounts import amounts_in_arrays
from qpfexplore.sources.understand.arrays.dimensions import with_stated_dimensions
from qpfexplore.sources.understand.arrays.layouts import in_a_plain_layout
from qpfexplore.sources.understand.codes import apply_stated_codes
from qpfexplore.sources.understand.descriptions import warn_if_described_otherwise
from qpfexplore.sources.understand.keeping import enter_kept_names, find_names_to_keep, settle_kept_names
from qpfexplore.sources.understand.ledger import FORMAT, NAME, VALUES
from qpfexplore.sources.understand.producers import ARRAY_PRODUCERS, TABLE_PRODUCERS, met
from qpfexplore.sources.understand.roles import AMOUNT, AMOUNT_ROLES, KEY_ROLES, names_matching, record_roles
from qpfexplore.sources.understand.statements import filter_arrays, filter_table, list_dataset_names
from qpfexplore.sources.understand.sums import add_stated_sums_to_arrays, add_stated_sums_to_table
from qpfexplore.sources.understand.tables.cell_roles import add_roles_by_cells, with_only_precipitation
from qpfexplore.sources.understand.tables.header_roles import (
    holds_cases,
    table_roles,
    with_a_row_a_gauge,
    with_plain_header,
)
from qpfexplore.sources.understand.tables.rows import amounts_in_rows, distinct_cells
from qpfexplore.sources.understand.time_evidence import starts_are_valid_times, warn_if_lead_may_not_be_hours

ARRAY_KINDS = ("netcdf", "zarr")
_SPELLINGS_OF_FALSE = {"", "0", "0.0", "0,0", "false", "no"}
_BYTES_TO_RECOGNISE_MET = 1000
_LONGEST_PERIOD_HOURS = 1e5


def read_table(path: Path, kind: str, reading: Reading) -> pd.DataFrame:
    """Read a file of text, Parquet or Excel into a table with named columns. ``kind`` says which it is."""
    max_bytes = reading.options.max_bytes
    if kind == "parquet":
        return with_partitions(parquet_columns(unpacked_bytes(path, max_bytes), reading), path, reading)
    if kind != "text":
        return sheet_columns(unpacked_bytes(path, max_bytes), kind, reading, holds_cases)
    if met.is_stat_file(first_bytes(path, _BYTES_TO_RECOGNISE_MET)):
        return met.read_stat_table(unpacked_bytes(path, max_bytes), reading)
    table = large_table(path, reading)
    if table is not None:
        return table
    rows, separator = text_cells(unpacked_bytes(path, max_bytes), reading)
    return named_columns(rows, separator, reading)


def understand(data: xr.Dataset | pd.DataFrame, origin: str, reading: Reading, *, reads_values: bool = True) -> Source:
    """Find the amounts in a table or dataset, each with its role, times, places and units.

    ``origin`` names the file in messages. Without ``reads_values``, as for a remote archive, the rules that need
    the values are skipped. Accumulation periods are settled later, when all the files have been read.
    """
    if isinstance(data, pd.DataFrame):
        source = _understand_table(data, origin, reading)
    else:
        source = _understand_arrays(data, origin, reading, reads_values)
    _apply_global_attributes(source)
    assign_units(source.amounts, str(source.attrs.get("units", "")), reading)
    for role in AMOUNT_ROLES:
        if role in source.amounts:
            amount = source.amounts[role]
            warn_if_described_otherwise(role, amount.name, amount.values.attrs, reading)
            apply_stated_codes(amount, role, reading)
    if reads_values:
        if "obs" in source.amounts and starts_are_valid_times(source.amounts["obs"]):
            _reinterpret_starts_as_valid_times(source, reading)
        warn_if_lead_may_not_be_hours(source.amounts, reading)
    return source


def _understand_table(data: pd.DataFrame, origin: str, reading: Reading) -> Source:
    """Apply the user's options, translate any producer's format, give the columns their roles, and read the rows."""
    table = with_plain_header(data, reading)
    for name in table.columns:
        reading.ledger.enter(name, "column")
    table = filter_table(table, reading)
    table = add_stated_sums_to_table(table, reading)
    for translate in TABLE_PRODUCERS:
        table = translate(table, reading)
    table = with_a_row_a_gauge(table, reading)
    _set_aside_dropped_names(list(table.columns), reading)
    _choose_variables_for_this_file(list(table.columns), table.attrs.get("variables", {}), reading)

    roles = table_roles(table, reading)
    if table.empty:
        raise InputError("the table has a header but no rows; add a row a case")
    table = with_only_precipitation(table, roles, reading)
    add_roles_by_cells(table, roles, reading)
    record_roles(roles, list(dict.fromkeys(table.columns)), reading)
    find_names_to_keep(table, reading)
    enter_kept_names(reading)
    settle_kept_names(reading)

    for name in names_spelled_like(list(table.columns), ("synthetic",)):
        reading.ledger.use(name, "says whether the data is synthetic", NAME)
    is_synthetic = bool(distinct_cells(table, "synthetic") - _SPELLINGS_OF_FALSE)
    return Source(amounts_in_rows(table, roles, origin, reading), dict(data.attrs), is_synthetic)


def _understand_arrays(data: xr.Dataset, origin: str, reading: Reading, reads_values: bool) -> Source:
    """Apply the user's options, translate any producer's format, and find the amounts among the variables."""
    for name in data.dims:
        reading.ledger.enter(str(name), "dimension")
    for name in data.variables:
        if name in data.coords:
            reading.ledger.enter(str(name), "coordinate")
        else:
            reading.ledger.enter(str(name), "variable")
    arrays = filter_arrays(data.copy(), reading)
    for translate in ARRAY_PRODUCERS:
        arrays = translate(arrays, reading)
    arrays = add_stated_sums_to_arrays(arrays, reading)
    _choose_variables_for_this_file(list_dataset_names(arrays), {}, reading)
    arrays = with_stated_dimensions(arrays, reading)
    arrays = in_a_plain_layout(arrays, reading)
    _set_aside_dropped_names(list_dataset_names(arrays), reading)
    if reads_values:  # only the precipitation is fetched from an archive
        find_names_to_keep(arrays, reading)
        enter_kept_names(reading)
    return Source(amounts_in_arrays(arrays, origin, reading, reads_values=reads_values), dict(data.attrs))


def _apply_global_attributes(source: Source) -> None:
    """Take up the file's attributes ``synthetic`` and ``accumulation_hours``, which this package writes."""
    if str(source.attrs.get("synthetic", 0)).strip().lower() not in _SPELLINGS_OF_FALSE:
        source.is_synthetic = True
    hours = pd.to_numeric(str(source.attrs.get("accumulation_hours")), errors="coerce")
    if 0 < hours < _LONGEST_PERIOD_HOURS:
        for amount in source.amounts.values():
            amount.values.attrs.setdefault("period", f"{hours:g}")


def _set_aside_dropped_names(remaining_names: list[str], reading: Reading) -> None:
    """Explain in the ledger the names that were dropped when the file's format was translated."""
    for name in reading.ledger.open_names():
        if name not in remaining_names and reading.ledger.entries[name].kind != "group":
            reading.ledger.set_aside(name, "not needed in this format", FORMAT)


def _choose_variables_for_this_file(names: list[str], producer_variables: dict[str, str], reading: Reading) -> None:
    """Set ``reading.variables`` to the user's ``--var`` for this file, over the roles that its producer gives."""
    user_variables = {}
    for role, wanted in reading.variables.items():
        if not _is_meant_for_another_file(role, wanted, names, reading):
            user_variables[role] = wanted

    # A user who names any forecast amount has chosen the forecasts, and the producer's are not added.
    forecast_roles = {*AMOUNT_ROLES, AMOUNT} - {"obs"}
    if user_variables.keys() & forecast_roles:
        producer_variables = {role: name for role, name in producer_variables.items() if role in (*KEY_ROLES, "obs")}
    reading.variables = producer_variables | user_variables
    reading.roles_by_format = producer_variables.keys() - user_variables.keys()


def _is_meant_for_another_file(role: str, wanted: str, names: list[str], reading: Reading) -> bool:
    """Return whether ``--var`` names a time, station or other key that this file lacks, and another file may have."""
    if not reading.is_paired_with_others or role not in KEY_ROLES or wanted == "none":
        return False
    first_pattern = wanted.split(",")[0]
    return not names_matching(first_pattern, names)


def _reinterpret_starts_as_valid_times(source: Source, reading: Reading) -> None:
    """Correct the clock of the observations and of every amount that shares it, and say so in a note."""
    old_clock = source.amounts["obs"].clock
    new_clock = old_clock.as_valid_times()
    source.amounts = dict(source.amounts)
    for role, amount in source.amounts.items():
        if amount.clock is old_clock:
            source.amounts[role] = replace(amount, clock=new_clock)

    name = reading.understood.pop("time")
    reading.understood["valid_time"] = name
    reading.ledger.use(str(name), "valid_time", VALUES)
    reading.note(
        f"{name} is taken as the valid time, since its observations agree across leads; "
        f"--var time={name} says otherwise"
    )
