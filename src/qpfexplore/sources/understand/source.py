"""Understand one file, Dataset or DataFrame."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.sources.common.names import named
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.decode.delimited import text_cells
from qpfexplore.sources.decode.files import first_bytes, unpacked_bytes
from qpfexplore.sources.decode.header import named_columns
from qpfexplore.sources.decode.large_text import large_table
from qpfexplore.sources.decode.parquet import parquet_columns, with_partitions
from qpfexplore.sources.decode.spreadsheets import sheet_columns
from qpfexplore.sources.understand.amount import Source
from qpfexplore.sources.understand.arrays.amounts import amounts_in_arrays
from qpfexplore.sources.understand.arrays.dimensions import with_stated_dimensions
from qpfexplore.sources.understand.arrays.layouts import in_a_plain_layout
from qpfexplore.sources.understand.codes import apply_stated_codes
from qpfexplore.sources.understand.descriptions import doubt_the_description
from qpfexplore.sources.understand.ledger import FORMAT, NAME, VALUES
from qpfexplore.sources.understand.producers import ARRAY_PRODUCERS, TABLE_PRODUCERS, met
from qpfexplore.sources.understand.roles import AMOUNT, AMOUNT_ROLES, KEY_ROLES, matching, record_roles
from qpfexplore.sources.understand.scales import settle_units
from qpfexplore.sources.understand.statements import arrays_as_stated, names_in, table_as_stated
from qpfexplore.sources.understand.sums import arrays_with_stated_sums, table_with_stated_sums
from qpfexplore.sources.understand.tables.cell_roles import add_roles_by_cells, with_only_precipitation
from qpfexplore.sources.understand.tables.header_roles import (
    holds_cases,
    table_roles,
    with_a_row_a_gauge,
    with_plain_header,
)
from qpfexplore.sources.understand.tables.rows import amounts_in_rows, distinct_cells
from qpfexplore.sources.understand.time_evidence import doubt_a_bare_lead, times_are_valid_times

ARRAY_KINDS = ("netcdf", "zarr")
_NO = {"", "0", "0.0", "0,0", "false", "no"}


def read_table(path: Path, kind: str, reading: Reading) -> pd.DataFrame:
    if kind == "parquet":
        return with_partitions(parquet_columns(unpacked_bytes(path, reading.options.max_bytes), reading), path, reading)
    if kind != "text":
        return sheet_columns(unpacked_bytes(path, reading.options.max_bytes), kind, reading, holds_cases)
    if met.is_stat_file(first_bytes(path, 1000)):
        return met.stat_table(unpacked_bytes(path, reading.options.max_bytes), reading)
    if (table := large_table(path, reading)) is not None:
        return table
    rows, separator = text_cells(unpacked_bytes(path, reading.options.max_bytes), reading)
    return named_columns(rows, separator, reading)


def understand(data: xr.Dataset | pd.DataFrame, origin: str, reading: Reading, *, reads_values: bool = True) -> Source:
    """The user's statements are carried out first. Then what is peculiar to a producer is put in the usual terms."""
    if isinstance(data, pd.DataFrame):
        source = _understand_table(data, origin, reading)
    else:
        source = _understand_arrays(data, origin, reading, reads_values)
    source.is_synthetic |= str(source.attrs.get("synthetic", 0)).strip().lower() not in _NO
    if 0 < (hours := pd.to_numeric(str(source.attrs.get("accumulation_hours")), errors="coerce")) < 1e5:
        for amount in source.amounts.values():
            amount.values.attrs.setdefault("period", f"{hours:g}")
    settle_units(source.amounts, str(source.attrs.get("units", "")), reading)
    for role in (role for role in AMOUNT_ROLES if role in source.amounts):
        amount = source.amounts[role]
        doubt_the_description(role, amount.name, amount.values.attrs, reading)
        apply_stated_codes(amount, role, reading)
    if reads_values and "obs" in source.amounts and times_are_valid_times(source.amounts["obs"]):
        _take_as_valid_times(source, reading)
    if reads_values:
        doubt_a_bare_lead(source.amounts, reading)
    return source


def _understand_table(data: pd.DataFrame, origin: str, reading: Reading) -> Source:
    table = with_plain_header(data, reading)
    for name in table.columns:
        reading.ledger.enter(name, "column")
    table = table_with_stated_sums(table_as_stated(table, reading), reading)
    for translate in (*TABLE_PRODUCERS, with_a_row_a_gauge):
        table = translate(table, reading)
    _set_aside_what_the_format_drops(list(table.columns), reading)
    _narrow_variables(list(table.columns), table.attrs.get("variables", {}), reading)
    roles = table_roles(table, reading)
    if table.empty:
        raise InputError("the table has a header but no rows; add a row a case")
    table = with_only_precipitation(table, roles, reading)
    add_roles_by_cells(table, roles, reading)
    record_roles(roles, list(dict.fromkeys(table.columns)), reading)
    for name in named(list(table.columns), ("synthetic",)):
        reading.ledger.use(name, "says whether the data is synthetic", NAME)
    is_synthetic = bool(distinct_cells(table, "synthetic") - _NO)
    return Source(amounts_in_rows(table, roles, origin, reading), dict(data.attrs), is_synthetic)


def _understand_arrays(data: xr.Dataset, origin: str, reading: Reading, reads_values: bool) -> Source:
    for name in data.dims:
        reading.ledger.enter(str(name), "dimension")
    for name in data.variables:
        reading.ledger.enter(str(name), "coordinate" if name in data.coords else "variable")
    arrays = arrays_as_stated(data.copy(), reading)
    for translate in ARRAY_PRODUCERS:
        arrays = translate(arrays, reading)
    arrays = arrays_with_stated_sums(arrays, reading)
    _narrow_variables(names_in(arrays), {}, reading)
    arrays = in_a_plain_layout(with_stated_dimensions(arrays, reading), reading)
    _set_aside_what_the_format_drops(names_in(arrays), reading)
    return Source(amounts_in_arrays(arrays, origin, reading, reads_values=reads_values), dict(data.attrs))


def _set_aside_what_the_format_drops(kept: list[str], reading: Reading) -> None:
    for name in reading.ledger.open_names():
        if name not in kept and reading.ledger.entries[name].kind != "group":
            reading.ledger.set_aside(name, "not needed in this format", FORMAT)


def _narrow_variables(names: list[str], of_producer: dict[str, str], reading: Reading) -> None:
    """One set of --var serves several files, so a key that this one lacks is meant for another."""
    stated = dict(reading.variables)
    if reading.given_as or reading.obs_apart:
        stated = {
            role: name
            for role, name in stated.items()
            if role not in KEY_ROLES or name == "none" or matching(name.split(",")[0], names)
        }
    has_amounts = stated.keys() & {*AMOUNT_ROLES, AMOUNT} - {"obs"}
    by_format = {role: name for role, name in of_producer.items() if role in (*KEY_ROLES, "obs") or not has_amounts}
    reading.variables, reading.roles_by_format = by_format | stated, by_format.keys() - stated.keys()


def _take_as_valid_times(source: Source, reading: Reading) -> None:
    old = source.amounts["obs"].clock
    new, name = old.as_valid_times(), reading.understood.pop("time")
    source.amounts = {
        role: replace(each, clock=new) if each.clock is old else each for role, each in source.amounts.items()
    }
    reading.understood["valid_time"] = name
    reading.ledger.use(str(name), "valid_time", VALUES)
    reading.note(
        f"{name} is taken as the valid time, since its observations agree across leads; "
        f"--var time={name} says otherwise"
    )
