"""Turn results into tables, and tables into CSV that is safe to open in a spreadsheet."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from qpfexplore.cases.credit import credit_in

_PLAIN_COLUMNS = ("qpf", "lower", "upper", "ae", "ae_lower", "ae_upper")


def safe_csv(table: pd.DataFrame, attrs: Mapping[str, Any]) -> str:
    """Return the table as CSV in which no text can run as a spreadsheet formula.

    The first row carries the data's credit, from ``attrs``. Synthetic data says so in every row.
    """
    has_named_index = any(table.index.names)
    table = table.reset_index(drop=not has_named_index).rename(columns=_escape_formula)
    for name, text in credit_in(attrs).items():
        table[name] = pd.Series([" ".join(text.splitlines())], dtype=object)
    for name in table.select_dtypes(exclude=["number", "datetime", "bool"]):
        table[name] = table[name].map(_escape_formula)
    if attrs.get("synthetic"):
        table = table.assign(synthetic=1)
    return table.to_csv(index=False)


def _escape_formula(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(cell, str):
        return cell
    if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")):
        return f"'{cell}"
    return cell


def product_table(product: xr.Dataset) -> pd.DataFrame:
    """Tabulate what ``predict`` made: a row for each case, a column for each quantile, threshold and member."""
    columns = {name: product[name] for name in _PLAIN_COLUMNS if name in product}
    if "quantiles" in product:
        for index, level in enumerate(product["level"].values):
            columns[f"quantile_{level:g}"] = product["quantiles"].isel(level=index, drop=True)
    if "probability" in product:
        for index, threshold in enumerate(product["threshold"].values):
            columns[f"chance_of_{threshold:g}_mm"] = product["probability"].isel(threshold=index, drop=True)
    if "members" in product:
        members = product["members"].compute()  # once, and not for each column
        for index, number in enumerate(product["member"].values):
            columns[f"member_{number}"] = members.isel(member=index, drop=True)
    columns["outside_training"] = product["outside_training"]

    dataset = xr.Dataset(columns).drop_vars(["crs", "method_id"], errors="ignore")
    table = dataset.to_dataframe(dim_order=product["qpf"].dims).dropna(subset="qpf")
    position_columns = [name for name in ("lat", "lon") if name in table]
    return table[[*position_columns, *columns]]
